"""Steps on a device: the trace of a step, run as a pure function of the library's own arrays.

The trace has no copies, no joins of the terms' vectors, and no operation whose result is unused.
So it takes far fewer passes over memory than the step itself would. On JAX it is also compiled.
"""

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .._native import Device, NativeArray
from .._problem.problem import Problem
from .._problem.state import Plan, State, Step
from .kernel import schedule, trace_step
from .tracing import expressions as ex
from .tracing.problem import TracedProblem, add_counts
from .tracing.program import Program, Traced

Function = Callable[..., Any]


class ArrayKernel:
    """Takes the steps of a run on a device."""

    first, keeps_products = 0, True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._steps: dict[Hashable, _PureStep] = {}
        self._nested: State | None = None

    def advance(self, state: State, plan: Plan, step: Callable[..., None], *numbers: float) -> None:
        """Do what `Method.advance` does, where a step is step(problem, state, *numbers)."""
        # A coefficient of 0 or 1 is traced as that number, which spares its operations.
        known = tuple(n if n in (0, 1) else None for n in numbers)
        form = step, known, plan.momentum is None, plan.anchor is None
        if form not in self._steps:
            self._steps[form] = _PureStep(self.problem, state, plan, step, known)
        self._steps[form].run(state, plan, schedule(self.problem, state, plan, numbers))
        state.nit += plan.count

    def squares(self, listed: Any, step: Step) -> None:
        """None, since the norms of a check are not traced."""

    def nested(self, problem: Problem) -> State:
        """A state with a kernel of its own, for the steps on a subproblem. It is kept."""
        n, m = problem.space.width, problem.dual_width
        self._nested = self._nested or State(problem.space.zeros(n + m), n, m, ArrayKernel(problem))
        return self._nested

    def close(self) -> None:
        """Release the compiled functions."""
        self._steps, self._nested = {}, None


class _PureStep:
    """One traced step, as two functions: for the next iterates alone, and with its output."""

    def __init__(
        self, problem: Problem, state: State, plan: Plan, step: Function, known: Sequence[Any]
    ) -> None:
        assert problem.space.device is not None
        self.problem, self.device = TracedProblem.of(problem, inline=False), problem.space.device
        program, size = self.problem.program, state.z.size
        z, anchor = (program.buffer(size, state.z) for _ in range(2))
        momentum, weight, *symbols = (program.parameters([1]) for _ in range(2 + len(known)))
        numbers = [own if n is None else n for n, own in zip(known, symbols, strict=True)]
        new, vectors = trace_step(
            state,
            program.load(z),
            lambda traced: step(self.problem, traced, *numbers),
            1.0 if plan.momentum is None else momentum,
            None if plan.anchor is None else (weight, program.load(anchor)),
        )
        self.places = [
            slice(end - run.size, end) for run, end in zip(new.runs, new.ends, strict=True)
        ]
        graph = self.graph = _Graph(program, self.device, z, self.places, anchor)
        iterates = [graph.array(*run) for run in new.runs]
        outputs = list(map(graph.vector, vectors))
        self.functions = [graph.function(iterates), graph.function([*iterates, *outputs])]
        self.is_new = True

    def run(self, state: State, plan: Plan, rows: Any) -> None:
        z: Any = state.z
        anchor = None if plan.anchor is None else plan.anchor.data
        *early, last = self.graph.numbers(rows)
        arrays = [z[at].data for at in self.places]
        if self.is_new and self.device.is_jax:
            self._compile(last, anchor, *arrays)
        self.is_new = False
        for numbers in early:
            arrays = self.functions[0](numbers, anchor, *arrays)
        *arrays, x, p, w, y, Kx = map(z.like, self.functions[1](last, anchor, *arrays))
        z[...] = np.concatenate(arrays)
        state.record(x, p, w, y, Kx)
        add_counts(self.problem.original, self.problem, plan.count)

    def _compile(self, *arguments: Any) -> None:
        import jax

        # A plain call first lets each operator cache what it will, so that it keeps no tracer.
        self.functions[1](*arguments)
        try:
            jax.eval_shape(self.functions[1], *arguments)
        except (TypeError, IndexError):  # a user's function reads a value, or branches on one
            return
        self.functions = list(map(jax.jit, self.functions))


@dataclass(eq=False)
class _Value:
    """A function of other values. An argument of the step has no function."""

    function: Function | None = None
    operands: Sequence["_Value"] = ()
    in_place: Function | None = None  # the same, written into the first operand
    is_formula: bool = False  # it gives a new array, and keeps none of its operands


