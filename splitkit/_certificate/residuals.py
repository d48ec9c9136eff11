"""The two reported residuals, which need only norms, so that every check can afford them.

primal = ‖Kᵢx − wᵢ‖ / max(‖Kᵢx‖, ‖wᵢ‖, 0.01·‖Kᵢ(±x)‖), for the worst term
dual = ‖p + K*y + Cx‖ / max(‖p‖, ‖Cx‖, ‖Kᵢ*yᵢ‖, 0.01·‖Kᵢ*(±yᵢ)‖, 0.01·‖C′(x)(±x)‖), for the worst
unknown

A product with random signs does not cancel, so it keeps a scale where A = 0 or Kx = 0.
"""

import math

import numpy as np

from .._problem.state import Step
from .norms import Norms
from .units import Units

CANCELLED = 1e-2
_VANISHING = 1e-2  # a residual this large beside its scale may mean that both tend to zero
_VANISHED = 1e-8  # and they do, once it is this small beside the other variable


def relative_residuals(
    units: Units, step: Step, all_norms: list[Norms], tol: float
) -> tuple[list[float], bool]:
    """Each unknown's dual residual and each term's primal one; and whether ± set a scale.

    They are the worst over the sets of units, of which the first is the user's.
    """
    cancelled = max(CANCELLED, 4 * units.eps / tol)  # a product is known only to rounding error
    tables = [_table(norms, cancelled) for norms in all_norms]
    ratios = [
        max(_ratio(miss, max(own, floor)) for miss, own, floor in rows)
        for rows in zip(*tables, strict=True)
    ]
    norms, problem = all_norms[0], units.problem
    near = max(_VANISHED / units.settled, 1)

    def floored(floors: list[float]) -> list[float]:
        return [
            min(ratio, tol * miss / floor) if ratio >= _VANISHING and miss < near * floor else ratio
            for ratio, (miss, _, _), floor in zip(ratios, tables[0], floors, strict=True)
        ]

    if max(ratios) >= _VANISHING:
        x, slope = (units.root_size * noise for noise in units.noise(step, norms))
        # What is negligible takes a look at all data, so it waits until it could count.
        places = problem.space.places
        if floored([slope] * len(places) + [norms.gain(t) * x for t in norms.terms]) != ratios:
            _, rows, columns = units.negligible(step, norms, tol)
            squares = [term.space.dot(rows[term.place], rows[term.place]) for term in problem.terms]
            own = [problem.space.dot(columns[at], columns[at]) for at in places]
            totals = problem.team.sum([*own, *squares])
            ratios = floored(np.sqrt(totals).tolist())
    return ratios, any(floor > own for _, own, floor in tables[0])


def _table(norms: Norms, cancelled: float) -> list[tuple[float, float, float]]:
    """For each residual its norm, the largest of its parts, and its floor."""
    own = max(norms.p, norms.Cx, *(term.Kty for term in norms.terms))
    spread = max(norms.Cx_spread, *(term.Kty_spread for term in norms.terms))
    dual = (norms.miss, own, cancelled * spread)
    duals = [(own.miss, own.largest, cancelled * own.spread) for own in norms.pulls] or [dual]
    return [*duals, *((t.miss, max(t.Kx, t.w), cancelled * t.Kx_spread) for t in norms.terms)]


def _ratio(miss: float, scale: float) -> float:
    return miss / scale if miss and scale else math.inf if miss else 0.0
