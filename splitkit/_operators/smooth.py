"""Single-valued terms that are evaluated, not resolved: gradients and monotone maps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias

from numpy.typing import ArrayLike

from .._arrays import Array, as_number
from .._linear.recognition import LinearLike, as_map
from .._space import Space
from . import traits
from .adaptors import MonotoneOperator
from .affine import Affine
from .base import Operator
from .black_box import ForwardMap, Revalued
from .recognition import OperatorLike, as_gradient, has_own_gradient, pyproximal_class
from .sums import CompositeSum, Part, image_space, parts_of, require_columns, total

VectorField: TypeAlias = Callable[[Array], ArrayLike]


class HasGrad(Protocol):
    """A differentiable function in the manner of pyproximal."""

    def grad(self, x: Array, /) -> ArrayLike: ...


class Cocoercive:
    r"""A map :math:`C` with :math:`\langle Cx - Cy, x - y \rangle \ge \|Cx - Cy\|^2 / \beta`.

    The gradient of a convex function is one, with :math:`\beta` its Lipschitz constant. Pass it
    as ``smooth=`` or ``C=``. A plain function as ``C=`` need only be monotone; this promises more,
    and halves the evaluations in a step.

    Parameters
    ----------
    fn : callable or pyproximal function
        ``fn(x)`` evaluates the map on a flat array. A function with ``grad`` stands for its
        gradient.
    lipschitz : float, optional
        :math:`\beta`. Without it, the solver follows the curvature that its steps meet.
    value : callable, optional
        The function whose gradient is `fn`, for ``res.fun``.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> C = sk.Cocoercive(lambda x: x - [3.0, 0.5], lipschitz=1.0)
    >>> sk.minimize(pyproximal.L1(), None, x0=np.zeros(2), smooth=C).x.round(4)
    array([2., 0.])
    """

    def __init__(
        self,
        fn: VectorField | HasGrad | Operator,
        lipschitz: float | None = None,
        *,
        value: Callable[[Array], float] | None = None,
    ) -> None:
        if not callable(fn) and not hasattr(fn, "grad"):
            raise TypeError(f"fn must be a function of x, not {type(fn).__name__}")
        self.fn, self.value = fn, value
        self.lipschitz = None if lipschitz is None else as_number(lipschitz, "lipschitz")


SmoothLike: TypeAlias = HasGrad | VectorField | Cocoercive | OperatorLike | LinearLike


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """The forward term Σ Mⱼ*∇φⱼ(Mⱼx), made from whatever was given as ``smooth=`` or ``C=``."""

    name: str
    operator: Operator  # the whole term, before it is split and fitted
    parts: Sequence[Part]
    lipschitz: float | None  # the β for which it is 1/β-cocoercive; infinite for a rotation
    is_gradient: bool
    is_cocoercive: bool  # at least locally
    spaces: Sequence[Space] = ()  # the spaces that the parts act on, once they are fitted

    @classmethod
    def read(cls, source: SmoothLike, name: str) -> Self:
        """The term for a user's object, not yet fitted."""
        given = getattr(source, "lipschitz", None)
        lipschitz = None if given is None else as_number(given, f"{name}.lipschitz")
        operator = _as_forward_operator(source, name)
        parts = parts_of(operator)
        if not all(traits.is_smooth(part) for part, _ in parts):
            raise ValueError(
                f"{name} is not differentiable, or its gradient is unknown; "
                "pass it as one of the terms, f=[..., it] with K=[..., None]"
            )
        is_declared = isinstance(source, Cocoercive) or lipschitz is not None
        is_bare = isinstance(operator, ForwardMap) and not operator.is_known_gradient
        is_gradient = operator.is_gradient and (name.startswith("smooth") or not is_bare)
        return cls(name, operator, parts, lipschitz, is_gradient, is_gradient or is_declared)

    @classmethod
    def of(cls, operators: Sequence[Operator], space: Space, name: str) -> Self:
        """The sum of single-valued operators that are already fitted to the space."""
        parts: list[Part] = [(operator, None) for operator in operators]
        is_gradient = all(operator.is_gradient for operator in operators)
        whole, spaces = CompositeSum(parts, name), [space] * len(parts)
        return cls(name, whole, parts, None, is_gradient, is_gradient, spaces)

    def fit(self, space: Space) -> Self:
        """Check the term against the space of x, and return it with data in that precision."""
        parts = parts_of(self.operator, space.shape)
        require_columns(parts, space.size, self.name)
        parts = [(B, M and space.placed(M, f"the operator in {self.name}")) for B, M in parts]
        spaces = [image_space(part, M, space) if M else space for part, M in parts]
        parts = [(B.fit(own, self.name), M) for (B, M), own in zip(parts, spaces, strict=True)]
        lipschitz = self.lipschitz
        if lipschitz is None and len(parts) == 1 and parts[0][1] is None:
            known = space.comm.gather(traits.smoothness(parts[0][0]))
            lipschitz = None if None in known else max(beta or 0.0 for beta in known)
        return replace(self, parts=parts, lipschitz=lipschitz, spaces=spaces)

    def __call__(self, x: Array) -> Array:
        return sum(  # type: ignore[return-value]
            M.adjoint(traits.gradient(part, M.forward(x))) if M else traits.gradient(part, x)
            for part, M in self.parts
        )

    @property
    def is_quadratic(self) -> bool:
        """Whether the gradient is affine and symmetric, so that Lanczos finds β once for all."""
        return all(traits.is_quadratic(part) for part, _ in self.parts)

    @property
    def is_affine(self) -> bool:
        """Whether it is known to be x ↦ Mx + q, symmetric or not."""
        return all(traits.is_quadratic(part) or traits.as_affine(part) for part, _ in self.parts)

    @property
    def has_constant(self) -> bool:
        """Whether one β is known to hold everywhere."""
        return self.lipschitz is not None or self.is_quadratic

    @property
    def is_finite(self) -> bool:
        """Whether it is known to be defined everywhere."""
        return all(traits.is_finite(part) for part, _ in self.parts)

    @property
    def has_one_step(self) -> bool:
        """Whether one step size is safe everywhere, so that no line search is needed."""
        return self.has_constant and self.is_finite

    def not_cocoercive(self) -> ValueError:
        """The error to raise in a method that needs cocoercivity."""
        return ValueError(
            f'{self.name} is not cocoercive, as this method needs; use method="auto" or "tseng"'
        )

    def value(self, x: Array) -> float | None:
        """The value of the function on this process, where it is known."""
        return self._total([traits.value(part, M.forward(x) if M else x) for part, M in self.parts])

    def lower_bound(self) -> float | None:
        """A lower bound of `value`, where one is known."""
        parts = (part for part, _ in self.parts)
        zeros = (own.zeros(own.size, own.dtype) for own in self.spaces)
        return self._total(list(map(traits.lower_bound, parts, zeros)))

    def _total(self, values: list[float | None]) -> float | None:
        return total(v and v * own.share for v, own in zip(values, self.spaces, strict=True))


def _as_forward_operator(source: Any, name: str) -> Operator:
    value: Any = None
    if isinstance(source, Cocoercive):
        source, value = source.fn, source.value
    is_function = pyproximal_class(source) not in (None, "ProxOperator")
    if is_function or isinstance(source, MonotoneOperator | Operator):
        known = as_gradient(source, name)
        return Revalued(known, evaluate=value) if value and has_own_gradient(source) else known
    if has_own_gradient(source):
        is_valued = value is None and callable(source)
        return as_gradient(source, name) if is_valued else ForwardMap(value, source.grad)
    if hasattr(source, "grad"):
        raise ValueError(f"{name} has no grad of its own; define one, or pass it as f")
    if callable(source) and not hasattr(source, "matvec"):
        return ForwardMap(value, source, is_known_gradient=value is not None)
    return Affine(as_map(source, name))
