"""The condition on the step sizes: choosing omitted steps, checking given ones, changing them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import ARRAYS, Array, Field, typical_size
from .._linear.norm import Bounds
from .._operators import traits
from .._operators.base import Operator
from .._problem.equilibration import column_units, coupled_groups
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import State
from .._settings import STEP_SIZES
from .._space import Space
from .curvature import initial_lipschitz

DualSteps: TypeAlias = float | Sequence[float] | Array | None  # one for all terms, or for each


class Condition(NamedTuple):
    """A method's condition τσ‖K‖² + smooth_weight·τβ < limit. β is the Lipschitz constant of C."""

    default: float = STEP_SIZES.fraction  # the left side, for omitted steps
    limit: float = math.inf
    formula: str = ""  # the limit, as an error message prints it
    closed: bool = False  # equality is admissible too
    smooth_weight: float = 0.0
    smooth_limit: float = math.inf  # a second condition: τβ < smooth_limit
    remedy: str = ""  # in place of a shorter τ, where the limit itself depends on the steps


@dataclass(eq=False)
class StepRule(Record, key="StepRule"):
    """The equation τ(Σσᵢ‖Kᵢ‖² + smooth_weight·lipschitz) = target, which changes of the steps keep.

    With several unknowns, τⱼ has Σσᵢ‖Kᵢⱼ‖Σₖ‖Kᵢₖ‖dₖ/dⱼ for the sum. That is admissible for all
    positive `scales` d, by Schur's test, and best if they are the distances that the unknowns go.
    """

    target: float = stored("capacity", STEP_SIZES.fraction)
    smooth_weight: float = stored("forward", 0.0)
    lipschitz: float = stored("lipschitz", 0.0)  # β, which may be an estimate
    max_curvature: float = stored("steepest", 0.0)  # over the last run of steps that were too short
    scales: Array | None = stored("spans", None, is_small=True)
    may_decrease: bool = stored("may_ease", False)  # the line search may also lower β
    smooth_limit: float = stored("reach", math.inf)  # τβ stays within it
    diagonal: Array | None = stored("shape", None)  # each entry's curvature over β; the least is 1


def sigma_by_term(problem: Problem, sigma: DualSteps) -> Array:
    """A given σ, as an array with one step for each term."""
    count = len(problem.terms)
    if isinstance(sigma, tuple) and len(sigma) != count:
        raise ValueError(
            f"sigma has {len(sigma)} steps, but the problem has {count} terms; give one for each "
            "term, or one for each row of K"
        )
    return np.full(count, sigma)


def check_interval(problem: Problem, name: str, value: float, low: float, high: float) -> None:
    """Refuse a parameter outside (low, high), or (low, high] if a nonexpansive step will do."""
    if problem.check and not (low < value < high or (problem.boundary and value == high)):
        raise ValueError(
            f"{name} = {value:.6g} is not admissible: convergence needs {low:g} < {name} < "
            f"{high:.6g}. Choose it inside, or pass check=False to run anyway"
        )


def is_minimisation(problem: Problem) -> bool:
    """Whether every operator of the problem is a subdifferential."""
    return all(operator.is_gradient for operator in problem.operators())


def term_norms(problem: Problem) -> Array:
    """A positive upper bound of each ‖Kᵢ‖. A zero K limits no step, so it gets 1."""
    return np.array([bounds.upper or 1.0 for bounds in problem.term_norms])


def block_norms(problem: Problem) -> Array:
    """An upper bound of each ‖Kᵢⱼ‖, with a positive entry in every row and every column."""
    norms = problem.block_norms.copy()
    norms[~norms.any(axis=1)] = 1.0
    norms[0, ~norms.any(axis=0)] = norms[0].max()
    return norms


