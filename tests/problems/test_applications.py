"""Whole models, each against an answer that splitkit had no part in."""

import re

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import splitkit as sk
from splitkit.problems import denoise_tv, inpaint_tv, lasso, matrix_game, reconstruct_tv

SHAPE = (10, 12)
PHANTOM = np.zeros(SHAPE)
PHANTOM[2:8, 3:10], PHANTOM[4:6, 5:8] = 1.0, 0.4
FORMS = [np.asarray, sparse.csr_array, aslinearoperator]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def tv(x, shape, isotropic=True, channel_axis=None):
    """The total variation of a flat CVXPY variable."""
    index = np.arange(x.size).reshape(shape)
    jumps = [
        cp.abs(x[index.take(range(1, n + 1), axis, mode="clip").ravel()] - x)
        if x.is_complex()
        else x[index.take(range(1, n + 1), axis, mode="clip").ravel()] - x
        for axis, n in enumerate(shape)
        if axis != channel_axis
    ]
    return cp.sum(cp.norm(cp.vstack(jumps), 2 if isotropic else 1, axis=0))


def assert_optimal(res, x, cost, constraints=(), rel=1e-5, atol=2e-3):
    """The result has CVXPY's value, says so truly, and has its x unless `atol` is None."""
    best = cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL)
    assert res.success
    assert res.fun == pytest.approx(best, rel=rel)
    assert res.gap is None or res.fun - best <= res.gap + 1e-7 * abs(best)
    if atol is not None:
        assert_allclose(res.x.ravel(), x.value, atol=atol)
    x.value = res.x.ravel()
    assert cost.value == pytest.approx(res.fun, rel=rel)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(
    ("shape", "channel_axis", "bounds"),
    [
        ((20,), None, None),
        ((6, 7), None, (-0.2, 0.3)),
        ((3, 4, 5), None, None),
        ((5, 4, 3), 2, (0, None)),
        ((2, 5, 4), 0, None),
        ((2, 3, 2, 3), None, None),
    ],
)
def test_denoising_and_inpainting(shape, channel_axis, bounds, isotropic):
    image, known = noise(*shape), noise(*shape, seed=1) > -0.3
    model = {"isotropic": isotropic, "channel_axis": channel_axis, "bounds": bounds, "tol": 1e-6}
    x = cp.Variable(image.size)
    penalty, misfit = 0.3 * tv(x, shape, isotropic, channel_axis), x - image.ravel()
    box = [x >= bounds[0], x <= (bounds[1] or 100)] if bounds else []

    res = denoise_tv(image, 0.3, **model)
    assert res.x.shape == shape
    assert res.gap < 1e-4 * res.fun
    assert_optimal(res, x, cp.sum_squares(misfit) / 2 + penalty, box)
    res = inpaint_tv(np.where(known, image, np.nan), known, 0.3, **model)
    assert_optimal(res, x, cp.sum_squares(misfit[known.ravel()]) / 2 + penalty, box, atol=None)


def test_one_mask_serves_every_channel():
    image, known = noise(5, 4, 3), noise(5, 4, seed=1) > 0
    together = inpaint_tv(image, known, 0.1, channel_axis=-1, tol=1e-6)
    apart = [inpaint_tv(image[..., i], known, 0.1, tol=1e-6) for i in range(3)]
    assert together.fun == pytest.approx(sum(res.fun for res in apart), rel=1e-5)


def test_deblurring():
    blur = pylops.signalprocessing.Convolve2D(SHAPE, np.outer([1, 2, 1], [1, 2, 1]) / 16, (1, 1))
    data, x = blur @ PHANTOM + 0.02 * noise(*SHAPE), cp.Variable(PHANTOM.size)
    res = reconstruct_tv(blur, data, 0.01, tol=1e-6)
    assert res.x.shape == SHAPE
    fit = cp.sum_squares(blur.todense() @ x - data.ravel()) / 2
    assert_optimal(res, x, fit + 0.01 * tv(x, SHAPE))


@pytest.mark.parametrize("form", FORMS)
def test_sparse_view_tomography(form):
    rows, columns = (np.indices(SHAPE).reshape(2, -1).T - [4.5, 5.5]).T
    views = [rows * np.cos(angle) + columns * np.sin(angle) for angle in np.arange(4) * np.pi / 4]
    radon = np.vstack([np.maximum(1 - abs(np.arange(-8, 9)[:, None] - t), 0) for t in views])
    data, x = radon @ PHANTOM.ravel() + 0.1 * noise(len(radon)), cp.Variable(PHANTOM.size)
    res = reconstruct_tv(form(radon), data, 0.1, shape=SHAPE, bounds=(0, None), tol=1e-6)
    assert res.x.min() == 0
    assert_optimal(res, x, cp.sum_squares(radon @ x - data) / 2 + 0.1 * tv(x, SHAPE), [x >= 0])


