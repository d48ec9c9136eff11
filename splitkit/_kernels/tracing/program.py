"""A record of what traced code did: stores, sums, and calls of what could not be traced."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Array, Field
from .expressions import Buffer, Constant, Load, Node, Parameter, Place
from .vectors import Run, Traced


class Routine(NamedTuple):
    """A compiled function of `machine.routines`, with the arguments that precede a call's own."""

    name: str
    arguments: tuple[int | float | Array, ...]


@dataclass(eq=False)
class Store:
    """place[i] = node."""

    place: Place
    node: Node
    is_final: bool = False  # all formulas read what the place held before


@dataclass(eq=False)
class Sum:
    """Add `size` entries of a formula to a column of the schedule's row."""

    column: int
    node: Node
    size: int


@dataclass(eq=False)
class Call:
    """results = function(*arguments)."""

    function: Callable[..., Sequence[Array]] | Routine
    arguments: list[Place]
    results: list[Place]


Statement: TypeAlias = Store | Sum | Call


class Program:
    """The statements so far. Each buffer is written once, but for the final store of the state."""

    def __init__(self, dtype: np.dtype, grid: int = 0) -> None:
        self.dtype = dtype
        self.grid = grid  # the size of the fields into which every vector is cut, if there is one
        self.statements: list[Statement] = []
        self.temporaries: list[Buffer] = []
        self.columns = 0
        # These hold on to the arrays whose identities are their keys.
        self._data: dict[int, tuple[Array, Buffer]] = {}
        self._sums: dict[Hashable, tuple[Field, int]] = {}

    def vector(self, value: Any, size: int) -> Traced:
        """A number, an array that never changes, or a vector, with so many entries."""
        if isinstance(value, Traced):
            return value if value.size == size else Traced(self, [Run(value.runs[0].node, size)])
        if not isinstance(value, np.ndarray) or value.size == 1:
            return Traced(self, [Run(Constant(float(np.asarray(value).item())), size)])
        if id(value) not in self._data:
            array = np.ascontiguousarray(value, self.dtype).reshape(size)
            self._data[id(value)] = value, Buffer(size, array, is_data=True)
        return self.load(self._data[id(value)][1])

    def load(self, buffer: Buffer) -> Traced:
        """What a buffer holds."""
        size = self.grid if self.grid and buffer.size % self.grid == 0 else buffer.size or 1
        places = (Place(buffer, start, size) for start in range(0, buffer.size, size))
        return Traced(self, (Run(Load(place), size) for place in places))

    def new_columns(self, count: int) -> int:
        """The first of so many more columns of the schedule."""
        self.columns += count
        return self.columns - count

    def parameters(self, sizes: Sequence[int]) -> Traced:
        """The next columns of the schedule, each repeated so many times."""
        first = self.new_columns(len(sizes))
        return Traced(self, (Run(Parameter(k), size) for k, size in enumerate(sizes, first)))

    def store(self, buffer: Buffer, vector: Traced, *, is_final: bool = False) -> Traced:
        """Write a vector to a buffer, and return it as read from there."""
        runs = []
        for run, end in zip(vector.runs, vector.ends, strict=True):
            place = Place(buffer, end - run.size, run.size)
            self.statements.append(Store(place, run.node, is_final))
            runs.append(Run(Load(place), run.size))
        return Traced(self, runs)

    def stored(self, vector: Traced) -> Traced:
        """The vector, computed only once however many loops read it."""
        return vector if _place_of(vector) else self.store(self._temporary(vector.size), vector)

    def place(self, vector: Traced) -> Place:
        """Where the vector lies, once it is stored."""
        place = _place_of(self.stored(vector))
        assert place is not None
        return place

    def call(
        self,
        function: Callable[..., Sequence[Array]] | Routine,
        arguments: Sequence[Traced],
        sizes: Sequence[int],
    ) -> list[Traced]:
        """The results, of the given sizes, of a function that needs whole arrays."""
        places = [self.place(argument) for argument in arguments]
        results = [Place(self._temporary(size), 0, size) for size in sizes]
        self.statements.append(Call(function, places, results))
        return [self.load(result.buffer) for result in results]

    def output(self, vector: Traced) -> Buffer:
        """A buffer that holds the vector and nothing else."""
        place = _place_of(vector)
        if place and place.buffer.size == vector.size and place.buffer in self.temporaries:
            return place.buffer
        self.store(buffer := self._temporary(vector.size), vector)
        return buffer

    def squared_norm(self, vector: Traced, weights: Field) -> int:
        """The column of the schedule that will get Σ weights·vector², in double precision."""
        if (key := (*vector.runs, id(weights))) not in self._sums:
            self._sums[key] = weights, (column := self.new_columns(1))
            weighed = vector if weights is None else weights * vector
            runs = vector.apply("wide_product", vector, weighed).runs
            self.statements += [Sum(column, *run) for run in runs]
        return self._sums[key][1]

    def _temporary(self, size: int) -> Buffer:
        self.temporaries.append(Buffer(size))
        return self.temporaries[-1]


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
