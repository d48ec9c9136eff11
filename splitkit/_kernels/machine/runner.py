"""Run the stages of a program, one after another."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..tracing.program import Call, Program, Routine
from .llvm import Code, callable_at, compiled
from .loops import Loop
from .tables import Piece, Tables, view

Stages = list[Loop | Call]
Task = Callable[[int], None]  # of the address of the schedule's rows

_WHOLE = 1 << 60  # a tile that holds every entry
_WORDS = 6  # of an instruction


class Work(NamedTuple):
    """A stage, on some of its entries."""

    stage: Loop | Call
    row: int
    delay: int = 0  # behind the front
    start: int = 0
    stop: int = _WHOLE


def _write_driver(code: Code) -> None:
    """Move a front over the entries. Each instruction takes a tile, its own delay behind it."""
    tile, count = code.word(), code.word()
    for front in code.range(code.start, code.stop, tile):
        for at in code.range(2, count * _WORDS, _WORDS):
            function, table, low, high, row, delay = (code.table[at + k] for k in range(_WORDS))
            start, stop = low.maximum(front - delay), high.minimum(front - delay + tile)
            with code.when(start < stop):
                code.call(function, table, code.row.address + row, start, stop)


class Runner:
    """Takes a step for each row of a schedule. Only the last step has to keep its output."""

    def __init__(self, quiet: Stages, last: Stages, program: Program) -> None:
        self.quiet, self.last, self.row_bytes = quiet, last, 8 * program.columns
        self.tables, self.margin = Tables(program.dtype), 0
        self.depth = 1 if any(map(_is_python, last)) else 20  # steps in one pass
        self._pieces: dict[Loop | Call, list[Piece]] = {}
        self._passes: dict[tuple[int, bool], list[list[Task]]] = {}

    def run(self, schedule: Array) -> Array:
        """Take the steps, and return the schedule with any sums added to it."""
        address = schedule.ctypes.data
        for first, rounds in self.passes(len(schedule)):
            for (task,) in rounds:
                task(address + first * self.row_bytes)
        return schedule

    def passes(self, steps: int) -> Iterator[tuple[int, list[list[Task]]]]:
        """The first step of each pass, and its tasks, in rounds that may each run at once."""
        for first in range(0, steps, self.depth):
            count, is_last = key = min(self.depth, steps - first), first + self.depth >= steps
            if key not in self._passes:
                own = [self.quiet] * (count - is_last) + [self.last] * is_last
                self._passes[key] = self.arrange(own)
            yield first, self._passes[key]

    def arrange(self, steps: list[Stages]) -> list[list[Task]]:
        """The tasks of a pass. Compiled stages that follow each other take one call."""
        stages = [(stage, row) for row, step in enumerate(steps) for stage in step]
        tasks: list[Task] = []
        for is_python, run in itertools.groupby(stages, lambda pair: _is_python(pair[0])):
            if is_python:
                tasks += [_python_task(call) for call, _ in run if isinstance(call, Call)]
            else:
                tasks.append(self.task(itertools.starmap(Work, run), _WHOLE))
        return [[task] for task in tasks]

    def task(self, work: Iterable[Work], tile: int) -> Task:
        """One call of the driver."""
        instructions = []
        for stage, row, delay, start, stop in work:
            if stage not in self._pieces:
                self._pieces[stage] = self.tables.pieces(stage, self.margin)
            for function, table, low, high in self._pieces[stage]:
                if low < stop and start < high and start < stop:
                    own = max(low, start), min(high, stop), row * self.row_bytes, delay
                    instructions.append((function, table, *own))
        table = self.tables.words([tile, len(instructions), *itertools.chain(*instructions)])
        first = min((low + delay for _, _, low, _, _, delay in instructions), default=0)
        last = max((high + delay for _, _, _, high, _, delay in instructions), default=0)
        driver = callable_at(compiled(_write_driver, np.dtype(float)))
        return lambda rows: driver(table, rows, first, last)

    def close(self) -> None:
        """Release threads."""


def _is_python(stage: Loop | Call) -> bool:
    return isinstance(stage, Call) and not isinstance(stage.function, Routine)


def _python_task(call: Call) -> Task:
    function = call.function
    assert not isinstance(function, Routine)
    arguments, targets = (list(map(view, places)) for places in (call.arguments, call.results))

    def task(rows: int) -> None:
        for target, result in zip(targets, function(*arguments), strict=True):
            target[:] = result

    return task
