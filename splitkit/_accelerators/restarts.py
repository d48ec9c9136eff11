"""The adaptive restart rule that accelerators share, and restarts at a fixed interval.

An epoch is the steps between two restarts. It ends when the KKT error has fallen far enough, when
the error has fallen a little and begins to rise, or when the epoch is a large part of the run.

Applegate, Díaz, Hinder, Lu, Lubin, O'Donoghue and Schudy, "Practical large-scale linear
programming using primal-dual hybrid gradient", NeurIPS 34, 2021.
"""

from dataclasses import dataclass

from .._arrays import Array, Field
from .._methods.base import Method
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Plan, Residuals, State
from .._settings import ACCELERATORS
from .base import Accelerator


@dataclass(eq=False)
class Epoch(Record, key="Epoch"):
    """The steps since the last restart."""

    start: int = stored("start", -1)
    # The squared residuals at the start.
    primal: Array | None = stored("primal", None, is_small=True)
    dual: Field = stored("dual", 0.0, is_small=True)
    last_check: int = stored("asked", -1)  # a step count
    last_error: float = stored("last", 0.0)
    ends_early: bool = stored("hurry", False)  # end at the next check


def epoch_ends(state: State, residuals: Residuals) -> bool:
    """Whether to restart at this check. Every accelerator that asks gets the same answer."""
    epoch = state.find(Epoch)
    if epoch.last_check != state.nit:
        error, ends = residuals.error(state), True
        if epoch.primal is not None:
            # The steps may have changed since, so the first error is measured anew.
            first = Residuals(epoch.primal, epoch.dual, 0).error(state)
            rising = epoch.last_error < error <= ACCELERATORS.restart_necessary * first
            long = state.nit - epoch.start >= ACCELERATORS.restart_artificial * state.nit
            sufficient = error <= ACCELERATORS.restart_sufficient * first
            ends = epoch.ends_early or sufficient or rising or long
        epoch.last_check, epoch.last_error, epoch.ends_early = state.nit, error, False
        if ends:
            epoch.start, epoch.primal, epoch.dual = state.nit, residuals.primal, residuals.dual
    return epoch.start == state.nit


class OverRelaxed(Accelerator):
    """Over-relaxed PDHG, of which every `interval`-th step is not relaxed.

    Over-relaxation doubles the speed of the slow modes and makes the fast ones oscillate. One
    plain step damps those. Both steps are averaged in one norm, so convergence holds.
    """

    label = "over-relaxed"

    def __init__(self, method: Method, interval: int) -> None:
        super().__init__(method)
        self.interval = interval

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        for part in plan.rounds(state.nit, self.interval):
            super().advance(problem, state, part)
            if state.nit % self.interval == 0:
                state.restart()
