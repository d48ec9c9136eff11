"""Stencils for pylops' derivatives, and for stacks, sums and multiples of them."""

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import pylops

from ..maps import Stencil, Tap, window
from .matrices import REACH

_DERIVATIVES = (pylops.FirstDerivative, pylops.SecondDerivative)
_MOST_TAPS = 100


class _Unknown(Exception):
    """Some part of the operator is no stencil on the grid."""


def stencil_of(K: pylops.LinearOperator) -> Stencil | None:
    """The stencil that the classes within K suggest, if any; the caller confirms it."""
    try:
        if (dims := next(_grids(K), None)) is None:
            return None
        taps = list(itertools.islice(_taps(K, dims), _MOST_TAPS + 1))
    except (_Unknown, AttributeError, ValueError):  # the data are elsewhere, or were changed
        return None
    rows, columns = (n // math.prod(dims) for n in K.shape)
    return Stencil(dims, rows, columns, taps) if len(taps) <= _MOST_TAPS else None


def parts_of(K: Any) -> list[pylops.LinearOperator]:
    """The operators of which K is made."""
    parts = [*getattr(K, "ops", ()), *getattr(K, "args", ()), getattr(K, "Op", None)]
    return [part for part in parts if isinstance(part, pylops.LinearOperator)]


def _grids(K: Any) -> Iterator[tuple[int, ...]]:
    if type(K) in _DERIVATIVES:
        yield tuple(map(int, K.dims))
    elif type(K).__module__.startswith("pylops."):
        for part in parts_of(K):
            yield from _grids(part)


def _taps(K: Any, dims: tuple[int, ...], row: int = 0, column: int = 0) -> Iterator[Tap]:
    """Those of a block that begins at the given fields."""
    size, name = math.prod(dims), type(K).__name__
    if not type(K).__module__.startswith("pylops.") or K.shape[0] % size or K.shape[1] % size:
        raise _Unknown
    if type(K) in _DERIVATIVES and K.dims == dims:
        yield from _along_axis(K, row, column)
    elif name == "Identity":
        for k in range(min(K.shape) // size):
            yield Tap(1.0, window(row + k, dims, {}), window(column + k, dims, {}))
    elif name in ("VStack", "HStack", "BlockDiag"):
        for part in K.ops:
            yield from _taps(part, dims, row, column)
            row += part.shape[0] // size * (name != "HStack")
            column += part.shape[1] // size * (name != "VStack")
    elif name in ("Block", "Gradient", "Laplacian", "LinearOperator", "_SumLinearOperator"):
        for part in parts_of(K):
            yield from _taps(part, dims, row, column)
    elif name == "_ScaledLinearOperator" and isinstance(K.args[1], numbers.Real):
        for factor, *windows in _taps(K.args[0], dims, row, column):
            yield Tap(float(K.args[1]) * factor, *windows)
    elif name in ("_AdjointLinearOperator", "_TransposedLinearOperator"):
        for factor, target, source in _taps(K.args[0], dims, column, row):
            yield Tap(factor, source, target)
    elif name != "Zero":
        raise _Unknown


def _along_axis(K: Any, row: int, column: int) -> Iterator[Tap]:
    """A row meets only one tooth of a comb whose teeth are a stencil's width apart."""
    dims, axis, width = K.dims, K.axis, 2 * REACH + 1
    places = np.arange(dims[axis])
    line = tuple(slice(None) if each == axis else 0 for each in range(len(dims)))
    images = np.empty((width, places.size))
    for phase, image in enumerate(images):
        comb = np.zeros(dims)
        comb[line][phase::width] = 1
        image[:] = K.matvec(comb.reshape(-1)).reshape(dims)[line].real
    for offset in range(-REACH, REACH + 1):
        band = images[(places + offset) % width, places]
        for start, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(band)) + 1, band.size]):
            if band[start]:
                target, source = ({axis: slice(start + k, stop + k)} for k in (0, offset))
                yield Tap(
                    float(band[start]), window(row, dims, target), window(column, dims, source)
                )
