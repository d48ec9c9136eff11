"""Read a problem with several unknowns and a K in blocks, as one in which they lie end to end."""

import copy
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_array, as_field, is_rearranged
from .._linear.maps import Identity, LinearMap, Multiple, Row
from .._linear.recognition import as_block
from .._native import is_tracked, wrapped
from .._operators.adaptors import MonotoneOperator
from .._operators.base import Operator
from .._operators.recognition import pyproximal_class
from .._operators.separable import present
from .._operators.smooth import Cocoercive, SmoothTerm
from .._operators.sums import CompositeSum, Part
from .._operators.wrappers import inverted
from .._space import ProductSpace, Space
from .reading import (
    Inclusion,
    Reader,
    Reading,
    WrittenTerm,
    check_range,
    data_of,
    natural_shape,
    natural_type,
)

Shape = tuple[int, ...]
Block = LinearMap | complex | None


class _Claim(NamedTuple):
    """A shape for an unknown or for a row, and the argument that gives it."""

    shape: Shape
    source: str
    is_firm: bool = False  # the user's own array has it, so no other replaces it


def read_several(inclusion: Inclusion, x0: Any, reader: Reader, *, probe: bool) -> Reading:
    """Read a problem whose A is a list."""
    written, (A_name, _, C_name) = inclusion.terms(), inclusion.names
    names = [f"{A_name}[{j}]" for j in range(len(inclusion.unknowns))]
    As = list(map(reader.operator, inclusion.unknowns, names))
    Bs = [reader.operator(term.B, term.B_name) for term in written]
    Bs = [inverted(B) for B in Bs] if inclusion.conjugate else Bs
    rows = [_read_row(term, len(As), A_name, reader) for term in written]
    starts = _read_starts(x0, len(As))
    smooths = _read_smooths(inclusion.C, len(As), C_name, reader)

    own: list[list[Part]] = [
        [(A, None), *([(C.operator, None)] if C else [])] for A, C in zip(As, smooths, strict=True)
    ]
    shapes, images = _Shapes(rows, written).infer(starts, own, names, Bs)
    maps = [
        [_as_map(block, shape) for block, shape in zip(row, shapes, strict=True)] for row in rows
    ]
    everything = [part for parts in own for part in parts]
    everything += [(B, K) for B, row in zip(Bs, maps, strict=True) for K in _present(row)]
    given = [start for start in starts if start is not None]
    dtype = _dtype(starts, everything, probe)
    space = ProductSpace([Space(shape, dtype, reader.device) for shape in shapes])
    check_range([*data_of(everything), *given], space)

    if inclusion.C is None or isinstance(inclusion.C, list | tuple):
        smooth = _joint_smooth(smooths, space, C_name)
    else:
        smooth = SmoothTerm.read(on_stacked(inclusion.C, space, C_name), C_name)
    pairs: list[Part] = [
        (B, row_of(row, space, image)) for B, row, image in zip(Bs, maps, images, strict=True)
    ]
    start = space.load(starts, "x0") if given else None
    return Reading(list(zip(As, names, strict=True)), pairs, smooth, space, start)


def row_of(blocks: Sequence[LinearMap | None], space: Space, image: Shape) -> LinearMap:
    """The map with one block for each unknown."""
    if len(blocks) == 1 and blocks[0]:
        return blocks[0]
    return Row(blocks, [part.size for part in space.parts], image)


def on_unknown(M: LinearMap | None, column: int, space: Space, name: str) -> LinearMap | None:
    """M, applied to one of the unknowns."""
    if len(space.parts) == 1:
        return M
    own = space.parts[column]
    block = M or Identity(own.shape)
    if block.shape[1] != own.size:
        raise ValueError(f"{name} is made for {block.shape[1]} entries, but acts on {own.size}")
    return row_of([block if part is own else None for part in space.parts], space, block.dimsd)


def _present(row: list[LinearMap | None]) -> list[LinearMap | None]:
    return [K for K in row if K] or [None]


