"""Scaling, affine substitution and added terms: in closed form if possible, else by a wrapper."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import ARRAYS, Array, Field, inner
from .._linear.maps import LinearMap, Matrix, structure
from .._native import NativeArray
from .._optional import optional
from .._settings import OPERATORS
from . import traits
from .base import Operator, Pair, linear_value
from .conic_form import ConicProgram, Expression, conic_form
from .reformulation import Piece, Reformulation, reformulation
from .separable import Separable, present
from .traits import Ray, TypicalScales
from .wrappers import Domain, Wrapper, domain


def scale(A: Operator, factor: float) -> Operator:
    """The multiple factor·φ."""
    return scaled(A, factor) or Transformed(A, factor=factor)


def tilt(A: Operator, slope: Field) -> Operator:
    """φ plus the linear term ⟨slope, ·⟩."""
    return plus(A, Separable(tilt=slope)) or Transformed(A, slope=slope)


def substitute(A: Operator, stretch: float, offset: Field) -> Operator:
    """The function x ↦ φ(stretch·x + offset)."""
    return substituted(A, stretch, offset) or Transformed(A, stretch=stretch, offset=offset)


def regularise(A: Operator, weight: float) -> Operator:
    """φ plus the square weight/2·‖·‖²."""
    return plus(A, Separable(weight=weight)) or Transformed(A, ridge=weight)


@optional
def scaled(A: Operator, factor: float) -> Operator | None:
    """`scale` in closed form, if the operator has one."""
    return None


@optional
def plus(A: Operator, other: Separable) -> Operator | None:
    """The sum with a separable function in closed form, if the operator has one."""
    return None


@optional
def substituted(A: Operator, stretch: float, offset: Field) -> Operator | None:
    """`substitute` in closed form, if the operator has one."""
    return None


@dataclass(frozen=True, eq=False)
class Transformed(Wrapper):
    """factor·φ(stretch·x + offset) + ⟨slope, x⟩ + ridge/2·‖x‖², with φ the `base`."""

    factor: float = 1.0
    stretch: float = 1.0
    offset: Field = 0.0
    slope: Field = 0.0
    ridge: float = 0.0

    keeps = Wrapper.keeps | {"is_smooth", "is_finite", "matrix_order"}

    def __post_init__(self) -> None:
        super().__post_init__()
        modulus = self.factor * self.stretch**2 * self.base.modulus + self.ridge
        object.__setattr__(self, "modulus", modulus)
        object.__setattr__(self, "is_polyhedral", traits.is_polyhedral(self.base) and not modulus)

    def _argument(self, x: Array) -> Array:
        return self.stretch * x + self.offset

    def _base_slope(self, u: Array) -> Array:
        return (u - self.slope) / (self.factor * self.stretch)

    def resolve(self, z: Array, step: Field) -> Pair:
        damping, gain = 1 + step * self.ridge, self.factor * self.stretch
        argument = self.stretch * (z - step * self.slope) / damping + self.offset
        point, u = self.base.resolve(argument, step / damping * gain * self.stretch)
        x = (point - self.offset) / self.stretch
        u = gain * u + self.slope + self.ridge * x
        if isinstance(self.slope, ARRAYS):
            cancels = step * abs(self.slope) > OPERATORS.huge_slope * (abs(z) + abs(x))
            u = np.where(cancels, (z - x) / step, u)
        return x, u

    @property
    def is_symmetric(self) -> bool:
        moved = present(self.offset) or present(self.slope) or self.stretch < 0
        return traits.is_symmetric(self.base) and not moved

    @property
    def grows_with_sizes(self) -> bool:
        moved = present(self.offset) or present(self.slope)
        return traits.grows_with_sizes(self.base) and not moved

    def smoothness(self) -> float | None:
        own = traits.smoothness(self.base) if self.is_gradient else None
        return None if own is None else self.factor * self.stretch**2 * own + self.ridge

    def gradient(self, x: Array) -> Array:
        slope = traits.gradient(self.base, self._argument(x))
        return self.factor * self.stretch * slope + self.slope + self.ridge * x

    def slope_at(self, x: Array, step: float) -> Field:
        gain = self.factor * abs(self.stretch)
        own = traits.slope_at(self.base, self._argument(x), step * gain * abs(self.stretch))
        return gain * own + abs(self.slope)

    def log_weights(self) -> Field:
        return self.factor * traits.log_weights(self.base)

    def onto_domain(self, z: Array, step: float) -> Array:
        argument, step = self._argument(z), step * self.factor * self.stretch**2
        return z + (traits.onto_domain(self.base, argument, step) - argument) / self.stretch

    def domain(self) -> Operator:
        return Domain(self) if self.stretch != 1 or present(self.offset) else domain(self.base)

    def normal(self, x: Array, u: Array) -> Array | None:
        own = traits.normal(self.base, self._argument(x), self._base_slope(u - self.ridge * x))
        return None if own is None else self.factor * self.stretch * own

    def as_affine(self) -> tuple[LinearMap, Field] | None:
        affine = traits.as_affine(self.base)
        if affine is None or (matrix := structure.as_matrix(affine[0])) is None:
            return None
        if isinstance(matrix, NativeArray):
            return None
        gain, size = self.factor * self.stretch, matrix.shape[0]
        q = gain * (matrix @ np.full(size, self.offset) + affine[1]) + self.slope
        return Matrix(gain * self.stretch * matrix + self.ridge * sparse.eye_array(size)), q

    def reformulation(self, size: int) -> Reformulation | None:
        if (base := reformulation(self.base, size)) is None:
            return None
        offset, pieces = np.full(size, self.offset, float), []
        for function, on_x, on_extra in base.pieces:
            moved = function.moved(offset if on_x is None else on_x @ offset)
            if self.stretch != 1:
                on_x = self.stretch * (sparse.eye_array(size) if on_x is None else on_x)
            pieces.append(Piece(moved.scaled(self.factor), on_x, on_extra))
        pieces.append(Piece(Separable(weight=self.ridge, tilt=self.slope)))
        return Reformulation(pieces, base.extra, base.cost and base.cost.scaled(self.factor))

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        program.add_cost(u, factor * self.slope)
        program.add_squares(u, factor * self.ridge)
        return conic_form(self.base, program, u * self.stretch + self.offset, factor * self.factor)

    def allowed_steps(self, steps: Array, compiled: bool) -> Array:
        if self.ridge:  # its damping would change the ratios of the steps
            return self.block_minimum(steps)
        return traits.allowed_steps(self.base, steps, compiled)

    def value(self, x: Array) -> float | None:
        value = traits.value(self.base, self._argument(x))
        if value is None:
            return None
        return self.factor * value + linear_value(self.slope, x) + self.ridge / 2 * inner(x, x)

    def conjugate(self, u: Array) -> float | None:
        if self.ridge:
            x, _ = self.replace(ridge=0.0).resolve(u / self.ridge, 1 / self.ridge)
            value = self.value(x)
            return None if value is None else inner(u, x) - value
        slope = self._base_slope(u)
        value = traits.conjugate(self.base, slope)
        return None if value is None else self.factor * (value - linear_value(self.offset, slope))

    def minimisers(self) -> tuple[Field, Field] | None:
        ends = None if self.ridge or present(self.slope) else traits.minimisers(self.base)
        if ends is None:
            return None
        return (ends[0] - self.offset) / self.stretch, (ends[1] - self.offset) / self.stretch

    def domain_scaling(self, x: Array) -> float:
        return traits.domain_scaling(self.base, self._argument(x))

    def dual_domain_scaling(self, u: Array) -> float:
        return 1.0 if self.ridge else traits.dual_domain_scaling(self.base, self._base_slope(u))

    def dual_slack(self, u: Array) -> Field:
        if self.ridge:
            return np.inf
        return self.factor * abs(self.stretch) * traits.dual_slack(self.base, self._base_slope(u))

    def recession(self, d: Array) -> Ray:
        if self.ridge:
            return np.zeros_like(d), 0.0
        direction, rate = traits.recession(self.base, self.stretch * d)
        direction = direction / self.stretch
        return direction, self.factor * rate + linear_value(self.slope, direction)

    def domain_support(self, d: Array) -> Ray:
        direction, bound = traits.domain_support(self.base, d / self.stretch)
        return self.stretch * direction, bound - linear_value(self.offset, direction)

    def typical_scales(self) -> TypicalScales:
        point, slope, curvature, extent = traits.typical_scales(self.base)
        stretch = abs(self.stretch)
        return TypicalScales(
            (point + abs(self.offset)) / stretch,
            self.factor * stretch * slope + abs(self.slope),
            self.factor * stretch**2 * curvature + self.ridge,
            extent / stretch,
        )
