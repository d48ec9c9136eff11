"""The sweep for several unknowns, each with its own resolvent and step."""

import numpy as np

from .._arrays import Array
from .._problem.problem import Problem
from .._problem.state import State
from .._problem.term import Term
from .fused import FusedSweep, _split
from .resolvents import rule_for
from .singular import quickened
from .sweep import TAU, THETA
from .updates import move_towards, primal_argument, primal_half


class JointSweep(FusedSweep):
    """The primal half goes unknown by unknown, and skips the blocks that are zero."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.operators = list(map(quickened, problem.unknowns))
        # The blocks of each unknown, as plain terms: their row counts as one product.
        self.columns = [
            [Term(t.B, t.K, t.domain, t.space, t.name, offset=t.offset) for t in column if t]
            for column in zip(*(term.blocks for term in problem.terms), strict=True)
        ]
        self.primal_rules = list(map(rule_for, problem.unknowns, problem.space.parts))

    def _primal(self, state: State, row: Array) -> None:
        problem, own = self.problem, row.copy()
        for term in problem.terms:
            term.note_products(0, 1)
        for j, (space, at) in enumerate(
            zip(problem.space.parts, problem.space.places, strict=True)
        ):
            own[TAU] = row[TAU] * (1 if state.shares is None else state.shares[j])
            v, x, p = state.v[at], self.x[at], self.p[at]
            pulls = [block.adjoint(state.y[block.place]) for block in self.columns[j]]
            pull = sum(pulls[1:], pulls[0]) if pulls else np.zeros_like(v)
            given = (own, self.metric[0][at], v, pull)
            if rule := self.primal_rules[j]:
                primal_half(rule, *given, x, p, self.room)
                continue
            z, step = self.room[:2, : x.size]
            primal_argument(*given, z, step)
            _split(self.operators[j], space, z, step, x, p)
            move_towards(v, x, row[THETA])