@pytest.mark.parametrize("unknown", ["complex", "real start", "bounded"])
def test_undersampled_mri(unknown):
    shape, kept = (6, 8), np.flatnonzero(noise(48) > 0.1)
    Op = pylops.Restriction(48, kept, dtype=complex) @ pylops.signalprocessing.FFT2D(shape)
    data = Op @ (PHANTOM[:6, :8] * np.exp(0.5j)).ravel() + 0.02 * noise(kept.size)
    keywords = {"real start": {"x0": np.zeros(shape)}, "bounded": {"bounds": (0, 1)}}
    res = reconstruct_tv(Op, data, 0.05, tol=1e-6, **keywords.get(unknown, {}))
    assert res.x.shape == shape
    assert res.x.dtype == (complex if unknown == "complex" else float)

    x = cp.Variable(48, complex=unknown == "complex")
    fourier = np.kron(*(np.fft.fft(np.eye(n), norm="ortho") for n in shape))[kept]
    cost = cp.sum_squares(fourier @ x - data) / 2 + 0.05 * tv(x, shape)
    assert_optimal(res, x, cost, [x >= 0, x <= 1] if unknown == "bounded" else [], atol=None)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("role", ["f", "g", "smooth"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_complex_data(form, role, dtype):
    A, b = noise(9, 5) + 1j * noise(9, 5, seed=1), noise(9, seed=2) + 1j * noise(9, seed=3)
    Op = pylops.aslinearoperator(form(A)) if form is aslinearoperator else None
    fit = pp.L2(Op or pylops.MatrixMult(form(A), dtype=complex), b)
    x0 = np.zeros(5) if dtype is float else None
    if role == "f":
        res = sk.minimize(pp.L1(2.0), pp.L2(b=b), form(A), x0)
    elif role == "g":
        res = sk.minimize(fit, pp.L1(2.0), x0=x0)
    else:
        res = sk.minimize(pp.L1(2.0), None, x0=x0, smooth=fit)
    assert res.x.dtype == dtype
    x = cp.Variable(5, complex=dtype is complex)
    assert_optimal(res, x, cp.sum_squares(A @ x - b) / 2 + 2 * cp.norm1(x))


def test_a_real_fft_keeps_the_unknown_real():
    F, signal = pylops.signalprocessing.FFT(8, real=True), noise(8)
    res = sk.minimize(pp.L1(0.5), pp.L2(b=F @ signal), F)
    assert res.x.dtype == float
    assert_allclose(res.x, signal - signal.clip(-0.5, 0.5), atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_heart_scale(data, form):
    lines = [line.split() for line in (data / "regression/heart_scale").read_text().splitlines()]
    A, b = np.zeros((len(lines), 13)), [float(line[0]) for line in lines]
    for row, line in zip(A, lines, strict=True):
        for column, value in (entry.split(":") for entry in line[1:]):
            row[int(column) - 1] = float(value)
    res = lasso(form(A), b, 10, tol=1e-9)
    assert res.fun == pytest.approx(80.1033248244, abs=1e-8)
    assert res.gap < 1e-5
    assert np.count_nonzero(res.x) == 9
    assert not lasso(form(A), b, 141.001).x.any()
    assert lasso(form(A), b, 140).x.any()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "K",
    [noise(15, 20), 1e6 * (noise(20, 8) - 1), np.sign(noise(12, 12)), noise(1, 4), np.ones((2, 3))],
    ids=["wide", "large payoffs", "signs", "one row", "constant"],
)
def test_games_agree_with_highs(K, form):
    (rows, columns), largest = K.shape, abs(K).max()
    value = optimize.linprog(
        np.eye(columns + 1)[-1],
        A_ub=np.c_[K, -np.ones(rows)],
        b_ub=np.zeros(rows),
        A_eq=[[1] * columns + [0]],
        b_eq=1,
        bounds=[(0, None)] * columns + [(None, None)],
    ).fun
    res = matrix_game(form(K))
    assert res.success
    assert res.fun == pytest.approx(value, abs=1e-6 * largest)
    assert res.gap == pytest.approx((K @ res.x).max() - (res.y @ K).min(), abs=1e-14 * largest)
    assert res.gap <= 1e-6 * largest
    for strategy in (res.x, res.y):
        assert strategy.min() >= 0
        assert strategy.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("role", ["A", "B", "C"])
def test_a_cournot_market_with_no_potential(role):
    """Firm i is paid a − bᵢ·Σx, so an active one makes (a − cᵢ)/bᵢ − Σx. The last stays out."""
    a, b, cost = 100.0, np.array([1.0, 1.2, 0.9, 1.1]), np.array([10.0, 5.0, 20.0, 90.0])
    reach = ((a - cost) / b)[:3]
    equilibrium = np.append(reach - reach.sum() / 4, 0)
    F, orthant = sk.Affine(b[:, None] * (1 + np.eye(4)), cost - a), sk.NormalCone(pp.Box(lower=0))
    A, B, C = {"A": (F, orthant, None), "B": (orthant, F, None), "C": (orthant, None, F)}[role]
    res = sk.solve_inclusion(A, B, C=C, tol=1e-8)
    assert res.success
    assert res.fun is res.gap is None
    assert_allclose(res.x, equilibrium, atol=1e-5)


def test_sioux_falls(data):
    """x holds the flow of each origin on each link; links delay their total, nodes conserve it."""
    net, flow, trips = (data / f"traffic/SiouxFalls_{n}.tntp" for n in ("net", "flow", "trips"))
    tail, head, capacity, _, free, b, power = np.loadtxt(
        net, comments=("<", "~"), usecols=range(7), unpack=True
    )
    demand = np.array(re.findall(r":\s*([\d.]+);", trips.read_text()), float).reshape(24, 24)
    nodes = np.arange(1, 25)[:, None]
    inflow = sparse.kron(sparse.eye_array(24), 1.0 * (nodes == head) - (nodes == tail))
    arrivals = (demand - np.diag(demand.sum(axis=1))).ravel()
    total = sparse.kron(np.ones((1, 24)), sparse.eye_array(76))

    delay = sk.Elementwise(lambda v: free * (1 + b * (np.maximum(v, 0) / capacity) ** power))
    conservation = sk.NormalCone(pp.Box(arrivals, arrivals))
    res = sk.solve_inclusion(sk.NormalCone(pp.Box(lower=0)), [delay, conservation], [total, inflow])
    assert res.success
    assert res.nit < 5000
    assert_allclose(total @ res.x, np.loadtxt(flow, skiprows=1, usecols=2), rtol=1e-3)


class Logistic:
    def __init__(self, A):
        self.A = A

    def __call__(self, x):
        return np.logaddexp(0, self.A @ x).sum()

    def grad(self, x):
        return self.A.T @ (1 + np.tanh(self.A @ x / 2)) / 2


DESIGN, OBSERVED = noise(15, 8), noise(15, seed=1)
SMOOTH = {
    "dense": pp.L2(pylops.MatrixMult(DESIGN), OBSERVED),
    "matrix-free": pp.L2(pylops.aslinearoperator(aslinearoperator(DESIGN)), OBSERVED),
    "constant given": sk.Cocoercive(
        lambda x: DESIGN.T @ (DESIGN @ x - OBSERVED),
        np.linalg.norm(DESIGN, 2) ** 2,
        value=lambda x: np.sum((DESIGN @ x - OBSERVED) ** 2) / 2,
    ),
    "logistic": Logistic(DESIGN),
    "Huber": 3.0 * pp.Huber(0.5).precomposition(1.0, -OBSERVED[:8]),
}


@pytest.mark.parametrize("method", ["auto", "pdhg"])
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_terms(name, method):
    x, D = cp.Variable(8), pylops.FirstDerivative(8, kind="forward")
    smooth = {
        "logistic": cp.sum(cp.logistic(DESIGN @ x)),
        "Huber": 3 * cp.sum(cp.huber(x - OBSERVED[:8], 0.5)),
    }.get(name, cp.sum_squares(DESIGN @ x - OBSERVED) / 2)
    res = sk.minimize(pp.Box(-0.5, 1), pp.L1(0.3), D, smooth=SMOOTH[name], method=method)
    assert res.gap < 1e-3
    assert_optimal(res, x, smooth + 0.3 * cp.tv(x), [x >= -0.5, x <= 1])


@pytest.mark.parametrize("method", ["pdsa", "modified-pdsa", "pdac", "douglas-rachford"])
def test_a_method_with_no_theory_for_a_smooth_term_names_one_that_has(method):
    with pytest.raises(ValueError, match=r'no theory for smooth=.*"pdhg"'):
        sk.minimize(pp.L1(), None, smooth=SMOOTH["dense"], method=method)


@pytest.mark.parametrize("function", [pp.L1(), pp.Box(0, 1), pp.TV((8,)), pp.Euclidean()])
def test_a_function_with_no_gradient_is_not_taken_as_smooth(function):
    with pytest.raises(ValueError, match="smooth is not differentiable"):
        sk.minimize(SMOOTH["dense"], None, smooth=function)


ARRANGEMENTS = {
    "smooth": lambda fit: sk.minimize(pp.L1(2.0), None, smooth=fit, tol=0, maxiter=5),
    "as g": lambda fit: sk.minimize(fit, pp.L1(2.0), tol=0, maxiter=5),
    "as f": lambda fit: sk.minimize(pp.L1(2.0), fit, tol=0, maxiter=5),
    "two terms": lambda fit: sk.minimize(None, [pp.L1(2.0), fit], tol=0, maxiter=5),
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize("A", [DESIGN, np.eye(15)], ids=["regression", "denoising"])
def test_an_unfinished_run_has_a_true_gap(arrangement, A):
    x = cp.Variable(A.shape[1])
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - OBSERVED) / 2 + 2 * cp.norm1(x))).solve()
    res = ARRANGEMENTS[arrangement](pp.L2(pylops.MatrixMult(A), OBSERVED))
    assert -1e-7 <= res.fun - best <= res.gap + 1e-7


