"""The sweep for any K and any resolvent: Python makes those calls, and kernels do the rest."""

from functools import cached_property

import numpy as np

from .._arrays import Array
from .._operators.base import Operator
from .._problem.problem import Problem
from .._problem.state import State
from .._space import Space
from .resolvents import rule_for
from .sweep import PULL, SIGMA, THETA, Sweep
from .updates import (
    dual_argument,
    dual_half,
    move_towards,
    primal_argument,
    primal_half,
    relax_dual,
)


class BufferedSweep(Sweep):
    """A sweep with room for a resolvent's argument, steps and two results."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        widest = max(problem.space.width, *problem.widths)
        self.room = np.empty((4, widest), self.dtype)  # tiles never touch most of its pages
        self.primal_rule = rule_for(problem.A, problem.space)
        self.rules = [rule_for(term.B, term.space) for term in problem.terms]

    @cached_property
    def metric(self) -> tuple[Array, Array]:
        """The factors on τ and σ, empty if there are none."""
        metric, none = self.problem.metric, np.empty(0, self.dtype)
        return (metric.primal, metric.dual) if metric else (none, none)


class FusedSweep(BufferedSweep):
    """Allocates nothing itself; K and unknown resolvents return new arrays."""

    def run(self, state: State, schedule: Array, anchor: Array) -> None:
        for index, row in enumerate(schedule, start=1):
            self._primal(state, row)
            for i in range(len(self.rules)):
                self._dual(state, row, i, emit=index == len(schedule))
            if row[PULL]:
                move_towards(state.z, anchor, row[PULL])

    def _primal(self, state: State, row: Array) -> None:
        problem = self.problem
        given = (row, self.metric[0], state.v, problem.adjoint(state.y))
        if self.primal_rule:
            primal_half(self.primal_rule, *given, self.x, self.p, self.room)
            return
        z, step = self.room[:2, : self.x.size]
        primal_argument(*given, z, step)
        _split(problem.A, problem.space, z, step, self.x, self.p)
        move_towards(state.v, self.x, row[THETA])

    def _dual(self, state: State, row: Array, i: int, *, emit: bool) -> None:
        term, rule = self.problem.terms[i], self.rules[i]
        y, Kv, w, y_tilde = (a[term.place] for a in (state.y, state.Kv, self.w, self.y_tilde))
        steps, Kx = (row, row[SIGMA + i], self.metric[1][term.place]), term.forward(self.x)
        if rule:
            dual_half(rule, *steps, y, Kv, Kx, w, y_tilde, emit, self.room)
        else:
            z, step = self.room[:2, : y.size]
            dual_argument(*steps, y, Kv, Kx, z, step)
            _split(term.B, term.space, z, step, w, y_tilde)
            relax_dual(*steps, y, y_tilde, Kv, Kx)
        if emit:
            self.Kx[term.place] = Kx


def _split(operator: Operator, space: Space, z: Array, step: Array, x: Array, u: Array) -> None:
    space.typed(x)[:], space.typed(u)[:] = operator.split(space.typed(z), space.typed_step(step))
