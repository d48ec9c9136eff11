"""The primal half of a step when there is a smooth or cocoercive term."""

import numpy as np

from .._arrays import Array
from .._operators.base import Pair
from .._problem.problem import Problem
from .._problem.state import State
from .steps import StepRule

_MOST_DOUBLINGS = 100


def forward_backward(problem: Problem, state: State, Kty: Array) -> Pair:
    """x = J(v − τ(K*y + Cv)). Where β is a local guess, τ shortens until the step bears it out."""
    assert problem.smooth is not None
    rule, Cv = state.find(StepRule), problem.apply_smooth(state.v)
    for _ in range(_MOST_DOUBLINGS):
        tau, _ = problem.steps(state)
        x, p = problem.resolve_primal(state.v - tau * (Kty + Cv), tau)
        if problem.smooth.lipschitz is not None or problem.smooth.is_quadratic:
            return x, p
        seen = _secant(problem, state, x, Cv)
        if seen <= rule.lipschitz:
            rule.steepest = max(rule.steepest, seen)
            return x, p
        raised = max(2 * rule.lipschitz, min(1.1 * seen, 1 / state.tau))
        state.tau = 1 / (1 / state.tau + (raised - rule.lipschitz) * rule.forward / 0.99)
        rule.lipschitz = raised
    raise ValueError(
        f"{problem.smooth.name} is not cocoercive (not the gradient of a smooth convex function); "
        "check its sign, or pass it as one of the terms, by its resolvent"
    )


def _secant(problem: Problem, state: State, x: Array, Cv: Array) -> float:
    """‖Cx − Cv‖²/⟨Cx − Cv, x − v⟩, or 0 where rounding would decide it."""
    with np.errstate(all="ignore"):
        change, move = problem.apply_smooth(x) - Cv, x - state.v
        pairs = ((change, change), (change, move), (Cv, Cv), (state.v, state.v))
        squared, along, CvCv, vv = problem.team.sum([problem.space.dot(*ab) for ab in pairs])
    noise = (1e3 * np.finfo(x.dtype).eps) ** 2 * (CvCv + state.find(StepRule).lipschitz ** 2 * vv)
    if squared <= noise:
        return 0.0
    return float(squared / along) if 0 < along < np.inf and squared < np.inf else np.inf