@pytest.mark.parametrize("scale", [1, 1e-4, 1e4])
def test_terms_of_different_shapes_types_and_scales(scale):
    shape, x = (4, 5), cp.Variable(20)
    A, b = noise(7, 20).astype(np.float32), noise(7, seed=1)
    F, spectrum = pylops.signalprocessing.FFT2D(shape), np.fft.fft2(noise(4, 5), norm="ortho")
    terms = [
        (pp.L2(b=scale * b, sigma=scale**-2.0), scale * A),
        (pp.L21(2, 0.1 * scale), pylops.Gradient(shape, sampling=scale, kind="forward")),
        (pp.L2(b=spectrum, sigma=0.5), F),
        (pp.Box(1, 1), sparse.coo_array(np.ones((1, 20), int))),
    ]
    res = sk.minimize(pp.Box(lower=-0.5), *map(list, zip(*terms, strict=True)), np.zeros(shape))
    assert [y.shape for y in res.y] == [(7,), (2, 4, 5), (4, 5), (1,)]
    assert [y.dtype for y in res.y] == [float, float, complex, float]
    assert res.nit < 2000
    fit = cp.sum_squares(A @ x - b) / 2 + cp.sum_squares(x - noise(20)) / 4
    assert_optimal(res, x, fit + 0.1 * tv(x, shape), [x >= -0.5, cp.sum(x) == 1])
    assert_allclose(scale * res.y[0], A @ res.x.ravel() - b, atol=1e-4)


