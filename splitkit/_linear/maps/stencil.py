"""A map between fields on a grid, in which each entry is a sum of a few nearby."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Array

Window: TypeAlias = tuple[Any, ...]  # a field, then a slice along each axis


class Tap(NamedTuple):
    """out[target] += factor·x[source]."""

    factor: float
    target: Window
    source: Window


class Stencil(NamedTuple):
    """So many fields from so many, each of shape `dims`."""

    dims: tuple[int, ...]
    rows: int
    columns: int
    taps: list[Tap]
    start: int = 0  # the first entry of a field that this process holds

    def __call__(self, x: Array) -> Array:
        """The product with a whole vector."""
        fields, out = x.reshape(-1, *self.dims), np.zeros((self.rows, *self.dims), x.dtype)
        for factor, target, source in self.taps:
            out[target] += factor * fields[source]
        return out.reshape(-1)

    def transposed(self) -> "Stencil":
        """That of the adjoint."""
        taps = [Tap(factor, source, target) for factor, target, source in self.taps]
        return self._replace(rows=self.columns, columns=self.rows, taps=taps)


def window(field: int, dims: tuple[int, ...], cuts: dict[int, slice]) -> Window:
    """A field, whole along all axes but those of `cuts`."""
    return field, *(cuts.get(axis, slice(None)) for axis in range(len(dims)))
