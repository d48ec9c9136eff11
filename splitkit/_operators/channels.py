"""The norm of coupled total variation."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Field
from .._space import Cut, Space
from .base import Landmarks, Operator, require_size
from .norms import GroupNorm, _lengths


@dataclass(frozen=True, eq=False)
class ChannelNorm(GroupNorm):
    """A `GroupNorm` with one weight, whose groups also span an axis of channels.

    `fold` is the shape (components, points, channels, points); a group spans the first and third.
    """

    components: int = 0  # the groups are no columns
    fold: tuple[int, int, int, int] = field(kw_only=True)

    def _sum_squares(self, x: Array) -> Array:
        columns = x.reshape(self.fold[0], -1)
        squares = np.einsum("ij,ij->j", columns, columns).reshape(self.fold[1:])
        first, *rest = squares.swapaxes(0, 1)  # NumPy is slow to reduce along a short axis
        return sum(rest, first).reshape(-1)

    def _lengths(self, x: Array) -> Array:
        return _lengths(self._sum_squares, x)

    def _times(self, x: Array, factors: Array) -> Array:
        _, before, channels, after = self.fold
        spread = factors.reshape(before, 1, after).repeat(channels, axis=1)
        return (x.reshape(self.fold) * spread).reshape(-1)

    def _of_groups(self, step: Field) -> Field:
        return step.reshape(self.fold)[0, :, 0].reshape(-1) if np.ndim(step) else step

    def fit(self, space: Space, name: str) -> Operator:
        require_size(math.prod(self.fold), space, name)
        return self

    def tie(self, factors: Array) -> Array:
        return self._times(np.ones_like(factors), factors.reshape(self.fold).min(axis=(0, 2)))

    def is_local(self, cut: Cut) -> bool:
        return False

    def value(self, x: Array) -> float:
        return self.weight * float(self._lengths(x).sum(dtype=float))

    def landmarks(self) -> Landmarks:
        return Landmarks(slope=self.weight / math.sqrt(self.fold[0] * self.fold[2]))
