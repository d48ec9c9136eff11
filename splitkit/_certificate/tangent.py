"""A stand-in for the unknown conjugate of a smooth function that is bounded below."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, inner
from .._operators.base import Operator, Pair
from .._space import Space


@dataclass(frozen=True, eq=False)
class Tangent(Operator):
    """The larger of a function's tangent and its floor, which is nowhere above the function.

    So its conjugate is nowhere below the function's. It is finite only between 0 and `slope`, and
    may be asked for only there.
    """

    slope: Array
    intercept: float
    least: float

    @classmethod
    def of(cls, function: Operator, space: Space, x: Array) -> "Tangent | None":
        """That at x, if the function has a gradient, a value and a floor."""
        x = space.typed(x)
        least = function.floor(np.zeros_like(x)) if function.is_smooth else None
        if least is None or (value := function.value(x)) is None:
            return None
        slope = space.typed(space.flat(function.gradient(x)))
        return cls(slope, value - inner(slope, x), least)

    def pair(self, z: Array, step: Field) -> Pair:
        raise NotImplementedError

    def conjugate(self, u: Array) -> float:
        t = inner(u, self.slope) / (inner(self.slope, self.slope) or 1)
        return -t * self.intercept - (1 - t) * self.least
