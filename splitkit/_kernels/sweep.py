"""What a compiled form of the basic scheme offers."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Array, aligned
from .._problem.problem import Problem
from .._problem.state import Coefficients, Plan, State

# The columns of a schedule, which has a row for each step; σ of each term comes last.
THETA, ETA, A, C, PULL, TAU, SIGMA = range(7)


class Sweep(ABC):
    """Takes many steps in one call, in buffers that it allocates once."""

    keeps_products = True  # the state holds Kv and Kx

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dtype = problem.space.real
        self.x, self.p = (aligned(problem.space.width, self.dtype) for _ in range(2))
        self.w, self.y_tilde = (aligned(problem.dual_width, self.dtype) for _ in range(2))
        self.Kx = aligned(problem.dual_width if self.keeps_products else 0, self.dtype)

    def advance(self, state: State, plan: Plan, coefficients: Coefficients) -> None:
        """Do what `Method.advance` does with the basic scheme's step."""
        schedule = np.empty((plan.count, SIGMA + len(state.sigma)))
        schedule[:, :SIGMA] = (*coefficients, 0.0, state.tau)
        schedule[:, SIGMA:] = state.sigma
        if plan.pull is not None:
            schedule[:, PULL] = plan.pull
        if plan.momentum is not None:
            for row, momentum in zip(schedule, plan.momentum.tolist(), strict=True):
                row[A : C + 1] *= momentum
                row[TAU] = state.tau
                row[SIGMA:] = state.sigma = state.sigma / momentum
                state.tau *= momentum
        anchor = state.z if plan.anchor is None else plan.anchor
        self.run(state, schedule.astype(self.dtype, copy=False), anchor)
        state.record(self.x, self.p, self.w, self.y_tilde, self.Kx)
        state.nit += plan.count

    def count_products(self, count: int) -> None:
        """Account for products that a kernel made itself."""
        for term in self.problem.terms:
            term.note_products(count, count)

    @abstractmethod
    def run(self, state: State, schedule: Array, anchor: Array) -> None:
        """Update ``state.z`` by every row, and leave the last step's output in the buffers."""

    def sums(self) -> Array | None:
        """The squared norms of the last step, where a kernel finds them."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release threads."""
