"""The EXIF block of PNG and JPEG files."""

from dataclasses import replace

from ..picture import Picture

PREFIX = b"Exif\0\0"  # JPEG has it, and PNG does not
_ORIENTATION = 274


def as_orientation(value: object) -> int:
    """Viewers ignore any value but the eight of the standard."""
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1


def with_exif(picture: Picture, block: bytes | None) -> Picture:
    """Take the orientation and the other tags, but not the thumbnail of the old pixels."""
    if not block:
        return picture
    from PIL.Image import Exif

    tags = Exif()
    try:
        tags.load(block)
        picture = replace(picture, orientation=as_orientation(tags.pop(_ORIENTATION, 1)))
        return replace(picture, exif=tags.tobytes() if len(tags) else None)
    except Exception:  # cameras write many broken blocks, and the pixels are sound all the same
        return replace(picture, notes=[*picture.notes, "the damaged EXIF data are dropped"])


def exif_block(picture: Picture) -> bytes:
    """The block to write, which is empty if there are no tags."""
    if picture.orientation == 1:
        return picture.exif or b""
    from PIL.Image import Exif

    tags = Exif()
    tags.load(picture.exif or b"")
    tags[_ORIENTATION] = picture.orientation
    return tags.tobytes()
