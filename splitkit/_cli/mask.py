"""Which pixels a mask marks as known."""

from pathlib import Path

import numpy as np

from .._arrays import Array
from .console import CommandError
from .formats import read_pictures
from .formats.base import Request
from .layout import squeezed
from .picture import Picture

_REMEDY = "save it in black and white"


def read_mask(path: Path, image: Picture, limit: int, *, invert: bool) -> tuple[Array, list[str]]:
    """True where `image` is known, in the shape of its values, and notes for the user."""
    mask, *others = read_pictures(path, Request(limit))
    if others:
        raise CommandError(f"the pages of the mask {path} differ in size or type; save only one")
    mask = mask.as_array()
    shades = _laid_over(image, mask, path)
    darkest, brightest = shades.min(), shades.max()
    if np.unique(shades[shades != 0]).size <= 1:
        known = (shades != 0) != invert
    else:  # the soft rim of a stroke is damaged too
        known = shades == (darkest if invert else brightest)
    if not known.any():
        remedy = "leave out" if invert else "pass"
        raise CommandError(
            f"the mask {path} marks no pixel as known; to mean the opposite, {remedy} --invert-mask"
        )
    notes = []
    if np.any((shades > darkest) & (shades < brightest)):
        notes.append(
            f"{path} has shades of grey; only its {'darkest' if invert else 'brightest'} pixels, "
            f"{known.mean():.1%} of all, count as known"
        )
    if mask.min_is_white:
        notes.append(
            f"{path} is min-is-white, and is read as a viewer shows it: {known.mean():.1%} of its "
            "pixels count as known; --invert-mask exchanges known and missing"
        )
    known = np.broadcast_to(known, (*image.pixels.shape[:-1], len(image.colour_channels)))
    if not known.reshape(*image.separate, -1).any(axis=-1).all():
        raise CommandError(
            f"the mask {path} leaves a whole frame with no known pixel; to fill it in from its "
            "neighbours, call their axis Z in --axes"
        )
    return known, notes


def _laid_over(image: Picture, mask: Picture, path: Path) -> Array:
    """The mask's shades, in a shape that broadcasts against the image's values."""
    if image.layout and _is_twin(image, mask):
        return image.layout.arrange(_brightness(mask, mask.stored(), path))
    # A mask is drawn over the image as a viewer shows it, and may leave out leading axes.
    mask, shown = mask.upright(), image.upright()
    grid, own = shown.pixels.shape[:-1], squeezed(mask.pixels.shape[:-1])
    for start in range(len(grid) - 1):
        if squeezed(grid[start:]) == own:
            return image.as_stored(_shades(mask, path).reshape(*grid[start:], 1))
    turned = ", as a viewer shows it" if image.orientation != 1 else ""
    raise CommandError(
        f"the mask {path} has size {mask.size}, but the image has size {shown.size}{turned}"
    )


def _is_twin(image: Picture, mask: Picture) -> bool:
    """Whether the mask is an array with an entry for each of the image's, whatever its axes."""
    is_drawing = mask.layout is None or (mask.colour in ("RGB", "CMYK") and mask.bits > 1)
    is_plain = not (image.alpha or mask.alpha) and image.orientation == mask.orientation == 1
    alike = squeezed(mask.stored().shape) == squeezed(image.stored().shape)
    return alike and is_plain and not is_drawing


def _shades(mask: Picture, path: Path) -> Array:
    """The mask as one channel, if its meaning is beyond doubt."""
    alpha = mask.pixels[..., list(mask.alpha)]
    if alpha.size and alpha.min() != alpha.max():
        raise CommandError(f"the mask {path} has transparent parts; {_REMEDY}, with no alpha")
    shades = _brightness(mask, mask.pixels[..., mask.colour_channels], path)
    if mask.colour == "CMYK" or np.any(shades != shades[..., :1]):
        raise CommandError(f"the mask {path} is in colour; {_REMEDY}")
    return shades[..., :1]


def _brightness(mask: Picture, samples: Array, path: Path) -> Array:
    if samples.dtype.kind == "c" or not np.isfinite(samples).all():
        raise CommandError(f"the mask {path} has NaN, infinite or complex values; {_REMEDY}")
    if mask.min_is_white and samples.dtype.kind in "if":
        raise CommandError(
            f"the mask {path} is min-is-white, but its numbers have no black, so either its zeros "
            f"or the rest might be known; {_REMEDY}"
        )
    # Compression leaves ripples beside every stroke.
    return samples >= 2 ** (mask.bits - 1) if mask.lossy else samples
