"""The exact solution of a matrix game by the parametric self-dual simplex method.

With payoffs P > 0 the game is the linear program max 1ᵀu with Pu + s = 1 and u, s ≥ 0. The
first-order iterates give a guess of the optimal basis. Adding μ times a positive vector to the
right side and to the costs makes that basis optimal for a large μ. Each pivot then keeps it optimal
as μ falls, until μ = 0. R. J. Vanderbei, Linear Programming: Foundations and Extensions, Springer,
4th edition, 2014.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from .._arrays import Array
from .._linear.maps import dense, structure
from .._operators.sets import simplex_radius
from .._operators.wrappers import inverted
from .._problem.problem import Problem
from .._problem.state import Step
from .._settings import ACTIVE_SET
from .base import Finisher, PrimalDual, Progress, RestartPoint

Strategies = PrimalDual  # of the two players. Old pickles look for the record under this name.


def radii(problem: Problem) -> tuple[float, float] | None:
    """The sums of x and of y, if the problem is a game on two simplices with a stored matrix."""
    term, own = problem.terms[0], simplex_radius(problem.A)
    if not own or problem.terms[1:] or problem.smooth or structure.entries(term.K) is None:
        return None
    other = simplex_radius(inverted(term.B))
    return (own, other) if other else None


class Pivoting(Finisher[Strategies]):
    """Solves the subgame of the most promising pure strategies exactly."""

    name = "pivoting"

    def __init__(self, problem: Problem, sums: tuple[float, float]) -> None:
        super().__init__(problem)
        self.sums = sums

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        sums = radii(problem)
        return cls(problem, sums) if sums else None

    def begin(self, restart: RestartPoint) -> Strategies | None:
        if not restart.steps:
            return None
        x, y = restart.x / self.sums[0], restart.y / self.sums[1]
        Kx, Kty = self.problem.forward(x), self.problem.adjoint(y)
        value, gap, width = float(y @ Kx), Kx.max() - Kty.min(), np.std(Kx) + np.std(Kty)
        is_small = x.size * y.size <= ACTIVE_SET.small_game
        if not (gap > 0 and width > 0 and (is_small or gap < ACTIVE_SET.settled * width)):
            return None
        # A strategy is guessed to be in the support if its scaled weight exceeds its scaled regret.
        scores = x / x.max() - (Kty - value) / width, y / y.max() - (value - Kx) / width
        size = min(int(sum(np.count_nonzero(score > 0) for score in scores)) // 2, x.size, y.size)
        if not 0 < size <= ACTIVE_SET.largest_support:
            return None
        spare = ACTIVE_SET.spare
        columns, rows = (np.argsort(-score)[: size + size // 2 + spare] for score in scores)
        payoffs = dense(structure.entries(self.problem.terms[0].K)[rows][:, columns])
        weights = equilibrium(payoffs.astype(float, copy=False), size, most_pivots=size + spare)
        if weights is None:
            return None
        x, y = np.zeros_like(x), np.zeros_like(y)
        x[columns], y[rows] = weights
        narrowed = self.problem.forward(x).max() - self.problem.adjoint(y).min() < gap / 2
        return Strategies(x, y) if narrowed else None

    def improve(self, attempt: Strategies, must_stop: Callable[[], bool]) -> Progress:
        return Progress.DONE

    def propose(self, attempt: Strategies) -> Step:
        rows, _ = structure.squared_lengths(self.problem.terms[0].K) or (1.0, 1.0)
        norm, (own, other) = float(np.sum(rows)) ** 0.5 or 1.0, self.sums
        x, y = own * attempt.x, other * attempt.y
        return self.resolved(x, y, own / other / norm, other / own / norm)


def equilibrium(payoffs: Array, size: int, most_pivots: int) -> tuple[Array, Array] | None:
    """The strategies after pivoting from the first `size` of each player, or None on failure."""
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
    """The tableau in the guessed basis, bordered by the right sides and their perturbations."""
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
    # Unequal perturbations break the ties of a degenerate game.
    table[:m, -1], table[-1, :n] = np.linspace(1, 2, m), np.linspace(1, 2, n)
    return table if np.isfinite(table).all() else None


def _choose(table: Array) -> tuple[int, int] | None:
    """The pivot that keeps both players feasible as μ falls, or None at the end."""
    sides, zero = (table[:-2, -2:].T, table[-2:, :-2]), ACTIVE_SET.pivot_zero
    mus = [-values / np.maximum(shifts, zero) * (values < -zero) for values, shifts in sides]
    worst = int(mus[0].argmax()), int(mus[1].argmax())
    side = int(mus[1][worst[1]] > mus[0][worst[0]])
    leaving = worst[side]
    if not (mu := mus[side][leaving]) > 0:
        return None
    values, shifts = sides[1 - side]
    line = table[:-2, leaving] if side else -table[leaving, :-2]
    rates = line / np.maximum(values + mu * shifts, zero)
    entering = int(rates.argmax())
    if not line[entering] > zero:
        return None
    return (entering, leaving) if side else (leaving, entering)


def _exchange(table: Array, row: int, column: int) -> None:
    pivot = table[row, column]
    across, down = table[row] / pivot, table[:, column].copy()
    blas.dger(-1.0, down, across, a=table, overwrite_a=True)
    table[row], table[:, column] = across, -down / pivot
    table[row, column] = 1 / pivot
