"""denoise_tgv."""

import cvxpy as cp
import numpy as np
import pytest

import splitkit as sk
from splitkit._linear.maps import Differences, Strain
from splitkit.problems import denoise_tgv

ROOF = abs(np.add.outer(np.arange(9), 0.5 * np.arange(7)) - 5) / 5 + (np.arange(7) > 3)
NOISY = ROOF + 0.1 * np.random.default_rng(0).standard_normal(ROOF.shape)


def by_clarabel(image, weight, second_weight, known=1.0):
    m, n = image.shape
    u, down, across = cp.Variable((m, n)), cp.Variable((m - 1, n)), cp.Variable((m, n - 1))

    def lengths(*parts):
        """Each part comes with the corner at which it lies in the grid."""
        placed = [
            np.eye(m, own.shape[0], -i) @ own @ np.eye(own.shape[1], n, j) for own, i, j in parts
        ]
        return cp.sum(cp.norm(cp.vstack([cp.vec(own, order="C") for own in placed]), axis=0))

    jumps = lengths((cp.diff(u, axis=0) - down, 0, 0), (cp.diff(u, axis=1) - across, 0, 0))
    shear = (cp.diff(down, axis=1) + cp.diff(across, axis=0)) / np.sqrt(2)
    kinks = lengths((cp.diff(down, axis=0), 1, 0), (cp.diff(across, axis=1), 0, 1), (shear, 0, 0))
    fit = cp.sum_squares(cp.multiply(known, u - image)) / 2
    problem = cp.Problem(cp.Minimize(fit + weight * jumps + second_weight * kinks))
    return problem.solve("CLARABEL"), u.value


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (255, 1e3), (1e-6, 0)])
def test_agrees_with_clarabel(scale, shift):
    fun, u = by_clarabel(NOISY, 0.1, 0.15)
    res = denoise_tgv(scale * NOISY + shift, 0.1 * scale, 0.15 * scale, tol=1e-6)
    assert res.success
    assert res.fun / scale**2 == pytest.approx(fun, rel=1e-4)
    np.testing.assert_allclose((res.x - shift) / scale, u, atol=1e-3)
    assert res.slope.shape == (2, 9, 7)


def test_masked_entries_are_inpainted():
    hidden = np.add.outer(np.arange(9), 2 * np.arange(7)) % 5 == 0
    res = denoise_tgv(np.ma.array(np.where(hidden, np.nan, NOISY), mask=hidden), 0.1, 0.15)
    assert res.fun == pytest.approx(by_clarabel(NOISY, 0.1, 0.15, ~hidden)[0], rel=1e-3)


@pytest.mark.parametrize("shape", [(1,), (2,), (12,), (1, 6), (6, 5), (4, 3, 5)])
def test_an_affine_image_stays(shape):
    image = np.tensordot([0.3, -0.2, 0.1][: len(shape)], np.indices(shape), 1) + 2
    res = denoise_tgv(image, 1.0, 2.0)
    assert res.success
    np.testing.assert_allclose(res.x, image, atol=1e-3)


def test_channels_are_treated_one_by_one():
    res = denoise_tgv(np.stack([NOISY, 1 - NOISY], -1), 0.1, 0.2, channel_axis=-1, tol=1e-6)
    grey = denoise_tgv(NOISY, 0.1, 0.2, tol=1e-6).x
    np.testing.assert_allclose(res.x, np.stack([grey, 1 - grey], -1), atol=1e-3)


@pytest.mark.parametrize(
    ("given", "returned"), [("uint8", "float64"), ("float32", "float32"), ("complex64",) * 2]
)
def test_types(given, returned):
    res = denoise_tgv((50 * abs(NOISY)).astype(given), 5, 10)
    assert (res.success, res.x.dtype) == (True, returned)


def test_keywords_speak_of_the_image():
    seen, run = [], {"method": sk.Ergodic(sk.PDHG()), "tol": 0}
    first = denoise_tgv(NOISY, 0.1, 0.2, x0=ROOF.ravel(), maxiter=4, callback=seen.append, **run)
    assert {now.x.shape for now in seen} == {first.x_mean.shape} == {ROOF.shape}
    resumed = denoise_tgv(NOISY, 0.1, 0.2, resume=first, maxiter=5, **run)
    whole = denoise_tgv(NOISY, 0.1, 0.2, x0=ROOF, maxiter=9, **run)
    np.testing.assert_array_equal(resumed.x, whole.x)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"image": [1, np.nan]}, "image contains NaN"),
        ({"image": 1.0}, "at least one axis"),
        ({"weight": -1}, "^weight"),
        ({"second_weight": -1}, "second_weight"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"x0": NOISY.T}, "x0"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        denoise_tgv(**{"image": NOISY, "weight": 0.1, "second_weight": 0.2} | changes)


@pytest.mark.parametrize(
    ("shape", "axes"), [((7,), (0,)), ((4, 3, 5), (0, 2)), ((3, 4, 3), (0, 1, 2))]
)
def test_the_strain_agrees_with_its_matrix(shape, axes):
    E = Strain(Differences(shape, axes, (1.0,) * len(axes)))
    matrix = E.as_matrix().toarray()
    np.testing.assert_allclose([E.forward(x) for x in np.eye(E.shape[1])], matrix.T)
    np.testing.assert_allclose([E.adjoint(y) for y in np.eye(E.shape[0])], matrix)
    assert np.linalg.norm(matrix, 2) <= E.exact_norm()
