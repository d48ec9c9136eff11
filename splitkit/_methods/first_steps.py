"""A first guess of the steps that scales as the problem does."""

import numpy as np

from .._arrays import Array, Field
from .._operators.base import Operator
from .._problem.problem import Problem
from .._problem.state import State
from .._sizes import typical_size
from .._space import Space
from .steps import StepRule

_OUTLYING = 1e4  # a size this far above the typical one is a penalty, or has other units


def typical_sum(squares: Array) -> float:
    """The sum without outliers, such as a forbidden cost or an unrelated huge row."""
    return float(
        squares.sum(
            where=squares <= np.float64(_OUTLYING * typical_size(squares**0.5)) ** 2, dtype=float
        )
    )


def first_dual_steps(problem: Problem, state: State, norms: Array) -> Array:
    """σᵢ ≈ ‖yᵢ*‖/(‖Kᵢ‖‖x*‖), with both sizes guessed from the landmarks of the operators."""
    metric = problem.metric
    sizes = [_sizes(problem.A, problem.space, 1 / metric.primal if metric else 1.0)]
    sizes += [_sizes(t.B, t.space, metric.dual[t.place] if metric else 1.0) for t in problem.terms]
    point, slope, curvature, extent, root_count = np.sqrt(problem.team.sum(sizes)).T

    # Into the units of x and of A(x).
    gains = np.array([1.0, *norms])
    point, extent, slope = point / gains, extent / gains, slope * gains
    curvature = curvature / root_count * gains**2
    if problem.smooth:
        gradient = problem.apply_smooth(state.v)
        slope[0] += problem.dot(gradient, gradient) ** 0.5
        curvature[0] += state.find(StepRule).lipschitz

    settled = slope.max() / curvature.max() if curvature.any() else 0.0
    confined = extent[extent > 0].min() if extent.any() else 0.0
    distance = point.max() or settled or confined or _length(problem, state.v)
    force = np.where(slope > 0, slope, curvature * (distance or 1.0))
    if not force.any():
        return state.sigma
    # A term cannot pull much harder than all the others can resist. A square may, with the part
    # of its data that K cannot fit, so it takes the geometric mean of the two guesses.
    others = np.array([np.delete(force, i).max() for i in range(1, len(force))])
    own = np.where(force[1:] > 0, force[1:], others)
    resisted = np.where(others > 0, np.minimum(own, others), own)
    own = np.where(slope[1:] > 0, resisted, np.sqrt(own * resisted))
    return own / (distance or 1.0) / norms**2


def _length(problem: Problem, x: Array) -> float:
    return problem.dot(x, x / problem.metric.primal if problem.metric else x) ** 0.5


def _sizes(operator: Operator, space: Space, weights: Field) -> list[float]:
    """The local part of the squared norms of an operator's landmarks, and of its size."""
    weights = space.typed_step(weights)
    if isinstance(weights, np.ndarray):
        weights = weights.astype(float)

    def squared(field: Field, factor: Field) -> float:
        values = np.square(field, dtype=float) * factor
        return space.share * float(typical_sum(values) if np.ndim(values) else values * space.size)

    point, slope, curvature, extent = operator.landmarks()
    fields = ((point, weights), (slope, 1 / weights), (curvature, weights**-2), (extent, weights))
    return [*(squared(*field) for field in fields), space.share * space.size]