class _Graph:
    """The formulas of a program as calls of an array library.

    A formula that is the same for all entries is a number, and is computed on the host.
    """

    def __init__(
        self, program: Program, device: Device, z: ex.Buffer, places: list[slice], anchor: ex.Buffer
    ) -> None:
        self.program, self.device, self.xp = program, device, device.xp
        self.arguments = [_Value() for _ in range(2 + len(places))]  # the numbers, anchor and z
        self._uniform: list[ex.Node] = []
        self._made = cache(_Value)  # so that no value is computed twice
        self._read = cache(self._read)  # type: ignore[method-assign]
        self._nodes: dict[int, tuple[ex.Node, _Value]] = {}
        # What each buffer holds: the start and the size of each part, and a way to its value.
        self._parts: dict[ex.Buffer, list[tuple[int, int, Any]]] = {
            anchor: [(0, anchor.size, self.arguments[1])],
            z: [
                (s.start, s.stop - s.start, v)
                for s, v in zip(places, self.arguments[2:], strict=True)
            ],
        }
        for statement in program.statements:
            if isinstance(statement, ex.Store):
                buffer, start, size = statement.place
                self._parts.setdefault(buffer, []).append((start, size, statement.node))
            elif isinstance(statement, ex.Call):
                call = partial(self._call, program.values[statement.slots[0]])
                vector, *steps = statement.arguments
                results = _Value(call, [self._read(vector), *map(self._argument, steps)])
                for k, (buffer, _, size) in enumerate(statement.results):
                    self._parts[buffer] = [(0, size, _Value(operator.itemgetter(k), [results]))]

    def _call(self, function: Function, *arguments: Any) -> list[Any]:
        """Call a product or a resolvent."""
        given = (
            float(a) if isinstance(a, float | np.floating) else NativeArray(a, self.device)
            for a in arguments
        )
        return [own.data for own in function(*given)]

    def _argument(self, place: ex.Place) -> _Value:
        """The steps of a resolvent. One for all entries is passed as a number."""
        (_, _, own), *rest = self._parts.get(place.buffer, [(0, 0, _Value())])
        is_step = place.size == 1 and not (rest or isinstance(own, _Value)) and ex.is_uniform(own)
        return self._value(own) if is_step else self._read(place)

    def _read(self, place: ex.Place) -> _Value:
        """The entries at a place."""
        buffer, start, size = place
        if buffer not in self._parts:
            data = self.program.values[buffer.slot].data
            self._parts[buffer] = [(0, buffer.size, _Value(lambda: data))]
        pieces = []
        for first, length, own in self._parts[buffer]:
            low, high = max(start - first, 0), min(start + size - first, length)
            if low < high and not isinstance(own, _Value):
                pieces.append(
                    self.array(
                        own if high - low == length else ex.part(own, low, high - low), high - low
                    )
                )
            elif low < high:
                whole = high - low == length
                pieces.append(
                    own if whole else _Value(operator.itemgetter(slice(low, high)), [own])
                )
        return self._joined(pieces)

    def _joined(self, pieces: list[_Value]) -> _Value:
        if not pieces:
            return _Value(partial(self.device.full, (0,), 0, self.program.dtype))
        return _Value(lambda *own: self.xp.concat(own), pieces) if pieces[1:] else pieces[0]

    def vector(self, traced: Traced) -> _Value:
        """All the runs of a vector, end to end."""
        return self._joined([self.array(*run) for run in traced.runs])

    def array(self, node: ex.Node, size: int) -> _Value:
        """The value of a formula, with `size` entries even if it is uniform."""
        value = self._value(node)
        if not ex.is_uniform(node):
            return value
        return _Value(lambda n: self.device.full((size,), 0, self.program.dtype) + n, [value])

    def _value(self, node: ex.Node) -> _Value:
        if id(node) not in self._nodes:
            self._nodes[id(node)] = node, self._new_value(node)
        return self._nodes[id(node)][1]

    def _new_value(self, node: Any) -> _Value:
        if ex.is_uniform(node):
            self._uniform.append(node)
            return _Value(operator.itemgetter(len(self._uniform) - 1), self.arguments[:1])
        if type(node) is ex.Load:
            return self._read(node.place)
        name, operands = _simplified(node.name, *node.operands)
        values = tuple(map(self._value, operands))
        if (
            name == "add"
            and values[1].function is operator.sub
            and values[1].operands[1] is values[0]
        ):
            return values[1].operands[0]  # y + (ỹ − y), in a step that is not relaxed
        uniform = tuple(map(ex.is_uniform, operands))
        function = _operation(self.device, self.program.dtype, name, uniform)
        in_place = _IN_PLACE.get((name, uniform)) if self.device.is_torch else None
        return self._made(function, values, in_place, True)

    def numbers(self, rows: Any) -> Any:
        """The uniform formulas, for each row of the schedule."""
        table = np.empty((len(rows), len(self._uniform)), self.program.dtype)
        for column, node in zip(table.T, self._uniform, strict=True):
            column[:] = _on_host(node, rows)
        return table if self.device.is_jax else table.tolist()

    def function(self, results: list[_Value]) -> Function:
        """The function from the arguments to the results. It frees an array at its last use."""
        order: dict[_Value, None] = dict.fromkeys(self.arguments)

        def visit(value: _Value) -> None:
            if value not in order:
                for operand in value.operands:
                    visit(operand)
                order[value] = None

        for result in results:
            visit(result)
        calls = list(order)[len(self.arguments) :]
        last_use = {operand: value for value in calls for operand in value.operands}
        freed = [{o for o in v.operands if last_use[o] is v and o not in results} for v in calls]

        # A new array that nothing else can see is overwritten at its last use, while it is cached.
        seen = {o for value in calls if not value.is_formula for o in value.operands}
        functions = [
            v.in_place
            if v.in_place and v.operands[0] in finished - seen and v.operands[0].is_formula
            else v.function
            for v, finished in zip(calls, freed, strict=True)
        ]

        def run(*arguments: Any) -> list[Any]:
            known = dict(zip(self.arguments, arguments, strict=True))
            for value, function, finished in zip(calls, functions, freed, strict=True):
                known[value] = function(*[known[own] for own in value.operands])  # type: ignore[misc]
                for own in finished:
                    del known[own]
            return [known[result] for result in results]

        return run


