"""The loop's own records: when to check, and detectors of runs that more steps will not help."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array
from .._certificate.objective import Values
from .._certificate.verdict import Certificate
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Displacement, Residuals, State
from .._settings import LOOP


@dataclass(eq=False)
class Schedule(Record, key="Schedule"):
    """The steps at which the loop next acts. They depend on nothing but the count of steps."""

    check: int = stored("check", 0)
    refresh: int = stored("refresh", LOOP.refresh)

    def plan(self, nit: int, period: int | None, *, skipping: bool) -> None:
        """Set the next check. With `skipping`, leave out those before the next refresh of Kv."""
        first = LOOP.check_interval
        interval = min(LOOP.longest_check_interval, first * (1 + nit // LOOP.check_growth))
        self.check = nit + period if period else nit - nit % first + interval
        if skipping and self.check < self.refresh:
            self.plan(self.check, period, skipping=True)

    def refreshes(self, nit: int) -> bool:
        """Whether it is time to compute Kv afresh."""
        due = nit >= self.refresh
        self.refresh = nit + LOOP.refresh if due else self.refresh
        return due


class GapForecast(NamedTuple):
    """The last relative gap, and when it was found. A gap can cost dozens of compiled steps."""

    nit: int = LOOP.first_gap
    residual: float = 1.0  # at first the gap is taken to be as large as the residual
    gap: float = 1.0  # 0 if there was none, so that it is sought at every check

    @classmethod
    def of(cls, nit: int, residual: float, values: Values | None) -> Self:
        """The forecast from one check."""
        return cls(
            nit,
            residual,
            values.gap / values.size if values and values.gap and values.size else 0.0,
        )

    def may_pass(self, nit: int, residual: float, gap_tol: float) -> bool:
        """Whether the gap would be small enough if it fell a little faster than the residual."""
        if nit >= LOOP.gap_spacing * self.nit or not self.residual:
            return True
        return self.gap * min(residual / self.residual, 1) ** LOOP.gap_order <= gap_tol


@dataclass(eq=False)
class DivergenceDetector(Record, key="Growth"):
    """Watches for divergence."""

    tau: float = stored("tau", 0.0)
    sigma: float = stored("sigma", 0.0)  # the sum over the terms
    reference: float = stored("reference", 0.0)  # the error when the steps were last changed
    first: float = stored("first", 0.0)

    def is_diverging(self, problem: Problem, state: State, certificate: Certificate) -> bool:
        """Whether the error has grown far beyond its reference."""
        if state.recovers:
            self.tau = self.first = 0.0
            return False
        smooth, curvature = problem.smooth, state.curvature
        if smooth and curvature is not None and (np.ndim(curvature) or not smooth.has_constant):
            return False  # each step is tested against C, in a metric that keeps changing
        error = certificate.residuals.error(state)
        steps = state.tau, float(np.sum(state.sigma))
        if (self.tau, self.sigma) != steps:
            (self.tau, self.sigma), self.reference = steps, error + certificate.noise
        self.first = self.first or error + certificate.noise
        return error > min(
            LOOP.growth_at_fixed_steps * (self.reference or error), LOOP.growth * self.first
        )


@dataclass(eq=False)
class StallDetector(Record, key="Plateau"):
    """Watches for a run whose residuals have stopped falling because of rounding error."""

    best: float = stored("best", math.inf)
    nit: int = stored("nit", 0)  # at which the residuals last fell
    stalls: int = stored("stalls", 0)

    @property
    def may_recover(self) -> bool:
        """Whether a run deserves another wait: noise varies, and `Auto` has other methods."""
        return self.stalls < LOOP.most_stalls

    def is_at_precision(self, state: State, certificate: Certificate) -> bool:
        """Whether the error is rounding noise, and the residuals have long stopped falling."""
        if certificate.residuals.relative < LOOP.progress * self.best:
            self.best, self.nit = certificate.residuals.relative, state.nit
        noisy = certificate.residuals.error(state) <= LOOP.noise_band * certificate.noise
        if not (
            noisy and state.nit - self.nit >= max(LOOP.patience, state.nit * LOOP.patience_share)
        ):
            return False
        self.nit, self.stalls = state.nit, self.stalls + 1  # the wait begins anew
        return True


@dataclass(eq=False)
class InfeasibilityDetector(Record, key="Suspicion"):
    """Watches for residuals that tend to nonzero vectors, as they do if there is no solution.

    The moves of the iterates then tend to the infimal displacement, which suggests a proof.
    """

    nit: int = stored("nit", 0)
    residuals: Array | None = stored("residuals", None, is_small=True)
    point: Array | None = stored("point", None)  # x and y, kept only beside an affine operator

    def displacements(
        self, problem: Problem, state: State, residuals: Residuals
    ) -> tuple[Displacement | None, tuple[Displacement, Displacement] | None]:
        """The move of y if the primal residual stagnates, and those of x and y if the dual does."""
        spacing = LOOP.costly_proof_spacing if state.adjoints else LOOP.proof_spacing
        if state.nit < spacing * self.nit or not state.Kv.size:
            return None, None
        step, last, then = state.output, self.residuals, self.point
        self.nit = state.nit
        self.residuals = np.array([residuals.primal.sum(), np.sum(residuals.dual)])
        self.point = np.concatenate([step.x, step.y]) if problem.has_affine else None
        primal, dual = self.residuals > LOOP.stagnant * (np.inf if last is None else last)
        primal = primal and problem.comm.sum(not all(term.admits(step) for term in problem.terms))
        dual = dual and not problem.is_bounded_below
        if not (primal or dual):
            return None, None
        tau, sigma = problem.steps(state)
        y = Displacement(sigma * (step.Kx - step.w), sigma)
        if not dual:
            return y, None
        if then is None:
            both = Displacement(-tau * (step.p + problem.adjoint(step.y)), tau), y
        else:  # where both x and y run off, each residual mixes the two
            dx, dy = np.split(self.point - then, [step.x.size])
            both = Displacement(dx, tau), Displacement(dy, sigma)
        return y if primal else None, both


DETECTORS = (Schedule, DivergenceDetector, StallDetector, InfeasibilityDetector)


def divergence_cause(problem: Problem) -> str:
    """The likeliest reason, given what was checked."""
    if problem.given_norm is not None:
        return f"norm={problem.given_norm:g} is below ‖K‖; leave it out to have it estimated"
    if not problem.check:
        return "the steps are too long or the adjoint is wrong; pass check=True to find out"
    if problem.smooth and problem.smooth.lipschitz is not None:
        return f"the Lipschitz constant of {problem.smooth.name} is too small; leave it out"
    return (
        "there is no solution, "
        * (problem.smooth is not None)
        + "an operator returns NaN or is not monotone, or the method has no guarantee; "
        'test resolvents with splitkit.check_resolvent, and use method="auto"'
    )
