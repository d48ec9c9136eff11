"""`Auto` on one problem: it runs a strategy, watches its rate, and offers restarts to finishers."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .._accelerators.restarts import Epoch, epoch_ends
from .._arrays import Array
from .._finishers import cost_model
from .._finishers.base import Finisher, Progress, RestartPoint
from .._finishers.interior_point import ActiveSet
from .._finishers.warm_start import WarmStart
from .._linear.maps import structure
from .._linear.systems.matrix_free import may_be_filter
from .._methods.admm import ADMM
from .._methods.base import Description, Method, UnsuitableMethod
from .._methods.step_sizes import StepRule
from .._operators import traits
from .._problem.problem import Problem
from .._problem.records import Record, nest, stored
from .._problem.state import Plan, Residuals, State
from .._settings import AUTO, COST_MODEL
from .strategies import KEYS, admm, probed_metric

_ADMM = KEYS[admm]  # this strategy is taken at most once, and only where it pays
_MAY_EXPLODE = _ADMM, KEYS[probed_metric]  # by rounding errors, or by inexact inner steps
_FOR_WARM_STARTS = WarmStart.name, ActiveSet.name
_quietly = np.errstate(all="ignore")  # a finisher may fail, and the certificate will see it


@dataclass(eq=False)
class ControllerState(Record, key="Flight"):
    """Which strategy runs, and how well it has done."""

    strategy: str = stored("course", "")
    has_started: bool = stored("under_way", False)  # the strategy has chosen its step sizes
    has_new_metric: bool = stored("scaled_on_ranks", False)  # see `Controller`
    has_tried_admm: bool = stored("took_shortcut", False)
    switches: int = stored("switches", 0)
    next_review: int = stored("review", AUTO.first_review)
    best: list[float] = stored("best", [math.inf] * 2)  # the least relative and absolute errors
    best_at_review: list[float] = stored("reviewed", [math.inf] * 2)
    last_rate: list[float] = stored("mark", [0, math.inf])  # the step, and best[0] at that step
    needed: float = stored("needed", 0.0)  # an estimate of the steps that remain
    fallback: Array | None = stored("fallback", None)  # the last good x and y, while ADMM runs

    def observe(self, state: State, residuals: Residuals) -> None:
        """Record the errors of a check, and now and then estimate the remaining steps anew."""
        self.best = list(map(min, self.best, (residuals.relative, residuals.error(state))))
        (then, before), now, (growth, least) = self.last_rate, self.best[0], AUTO.rate_window
        if state.nit >= growth * then + least:
            digits = math.log10(before / now) if now else math.inf
            needed = AUTO.digits * (state.nit - then) / digits if digits > 0 else math.inf
            self.needed = min(max(needed, state.nit), AUTO.horizon * state.nit)
            self.last_rate = [state.nit, now]


@dataclass(eq=False)
class FinisherState(Record, key="Finishing"):
    """The attempt of a finisher, during which the strategy waits."""

    tried: list[str] = stored("tried", [])  # if there is an attempt, it belongs to the last of them
    attempt: Record | None = stored("attempt", None)
    progress: int = stored("progress", Progress.WORKING)
    to_beat: float = stored("to_beat", AUTO.useful_residual)  # for a proposal to be adopted


class Controller(Method):
    """Passes each hook to the finisher at work, or else to the current strategy.

    `has_new_metric` says that the problem has a metric which earlier releases did not give it. A
    run that they stored then keeps its point, but not its step sizes, which could be too long.
    """

    compiles = True

    def __init__(
        self,
        strategies: dict[str, Method],
        trial: int,
        expected: int,
        finishers: list[Finisher],
        has_new_metric: bool,
    ) -> None:
        self.strategies, self.trial, self.expected = strategies, trial, expected
        self.cycle = [key for key in strategies if key != _ADMM]
        self.period, self.has_new_metric = strategies[self.cycle[0]].period, has_new_metric
        self.finishers = {finisher.name: finisher for finisher in finishers}

    def new_record(self, kept: Record | None = None) -> Record:
        control = (kept.find(ControllerState) if kept else None) or ControllerState()
        if control.has_new_metric != self.has_new_metric:
            control, kept = ControllerState(), None
        if control.strategy not in self.strategies:
            control = ControllerState(self.cycle[0], has_new_metric=self.has_new_metric)
        control.inner = nest([Epoch], self.strategies[control.strategy].new_record(kept), kept)
        return nest([FinisherState], control, kept)

    def inherit(self, earlier: "Controller") -> None:
        ours: dict[str, Any] = self.strategies | self.finishers
        theirs: dict[str, Any] = earlier.strategies | earlier.finishers
        for key in ours.keys() & theirs.keys():
            if isinstance(theirs[key], type(ours[key])):
                ours[key].inherit(theirs[key])

    def _strategy(self, state: State) -> Method:
        return self.strategies[state.find(ControllerState).strategy]

    def start(self, problem: Problem, state: State) -> None:
        last = state.earlier and state.earlier.records.find(ControllerState)
        if last and last.strategy in self.strategies and last.strategy != _ADMM:
            control = state.find(ControllerState)  # it goes on with the strategy that ended last
            control.strategy, control.switches = last.strategy, min(last.switches, 1)
            self._restart(state, kept=None)
        self._offer_start(problem, state)

    def _offer_start(self, problem: Problem, state: State) -> None:
        restart = RestartPoint(state.v, state.y, 0, self.expected, 0, start=state.start)
        self._offer(problem, state, restart, AUTO.useful_residual)

    def step(self, problem: Problem, state: State) -> None:
        self.advance(problem, state, Plan(1))

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        control, finishing = state.find(ControllerState), state.find(FinisherState)
        was_warm = finishing.tried and finishing.tried[-1] in _FOR_WARM_STARTS
        if was_warm and not (finishing.attempt or control.has_started):
            self._offer_start(problem, state)  # the other finishers have not been asked yet
        if finishing.attempt and (finisher := self.finishers.get(finishing.tried[-1])):
            finishing.progress = int(_quietly(finisher.improve)(finishing.attempt, plan.must_stop))
            state.proposal = cache(partial(_quietly(finisher.propose), finishing.attempt))
            state.nit += 1  # one step at a time, as each may be long
            return
        finishing.attempt, strategy = None, self.strategies[control.strategy]
        state.recovers = control.strategy in _MAY_EXPLODE
        if not control.has_started:  # as late as possible, since a finisher may make it needless
            strategy.start(problem, state)
            control.has_started = True
        try:
            strategy.advance(problem, state, plan)
        except (UnsuitableMethod, np.linalg.LinAlgError, MemoryError) as error:
            if control.strategy != _ADMM and not isinstance(error, UnsuitableMethod):
                raise
            self._switch(state)
        else:
            if not state.recovers or np.isfinite(state.z @ state.z):
                return
            self._fall_back(problem, state)
            state.nit -= 1  # the loop would end at an overflow, so the last step is taken again
        self.advance(problem, state, Plan(1))

    def wants_check(self, state: State) -> bool | None:
        if state.proposal:
            return state.find(FinisherState).progress != Progress.WORKING
        return self._strategy(state).wants_check(state)

    def is_on_kernel(self, state: State) -> bool:
        return not state.proposal and self._strategy(state).is_on_kernel(state)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        if state.proposal:
            self._judge_proposal(state, residuals)
            return
        control = state.find(ControllerState)
        control.observe(state, residuals)
        if control.strategy in _MAY_EXPLODE:
            if residuals.error(state) > AUTO.explosion * control.best[1] > 0:
                self._fall_back(problem, state)
                return
            if control.strategy == _ADMM and residuals.relative <= control.best[0]:
                control.fallback = np.concatenate([state.x, state.y_tilde])
        if len(self.strategies) > 1 and self._should_switch(control, state, residuals):
            self._switch(state)
            if not control.has_started:
                return
        self._strategy(state).adapt(problem, state, residuals)
        if epoch_ends(state, residuals) and state.nit > 1:
            step = state.output
            restart = RestartPoint(step.x, step.y, state.nit, control.needed, 0, step)
            self._offer(problem, state, restart, residuals.relative)

    def _switch(self, state: State, key: str | None = None) -> None:
        """Go on with the given strategy, or the next. Step sizes carry over within one method."""
        control = state.find(ControllerState)
        after = self.cycle.index(control.strategy) + 1 if control.strategy in self.cycle else 0
        key = key or self.cycle[after % len(self.cycle)]
        control.has_started &= self._strategy(state).core.name == self.strategies[key].core.name
        control.strategy, control.switches = key, control.switches + 1
        self._restart(state, kept=control.inner if control.has_started else None)
        control.fallback = None

    def _restart(self, state: State, kept: Record | None) -> None:
        """Restart the strategy from the last output, with the old records that are `kept`."""
        records = self._strategy(state).new_record(kept)
        state.find(ControllerState).inner = nest([Epoch], records, kept)
        if state.output.x.size:
            state.restart()

    def _fall_back(self, problem: Problem, state: State) -> None:
        """Leave a strategy that has exploded. Go on from the last good point, or else from zero."""
        point = state.find(ControllerState).fallback
        self._switch(state)
        state.z[: state.v.size + state.y.size] = 0 if point is None else point
        if state.Kv.size:
            state.Kv = problem.forward(state.v)

    def _should_switch(self, control: ControllerState, state: State, residuals: Residuals) -> bool:
        """Whether the first strategy's trial is over, or the present one has stalled."""
        deadline = self.trial if control.switches == 0 else 0
        due = state.nit >= (deadline or control.next_review)
        if not (due and control.switches < AUTO.most_switches and epoch_ends(state, residuals)):
            return False
        # Either error may rest for a while as the other falls, so both must have failed to halve.
        pairs = zip(control.best, control.best_at_review, strict=True)
        has_stalled = all(now > then / 2 for now, then in pairs)
        control.best_at_review = control.best
        control.next_review = max(2 * state.nit, AUTO.first_review)
        return bool(deadline) or has_stalled

    def _offer(self, problem: Problem, state: State, restart: RestartPoint, to_beat: float) -> None:
        """Let a finisher begin, or else switch to ADMM if that pays."""
        control, finishing = state.find(ControllerState), state.find(FinisherState)
        for name, finisher in self.finishers.items():
            own = restart._replace(attempts=finishing.tried.count(name), tried=finishing.tried)
            if attempt := _quietly(finisher.begin)(own):
                finishing.tried.append(name)
                finishing.attempt, finishing.to_beat = attempt, min(to_beat, finisher.restart_below)
                return
        may_switch = _ADMM in self.strategies and not control.has_tried_admm
        if may_switch and _admm_pays(problem, self.strategies[_ADMM].core, restart):
            control.has_tried_admm, control.best_at_review = True, [math.inf] * 2
            self._switch(state, _ADMM)
            control.fallback = np.concatenate([state.v, state.y])

    def _judge_proposal(self, state: State, residuals: Residuals) -> None:
        finishing = state.find(FinisherState)
        if finishing.progress == Progress.DONE:
            finishing.attempt = None
        if residuals.relative < finishing.to_beat:
            finishing.to_beat = residuals.relative
            self._restart(state, kept=state.find(StepRule))
        finishing.progress = int(Progress.WORKING)

    def describe(self, problem: Problem, state: State) -> Description:
        if state.proposal:
            fields = Method.describe(self, problem, state) | {"tau": state.output.tau}
            name = state.find(FinisherState).tried[-1]
        else:
            fields = self._strategy(state).describe(problem, state)
            name = f"equilibrated({fields['name']})" if problem.scaling else str(fields["name"])
        return fields | {"name": f"auto: {name}", "switches": state.find(ControllerState).switches}


