"""What the axes of a stored array mean.

The letters are tifffile's. X, Y and Z are space, C and S are channels, and Q and I have no known
meaning. Any other, such as T for time, lies between separate images.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array

SEPARATE = "N"
SPACE = "XYZQ"  # once `Layout.of` has had its say, Q is an axis that was taken for space
_CHANNELS, _UNKNOWN = "CS", "QI"


class Layout(NamedTuple):
    """The way from a stored array to pixels of shape (*pages, height, width, channels)."""

    shape: tuple[int, ...]
    axes: str

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str) -> "Layout":
        """Take the innermost unknown axes for space, up to three dimensions in all."""
        letters = list(axes.upper())
        dimensions = sum(letter in "XYZ" for letter in letters)
        for index in reversed([i for i, letter in enumerate(letters) if letter in _UNKNOWN]):
            if dimensions < 2 or (dimensions == 2 and shape[index] > 1):
                letters[index], dimensions = "Q", dimensions + 1
            else:
                trailing = index >= 2 and math.prod(shape[index:]) == 1
                letters[index] = "C" if trailing else SEPARATE
        return cls(shape, "".join(letters))

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the pixels, without their channels."""
        separate, space, _ = ([self.shape[i] for i in group] for group in self._groups)
        return (*separate, *[1] * (2 - len(space)), *space)

    @property
    def channels(self) -> int:
        """Of one pixel."""
        return math.prod(self.shape[i] for i in self._groups[2])

    @property
    def pages(self) -> str:
        """The letters of the axes before the height."""
        separate, space, _ = self._groups
        return "".join(self.axes[i] for i in separate + space[:-2])

    @property
    def notes(self) -> list[str]:
        """What was guessed."""
        space = self._groups[1]
        if len(space) < 3 or all(self.axes[i] != "Q" or self.shape[i] == 1 for i in space):
            return []
        volume, frames = list(self.axes), list(self.axes)
        for index, deep, flat in zip(space[-3:], "ZYX", "TYX", strict=True):
            volume[index], frames[index] = deep, flat
        return [
            f"the axes of shape {self.shape} are taken as {''.join(volume)}, with Z for depth; "
            f"to keep frames or channels apart, name them, as in --axes {''.join(frames)}"
        ]

    def arrange(self, stored: Array) -> Array:
        """The pixels of a stored array."""
        return stored.reshape(self.shape).transpose(self._order).reshape(*self.grid, self.channels)

    def restore(self, pixels: Array) -> Array:
        """The inverse of `arrange`."""
        order = self._order
        return pixels.reshape([self.shape[i] for i in order]).transpose(np.argsort(order))

    @property
    def _groups(self) -> tuple[list[int], list[int], list[int]]:
        space = [i for i, letter in enumerate(self.axes) if letter in SPACE]
        if len(space) > 2:  # depth comes first, wherever it is stored
            space.sort(key=lambda i: self.axes[i] in "XY")
        channels = [i for i, letter in enumerate(self.axes) if letter in _CHANNELS]
        return [i for i in range(len(self.axes)) if i not in space + channels], space, channels

    @property
    def _order(self) -> list[int]:
        return [index for group in self._groups for index in group]


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A shape without its axes of length one."""
    return tuple(n for n in shape if n != 1)
