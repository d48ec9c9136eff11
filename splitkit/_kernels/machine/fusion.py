"""Merge the statements of a program into few loops, and drop what nobody reads."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator

from scipy.cluster.hierarchy import DisjointSet

from ..tracing.expressions import Buffer, Load, Node, Operation, Place, in_order
from ..tracing.program import Call, Statement, Store, Sum
from .loops import Loop

_MOST_READERS = 12  # of a result that is passed on in registers, lest one loop hold every term


class Fusion:
    """The statements in groups, each a loop or a call, in an order in which they can run.

    A statement may share a loop with one whose result it reads at the same entry. If it reads a
    neighbour, it must wait for a later one.
    """

    def __init__(self, statements: list[Statement]) -> None:
        self.nodes = {s: [] if isinstance(s, Call) else in_order([s.node]) for s in statements}
        self.reads = {s: set(_reads(s, self.nodes[s])) for s in statements}
        level = self._levels(statements).__getitem__
        levels = itertools.groupby(sorted(statements, key=level), level)
        self.groups = [group for _, own in levels for group in self._connected(list(own))]

    def stages(self, outputs: Collection[Buffer]) -> list[Loop | Call]:
        """What it takes to make the calls, the sums and the final stores, and to fill `outputs`."""
        wanted: dict[Buffer, list[Place]] = defaultdict(list)
        for buffer in outputs:
            wanted[buffer].append(Place(buffer, 0, buffer.size))
        stages: list[Loop | Call] = []
        for group in reversed(self.groups):
            if isinstance(call := group[0], Call):
                stages.append(call)
                read = call.arguments
            elif kept := {s: self.nodes[s] for s in group if _is_wanted(s, wanted)}:
                stages.append(loop := Loop.of(kept, group))
                read = [load.place for load in loop.loads]
            else:
                continue
            for place in read:
                wanted[place.buffer].append(place)
        return stages[::-1]

    def _levels(self, statements: list[Statement]) -> dict[Statement, int]:
        """The earliest time at which each statement can run."""
        levels = dict.fromkeys(statements, 0)
        orders = list(self._orders(statements))
        while any(levels[second] < levels[first] + gap for first, second, gap in orders):
            for first, second, gap in orders:
                levels[second] = max(levels[second], levels[first] + gap)
            assert max(levels.values()) <= len(levels), "iterates read each other's neighbours"
        last = max(levels.values())
        return levels | {s: last for s in statements if isinstance(s, Sum)}

    def _orders(self, statements: list[Statement]) -> Iterator[tuple[Statement, Statement, bool]]:
        """Pairs of which the second cannot go first, and whether they cannot go together."""
        writers: dict[Buffer, list[tuple[Statement, Place]]] = defaultdict(list)
        for statement in statements:
            for place in _writes(statement):
                writers[place.buffer].append((statement, place))
        readers = Counter(load for loads in self.reads.values() for load in loads)
        for reader, load in ((s, load) for s in statements for load in self.reads[s]):
            for writer, place in writers[load.place.buffer]:
                if not place.overlaps(load.place):
                    continue
                is_apart = load != Load(place) or not _size(reader) == _size(writer) != 0
                if isinstance(writer, Store) and writer.is_final:
                    yield reader, writer, is_apart
                else:
                    yield writer, reader, is_apart or readers[load] > _MOST_READERS
        # Calls may communicate, so every process must make them in one order.
        for first, second in itertools.pairwise(s for s in statements if isinstance(s, Call)):
            yield first, second, True

    def _connected(self, level: list[Statement]) -> list[list[Statement]]:
        """Those that share work or a result form a loop. Alike terms then share machine code."""
        written = {place for statement in level for place in _writes(statement)}
        sets, owners = DisjointSet(level), dict[Hashable, Statement]()
        for s in level:
            work = [n for n in self.nodes[s] if type(n) is Operation and not n.is_uniform]
            places = [load.place for load in self.reads[s] if load.place in written]
            for shared in (*work, *places, *_writes(s), *([Sum] if isinstance(s, Sum) else [])):
                sets.merge(s, owners.setdefault((shared, _size(s)), s))
        groups = defaultdict(list)
        for statement in level:
            groups[sets[statement]].append(statement)
        return list(groups.values())


def _reads(statement: Statement, nodes: list[Node]) -> Iterator[Load]:
    if isinstance(statement, Call):
        return map(Load, statement.arguments)
    return (node for node in nodes if type(node) is Load and not node.place.buffer.is_data)


def _writes(statement: Statement) -> list[Place]:
    if isinstance(statement, Call):
        return statement.results
    return [statement.place] if isinstance(statement, Store) else []


def _size(statement: Statement) -> int:
    """That of its loop, or 0 for a call."""
    if isinstance(statement, Store):
        return statement.place.size
    return statement.size if isinstance(statement, Sum) else 0


def _is_wanted(statement: Statement, wanted: dict[Buffer, list[Place]]) -> bool:
    if not isinstance(statement, Store) or statement.is_final:
        return True
    return any(map(statement.place.overlaps, wanted[statement.place.buffer]))
