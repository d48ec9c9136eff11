"""The metadata of TIFF files."""

import json
from fractions import Fraction
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .base import as_dpi
from .exif import as_orientation

ORIENTATION = 274
_DESCRIPTION, _SOFTWARE, _ICC, _NO_DATA = 270, 305, 34675, 42113
_IMAGEJ = (50838, 50839)  # labels, regions and lookup tables
_PER_INCH = {2: 1.0, 3: 2.54}  # by the unit of resolution

# Tags that remain true when the pixels change.
_COPIED = {
    **dict.fromkeys((269, 271, 272, 285, 306, 315, 316, 33432), "text tags"),
    **dict.fromkeys((286, 287), "position"),
    **dict.fromkeys((301, 318, 319), "colour space"),
    **dict.fromkeys((33550, 33922, 34264, 34735, 34736, 34737, 42112, _NO_DATA), "GeoTIFF tags"),
    700: "XMP data",
}
# Tags that are written afresh, or that describe only how the old pixels were stored.
_RENEWED = {*range(254, 341), 347, *range(512, 533), _ICC, *_IMAGEJ, 32997, 32998}
_OME_SCALES = ("PhysicalSize", "TimeIncrement")


class Tags(NamedTuple):
    """What a file says besides its pixels."""

    orientation: int
    icc: bytes | None
    dpi: tuple[float, float] | None
    keywords: dict[str, Any]  # for tifffile.imwrite, to say the rest again
    kept: list[str]  # the same, in the user's words
    notes: list[str]


def read_tags(page: Any, kind: str, axes: str, ome: ElementTree.Element | None) -> Tags:
    """The tags of the first page of a series of this kind, which stand for those of the rest."""
    keywords, kept, notes = _description(page, kind, axes, ome)
    codes = {*_COPIED, *(_IMAGEJ if kind == "imagej" else ())}
    copied = [tag for tag in page.tags if tag.code in codes]
    # Raw bytes, in the byte order that is kept.
    keywords["extratags"] = [(*tag.astuple()[:4], True) for tag in copied]
    keywords["software"] = _text(page, _SOFTWARE) or False
    kept += sorted({_COPIED.get(tag.code, "ImageJ data") for tag in copied})
    if dropped := [tag.name for tag in page.tags if tag.code not in _RENEWED | codes]:
        notes.append(f"these TIFF tags are dropped: {', '.join(dropped)}")
    if _NO_DATA in page.tags:
        notes.append(f"the no-data value {page.tags.valueof(_NO_DATA)} is treated like any other")

    dpi, ratios = None, [_ratio(page.tags.valueof(f"{axis}Resolution")) for axis in "XY"]
    if dots := as_dpi(top / bottom for top, bottom in ratios if bottom):
        scale = _PER_INCH.get(page.resolutionunit)
        keywords |= {"resolution": ratios, "resolutionunit": page.resolutionunit if scale else 1}
        if scale:
            dpi = (dots[0] * scale, dots[1] * scale)
        elif dots != (1, 1):
            kept.append("pixel size")
    icc = page.tags.valueof(_ICC)
    icc = icc if isinstance(icc, bytes) else None
    return Tags(as_orientation(page.tags.valueof(ORIENTATION)), icc, dpi, keywords, kept, notes)


def ome_images(tiff: Any) -> list[ElementTree.Element | None]:
    """The OME description of each series, if they can be paired."""
    if tiff.series[0].kind == "ome":
        images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
        if len(images) == len(tiff.series):
            return [*images]
    return [None] * len(tiff.series)


def _description(
    page: Any, kind: str, axes: str, ome: ElementTree.Element | None
) -> tuple[dict[str, Any], list[str], list[str]]:
    """Keywords for the description, where programs keep axes and scales; its name; and notes."""
    text = _text(page, _DESCRIPTION)
    if kind == "imagej":  # word for word, since tifffile composes one only for some kinds of pixel
        return {"metadata": None, "description": text}, ["ImageJ data"], []
    if kind == "generic":
        return {"metadata": None, "description": text}, ["description"] * bool(text), []
    if kind == "stale":
        return {"metadata": None}, [], ["the TIFF's description misfits its pages, and is dropped"]
    if kind == "ome":
        note = "of the OME metadata only the names, the axes and their scales are kept"
        return {"metadata": _ome_metadata(ome) | {"axes": axes}}, ["OME names and scales"], [note]
    if kind == "shaped":
        own = json.loads(page.shaped_description) if page.shaped_description[0] == "{" else {}
        rest = {key: own[key] for key in own if key not in ("shape", "axes", "truncated")}
        text = text if page.description != page.shaped_description else None
        keywords = {"metadata": rest | {"axes": axes}, "description": text}
        return keywords, ["description"] * bool(rest or text), []
    return {"metadata": {"axes": axes}}, [], [f"the TIFF's {kind} metadata are dropped"]


def _ome_metadata(image: ElementTree.Element | None) -> dict[str, Any]:
    """The rest may name the old file, and other programs would then read the old pixels."""
    if image is None or (pixels := image.find("{*}Pixels")) is None:
        return {}
    kept: dict[str, Any] = {
        key: text for key, text in pixels.items() if key.startswith(_OME_SCALES)
    }
    if name := image.get("Name"):
        kept["Name"] = name
    if any(names := [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]):
        kept["Channel"] = {"Name": names}
    return kept


def _text(page: Any, code: int) -> bytes | None:
    """A tag in its own encoding, which need not be the ASCII of the standard."""
    tag = page.tags.get(code)
    return tag.astuple()[3].rstrip(b"\0") if tag is not None and tag.dtype == 2 else None


def _ratio(value: object) -> tuple[int, int]:
    """A tag that should be a fraction, or 0/0."""
    match value:
        case (int(top), int(bottom)):
            return top, bottom
        case int() | float() if 0 < value < 2**32:
            return (
                Fraction(value).limit_denominator(int(2**32 / (value + 1)) or 1).as_integer_ratio()
            )
    return 0, 0
