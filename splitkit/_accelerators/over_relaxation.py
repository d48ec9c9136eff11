"""Over-relaxation without its ringing."""

from .._methods.base import Method
from .._problem.problem import Problem
from .._problem.state import Plan, State
from .base import Accelerator


class OverRelaxed(Accelerator):
    """Over-relaxed PDHG, of which every `interval`-th step is not relaxed.

    Over-relaxation doubles the pace of the slow components and makes the fast ones ring. One
    plain step ends the ringing. Both steps are averaged in one norm, so convergence holds.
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