def _read_row(term: WrittenTerm, count: int, A_name: str, reader: Reader) -> list[Block]:
    row: Any = term.K
    if row is None and (term.B is None or count == 1):
        return [None] * count if count > 1 else [1.0]
    if not isinstance(row, list | tuple) or len(row) != count:
        found = f"has {len(row)}" if isinstance(row, list | tuple) else f"is {type(row).__name__}"
        raise ValueError(
            f"{A_name} has {count} entries, so {term.K_name} must be a list of {count} blocks, one "
            f"for each unknown, but it {found}. A block is an operator, a matrix, a number for "
            f"that multiple of I, or None for zero; a single {term.B_name.split('[')[0]} takes one "
            "row, and a list a list of rows"
        )
    return [reader.once(_read_block, block, f"{term.K_name}[{j}]") for j, block in enumerate(row)]


def _read_block(block: Any, name: str) -> Block:
    if isinstance(block, numbers.Number | np.bool_) or getattr(block, "shape", None) == ():
        return factor if present(factor := as_field(block, name)) else None
    return None if block is None else as_block(block, name)


def _as_map(block: Block, shape: Shape) -> LinearMap | None:
    if block is None or isinstance(block, LinearMap):
        return block
    return Identity(shape) if block == 1 and not is_tracked(block) else Multiple(block, shape)


def _read_starts(x0: Any, count: int) -> list[Array | None]:
    x0 = [None] * count if x0 is None else x0
    if not isinstance(x0, list | tuple) or len(x0) != count:
        raise ValueError(f"x0 must be a list of {count}: an array, or None, for each unknown")
    return [None if own is None else as_array(own, f"x0[{j}]") for j, own in enumerate(x0)]


def _read_smooths(C: Any, count: int, name: str, reader: Reader) -> list[SmoothTerm | None]:
    """The smooth term of each unknown, if they came as a list."""
    if not isinstance(C, list | tuple):
        return [None] * count
    if len(C) != count:
        raise ValueError(
            f"{name} is a list, so it needs {count} entries: one, or None, for each unknown"
        )
    return [None if own is None else reader.smooth(own, f"{name}[{j}]") for j, own in enumerate(C)]


def _joint_smooth(terms: list[SmoothTerm | None], space: Space, name: str) -> SmoothTerm | None:
    """The sum of smooth terms that each act on one unknown."""
    fitted = {j: term.fit(space.parts[j]) for j, term in enumerate(terms) if term}
    parts = [
        (B, on_unknown(M, j, space, name)) for j, term in fitted.items() for B, M in term.parts
    ]
    known = [term.lipschitz for term in fitted.values()]
    lipschitz = None if None in known else max(filter(None, known), default=0.0)
    is_gradient = all(term.is_gradient for term in fitted.values())
    is_cocoercive = all(term.is_cocoercive for term in fitted.values())
    whole = SmoothTerm(
        name, CompositeSum(parts, name), parts, lipschitz, is_gradient, is_cocoercive
    )
    return whole if parts else None


def _dtype(starts: list[Array | None], everything: list[Part], probe: bool) -> np.dtype:
    """The type that all unknowns share: that of the starts, or without one that of the data."""
    types = [start.dtype for start in starts if start is not None]
    if len({dtype.kind for dtype in types}) > 1:
        raise ValueError(
            "x0 has both real and complex entries, but the unknowns share one type; make them all "
            "complex, or write a complex unknown as two real ones, with the blocks K and 1j * K"
        )
    return np.result_type(*types) if types else natural_type(everything, probe=probe)


