"""The interior-point method as a finisher: when it starts, starts again, proposes and stops."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from ..._arrays import Array
from ..._linear.maps import Matrix
from ..._linear.systems import LinearSystem, linear_system
from ..._problem.problem import Problem
from ..._problem.records import Record, stored
from ..._problem.state import Displacement, Step
from ..._settings import COST_MODEL, INTERIOR_POINT
from .. import cost_model
from ..base import Finisher, Progress, RestartPoint
from .kkt import Conditions, KKTResiduals, Point, mean_size
from .mehrotra import first_point, next_point, polished
from .program import Program


class Stage(IntEnum):
    """The runs of one attempt. Each is made only if the one before has failed."""

    PLAIN = 0
    ELASTIC = 1  # minimises the violation of the rows, which shows if no point is feasible
    LARGE_START = 2  # starts from large slacks and multipliers, since small ones can jam
    RELAXED = 3  # removes a tiny infeasibility, which would drive the multipliers to infinity


@dataclass(eq=False)
class InteriorPointState(Record, key="Descent"):
    """The iterate of a run, and its progress so far."""

    z: Array = stored("z")
    free: Array = stored("free")
    slack: Array = stored("slack")
    multiplier: Array = stored("multiplier")
    stage: int = stored("stage", Stage.PLAIN)
    large_start: list[float] = stored("room", [0.0, 0.0])  # its least slack and multiplier
    dz: Array = stored("dz")  # the last move
    dy: Array = stored("dforce")
    steps: int = stored("steps", 0)
    error: float = stored("error", np.inf)  # the largest relative residual
    slowed: bool = stored("slowed", False)
    least_error: float = stored("least_error", np.inf)
    least_violation: float = stored("least_violation", np.inf)
    least_gap: float = stored("least_gap", np.inf)
    idle: int = stored("idle", 0)  # steps without progress
    most_feasible: Array = stored("nearest")  # the z of any run with the least `infeasibility`
    infeasibility: float = stored("conflict", np.inf)  # its largest relative violation

    @property
    def point(self) -> Point:
        """The iterate."""
        return Point(self.z, self.free, self.slack, self.multiplier)

    @property
    def has_ended(self) -> bool:
        """Whether more steps of this run are pointless."""
        return self.idle >= INTERIOR_POINT.patience or self.steps >= INTERIOR_POINT.most_steps

    @property
    def may_be_a_ray(self) -> bool:
        """Whether the error has stalled, so that the last move may prove there is no solution."""
        is_due = self.idle > 0 and self.idle % INTERIOR_POINT.proof_interval == 0
        return is_due and self.least_error > INTERIOR_POINT.feasible and self.stage != Stage.ELASTIC

    def note(self, relative: tuple[float, float, float], gap: float) -> None:
        """Record a step's `relative` residuals and absolute gap, and whether it made progress."""
        error, violation = max(relative), max(relative[0], INTERIOR_POINT.exact)
        is_far = self.least_error > INTERIOR_POINT.exact
        nears_feasibility = violation < INTERIOR_POINT.progress * self.least_violation
        if is_far and gap > INTERIOR_POINT.gap_growth * self.least_gap and not nears_feasibility:
            self.idle = INTERIOR_POINT.patience
        elif nears_feasibility or error < INTERIOR_POINT.progress * self.least_error:
            self.idle = 0
        else:
            self.idle += 1 if is_far else INTERIOR_POINT.idle_when_exact
        self.slowed = error > self.error / INTERIOR_POINT.fast_rate
        self.steps, self.error = self.steps + 1, error
        self.least_error, self.least_gap = min(self.least_error, error), min(self.least_gap, gap)
        self.least_violation = min(self.least_violation, violation)


