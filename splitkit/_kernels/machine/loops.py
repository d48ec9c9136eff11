"""One loop over the entries, as numbered lines."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

from ..tracing.expressions import Leaf, Load, Node, Operation, Place
from ..tracing.program import Statement, Store, Sum

Line: TypeAlias = tuple[Any, ...]  # a name, and the numbers of the lines that are its operands


@dataclass(frozen=True, eq=False)
class Loop:
    """The lines name no array and no number, so all loops of one form share their machine code."""

    size: int
    lines: tuple[Line, ...]
    leaves: list[Leaf]  # of the lines without operands, in order
    stores: list[Place]
    sums: list[int]  # columns

    @classmethod
    def of(cls, kept: dict[Statement, list[Node]], group: Sequence[Statement]) -> Self:
        """The loop for some statements of a group, each given with its nodes in order."""
        own = _Numbering(
            {Load(s.place): s.node for s in group if isinstance(s, Store) and not s.is_final}
        )
        for node in itertools.chain(*kept.values()):  # in order, so that no recursion is deep
            own.number(node)
        stores = [s for s in kept if isinstance(s, Store)]
        sums = [s for s in kept if isinstance(s, Sum)]
        # All loads come first, since a store may overwrite what they read.
        results = [("store", own.number(s.node)) for s in stores]
        results += [("sum", own.number(s.node)) for s in sums]
        size = stores[0].place.size if stores else sums[0].size
        places, columns = [s.place for s in stores], [s.column for s in sums]
        return cls(size, (*own.lines, *results), own.leaves, places, columns)

    @cached_property
    def loads(self) -> list[Load]:
        """What it reads."""
        return [leaf for leaf in self.leaves if isinstance(leaf, Load)]

    @property
    def places(self) -> list[Place]:
        """All that it reads or writes."""
        return [load.place for load in self.loads] + self.stores


class _Numbering:
    """Gives each distinct formula one line."""

    def __init__(self, passed: dict[Load, Node]) -> None:
        self.passed = passed  # what the loop itself computes, and so has in a register
        self.lines: list[Line] = []
        self.leaves: list[Leaf] = []
        self._known: dict[Hashable, int] = {}  # nodes, and lines

    def number(self, node: Node) -> int:
        if (found := self._known.get(node)) is not None:
            return found
        if type(node) is Load and node in self.passed:
            return self.number(self.passed[node])
        if isinstance(node, Operation):
            line = (node.name, *map(self.number, node.operands))
            found = self._known.setdefault(line, len(self.lines))
        else:
            line, found = (node.name,), len(self.lines)
            self.leaves.append(node)
        if found == len(self.lines):
            self.lines.append(line)
        self._known[node] = found
        return found
