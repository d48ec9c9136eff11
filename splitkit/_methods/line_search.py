"""The forward-backward step x = J(v − τ(K*y + Cv)), with a backtracking line search on τ.

The search keeps an estimate β of the Lipschitz constant of C, from which `StepRule` gives τ. A
trial x passes if the secant of C from v to x is no steeper than β. If it fails, β is raised. After
some steps that could have been longer, β is lowered again.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, rounding
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import State
from .._settings import BACKTRACKING
from .curvature import block_maximum, secant
from .step_sizes import StepRule, curvature_metric, entry_steps, set_lipschitz


@dataclass(eq=False)
class LineSearchState(Record, key="Footing"):
    """The last accepted point, and the counts that decide when β is lowered."""

    x: Array = stored("x")
    Cx: Array = stored("Cx")
    short_steps: int = stored("calm", 0)  # steps in a row that could have been longer
    undone: int = stored("regrets", 0)  # times that β was lowered and had to rise again
    was_lowered: bool = stored("has_eased", False)  # the last change of β was a decrease


def needs_search(problem: Problem, state: State) -> bool:
    """Whether steps need the line search, as they do unless one known β holds for all entries."""
    assert problem.smooth is not None
    is_uniform = state.find(StepRule).diagonal is None and not problem.scaling
    return not (is_uniform and problem.smooth.has_one_step)


def evaluate_in_domain(problem: Problem, state: State, *, keeps_Kv: bool = False) -> Field:
    """Return C(v). First move v back into the domain of C, if extrapolation has taken it out."""
    if not problem.smooth:
        return 0.0
    search, v = state.find(LineSearchState), state.v
    if problem.comm.min(np.array_equal(search.x, v)):
        return search.Cx
    if problem.smooth.is_finite:
        return problem.apply_smooth(v)
    metric, last = curvature_metric(problem, state), (search.x, search.Cx)
    v = problem.onto_domain(v, metric**-0.5 if np.ndim(metric) else None)
    beta = state.find(StepRule).lipschitz
    for _ in range(BACKTRACKING.max_trials if search.x.size else 0):
        trial = secant(problem, last, (v, problem.apply_smooth(v)), metric, beta)
        if trial and trial.lipschitz() <= BACKTRACKING.max_slope * (beta or math.inf):
            break
        v = search.x + (v - search.x) / BACKTRACKING.shrink
    if problem.comm.max(not np.array_equal(v, state.v)):
        state.v = v
        if keeps_Kv:
            state.Kv = problem.forward(v)
    return problem.apply_smooth(v)


def forward_backward(
    problem: Problem, state: State, Cv: Field, Kty: Array, *, cocoercive: bool
) -> tuple[Array, Array, Field]:
    """Return x, p ∈ A(x) and Cx − Cv. The test is of cocoercivity or of Lipschitz continuity."""
    smooth, v = problem.smooth, state.v
    if not smooth:
        tau, _ = problem.steps(state)
        return *problem.resolve_primal(v - tau * Kty, tau), 0.0
    rule, search = state.find(StepRule), state.find(LineSearchState)
    metric = curvature_metric(problem, state)
    is_known = cocoercive and smooth.has_constant and not np.ndim(metric)
    _lower_lipschitz(problem, state, search)
    for _ in range(BACKTRACKING.max_trials):
        tau, _ = entry_steps(problem, state)
        state.curvature = rule.lipschitz * metric
        x, p = problem.resolve_primal(v - tau * (Kty + Cv), tau)
        Cx, curvature = problem.apply_smooth(x), math.inf
        if trial := secant(problem, (v, Cv), (x, Cx), metric, rule.lipschitz):
            if cocoercive and trial.is_rotation and not smooth.is_cocoercive and problem.check:
                raise smooth.not_cocoercive()
            curvature = 0.0 if is_known else trial.cocoercive() if cocoercive else trial.lipschitz()
        if trial and curvature <= rule.lipschitz:
            search.x, search.Cx = x.copy(), Cx
            adapts = rule.may_decrease and not is_known
            # A move that is lost in rounding shows that τ is too short, unless x is stationary.
            if adapts and (trial.exceeds_rounding or not _is_stationary(problem, p + Kty, Cx)):
                is_short = BACKTRACKING.slack * curvature < rule.lipschitz
                search.short_steps = search.short_steps + 1 if is_short else 0
                rule.max_curvature = max(rule.max_curvature, curvature) if is_short else 0.0
            return x, p, Cx - Cv
        bound = rule.lipschitz * math.sqrt(problem.dot(x - v, metric * (x - v)))
        _raise_lipschitz(problem, state, curvature, abs((Cx - Cv) / np.sqrt(metric)) <= bound)
        metric = curvature_metric(problem, state)
    if not np.isfinite(problem.comm.max(np.max(v * v))):  # the loop reports the divergence
        return np.nan * v, np.nan * v, 0.0
    raise ValueError(
        f"{smooth.name} is not finite, or jumps, however short the step. It must be "
        "continuous inside its domain; pass anything else as one of the terms, by its resolvent"
    )


def _is_stationary(problem: Problem, rest: Array, Cx: Array) -> bool:
    """Whether the dual residual, which is rest + Cx, is small beside Cx."""
    return problem.dot(rest + Cx, rest + Cx) <= BACKTRACKING.stationary * problem.dot(Cx, Cx)


def _raise_lipschitz(problem: Problem, state: State, curvature: float, passed: Array) -> None:
    """Raise β after a failed trial. `passed` marks the entries of ΔC that would not fail it alone.

    If each entry has its own curvature and only some have failed, only theirs is raised.
    """
    rule, search = state.find(StepRule), state.find(LineSearchState)
    before = rule.lipschitz or BACKTRACKING.first_product / state.tau
    factor = max(BACKTRACKING.margin * curvature / before, BACKTRACKING.min_increase)
    factor = min(factor, BACKTRACKING.max_change)
    if rule.diagonal is not None:
        failed = block_maximum(problem, np.where(passed, 1.0, 2.0)) > 1
        count, total = problem.comm.sum([failed.sum(), failed.size])
        if 0 < count < total:
            diagonal = np.where(failed, factor * rule.diagonal, rule.diagonal)
            factor = problem.comm.min(diagonal.min())
            rule.diagonal = diagonal / factor
    set_lipschitz(problem, state, factor * before)
    if factor > 1:
        search.undone, search.was_lowered = search.undone + search.was_lowered, False
    search.short_steps, rule.max_curvature = 0, 0.0


def _lower_lipschitz(problem: Problem, state: State, search: LineSearchState) -> None:
    """Lower β after enough short steps. Each decrease that was undone doubles their number."""
    if search.short_steps >= 2**search.undone and search.undone < BACKTRACKING.max_undone:
        rule = state.find(StepRule)
        seen = BACKTRACKING.margin * rule.max_curvature
        beta = max(seen, rule.lipschitz / BACKTRACKING.max_change)
        # A β below the rounding error of 1/τ lengthens no step, and takes longer to raise again.
        set_lipschitz(problem, state, max(beta, rounding(state.v) / state.tau))
        search.undone -= search.was_lowered and search.undone > 0
        search.short_steps, search.was_lowered, rule.max_curvature = 0, True, 0.0
