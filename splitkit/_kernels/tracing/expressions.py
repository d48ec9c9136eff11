"""Formulas for entry i of a vector."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from ..._arrays import Array


@dataclass(eq=False)
class Buffer:
    """An array. One that the program writes gets its memory later, and only if it is needed."""

    size: int
    array: Array | None = None
    is_data: bool = False  # it never changes


class Place(NamedTuple):
    """A run of a buffer's entries."""

    buffer: Buffer
    start: int
    size: int

    def overlaps(self, other: "Place") -> bool:
        """Whether two runs of one buffer share an entry."""
        return self.start < other.start + other.size and other.start < self.start + self.size


class Constant(NamedTuple):
    """A number. It is data to the machine code, so that another weight needs no compiling."""

    value: float
    name: str = "constant"


class Parameter(NamedTuple):
    """A number that may change at each step: an entry of the schedule's row."""

    column: int
    name: str = "parameter"


class Load(NamedTuple):
    """place[i + shift]. Beyond the ends of the place it is rubbish, which a `Mask` must hide."""

    place: Place
    shift: int = 0
    name: str = "load"


class Mask(NamedTuple):
    """Whether low ≤ (i + shift) mod period < high. A period of 0 never repeats."""

    low: int
    high: int
    period: int
    shift: int = 0

    @property
    def name(self) -> str:
        return "pattern" if self.period else "bits"


@dataclass(eq=False, slots=True)
class Operation:
    """A function of other formulas."""

    name: str
    operands: tuple["Node", ...]
    is_uniform: bool


Leaf: TypeAlias = Constant | Parameter | Load | Mask
Node: TypeAlias = Leaf | Operation

ZERO, ONE = Constant(0.0), Constant(1.0)


def is_uniform(node: Node) -> bool:
    """Whether all entries are the same."""
    return node.is_uniform if type(node) is Operation else type(node) in (Constant, Parameter)


def operation(name: str, *operands: Node) -> Node:
    """The formula, simplified.

    Products are fused with sums here, and not by the compiler, which would decide by the loop
    around them. So an entry gets the same bits in whichever loop computes it.
    """
    form: tuple[Any, ...] = name, *operands
    match form:
        case ("add" | "subtract", a, Constant(0)) | ("add", Constant(0), a):
            return a
        case ("multiply" | "divide", a, Constant(1)) | ("multiply", Constant(1), a):
            return a
        case ("multiply", Constant(0), _) | ("multiply", _, Constant(0)):
            return ZERO
        case ("multiply", Constant(-1), a) | ("multiply", a, Constant(-1)):
            return operation("negative", a)
        case "subtract", Constant(0), a:
            return operation("negative", a)
        case "divide", a, Operation("divide", (Constant(1), b)):
            return operation("multiply", a, b)
        case "divide", a, b if is_uniform(b) and not is_uniform(a):
            return operation("multiply", a, operation("divide", ONE, b))
        case "add", c, Operation("multiply", (a, b), False):
            return operation("multiply_add", a, b, c)
        case "add", Operation("multiply", (a, b), False), c:
            return operation("multiply_add", a, b, c)
        case "subtract", c, Operation("multiply", (a, b), False):
            return operation("multiply_add", operation("negative", a), b, c)
    return Operation(name, operands, all(map(is_uniform, operands)))


def in_order(roots: Iterable[Node]) -> list[Node]:
    """The formulas and all their parts, each after its operands."""
    done: dict[int, Node] = {}
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready or type(node) is not Operation:
            done.setdefault(id(node), node)
        elif id(node) not in done:
            waiting.append((node, True))
            waiting += [(operand, False) for operand in reversed(node.operands)]
    return list(done.values())


def part(node: Node, start: int, size: int) -> Node:
    """The formula for `size` entries from `start` on."""
    moved: dict[int, Node] = {}
    for old in in_order([node]):
        match old:
            case Load(place, 0):
                new: Node = Load(Place(place.buffer, place.start + start, size))
            case Load() | Mask():
                new = old._replace(shift=old.shift + start)
            case Operation(name, operands, False):
                new = Operation(name, tuple(moved[id(each)] for each in operands), False)
            case _:
                new = old
        moved[id(old)] = new
    return new
