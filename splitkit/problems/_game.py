"""Two-player zero-sum games."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np
import pyproximal

from .._arrays import Array
from .._linear.maps import LinearMap, structure
from .._linear.recognition import LinearLike, as_map
from .._loop.options import CommonWithStart
from .._loop.result import Result
from .._native import wrapped
from .._problem.reading import Inclusion
from .._solver import solve
from ._arguments import on_their_device


@on_their_device
def matrix_game(K: LinearLike, **common: Unpack[CommonWithStart]) -> Result:
    r"""Solve :math:`\min_x \max_y \langle Kx, y \rangle` over probability vectors.

    With the default method, the simplex method is tried on the strategies that the iterates use,
    and its answer is kept if it narrows the gap.

    Parameters
    ----------
    K : array_like, sparse matrix, or pylops or SciPy operator
        ``K[i, j]`` is what the column player x pays the row player y.
    **common
        As for `splitkit.minimize`.

    Returns
    -------
    Result
        ``fun`` is the value :math:`\max_i (Kx)_i`, and ``gap`` is
        :math:`\max_i (Kx)_i - \min_j (K^T y)_j`: on success at most ``tol`` times the largest
        payoff.

    Examples
    --------
    >>> import splitkit as sk
    >>> res = sk.problems.matrix_game([[3, -1], [-1, 1]])
    >>> res.x.round(4), round(res.fun, 4)
    (array([0.3333, 0.6667]), 0.3333)
    """
    game = as_map(K)
    if game.is_complex:
        raise ValueError("K is complex, but payoffs must be real")
    rows, columns = (pyproximal.Simplex(n, 1.0) for n in game.shape)
    gap = partial(_relative_gap, game)
    saddle = Inclusion(columns, rows, game, None, ("x", "y", ""), True, gap)
    result = solve(saddle, common.pop("x0", None), common)
    if result.fun is not None:  # report the plain gap, with no allowance for rounding
        result.gap = max(_gap(game, wrapped(result.x).ravel(), wrapped(result.y).ravel()), 0.0)
        result.gap_note = None
    return result


def _gap(K: LinearMap, x: Array, y: Array) -> float:
    return float(K.forward(x).max() - K.adjoint(y).min())


def _relative_gap(K: LinearMap, x: Array, y: Array) -> float:
    """The gap over the largest payoff, or over a lower bound of that if K is matrix-free."""
    if (payoffs := structure.entries(K)) is None:
        # Each entry of Kx is a mean of payoffs, so it is at most the largest.
        payoffs = np.concatenate([K.forward(x).copy(), K.forward(np.eye(1, x.size)[0])])
    largest, gap = float(abs(payoffs).max()), _gap(K, x, y)
    return gap / largest if largest else float(gap > 0)
