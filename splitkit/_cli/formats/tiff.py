"""Write TIFF files, through tifffile."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from ..._arrays import Array
from ..picture import Picture
from .base import Format
from .tiff_colour import Colour, Model
from .tiff_read import Native, read
from .tiff_tags import ORIENTATION

_CLASSIC = 2**32 - 2**26  # bytes of pixels that leave room for the tags in offsets of 32 bits


def _holds(picture: Picture) -> bool:
    return picture.pixels.real.itemsize <= 8  # no reader knows long doubles


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from tifffile import TiffWriter

    options = dict(pictures[0].native.file if pictures[0].native else {"ome": False})
    if sum(picture.pixels.nbytes for picture in pictures) > _CLASSIC:
        options["bigtiff"] = True
    with TiffWriter(file, **options) as tiff:
        for picture in pictures:
            for stored, keywords in _series(picture):
                tiff.write(stored, **keywords)


def _series(picture: Picture) -> Iterator[tuple[Array, dict[str, Any]]]:
    colour, series, _ = picture.native or _plain(picture)
    common: dict[str, Any] = {"photometric": colour.model, "extrasamples": colour.extras or None}
    if not colour.extras and colour.model in (
        Model.MIN_IS_WHITE,
        Model.MIN_IS_BLACK,
        Model.PALETTE,
    ):
        common["planarconfig"] = None  # or the width would be taken for samples
    if 1 < picture.bits < 8 * picture.pixels.itemsize:  # tifffile compresses only whole bytes
        common |= {"bitspersample": picture.bits, "compression": None}
    turned = [(ORIENTATION, "H", 1, picture.orientation, False)] * (picture.orientation != 1)
    arrays = colour.recode(picture).stored().reshape(len(series), -1)
    for array, (shape, keywords) in zip(arrays, series, strict=True):
        tags = keywords.get("extratags", []) + turned
        yield array.reshape(shape), keywords | common | {"extratags": tags}


def _plain(picture: Picture) -> Native:
    shape, axes = picture.pixels.shape, picture.pages + "YXS"
    if shape[-1] == 1:
        shape, axes = shape[:-1], axes[:-1]
    keywords = {"metadata": {"axes": axes}, "planarconfig": "contig", "iccprofile": picture.icc}
    resolution = {"resolution": picture.dpi, "resolutionunit": "inch"} if picture.dpi else {}
    return Native(Colour.of_picture(picture), [(shape, keywords | resolution)], {})


TIFF = Format(
    "TIFF",
    (".tif", ".tiff"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    read,
    _write,
    _holds,
    stacks=True,
    series=True,
    metadata=("icc", "dpi"),
)
