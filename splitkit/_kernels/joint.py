"""The sweep for several unknowns, each with its own resolvent and step."""

from .._arrays import Array
from .._problem.problem import Problem
from .._problem.state import State
from .fused import FusedSweep, _split
from .resolvents import rule_for
from .sweep import TAU, THETA
from .updates import move_towards, primal_argument, primal_half


class JointSweep(FusedSweep):
    """The primal half goes unknown by unknown."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.primal_rules = list(map(rule_for, problem.unknowns, problem.space.parts))

    def _primal(self, state: State, row: Array) -> None:
        problem, own = self.problem, row.copy()
        pulls = problem.adjoint(state.y)
        for j, (space, at) in enumerate(
            zip(problem.space.parts, problem.space.places, strict=True)
        ):
            own[TAU] = row[TAU] * (1 if state.shares is None else state.shares[j])
            v, x, p = state.v[at], self.x[at], self.p[at]
            given = (own, self.metric[0][at], v, pulls[at])
            if rule := self.primal_rules[j]:
                primal_half(rule, *given, x, p, self.room)
                continue
            z, step = self.room[:2, : x.size]
            primal_argument(*given, z, step)
            _split(problem.unknowns[j], space, z, step, x, p)
            move_towards(v, x, row[THETA])
