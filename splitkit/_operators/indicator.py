"""The indicator of a convex set, and the ball, which `separable` needs. See `sets` for others."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, length, rounding, unread_inner
from . import traits
from .base import Operator, Pair, linear_value
from .traits import Ray, TypicalScales


class ConvexSet(Operator):
    """The indicator of a closed convex set. Its conjugate is the support function."""

    is_gradient = is_constraint = True

    @abstractmethod
    def project(self, z: Array) -> Array:
        """The nearest point of the set."""

    def resolve(self, z: Array, step: Field) -> Pair:
        x = self.project(z)
        return x, (z - x) / step

    def domain(self) -> Operator:
        return self

    def normal(self, x: Array, u: Array) -> Array:
        return u

    def value(self, x: Array) -> float:
        return 0.0

    def conjugate(self, u: Array) -> float | None:
        return traits.domain_support(self, u)[1]

    def domain_scaling(self, x: Array) -> float:
        return float(length(self.project(x) - x) <= rounding(x) * length(x))

    def dual_domain_scaling(self, u: Array) -> float:
        return float(length(traits.domain_support(self, u)[0] - u) <= rounding(u) * length(u))

    def scaled(self, factor: float) -> Operator:
        return self


@dataclass(frozen=True, eq=False)
class Ball(ConvexSet):
    """The Euclidean ball ‖x − centre‖ ≤ radius. With radius 0 it is a point, real or complex."""

    centre: Field
    radius: float

    is_bounded = True

    @property
    def is_symmetric(self) -> bool:
        return not np.any(self.centre)

    def project(self, z: Array) -> Array:
        offset = z - self.centre
        distance = unread_inner(offset, offset) ** 0.5
        on_sphere = self.centre + offset * (self.radius / (distance + (distance == 0)))
        return np.where(distance < self.radius, z, on_sphere)

    def domain_support(self, d: Array) -> Ray:
        return d, linear_value(self.centre, d) + self.radius * length(d)

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(point=abs(self.centre), extent=self.radius)
