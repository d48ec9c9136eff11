"""The gap of a linear or quadratic program, whose rows hold only to the tolerance.

Weak duality gives fun − gap ≤ optimum whether or not Kx meets its bounds. But then `fun` may be
below the optimum, to first order by |y|ᵀ|Kx − w|, so the gap includes that too.
"""

import numpy as np

from .._arrays import typical_size
from .._operators import traits
from .._operators.base import Operator
from .._operators.separable import as_separable
from .._problem.problem import Problem
from .._settings import DUAL_POINT
from .magnitudes import Magnitudes
from .objective import Values, with_gap


def is_program(problem: Problem) -> bool:
    """Whether all functions are piecewise linear-quadratic, and some term is a constraint."""

    def is_simple(f: Operator) -> bool:
        return bool(as_separable(f) or traits.is_polyhedral(f) or traits.is_quadratic(f))

    is_smooth = problem.smooth is None or problem.smooth.is_quadratic
    has_rows = not all(traits.is_finite(term.B) for term in problem.terms)
    return bool(
        problem.comm.min(is_smooth and has_rows and all(map(is_simple, problem.operators())))
    )


def with_gap_of_program(m: Magnitudes) -> Values:
    """The values of a step whose rows have passed their test, with a gap if one is found."""
    problem, step, values = m.problem, m.step, m.values
    if values.fun is None:
        return values
    if _is_dual_feasible(m):
        # Since p ∈ ∂g(x) and y ∈ ∂f(w), the conjugates are known by Fenchel's equality. So the
        # dual value differs from the objective only by the products with the two residuals.
        error = DUAL_POINT.safety * problem.dot(abs(step.x), m.r)
        noise = m.scales.rounding * m.products
        values = values._replace(gap=error + values.disagreement + noise, gap_rounding=noise)
    elif values.at_w:
        values = with_gap(values, problem, step)
    if values.gap is None:
        return values
    return values._replace(gap=values.gap + problem.dual_dot(abs(step.y), m.d), no_gap=None)


def _is_dual_feasible(m: Magnitudes) -> bool:
    """Whether p + K*y + Cx vanishes but for rounding, as it does at a finisher's vertex."""
    if m.step.scaled:  # it is a first-order step
        return False
    sizes = abs(m.step.p) + abs(m.Cx)
    if np.all(m.r <= DUAL_POINT.exact * sizes):  # which needs no products
        return True
    typical = np.nan_to_num(typical_size(m.b), posinf=0)  # for entries whose terms all vanish
    return bool(np.all(m.r <= DUAL_POINT.exact * (m.b + typical)))
