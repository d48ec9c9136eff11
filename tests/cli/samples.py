"""Make sample files, and run the command on them."""

import struct
from pathlib import Path

import numpy as np
import tifffile

from splitkit._cli import main


def copy(source, target, *flags):
    return main(["denoise", str(source), target, "--weight", "0", "--force", *flags])


def noise(shape, dtype="u1"):
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind in "fc":
        return rng.normal(size=shape).astype(dtype)
    return rng.integers(0, 2 if dtype == "?" else np.iinfo(dtype).max, shape, dtype)


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def edit_tag(path, code, *shorts):
    """Give a tag of a little-endian TIFF's first page up to two values, or with none remove it."""
    with tifffile.TiffFile(path) as tiff:
        start = tiff.pages[0].tags[code].offset
    entry = struct.pack(
        "<HHI2H", code if shorts else 65100, 3, len(shorts) or 1, *[*shorts, 0, 0][:2]
    )
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[:start] + entry + content[start + 12 :])


def files():
    return {path.name: path.is_file() and path.read_bytes() for path in Path().iterdir()}
