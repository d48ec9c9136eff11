"""Estimates of the Lipschitz constant of C and of the diagonal of C′, by finite differences."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field
from .._linear.norm import extreme_eigenvalues, operator_norm
from .._native import on_host
from .._operators import traits
from .._operators.base import Pair
from .._problem.finite_differences import difference, relative_step
from .._problem.problem import Problem
from .._settings import BACKTRACKING


class Secant(NamedTuple):
    """A move Δx and the change ΔC that it causes, measured in a diagonal metric."""

    dx: float  # ‖Δx‖
    dC: float  # ‖ΔC‖, or 0 if that is only rounding error
    inner: float  # ⟨ΔC, Δx⟩
    exceeds_rounding: bool  # Δx is more than the rounding error of x

    @property
    def is_rotation(self) -> bool:
        """Whether ΔC is at right angles to Δx."""
        return self.inner < BACKTRACKING.right_angle * self.dC * self.dx and self.dC > 0

    def lipschitz(self) -> float:
        """The least L with ‖ΔC‖ ≤ L‖Δx‖."""
        return self.dC and (self.dC / self.dx if self.dx else math.inf)

    def cocoercive(self) -> float:
        """The least β with ‖ΔC‖² ≤ β⟨ΔC, Δx⟩."""
        return self.dC and (self.dC / self.inner * self.dC if self.inner > 0 else math.inf)


def secant(problem: Problem, start: Pair, end: Pair, metric: Field, beta: float) -> Secant | None:
    """The secant between two pairs (x, Cx), or None if the second is outside the domain of C.

    `beta` estimates the Lipschitz constant, and so the rounding error in C. It is an error if the
    pairs show that C is not monotone.
    """
    (v, Cv), (x, Cx), dot = start, end, problem.space.dot
    with np.errstate(all="ignore"):
        move, change = x - v, Cx - Cv
        pairs = (move, metric * move), (change, change / metric), (Cv, Cv / metric), (v, metric * v)
        sums = problem.comm.sum([dot(*pair) for pair in (*pairs, (change, move))])
    if not np.isfinite(sums).all() or problem.leaves_domain(v, x):
        return None
    (dx, dC, Cv_norm, v_norm), inner = np.sqrt(sums[:4]).tolist(), float(sums[4])
    eps, C_size = float(np.finfo(x.dtype).eps), Cv_norm + dC + beta * v_norm
    if inner < -(eps**BACKTRACKING.monotone_power) * C_size * dx and problem.check:
        raise _not_monotone(problem, v, x, inner)
    noise = BACKTRACKING.noise * eps
    return Secant(dx, dC * (dC > noise * C_size), inner, dx > noise * v_norm)


def _not_monotone(problem: Problem, v: Array, x: Array, inner: float) -> ValueError:
    assert problem.smooth is not None
    points = tuple(on_host(problem.space.typed(point)).copy() for point in (v, x))
    a, b = (np.array2string(point, separator=", ", threshold=12, precision=12) for point in points)
    name, is_gradient = problem.smooth.name, problem.smooth.is_gradient
    error = ValueError(
        f"{name} is {'not convex, for its gradient F is ' * is_gradient}not monotone"
        f"{', as a map F' * (not is_gradient)}: ⟨F(a) − F(b), a − b⟩ = {inner:.3g} at a = {a} and "
        f"b = {b} (the attribute `points` of this error). Check its sign; if a point is outside "
        f"its domain, put that constraint in {'g' if name == 'smooth' else 'A'}; or pass "
        "check=False to run anyway"
    )
    vars(error)["points"] = points
    return error


def _feasible_start(problem: Problem, x0: Array) -> Pair:
    """Return (x, Cx), where x is x0, projected onto dom A unless C is finite everywhere."""
    assert problem.smooth is not None
    x = x0 if problem.smooth.is_finite else problem.onto_domain(x0)
    Cx = problem.apply_smooth(x)
    if not math.isfinite(problem.dot(Cx, Cx)):
        raise ValueError(
            f"{problem.smooth.name} is not finite at x0, or too large to square; pass an x0 well "
            "inside its domain"
        )
    return x, Cx


def initial_lipschitz(problem: Problem, x0: Array, cocoercive: bool) -> float:
    """The first β: the given one, the norm of an affine C, or else a local estimate."""
    smooth = problem.smooth
    assert smooth is not None
    if smooth.lipschitz == math.inf and cocoercive:
        raise smooth.not_cocoercive()
    if problem.metric or not (cocoercive and smooth.has_constant):
        return local_lipschitz(problem, x0)
    if smooth.lipschitz is not None:
        return smooth.lipschitz
    x, Cx = _feasible_start(problem, x0)
    h = BACKTRACKING.far_move * (_length(problem, x, 1.0) or 1.0)
    _, top = extreme_eigenvalues(
        lambda d: np.nan_to_num(problem.apply_smooth(x + h * d, "probe") - Cx) / h,
        problem.space.random(0),
        problem.dot,
    )
    return max(top.upper, 0.0)


def lipschitz_constant(problem: Problem, x0: Array, cocoercive: bool) -> float:
    """The Lipschitz constant of C if it is given or C is affine, and else a local estimate."""
    smooth = problem.smooth
    assert smooth is not None
    if cocoercive or smooth.is_quadratic or not smooth.is_affine:
        return initial_lipschitz(problem, x0, cocoercive or smooth.lipschitz != math.inf)
    maps = [(traits.as_affine(B), B, K) for B, K in smooth.parts]
    return sum(
        (operator_norm(affine[0]) if affine else traits.smoothness(B) or 0)
        * (operator_norm(K) ** 2 if K else 1)
        for affine, B, K in maps
    )


def local_lipschitz(problem: Problem, x0: Array) -> float:
    """Estimate β from one short move along −C(x0)."""
    factors = problem.metric.primal if problem.metric else 1.0
    x, Cx = _feasible_start(problem, x0)
    size, slope = _length(problem, x, 1 / factors) or 1.0, _length(problem, Cx, factors)
    downhill = -factors * (Cx / slope) if 0 < slope < math.inf else problem.space.random(0)
    estimate = math.inf
    for h in BACKTRACKING.first_moves:
        move, change = difference(problem, x, Cx, h * size * downhill)
        dC, previous = _length(problem, change, factors), estimate
        estimate = dC / (_length(problem, move, 1 / factors) or 1.0)
        # A huge change that falls faster than the move is that of an exponential: move less.
        if dC <= BACKTRACKING.uneven * slope or estimate > previous / BACKTRACKING.slack:
            break
    return max(BACKTRACKING.margin * estimate, slope / (BACKTRACKING.max_move * size)) or 1.0


def _length(problem: Problem, vector: Array, weights: Field) -> float:
    return problem.dot(vector, weights * vector) ** 0.5


def diagonal_curvature(problem: Problem, x: Array, Cx: Array, guess: Array, seed: int) -> Array:
    """A diagonal D for which the rows of D^-½ C′(x) D^-½ have about unit length.

    It is Ruiz's scaling, with the lengths from random finite differences. Each is taken in both
    directions, since a bound may block one. A zero row gets the least entry of the others.
    """
    D, count = guess.astype(float), float(problem.comm.sum(x.size))
    size = problem.comm.max(float(abs(x).max())) or 1.0
    for n in range(BACKTRACKING.passes):
        h = relative_step(x) * (_length(problem, x, D) / math.sqrt(count) or 1.0)
        sizes = np.minimum(h / np.sqrt(D), BACKTRACKING.max_probe * size)
        moves = [np.copysign(sizes, problem.space.random(seed + 2 * n + i)) for i in (0, 1)]
        changes = [difference(problem, x, Cx, sign * move)[1] for move in moves for sign in (1, -1)]
        lengths = np.sqrt(np.mean(np.square(np.stack(changes), dtype=float), axis=0) / D) / h
        if not problem.comm.max(lengths.max()):
            break
        D = np.maximum(D * lengths, abs(Cx) / (BACKTRACKING.max_move * size))
        least = problem.comm.min(np.min(D, where=D > 0, initial=np.inf))
        least = max(least, problem.comm.max(D.max()) / BACKTRACKING.max_range)
        D = block_maximum(problem, np.maximum(D, least))
    return D


def is_uneven(problem: Problem, factors: Array) -> bool:
    """Whether the factors differ from each other by more than the error of the probes."""
    return problem.comm.max(factors.max()) > BACKTRACKING.uneven * problem.comm.min(factors.min())


def block_maximum(problem: Problem, D: Array) -> Array:
    """D, raised until the resolvent of A can take the steps 1/D."""
    parts = 2 if problem.space.is_complex else 1
    if problem.takes_any_steps:
        return D
    return np.repeat(1 / problem.A.block_minimum(1 / D.reshape(-1, parts).max(axis=1)), parts)