class _Shapes:
    """Infers the shapes of the unknowns and the rows. A block that is a number equates the two."""

    def __init__(self, rows: list[list[Block]], written: list[WrittenTerm]) -> None:
        self.rows, self.written = rows, written
        self.unknowns: dict[int, _Claim] = {}
        self.images: dict[int, _Claim] = {}

    def infer(
        self,
        starts: list[Array | None],
        own: list[list[Part]],
        names: list[str],
        Bs: list[Operator],
    ) -> tuple[list[Shape], list[Shape]]:
        """From the starts, the functions of each unknown and of each row, and the blocks."""
        implied = [(self.unknowns, j, _implied(parts, names[j])) for j, parts in enumerate(own)]
        for i, B in enumerate(Bs):
            claim = _implied([(B, None)], self.written[i].B_name)
            implied.append((self.images, i, claim and claim._replace(is_firm=False)))
        for j, start in enumerate(starts):
            if start is not None:
                self.unknowns[j] = _Claim(start.shape, f"x0[{j}]", True)
        for claims, index, claim in implied:
            if claim and math.prod(claim.shape) > 1:
                claims.setdefault(index, claim)
        blocks = [
            (i, j, K) for i, row in enumerate(self.rows) for j, K in enumerate(row) if K is not None
        ]
        for i, j, K in blocks:
            if isinstance(K, LinearMap):
                self._claim(i, j, K.dims, K.dimsd, has_start=starts[j] is not None)
        links = [(i, j) for i, j, K in blocks if not isinstance(K, LinearMap)]
        self._spread(links)
        # Data of one entry may stand for all, so they tell a size only where nothing else does.
        for claims, index, claim in implied:
            if claim:
                claims.setdefault(index, claim)
        self._spread(links)
        for j in set(range(len(own))) - set(self.unknowns):
            raise ValueError(
                f"nothing tells the size of unknown {j}; pass x0[{j}], for example numpy.zeros(n)"
            )
        images = [self.images[i].shape if i in self.images else (1,) for i in range(len(Bs))]
        return [self.unknowns[j].shape for j in range(len(own))], images

    def _spread(self, links: list[tuple[int, int]]) -> None:
        """Pass shapes along the blocks that are numbers, until none spreads any further."""
        before = None
        while before != (self.unknowns, self.images):
            before = dict(self.unknowns), dict(self.images)
            for i, j in links:
                if known := self.unknowns.get(j):
                    self._claim(i, j, None, known.shape)
                if known := self.images.get(i):
                    self._claim(i, j, known.shape, None)

    def _claim(
        self, i: int, j: int, takes: Shape | None, gives: Shape | None, *, has_start: bool = True
    ) -> None:
        """Note what a block takes and gives, or refuse it. A grid replaces a flat shape."""
        name = f"{self.written[i].K_name}[{j}]"
        sides = [
            (self.unknowns, j, takes, "takes", "unknown"),
            (self.images, i, gives, "gives", "row"),
        ]
        for claims, index, shape, verb, owner in sides:
            if shape is None:
                continue
            old = claims.setdefault(index, _Claim(shape, name))
            if math.prod(shape) != math.prod(old.shape) or is_rearranged(shape, old.shape):
                raise ValueError(
                    f"{name}, the block in row {i} and column {j}, {verb} {math.prod(shape)} "
                    f"entries (shape {shape}), but {owner} {index} has {math.prod(old.shape)} "
                    f"(shape {old.shape}) by {old.source}; make them agree"
                )
            if len(shape) > len(old.shape) and not (old.is_firm and has_start):
                claims[index] = old._replace(shape=shape)


def _implied(parts: list[Part], source: str) -> _Claim | None:
    """The shape that some functions' data give."""
    is_told = any(B.natural_shape() for B, _ in parts)
    return _Claim(natural_shape(parts), source, True) if is_told else None


def on_stacked(source: Any, space: Space, name: str) -> Any:
    """A smooth term of a list of unknowns, as one of the flat vector."""
    if isinstance(source, Cocoercive):
        stacked = copy.copy(source)
        stacked.fn = on_stacked(source.fn, space, name)
        stacked.value = source.value and _of_list(source.value, space)
        return stacked
    is_known = pyproximal_class(source) not in (None, "ProxOperator")
    if is_known or isinstance(source, MonotoneOperator | Operator) or hasattr(source, "matvec"):
        return source
    if hasattr(source, "grad"):
        if getattr(source.grad, "__qualname__", "") == "ProxOperator.grad":
            return source  # which is refused
        value = _of_list(source, space) if callable(source) else None
        gradient = _field(source.grad, space, f"{name}.grad")
        return Cocoercive(gradient, getattr(source, "lipschitz", None), value=value)
    return _field(source, space, name) if callable(source) else source


def _of_list(function: Callable[[Any], Any], space: Space) -> Callable[[Array], Any]:
    return lambda x: function(space.export(space.flat(wrapped(x))))


def _field(function: Callable[[Any], Any], space: Space, name: str) -> Callable[[Array], Array]:
    def stacked(x: Array) -> Array:
        images, shapes = _of_list(function, space)(x), [part.shape for part in space.parts]
        listed = isinstance(images, list | tuple)
        images = list(map(wrapped, images)) if listed and space.device else images
        if not listed or list(map(np.size, images)) != [part.size for part in space.parts]:
            found = f"shapes {list(map(np.shape, images))}" if listed else type(images).__name__
            raise ValueError(
                f"{name} must return a list with an array for each unknown, of shapes {shapes}, "
                f"but it returned {found}"
            )
        return np.concatenate([np.ravel(image) for image in images])

    return stacked
