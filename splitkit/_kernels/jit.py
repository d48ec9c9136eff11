"""Steps on JAX arrays, compiled by `jax.jit`. Without it, each operation is a call of its own."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._native import NativeArray, Repeated
from .._problem.problem import Problem
from .._problem.state import Plan, State, Step
from .._problem.term import Term
from .kernel import schedule
from .tracing.problem import add_counts, uncounted


def select_jit(problem: Problem) -> "JitKernel | None":
    """The kernel for a run on a device. Only JAX has one."""
    return JitKernel(problem) if problem.space.device and problem.space.device.is_jax else None


class _Coefficient(NativeArray):
    """A traced coefficient. It is true, because one that is zero is traced as the number 0."""

    def __bool__(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class _PureProblem(Problem):
    """A problem whose step sizes are a row of the schedule, and which remembers no value of C."""

    original: Problem = field(kw_only=True)
    row: list[NativeArray] = field(kw_only=True)

    def steps(self, state: State | Step) -> tuple[Any, Any]:
        space, metric, n = self.space, self.original.metric, len(self.unknowns)
        sides = (self.row[:n], [part.width for part in space.parts]), (self.row[n:], self.widths)
        tau, sigma = (
            Repeated(own[: len(widths)], widths, space.real, own[0].device)
            if widths[1:]
            else own[0]
            for own, widths in sides
        )
        return (tau * metric.primal, sigma * metric.dual) if metric else (tau, sigma)

    def apply_smooth(self, x: Any, purpose: str = "step") -> Any:
        self.evaluations.count += 1
        return self._evaluate(x)


class JitKernel:
    """Runs a method's step as a pure function of the iterates and of a row of the schedule."""

    first, keeps_products = 0, True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._compiled: dict[Hashable, tuple[Callable, Callable]] = {}
        self._nested: State | None = None

    def advance(self, state: State, plan: Plan, step: Callable[..., None], *numbers: float) -> None:
        """Do what `Method.advance` does, where a step is step(problem, state, *numbers)."""
        z: Any = state.z
        anchor: Any = None if plan.anchor is None else plan.anchor.data
        *rows, last = schedule(self.problem, state, plan, numbers).astype(z.dtype)
        form = step, tuple(map(bool, numbers)), anchor is None
        if form not in self._compiled:
            self._compiled[form] = self._compile(
                partial(self._step, *form[:2]), z.data, last, anchor
            )
        iterates_only, with_outputs = self._compiled[form]
        data = z.data
        for row in rows:
            data = iterates_only(data, row, anchor)
        z.data, *outputs = with_outputs(data, last, anchor)
        add_counts(self.problem, self._counted, plan.count)
        state.record(*map(z.like, outputs))
        state.nit += plan.count

    def _compile(self, function: Callable, *arguments: Any) -> tuple[Callable, Callable]:
        """The function for the next z alone, and for z with the output of the step."""
        import jax

        # A plain call lets each operator cache what it will, so that no traced value is kept.
        function(*arguments)
        both = (lambda *arguments: function(*arguments)[0]), function
        try:
            jax.eval_shape(function, *arguments)
        except (TypeError, IndexError):  # the step reads a value, or branches on one
            function(*arguments)  # for its counts
            return both
        return jax.jit(both[0]), jax.jit(both[1])

    def _step(
        self, step: Callable[..., None], are_used: tuple[bool, ...], z: Any, row: Any, anchor: Any
    ) -> list[Any]:
        original, device = self.problem, self.problem.space.device
        assert device is not None
        columns = [_Coefficient(device.xp.asarray(own), device) for own in row]
        momentum, weight, *numbers = columns[-2 - len(are_used) :]
        own = uncounted(original) | {"terms": [Term(**uncounted(t)) for t in original.terms]}
        self._counted = problem = _PureProblem(**own, original=original, row=columns)

        iterates: Any = NativeArray(z, device)
        new: Any = State(iterates, original.space.width, original.dual_width, None)
        new._v, new._y, new._Kv = new.v.copy(), new.y.copy(), new.Kv.copy()  # so none rewrites z
        new.momentum = momentum
        step(problem, new, *(is_used and n for is_used, n in zip(are_used, numbers, strict=True)))
        iterates = np.concatenate([new.v, new.y, new.Kv])
        if anchor is not None:
            iterates += weight * (iterates.like(anchor) - iterates)
        return [own.data for own in (iterates, new.x, new.p, new.w, new.y_tilde, new.Kx)]

    def squares(self, listed: Any, step: Step) -> None:
        """None, since the norms of a check are not compiled."""

    def nested(self, problem: Problem) -> State:
        """A state with a kernel of its own, for the steps on a subproblem. It is kept."""
        n, m = problem.space.width, problem.dual_width
        self._nested = self._nested or State(problem.space.zeros(n + m), n, m, JitKernel(problem))
        return self._nested

    def close(self) -> None:
        """Release the compiled functions."""
        self._compiled, self._nested = {}, None
