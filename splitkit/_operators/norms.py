"""Norms that couple entries, and their smoothings."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Array, Field, inner
from .._space import Cut, Space
from .base import Landmarks, Operator, Pair, Ray, Wrapper, linear_value
from .lifting import Lifting, Piece
from .separable import CHUNK, Separable, shrinkage


@dataclass(frozen=True, eq=False)
class GroupNorm(Operator):
    """Σ weight·‖group‖ over the columns of x.reshape(components, -1); −1 makes one group."""

    components: int
    weight: Field = 1.0

    entrywise = True  # `tie` gives the members of a group one step
    is_gradient = True
    is_norm = True

    @property
    def is_symmetric(self) -> bool:
        return self.components < 0

    def _columns(self, x: Array) -> Array:
        return x.reshape(x.size if self.components < 0 else self.components, -1)

    def _lengths(self, x: Array) -> Array:
        columns = abs(self._columns(x)) if x.dtype.kind == "c" else self._columns(x)
        squares = np.einsum("ij,ij->j", columns, columns)
        return np.sqrt(squares, out=squares)

    def fit(self, space: Space, name: str) -> Operator:
        components = space.size if self.components < 0 else self.components
        if space.size % components:
            raise ValueError(
                f"{name}: L21(ndim={components}) needs a multiple of {components} entries, not "
                f"{space.size}; for total variation ndim is the number of axes"
            )
        weight = self.weight
        if np.size(weight) == space.size > 1 and np.ptp(self._columns(weight), axis=0).max() == 0:
            weight = self._columns(weight)[0]
        groups = Space((space.size // components,), space.real)
        return Operator.fit(GroupNorm(components, weight), groups, f"the weight of {name}")

    def natural_shape(self) -> None:
        return None

    def pair(self, z: Array, step: Field) -> Pair:
        radius = (self._columns(step)[0] if np.ndim(step) else step) * self.weight
        moved = (self._columns(z) * shrinkage(self._lengths(z), radius)).reshape(-1)
        return z - moved, moved / step

    def tie(self, factors: Array) -> Array:
        columns = self._columns(factors)
        return np.tile(columns.min(axis=0), len(columns))

    def is_local(self, cut: Cut) -> bool:
        stacked_alike = len(cut.counts) == self.components and len(set(cut.counts)) == 1
        return self.components == 1 or stacked_alike

    def value(self, x: Array) -> float:
        if np.ndim(self.weight):
            return linear_value(self.weight, self._lengths(x))
        columns = self._columns(x)
        chunks = (columns[:, i : i + CHUNK].ravel() for i in range(0, columns.shape[1], CHUNK))
        return self.weight * sum(float(self._lengths(chunk).sum(dtype=float)) for chunk in chunks)

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_reach(self, u: Array) -> float:
        if np.ndim(self.weight):
            return float(shrinkage(self._lengths(u), self.weight).min())
        longest = float(self._lengths(u).max())
        return self.weight / longest if longest > self.weight else 1.0

    def recession(self, d: Array) -> Ray:
        return d, self.value(d)

    def landmarks(self) -> Landmarks:
        return Landmarks(slope=float(np.mean(self.weight)) / math.sqrt(abs(self.components)))

    def scaled(self, factor: float) -> Operator:
        return self.replace(weight=factor * self.weight)


@dataclass(frozen=True, eq=False)
class ColumnNorm(GroupNorm):
    """A `GroupNorm` along the first axis of whatever it acts on; a flat array is one group."""

    components: int = -1

    def fit(self, space: Space, name: str) -> Operator:
        components = space.shape[0] if len(space.shape) > 1 else -1
        return GroupNorm(components, self.weight).fit(space, name)


@dataclass(frozen=True, eq=False)
class Envelope(Wrapper):
    """min over w of φ(w) + ‖x − w‖²/(2·width): for a norm φ, the Huber function."""

    width: float

    is_smooth = True

    @property
    def is_symmetric(self) -> bool:
        return self.base.is_symmetric

    def pair(self, z: Array, step: Field) -> Pair:
        _, u = self.base.split(z, step + self.width)
        return z - step * u, u

    def lifted(self, size: int) -> Lifting | None:
        cost, square = self.base.as_separable(), Separable(weight=1 / self.width)
        return Lifting([Piece(square, None, -sparse.eye_array(size))], size, cost) if cost else None

    def gradient(self, x: Array) -> Array:
        return self.base.split(x, self.width)[1]

    def smoothness(self) -> float:
        return 1 / self.width

    def value(self, x: Array) -> float | None:
        nearest, u = self.base.split(x, self.width)
        value = self.base.value(nearest)
        return None if value is None else value + self.width / 2 * inner(u, u)

    def conjugate(self, u: Array) -> float | None:
        value = self.base.conjugate(u)
        return None if value is None else value + self.width / 2 * inner(u, u)

    def dual_reach(self, u: Array) -> float:
        return self.base.dual_reach(u)

    def recession(self, d: Array) -> Ray:
        return self.base.recession(d)

    def landmarks(self) -> Landmarks:
        return Landmarks(slope=self.base.landmarks().slope, extent=self.width)