def choose_steps(
    problem: Problem,
    state: State,
    tau: float | None,
    sigma: DualSteps,
    condition: Condition,
    *,
    cocoercive: bool = True,
) -> None:
    """Set ``state.tau`` and ``state.sigma``, and keep the condition as the state's `StepRule`."""
    state.shares = None
    if sigma is not None:
        state.sigma = sigma_by_term(problem, sigma)
    beta = initial_lipschitz(problem, state.v, cocoercive) if problem.smooth else 0.0
    target, smooth = condition.default, condition.smooth_weight * beta
    rule = state.find(StepRule)
    rule.target, rule.smooth_weight, rule.lipschitz = target, condition.smooth_weight, beta
    rule.smooth_limit = STEP_SIZES.smooth_fraction * condition.smooth_limit
    rule.may_decrease, rule.diagonal = tau is None, None
    max_tau = rule.smooth_limit / beta if beta else math.inf
    if tau is not None and tau * beta >= condition.smooth_limit and problem.check:
        raise _too_long(tau, beta, condition.smooth_limit / beta)
    if tau is not None and sigma is not None:
        state.tau = tau
        if problem.check:
            _check_steps(state, condition, _coupling(problem, state.sigma).lower, smooth)
        return
    if not target > 0:
        raise ValueError("no steps are admissible for these parameters; give both tau and sigma")
    if sigma is not None:
        total = _coupling(problem, state.sigma).upper + smooth
        state.tau = min(target / (total or float(state.sigma.max())), max_tau)
        return
    norms = term_norms(problem)
    ratios = (norms.max() / norms) ** 2  # so that σᵢ‖Kᵢ‖² is the same for all terms
    squared = norms.max() ** 2 * (1 if problem.given_norm and not problem.metric else norms.size)
    if tau is None:  # the root of τ²‖K‖² + τ·smooth = target
        tau = min(2 * target / (smooth + math.sqrt(smooth**2 + 4 * squared * target)), max_tau)
    elif tau * smooth >= target:
        raise _too_long(tau, beta, target / smooth)
    # For a large β the difference is all rounding error, but for that root it is at least τ‖K‖².
    coupling = max(target / tau - smooth, tau * squared if rule.may_decrease and smooth else 0.0)
    state.tau, state.sigma = float(tau), ratios * coupling / squared


def _too_long(tau: float, lipschitz: float, limit: float) -> ValueError:
    return ValueError(
        f"tau = {tau:.6g} is too long for the smooth term, whose Lipschitz constant is "
        f"{lipschitz:.6g}; it must be below {limit:.6g}"
    )


def _coupling(problem: Problem, sigma: Array) -> Bounds:
    """Bounds on ‖Σ σᵢKᵢ*Kᵢ‖, which is σ‖K‖² for one term."""
    if len(sigma) == 1 or (problem.given_norm and not problem.metric):
        lower, upper = problem.term_norms[0]
    else:
        lower, upper = problem.weighted_norm(sigma / sigma.max())
    return Bounds(float(sigma.max()) * lower**2, float(sigma.max()) * upper**2)


def _check_steps(state: State, condition: Condition, coupling: float, smooth: float) -> None:
    """Refuse the steps if τ(coupling + smooth) is beyond the limit."""
    value, limit = state.tau * (coupling + smooth), condition.limit
    if value <= limit * (1 + STEP_SIZES.rounding if condition.closed else 1 - STEP_SIZES.rounding):
        return
    left = "tau·sigma·‖K‖²" + (f" + {condition.smooth_weight:.6g}·tau·β" if smooth else "")
    right = " = ".join(dict.fromkeys(filter(None, (condition.formula, f"{limit:.6g}"))))
    max_tau = state.tau * limit / value
    product = "" if smooth else f" (the largest tau·sigma is {max_tau * state.sigma.max():.6g})"
    remedy = condition.remedy or (
        f"With this sigma the largest tau is {max_tau:.6g}{product}. Leave the steps out to have "
        "them chosen"
    )
    raise ValueError(
        f"the steps are too long: convergence needs {left} {'≤' if condition.closed else '<'} "
        f"{right}, but it is {value:.6g}. {remedy}, or pass check=False to run anyway"
    )


