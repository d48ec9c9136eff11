"""The compiled steps of one run."""

from collections.abc import Callable, Hashable

from .._arrays import Array
from .._problem.state import Plan, State, Step
from .compiling import Compiled, CompiledSquares, Compiler, Squares, schedule

# The sums of a check are compiled for so many entries of x and y, or after so many steps.
_LARGE, _LONG = 1 << 17, 200
_MOST_BLOCKS = 9  # of K, beyond which that loop is too long to compile


class Sweep:
    """Takes many steps in one call, and traces them again only when their formulas change."""

    def __init__(self, compiler: Compiler, *, first: int, keeps_products: bool) -> None:
        self.compiler, self.first, self.keeps_products = compiler, first, keeps_products
        self._form: Hashable = None
        self._step: Compiled | None = None
        self._squares: CompiledSquares | None = None
        self._anchor: Array | None = None  # of which the compiler holds a copy
        self._nit = 0

    def advance(self, state: State, plan: Plan, step: Callable[..., None], *numbers: float) -> None:
        """Do what `Method.advance` does, where a step is step(problem, state, *numbers)."""
        form = step, tuple(map(bool, numbers)), plan.pull is None
        if self._step is None or form != self._form:
            self._forget()
            self._form, self._step = form, self.compiler.step(step, state, plan, numbers)
        if plan.anchor is not None and plan.anchor is not self._anchor:
            self.compiler.array("anchor", state.z.size)[:] = self._anchor = plan.anchor
        self._step.run(schedule(self.compiler.problem, state, plan, numbers))
        state.record(*self._step.outputs)
        state.is_compiled = True
        self._nit = state.nit = state.nit + plan.count

    def squares(self, listed: Squares, step: Step) -> Array | None:
        """The values of listed(problem, step) for the last step, if a loop had better find them."""
        problem = self.compiler.problem
        pays = self._nit >= _LONG or problem.entries >= _LARGE
        pays &= len(problem.terms) * len(problem.unknowns) <= _MOST_BLOCKS
        if not (self._step and pays and self.compiler.inline and problem.is_local):
            return None
        self._squares = self._squares or self.compiler.squares(listed, step)
        return self._squares.of(step)

    def _forget(self) -> None:
        for compiled in filter(None, (self._step, self._squares and self._squares.compiled)):
            compiled.runner.close()
        self._step = self._squares = None

    def close(self) -> None:
        """Release threads and memory."""
        self._forget()
        self.compiler.memory.clear()
