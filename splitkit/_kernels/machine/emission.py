"""The machine code of a loop."""

import operator
from collections.abc import Callable, Iterable
from contextlib import nullcontext

from .elementary import exp, log
from .llvm import DOUBLE, Code, Memory, Value, Variable
from .loops import Line

TILE = 2048  # entries handled at a time
_SLOW = ("divide", "exp", "log", "sqrt")
_LEAD = 2  # registers by which a phase runs ahead of the next

_OPERATIONS: dict[str, Callable[..., Value]] = {
    "absolute": lambda a: a.intrinsic("fabs"),
    "add": operator.add,
    "divide": operator.truediv,
    "equal": Value.equals,
    "exp": exp,
    "fmin": lambda a, b: (a < b).choose(a, b),
    "less": operator.lt,
    "log": log,
    "mask": lambda a, mask: (a.reinterpreted() & mask.reinterpreted()).reinterpreted(),
    "maximum": Value.maximum,
    "minimum": Value.minimum,
    "multiply": operator.mul,
    "multiply_add": Value.times_plus,
    "negative": operator.neg,
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "subtract": operator.sub,
    "where": Value.choose,
    "wide_product": lambda a, b: a.to(DOUBLE) * b.to(DOUBLE),
}


def write_loop(code: Code, lines: tuple[Line, ...]) -> None:
    """The loop from `start` to `stop`. Its table has the words of each line that needs any."""
    if any(name in ("exp", "log") for name, *_ in lines):
        code.lanes *= 2  # a polynomial is one long chain, so more of them must run side by side
    _Writer(code, lines).write()


class _Writer:
    """Writes a loop as a pipeline.

    A root or a quotient takes long, and what waits for it would clog the processor. So a phase
    ends at each of those, and works some entries ahead of the next phase.
    """

    def __init__(self, code: Code, lines: tuple[Line, ...]) -> None:
        self.code, self.lines = code, lines
        self.arrays: dict[int, Memory] = {}
        self.patterns: dict[int, tuple[Value, Value]] = {}  # period and shift
        self.sums: dict[int, tuple[Value, dict[int, Variable]]] = {}  # column, and total by lanes
        uniform: dict[int, Value] = {}  # found once, in double precision as Python would
        for k, (name, *operands) in enumerate(lines):
            if name == "constant":
                uniform[k] = code.word().reinterpreted()
            elif name == "parameter":
                uniform[k] = code.row[code.word()]
            elif name == "bits":
                uniform[k] = code.array()[0]
            elif name in ("load", "store"):
                self.arrays[k] = code.array()
            elif name == "pattern":
                self.arrays[k], self.patterns[k] = code.array(), (code.word(), code.word())
            elif name == "sum":
                zeros = {n: Variable(code.number(0, DOUBLE).spread(n)) for n in (1, code.lanes)}
                self.sums[k] = code.word(), zeros
            elif name != "mask" and all(n in uniform for n in operands):
                uniform[k] = _OPERATIONS[name](*(uniform[n] for n in operands))
        uniform = {k: v.to(code.real) if v.is_real else v for k, v in uniform.items()}
        self.uniform = {n: {k: v.spread(n) for k, v in uniform.items()} for n in (1, code.lanes)}

    def write(self) -> None:
        code, (phases, rings) = self.code, self._phases()
        lead, last = _LEAD * code.lanes, len(phases) - 1
        passed = {k: code.scratch(size) for k, size in rings.items()}
        for start in code.range(code.start, code.stop, TILE):
            # A pattern is stored for a period and a tile, so it need not wrap within one.
            shifts = {k: (start + by) % period - start for k, (period, by) in self.patterns.items()}
            stop = code.stop.minimum(start + TILE)
            whole = stop - ((stop - start) & (code.lanes - 1))
            for front in code.range(start, whole + last * lead, code.lanes):
                for n, own in enumerate(phases):
                    i = front - n * lead
                    with code.when((i >= start) & (i < whole)) if last else nullcontext():
                        read = {k for each in own for k in self.lines[each][1:]} - set(own)
                        at = {k: (i - start) & (rings[k] - 1) for k in rings if k in {*read, *own}}
                        known = {k: passed[k][at[k], code.lanes] for k in at if k in read}
                        values = self._evaluate(own, known, i, code.lanes, shifts)
                        for k in at.keys() - read:
                            passed[k][at[k]] = values[k]
            for i in code.range(whole, stop):
                self._evaluate(range(len(self.lines)), {}, i, 1, shifts)
        for column, totals in self.sums.values():
            for total in totals.values():
                code.row[column] += total.value.total()

    def _phases(self) -> tuple[list[list[int]], dict[int, int]]:
        """The lines of each phase, and the size of a ring for each value that is passed on."""
        varying = [k for k in range(len(self.lines)) if k not in self.uniform[1]]
        depth = dict.fromkeys(range(len(self.lines)), 0)
        for k in varying:
            name, *operands = self.lines[k]
            depth[k] = max((depth[n] for n in operands), default=0) + (name in _SLOW)
        last = max(depth.values())
        # Each line goes as late as it can; a load or a comparison is repeated and not passed on.
        users: dict[int, set[int]] = {k: set() for k in depth}
        phases: list[list[int]] = [[] for _ in range(last + 1)]
        rings = {}
        for k in reversed(varying):
            name, *operands = self.lines[k]
            if name in ("load", "pattern", "less", "equal"):
                own = users[k]
            else:
                own = {depth[k] - 1 if name in _SLOW else min(users[k], default=last)}
            if users[k] - own:
                rings[k] = self.code.lanes << ((max(users[k]) - min(own)) * _LEAD).bit_length()
            for n in own:
                phases[n].insert(0, k)
            for n in operands:
                users[n] |= own
        return phases, rings

    def _evaluate(
        self,
        own: Iterable[int],
        known: dict[int, Value],
        i: Value,
        lanes: int,
        shifts: dict[int, Value],
    ) -> dict[int, Value]:
        values = self.uniform[lanes] | known
        for k in own:
            name, *operands = self.lines[k]
            if name in ("load", "pattern"):
                values[k] = self.arrays[k][i + shifts.get(k, 0), lanes]
            elif name == "store":
                self.arrays[k][i] = values[operands[0]]
            elif name == "sum":
                self.sums[k][1][lanes].value += values[operands[0]].to(DOUBLE)
            elif k not in values:
                values[k] = _OPERATIONS[name](*(values[n] for n in operands))
        return values