def _on_host(node: Any, rows: Any) -> Any:
    if type(node) is not ex.Operation:
        return node.value if type(node) is ex.Constant else rows[:, node.column]
    a, *rest = (_on_host(own, rows) for own in node.operands)
    return (
        a * rest[0] + rest[1] if node.name == "multiply_add" else getattr(np, node.name)(a, *rest)
    )


def _simplified(name: str, *operands: Any) -> tuple[str, Sequence[ex.Node]]:
    """The operation with any number second, where it commutes, and with a sign moved onto that."""
    if name in ("add", "multiply", "maximum", "minimum", "multiply_add") and ex.is_uniform(
        operands[0]
    ):
        operands = operands[1], operands[0], *operands[2:]
    a = operands[0]
    if name == "multiply_add" and a.name == "negative" and ex.is_uniform(operands[1]):
        operands = a.operands[0], ex.operation("negative", operands[1]), operands[2]
    if name == "multiply_add":  # the sum comes first, since that can be updated in place
        return "add_multiple", (operands[2], *operands[:2])
    return name, operands


@cache
def _operation(device: Device, dtype: np.dtype, name: str, uniform: tuple[bool, ...]) -> Function:
    """The library's function for an operation, of which the `uniform` operands are numbers."""
    if device.is_torch and (fused := _in_torch(name, uniform)):
        return fused
    if name in _OPERATORS:
        return _OPERATORS[name]
    xp, own_type = device.xp, device.own_type(dtype)
    function = getattr(xp, name, None) or (lambda a, b: xp.where(a < b, a, b))  # which is fmin

    def of_arrays(*operands: Any) -> Any:
        pairs = zip(operands, uniform, strict=True)
        arrays = [xp.asarray(a, dtype=own_type, device=device.place) if u else a for a, u in pairs]
        return (
            function(arrays[0] != 0, *arrays[1:])
            if name == "where" and uniform[0]
            else function(*arrays)
        )

    return of_arrays


def _in_torch(name: str, uniform: tuple[bool, ...]) -> Function | None:
    """A function of torch that takes one pass where the standard's would take more."""
    import torch

    fused: dict[tuple[str, tuple[bool, ...]], Function] = {
        ("add_multiple", (False, False, True)): lambda c, a, b: torch.add(c, a, alpha=b),
        ("add_multiple", (False, False, False)): torch.addcmul,
        ("maximum", (False, True)): torch.clamp_min,
        ("minimum", (False, True)): torch.clamp_max,
        ("fmin", (False, True)): lambda a, b: a.nan_to_num(math.inf, math.inf).clamp_max_(b),
    }
    return fused.get((name, uniform))


_OPERATORS: dict[str, Function] = {
    "absolute": abs,
    "add": operator.add,
    "add_multiple": lambda c, a, b: c + a * b,
    "divide": operator.truediv,
    "equal": operator.eq,
    "less": operator.lt,
    "multiply": operator.mul,
    "negative": operator.neg,
    "subtract": operator.sub,
}
_IN_PLACE: dict[tuple[str, tuple[bool, ...]], Function] = {  # for torch
    ("add", (False, False)): operator.iadd,
    ("subtract", (False, False)): operator.isub,
    ("multiply", (False, False)): operator.imul,
    ("multiply", (False, True)): operator.imul,
    ("maximum", (False, True)): lambda a, b: a.clamp_min_(b),
    ("minimum", (False, True)): lambda a, b: a.clamp_max_(b),
    ("sqrt", (False,)): lambda a: a.sqrt_(),
    ("fmin", (False, True)): lambda a, b: a.nan_to_num_(math.inf, math.inf).clamp_max_(b),
    ("add_multiple", (False, False, True)): lambda c, a, b: c.add_(a, alpha=b),
    ("add_multiple", (False, False, False)): lambda c, a, b: c.addcmul_(a, b),
}
