"""What two evaluations of C say about it."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field
from .._operators.base import Pair
from .._problem.problem import Problem

_ROUNDING = 1e3  # machine epsilons


class Secant(NamedTuple):
    """A move Δx and the change ΔC, in the norms of a diagonal metric."""

    move: float
    change: float  # 0 where rounding would decide it
    along: float  # ⟨ΔC, Δx⟩
    is_telling: bool  # the move is more than rounding error

    @property
    def is_turn(self) -> bool:
        """Whether C changed at right angles to the move, as a rotation does."""
        return self.along < 1e-6 * self.change * self.move and self.change > 0

    def lipschitz(self) -> float:
        """The least L with ‖ΔC‖ ≤ L‖Δx‖."""
        return self.change and (self.change / self.move if self.move else math.inf)

    def cocoercive(self) -> float:
        """The least β with ‖ΔC‖² ≤ β⟨ΔC, Δx⟩."""
        return self.change and (
            self.change / self.along * self.change if self.along > 0 else math.inf
        )


def secant(problem: Problem, start: Pair, end: Pair, metric: Field, slope: float) -> Secant | None:
    """That between two pairs (x, Cx), or None if the second is outside the domain of C.

    `slope` is a guess at the Lipschitz constant, which tells how much rounding can do. If the
    pairs show that C is not monotone, it is refused.
    """
    (v, Cv), (x, Cx), dot = start, end, problem.space.dot
    with np.errstate(all="ignore"):
        move, change = x - v, Cx - Cv
        pairs = (move, metric * move), (change, change / metric), (Cv, Cv / metric), (v, metric * v)
        sums = problem.team.sum([dot(*pair) for pair in (*pairs, (change, move))])
    if not np.isfinite(sums).all() or problem.leaves_domain(v, x):
        return None
    (moved, changed, value, size), along = np.sqrt(sums[:4]).tolist(), float(sums[4])
    eps, terms = float(np.finfo(x.dtype).eps), value + changed + slope * size
    if along < -(eps**0.4) * terms * moved and problem.check:
        raise _not_monotone(problem, v, x, along)
    noise = _ROUNDING * eps
    return Secant(moved, changed * (changed > noise * terms), along, moved > noise * size)


def _not_monotone(problem: Problem, v: Array, x: Array, along: float) -> ValueError:
    assert problem.smooth is not None
    points = problem.space.typed(v).copy(), problem.space.typed(x).copy()
    a, b = (np.array2string(point, separator=", ", threshold=12, precision=12) for point in points)
    name, is_gradient = problem.smooth.name, problem.smooth.is_gradient
    error = ValueError(
        f"{name} is {'not convex, for its gradient F is ' * is_gradient}not monotone"
        f"{', as a map F' * (not is_gradient)}: ⟨F(a) − F(b), a − b⟩ = {along:.3g} at a = {a} and "
        f"b = {b} (the attribute `points` of this error). Check its sign; if a point is outside "
        f"its domain, put that constraint in {'g' if name == 'smooth' else 'A'}; or pass "
        "check=False to run anyway"
    )
    vars(error)["points"] = points
    return error
