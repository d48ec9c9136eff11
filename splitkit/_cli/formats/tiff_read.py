"""Read TIFF files, through tifffile."""

import itertools
import warnings
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._arrays import Array
from ..layout import SEPARATE, Layout
from ..picture import Picture
from . import pillow
from .base import Refusal, Request, pixel_count
from .tiff_colour import JPEG, Colour, Model, expand_palette
from .tiff_series import EXACT, Damage, Series, opened
from .tiff_tags import Tags, read_tags


class Native(NamedTuple):
    """How to store a picture again as it was."""

    colour: Colour
    series: list[tuple[tuple[int, ...], dict[str, Any]]]  # shapes, and keywords for tifffile
    file: dict[str, Any]  # keywords for tifffile.TiffWriter


class _Part(NamedTuple):
    """A series that has been decoded."""

    stored: Array
    axes: str
    bits: int
    colour: Colour
    tags: Tags
    series: Series

    def likeness(self) -> tuple[object, ...]:
        array = self.stored.shape, self.stored.dtype
        return *array, self.axes, self.bits, self.colour, self.tags.orientation


def read(file: BinaryIO, request: Request) -> list[Picture]:
    """One picture for each run of series that are alike."""
    try:
        return _by_tifffile(file, request)
    except (Damage, Refusal, MemoryError, ModuleNotFoundError):
        raise
    except Exception as error:  # Pillow knows some other encodings, and forgives some other tags
        try:
            with warnings.catch_warnings(action="error", category=UserWarning):
                (picture,) = pillow.read(file, request)
        except Exception:
            raise error from None
    note = f"the unusual TIFF is decoded to {picture.kind}, and most of its tags are dropped"
    return [replace(picture, notes=[*picture.notes, note])]


def _by_tifffile(file: BinaryIO, request: Request) -> list[Picture]:
    with opened(file) as (found, notes):
        layouts = (Layout.of(tuple(each.source.shape), each.source.axes) for each in found)
        request.check_size([sum(pixel_count(n.grid, n.channels) for n in layouts)])
        runs = itertools.groupby(map(_decode, found), _Part.likeness)
        return [_picture(list(parts), request, notes) for _, parts in runs]


def _decode(series: Series) -> _Part:
    page, axes = series.source.keyframe, series.source.axes.upper()
    if page.samplesperpixel > 1 and page.planarconfig not in (1, 2):
        raise ValueError("its PlanarConfiguration is invalid")
    colour = Colour.of_page(page, axes)
    stored = series.source.asarray().reshape(series.source.shape)
    whole = stored.dtype.kind in "fc" or not isinstance(page.bitspersample, int)  # as 5, 6, 5
    bits = 8 * stored.itemsize if whole else page.bitspersample
    # ImageJ's palette only tints a measurement on the screen.
    expanded = colour.model == Model.PALETTE and (series.kind != "imagej" or bits != 8)
    if expanded:
        samples = np.moveaxis(stored, axes.index("S"), -1) if "S" in axes else stored[..., None]
        stored, axes = expand_palette(samples, page.colormap), axes.replace("S", "")
        while axes[-1] != "X" and stored.shape[-2] == 1:  # it would be taken for the width
            stored, axes = stored[..., 0, :], axes[:-1]
        axes, bits, colour = axes + "S", 8 * stored.itemsize, colour._replace(model=Model.RGB)

    tags = read_tags(page, series.kind, axes, series.ome)
    tags.keywords.update(
        compression=page.compression if page.compression in EXACT else "zlib",
        planarconfig="separate" if page.planarconfig == 2 and not expanded else "contig",
        volumetric=page.imagedepth > 1,
        subfiletype=page.subfiletype & 2,  # a page of a document
        iccprofile=tags.icc,
    )
    if "PhotometricInterpretation" not in page.tags and page.samplesperpixel == 1:
        zero = "white" if colour.model == Model.MIN_IS_WHITE else "black"
        tags.notes.append(f"the TIFF does not state its polarity, so zero is taken as {zero}")
    if expanded:
        tags.notes.append(f"the palette is expanded to {bits}-bit RGB")
    elif colour.model == Model.PALETTE:
        tags.keywords["colormap"] = page.colormap
        tags.kept.append("lookup table")
    return _Part(stored, axes, bits, colour, tags, series)


def _picture(parts: list[_Part], request: Request, notes: list[str]) -> Picture:
    first, page, kind = parts[0], parts[0].series.source.keyframe, parts[0].series.kind
    stored, axes = first.stored, first.axes
    if len(parts) > 1:
        # Bare pages may be the slices of a volume, unless they say that they are a document.
        unknown = kind == "generic" and not page.is_multipage
        stored, axes = np.stack([p.stored for p in parts]), ("Q" if unknown else SEPARATE) + axes
    layout = request.layout(stored.shape, axes)
    tiff = page.parent
    picture = Picture(
        layout.arrange(stored),
        colour="",
        bits=first.bits,
        pages=layout.pages,
        orientation=first.tags.orientation,
        lossy=page.compression in JPEG,
        true_is_black=_is_boolean_array(page) and first.colour.model == Model.MIN_IS_WHITE,
        icc=first.tags.icc,
        dpi=first.tags.dpi,
        layout=layout,
        native=Native(
            first.colour,
            [(part.stored.shape, part.tags.keywords) for part in parts],
            {"byteorder": tiff.byteorder, "bigtiff": tiff.is_bigtiff, "ome": kind == "ome"},
        ),
        native_names=[name for part in parts for name in part.tags.kept],
        notes=notes + layout.notes + [note for part in parts for note in part.tags.notes],
    )
    return first.colour.recode(first.colour.describe(picture))


def _is_boolean_array(page: Any) -> bool:
    """Tifffile, and imageio through it, call every boolean array min-is-white."""
    return page.dtype == bool and (page.is_shaped or page.software.startswith("tifffile"))
