"""The loop."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._certificate.objective import Values, evaluate
from .._certificate.proofs import find_proof
from .._certificate.units import Units
from .._certificate.verdict import Certificate, certify
from .._methods.base import Method
from .._problem.build import Model
from .._problem.state import Plan
from . import health, report
from .checkpoint import Checkpointer
from .observers import Clock, History, progress_bar
from .options import Options
from .result import Result, Status
from .saved_state import save_state
from .setup import initial_state

_REFRESH = 200  # steps after which Kv, kept by recursion, is computed afresh


class Ending(NamedTuple):
    """Why the loop stopped."""

    status: Status
    message: str
    proof: Any = None


_CONVERGED = Ending(Status.CONVERGED, "Converged: the certificate holds at tol.")


class Votes(NamedTuple):
    """What any one process may ask for, and all must then do."""

    stopped: float
    interrupted: float
    expired: float
    write: float


def next_check(nit: int, period: int | None) -> int:
    """Checks come after step 1, then every 10 steps, thinning out to every 100."""
    if period:
        return nit + period
    return nit - nit % 10 + min(100, 10 * (1 + nit // 200))


class Run:
    """One call of a solver.

    The method adapts only at scheduled checks, whose places depend on nothing but the count of
    steps. So callbacks, limits, checkpoints and resumes never change the iterates.
    """

    def __init__(self, model: Model, method: Method, options: Options, clock: Clock) -> None:
        self.model, self.problem, self.options, self.clock = model, model.problem, options, clock
        self.signature = method.signature
        self.method = method.prepare(self.problem)
        self.units = Units(self.problem)
        self.history = History() if options.history else None
        self.writer = None
        if options.checkpoint is not None:
            self.writer = Checkpointer(options.checkpoint, self.problem)
        observed = options.tol or options.history or options.progress or self.writer
        self.checks_matter = bool(observed) or type(self.method).adapt is not Method.adapt
        self.state = initial_state(model, self.method, options, self.signature)
        self.state.memory.setdefault("check.next", self.state.nit + 1)
        self.first, self.last = self.state.nit, self.state.nit + options.maxiter

    def solve(self) -> Result:
        """Step and check until something ends the run."""
        shown = self.options.progress and self.problem.team.rank == 0
        try:
            with self.clock.catching_interrupts(), progress_bar(shown, self.options.maxiter) as bar:
                ending = None
                while ending is None:
                    stopped = self._advance()
                    if stopped or self._check_is_due():
                        certificate, ending = self._check(stopped)
                        self._observe(certificate, bar)
        finally:
            if self.problem.sweep:
                self.problem.sweep.close()
        return self._result(certificate, ending)

    def _advance(self) -> bool:
        """Take steps towards the next check, and return whether the callback stopped the run."""
        state, clock, callback = self.state, self.clock, self.options.callback
        count = min(state.memory["check.next"], self.last) - state.nit
        count = 1 if callback else min(count, clock.longest)
        since = clock.elapsed
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # divergence has its own status
                self.method.advance(self.problem, state, Plan(count))
            clock.note(count, since)
            return bool(callback) and self._call_back()
        except KeyboardInterrupt:  # a second Ctrl-C, or a first one that we could not catch
            if state.nit == self.first or self.problem.team.size > 1:
                raise
            clock.interrupted = True
            if state.Kx.size:
                state.Kx = self.problem.forward(state.x)
            return False

    def _call_back(self) -> bool:
        assert self.options.callback is not None
        where = (self.model, self.method, self.state, self.signature, self.options.tol)
        try:
            self.options.callback(report.intermediate(*where))
            stopped = False
        except StopIteration:
            stopped = True
        return bool(self.problem.team.sum(stopped))

    def _check_is_due(self) -> bool:
        if self.state.nit in (self.state.memory["check.next"], self.last):
            return True
        # Several processes can agree to stop only at a check that all of them expect.
        return self.problem.team.size == 1 and (self.clock.interrupted or self.clock.expired)

    def _check(self, stopped: bool) -> tuple[Certificate, Ending | None]:
        problem, state, clock, tol = self.problem, self.state, self.clock, self.options.tol
        own = Votes(
            stopped, clock.interrupted, clock.expired, bool(self.writer and self.writer.due)
        )
        certificate = certify(
            self.units, state.output, tol, final=stopped or state.nit == self.last
        )
        votes, relative = Votes(*problem.team.sum(own)), certificate.residuals.relative
        if not math.isfinite(relative):
            cause = health.divergence_cause(problem)
            return certificate, Ending(Status.DIVERGED, f"The iterates are not finite: {cause}.")

        converged = certificate.passed and (tol > 0 or state.nit == self.last)
        ending = _CONVERGED if converged else self._limit(votes)
        if state.nit == state.memory["check.next"]:
            hopeless = self._adapt(certificate, look_for_trouble=tol > 0 and not converged)
            ending = hopeless or ending
        worth_keeping = ending.status != Status.DIVERGED if ending else votes.write
        if self.writer and worth_keeping:
            self.writer.write(save_state(self.model, state, self.signature))
        return certificate, ending

    def _limit(self, votes: Votes) -> Ending | None:
        onward = "pass resume=result to go on"
        if votes.stopped or votes.interrupted:
            agent = "the callback" if votes.stopped else "Ctrl-C"
            return Ending(Status.STOPPED, f"Stopped by {agent}; {onward}.")
        if votes.expired or self.state.nit == self.last:
            limit = "time_limit" if votes.expired else "maxiter"
            reached = f"Reached {limit}={getattr(self.options, limit):g}"
            return Ending(Status.LIMIT, f"{reached}; raise it, loosen tol, or {onward}.")
        return None

    def _adapt(self, certificate: Certificate, *, look_for_trouble: bool) -> Ending | None:
        """Act on a scheduled check, and return an ending if more steps are pointless."""
        problem, state, memory = self.problem, self.state, self.state.memory
        trouble = self._trouble(certificate) if look_for_trouble else None
        self.method.adapt(problem, state, certificate.residuals)
        if state.nit >= memory.get("check.refresh", _REFRESH):
            memory["check.refresh"] = state.nit + _REFRESH
            if state.Kv.size:
                state.Kv = problem.forward(state.v)
        memory["check.next"] = self._next_check()
        return trouble

    def _next_check(self) -> int:
        """Where nothing reads the checks, all are skipped but those that refresh Kv."""
        nit = next_check(self.state.nit, self.method.period)
        while not self.checks_matter and nit < self.state.memory.get("check.refresh", _REFRESH):
            nit = next_check(nit, self.method.period)
        return nit

    def _trouble(self, certificate: Certificate) -> Ending | None:
        problem, state = self.problem, self.state
        if health.is_diverging(state, certificate):
            cause = health.divergence_cause(problem)
            return Ending(Status.DIVERGED, f"The iterates diverge: probably {cause}.")
        found = find_proof(problem, state, certificate.residuals)
        if found and found[0] == Status.INFEASIBLE:
            proof = self.model.gather([term.multiplier(found[1]) for term in self.model.user_terms])
            advice = "the large entries of result.certificate mark the constraints in conflict"
            return Ending(Status.INFEASIBLE, f"The problem is infeasible; {advice}.", proof)
        if found:
            advice = "from the feasible result.x it falls without end along result.certificate"
            proof, remedy = problem.space.export(found[1]), "add a bound or a penalty"
            return Ending(
                Status.UNBOUNDED, f"The objective is unbounded: {advice}; {remedy}.", proof
            )
        if health.is_at_precision(state, certificate):
            advice = health.precision_advice(problem, certificate.residuals.relative)
            return Ending(Status.LIMIT, f"Stalled at rounding error: {advice}.")
        return None

    def _observe(self, certificate: Certificate, bar: Any) -> None:
        state = self.state
        if bar is not None:
            bar.set_postfix(residual=f"{certificate.residuals.relative:.1e}", refresh=False)
            bar.update(state.nit - self.first - bar.n)
        if self.history:
            finite = math.isfinite(certificate.residuals.relative)
            row: dict[str, Any] = {"nit": state.nit, "time": self.clock.elapsed}
            row |= {"primal_residual": certificate.primal, "dual_residual": certificate.dual}
            row |= {"fun": evaluate(self.problem, state.output, gap=False).fun if finite else None}
            self.history.rows.append(row | report.product_counts(self.problem))

    def _result(self, certificate: Certificate, ending: Ending) -> Result:
        status, message, proof = ending
        self.state.p = np.empty(0)  # its memory is needed for the objective
        solvable = status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.DIVERGED)
        values = Values()
        if solvable:
            values = certificate.values or evaluate(self.problem, self.state.output)
        if certificate.complaint and status == Status.LIMIT:
            message += f" The residuals are within tol, but {certificate.complaint}."
        if values.at_w and status == Status.CONVERGED:
            message += " Kx lies just outside a constraint, so fun takes that term at w."
        return Result(
            message=message,
            success=status == Status.CONVERGED,
            status=int(status),
            **report.objective_fields(values),
            primal_residual=certificate.primal,
            dual_residual=certificate.dual,
            certificate=proof,
            **report.describe(self.model, self.method, self.state, self.signature),
            history=self.history.columns() if self.history else None,
        )