class InteriorPoint(Finisher[InteriorPointState]):
    """Follows the central path, in one run for each `Stage` that is needed."""

    name = "newton"
    _known: tuple[Array, KKTResiduals] | None = None
    _staged: tuple[int, Conditions] | None = None
    _earlier: tuple[Program, LinearSystem | None] | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        return cls(problem) if problem.is_real and not problem.comm.is_distributed else None

    def inherit(self, earlier: Self) -> None:
        program = vars(earlier).get("program")
        self._earlier = (program, vars(earlier).get("system")) if program else earlier._earlier

    @cached_property
    def program(self) -> Program | None:
        """The program, if every function is piecewise linear-quadratic and every K a matrix."""
        return Program.of(self.problem, self._earlier and self._earlier[0])

    @cached_property
    def system(self) -> LinearSystem:
        """The solver of the Newton systems, which keeps its ordering while the matrices stay."""
        assert self.program is not None
        if self._earlier and self._earlier[1] and self.program.G is self._earlier[0].G:
            return self._earlier[1]
        H, G = self.program.H, self.program.G
        Ks = [Matrix(G)] if G.shape[0] else []
        return linear_system(Matrix(H) if H.nnz else None, Ks, G.shape[1], entrywise=True)

    def _conditions(self, run: InteriorPointState) -> Conditions:
        """The KKT conditions of the program that this stage solves."""
        if self._staged is None or self._staged[0] != run.stage:
            program = self.program
            assert program is not None
            if run.stage == Stage.ELASTIC:
                program = program.elastic()
            elif run.stage == Stage.RELAXED:
                program = program.relaxed(run.most_feasible)
            self._staged = run.stage, Conditions(program)
        return self._staged[1]

    def begin(self, restart: RestartPoint) -> InteriorPointState | None:
        # The method cannot use a warm start, so first-order steps get the first chance at one,
        # unless the active-set method has had that chance.
        is_warm = not restart.steps and restart.y.any()
        if restart.attempts or (is_warm and "system" not in vars(self)):
            return None
        if not self.pays(restart, COST_MODEL.interior_point[0]):
            return None
        return self._start(Stage.PLAIN, InteriorPointState())

    def pays(self, restart: RestartPoint, steps: int) -> bool:
        """Whether so many Newton steps cost less than the first-order steps that are needed."""
        _, solves, calls = COST_MODEL.interior_point
        budget = restart.needed * cost_model.step(self.problem) / steps
        if self.problem.has_affine:  # first-order steps need a factorisation of their own anyway
            budget = np.inf
        overhead = cost_model.vector_work(self.problem.space.size + self.problem.dual_width, calls)
        # Estimating the fill-in is itself costly, so skip it when few steps are expected.
        if overhead > budget or self.program is None or not self.system.direct:
            return False
        cost = self.system.cost
        memory = cost.memory + COST_MODEL.interior_point_copies * self.problem.vector_bytes
        is_cheaper = overhead + cost.factor + solves * cost.solve <= budget
        return is_cheaper and self.problem.budget.holds(memory, cost.factor)

    def solution(self) -> Step | None:
        """The answer of one plain run, or None if it fails. Josephy-Newton takes it as a step."""
        run = self._start(Stage.PLAIN, InteriorPointState())
        while run and not run.has_ended and run.error > INTERIOR_POINT.exact:
            self._step(run)
        return self.propose(run) if run and run.error <= INTERIOR_POINT.loose else None

    def _start(self, stage: int, last: InteriorPointState) -> InteriorPointState | None:
        run = InteriorPointState(stage=int(stage), large_start=last.large_start)
        run.most_feasible, run.infeasibility = last.most_feasible, last.infeasibility
        least = last.large_start if stage == Stage.LARGE_START else [0.0, 0.0]
        point = _unless_it_fails(lambda: first_point(self._conditions(run), self.system, least))
        return replace(run, **point._asdict()) if point else None

    def improve(self, run: InteriorPointState, must_stop: Callable[[], bool]) -> Progress:
        if run.has_ended:
            was_feasible = run.stage == Stage.PLAIN and run.least_error < INTERIOR_POINT.feasible
            following = self._start(Stage.LARGE_START if was_feasible else run.stage + 1, run)
            vars(run).update(vars(following or run))
            return Progress.WORKING if following else Progress.DONE
        self._step(run)
        if run.has_ended:
            is_nearly_feasible = 0 < run.infeasibility <= INTERIOR_POINT.loose
            last = Stage.RELAXED if is_nearly_feasible else Stage.LARGE_START
            return Progress.DONE if run.stage >= last else Progress.READY
        is_near = run.error <= (INTERIOR_POINT.loose if run.slowed else INTERIOR_POINT.tight)
        return Progress.READY if is_near or run.may_be_a_ray else Progress.WORKING

    def _step(self, run: InteriorPointState) -> None:
        kkt, before = self._conditions(run), self._residuals(run)
        point = _unless_it_fails(lambda: next_point(kkt, self.system, run.point, before))
        if point is None:
            run.idle = INTERIOR_POINT.patience
            return
        run.dz = point.z - run.z
        run.z, run.free, run.slack, run.multiplier = point
        after = self._residuals(run)
        run.dy = after.y - before.y
        sizes = mean_size(after.u, kkt.primal_scale), mean_size(after.y, kkt.dual_scale)
        pairs = zip(run.large_start, sizes, strict=True)
        run.large_start = [max(old, INTERIOR_POINT.large_start * size) for old, size in pairs]
        run.note(kkt.relative(point, after), kkt.gap(point))
        if self.program and run.stage != Stage.RELAXED:
            violation = float(abs(np.concatenate(self.program.violations(run.z))).max(initial=0))
            if violation / sizes[0] < run.infeasibility:
                run.most_feasible, run.infeasibility = run.z, violation / sizes[0]

    def _residuals(self, run: InteriorPointState) -> KKTResiduals:
        """The residuals of the iterate. They are cached, as each step needs them twice."""
        if self._known is None or self._known[0] is not run.z:
            self._known = run.z, self._conditions(run).residuals(run.point)
        return self._known[1]

    def _polish(self, run: InteriorPointState) -> tuple[Array, KKTResiduals]:
        """z and its residuals: polished, unless that raises the error above rounding."""
        kkt, residuals = self._conditions(run), self._residuals(run)
        if run.error <= INTERIOR_POINT.polish_below and run.slack.size:
            end = _unless_it_fails(lambda: polished(kkt, self.system, run.point, residuals))
            allowed = max(run.error, INTERIOR_POINT.polish_floor)
            if end and max(kkt.relative(end, at_end := kkt.residuals(end))) < allowed:
                return end.z, at_end
        return run.z, residuals

    def steps(self, program: Program, ratio: float) -> tuple[Array, Array]:
        """A τ and a σ for each entry, in whose metric the program is well scaled."""
        problem, real = self.problem, self.problem.space.real
        tau = problem.A.block_minimum(program.scale[: program.width] ** 2 / ratio).astype(real)
        sigma = ratio / program.scale_of_terms() ** 2
        sigmas = [term.B.block_minimum(sigma[term.place]) for term in problem.terms]
        return tau, np.concatenate(sigmas, dtype=real)

    def propose(self, run: InteriorPointState) -> Step:
        real = self.problem.space.real
        kkt, (z, residuals) = self._conditions(run), self._polish(run)
        program, ratio = kkt.program, kkt.ratio(residuals)
        x, y = program.user_primal(z), program.user_dual(residuals.y)
        tau, sigma = self.steps(program, ratio)
        step, is_elastic = self.resolved(x, y, tau, sigma), run.stage == Stage.ELASTIC
        if is_elastic and run.error <= INTERIOR_POINT.tight:
            moves = 0 * x, y
        elif run.may_be_a_ray:
            moves = program.user_primal(run.dz), program.user_dual(run.dy)
        else:
            return step
        dx, dy = ((move / (abs(move).max() or 1)).astype(real) for move in moves)
        displacement = Displacement(dx, tau), Displacement(dy, sigma, is_elastic)
        return step._replace(displacement=displacement)


def _unless_it_fails(find: Callable[[], Point]) -> Point | None:
    """The point that is found, or None if the factors fail or its products could overflow."""
    try:
        point = find()
    except (np.linalg.LinAlgError, MemoryError):
        return None
    is_finite = abs(np.concatenate(point)).max() < 1e100
    return point if is_finite and np.concatenate(point[2:]).min(initial=1) > 1e-200 else None
