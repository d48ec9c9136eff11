"""A test of the start itself, so that a run which starts from a solution stops at once.

An ordinary step would move the point, and might take it just outside the tolerance. A very short
step leaves it in place, and still finds the p ∈ A(x) and the w that have the least residuals.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from .._arrays import Array
from .._linear.maps import structure
from .._methods.curvature import local_lipschitz
from .._problem.problem import Problem
from .._problem.state import StartKind, Step
from .._problem.term import Term
from .base import Finisher, PrimalDual, Progress, RestartPoint


class WarmStart(Finisher[PrimalDual]):
    """Proposes the point from which the run starts."""

    name = "warm-start"

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem)

    def begin(self, restart: RestartPoint) -> PrimalDual | None:
        is_due = restart.start == StartKind.SOLUTION and not (restart.steps or restart.attempts)
        return PrimalDual(restart.x.copy(), restart.y.copy()) if is_due else None

    def improve(self, attempt: PrimalDual, must_stop: Callable[[], bool]) -> Progress:
        return Progress.DONE

    def propose(self, attempt: PrimalDual) -> Step:
        problem, x, y = self.problem, attempt.x, attempt.y
        norm = np.hypot.reduce([0, *map(_typical_gain, problem.terms)]) or 1.0
        primal, dual = problem.dot(x, x) ** 0.5, problem.dual_dot(y, y) ** 0.5
        ratio = dual / primal if primal and dual else 1.0
        tau, sigma = 1 / (norm * ratio), ratio / norm
        if problem.smooth:
            tau = 1 / (local_lipschitz(problem, x) + (0 if problem.has_no_terms else 1 / tau))
        short = float(np.finfo(x.dtype).eps) ** (1 / 4)
        step = self.resolved(x, y, short * tau, short * sigma)
        # The certificate excuses what a step could not resolve, so it is told of ordinary steps.
        return step._replace(tau=tau, sigma=step.sigma / short)


def _typical_gain(term: Term) -> float:
    """The typical ‖Kx‖/‖x‖, from the lengths of the columns or from one product."""
    if lengths := structure.squared_lengths(term.K):
        return term.space.comm.max(float(np.mean(lengths[1]))) ** 0.5
    x: Array = term.domain.random(0)
    image = term.forward(x)
    squares = term.space.comm.sum([term.space.dot(image, image), term.domain.dot(x, x)])
    return float(squares[0] / squares[1]) ** 0.5
