"""An image as the formats exchange it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .layout import SPACE, Layout

# To show an image with this TIFF or EXIF orientation: whether to transpose, then the axes to flip.
_TURNS: dict[int, tuple[bool, tuple[int, ...]]] = {
    2: (False, (-2,)),
    3: (False, (-3, -2)),
    4: (False, (-3,)),
    5: (True, ()),
    6: (True, (-2,)),
    7: (True, (-3, -2)),
    8: (True, (-3,)),
}


@dataclass
class Picture:
    """Pixels as they are stored, and what gives them their meaning."""

    pixels: Array  # of shape (*pages, height, width, channels)
    colour: str  # "grey", "RGB", "CMYK", or another model that only TIFF and .npy can hold
    bits: int  # of one sample, which may be fewer than its dtype has
    alpha: tuple[int, ...] = ()  # the channels that pass through unchanged
    pages: str = ""  # a letter of `Layout` for each axis before the height; those of space are last
    orientation: int = 1
    lossy: bool = False  # whether compression may have left ripples
    min_is_white: bool = False  # in the file; unsigned pixels have been negated to min-is-black
    true_is_black: bool = False  # and the file is an array of booleans, not a drawing
    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None  # without the orientation
    format: str = ""  # of the file that it came from
    layout: Layout | None = None  # of the array in that file
    native: Any = None  # what only that format can write again
    native_names: list[str] = field(default_factory=list)  # the same, in the user's words
    notes: list[str] = field(default_factory=list)  # what reading has changed or assumed

    @property
    def colour_channels(self) -> list[int]:
        """The channels that are restored."""
        return [c for c in range(self.pixels.shape[-1]) if c not in self.alpha]

    @property
    def separate(self) -> tuple[int, ...]:
        """The leading axes of the pixels, along which nothing is smoothed."""
        return self.pixels.shape[: len(self.pages.rstrip(SPACE))]

    @property
    def limits(self) -> tuple[int, int] | None:
        """The range of an integer format."""
        if self.pixels.dtype.kind in "fc":
            return None
        lowest = -(2 ** (self.bits - 1)) if self.pixels.dtype.kind == "i" else 0
        return lowest, lowest + 2**self.bits - 1

    @property
    def unit(self) -> int:
        """What a weight of 1 means."""
        return self.limits[1] - self.limits[0] if self.limits else 1

    @property
    def size(self) -> str:
        """Such as ``640x480``, or ``640x480x12`` for a stack."""
        return "x".join(map(str, self.pixels.shape[-2::-1]))

    @property
    def kind(self) -> str:
        """Such as ``16-bit RGB with alpha``."""
        number = {"i": " signed", "f": " float", "c": " complex"}.get(self.pixels.dtype.kind, "")
        return f"{self.bits}-bit{number} {self.colour}{' with alpha' * bool(self.alpha)}"

    def values(self) -> Array:
        """The colour channels in double precision."""
        precision = np.complex128 if self.pixels.dtype.kind == "c" else np.float64
        with np.errstate(over="ignore"):  # long doubles may become infinite, and are then refused
            return self.pixels[..., self.colour_channels].astype(precision, order="C")

    def stored(self) -> Array:
        """The pixels with the axes that they have in their file."""
        return self.layout.restore(self.pixels) if self.layout else self.pixels

    def with_values(self, values: Array) -> "Picture":
        """A copy with new colour channels, rounded to this picture's type."""
        if self.limits:
            lowest, highest = self.limits
            # Just below highest + 1, since a double would round the top of 64 bits upwards.
            ceiling = np.floor(np.nextafter(float(highest + 1), 0))
            values = np.rint(values).clip(lowest, ceiling)
        elif self.pixels.dtype.kind == "f":  # TGV may overshoot the largest half-precision number
            largest = np.finfo(self.pixels.dtype).max
            values = values.clip(-largest, largest)
        pixels = self.pixels.copy()
        pixels[..., self.colour_channels] = values.reshape(*pixels.shape[:-1], -1)
        return replace(self, pixels=pixels)

    def as_array(self) -> "Picture":
        """The picture with True where its author's array had True."""
        if not self.true_is_black:
            return self
        return replace(self, pixels=~self.pixels, min_is_white=False, true_is_black=False)

    def upright(self) -> "Picture":
        """The picture with its pixels as a viewer shows them."""
        transposed, flipped = _TURNS.get(self.orientation, (False, ()))
        pixels = self.pixels.swapaxes(-3, -2) if transposed else self.pixels
        dpi = self.dpi[::-1] if self.dpi and transposed else self.dpi
        return replace(self, pixels=np.flip(pixels, flipped), dpi=dpi, orientation=1)

    def as_stored(self, shown: Array) -> Array:
        """Turn an array that matches the upright picture so that it matches the pixels."""
        transposed, flipped = _TURNS.get(self.orientation, (False, ()))
        shown = np.flip(shown, flipped)
        return shown.swapaxes(-3, -2) if transposed else shown
