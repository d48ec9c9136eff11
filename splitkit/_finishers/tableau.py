"""The exact equilibrium of a game, from a good guess of the strategies in use."""

import numpy as np
from scipy.linalg import blas, lapack

from .._arrays import Array

_ZERO = 1e-11


def equilibrium(payoffs: Array, size: int, most_pivots: int) -> tuple[Array, Array] | None:
    """x and y, if few pivots lead there from the first `size` strategies of each player.

    With payoffs P > 0 the game is max 1ᵀu with Pu + s = 1 and u, s ≥ 0. The guess is a basis of
    that linear program, which is feasible for neither player until both right sides are
    raised. Dantzig's parametric self-dual method lowers them again, one pivot at a time.
    """
    m, n = payoffs.shape
    table = _tableau(1 + (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1), size)
    if table is None:
        return None
    # Variables 0 to n − 1 are u, and the rest are s.
    basic, others = np.r_[:size, n + size : n + m], np.r_[n : n + size, size:n]
    for _ in range(most_pivots):
        pivot = _choose(table)
        if pivot is None:
            break
        row, column = pivot
        _exchange(table, row, column)
        basic[row], others[column] = others[column], basic[row]
    primal, dual = np.zeros((2, n + m))
    primal[basic], dual[others] = table[:m, n].clip(0), table[m, :n].clip(0)
    x, y = primal[:n], dual[n:]
    return (x / x.sum(), y / y.sum()) if 0 < x.sum() * y.sum() < np.inf else None


def _tableau(P: Array, size: int) -> Array | None:
    """The tableau in the guessed basis, bordered by the right sides and by what raises them."""
    m, n = P.shape
    table = np.zeros((m + 2, n + 2), order="F")
    table[:m, :n], table[:m, n], table[m, :n] = P, 1, -1
    factors, order, singular = lapack.dgetrf(table[:size, :size])
    if singular:
        return None
    inverse = lapack.dgetri(factors, order)[0]
    table[:size, size:] = inverse @ table[:size, size:]
    table[size:, size:] -= table[size:, :size] @ table[:size, size:]
    table[size:, :size] = -table[size:, :size] @ inverse
    table[:size, :size] = inverse
    # Unequal amounts break the ties of a degenerate game.
    table[:m, -1], table[-1, :n] = np.linspace(1, 2, m), np.linspace(1, 2, n)
    return table if np.isfinite(table).all() else None


def _choose(table: Array) -> tuple[int, int] | None:
    """The pivot that keeps both players feasible as the raise falls, or None at the end."""
    sides = table[:-2, -2:].T, table[-2:, :-2]
    needed = [-values / np.maximum(raises, _ZERO) * (values < -_ZERO) for values, raises in sides]
    side = int(needed[1].max() > needed[0].max())
    leaving = int(needed[side].argmax())
    if not needed[side][leaving] > 0:
        return None
    values, raises = sides[1 - side]
    line = table[:-2, leaving] if side else -table[leaving, :-2]
    rates = line / np.maximum(values + needed[side][leaving] * raises, _ZERO)
    entering = int(rates.argmax())
    if not line[entering] > _ZERO:
        return None
    return (entering, leaving) if side else (leaving, entering)


def _exchange(table: Array, row: int, column: int) -> None:
    pivot = table[row, column]
    across, down = table[row] / pivot, table[:, column].copy()
    blas.dger(-1.0, down, across, a=table, overwrite_a=True)
    table[row], table[:, column] = across, -down / pivot
    table[row, column] = 1 / pivot
