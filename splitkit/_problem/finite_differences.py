"""Finite differences of C that never leave its domain."""

import math

import numpy as np

from .._arrays import Array
from .._operators.base import Pair
from .._settings import DIFFERENCES
from .problem import Problem


def difference(problem: Problem, x: Array, Cx: Array, move: Array) -> Pair:
    """As much of a move from x as the domain allows, and the change in C; or else zeros."""
    for _ in range(DIFFERENCES.trials):
        point = problem.onto_domain((x + move).astype(x.dtype), abs(move))
        with np.errstate(all="ignore"):
            change = problem.apply_smooth(point, "probe") - Cx
            if math.isfinite(problem.dot(change, change)):
                return point - x, change
        move = move / DIFFERENCES.shortening
    return np.zeros_like(x), np.zeros_like(x)


def relative_step(x: Array) -> float:
    """A move at which neither rounding nor curvature spoils a difference."""
    return float(np.finfo(x.dtype).eps) ** (1 / 3)


def response(problem: Problem, x: Array, Cx: Array, sizes: Array, seed: int) -> Array:
    """|C′(x)·(±sizes)|, with random signs so that no entry cancels."""
    h = relative_step(x)
    return (
        abs(difference(problem, x, Cx, np.copysign(h * sizes, problem.space.random(seed)))[1]) / h
    )


def jacobian(problem: Problem, x: Array, Cx: Array) -> Array:
    """C′(x), on the directions in which the domain lets x move, and zero across them."""
    root = float(np.finfo(x.dtype).eps) ** 0.5
    sizes = np.where(x != 0, abs(x), np.median(abs(x[x != 0])) if x.any() else 1.0)
    lengths, longest = (
        DIFFERENCES.move * root * sizes.astype(float),
        DIFFERENCES.longest_move * float(sizes.max()),
    )
    moves, changes = np.zeros((2, x.size, x.size))
    weak = np.ones(x.size, bool)
    for _ in range(DIFFERENCES.rounds):
        for j in np.flatnonzero(weak).tolist():
            moves[j], changes[j] = difference(problem, x, Cx, _along(problem, x, j, lengths[j]))
        # An entry that is almost zero has no size of its own, and rounding drowns its change.
        terms = abs(Cx) + (abs(x) / lengths) @ abs(changes)
        weak = np.all(abs(changes) <= root / DIFFERENCES.lengthening * terms, axis=1)
        weak &= lengths < longest
        lengths[weak] = np.minimum(DIFFERENCES.lengthening * lengths[weak], longest)
    if problem.A.entrywise:
        steps = moves.diagonal()
        return (changes / np.where(steps == 0, np.inf, steps)[:, None]).T * (steps != 0)[:, None]
    # In the units of each entry's own move, so that a steep entry spoils no other.
    inverse = np.linalg.pinv(moves / lengths, root**0.5) / lengths[:, None]
    return inverse @ (moves @ changes.T) @ inverse.T


def _along(problem: Problem, x: Array, j: int, length: float) -> Array:
    """A move of one entry, in the direction in which there is more room."""
    move = np.zeros_like(x)
    move[j] = length
    up, down = (problem.onto_domain(x + way * move) - x for way in (1, -1))
    move, kept = (move, up) if up[j] >= -down[j] / 2 else (-move, down)
    # A simplex keeps its sum by lowering all other entries. Only the largest can surely afford it.
    givers = np.flatnonzero(kept * move[j] < 0)
    if givers.size:
        move[givers[abs(x[givers]).argmax()]] = -move[j]
    return move
