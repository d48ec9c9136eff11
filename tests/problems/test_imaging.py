"""Coupled colour and Poisson noise, against CVXPY."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import special

import splitkit as sk
from benchmarks.instances import blur, photo, projector
from splitkit.problems import denoise_tv, inpaint_tv, reconstruct_tv

from .test_applications import FORMS, assert_optimal, noise, tv

PICTURE = np.zeros((12, 12))
PICTURE[2:7, 3:8], PICTURE[4:6, 5:7] = 1.0, 0.3
BLUR, RADON = blur(12, 1.0, 3), projector(12, 7)


def coupled_tv(x, shape, channel_axis, isotropic=True):
    index = np.moveaxis(np.arange(x.size).reshape(shape), channel_axis, 0)
    jumps = [
        [x[own.take(range(1, n + 1), axis, mode="clip").ravel()] - x[own.ravel()] for own in index]
        for axis, n in enumerate(index.shape[1:])
    ]
    groups = [[jump for own in jumps for jump in own]] if isotropic else jumps
    return sum(cp.sum(cp.norm(cp.abs(cp.vstack(group)), 2, axis=0)) for group in groups)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(
    ("shape", "axis"), [((6, 5, 3), -1), ((3, 6, 5), 0), ((6, 2, 5), 1), ((20, 4), 1)]
)
def test_coupled_denoising(shape, axis, isotropic):
    image = noise(*shape)
    model = {"channel_axis": axis, "coupled": True, "isotropic": isotropic}
    res = denoise_tv(image, 0.5, **model, tol=1e-7, backend="numpy")
    x = cp.Variable(image.size)
    cost = cp.sum_squares(x - image.ravel()) / 2 + 0.5 * coupled_tv(x, shape, axis, isotropic)
    assert_optimal(res, x, cost)
    assert res.gap < 1e-4
    assert res.y.shape == (len(shape) - 1, *shape)


def test_coupled_inpainting():
    image, known, x = noise(6, 5, 3), noise(6, 5, seed=1) > -0.5, cp.Variable(90)
    model = {"channel_axis": -1, "coupled": True, "bounds": (-1, 1), "tol": 1e-7}
    res, seen = inpaint_tv(image, known, 0.3, **model), known.repeat(3)
    cost = cp.sum_squares((x - image.ravel())[seen]) / 2 + 0.3 * coupled_tv(x, image.shape, -1)
    assert_optimal(res, x, cost, [cp.abs(x) <= 1], atol=None)
    assert_allclose(denoise_tv(np.ma.masked_array(image, ~seen), 0.3, **model).x, res.x)


def test_coupled_channels_may_be_complex_or_single():
    pairs, model = noise(7, 8, 4), {"channel_axis": -1, "coupled": True, "tol": 1e-5}
    x = denoise_tv(pairs, 0.5, **model).x
    assert_allclose(denoise_tv(pairs.view(complex), 0.5, **model).x.view(float), x, atol=1e-3)
    single = denoise_tv(pairs.astype("f4"), 0.5, **model, backend="numpy").x
    assert single.dtype == np.float32
    assert_allclose(single, x, atol=1e-3)


def test_coupling_needs_channels():
    with pytest.raises(ValueError, match="needs channel_axis"):
        denoise_tv(noise(4, 4, 3), 0.1, coupled=True)


def counts_of(Op, peak):
    return np.random.default_rng(0).poisson(np.maximum(Op @ (peak * PICTURE.ravel()), 0).round(9))


def poisson_optimum(matrix, counts, weight, unit, upper=None):
    """In a unit that suits the solver; both terms are homogeneous."""
    x, seen = cp.Variable(PICTURE.size, nonneg=True), counts > 0
    fit = cp.sum(cp.kl_div(counts[seen] / unit, matrix[seen] @ x)) + cp.sum(matrix[~seen] @ x)
    limits = [] if upper is None else [x <= upper / unit]
    cost = cp.Minimize(unit * (fit + weight * tv(x, PICTURE.shape)))
    return cp.Problem(cost, limits).solve(cp.CLARABEL)


@pytest.mark.parametrize("peak", [0.5, 30, 1e5])
@pytest.mark.parametrize("Op", [BLUR, *(form(RADON.toarray()) for form in FORMS)])
def test_poisson_noise(Op, peak):
    counts, weight, matrix = counts_of(Op, peak), 0.2 / peak**0.5, Op @ np.eye(144).reshape(144, -1)
    matrix = np.maximum(matrix.reshape(-1, 144).round(12), 0)
    res = reconstruct_tv(Op, counts, weight, shape=(12, 12), noise="poisson", tol=1e-6)
    best = poisson_optimum(matrix, counts, weight, peak)
    assert res.success
    assert res.x.min() >= 0
    assert not counts.all()
    jumps = tv(cp.Constant(res.x.ravel()), PICTURE.shape).value
    value = special.kl_div(counts, matrix @ res.x.ravel()).sum() + weight * jumps
    assert (res.fun_at, res.fun) == ("x", pytest.approx(value, rel=1e-6))
    assert res.fun == pytest.approx(best, rel=1e-4)
    assert res.gap is None or res.fun - best <= res.gap + 1e-5 * best


def test_bright_counts_on_a_dark_ground_take_few_steps():
    picture, H = photo(32, "shepp_logan_phantom"), blur(32)
    counts = np.random.default_rng(0).poisson(abs(H @ (1e4 * picture.ravel())))
    res = reconstruct_tv(H, counts, 0.002, noise="poisson", maxiter=1500)  # one step for all: 5000
    assert res.success
    part = reconstruct_tv(H, counts, 0.002, noise="poisson", tol=0, maxiter=1)
    assert reconstruct_tv(H, counts, 0.002, noise="poisson", resume=part).fun == res.fun


def solve_by_hand(counts, H, **common):
    terms = [pp.L21(2, 0.002), sk.functions.KullbackLeibler(counts)]
    Ks = [pylops.Gradient(H.dims, kind="forward"), H]
    return sk.minimize(pp.Box(0), terms, Ks, np.full(H.dims, counts.mean()), **common)


def test_a_poisson_model_written_by_hand_takes_as_few_steps():
    picture, H = photo(32, "shepp_logan_phantom"), blur(32)
    counts = np.random.default_rng(0).poisson(abs(H @ (1e4 * picture.ravel())))
    assert solve_by_hand(counts, H, tol=1e-4, maxiter=1500).success


def test_a_run_stored_without_the_poisson_metric_chooses_its_steps_anew(monkeypatch):
    counts = counts_of(BLUR, 1e4)
    with monkeypatch.context() as patch:
        patch.setattr("splitkit._auto.auto.is_poisson_imaging", lambda problem: False)
        old = solve_by_hand(counts, BLUR, tol=0, maxiter=37)
    one_more = solve_by_hand(counts, BLUR, tol=0, maxiter=1, resume=old)
    assert one_more.method.tau != old.method.tau
    res, fresh = solve_by_hand(counts, BLUR, resume=old), solve_by_hand(counts, BLUR)
    assert res.success
    assert res.fun == pytest.approx(fresh.fun, rel=1e-4)


def test_poisson_bounds_starts_and_darkness():
    counts, model = counts_of(RADON, 30), {"shape": (12, 12), "noise": "poisson"}
    res = reconstruct_tv(RADON, counts, 0.1, bounds=(-5, 20), tol=1e-6, **model)
    assert (res.x.min(), res.x.max()) == (0, 20)
    assert res.fun == pytest.approx(poisson_optimum(RADON, counts, 0.1, 30, 20), rel=1e-4)
    from_zero = reconstruct_tv(RADON, counts, 0.1, bounds=(None, 20), x0=0 * PICTURE, **model)
    assert from_zero.fun == pytest.approx(res.fun, rel=1e-3)
    assert reconstruct_tv(RADON, counts, 0.1, tol=0, maxiter=1, **model).fun_at == "x"
    dark = reconstruct_tv(RADON, 0 * counts, 0.1, **model)
    assert dark.success
    assert not dark.x.any()


@pytest.mark.parametrize(
    ("Op", "data", "model", "message"),
    [
        (np.eye(2), [1, -1], {}, "data must be counts"),
        (1j * np.eye(2), [1, 1], {}, "real means"),
        (np.diag([1, 0]), [1, 1], {}, "no image explains"),
        (np.eye(2), [1, 1], {"bounds": (-2, -1)}, "x ≥ 0"),
        (np.eye(2), [1, 1], {"noise": "salt"}, "noise must be"),
    ],
)
def test_what_is_no_poisson_model(Op, data, model, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_tv(Op, data, 0.1, **{"noise": "poisson"} | model)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_weight_for_each_pixel(axis, isotropic, coupled):
    rng = np.random.default_rng(3)
    channels, weights = 100 * rng.random((2, 5, 6)), 30 * rng.random((5, 6)) * np.tri(5, 6, 2)
    X = [cp.Variable((5, 6)) for _ in channels]
    rows, columns = (np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in (5, 6))
    slopes = [[cp.vec(rows @ x, "C"), cp.vec(x @ columns.T, "C")] for x in X]
    groups = slopes if isotropic else [[own[k]] for own in slopes for k in (0, 1)]
    if coupled:
        groups = [
            first + second
            for first, second in zip(groups, groups[len(groups) // 2 :], strict=False)
        ]
    penalty = sum(weights.ravel() @ cp.norm(cp.vstack(group), axis=0) for group in groups)
    fit = sum(cp.sum_squares(x - own) for x, own in zip(X, channels, strict=True)) / 2
    truth = cp.Problem(cp.Minimize(fit + penalty)).solve(cp.CLARABEL)
    keywords = {"channel_axis": axis, "isotropic": isotropic, "coupled": coupled, "tol": 1e-8}
    res = sk.problems.denoise_tv(np.moveaxis(channels, 0, axis), weights, **keywords)
    assert res.fun == pytest.approx(truth, rel=1e-6)
    with pytest.raises(ValueError, match=r"one for each pixel, in the shape \(5, 6\)"):
        sk.problems.denoise_tv(np.moveaxis(channels, 0, axis), weights.T, **keywords)


def test_plug_and_play_follows_its_recipe():
    rng, levels = np.random.default_rng(4), []
    H = (np.eye(30) + np.eye(30, k=1) + np.eye(30, k=-1)) / 3
    data = H @ np.repeat([10.0, 200, 80], 10) + 2 * rng.standard_normal(30)

    def denoiser(x, sigma):
        levels.append(sigma)
        return np.convolve(x, [sigma / 200, 1 - sigma / 100, sigma / 200], "same")

    found = sk.problems.plug_and_play(H, data, denoiser, 2.0)
    x = sk.problems.reconstruct_tv(H, data, 0.6).x
    assert levels == pytest.approx(np.geomspace(49 / 255 * np.ptp(x), 2, 8))
    for level in list(levels):
        step = (level / 2) ** 2 / 0.23
        x = denoiser(np.linalg.solve(np.eye(30) + step * H.T @ H, x + step * H.T @ data), level)
    assert found == pytest.approx(x, abs=0.05)
    with pytest.raises(ValueError, match="denoiser returned"):
        sk.problems.plug_and_play(H, data, lambda x, sigma: x[1:], 2.0)
