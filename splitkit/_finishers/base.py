"""The interface between `Auto` and a finisher."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, NamedTuple, Self

import numpy as np

from .._arrays import Array, Field
from .._operators import traits
from .._problem.problem import Problem
from .._problem.records import Kind, Record, stored
from .._problem.state import StartKind, Step


class Progress(IntEnum):
    """The status of an attempt after one of its steps."""

    WORKING = 0  # not worth a check yet
    READY = 1  # worth a check, and can go on if that fails
    DONE = 2  # can do no more


class RestartPoint(NamedTuple):
    """A moment at which a finisher may begin: before the first step, or at a restart."""

    x: Array
    y: Array
    steps: int  # taken so far
    needed: float  # an estimate of the first-order steps that remain
    attempts: int  # that this finisher has made
    output: Step | None = None  # of the last step
    start: StartKind = StartKind.COLD  # what x and y are, before the first step
    tried: Sequence[str] = ()  # the names of all finishers that have made an attempt


@dataclass(eq=False)
class PrimalDual(Record, key="Strategies"):
    """The attempt of a finisher that finds its point at once."""

    x: Array = stored("x")
    y: Array = stored("y")


class Finisher(ABC, Generic[Kind]):
    """A method that solves a problem of a special structure in a few costly steps.

    All that changes during an attempt is in its record, so that it resumes exactly. A finisher
    only proposes a point. The loop certifies what the problem's own resolvents make of it.
    """

    name: str
    # The strategy restarts from a failed proposal only if its relative residuals are below this.
    restart_below = np.inf

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @classmethod
    @abstractmethod
    def of(cls, problem: Problem) -> Self | None:
        """The finisher for a problem, or None if the structure is missing. This must be quick."""

    def inherit(self, earlier: Self) -> None:
        """Take over the set-up of this finisher on a like problem, where it still holds."""

    @abstractmethod
    def begin(self, restart: RestartPoint) -> Kind | None:
        """The record of a new attempt, if one is worth making now."""

    @abstractmethod
    def improve(self, attempt: Kind, must_stop: Callable[[], bool]) -> Progress:
        """Take one step. It must leave no NaN or infinity in the attempt's point.

        A long step asks `must_stop` now and then, for the time limit and for Ctrl-C.
        """

    @abstractmethod
    def propose(self, attempt: Kind) -> Step:
        """The attempt's point as the output of a step, usually made by `resolved`."""

    def resolved(self, x: Array, y: Array, tau: Field, sigma: Field) -> Step:
        """A primal-dual step from (x, y), with no extrapolation. It leaves a solution in place."""
        problem, real = self.problem, self.problem.space.real
        x, y = x.astype(real), y.astype(real)
        # An affine operator is evaluated, which spares it a factorisation for these steps.
        affine = [term for term in problem.terms if traits.as_affine(term.B)]
        for term in affine:
            y[term.place] = term.gradient(term.forward(x))
        if traits.as_affine(problem.A):
            p = problem.space.flat(traits.gradient(problem.A, problem.space.typed(x)))
        else:
            tau = tau if np.ndim(tau) else float(tau)
            slope = problem.adjoint(y) + (problem.apply_smooth(x) if problem.smooth else 0)
            x, p = problem.resolve_primal(x - tau * slope, tau)
        Kx = problem.forward(x)
        w = Kx.copy()
        for term in problem.terms:
            at = term.place
            if term in affine:
                y[at] = term.gradient(Kx[at])
            else:
                step = (1 / sigma[at]).astype(real) if np.ndim(sigma) else 1 / float(sigma)
                w[at], y[at] = term.resolve(Kx[at] + step * y[at], step)
        tau, sigma = (float(np.median(own) if np.ndim(own) else own) for own in (tau, sigma))
        return Step(x, p, w, y, Kx, tau, np.full(len(problem.terms), sigma), scaled=False)
