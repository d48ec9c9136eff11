"""Decide whether a run gets compiled steps, and trace and run them.

Every solve traces its step, because NumPy code may branch on any of its data and only running it
shows the outcome. Fusion, machine code and layout depend on that trace alone, and are cached.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, aligned
from .._problem.problem import Problem
from .._problem.state import Plan, Square, State, Step
from .._settings import MACHINE_CODE, TRACING
from .machine.fusion import Fusion, Loop
from .machine.layout import is_on_one_grid, lay_out
from .machine.llvm import may_compile
from .machine.runner import Runner
from .tracing.expressions import Argument, Buffer
from .tracing.problem import TracedProblem, add_counts
from .tracing.program import Traced, concatenate

Squares: TypeAlias = Callable[[Problem, Step], list[Square]]


def select_kernel(
    problem: Problem, *, forced: bool, workers: int, keeps_products: bool | None
) -> "CompiledKernel | None":
    """The kernel for a run, or None for NumPy. A resumed run says whether its state holds Kv."""
    if not problem.comm.min(may_compile()):
        if forced:
            raise ValueError(
                'backend="numba" needs executable memory, which this process may not map; '
                'use backend="auto"'
            )
        return None
    is_long = len(problem.terms) > TRACING.max_terms or len(problem.unknowns) > TRACING.max_unknowns
    if is_long and not forced:
        return None
    inline = True
    if problem.comm.is_distributed:
        inline, workers = problem.is_local and _is_alike_on_slabs(problem), 1
    is_eager = forced or problem.entries >= TRACING.small_problem * len(problem.terms)
    # Kv is needed by the other methods to which `Auto` may turn, and by a line search.
    can_drop = problem.is_differences and not problem.smooth and inline and problem.is_local
    drops = can_drop and (is_eager if keeps_products is None else not keeps_products)
    first = 0 if is_eager or drops else TRACING.numpy_steps
    return CompiledKernel(problem, workers, first, inline=inline, keeps_products=not drops)


class Compiled(NamedTuple):
    """A traced function that is ready to run, and the arrays in which it leaves its output."""

    problem: TracedProblem
    runner: Runner
    outputs: list[Array]

    def run(self, rows: Array) -> Array:
        """Run the function once for each row of the schedule."""
        add_counts(self.problem.original, self.problem, len(rows))
        return self.runner.run(rows)


class CompiledKernel:
    """Takes many steps in one call, and traces them again only when their formulas change."""

    def __init__(
        self, problem: Problem, workers: int, first: int, *, inline: bool, keeps_products: bool
    ) -> None:
        self.problem, self.workers = problem, workers
        self.first, self.keeps_products = first, keeps_products
        self.inline = inline  # K may be written out in formulas, with no call to other processes
        self._memory: dict[tuple[str, int, int], Array] = {}
        self._form: Hashable = None
        self._step: Compiled | None = None
        self._squares: tuple[Compiled, Array, Array] | None = None
        self._anchor: Array | None = None  # the one that was last copied into `_memory`
        self._nit = 0
        self._nested: State | None = None

    def advance(self, state: State, plan: Plan, step: Callable[..., None], *numbers: float) -> None:
        """Do what `Method.advance` does, where a step is step(problem, state, *numbers)."""
        form = step, tuple(map(bool, numbers)), plan.anchor_weight is None
        if self._step is None or form != self._form:
            self._forget()
            self._form, self._step = form, self._trace_step(step, state, plan, numbers)
        if plan.anchor is not None and plan.anchor is not self._anchor:
            self._array("anchor", state.z.size)[:] = self._anchor = plan.anchor
        self._step.run(schedule(self.problem, state, plan, numbers))
        state.record(*self._step.outputs)
        state.is_compiled = True
        self._nit = state.nit = state.nit + plan.count

    def squares(self, listed: Squares, step: Step) -> Array | None:
        """The values of listed(problem, step) for the last step, or None if NumPy is better."""
        problem = self.problem
        pays = self._nit >= TRACING.norms_from_steps
        pays |= problem.entries >= TRACING.norms_from_entries
        pays &= len(problem.terms) * len(problem.unknowns) <= TRACING.norms_max_blocks
        if not (self._step and pays and self.inline and problem.is_local):
            return None
        self._squares = self._squares or self._trace_squares(listed, step)
        compiled, columns, factors = self._squares
        row = np.zeros((1, compiled.problem.program.columns))
        row[0, 0] = step.curvature or 0.0
        return factors * compiled.run(row)[0, columns]

    def nested(self, problem: Problem) -> State:
        """A state with a kernel of its own, for the steps on a subproblem. It is kept."""
        if self._nested is None:
            n, m = problem.space.width, problem.dual_width
            kernel = CompiledKernel(
                problem, self.workers, self.first, inline=True, keeps_products=False
            )
            self._nested = State(aligned(n + m, problem.space.real), n, m, kernel)
        return self._nested

    def close(self) -> None:
        """Release threads and memory."""
        if self._nested and self._nested.kernel:
            self._nested.kernel.close()
        self._nested = None
        self._forget()
        self._memory.clear()

    def _forget(self) -> None:
        for compiled in filter(None, (self._step, self._squares and self._squares[0])):
            compiled.runner.close()
        self._step = self._squares = None

    def _array(self, purpose: str, size: int, index: int = 0) -> Array:
        """A work array. Equal arguments give the same one, so a new trace needs no new memory."""
        if (purpose, size, index) not in self._memory:
            self._memory[purpose, size, index] = aligned(size, self.problem.space.real)
        return self._memory[purpose, size, index]

    def _trace_step(
        self, step: Callable[..., None], state: State, plan: Plan, numbers: Sequence[float]
    ) -> Compiled:
        """Trace a step, with the columns of `schedule`, and compile it."""
        merges = not state.Kv.size and self.problem.entries <= TRACING.max_entries_to_merge
        problem = TracedProblem.of(self.problem, inline=self.inline, merges=merges)
        program, size = problem.program, state.z.size
        iterates = program.buffer(size, state.z)
        momentum, weight, *symbols = (program.parameters([1]) for _ in range(2 + len(numbers)))
        given = [n and symbol for n, symbol in zip(numbers, symbols, strict=True)]
        anchor = None
        if plan.anchor_weight is not None:
            anchor = weight, program.load(program.buffer(size, self._array("anchor", size)))

        def traced(new: Any) -> None:
            if not state.Kv.size:  # it is cheaper to recompute than to keep, and is not counted
                new._Kv = TracedProblem.of(self.problem, inline=True, merges=merges).forward(new.v)
            step(problem, new, *given)

        z, vectors = trace_step(state, program.load(iterates), traced, momentum, anchor)
        outputs = list(map(program.output, vectors))
        program.store(iterates, z, is_final=True)
        return self._compile("step", problem, outputs)

    def _trace_squares(self, listed: Squares, step: Step) -> tuple[Compiled, Array, Array]:
        """Trace the squares of a step. Each is a factor times a column of the schedule."""
        problem = TracedProblem.of(self.problem, inline=True)
        program = problem.program
        vectors = (program.load(program.buffer(array.size, array)) for array in step[:5])
        traced: Any = dict(zip(Step._fields, vectors, strict=False), curvature=problem.tau[:1])
        squares = listed(problem, step._replace(**traced))
        columns, factors = np.zeros(len(squares), int), np.zeros(len(squares))
        for k, (space, vector, weights) in enumerate(squares):
            if vector is not None:
                each, factor = (weights, 1.0) if np.ndim(weights) else (None, weights)
                columns[k] = program.squared_norm(vector, each)  # type: ignore[arg-type]
                factors[k] = space.share * factor
        return self._compile("squares", problem, []), columns, factors

    def _compile(self, purpose: str, problem: TracedProblem, outputs: list[Buffer]) -> Compiled:
        program, comm = problem.program, problem.comm
        listing = program.listing(outputs)
        find = lay_out if len(listing.nodes) <= TRACING.max_cached_nodes else lay_out.__wrapped__
        layout = find(listing, self.inline, self.workers, comm.rank, comm.size)
        for index, buffer in enumerate(program.temporaries):
            if buffer in layout.written:
                program.values[buffer.slot] = self._array(purpose, buffer.size, index)
        arrays = [program.values[buffer.slot] for buffer in outputs]
        return Compiled(problem, Runner(layout, program.values, comm), arrays)


def trace_step(
    state: State, z: Any, step: Callable[[Any], None], momentum: Any, anchor: tuple[Any, Any] | None
) -> tuple[Traced, list[Traced]]:
    """Trace the body of the loop in `Method.advance`. Return the next z, and the step's output.

    `anchor` is the weight and the point of Halpern's iteration.
    """
    new: Any = State(z, state.v.size, state.y.size, None)
    new.momentum = momentum
    step(new)
    ends = sorted({*new.y.ends, *new.Kv.ends})  # with equal runs, y and Kv share their loops
    z = concatenate([new.v, new.y.cut_at(ends), new.Kv.cut_at(ends)])[: z.size]
    if anchor is not None:
        z += anchor[0] * (anchor[1] - z)
    return z, [new.x, new.p, new.w, new.y_tilde, new.Kx[: state.Kv.size]]


def schedule(problem: Problem, state: State, plan: Plan, numbers: Sequence[float]) -> Array:
    """A row for each step: each unknown's τ, each term's σ, momentum, anchor weight and `numbers`.

    It leaves in the state the step sizes that follow the last row.
    """
    unknowns, steps = len(problem.unknowns), len(problem.unknowns) + len(problem.terms)
    rows = np.empty((plan.count, steps + 2 + len(numbers)))
    rows[:, :unknowns], rows[:, unknowns:steps] = state.taus, state.sigma
    rows[:, steps:] = 1.0, 0.0, *numbers
    if plan.anchor_weight is not None:
        rows[:, steps + 1] = plan.anchor_weight
    if plan.momentum is not None:
        rows[:, steps] = plan.momentum
        for row, momentum in zip(rows, plan.momentum.tolist(), strict=True):
            row[:unknowns] = state.taus
            row[unknowns:steps] = state.sigma = state.sigma / momentum
            state.tau *= momentum
    return rows


def _is_alike_on_slabs(problem: Problem) -> bool:
    """Whether all processes trace the same loops, so that each can recompute its own halos."""
    traced = TracedProblem.of(problem, inline=True)
    program, (tau, sigma) = traced.program, traced.steps()
    y: Any = program.load(program.buffer(sigma.size))
    x = traced.apply_smooth(program.load(program.buffer(tau.size))) if problem.smooth else tau
    x, p = traced.resolve_primal(x + traced.adjoint(y), tau)
    outputs = [x, p, *traced.resolve_dual(traced.forward(x), sigma)]
    listing = program.listing(list(map(program.output, outputs)))
    stages = Fusion(listing.expanded()).stages(listing.outputs)
    loops = [stage for stage in stages if isinstance(stage, Loop)]
    radius = max((abs(load.shift) for loop in loops for load in loop.loads), default=0)
    is_thick = tau.size >= TRACING.min_slab_radii * (radius + MACHINE_CODE.alignment)
    constants = [program.values[n.slot] for s in loops for n in s.leaves if type(n) is Argument]
    form = [loop.lines for loop in loops], constants
    own = is_on_one_grid(stages) and is_thick, form
    return all(theirs == (True, form) for theirs in problem.comm.gather(own))