def negligible_dual_step(problem: Problem) -> float | None:
    """A negligible σ if the problem is 0 ∈ Ax + Cx and C is not constant, and else None."""
    is_curved = problem.smooth is not None and problem.smooth.lipschitz != 0
    return STEP_SIZES.negligible_sigma if is_curved and problem.has_no_terms else None


def set_primal_steps(state: State, taus: Array) -> None:
    """Give each unknown its step, as a share of the longest."""
    state.tau = float(taus.max())
    state.shares = taus / state.tau if taus.size > 1 else None


def set_dual_steps(problem: Problem, state: State, sigma: Array) -> None:
    """Take the given σ, and the τ that then keeps the `StepRule`."""
    rule = state.find(StepRule)
    if rule.scales is None and len(sigma) == 1 and not problem.smooth:
        state.tau = float(state.tau * state.sigma[0] / sigma[0])
    else:
        set_primal_steps(state, _longest_steps(problem, rule, sigma))
    state.sigma = sigma


def set_lipschitz(problem: Problem, state: State, lipschitz: float) -> None:
    """Take the given β, and the τ that then keeps the `StepRule`."""
    rule = state.find(StepRule)
    rule.lipschitz = lipschitz
    taus = _longest_steps(problem, rule, state.sigma)
    set_primal_steps(state, taus if rule.may_decrease else np.minimum(taus, state.taus))


def _longest_steps(problem: Problem, rule: StepRule, sigma: Array) -> Array:
    """The τ of each unknown, or one for all, that the rule allows."""
    if rule.scales is None:
        coupling = np.array([sigma @ term_norms(problem) ** 2])
    else:
        coupling = coupling_by_unknown(block_norms(problem), sigma, rule.scales)
    taus = rule.target / (coupling + rule.smooth_weight * rule.lipschitz)
    return np.minimum(taus, rule.smooth_limit / rule.lipschitz) if rule.lipschitz else taus


def coupling_by_unknown(norms: Array, sigma: Array, scales: Array) -> Array:
    """Σσᵢ‖Kᵢⱼ‖Σₖ‖Kᵢₖ‖dₖ/dⱼ for each unknown j, as in `StepRule`."""
    return sigma @ (norms * ((norms @ scales)[:, None] / scales))


def curvature_metric(problem: Problem, state: State) -> Field:
    """The diagonal D for which βD is the estimate of C′. The line search measures in its norm."""
    diagonal, metric = state.find(StepRule).diagonal, problem.metric
    return (1.0 if diagonal is None else diagonal) / (metric.primal if metric else 1.0)


def entry_steps(problem: Problem, state: State) -> tuple[Field, Field]:
    """`Problem.steps`, with a shorter τ for each entry whose curvature exceeds β."""
    tau, sigma = problem.steps(state)
    if not problem.smooth or (rule := state.find(StepRule)).diagonal is None:
        return tau, sigma
    excess = curvature_metric(problem, state) * (1 - 1 / rule.diagonal)
    return 1 / (1 / tau + rule.smooth_weight * rule.lipschitz / rule.target * excess), sigma


def steps_fingerprint(problem: Problem, state: State) -> Array:
    """A few numbers that change whenever the step of any entry does."""
    steps, D = np.append(state.sigma, state.taus), state.find(StepRule).diagonal
    return steps if D is None else np.append(steps, problem.comm.sum(np.log(D).sum()))


def typical_sum(squares: Array) -> float:
    """The sum of squares without outliers, such as a prohibitive cost or an unrelated huge row."""
    limit = np.float64(STEP_SIZES.outlier * typical_size(squares**0.5)) ** 2
    return float(squares.sum(where=squares <= limit, dtype=float))


