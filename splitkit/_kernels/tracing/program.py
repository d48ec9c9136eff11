"""Symbolic vectors that NumPy code takes for arrays, and the program that records their use."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.special import expit

from ..._arrays import Array, Field
from ..._native import Device, on_host, put
from . import expressions as ex
from .expressions import Buffer, Call, Constant, Load, Node, Parameter, Place, Store, Sum


class Routine(NamedTuple):
    """A compiled function of `machine.routines`, with the arguments that precede the vectors."""

    name: str
    arguments: tuple[int | float | Array, ...]


class Run(NamedTuple):
    """Consecutive entries that share a formula."""

    node: Node
    size: int


class Traced(NDArrayOperatorsMixin):
    """A flat real vector. It has no values, so code that branches on one cannot be traced."""

    ndim = 1
    is_symbolic = True  # so that a native array leaves an operation with it to this class

    def __init__(self, program: "Program", runs: Iterable[Run]) -> None:
        self.program, self.runs, self.dtype = program, list(runs), program.dtype
        self.ends = list(itertools.accumulate([run.size for run in self.runs]))
        self.size = self.ends[-1] if self.runs else 0

    @property
    def is_uniform(self) -> bool:
        """Whether all entries are known to be the same."""
        return len({run.node for run in self.runs}) == 1 and ex.is_uniform(self.runs[0].node)

    def cut_at(self, ends: Sequence[int]) -> "Traced":
        """The same vector, with runs that stop at `ends`. These must include its own ends."""
        if len(ends) == len(self.runs) or not self.runs:
            return self
        spans = itertools.pairwise([0, *ends])
        return Traced(self.program, (self[start:stop].runs[0] for start, stop in spans))

    def split(self, count: int) -> list["Traced"]:
        """The rows of reshape(count, -1)."""
        size = self.size // count
        return [self[k * size : (k + 1) * size] for k in range(count)]

    def copy(self) -> "Traced":
        return Traced(self.program, self.runs)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        assert dtype == self.dtype, "a program has one precision"
        return self.copy()

    def __getitem__(self, place: slice) -> "Traced":
        start, stop, _ = place.indices(self.size)
        runs = []
        for run, end in zip(self.runs, self.ends, strict=True):
            first = end - run.size
            size = min(stop, end) - max(start, first)
            if size == run.size:
                runs.append(run)
            elif size > 0:
                runs.append(Run(ex.part(run.node, max(start - first, 0), size), size))
        return Traced(self.program, runs)

    def __setitem__(self, place: slice, value: "Traced") -> None:
        assert place == slice(None)
        self.runs, self.ends = value.runs, value.ends

    def __bool__(self) -> bool:
        """A parameter is true, because a coefficient that is zero is traced as the number 0."""
        if self.size > 1 or not isinstance(self.runs[0].node, Parameter):
            raise TypeError("a traced vector has no values to branch on")
        return True

    def apply(self, name: str, *operands: Any) -> "Traced":
        """Apply an operation to vectors, arrays and numbers. A single entry is broadcast."""
        size = max(getattr(each, "size", 1) for each in (self, *operands))
        vectors = [self.program.vector(each, size) for each in operands]
        ends = sorted({end for vector in vectors for end in vector.ends})
        rows = zip(*(vector.cut_at(ends).runs for vector in vectors), strict=True)
        runs = [Run(ex.operation(name, *[run.node for run in row]), row[0].size) for row in rows]
        return Traced(self.program, runs)

    def __array_ufunc__(  # type: ignore[override]
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **_: Any
    ) -> "Traced":
        formula = _FORMULAS.get(ufunc)
        result = formula(*inputs) if formula else self.apply(ufunc.__name__, *inputs)
        if out:
            out[0][:] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return _FORMULAS[function](*args, **keywords)


def concatenate(vectors: Sequence[Traced]) -> Traced:
    """Join the vectors end to end."""
    return Traced(vectors[0].program, (run for vector in vectors for run in vector.runs))


def _hypot(a: Traced, b: Any) -> Any:
    """√(a² + b²). Scaling by a power of two keeps the squares in range, without a division."""
    a, b, limits = abs(a), np.abs(b), np.finfo(a.dtype)
    larger, far = np.maximum(a, b), 2.0 ** (limits.maxexp // 2 - 2)
    up, down = 2.0 ** (limits.maxexp * 3 // 4), 2.0 ** -(limits.maxexp * 3 // 4)
    unit, back = (
        np.where(larger > far, high, np.where(larger < 2**limits.nmant / far, low, 1.0))
        for high, low in ((down, up), (up, down))
    )
    a, b = a * unit, b * unit
    return np.sqrt(a * a + b * b) * back


# NumPy functions that `machine.emission` lacks, written in terms of those that it has.
_FORMULAS: dict[Any, Callable[..., Any]] = {
    expit: lambda x: 1 / (1 + np.exp(-x)),
    np.concatenate: concatenate,
    np.greater: lambda a, b: np.less(b, a),
    np.hypot: _hypot,
    np.ndim: lambda vector: 1,
    np.power: lambda base, exponent: {0.5: np.sqrt, 2: np.square}[exponent](base),
    np.split: lambda z, ends: [z[a:b] for a, b in itertools.pairwise([0, *ends, z.size])],
    np.square: lambda a: a * a,
    np.where: lambda condition, a, b: condition.apply("where", condition, a, b),
    np.zeros_like: lambda z: Traced(z.program, (Run(ex.ZERO, run.size) for run in z.runs)),
}


class Program:
    """The statements recorded so far. Each buffer is written at most once in a step."""

    def __init__(self, dtype: np.dtype, grid: int = 0, device: Device | None = None) -> None:
        self.dtype, self.device = dtype, device
        self.grid = grid  # the size of the fields into which every vector is cut, if there is one
        self.statements: list[ex.Statement] = []
        self.values: list[Any] = []  # the array, number or Python function in each slot
        self.temporaries: list[Buffer] = []  # these get memory later, and only if they need it
        self.columns = 0  # of the schedule, which has a row of parameters and sums for each step
        # These hold on to the arrays whose identities are their keys.
        self._data: dict[int, tuple[Array, Buffer]] = {}
        self._sums: dict[Hashable, tuple[Field, int]] = {}

    def vector(self, value: Any, size: int) -> Traced:
        """Broadcast a number, a constant array or a vector to a vector of `size` entries."""
        if isinstance(value, Traced):
            return value if value.size == size else Traced(self, [Run(value.runs[0].node, size)])
        if getattr(value, "size", 1) == 1:
            return Traced(self, [Run(Constant(float(np.asarray(on_host(value)).item())), size)])
        if id(value) not in self._data:
            array: Any = (
                put(value, self.device, self.dtype)
                if self.device
                else np.ascontiguousarray(value, self.dtype)
            )
            array = array.reshape(size)
            self._data[id(value)] = value, self.buffer(size, array, is_data=True)
        return self.load(self._data[id(value)][1])

    def buffer(self, size: int, array: Array | None = None, *, is_data: bool = False) -> Buffer:
        """Give an array the next slot. Without an array, the buffer is a temporary."""
        buffer = Buffer(self._slots(array)[0], size, is_data)
        if array is None:
            self.temporaries.append(buffer)
        return buffer

    def load(self, buffer: Buffer) -> Traced:
        """The vector that a buffer holds."""
        size = self.grid if self.grid and buffer.size % self.grid == 0 else buffer.size or 1
        places = (Place(buffer, start, size) for start in range(0, buffer.size, size))
        return Traced(self, (Run(Load(place), size) for place in places))

    def parameters(self, sizes: Sequence[int]) -> Traced:
        """A vector that repeats a new column of the schedule for each of the sizes."""
        first, self.columns = self.columns, self.columns + len(sizes)
        return Traced(self, (Run(Parameter(k), size) for k, size in enumerate(sizes, first)))

    def store(self, buffer: Buffer, vector: Traced, *, is_final: bool = False) -> Traced:
        """Write a vector to a buffer, and return it as read from there."""
        runs = []
        for run, end in zip(vector.runs, vector.ends, strict=True):
            place = Place(buffer, end - run.size, run.size)
            self.statements.append(Store(run.node, place, is_final))
            runs.append(Run(Load(place), run.size))
        return Traced(self, runs)

    def stored(self, vector: Traced) -> Traced:
        """Store the vector unless it is in memory, so that it is computed only once."""
        return vector if _place_of(vector) else self.store(self.buffer(vector.size), vector)

    def place(self, vector: Traced) -> Place:
        """Store the vector unless it is in memory, and return where it is."""
        return cast(Place, _place_of(self.stored(vector)))

    def call(self, function: Any, arguments: list[Traced], sizes: list[int]) -> list[Traced]:
        """Record a call of a `Routine` or a Python function, whose results have these sizes."""
        places = tuple(map(self.place, arguments))
        results = tuple(Place(self.buffer(size), 0, size) for size in sizes)
        name, values = function if isinstance(function, Routine) else (None, (function,))
        self.statements.append(Call(name, self._slots(*values), places, results))
        return [self.load(result.buffer) for result in results]

    def output(self, vector: Traced) -> Buffer:
        """A buffer that holds the vector and nothing else."""
        place = _place_of(vector)
        if place and place.buffer.size == vector.size and place.buffer in self.temporaries:
            return place.buffer
        self.store(buffer := self.buffer(vector.size), vector)
        return buffer

    def squared_norm(self, vector: Traced, weights: Field) -> int:
        """The column of the schedule that will get Σ weights·vector², in double precision."""
        if (key := (*vector.runs, id(weights))) not in self._sums:
            self._sums[key] = weights, (column := self.columns)
            self.columns += 1
            weighed = vector if weights is None else weights * vector
            runs = vector.apply("wide_product", vector, weighed).runs
            self.statements += [Sum(node, column, size) for node, size in runs]
        return self._sums[key][1]

    def listing(self, outputs: Iterable[Buffer]) -> ex.Listing:
        """End the trace. Move its constants to slots, and return all that is not in a slot."""
        positions: dict[int, int] = {}
        slots: dict[str, int] = {}  # equal constants share a slot, and so a register
        nodes: list[Any] = []
        for node in ex.in_order(s.node for s in self.statements if not isinstance(s, Call)):
            positions[id(node)] = len(nodes)
            if type(node) is ex.Operation:
                nodes.append((node.name, *[positions[id(each)] for each in node.operands]))
            elif type(node) is Constant:
                if (digits := node.value.hex()) not in slots:
                    slots[digits] = self._slots(node.value)[0]
                nodes.append(ex.Argument(slots[digits]))
            else:
                nodes.append(node)
        statements = tuple(
            (type(s), *[positions[id(v)] if k == "node" else v for k, v in vars(s).items()])
            for s in self.statements
        )
        return ex.Listing(tuple(nodes), statements, tuple(outputs), self.columns, self.dtype)

    def _slots(self, *values: Any) -> range:
        self.values += values
        return range(len(self.values) - len(values), len(self.values))


def _place_of(vector: Traced) -> Place | None:
    """The one place that the vector is read from, if there is one."""
    first = vector.runs[0].node if vector.runs else None
    if not isinstance(first, Load):
        return None
    buffer, start, _ = first.place
    for (node, size), end in zip(vector.runs, vector.ends, strict=True):
        if node != Load(Place(buffer, start + end - size, size)):
            return None
    return Place(buffer, start, vector.size)
