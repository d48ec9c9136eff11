"""An interval that holds every entry of some solution.

Clipping x to an interval lengthens no difference of its entries. If the interval holds a minimiser
of every other term, entry by entry, then clipping raises no term at all.
"""

import numpy as np

from .._arrays import Array, rounding
from .._linear.maps import probe
from .._problem.problem import Problem
from .._problem.term import Term


def range_of_a_solution(problem: Problem) -> tuple[float, float] | None:
    """The interval, if each term is a norm of differences or a function of single entries."""
    fits = [t for t in problem.terms if not (t.K.is_stencil and t.B.grows_with_sizes)]
    if problem.smooth or not problem.is_real or len(fits) == len(problem.terms):
        return None
    lowest, highest = np.inf, -np.inf
    for term in [None, *fits]:
        ends = (term.B if term else problem.A).minimisers()
        gains = _gains(term) if term and ends else np.ones(1)
        if ends is None or gains is None:
            return None
        gains, first, last = np.broadcast_arrays(gains, *ends)
        first, last = (end[gains != 0] / gains[gains != 0] for end in (first, last))
        lowest = min(lowest, float(np.maximum(first, last).min(initial=np.inf)))
        highest = max(highest, float(np.minimum(first, last).max(initial=-np.inf)))
    known = [end for end in (lowest, highest) if np.isfinite(end)] or [0.0]
    margin = 4 * float(np.finfo(problem.space.real).eps) * max(map(abs, known))
    return min(known) - margin, max(known) + margin


def _gains(term: Term) -> Array | None:
    """The one entry of each row of K, if no row has more; only then is (Kx)² = K1·Kx²."""
    if term.is_direct:
        return np.ones(1)
    x = probe(term.domain.size).astype(term.domain.real)
    gains, squares = term.forward(np.ones_like(x)), term.forward(x) ** 2
    is_single = abs(gains * term.forward(x * x) - squares) <= rounding(x) * squares
    return gains if is_single.all() else None
