"""Values and polarity survive every pair of formats, or the pair is refused before the solve."""

from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, features

from splitkit._cli import main

from .samples import assert_same, copy, noise

GREY = np.kron(noise((2, 3)), np.ones((8, 8), "u1"))  # JPEG keeps flat blocks
RGB = np.dstack([GREY, GREY // 2, 255 - GREY])
RGBA, LA = np.dstack([RGB, GREY | 1]), np.dstack([GREY, 255 - GREY])
BITS, DEEP, DEEP_RGB = GREY > 127, noise((16, 24), "u2"), noise((16, 24, 3), "u2")


def by_pillow(name, pixels, mode=None, **keywords):
    image = Image.fromarray(pixels)
    (image.quantize() if mode == "P" else image.convert(mode)).save(name, **keywords)


def by_bytes(encode):
    return lambda name, pixels: Path(name).write_bytes(encode(pixels))


def min_is_white(name, pixels, **keywords):
    tifffile.imwrite(name, ~pixels, photometric="miniswhite", **keywords)


def fax(name, pixels):
    min_is_white(name, pixels, metadata=None, software="scanner")


def planar(name, pixels):
    tifffile.imwrite(name, np.moveaxis(pixels, -1, 0), photometric="rgb", planarconfig="separate")


def ppm(pixels):
    return b"P6 24 16 65535\n" + pixels.astype(">u2").tobytes()


def plain_ppm(pixels):
    return b"P3 24 16 65535\n" + " ".join(map(str, pixels.flat)).encode()


SOURCES = [
    *(("png", by_pillow, pixels) for pixels in (BITS, GREY, LA, RGB, RGBA, DEEP)),
    *(("tif", by_pillow, pixels) for pixels in (BITS, GREY, LA, RGB, RGBA, DEEP)),
    *(("npy", np.save, pixels) for pixels in (BITS, GREY, LA, RGB, RGBA, DEEP, DEEP_RGB)),
    *(("npy", np.save, noise((5, 7), dtype)) for dtype in ("i1", "u8", "f2", "f8", "c8")),
    *(("bmp", by_pillow, pixels) for pixels in (BITS, GREY, RGB)),
    *(("pnm", by_pillow, pixels) for pixels in (BITS, GREY, RGB, DEEP)),
    *((suffix, partial(by_pillow, mode="P"), RGB) for suffix in ("gif", "bmp", "png", "tif")),
    *(("webp", partial(by_pillow, lossless=True), pixels) for pixels in (RGB, RGBA)),
    *(("tif", min_is_white, pixels) for pixels in (GREY, DEEP)),
    ("tif", fax, BITS),
    ("tif", planar, DEEP_RGB),
    ("tga", by_pillow, RGBA),
    ("jp2", by_pillow, GREY),
    ("jp2", by_bytes(partial(imagecodecs.jpeg2k_encode, level=0)), DEEP_RGB),
    ("ppm", by_bytes(ppm), DEEP_RGB),
    ("ppm", by_bytes(plain_ppm), DEEP_RGB),
]


def shown(name):
    if name.endswith(".npy"):
        return np.load(name)
    if name.endswith(".tif"):
        with tifffile.TiffFile(name) as tiff:
            page = tiff.pages[0]
            pixels = page.asarray()
            pixels = np.moveaxis(pixels, 0, -1) if page.axes == "SYX" else pixels
            return ~pixels if page.photometric == 0 else pixels
    with Image.open(name) as image:
        is_deep = name.endswith(".png") and Path(name).read_bytes()[24] == 16
        return imagecodecs.imread(name) if is_deep else np.asarray(image)


@pytest.mark.parametrize("target", ["out.png", "out.tif", "out.npy", "out.jpg"])
@pytest.mark.parametrize(("suffix", "write", "pixels"), SOURCES)
def test_every_pair_of_formats(suffix, write, pixels, target, fails):
    write(source := f"in.{suffix}", pixels)
    holds = {
        "out.png": pixels.dtype.char in "?BH",
        "out.jpg": pixels.dtype.char == "B" and pixels.shape[2:] in ((), (3,)),
    }
    if not holds.get(target, True):
        assert "cannot hold" in fails(f"denoise {source} {target} --weight 0.1")
        return
    assert copy(source, target) == 0
    if target == "out.jpg":
        np.testing.assert_allclose(shown(target), pixels.astype(int), atol=3)
    else:
        assert_same(shown(target), pixels)


@pytest.mark.skipif("avif" not in features.get_supported(), reason="needs Pillow 11.3")
def test_avif_keeps_its_ten_bits():
    pixels = DEEP_RGB >> 6
    Path("in.avif").write_bytes(imagecodecs.avif_encode(pixels, level=100, bitspersample=10))
    assert copy("in.avif", "out.npy") == 0
    assert_same(np.load("out.npy") >> 6, pixels)


def test_booleans_of_tifffile_keep_their_look_in_a_picture_and_their_truth_in_an_array(capsys):
    tifffile.imwrite("in.tif", BITS)
    assert copy("in.tif", "out.tif") == copy("in.tif", "out.npy") == 0
    assert_same(tifffile.imread("out.tif"), BITS)
    assert_same(np.load("out.npy"), BITS)
    assert not capsys.readouterr().err
    assert copy("in.tif", "out.png") == 0
    assert_same(shown("out.png"), shown("in.tif"))
    assert "min-is-white" in capsys.readouterr().err


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("mask.tif", tifffile.imwrite),
        ("mask.tif", partial(tifffile.imwrite, metadata=None)),
        ("mask.tif", partial(tifffile.imwrite, software="mine", compression="zlib")),
        ("mask.tif", partial(tifffile.imwrite, photometric="minisblack")),
        ("mask.tif", partial(tifffile.imwrite, ome=True)),
        ("mask.tif", lambda name, known: tifffile.imwrite(name, known[None, ..., None])),
        ("mask.tif", fax),
        ("mask.tif", lambda name, known: min_is_white(name, known * np.uint8(255))),
        ("mask.webp", partial(by_pillow, mode="RGB", quality=60)),
        *((f"mask.{suffix}", by_pillow) for suffix in ("tif", "png", "bmp", "gif", "pbm", "jpg")),
    ],
)
def test_a_mask_means_the_same_in_every_format(name, write, copied):
    write(name, BITS)
    if copied and not name.endswith(("webp", "jpg")):
        assert copy(name, "copy.tif") == 0
        name = "copy.tif"
    np.save("in.npy", BITS * np.uint8(99))
    assert main(f"inpaint in.npy {name} out.npy --weight 0.01".split()) == 0
    assert np.all(np.load("out.npy") == 99)


