"""Operators that are made from another: the common base, the inverse, and the domain."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import ARRAYS, Array, Field, differ
from .._optional import optional
from . import traits
from .base import Operator, Pair
from .reformulation import Reformulation, conjugate_reformulation
from .separable import Separable
from .traits import Ray, TypicalScales


@dataclass(frozen=True, eq=False)
class Wrapper(Operator):
    """An operator made from another, its `base`.

    The optional protocols named in `keeps` are answered by the base. For any other, the wrapper
    defines a method or gets the default. tests/operators/test_protocols.py lists the defaults of
    each wrapper, so a new protocol cannot be dropped by accident.
    """

    base: Operator

    keeps: ClassVar = {"is_norm", "is_black_box", "is_local", "stacked_fields", "log_weights"}
    keeps |= {"resolvent_flops"}
    copies: ClassVar = {"entrywise", "is_gradient", "defect"}  # core attributes taken from the base

    def __post_init__(self) -> None:
        for name in self.copies:
            object.__setattr__(self, name, getattr(self.base, name))

    def resolve(self, z: Array, step: Field) -> Pair:
        return self.base.resolve(z, step)

    def block_minimum(self, values: Array) -> Array:
        return self.base.block_minimum(values)

    def own_step(self, steps: Field) -> Field:
        return self.base.own_step(steps)

    def natural_shape(self) -> tuple[int, ...] | None:
        own = (value.shape for value in self._fields().values() if isinstance(value, ARRAYS))
        shapes = [shape for shape in (self.base.natural_shape(), *own) if shape]
        return max(shapes, key=math.prod, default=None)


@dataclass(frozen=True, eq=False)
class Inverse(Wrapper):
    """The inverse of `base`, resolved by Moreau's identity. Of a function, it is the conjugate."""

    keeps = Wrapper.keeps - {"is_norm"} | {"is_polyhedral", "allowed_steps"}

    @property
    def is_finite(self) -> bool:
        """An operator with a bounded domain is surjective, so its inverse is defined everywhere."""
        return traits.is_bounded(self.base)

    def resolve(self, z: Array, step: Field) -> Pair:
        u, x = self.base.resolve(z / step, 1 / step)
        return x, u

    def value(self, x: Array) -> float | None:
        return traits.conjugate(self.base, x)

    def conjugate(self, u: Array) -> float | None:
        return traits.value(self.base, u)

    def domain_scaling(self, x: Array) -> float:
        return traits.dual_domain_scaling(self.base, x)

    def dual_domain_scaling(self, u: Array) -> float:
        return traits.domain_scaling(self.base, u)

    def recession(self, d: Array) -> Ray:
        return traits.domain_support(self.base, d)

    def domain_support(self, d: Array) -> Ray:
        return traits.recession(self.base, d)

    def typical_scales(self) -> TypicalScales:
        point, slope, curvature, extent = traits.typical_scales(self.base)
        curvature = float(np.mean(curvature))
        return TypicalScales(slope, point if np.any(point) else extent, curvature and 1 / curvature)

    def reformulation(self, size: int) -> Reformulation | None:
        return conjugate_reformulation(self.base, size)

    def inverted(self) -> Operator:
        return self.base


@dataclass(frozen=True, eq=False)
class Domain(Wrapper):
    """The indicator of the closure of the domain of `base`."""

    keeps = Wrapper.keeps - {"log_weights"} | {"domain_scaling", "domain_support"}
    copies = Wrapper.copies - {"is_gradient"}
    is_gradient = True

    def resolve(self, z: Array, step: Field) -> Pair:
        x = traits.onto_domain(self.base, z, float(np.min(step)))
        return x, (z - x) / step

    def value(self, x: Array) -> float:
        return 0.0

    def typical_scales(self) -> TypicalScales:
        return traits.typical_scales(self.base)._replace(slope=0.0, curvature=0.0)


@optional
def inverted(A: Operator) -> Operator:
    """A⁻¹, which for a function is ∂φ*. The conjugate of a symmetric box is a weighted 1-norm."""
    box = A if isinstance(A, Separable) and A.is_bare_box else None
    if box and not differ(box.lower, -box.upper) and np.all(np.isfinite(box.upper)):
        return Separable(slope=box.upper, constant=-box.constant)
    return Inverse(A)


@optional
def domain(A: Operator) -> Operator:
    """The indicator of the closure of dom A."""
    return Domain(A)