def initial_steps(problem: Problem, state: State, norms: Array) -> tuple[Array, Array]:
    """Return σᵢ ≈ ‖yᵢ‖/‖Kᵢx‖ at the solution, and the scale of each unknown.

    `norms` holds each ‖Kᵢⱼ‖. They give the unknowns that K couples a common unit, in which each
    such group counts as one unknown.
    """
    metric, space = problem.metric, problem.space
    rows = [
        _sizes(A, part, 1 / metric.primal[place] if metric else 1.0)
        for A, part, place in zip(problem.unknowns, space.parts, space.places, strict=True)
    ]
    rows += [_sizes(t.B, t.space, metric.dual[t.place] if metric else 1.0) for t in problem.terms]
    primal, dual = np.split(problem.comm.sum(rows), [len(space.parts)])
    Cv = problem.apply_smooth(problem.onto_domain(state.v)) if problem.smooth else None
    slopes = np.zeros(len(primal)) if Cv is None else _squared_norms(problem, Cv)
    beta = state.find(StepRule).lipschitz if problem.smooth else 0.0
    starts = _squared_norms(problem, state.v, metric.primal if metric else None)

    units, sigma = column_units(norms), np.empty(len(problem.terms))
    primal *= units[:, None] ** np.array([-2, 2, 4, -2, 0])  # how each of the sizes scales with x
    for terms, unknowns in coupled_groups(norms):
        unit = units[unknowns]
        group_norms = np.hypot.reduce(norms[terms][:, unknowns] * unit, axis=1)
        smooth = (slopes[unknowns] @ unit**2) ** 0.5, beta * unit.min() ** 2
        sizes = np.sqrt([primal[unknowns].sum(axis=0), *dual[terms]])
        guess = _dual_steps(sizes, group_norms, smooth, (starts[unknowns] @ unit**-2) ** 0.5)
        if guess is None:
            guess = state.sigma if units.size == 1 else 1 / group_norms**2
        sigma[terms] = guess
    return sigma, units


def _dual_steps(
    sizes: Array, norms: Array, smooth: tuple[float, float], start: float
) -> Array | None:
    """Each σᵢ for one unknown, or None if the data suggest no size for y.

    `sizes` has a row for A and for each Bᵢ, `smooth` is (‖Cv‖, β), and `start` is ‖v‖.
    """
    point, slope, curvature, extent, root_count = sizes.T

    # Convert to the units of x and of A(x).
    gains = np.array([1.0, *norms])
    point, extent, slope = point / gains, extent / gains, slope * gains
    curvature = curvature / root_count * gains**2
    slope[0] += smooth[0]
    curvature[0] += smooth[1]

    # Estimate ‖x‖, and from it the norms of A(x) and of each Kᵢ*yᵢ.
    newton_step = slope.max() / curvature.max() if curvature.any() else 0.0
    tightest_bound = extent[extent > 0].min() if extent.any() else 0.0
    x_norm = point.max() or newton_step or tightest_bound or start or 1.0
    values = np.where(slope > 0, slope, curvature * x_norm)
    if not values.any():
        return None
    # These vectors sum to zero, so none is much longer than all the others. But the y of a
    # quadratic also holds the data that K cannot fit, so it takes the geometric mean of the two.
    others = np.array([np.delete(values, i).max() for i in range(1, len(values))])
    Kty = np.where(values[1:] > 0, values[1:], others)
    capped = np.where(others > 0, np.minimum(Kty, others), Kty)
    return np.where(slope[1:] > 0, capped, np.sqrt(Kty * capped)) / x_norm / norms**2


def _squared_norms(problem: Problem, x: Array, factors: Array | None = None) -> Array:
    """Σ x²/factors over the entries of each unknown."""
    scaled = x if factors is None else x / factors
    return np.array([problem.dot(x[at], scaled[at]) for at in problem.space.places])


def _sizes(operator: Operator, space: Space, weights: Field) -> list[float]:
    """This process's part of the squared norms of the `TypicalScales`, and of the entry count."""
    weights = space.typed_step(weights)
    if isinstance(weights, ARRAYS):
        weights = weights.astype(float)

    def squared(field: Field, factor: Field) -> float:
        values = np.square(field, dtype=float) * factor
        return space.share * float(typical_sum(values) if np.ndim(values) else values * space.size)

    point, slope, curvature, extent = traits.typical_scales(operator)
    fields = ((point, weights), (slope, 1 / weights), (curvature, weights**-2), (extent, weights))
    return [*(squared(*field) for field in fields), space.share * space.size]