def _admm_pays(problem: Problem, method: Method, restart: RestartPoint) -> bool:
    """Whether ADMM should replace the first-order steps.

    A solve by FFT or DCT costs no more than a step, so it is used from the start. A factorisation
    must cost less than the steps that are still needed.
    """
    assert isinstance(method, ADMM)
    if not restart.steps:
        is_transform = _may_be_deblurring(problem) and method.backend.name == "transform"
        return is_transform and problem.budget.holds(method.backend.cost.memory)
    steps, factorisations, calls = COST_MODEL.admm
    # Where resolvents are the cost, ADMM gains only by fewer steps, so a short run must not switch.
    if cost_model.resolvents(problem) and restart.steps < steps:
        return False
    budget = restart.needed * cost_model.step(problem)
    overhead = cost_model.vector_work(problem.entries, calls) + cost_model.resolvents(problem)
    overhead *= steps
    if overhead > budget or any(structure.as_matrix(term.K) is None for term in problem.terms):
        return False
    cost = method.backend.cost
    is_cheaper = overhead + steps * cost.solve + factorisations * cost.factor <= budget
    return method.backend.direct and is_cheaper and problem.budget.holds(cost.memory, cost.factor)


def _may_be_deblurring(problem: Problem) -> bool:
    """Whether a quadratic term has a square, matrix-free K, which is worth probing for a filter."""
    grid = max((term.K.dims for term in problem.terms), key=len)
    for term in problem.terms:
        K = term.K
        is_square = traits.is_quadratic(term.B) and K.shape[0] == K.shape[1]
        if is_square and structure.entries(K) is None and not structure.has_zero_edges(K):
            term.note_products(1, 1)
            if may_be_filter(K, grid):
                return True
    return False
