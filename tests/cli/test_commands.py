"""The commands: their answers, exit codes and messages."""

import os
import re
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import splitkit as sk
from splitkit._cli import main

from .samples import files

# Denoising moves each side of this edge inwards by weight / 2.
EDGE = np.tile(np.array([0, 0, 1, 1], np.uint8), (3, 1))


@pytest.fixture(autouse=True)
def _edge(_in_empty_folder):
    save("in.png", 255 * EDGE)


def splitkit(command):
    return main(command.split())


def save(name, pixels, **keywords):
    Image.fromarray(pixels).save(name, **keywords)


def load(name):
    with Image.open(name) as image:
        return np.asarray(image)


class TestDenoise:
    @pytest.mark.parametrize("dtype", ["u1", "u2", "i2", ">u2"])
    def test_weight_is_relative_to_the_range_of_integers(self, dtype):
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        np.save("in.npy", np.where(EDGE, high, low).astype(dtype))
        assert splitkit("denoise in.npy out.npy --weight 0.4 --tol 1e-8") == 0
        out, shift = np.load("out.npy"), (high - low) // 5
        assert out.dtype == dtype
        assert np.array_equal(out, np.where(EDGE, high - shift, low + shift))

    @pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
    def test_weight_is_in_the_units_of_floats_which_are_not_clipped(self, dtype):
        tifffile.imwrite("in.tif", (1000.0 * EDGE - 500).astype(dtype))
        assert splitkit("denoise in.tif out.tif --weight 20 --tol 1e-8") == 0
        out = tifffile.imread("out.tif")
        assert out.dtype == dtype
        np.testing.assert_allclose(out, np.where(EDGE, 490, -490), atol=1e-3)

    def test_channels_are_separate_and_alpha_is_untouched(self):
        alpha = np.arange(12, dtype=np.uint8).reshape(3, 4) * 20
        save("in.png", np.dstack([255 * EDGE, 0 * EDGE + 7, 255 - 255 * EDGE, alpha]))
        assert splitkit("denoise in.png out.png --weight 0.4") == 0
        expected = [np.where(EDGE, 204, 51), 0 * EDGE + 7, np.where(EDGE, 51, 204), alpha]
        assert np.array_equal(load("out.png"), np.dstack(expected))

    def test_coupled_channels_share_one_jump(self):
        save("rgb.png", np.dstack([150 * EDGE, 200 * EDGE, 0 * EDGE]))
        assert splitkit(f"denoise rgb.png out.png --weight {100 / 255} --coupled") == 0
        assert np.array_equal(load("out.png")[0], [[30, 40, 0]] * 2 + [[120, 160, 0]] * 2)
        assert splitkit("denoise in.png grey.png --weight 0.4 --coupled") == 0
        assert np.array_equal(load("grey.png"), np.where(EDGE, 204, 51))

    def test_tgv_keeps_a_ramp_and_fills_it_in(self):
        ramp = np.add.outer(10 * np.arange(6), 20 * np.arange(7)).astype(np.uint8)
        colour, known = np.dstack([ramp, 255 - ramp, ramp // 2]), np.ones((6, 7), bool)
        known[2:4, 2:5] = False
        save("ramp.png", ramp)
        save("holed.png", colour * known[..., None])
        save("mask.png", known)
        assert splitkit("denoise ramp.png out.png --weight 0.1 --tgv") == 0
        assert np.array_equal(load("out.png"), ramp)
        assert splitkit("inpaint holed.png mask.png mended.png --weight 0.01 --tgv") == 0
        assert np.array_equal(load("mended.png"), colour)

    @pytest.mark.parametrize(("flags", "second"), [("--tgv", 0.2), ("--second-weight 0.03", 0.03)])
    def test_both_weights_of_tgv_are_relative_to_the_range(self, flags, second):
        assert splitkit(f"denoise in.png out.png --weight 0.1 {flags}") == 0
        expected = 255 * sk.problems.denoise_tgv(EDGE, 0.1, second).x
        np.testing.assert_allclose(load("out.png"), expected.clip(0, 255), atol=0.6)

    @pytest.mark.parametrize(
        "flags", ["--tgv --coupled", "--second-weight 1 --anisotropic", "--second-weight 0"]
    )
    def test_what_tgv_does_not_take(self, flags, fails):
        assert flags.split()[-1] in fails(f"denoise in.png out.png --weight 0.1 {flags}", 2)

    def test_a_stack_is_one_volume(self):
        first, *rest = (Image.new("L", (3, 5), shade) for shade in (0, 0, 255, 255))
        first.save("in.tif", save_all=True, append_images=rest)
        assert splitkit("denoise in.tif out.tif --weight 0.4") == 0
        expected = np.broadcast_to(np.reshape([51, 51, 204, 204], (4, 1, 1)), (4, 5, 3))
        assert np.array_equal(tifffile.imread("out.tif"), expected)

    @pytest.mark.parametrize(("flag", "slope"), [("", np.sqrt(2)), ("--anisotropic", 2)])
    def test_a_bright_corner_falls_by_its_perimeter(self, flag, slope):
        np.save("in.npy", np.pad([[1.0]], (0, 3)))
        assert splitkit(f"denoise in.npy out.npy --weight 0.1 --tol 1e-8 {flag}") == 0
        assert np.load("out.npy")[0, 0] == pytest.approx(1 - 0.1 * slope)

    def test_summary_and_quiet(self, capsys):
        splitkit("denoise in.png out.png --weight 0.1")
        assert re.match(r"wrote out.png \(4x3, 8-bit grey\): converged", capsys.readouterr().out)
        splitkit("denoise in.png quiet.png --weight 0.1 --quiet")
        assert capsys.readouterr() == ("", "")

    def test_a_weight_that_dwarfs_the_data_is_pointed_out(self, capsys):
        np.save("in.npy", 100 * EDGE.astype(np.uint16))
        assert splitkit("denoise in.npy out.npy --weight 0.1") == 0
        assert "spans only 100" in capsys.readouterr().err

    def test_nan_is_refused(self, fails):
        np.save("in.npy", [[1, np.nan]])
        assert "splitkit inpaint" in fails("denoise in.npy out.npy --weight 0.1")

    def test_no_convergence_has_its_own_exit_code(self, capsys):
        assert splitkit("denoise in.png out.png --weight 0.4 --maxiter 2 --quiet") == 3
        assert re.fullmatch("splitkit: not converged: .*--maxiter.*\n", capsys.readouterr().err)
        assert load("out.png").shape == EDGE.shape

    def test_ctrl_c_leaves_the_old_output(self, monkeypatch, capsys):
        press = partial(sk.problems.denoise_tv, callback=lambda _: signal.raise_signal(2))
        monkeypatch.setattr(sk.problems, "denoise_tv", press)
        before = files()
        handler = signal.signal(
            signal.SIGINT, signal.default_int_handler
        )  # off in a background job
        try:
            assert splitkit("denoise in.png in.png --weight 0.4 --force") == 130
        finally:
            signal.signal(signal.SIGINT, handler)
        assert capsys.readouterr().err == "splitkit: interrupted: nothing was written\n"
        assert files() == before


class TestInpaint:
    KNOWN = np.array([[1, 0, 1, 1], [1, 1, 1, 0], [1, 1, 1, 1]], np.uint8)

    @pytest.mark.parametrize(
        ("mask", "flag"),
        [
            (255 * KNOWN, ""),
            (KNOWN, ""),
            (KNOWN > 0, ""),
            (np.dstack([255 * KNOWN] * 3), ""),
            (np.dstack([255 * KNOWN] * 3 + [0 * KNOWN + 255]), ""),
            (np.where(KNOWN, 255, [[200], [0], [0]]).astype(np.uint8), ""),
            (255 - 255 * KNOWN, "--invert-mask"),
        ],
        ids=["white", "ones", "1-bit", "RGB", "opaque RGBA", "soft rim", "inverted"],
    )
    def test_holes_in_a_flat_colour_are_filled(self, mask, flag, capsys):
        colour = np.array([200, 30, 90], np.uint8)
        save("in.png", self.KNOWN[..., None] * colour)
        save("mask.png", mask)
        assert splitkit(f"inpaint in.png mask.png out.png --weight 0.01 {flag}") == 0
        assert np.all(load("out.png") == colour)
        assert "16.7% filled in" in capsys.readouterr().out

    def test_a_hole_takes_the_value_of_its_own_side(self):
        image = np.repeat([[0.0] * 4 + [1.0] * 4], 5, axis=0)
        damaged = image.copy()
        damaged[2, [1, 6]] = np.nan
        np.save("in.npy", damaged)
        np.save("mask.npy", np.isfinite(damaged))
        assert splitkit("inpaint in.npy mask.npy out.npy --weight 0.04 --tol 1e-7") == 0
        np.testing.assert_allclose(np.load("out.npy"), image.clip(0.01, 0.99), atol=1e-3)

    def test_one_mask_serves_every_page(self):
        tifffile.imwrite("in.tif", np.stack([99 * self.KNOWN] * 5), photometric="minisblack")
        save("mask.png", 255 * self.KNOWN)
        assert splitkit("inpaint in.tif mask.png out.tif --weight 0.01") == 0
        assert np.array_equal(tifffile.imread("out.tif"), np.full((5, 3, 4), 99))

    def test_the_mask_lies_over_the_image_as_it_is_shown(self):
        exif = Image.Exif()
        exif[274] = 6  # shown turned clockwise
        save("in.png", 99 * self.KNOWN, exif=exif)
        save("mask.png", 255 * np.rot90(self.KNOWN, -1))
        assert splitkit("inpaint in.png mask.png out.png --weight 0.01") == 0
        assert np.all(load("out.png") == 99)

    @pytest.mark.parametrize(
        ("mask", "cause"),
        [
            (KNOWN.T, "size 3x4, but the image has size 4x3"),
            (0 * KNOWN, "--invert-mask"),
            (np.dstack([KNOWN, 0 * KNOWN, KNOWN]), "in colour"),
            (np.dstack([KNOWN, 255 * KNOWN]), "transparent"),
        ],
    )
    def test_a_doubtful_mask_is_refused(self, mask, cause, fails):
        save("mask.png", mask)
        assert cause in fails("inpaint in.png mask.png out.png --weight 0.01")

    def test_nan_among_the_known_pixels_is_refused(self, fails):
        np.save("in.npy", [[1, np.nan, 1]])
        np.save("mask.npy", [[1, 1, 0]])
        assert "mark them as missing" in fails("inpaint in.npy mask.npy out.npy --weight 0.1")

    def test_weight_0_is_refused(self, fails):
        assert "fill in nothing" in fails("inpaint in.png in.png out.png --weight 0")


class TestOutput:
    @pytest.mark.parametrize(
        ("output", "cause"),
        [
            ("in.png", "--force"),
            ("nowhere/out.png", "no folder"),
            ("in.png/out.png", "no folder"),
            (". --force", "a folder"),
            ("out.bmp", ".png, .tif"),
            ("x" * 300 + ".png", "cannot write"),
        ],
        ids=["exists", "no folder", "below a file", "folder", "suffix", "long"],
    )
    def test_a_bad_path_is_reported_before_solving(self, output, cause, fails):
        assert cause in fails(f"denoise in.png {output} --weight 0.1")

    @pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="needs an ordinary user")
    def test_an_unwritable_folder_is_reported_before_solving(self, fails):
        Path("locked").mkdir(0o555)
        assert "Permission denied" in fails("denoise in.png locked/out.png --weight 0.1")

    def test_a_format_that_would_lose_pixels_is_reported_before_solving(self, fails):
        save("deep.png", EDGE.astype(np.uint16))
        assert "cannot hold 16-bit grey" in fails("denoise deep.png out.jpg --weight 0.1")
        save("wide.png", np.zeros((1, 70_000), np.uint8))
        assert "65,500" in fails("denoise wide.png out.jpg --weight 0.1")

    @pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
    def test_force_replaces_even_the_input_and_keeps_its_mode_and_links(self):
        Path("in.png").chmod(0o640)
        Path("link.png").symlink_to("in.png")
        assert splitkit("denoise in.png link.png --weight 0.4 --force") == 0
        assert np.array_equal(load("in.png"), np.where(EDGE, 204, 51))
        assert Path("in.png").stat().st_mode & 0o777 == 0o640
        assert files().keys() == {"in.png", "link.png"}

    def test_a_full_disk_leaves_the_old_file(self, fails, monkeypatch):
        def fill_the_disk(file, *_, **__):
            file.write(b"half")
            raise OSError(28, "No space left on device")

        np.save("old.npy", EDGE)
        monkeypatch.setattr(np, "save", fill_the_disk)
        assert "No space" in fails("denoise in.png old.npy --weight 0 --force")

    def test_a_file_that_appears_during_the_solve_is_kept(self, monkeypatch):
        rival = partial(sk.problems.denoise_tv, callback=lambda _: Path("out.png").touch())
        monkeypatch.setattr(sk.problems, "denoise_tv", rival)
        assert splitkit("denoise in.png out.png --weight 0.4") == 1
        assert files()["out.png"] == b""


class TestUsage:
    @pytest.mark.parametrize(
        "flags",
        ["", "--weight -1", "--weight nan", "--weight 0,1", "--weight 1 --maxiter 0.5", "--w 1"],
    )
    def test_bad_arguments(self, flags, fails):
        assert "--help" in fails(f"denoise in.png out.png {flags}", code=2)

    def test_help_states_the_weight_and_the_limit(self, capsys):
        assert splitkit("denoise --help") == 0
        text = " ".join(capsys.readouterr().out.split())
        assert "relative to the full range of an integer format" in text
        assert "500,000,000" in text

    @pytest.mark.parametrize(
        ("module", "command"),
        [
            ("imagecodecs", "denoise in.png out.npy --weight 0.1"),
            ("tifffile", "denoise in.png out.tif --weight 0.1"),
            ("skimage.data", "demo"),
        ],
    )
    def test_a_missing_extra_is_named_with_the_remedy(self, module, command, fails, monkeypatch):
        monkeypatch.setitem(sys.modules, module, None)
        assert 'pip install ".[image]"' in fails(command)

    def test_python_m_passes_on_the_exit_code(self):
        done = subprocess.run([sys.executable, "-m", "splitkit"], capture_output=True, text=True)
        assert done.returncode == 2
        assert "splitkit --help" in done.stderr


def test_demo_needs_no_network_and_replaces_nothing(capsys, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))
    Path("splitkit-demo.png").write_text("mine")
    assert splitkit("demo") == 0
    out = capsys.readouterr().out
    assert all(word in out for word in ("numba", "steps", "time", "residuals"))
    noisy, denoised = map(float, re.findall(r"([\d.]+) dB", out))
    assert noisy == pytest.approx(20, abs=0.1)  # noise of a tenth of the range
    assert denoised > 28
    assert load("splitkit-demo-2.png").std() > 10
    assert Path("splitkit-demo.png").read_text() == "mine"
