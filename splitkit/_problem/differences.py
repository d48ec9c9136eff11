"""Finite differences of C that never leave its domain."""

import math

import numpy as np

from .._arrays import Array
from .._operators.base import Pair
from .problem import Problem

_MOST_TRIALS = 12


def difference(problem: Problem, x: Array, Cx: Array, move: Array) -> Pair:
    """As much of a move from x as the domain allows, and the change in C; or else zeros."""
    for _ in range(_MOST_TRIALS):
        point = problem.onto_domain((x + move).astype(x.dtype))
        with np.errstate(all="ignore"):
            change = problem.apply_smooth(point, "probe") - Cx
            if math.isfinite(problem.dot(change, change)):
                return point - x, change
        move = move / 30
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
