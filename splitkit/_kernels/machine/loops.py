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
        passed = {Load(s.place): s.node for s in group if isinstance(s, Store) and not s.is_final}
        numbers: dict[Hashable, int] = {}  # of nodes, and of lines so that none is repeated
        lines: list[Line] = []
        leaves: list[Leaf] = []

        def number(node: Node) -> int:
            if (known := numbers.get(node)) is not None:
                return known
            if type(node) is Load and node in passed:  # in a register
                return number(passed[node])
            if isinstance(node, Operation):
                line = (node.name, *map(number, node.operands))
                numbers[node] = numbers.setdefault(line, len(lines))
            else:
                line, numbers[node] = (node.name,), len(lines)
                leaves.append(node)
            if numbers[node] == len(lines):
                lines.append(line)
            return numbers[node]

        for node in itertools.chain(*kept.values()):  # in order, so that no recursion is deep
            number(node)
        stores = [s for s in kept if isinstance(s, Store)]
        sums = [s for s in kept if isinstance(s, Sum)]
        # All loads come first, since a store may overwrite what they read.
        results = [("store", number(s.node)) for s in stores]
        results += [("sum", number(s.node)) for s in sums]
        size = stores[0].place.size if stores else sums[0].size
        places, columns = [s.place for s in stores], [s.column for s in sums]
        return cls(size, (*lines, *results), leaves, places, columns)

    @cached_property
    def loads(self) -> list[Load]:
        """What it reads."""
        return [leaf for leaf in self.leaves if isinstance(leaf, Load)]

    @property
    def places(self) -> list[Place]:
        """All that it reads or writes."""
        return [load.place for load in self.loads] + self.stores
