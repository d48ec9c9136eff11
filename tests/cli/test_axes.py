"""Only the axes of space are smoothed."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from splitkit._cli import main

from .samples import assert_same, copy, noise

FLAT = np.stack([np.full((6, 8), shade, np.uint8) for shade in (50, 200)])


def denoise(source, target="out.tif", flags=""):
    assert main(f"denoise {source} {target} --weight 0.2 --force {flags}".split()) == 0
    return np.load(target) if target.endswith(".npy") else tifffile.imread(target)


@pytest.mark.parametrize("keywords", [{"ome": True}, {}], ids=["OME", "shaped"])
@pytest.mark.parametrize(
    "second", [FLAT[1], FLAT[1, :3], FLAT[1] / 7], ids=["alike", "small", "f8"]
)
def test_separate_images_stay_separate(keywords, second):
    with tifffile.TiffWriter("in.tif", **keywords) as tiff:
        tiff.write(FLAT[0], metadata={"Name": "Zelle ä"})
        tiff.write(second, metadata={"Name": "other"})
    denoise("in.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert [each.name for each in after.series] == [each.name for each in before.series]
        assert_same(after.series[0].asarray(), FLAT[0])
        np.testing.assert_allclose(after.series[1].asarray(), second, strict=True)


def test_unlike_pages_keep_their_order_and_need_a_tiff(fails):
    first, *rest = map(Image.fromarray, pages := [noise((5, 7)), noise((4, 4, 3)), FLAT[0, :5, :7]])
    first.save("in.tif", save_all=True, append_images=rest)
    assert copy("in.tif", "out.tif") == 0
    for index, page in enumerate(pages):
        assert_same(tifffile.imread("out.tif", key=index), page)
    assert "3 images that differ" in fails("denoise in.tif out.npy --weight 0.1")


@pytest.mark.parametrize("flags", ["", "--coupled", "--tgv"])
@pytest.mark.parametrize(
    ("kind", "letter"), [*(("shaped", a) for a in "TCRPEAM"), ("ome", "T"), ("imagej", "T")]
)
def test_an_axis_that_is_named_otherwise_is_not_smoothed(kind, letter, flags):
    keywords = {} if kind == "shaped" else {kind: True}
    tifffile.imwrite("in.tif", FLAT, metadata={"axes": letter + "YX"}, **keywords)
    assert_same(denoise("in.tif", flags=flags), FLAT)


@pytest.mark.parametrize("axes", ["TZCYX", "CZTYX", "YXZCT", "ZYTXC"])
def test_depth_is_smoothed_wherever_it_is_stored(axes):
    grid = dict(zip(axes, np.indices([5 if a in "YX" else 2 for a in axes]), strict=True))
    array = 10.0 * grid["T"] + 100 * grid["C"] + grid["Z"]
    tifffile.imwrite("in.tif", array, photometric="minisblack", metadata={"axes": axes})
    np.save("in.npy", array)
    for out in (denoise("in.tif"), denoise("in.npy", "out.npy", f"--axes {axes}")):
        np.testing.assert_allclose(out, array + 0.2 - 0.4 * grid["Z"], atol=0.02)


def test_coupling_does_not_reach_across_time():
    film = noise((2, 6, 8, 3))
    tifffile.imwrite("in.tif", film, metadata={"axes": "TYXS"})
    np.save("frame.npy", film[1])
    alone = denoise("frame.npy", "out.npy", "--coupled")
    assert_same(denoise("in.tif", flags="--coupled")[1], alone)


@pytest.mark.parametrize("name", ["in.gif", "in.png", "in.webp"])
def test_an_animation_is_time_even_after_conversion(name):
    first, second = map(Image.fromarray, FLAT)
    first.save(name, save_all=True, append_images=[second], lossless=True)
    assert copy(name, "film.tif") == 0
    for source in (name, "film.tif"):
        assert_same(denoise(source).reshape(*FLAT.shape, -1)[..., 0], FLAT)


def test_the_pages_of_a_document_are_separate():
    tifffile.imwrite("in.tif", FLAT, metadata=None, subfiletype=2)
    assert_same(denoise("in.tif"), FLAT)


@pytest.mark.parametrize("name", ["in.npy", "in.tif"])
def test_an_unnamed_axis_is_said_to_be_depth_until_it_is_named(name, capsys):
    (np.save if name == "in.npy" else tifffile.imwrite)(name, FLAT)
    assert denoise(name)[0].min() > 50
    assert "--axes TYX" in capsys.readouterr().err
    assert_same(denoise(name, flags="--axes tyx"), FLAT)
    assert not capsys.readouterr().err


def test_space_has_three_dimensions_at_most():
    np.save("in.npy", array := np.stack([FLAT, FLAT], axis=1))
    assert_same(denoise("in.npy", "out.npy"), array)


@pytest.mark.parametrize(("channels", "flags"), [(2, ""), (3, ""), (6, "--axes YXC")])
def test_channels_in_the_last_axis(channels, flags):
    np.save("in.npy", array := np.broadcast_to(np.arange(float(channels)), (5, 7, channels)))
    np.testing.assert_allclose(denoise("in.npy", "out.npy", flags), array, atol=1e-9)


def test_series_and_samples_can_be_declared_a_volume():
    for page in FLAT:
        tifffile.imwrite("pages.tif", page, append=True)
    tifffile.imwrite("planes.tif", FLAT[[0, 1, 1]], photometric="rgb", planarconfig="separate")
    for name in ("pages.tif", "planes.tif"):
        assert denoise(name, flags="--axes ZYX").min() > 50


@pytest.mark.parametrize("name", ["in.tif", "in.npy"])
@pytest.mark.parametrize("shape", [(6, 8, 1), (1, 6, 8), (6, 1, 8), (1, 6, 8, 1), (1, 1, 6, 8, 3)])
def test_axes_of_length_one_make_no_stack(name, shape):
    (np.save if name == "in.npy" else tifffile.imwrite)(name, noise(shape))
    assert copy(name, "out.png") == copy(name, "out.jpg") == 0
    with Image.open("out.png") as image:
        assert_same(np.asarray(image), noise(shape).squeeze())
    assert denoise(name, "out" + name[2:]).shape == shape


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (7,), (1, 1, 3)])
@pytest.mark.parametrize("flags", ["", "--tgv"])
def test_the_smallest_images(shape, flags):
    tifffile.imwrite("in.tif", np.full(shape, 9, np.uint8))
    assert np.all(denoise("in.tif", flags=flags) == 9)


def test_axes_that_do_not_fit_are_refused(fails):
    np.save("in.npy", FLAT)
    Image.fromarray(FLAT[0]).save("in.png")
    assert "(2, 6, 8)" in fails("denoise in.npy out.npy --weight 1 --axes YX")
    assert "leave out --axes" in fails("denoise in.png out.npy --weight 1 --axes YX")
    for axes in ("TC", "XXY", "0,1"):
        assert "--axes" in fails(f"denoise in.npy out.npy --weight 1 --axes {axes}", 2)


@pytest.mark.parametrize("shape", [(6, 8), (2, 2, 6, 8)], ids=["one page", "every entry"])
def test_a_hole_is_filled_from_its_own_frame_and_channel(shape):
    film, known = np.stack([FLAT, FLAT // 2]), noise(shape, "?")
    tifffile.imwrite("in.tif", film * known, imagej=True, metadata={"axes": "TCYX"})
    np.save("mask.npy", known)
    assert main(["inpaint", "in.tif", "mask.npy", "out.tif", "--weight", "0.01"]) == 0
    assert_same(tifffile.imread("out.tif"), film)


def test_a_frame_with_no_known_pixel_is_refused_before_the_others_are_solved(fails):
    np.save("in.npy", FLAT)
    np.save("mask.npy", FLAT < 100)
    assert "whole frame" in fails("inpaint in.npy mask.npy out.npy --weight 0.1 --axes TYX")
