"""Step balancing: at each restart, σᵢ ← √(σᵢ·‖Δyᵢ‖/(‖Kᵢ‖‖Δx‖)), and τ keeps the step condition.

This extends the primal weight update of PDLP to several terms and unknowns.

Applegate, Díaz, Hinder, Lu, Lubin, O'Donoghue and Schudy, "Practical large-scale linear
programming using primal-dual hybrid gradient", NeurIPS 34, 2021.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._methods.step_sizes import StepRule, block_norms, initial_steps, set_dual_steps, typical_sum
from .._problem.equilibration import coupled_groups
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Residuals, State
from .._settings import STEP_SIZES
from .._space import Space
from .base import Accelerator
from .restarts import Epoch, epoch_ends

_MAX_LOG_CHANGE, _MIN_LOG_CHANGE = math.log(STEP_SIZES.max_change), math.log(STEP_SIZES.min_change)


@dataclass(eq=False)
class Balance(Record, key="Balance"):
    """Where the last epoch ended, and how the steps have changed."""

    x: Array = stored("x")
    y: Array = stored("y")
    first_sigma: Array = stored("first", is_small=True)
    first_scales: Array | None = stored("spans", None, is_small=True)  # those of `StepRule`
    changes: int = stored("changes", 0)
    blocked: int = stored("vetoes", 0)  # changes in a row that the residuals spoke against


class Balanced(Accelerator):
    r"""Weigh the steps so that x and each :math:`y_i` have equally far to go.

    The error bound :math:`\|\Delta x\|^2/\tau + \sum \|\Delta y_i\|^2/\sigma_i` is least, among
    admissible steps, for :math:`\sigma_i \propto \|\Delta y_i\| / (\|K_i\| \|\Delta x\|)`. At each
    restart :math:`\sigma_i` moves half way there, on a logarithmic scale, with the distances
    travelled since the last one. Omitted steps start from the sizes of the problem's data, so
    the run does not depend on their units.

    Proved: the steps stay admissible and change at most 500 times, so the wrapped method's
    convergence holds. Heuristic: that the distance travelled predicts the distance to go.

    Parameters
    ----------
    method : Method
        Any method whose condition depends on the product of the steps alone.

    Examples
    --------
    >>> import splitkit as sk
    >>> method = sk.Balanced(sk.PDHG(rho=1.8))
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    label = "balanced"
    needs_rescaling = True
    remembers = (Balance, Epoch)

    def start(self, problem: Problem, state: State) -> None:
        super().start(problem, state)
        if self.core.tau is None and self.core.sigma is None:
            last = state.earlier and state.earlier.records.find(Balance)
            if state.earlier and last and last.first_sigma.size:  # so its steps were balanced
                sigma, scales = state.earlier.sigma, state.earlier.find(StepRule).scales
            else:
                sigma, scales = initial_steps(problem, state, block_norms(problem))
            state.find(StepRule).scales = scales if scales is not None and scales.size > 1 else None
            set_dual_steps(problem, state, sigma)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        balance = state.find(Balance)
        if epoch_ends(state, residuals) and balance.changes < STEP_SIZES.max_changes:
            if balance.x.size:
                _rebalance(problem, state, balance, residuals.ratio)
            elif not balance.first_sigma.size:
                balance.first_sigma, balance.first_scales = state.sigma, state.find(StepRule).scales
            balance.x, balance.y = state.x.copy(), state.y_tilde.copy()
        super().adapt(problem, state, residuals)


