"""First guesses at the curvature of C, from evaluations inside its domain."""

import math

import numpy as np

from .._arrays import Array, Field
from .._linear.norm import extreme_eigenvalues
from .._operators.base import Pair
from .._problem.differences import difference, relative_step
from .._problem.problem import Problem

_REACH = 1e2  # no move is more than this many times the size of x, however flat C is
_LONGEST_PROBE = 1e-2  # of the size of x
_PASSES = 3
_UNEVEN = 30.0
_WIDEST_RANGE = 1e24


def first_footing(problem: Problem, x0: Array) -> Pair:
    """The start, moved into the domain of A, and C there."""
    assert problem.smooth is not None
    x = x0 if problem.smooth.is_finite else problem.onto_domain(x0)
    Cx = problem.apply_smooth(x)
    if not math.isfinite(problem.dot(Cx, Cx)):
        raise ValueError(
            f"{problem.smooth.name} is not finite at x0, or too large to square; pass an x0 well "
            "inside its domain"
        )
    return x, Cx


def first_lipschitz(problem: Problem, x0: Array, cocoercive: bool) -> float:
    """β: given, known, or else local."""
    smooth = problem.smooth
    assert smooth is not None
    if smooth.lipschitz == math.inf and cocoercive:
        raise smooth.not_cocoercive()
    if problem.metric or not (cocoercive and smooth.has_constant):
        return local_lipschitz(problem, x0)
    if smooth.lipschitz is not None:
        return smooth.lipschitz
    # A quadratic is probed from far away, where its constant term cannot cancel.
    x, Cx = first_footing(problem, x0)
    h = 1e12 * (_length(problem, x, 1.0) or 1.0)
    _, top = extreme_eigenvalues(
        lambda d: np.nan_to_num(problem.apply_smooth(x + h * d, "probe") - Cx) / h,
        problem.space.random(0),
        problem.dot,
    )
    return max(top.upper, 0.0)


def local_lipschitz(problem: Problem, x0: Array) -> float:
    """What one short move from the start shows."""
    factors = problem.metric.primal if problem.metric else 1.0
    x, Cx = first_footing(problem, x0)
    size = _length(problem, x, 1 / factors) or 1.0
    slope = _length(problem, Cx, factors)
    downhill = -factors * (Cx / slope) if 0 < slope < math.inf else problem.space.random(0)
    seen = math.inf
    for reach in (1e-3, 1e-6, 1e-9):
        move, change = difference(problem, x, Cx, reach * size * downhill)
        changed, before = _length(problem, change, factors), seen
        seen = changed / (_length(problem, move, 1 / factors) or 1.0)
        if changed <= _UNEVEN * slope or seen > before / 2:  # else it may be an exponential
            break
    return max(1.1 * seen, slope / (_REACH * size)) or 1.0


def _length(problem: Problem, vector: Array, weights: Field) -> float:
    return problem.dot(vector, weights * vector) ** 0.5


def diagonal_curvature(problem: Problem, x: Array, Cx: Array, guess: Array, seed: int) -> Array:
    """A diagonal D for which the rows of D^-½ C′(x) D^-½ have about unit length.

    It is Ruiz's scaling, with the lengths from random differences. Each is taken both ways,
    since a bound may block one. An empty row gets the least of the others.
    """
    D, count = guess.astype(float), float(problem.team.sum(x.size))
    size = problem.team.most(abs(x).max()) or 1.0
    for n in range(_PASSES):
        h = relative_step(x) * (_length(problem, x, D) / math.sqrt(count) or 1.0)
        sizes = np.minimum(h / np.sqrt(D), _LONGEST_PROBE * size)
        moves = [np.copysign(sizes, problem.space.random(seed + 2 * n + i)) for i in (0, 1)]
        changes = [difference(problem, x, Cx, way * move)[1] for move in moves for way in (1, -1)]
        lengths = np.sqrt(np.mean(np.square(changes, dtype=float), axis=0) / D) / h
        if not problem.team.most(lengths.max()):
            break
        D = tied(problem, _filled(problem, np.maximum(D * lengths, abs(Cx) / (_REACH * size))))
    return D


def is_uneven(problem: Problem, factors: Array) -> bool:
    """Whether factors on a diagonal differ by more than probes can err."""
    return problem.team.most(factors.max()) > _UNEVEN * problem.team.least(factors.min())


def tied(problem: Problem, D: Array) -> Array:
    """The least diagonal above D that is the same on entries which the resolvent of A couples."""
    parts = 2 if problem.space.is_complex else 1
    return np.repeat(1 / problem.A.tie(1 / D.reshape(-1, parts).max(axis=1)), parts)


def _filled(problem: Problem, D: Array) -> Array:
    least = problem.team.least(np.min(D, where=D > 0, initial=np.inf))
    return np.maximum(D, max(least, problem.team.most(D.max()) / _WIDEST_RANGE))
