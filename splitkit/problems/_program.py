"""Linear and quadratic programs."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from .._arrays import Array, as_array
from .._linear.maps import structure
from .._linear.recognition import LinearLike, as_map
from .._loop.options import CommonWithStart
from .._loop.result import Result
from .._native import NativeArray, wrapped
from .._problem.reading import Inclusion
from .._solver import solve
from .._warnings import warn
from ._arguments import Bounds, box, on_their_device


@on_their_device
def quadratic_program(
    P: LinearLike | None,
    q: ArrayLike,
    A: LinearLike | None,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    *,
    bounds: Bounds | None = None,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Minimise :math:`\frac12 x^T P x + q^T x` subject to :math:`l \le Ax \le u`.

    Parameters
    ----------
    P : array_like, sparse matrix, pylops or SciPy operator, or None
        The whole matrix, not one triangle; its symmetric part must be positive semidefinite.
        A triangular matrix gives a warning. None gives a linear program.
    q : array_like
        The linear cost.
    A : array_like, sparse matrix, pylops or SciPy operator, or None
        The rows, of which there may be none. None is the identity.
    lower, upper : array_like or None
        :math:`l` and :math:`u`, each a number, an array or None. They may be infinite, and are
        equal for an equation.
    bounds : (lower, upper), optional
        Bounds on x, which the answer keeps exactly. By default x is free.
    **common
        As for `splitkit.minimize`.

    Returns
    -------
    Result
        ``y`` holds the multipliers of the rows: positive at `upper`, and negative at `lower`.
        ``g_multipliers`` holds those of `bounds`, with the same signs.

    Examples
    --------
    >>> import splitkit as sk
    >>> res = sk.problems.quadratic_program(None, [-3, -2], [[1, 1], [2, 1]], None, [4, 6])
    >>> res.x.round(4), res.y.round(4), round(res.fun, 4)
    (array([2., 2.]), array([1., 1.]), -10.0)
    """
    cost = as_array(q, "q").reshape(-1)
    if getattr(A, "shape", None) == (0, cost.size):
        if any(side is not None and np.size(wrapped(side)) > 1 for side in (lower, upper)):
            raise ValueError("A has no rows, so lower and upper must be empty too")
        common.pop("y0", None)
        result = quadratic_program(P, q, None, None, None, bounds=bounds, **common)
        result.update(w=result.w[:0], y=result.y[:0])
        return result
    rows = None if A is None else as_map(A, "A")
    if rows and rows.shape[1] != cost.size:
        raise ValueError(f"q has {cost.size} entries, but A has {rows.shape[1]} columns")
    if np.iscomplexobj(cost) or (rows and rows.is_complex):
        raise ValueError("q and A must be real; split a complex x into its two parts")
    limits = box((lower, upper), rows.shape[:1] if rows else cost.shape, "lower and upper")
    g = box((None, None) if bounds is None else bounds, cost.shape, "bounds")
    cost_and_bounds = pyproximal.Sum([g, _quadratic(P, cost)])
    program = Inclusion(cost_and_bounds, limits, rows, None, ("P", "lower and upper", ""))
    return solve(program, common.pop("x0", None), common)


def _quadratic(P: LinearLike | None, cost: Array) -> pyproximal.Quadratic:
    function = pyproximal.Quadratic(b=cost)
    if P is None:
        return function
    square = as_map(P, "P")
    if square.shape != (cost.size, cost.size):
        raise ValueError(f"P has shape {square.shape}, but q has {cost.size} entries")
    matrix = structure.entries(square)
    if matrix is not None and _is_triangular(matrix):
        warn(
            "P is triangular, as OSQP and Clarabel take it, but here it is the whole matrix, so "
            "(P + P.T)/2 is used. If you meant the triangle of a symmetric matrix, pass "
            "P + P.T - diag(P.diagonal())",
            UserWarning,
        )
    function.Op = square  # which pyproximal's constructor would not take
    return function


def _is_triangular(matrix: Any) -> bool:
    """Whether there are entries on one side of the diagonal only."""
    if isinstance(matrix, NativeArray):
        places = np.arange(len(matrix), like=matrix)
        above = places[:, None] < places
        return bool(np.any(above & (matrix != 0)) != np.any(above.T & (matrix != 0)))
    rows, columns = matrix.nonzero()
    return bool(np.any(rows < columns) != np.any(rows > columns))