def test_a_result_warm_starts_several_terms():
    problem = (None, [pp.L2(b=OBSERVED), pp.L1(2.0)], [DESIGN, None])
    cold = sk.minimize(*problem, tol=1e-10)
    assert sk.minimize(*problem, cold.x, y0=cold.y).nit == 1


def test_the_multiplier_of_a_function_that_was_split_is_its_gradient():
    res = sk.minimize(pp.L1(), SMOOTH["matrix-free"], tol=1e-9)
    assert_allclose(res.y, DESIGN.T @ (DESIGN @ res.x - OBSERVED), atol=1e-6)
    assert_allclose(res.w, res.x)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("fraction", [0.1, 0.005])
@pytest.mark.parametrize("twins", [False, True])
def test_the_working_set_finds_the_lasso_of_all_columns(twins, fraction, form):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((60, 400)).cumsum(axis=1), rng.standard_normal(60)
    if twins:
        A[:, :50], A[:, 50] = A[:, -50:], 0
    mu, x = fraction * abs(A.T @ b).max(), cp.Variable(400)
    objective = cp.Minimize(cp.sum_squares(A @ x - b) / 2 + mu * cp.norm1(x))
    res = sk.problems.lasso(form(A), b, mu, tol=1e-8)
    assert res.success
    assert_allclose(res.fun, cp.Problem(objective).solve(cp.CLARABEL), rtol=1e-6)
    assert sk.problems.lasso(form(A), b, mu, x0=res.x).nit < res.nit
    with pytest.warns(sk.ConvergenceWarning):
        assert sk.problems.lasso(form(A), b, mu, maxiter=2).nit <= 2


@pytest.mark.parametrize("seed", range(30))
def test_games_with_many_ties_end_at_an_equilibrium(seed):
    rng = np.random.default_rng(seed)
    K = rng.integers(-1, 2 + seed % 3, rng.integers(1, 60, 2))
    K = K[rng.integers(len(K), size=len(K))]
    res = sk.problems.matrix_game(K, tol=1e-9)
    assert res.success
    assert min(res.x.min(), res.y.min()) >= 0
    assert_allclose([res.x.sum(), res.y.sum()], 1)
    assert (K @ res.x).max() - (res.y @ K).min() <= 1e-9 * abs(K).max()
