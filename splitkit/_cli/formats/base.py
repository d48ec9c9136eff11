"""What the formats share."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from sys import maxsize
from typing import Any, BinaryIO, NamedTuple

from ..layout import SEPARATE, Layout, squeezed
from ..picture import Picture


def pixel_count(shape: Sequence[int], channels: int) -> int:
    """As --max-pixels counts them, with up to four channels in each."""
    return math.prod(map(int, shape)) * math.ceil(channels / 4)


class Request(NamedTuple):
    """What the user has said about a file."""

    limit: float = math.inf  # of pixels
    axes: str | None = None

    def check_size(self, shape: Sequence[int], channels: int = 1) -> None:
        """Refuse an image from its header, before any memory is spent on it."""
        count = pixel_count(shape, channels)
        if count == 0:
            raise Refusal("it has no pixels")
        if count > self.limit:
            raise Refusal(
                f"its {count:,} pixels exceed the limit of {self.limit:,}; raise --max-pixels"
            )

    def layout(self, shape: tuple[int, ...], axes: str) -> Layout:
        """Of an array whose file gives it these axes. The user's letters prevail."""
        if self.axes is None or len(self.axes) == len(shape):
            return Layout.of(shape, self.axes or axes)
        if len(self.axes) != len(squeezed(shape)):
            raise Refusal(f"its shape is {shape}; give --axes a letter for each, not {self.axes}")
        letters = iter(self.axes)
        return Layout.of(shape, "".join(SEPARATE if n == 1 else next(letters) for n in shape))


class Format(NamedTuple):
    """A kind of file. It holds a list of pictures, which has one entry unless they are unlike."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]  # the ways in which a file begins
    read: Callable[[BinaryIO, Request], list[Picture]]
    write: Callable[[BinaryIO, list[Picture]], None]
    holds: Callable[[Picture], bool] = lambda picture: True  # pixels of this kind
    stacks: bool = False  # whether it holds more than one page
    series: bool = False  # whether it holds unlike pictures
    metadata: tuple[str, ...] = ()  # the optional fields of a Picture that it writes
    loss: str = ""  # said whenever it is written, if it changes the pixels


class Refusal(Exception):
    """A sound file that is not read, and why."""


def as_dpi(pair: Any) -> tuple[float, float] | None:
    """A resolution, if it is two positive numbers."""
    try:
        x, y = map(float, pair)
    except (TypeError, ValueError):
        return None
    return (x, y) if 0 < x < math.inf and 0 < y < math.inf else None


@contextmanager
def captured_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a library logs, which would otherwise be printed."""
    logger, handler = logging.getLogger(name), BufferingHandler(maxsize)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