def test_a_mask_of_min_is_white_floats_is_ambiguous(fails):
    np.save("in.npy", GREY)
    tifffile.imwrite("mask.tif", BITS * 1.0, photometric="miniswhite")
    assert "min-is-white" in fails("inpaint in.npy mask.tif out.npy --weight 0.01")


@pytest.mark.skipif(np.dtype("g").itemsize == 8, reason="needs long doubles")
@pytest.mark.parametrize("dtype", ["g", "G"])
def test_long_doubles_need_npy(dtype, fails):
    np.save("in.npy", noise((5, 7), dtype))
    assert copy("in.npy", "out.npy") == 0
    assert "write a .npy file" in fails("denoise in.npy out.tif --weight 0.1")
    np.save("in.npy", np.full((5, 7), np.finfo(dtype).max))
    assert "infinite" in fails("denoise in.npy big.npy --weight 0.1")


def test_a_file_that_would_not_be_read_back_is_refused(fails, monkeypatch):
    by_pillow("in.png", GREY)
    monkeypatch.setattr(
        np, "save", lambda file, array, **_: np.lib.format.write_array(file, ~array)
    )
    assert "read back" in fails("denoise in.png out.npy --weight 0.1")


def test_a_weight_that_overflows_is_refused(fails):
    np.save("in.npy", GREY)
    assert "too large" in fails("denoise in.npy out.npy --weight 1e308")


@pytest.mark.parametrize(
    ("source", "keywords", "target", "lost"),
    [
        ("in.tif", {"dpi": (1e5, 1e5)}, "out.jpg", "resolution"),
        ("in.tif", {"dpi": (0.1, 0.1)}, "out.jpg", "resolution"),
        ("in.tif", {"dpi": (1e9, 1e9)}, "out.png", "resolution"),
        ("in.tif", {"description": "cells"}, "out.png", "description"),
        ("in.tif", {"mode": "CMYK"}, "out.npy", "colour model"),
        ("in.webp", {"xmp": b"<x/>"}, "out.png", "XMP"),
    ],
)
def test_metadata_that_do_not_fit_are_dropped_with_a_note(source, keywords, target, lost, capsys):
    by_pillow(source, RGB, **keywords)
    assert copy(source, target) == 0
    assert lost in capsys.readouterr().err.partition("output drops")[2]


def test_one_kind_of_metadata_does_not_take_the_others_with_it(capsys):
    exif = Image.Exif()
    exif[270] = "long" * 20_000
    by_pillow("in.png", RGB, exif=exif, dpi=(300, 300))
    assert copy("in.png", "out.jpg") == 0
    assert "drops the input's EXIF data\n" in capsys.readouterr().err
    with Image.open("out.jpg") as image:
        assert image.info["dpi"] == (300, 300)
