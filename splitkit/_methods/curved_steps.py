"""The steps beside a forward term, whose curvature is βD for a diagonal D."""

import numpy as np

from .._arrays import Array, Field
from .._problem.problem import Problem
from .._problem.state import State
from .steps import StepRule, longest_steps, set_primal_steps

_IDLE = 1e-30


def idle_dual_step(problem: Problem) -> float | None:
    """A σ that leaves all of the condition to τ, if a curved C is all that there is beside A."""
    is_curved = problem.smooth is not None and problem.smooth.lipschitz != 0
    return _IDLE if is_curved and problem.has_no_terms else None


def curvature_metric(problem: Problem, state: State) -> Field:
    """D."""
    shape = state.find(StepRule).shape
    return (1.0 if shape is None else shape) / (problem.metric.primal if problem.metric else 1.0)


def set_lipschitz(problem: Problem, state: State, lipschitz: float) -> None:
    """Take the given β, and the τ that then keeps the method's condition."""
    rule = state.find(StepRule)
    rule.lipschitz = lipschitz
    taus = longest_steps(problem, rule, state.sigma)
    set_primal_steps(state, taus if rule.may_ease else np.minimum(taus, state.taus))


def entry_steps(problem: Problem, state: State) -> tuple[Field, Field]:
    """`Problem.steps`, with a shorter τ for each entry whose curvature exceeds β."""
    tau, sigma = problem.steps(state)
    if not problem.smooth or (rule := state.find(StepRule)).shape is None:
        return tau, sigma
    excess = curvature_metric(problem, state) * (1 - 1 / rule.shape)
    return 1 / (1 / tau + rule.forward * rule.lipschitz / rule.capacity * excess), sigma


def steps_in_brief(problem: Problem, state: State) -> Array:
    """A few numbers that change whenever a step does."""
    steps, shape = np.append(state.sigma, state.taus), state.find(StepRule).shape
    return steps if shape is None else np.append(steps, problem.team.sum(np.log(shape).sum()))
