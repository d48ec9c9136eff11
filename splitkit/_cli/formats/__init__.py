"""Read a file by its content, and choose the format to write by a suffix."""

import warnings
from dataclasses import replace
from pathlib import Path

from ..console import CommandError
from ..picture import Picture
from . import pillow
from .base import Format, Refusal, Request
from .jpeg import JPEG
from .npy import NPY
from .png import PNG
from .tiff import TIFF

FORMATS = (PNG, TIFF, JPEG, NPY)


def read_pictures(path: Path, request: Request) -> list[Picture]:
    """The image in a file, or several if they differ in size or kind."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise CommandError(f"cannot read {path}: {error.strerror}") from error
    with file:
        if not (start := file.peek(8)):
            raise CommandError(f"cannot read {path}: it is empty")
        source = next((each for each in FORMATS if start.startswith(each.signatures)), None)
        name = source.name if source else "image"
        try:
            with warnings.catch_warnings(action="ignore"):
                pictures = (source.read if source else pillow.read)(file, request)
        except Refusal as error:
            raise CommandError(f"cannot read {path}: {error}") from error
        except (MemoryError, ModuleNotFoundError):
            raise
        except Exception as error:  # a decoder meets damage with almost any exception
            raise CommandError(
                f"cannot read {path}: it is a truncated, damaged or unsupported {name} "
                f"file ({error or type(error).__name__})"
            ) from error
    if request.axes and pictures[0].layout is None:
        raise CommandError(f"the format of {path} fixes its axes; leave out --axes")
    return [replace(picture, format=name) for picture in pictures]


def format_to_write(path: Path) -> Format:
    """The format that the suffix names."""
    for each in FORMATS:
        if path.suffix.lower() in each.suffixes:
            return each
    suffixes = ", ".join(suffix for each in FORMATS for suffix in each.suffixes)
    raise CommandError(f"cannot write {path}: its name must end in one of {suffixes}")
