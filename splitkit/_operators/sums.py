"""Sums Σ φⱼ(Mⱼx), which the solvers split into terms, and compositions with a tight frame."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, complex_type, differ, inner, length, rounding, spread_over
from .._linear.maps import LinearMap, compose, structure
from .._native import is_tracked
from .._settings import OPERATORS
from .._space import Space
from . import traits
from .base import Operator, Pair, require_size
from .conic_form import ConicProgram, Expression, conic_form
from .separable import Separable
from .traits import TypicalScales
from .transformed import scale, substitute
from .wrappers import Wrapper

Part = tuple[Operator, LinearMap | None]  # the term φ(Mx), where None stands for M = I


def total(values: Iterable[float | None]) -> float | None:
    """The sum, or None if any value is unknown."""
    terms = list(values)
    return None if None in terms else float(sum(filter(None, terms)))


def runs(sizes: list[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    ends = itertools.accumulate(sizes)
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


class CompositeSum(Operator):
    """Σ φⱼ(Mⱼx), which has no exact resolvent. The solvers make each part a term of its own."""

    is_gradient = True

    def __init__(self, parts: list[Part], name: str) -> None:
        self.parts, self.name = parts, name

    def fit(self, space: Space, name: str) -> Operator:
        raise ValueError(
            f"{name}: the prox of {self.name} is inexact, so it cannot be conjugated, inverted or "
            "evaluated alone; pass it to minimize as g or f, which splits it into exact terms"
        )

    def resolve(self, z: Array, step: Field) -> Pair:
        raise AssertionError("`fit` refuses a CompositeSum")

    def natural_shape(self) -> tuple[int, ...] | None:
        shapes = (M.dims if M else part.natural_shape() for part, M in self.parts)
        return next((shape for shape in shapes if shape), None)

    def scaled(self, factor: float) -> Operator:
        return CompositeSum([(scale(part, factor), M) for part, M in self.parts], self.name)

    def plus(self, other: Separable) -> Operator:
        return sum_of([(self, None), (other, None)], self.name)

    def substituted(self, stretch: float, offset: Field) -> Operator:
        parts: list[Part] = []
        for part, M in self.parts:
            moved = offset
            if M and differ(offset, 0):
                M = structure.resized(M, np.shape(offset) if np.size(offset) > 1 else M.dims)
                if (broadcast := spread_over(offset, M.dims)) is None:
                    raise ValueError(
                        f"the offset has {np.size(offset)} entries, but {self.name} takes "
                        f"{M.shape[1]}"
                    )
                moved = M.forward(broadcast)
            parts.append((substitute(part, stretch, moved if differ(moved, 0) else 0.0), M))
        return CompositeSum(parts, self.name)


def parts_of(operator: Operator, shape: tuple[int, ...] | None = None) -> list[Part]:
    """The exact terms whose sum is the operator."""
    if not isinstance(operator, CompositeSum):
        return [(operator, None)]
    return [(part, structure.resized(M, shape) if M and shape else M) for part, M in operator.parts]


def image_space(operator: Operator, K: LinearMap, domain: Space, *, probe: bool = False) -> Space:
    """The space of Kx. With `probe`, a product and not K's dtype tells whether it is complex."""
    is_complex = domain.is_complex or K.is_complex
    if probe:
        is_complex = np.iscomplexobj(K.forward(domain.typed(domain.random(0))))
    is_complex = is_complex or operator.has_complex_data()
    return domain.image(K, complex_type(domain.real) if is_complex else domain.real)


def parts_after(operator: Operator, L: LinearMap, name: str) -> list[Part]:
    """The exact terms whose sum is x ↦ φ(Lx)."""
    parts = parts_of(operator, L.dimsd)
    require_columns(parts, L.shape[0], name)
    return [(part, compose(M, L)) for part, M in parts]


def require_columns(parts: list[Part], size: int, name: str) -> None:
    """Refuse terms whose maps were made for another number of entries."""
    for _, M in parts:
        if M and M.shape[1] != size:
            raise ValueError(f"{name} is made for {M.shape[1]} entries, but acts on {size}")


