"""Fit pictures to the format of the output, or refuse, before any time is spent on them."""

import io
import warnings
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ..console import CommandError
from ..picture import Picture
from . import FORMATS
from .base import Format, Request
from .npy import NPY

_METADATA = {"icc": "ICC profile", "dpi": "resolution", "exif": "EXIF data"}
_FIELDS = frozenset({"native", *_METADATA})


class Conversion:
    """A way to write pictures like these, which has been tried by reading its result."""

    def __init__(self, pictures: list[Picture], target: Format) -> None:
        self.target = target
        if misfit := _misfit(pictures, target):
            raise CommandError(f"{target.name} cannot hold {misfit}; {_remedy(pictures, target)}")
        self.kept = set(target.metadata)
        if pictures[0].format == target.name and pictures[0].native is not None:
            self.kept.add("native")
        if self._fault(pictures, self.kept):
            self.kept = self._what_survives(pictures)
        self.notes = self._losses(pictures)

    def write(self, file: BinaryIO, pictures: list[Picture]) -> None:
        """Write the pictures, whose values may have changed."""
        with warnings.catch_warnings(action="ignore"):
            self.target.write(file, [self._adapted(picture, self.kept) for picture in pictures])

    def _what_survives(self, pictures: list[Picture]) -> set[str]:
        kept: set[str] = set()
        if fault := self._fault(pictures, kept):
            raise CommandError(
                f"{self.target.name} cannot hold this image ({fault}); "
                + _remedy(pictures, self.target)
            )
        for field in sorted(self.kept):
            if not self._fault(pictures, kept | {field}):
                kept.add(field)
        return kept

    def _fault(self, pictures: list[Picture], kept: set[str]) -> str | None:
        """Why the pictures do not come back from a file with these metadata."""
        sent, file = [self._adapted(picture, kept) for picture in pictures], io.BytesIO()
        try:
            with warnings.catch_warnings(action="ignore"):
                self.target.write(file, sent)
                file.seek(0)
                back = self.target.read(file, Request())
            if all(self._is_same(*pair) for pair in zip(sent, back, strict=True)):
                return None
        except (MemoryError, ModuleNotFoundError):
            raise
        except Exception as error:  # an encoder meets odd input with almost any exception
            return str(error) or type(error).__name__
        return "it would not be read back the same"

    def _is_same(self, sent: Picture, back: Picture) -> bool:
        if sent.dpi and not np.allclose(sent.dpi, back.dpi or 0, rtol=0.01):
            return False
        return bool(self.target.loss) or np.array_equal(
            sent.stored().ravel(), back.stored().ravel(), equal_nan=sent.limits is None
        )

    def _adapted(self, picture: Picture, kept: set[str]) -> Picture:
        dropped: dict[str, Any] = dict.fromkeys(_FIELDS - kept)
        picture = replace(picture, **dropped)
        if "native" not in kept:
            # Programs differ on which formats' orientation they obey, but agree on upright pixels.
            picture = replace(picture.upright(), layout=None)
        if not self.target.stacks:
            picture = replace(picture, pixels=picture.pixels.reshape(_flat(picture)), pages="")
        return picture.as_array() if self.target is NPY else picture

    def _losses(self, pictures: list[Picture]) -> list[str]:
        notes, lost = [self.target.loss] * bool(self.target.loss), []
        for picture in pictures:
            fields = (f for f in _METADATA if getattr(picture, f) and f not in self.kept)
            lost += [_METADATA[field] for field in fields]
            if "native" in self.kept:
                continue
            lost += picture.native_names
            if self.target is NPY:
                lost += ["names of axes"] * bool(picture.pages.strip("Q"))
                lost += ["colour model"] * (picture.colour not in ("grey", "RGB"))
                picture = picture.as_array()
            if picture.min_is_white and picture.pixels.dtype.kind in "bu":
                notes.append(
                    "the input is min-is-white, so its values are negated to look the same"
                )
            elif picture.min_is_white:
                lost.append("min-is-white polarity")
        if lost:
            names = ", ".join(dict.fromkeys(lost))
            notes.append(f"the {self.target.name} output drops the input's {names}")
        return notes


def _flat(picture: Picture) -> tuple[int, ...]:
    """The shape of the pixels, without such axes of length one as a single page can spare."""
    *grid, channels = picture.pixels.shape
    while len(grid) > 2 and 1 in grid:
        grid.remove(1)
    return (*grid, channels)


def _misfit(pictures: list[Picture], target: Format) -> str | None:
    """What the format has no room for."""
    if len(pictures) > 1 and not target.series:
        return f"{len(pictures)} images that differ in size or type"
    for picture in pictures:
        if len(_flat(picture)) > 3 and not target.stacks:
            return f"a stack of size {picture.size}"
        if not target.holds(picture):
            return picture.kind
    return None


def _remedy(pictures: list[Picture], refused: Format) -> str:
    others = (each for each in FORMATS if each is not refused and not each.loss)
    suffixes = [each.suffixes[0] for each in others if not _misfit(pictures, each)]
    return f"write a {' or '.join(suffixes)} file instead" if suffixes else "split the input"
