"""Ruiz's scaling, which brings the largest entry of each row and column of a matrix towards 1.

Each pass divides every row and every column by the square root of its largest entry.

D. Ruiz, A scaling algorithm to equilibrate both rows and columns norms in matrices, report
RAL-TR-2001-034, Rutherford Appleton Laboratory, 2001.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array


def largest_entries(sizes: Any, rows: Array, columns: Array) -> list[Array]:
    """The largest entry of each row and of each column of diag(rows)·sizes·diag(columns)."""
    if not sparse.issparse(sizes):
        scaled = sizes * columns
        scaled *= rows[:, None]
        return [scaled.max(axis=1), scaled.max(axis=0)]
    scaled = sizes.data * rows[sizes.row] * columns[sizes.col]
    by_row, by_column = np.zeros_like(rows), np.zeros_like(columns)
    np.maximum.at(by_row, sizes.row, scaled)
    np.maximum.at(by_column, sizes.col, scaled)
    return [by_row, by_column]


def ruiz(
    factors: list[Array],
    roots: Callable[[], list[Array]],
    passes: int,
    is_settled: Callable[[float], bool] = lambda root: False,
) -> None:
    """Divide the factors in place by `roots()`, the square roots of the row and column sizes.

    This is repeated `passes` times, or until `is_settled` accepts the least of the roots.
    """
    for _ in range(passes):
        found = roots()
        for factor, root in zip(factors, found, strict=True):
            factor /= root
        if is_settled(min(root.min() for root in found)):
            break


def symmetric_ruiz(sizes: Array | sparse.coo_array, passes: int) -> Array:
    """The d for which diag(d)·sizes·diag(d) is equilibrated. An empty row keeps the factor 1."""
    d = np.ones(sizes.shape[0])

    def roots() -> list[Array]:
        largest = np.maximum(*largest_entries(sizes, d, d))
        return [np.sqrt(largest + (largest == 0))]

    ruiz([d], roots, passes)
    return d