def _rebalance(problem: Problem, state: State, balance: Balance, residual_ratio: float) -> None:
    """Move the steps half way to those that suit the distances of the last epoch."""
    rule, norms = state.find(StepRule), block_norms(problem)
    primal, dual = np.split(_distances(problem, state, balance.x, balance.y), [norms.shape[1]])
    with np.errstate(all="ignore"):  # a distance of zero asks for the largest change
        change = np.log(_best_factors(norms, primal, dual, state.sigma, rule.target)) / 2
    change = np.clip(np.nan_to_num(change), -_MAX_LOG_CHANGE, _MAX_LOG_CHANGE)
    # A longer σ lowers the primal residual and raises the dual. Block a change that would raise
    # the one that is already far larger, unless the distances keep asking for it.
    harms = (change > 0) != (residual_ratio > 1)
    harms &= not 1 / STEP_SIZES.residual_ratio < residual_ratio < STEP_SIZES.residual_ratio
    balance.blocked = balance.blocked + 1 if np.any(abs(change[harms]) > _MIN_LOG_CHANGE) else 0
    if balance.blocked <= STEP_SIZES.max_blocked:
        change[harms] = 0

    first, widest = balance.first_sigma, STEP_SIZES.max_range
    sigma = np.clip(state.sigma * np.exp(change), first / widest, first * widest)
    change = abs(np.log(sigma / state.sigma))
    scales, scale_change = _new_scales(norms, rule.scales, balance.first_scales, np.sqrt(primal))
    if max(change.max(), scale_change) > _MIN_LOG_CHANGE:
        rule.scales = scales
        set_dual_steps(problem, state, sigma)
        balance.changes += 1
        # If every change was clipped, the steps are still far off, so balance again soon.
        state.find(Epoch).ends_early = bool(change.min() > STEP_SIZES.fraction * _MAX_LOG_CHANGE)


def _best_factors(norms: Array, primal: Array, dual: Array, sigma: Array, target: float) -> Array:
    """The factors that take each σᵢ to √target·‖Δyᵢ‖/Σⱼ‖Kᵢⱼ‖‖Δxⱼ‖, from the squared distances."""
    if primal.size == 1:
        return np.sqrt(dual / primal) / (sigma * norms[:, 0] / math.sqrt(target))
    return np.sqrt(target * dual) / (sigma * (norms @ np.sqrt(primal)))


def _new_scales(
    norms: Array, scales: Array | None, first: Array | None, distances: Array
) -> tuple[Array | None, float]:
    """The scales of the unknowns, moved half way to their distances, and the largest log change.

    Only ratios within a coupled group count, so each group is normalised by its largest scale.
    """
    if scales is None or first is None:
        return scales, 0.0
    new = scales.copy()
    for _, group in coupled_groups(norms):
        if (ratios := distances[group] / scales[group]).any():
            change = np.sqrt(np.maximum(ratios / ratios.max(), math.exp(-2 * _MAX_LOG_CHANGE)))
            total = scales[group] * change / first[group]
            total = np.maximum(total / total.max(), 1 / STEP_SIZES.max_scale_range)
            new[group] = first[group] * total
    changes = np.log(new / scales)
    return new, max(float(np.ptp(changes[group])) for _, group in coupled_groups(norms))


def _distances(problem: Problem, state: State, x: Array, y: Array) -> Array:
    """The squared distance of each unknown and each yᵢ from (x, y), in the metric."""
    metric = problem.metric
    sums = [
        _distance(part, state.x[at], x[at], metric.primal[at] if metric else None)
        for part, at in zip(problem.space.parts, problem.space.places, strict=True)
    ]
    for term in problem.terms:
        factors = metric.dual[term.place] if metric else None
        sums.append(_distance(term.space, state.y_tilde[term.place], y[term.place], factors))
    return problem.comm.sum(sums)


def _distance(space: Space, now: Array, then: Array, factors: Array | None) -> float:
    """Σ(now − then)²/factors, plus a floor for rounding error, so that it is never zero."""
    move, floor = now - then, (STEP_SIZES.min_distance * float(np.finfo(now.dtype).eps)) ** 2
    moved, size = (space.dot(a, a if factors is None else a / factors) for a in (move, now))
    if floor * size <= STEP_SIZES.negligible_floor * moved:
        return moved + floor * size
    # The rounding error of a huge entry must not hide the moves of the others.
    moves, sizes = (a.astype(float) ** 2 / (1 if factors is None else factors) for a in (move, now))
    return space.share * (moves.sum(where=moves > floor * sizes) + floor * typical_sum(sizes))
