"""The one loop: take steps, certify the last one, and let the method adapt."""

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._certificate.verdict import Certificate, certify, certify_gap
from .._linear.systems import SingularSystem
from .._methods.base import Method
from .._problem.state import Plan
from . import endings, report
from .checkpoint import Checkpointer
from .detectors import GapForecast, Schedule, StallDetector
from .endings import Ending
from .options import Options
from .progress import Clock, History, ProgressBar
from .result import Result, Status
from .run import Run


class Requests(NamedTuple):
    """What any one MPI rank may ask for, and all must then do. Each counts the ranks that ask."""

    stopped: float
    interrupted: float
    expired: float
    write: float


class Loop:
    """The iteration of one run, with its limits, callback, history and checkpoints.

    The method adapts only at scheduled checks, whose places depend on nothing but the steps
    taken. So callbacks, limits, checkpoints and resumes never change the iterates.
    """

    def __init__(self, run: Run, options: Options, clock: Clock) -> None:
        self.run, self.options, self.clock = run, options, clock
        self.problem, self.method, self.state = run.problem, run.method, run.state
        self.scales, self.schedule = run.scales, run.state.find(Schedule)
        self.history = History() if options.history else None
        self.writer = None
        if options.checkpoint is not None:
            self.writer = Checkpointer(options.checkpoint, run.problem)
        observed = options.aim or options.history or options.progress or self.writer
        self.checks_matter = bool(observed) or type(run.method).adapt is not Method.adapt
        self.first, self.last = run.state.nit, run.state.nit + options.maxiter
        self.gap_forecast = GapForecast()
        self.work = np.zeros(2, int)  # the products and resolvents of the steps alone

    def solve(self) -> Result:
        """Step and check until something ends the run."""
        bar = ProgressBar(self.options, self.clock, muted=self.problem.comm.rank > 0)
        try:
            with self.clock.catching_interrupts(), closing(bar):
                bar.show(0)
                ending = None
                while ending is None:
                    stopped = self._advance()
                    if stopped or self._check_is_due():
                        is_test = self._is_test()
                        certificate, ending = self._check(stopped, is_test)
                        bar.note(certificate.residuals.relative)
                        if self.history and (ending or is_test):
                            seconds = self.clock.elapsed
                            self.history.add(report.row(self.run, certificate, seconds, self.work))
                    bar.show(self.state.nit - self.first, is_last=ending is not None)
        finally:
            if self.state.kernel:
                self.state.kernel.close()
        return report.result(self.run, certificate, ending, self.history, self.work)

    def _advance(self) -> bool:
        """Take steps towards the next check, and return whether the callback stopped the run."""
        state, clock, callback = self.state, self.clock, self.options.callback
        count = min(self.schedule.check, self.last) - state.nit
        if every := self.options.check_every:
            count = min(count, every - state.nit % every)
        if self.problem.comm.size == 1:  # several processes must take the same steps in a call
            count = min(count, clock.longest)
        before, since, work = state.nit, clock.elapsed, self.problem.work()
        try:
            with np.errstate(all="ignore"):  # divergence has its own status
                plan = Plan(1 if callback else count, must_stop=clock.must_stop)
                self.method.advance(self.problem, state, plan)
            clock.note(state.nit - before, since)
            self.work += self.problem.work() - work
            if (wanted := self.method.wants_check(state)) is not None:
                self.schedule.check = state.nit + (not wanted)
            return bool(callback) and self._call_back()
        except SingularSystem:  # the step has no finite output, and the check will say so
            state.record(*(np.full_like(a, np.nan) for a in (state.v, state.v, *[state.y] * 3)))
            self.schedule.check = state.nit = state.nit + 1
            return False
        except KeyboardInterrupt:  # a second Ctrl-C, or a first one that we could not catch
            if state.nit == self.first or self.problem.comm.size > 1:
                raise
            clock.interrupted = True
            if state.Kx.size and not state.proposal:
                state.Kx = self.problem.forward(state.x)
            return False

    def _call_back(self) -> bool:
        assert self.options.callback is not None
        try:
            self.options.callback(report.intermediate(self.run, self.options.tol))
            stopped = False
        except StopIteration:
            stopped = True
        return bool(self.problem.comm.sum(stopped))

    def _is_test(self) -> bool:
        """Whether a check may end the run. With `check_every`, the others only serve the method."""
        state, every = self.state, self.options.check_every
        is_proposed = state.proposal and self.method.wants_check(state)
        return bool(not every or state.nit % every == 0 or state.nit == self.last or is_proposed)

    def _check_is_due(self) -> bool:
        if self.state.nit in (self.schedule.check, self.last):
            return True
        if self.options.check_every and self._is_test():
            return True
        # Several processes can agree to stop only at a check that all of them expect.
        return self.problem.comm.size == 1 and self.clock.must_stop()

    @np.errstate(all="ignore")  # what is not finite has its own status
    def _check(self, stopped: bool, is_test: bool) -> tuple[Certificate, Ending | None]:
        """Certify the last step, and return an ending if the run is over."""
        state, clock, tol = self.state, self.clock, self.options.tol
        if not state.output.x.size:
            raise TypeError(
                f"the step of {self.method.name} must call state.record(x, p, w, y, Kx)"
            )
        certificate = certify(
            self.scales, state.output, tol, final=stopped or state.nit == self.last
        )
        own = (stopped, clock.interrupted, clock.expired, bool(self.writer and self.writer.due))
        requests = Requests(*self.problem.comm.sum(own))
        if not math.isfinite(certificate.residuals.relative):
            return certificate, endings.not_finite(self.run)

        certificate, ending = self._solved(certificate) if is_test else (certificate, None)
        if state.nit == self.schedule.check:
            found = certificate
            if self.options.aim and not (ending or (certificate.passed and self.options.tol)):
                certificate, ending = self._hopeless(certificate)
            self._adapt(found)
        ending = ending or self._limit(requests)
        worth_keeping = ending.status != Status.DIVERGED if ending else requests.write
        if self.writer and worth_keeping:
            self.writer.write(self.run.saved())
        return certificate, ending

    def _solved(self, certificate: Certificate) -> tuple[Certificate, Ending | None]:
        """An ending if `tol` or `gap_tol` is met, and the certificate that goes with it."""
        if certificate.passed and (self.options.tol or self.state.nit == self.last):
            return certificate, endings.CONVERGED
        nit, residual = self.state.nit, certificate.residuals.relative
        is_asked = nit == self.last or self.options.check_every or certificate.values
        if not (gap_tol := self.options.gap_tol):
            return certificate, None
        is_costly = self.problem.has_cheap_steps and not is_asked
        if is_costly and not self.gap_forecast.may_pass(nit, residual, gap_tol):
            return certificate, None
        certificate = certify_gap(self.scales, self.state.output, certificate, gap_tol)
        self.gap_forecast = GapForecast.of(nit, residual, certificate.values)
        return certificate, endings.PROVED if certificate.passed else None

    def _hopeless(self, certificate: Certificate) -> tuple[Certificate, Ending | None]:
        """An ending if more steps are pointless, and the certificate that goes with it."""
        state, options = self.state, self.options
        if (
            ending := endings.without_solution(self.run, certificate, options.aim)
        ) or state.proposal:
            return certificate, ending
        if not state.find(StallDetector).is_at_precision(state, certificate):
            return certificate, None
        certificate = certify(self.scales, state.output, options.tol, final=True, stalled=True)
        if certificate.passed and options.tol:
            return certificate, endings.CONVERGED
        if certificate.complaint and state.find(StallDetector).may_recover:
            return certificate, None
        return certificate, endings.stalled(self.scales, state.output, options)

    def _limit(self, requests: Requests) -> Ending | None:
        if requests.stopped or requests.interrupted:
            return endings.stopped_by("the callback" if requests.stopped else "Ctrl-C")
        if requests.expired or self.state.nit == self.last:
            limit = "time_limit" if requests.expired else "maxiter"
            return endings.reached(limit, getattr(self.options, limit))
        return None

    def _adapt(self, certificate: Certificate) -> None:
        problem, state = self.problem, self.state
        self.method.adapt(problem, state, certificate.residuals)
        if self.schedule.refreshes(state.nit) and state.Kv.size:
            state.Kv = problem.forward(state.v)
        self.schedule.plan(state.nit, self.method.period, skipping=not self.checks_matter)
