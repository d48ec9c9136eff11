"""A user's arguments, read but not yet fitted to one another."""

from typing import Any, NamedTuple, cast

from .._arrays import Array
from .._operators.base import Operator
from .._operators.composite import Part
from .._operators.smooth import SmoothLike, SmoothTerm
from .._space import Space
from .host import Host
from .inclusion import Inclusion
from .unknown import check_range, data_of


class Reading(NamedTuple):
    """The operators of a problem, and the space and the start of x."""

    unknowns: list[tuple[Operator, str]]  # the A of each, and its name
    terms: list[Part]
    smooth: SmoothTerm | None
    space: Space
    start: Array | None


def read_one(inclusion: Inclusion, x0: Any, host: Host, *, probe: bool) -> Reading:
    """Read a problem with one unknown, or the part of one that `host` holds."""
    written, (A_name, _, C_name) = inclusion.terms(), inclusion.names
    A = host.operator(inclusion.unknowns[0], A_name)
    pairs = [(B.inverted() if inclusion.conjugate else B, K) for B, K in map(host.term, written)]
    smooth = None if inclusion.C is None else host.smooth(cast(SmoothLike, inclusion.C), C_name)
    start = None if x0 is None else host.start(x0)

    everything = [*pairs, (A, None), *([(smooth.operator, None)] if smooth else [])]
    space = host.space(start, everything, probe=probe)
    check_range([*data_of(everything), *([] if start is None else [start])], space)
    start = None if start is None else space.load(start, "x0")
    return Reading([(A, A_name)], pairs, smooth, space, start)
