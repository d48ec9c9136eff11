"""The arguments of compiled functions, as tables of words."""

import itertools
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, aligned
from ..tracing.expressions import Constant, Leaf, Load, Mask, Parameter, Place
from ..tracing.program import Call, Routine
from . import routines
from .emission import TILE, write_loop
from .llvm import compiled
from .loops import Loop

_BITS = np.array([0, -1], np.int64)  # a mask that hides an entry, and one that keeps it
_BITS_AT = _BITS.ctypes.data


class Piece(NamedTuple):
    """A function, the address of its table, and the entries for which that table holds."""

    function: int
    table: int
    low: int
    high: int


def view(place: Place) -> Array:
    """The entries of a place."""
    assert place.buffer.array is not None
    return place.buffer.array[place.start : place.start + place.size]


class Tables:
    """Makes tables, and keeps alive all that they point to."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.ghosts: dict[Place, Array] = {}  # the entries before and after, on other processes
        self._held: list[Array] = []
        self._addresses: dict[Place | tuple[int, int, int], int] = {}

    def hold(self, array: Array) -> int:
        """The address of an array, which is valid for as long as this object lives."""
        self._held.append(array)
        return array.ctypes.data

    def words(self, words: Iterable[int]) -> int:
        """The address of a new table."""
        return self.hold(np.array(words, np.int64))

    def pieces(self, stage: Loop | Call, margin: int = 0) -> list[Piece]:
        """A stage, `margin` entries beyond its ends. It is cut wherever an access crosses one."""
        if isinstance(stage, Call):
            return [self._routine(stage)]
        leaves = [*stage.leaves, *map(Load, stage.stores)]
        cuts = {-margin, stage.size + margin}
        for leaf in leaves:
            if type(leaf) is Load:
                cuts |= {-leaf.shift, leaf.place.size - leaf.shift}
            elif type(leaf) is Mask and not leaf.period:
                cuts |= {leaf.low - leaf.shift, leaf.high - leaf.shift}
        ends = sorted(cut for cut in cuts if -margin <= cut <= stage.size + margin)
        function = compiled(write_loop, self.dtype, stage.lines)
        return [
            Piece(function, self.words(self._table(leaves, low) + stage.sums), low, high)
            for low, high in itertools.pairwise(ends)
        ]

    def _table(self, leaves: list[Leaf], i: int) -> list[int]:
        """The words of `write_loop`, for the piece that holds entry i."""
        words = []
        for leaf in leaves:
            if type(leaf) is Load:
                origin = self._origin(leaf.place, i + leaf.shift)
                words.append(origin + leaf.shift * self.dtype.itemsize)
            elif type(leaf) is Constant:
                words.append(_bits(leaf.value))
            elif type(leaf) is Parameter:
                words.append(leaf.column)
            elif type(leaf) is Mask and leaf.period:
                shift = (leaf.shift + i) % leaf.period - i  # so that no remainder is negative
                words += [self._pattern(leaf), leaf.period, shift]
            elif type(leaf) is Mask:
                words.append(_BITS_AT + _BITS.itemsize * (leaf.low <= i + leaf.shift < leaf.high))
        return words

    def _origin(self, place: Place, i: int) -> int:
        """The address that entry 0 would have, if it lay in one array with entry i."""
        if not 0 <= i < place.size and place in self.ghosts:
            before, after = self.ghosts[place]
            array, first = (before, -before.size) if i < 0 else (after, place.size)
            return array.ctypes.data - first * self.dtype.itemsize
        if place not in self._addresses:
            self._addresses[place] = self.hold(view(place))
        # What lies beyond an end is masked, so the other end serves as well as any memory.
        return self._addresses[place] - i // place.size * place.size * self.dtype.itemsize

    def _pattern(self, mask: Mask) -> int:
        if (key := (mask.low, mask.high, mask.period)) not in self._addresses:
            bits = aligned(mask.period + TILE, f"i{self.dtype.itemsize}")
            bits[mask.low : mask.high] = -1
            bits[mask.period :] = np.resize(bits[: min(mask.period, TILE)], TILE)
            self._addresses[key] = self.hold(bits)
        return self._addresses[key]

    def _routine(self, call: Call) -> Piece:
        assert isinstance(call.function, Routine)
        name, arguments = call.function
        words = [
            self.hold(a) if isinstance(a, np.ndarray) else _bits(a) if isinstance(a, float) else a
            for a in (*arguments, *map(view, call.arguments + call.results))
        ]
        return Piece(compiled(getattr(routines, name), self.dtype), self.words(words), 0, 1)


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]