def sum_of(terms: list[Part], name: str) -> Operator:
    """The sum, with separable terms merged wherever the result has a closed-form prox."""
    parts: list[Part] = []
    for part, M in [p for term, L in terms for p in ([(term, L)] if L else parts_of(term))]:
        for i, (other, N) in enumerate(parts):
            if M or N or not (isinstance(part, Separable) and isinstance(other, Separable)):
                continue
            if merged := other.plus(part):
                parts[i] = (merged, None)
                break
        else:
            parts.append((part, M))
    return parts[0][0] if len(parts) == 1 and parts[0][1] is None else CompositeSum(parts, name)


def composed(base: Operator, Q: LinearMap, name: str) -> Operator:
    """The function x ↦ φ(Qx): a `TightFrame` if a random probe finds QQ* = gain·I, else a sum."""
    if not (Q.is_complex or base.has_complex_data() or isinstance(base, CompositeSum)):
        probe = np.random.default_rng(0).standard_normal(Q.shape[0])
        back = Q.adjoint(probe)  # a false adjoint fails the test as well
        gain = inner(back, back) / inner(probe, probe)
        allowed = OPERATORS.tight_frame_tol * gain * length(probe)
        if gain > 0 and not is_tracked(back) and length(Q.forward(back) - gain * probe) <= allowed:
            return TightFrame(base, Q, gain)
    return CompositeSum(parts_after(base, Q, name), name)


@dataclass(frozen=True, eq=False)
class TightFrame(Wrapper):
    """φ(Qx) for a real Q with QQ* = gain·I. Its prox costs one prox of φ, one Q and one Q*."""

    frame: LinearMap
    gain: float

    keeps = Wrapper.keeps - {"is_local", "stacked_fields"} | {"is_smooth"}
    copies = Wrapper.copies - {"entrywise"}

    def log_weights(self) -> Field:
        """Those of φ. They belong to the entries of Qx, so zeros fill them up to the size of x."""
        weights, spare = traits.log_weights(self.base), self.frame.shape[1] - self.frame.shape[0]
        return np.concatenate([weights, np.zeros(spare)]) if np.ndim(weights) else weights

    def fit(self, space: Space, name: str) -> Operator:
        require_size(self.frame.shape[1], space, name)
        base = self.base.fit(Space(self.frame.dimsd, space.dtype, space.device), name)
        return self.replace(base=base, frame=space.placed(self.frame, name))

    def natural_shape(self) -> tuple[int, ...]:
        return self.frame.dims

    def block_minimum(self, values: Array) -> Array:
        return Operator.block_minimum(self, values)

    def own_step(self, steps: Field) -> Field:
        return Operator.own_step(self, steps)

    def gradient(self, x: Array) -> Array:
        return self.frame.adjoint(traits.gradient(self.base, self.frame.forward(x)))

    def resolve(self, z: Array, step: Field) -> Pair:
        u = self.frame.adjoint(self.base.resolve(self.frame.forward(z), self.gain * step)[1])
        return z - step * u, u

    def normal(self, x: Array, u: Array) -> Array | None:
        own = traits.normal(self.base, self.frame.forward(x), self.frame.forward(u) / self.gain)
        return None if own is None else self.frame.adjoint(own)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        Q = structure.as_matrix(self.frame)
        return Q is not None and conic_form(self.base, program, u.mapped(Q), factor)

    def value(self, x: Array) -> float | None:
        return traits.value(self.base, self.frame.forward(x))

    def conjugate(self, u: Array) -> float | None:
        return traits.conjugate(self.base, self.frame.forward(u) / self.gain)

    def domain_scaling(self, x: Array) -> float:
        return traits.domain_scaling(self.base, self.frame.forward(x))

    def dual_domain_scaling(self, u: Array) -> float:
        slope = self.frame.forward(u) / self.gain
        in_range = length(self.frame.adjoint(slope) - u) <= rounding(u) * length(u)
        return traits.dual_domain_scaling(self.base, slope) if in_range else 0.0

    def typical_scales(self) -> TypicalScales:
        point, slope, curvature, extent = traits.typical_scales(self.base).means()
        root = self.gain**0.5
        return TypicalScales(point / root, slope * root, curvature * self.gain, extent / root)
