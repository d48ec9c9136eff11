"""Steps along the path of solutions, as the corners are rounded less and less."""

import numpy as np

from ..._arrays import Array
from ..._linear.systems import LinearSystem
from .equations import Equations, Errors, Point
from .linearised import Linearised

_TO_BOUNDARY = 0.995
_LONG, _MOST_CORRECTORS = 0.5, 2
_SHARP = 1e-7  # the smaller of a pair over the larger, where it is meant to vanish


def next_point(equations: Equations, system: LinearSystem, point: Point, errors: Errors) -> Point:
    """Mehrotra's step: predict how far μ can fall, then correct for the curvature of the path."""
    newton = Linearised(equations, system, point, errors, equations.ratio(errors))
    is_linear, (z, free, s, m) = equations.program.is_linear, point

    def lengths(move: Point, part: float = 1.0) -> tuple[float, float]:
        primal = min(1.0, part * _reach(s, move.slack))
        dual = min(1.0, part * _reach(m, move.multiplier))
        return (primal, dual) if is_linear else (min(primal, dual),) * 2

    def products(move: Point, primal: float, dual: float) -> Array:
        return equations.excess(s + min(primal, 1) * move.slack, m + min(dual, 1) * move.multiplier)

    excess, gap = equations.excess(s, m), equations.gap(point)
    move = newton.direction(-excess)
    if s.size:
        mu = min(abs(products(move, *lengths(move))).sum() / (gap or 1), 1) ** 3 * gap / s.size
        change = mu - excess - move.slack * move.multiplier
        move = newton.direction(change)
        # Where the step is short, Gondzio's correctors draw the worst pairs back to the path.
        for _ in range(_MOST_CORRECTORS):
            primal, dual = lengths(move)
            if min(primal, dual) > _LONG:
                break
            ahead = products(move, 2 * primal + 0.1, 2 * dual + 0.1)
            change = change + np.maximum(np.clip(ahead, mu / 10, 10 * mu) - ahead, -10 * mu)
            trial = newton.direction(change)
            if sum(lengths(trial)) < 1.05 * (primal + dual):
                break
            move = trial
    (dz, dfree, ds, dm), (primal, dual) = move, lengths(move, _TO_BOUNDARY)
    return Point(z + primal * dz, free + dual * dfree, s + primal * ds, m + dual * dm)


def end_point(equations: Equations, system: LinearSystem, point: Point, errors: Errors) -> Point:
    """The end of the path, if the larger of each pair is the one that stays positive."""
    ratio, (_, _, s, m) = equations.ratio(errors), point
    is_active, jump = ratio * s < m, 2 * equations.program.kinks.size
    # A corner that stays round has no vanishing multiplier, and a pressure no vanishing slack.
    for side in (equations.above, equations.below):
        is_active[side][equations.soft] = True
    has_pressure = equations.pressure > 0
    s = np.where(is_active & ~has_pressure, _SHARP * m / ratio, s)
    m = np.where(is_active | has_pressure, m, _SHARP * ratio * s)
    for own, other in ((equations.above, equations.below), (equations.below, equations.above)):
        m[own] = np.where(is_active[other], m[own], jump - m[other])
    point = point._replace(slack=s, multiplier=m)
    newton = Linearised(equations, system, point, equations.errors(point), ratio)
    move = newton.direction(-equations.excess(s, m))
    z, free, s, m = (a + da for a, da in zip(point, move, strict=True))
    return Point(z, free, np.maximum(s, 1e-150), np.maximum(m, 1e-150))


def _reach(values: Array, move: Array) -> float:
    """The longest step that keeps the values positive."""
    return 1 / max(float((-move / values).max(initial=0)), 1e-300)
