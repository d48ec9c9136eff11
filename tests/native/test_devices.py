"""A solve on a device gives the answer of NumPy, and leaves its arrays there."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitkit as sk
from splitkit import functions as F

from .devices import strict, watched

rng = np.random.default_rng(0)
SHAPE = (18, 20)
clean = np.kron(rng.random((3, 4)), np.ones((6, 5)))
image = clean + 0.1 * rng.standard_normal(SHAPE)
kernel = np.outer([1, 2, 1], [1, 2, 1]) / 16
A = rng.standard_normal((30, 12)) * np.geomspace(0.1, 10, 12)
b, z = 3 + rng.standard_normal(30), 2 * rng.standard_normal(16)
M = np.eye(12) + np.triu(A[:12] / 30) - np.triu(A[:12] / 30).T
counts = rng.poisson(20 * clean).astype(float)


def blur(put):
    return pylops.signalprocessing.Convolve2D(SHAPE, put(kernel), offset=(1, 1))


def solved(device, call, **keywords):
    with watched(device):
        res = call(device.put, **device.keywords, **keywords)
    assert res.backend == "native"
    assert all(map(device.holds, res.x if isinstance(res.x, list) else [res.x]))
    return res


def on_host(array):
    return array


def total_variation(put, D, f=None, **keywords):
    return sk.minimize(pp.L2(b=put(image)), f or pp.L1(0.05), D, **keywords)


P = sk.problems
PROBLEMS = {
    "denoising": lambda put, **k: P.denoise_tv(put(image), 0.1, bounds=(0.1, 0.9), **k),
    "weights": lambda put, **k: P.denoise_tv(put(image), put(0.2 * clean), **k),
    "complex": lambda put, **k: P.denoise_tv(put(image + 1j * clean), put(0.1), **k),
    "coupled": lambda put, **k: P.denoise_tv(
        put(image.reshape(9, 20, 2)), 0.1, channel_axis=2, coupled=True, **k
    ),
    "inpainting": lambda put, **k: P.inpaint_tv(put(image), put(counts % 4 > 0), 0.05, **k),
    "tgv": lambda put, **k: P.denoise_tgv(put(image), 0.05, 0.1, **k),
    "deblurring": lambda put, **k: P.reconstruct_tv(blur(put), put(image), 0.02, **k),
    "poisson": lambda put, **k: P.reconstruct_tv(
        blur(on_host), put(counts), 0.1, noise="poisson", **k
    ),
    "restriction": lambda put, **k: P.reconstruct_tv(
        2 * pylops.Restriction(SHAPE, np.r_[0:20:2, 19], axis=1), put(image[:, :11]), 0.1, **k
    ),
    "laplacian": lambda put, **k: total_variation(put, pylops.Laplacian(SHAPE), pp.Huber(0.5), **k),
    "backward": lambda put, **k: total_variation(put, pylops.Gradient(SHAPE, kind="backward"), **k),
    "lasso": lambda put, **k: P.lasso(put(A), put(b), 2.0, intercept=True, **k),
    "targets": lambda put, **k: P.lasso(put(A), put(np.c_[b, b[::-1]]), put(np.arange(12.0)), **k),
    "game": lambda put, **k: P.matrix_game(put(A[:6, 4:9]), **k),
    "qp": lambda put, **k: P.quadratic_program(
        put(M @ M.T), put(b[:12]), put(A[:5]), -1, put(b[:5]), bounds=(-2, None), **k
    ),
    "lcp": lambda put, **k: sk.solve_inclusion(pp.Box(0), sk.Affine(put(M), put(z[:12])), **k),
    "map": lambda put, **k: sk.solve_inclusion(
        pp.Box(0), None, x0=put(np.ones(12)), C=lambda x: put(M) @ x + x**3 - 1, **k
    ),
    "gradient": lambda put, **k: sk.minimize(
        pp.L1(), None, x0=put(np.ones(16)), smooth=lambda x: x**3 + x - put(z), **k
    ),
    "prox": lambda put, **k: sk.solve_inclusion(
        sk.Resolvent(lambda x, t: x / (1 + t)), pp.L1(g=put(b)), put(A), **k
    ),
    "logistic": lambda put, **k: sk.minimize(
        F.GroupNorm(np.arange(12) % 5), F.Logistic(put(b > 3)), put(A), **k
    ),
    "unknowns": lambda put, **k: sk.minimize(
        [pp.L2(), pp.L1(0.5)], pp.L2(b=put(b)), [put(A), 1], **k
    ),
    "parallel": lambda put, **k: sk.minimize(
        pp.L2(b=put(z)), sk.ParallelSum(pp.L1(), pp.L2()), **k
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_auto_finds_what_it_finds_with_numpy(device, name):
    res, truth = solved(device, PROBLEMS[name], tol=1e-4), PROBLEMS[name](on_host, tol=1e-8)
    assert res.success
    x, expected = (own[0] if isinstance(own, list) else own for own in (res.x, truth.x))
    assert device.get(x).real.dtype == device.dtype
    assert device.get(x).shape == expected.shape
    if truth.fun is None:
        assert_allclose(device.get(x), expected, atol=2e-3)
    else:
        assert res.fun == pytest.approx(truth.fun, rel=2e-3)
        assert res.gap is None or res.fun - truth.fun <= res.gap + 1e-6 * abs(truth.fun)


FUNCTIONS = {
    "L1": lambda put: pp.L1(put(abs(z) / 3), put(z[::-1])),
    "L2": lambda put: pp.L2(b=put(z[::-1]), q=put(z), sigma=put(2.0)),
    "Box": lambda put: pp.Box(put(-abs(z[::-1])), 1.0),
    "L21": lambda put: pp.L21(2, 0.7),
    "L21_plus_L1": lambda put: pp.L21_plus_L1(1.0, 0.5),
    "Euclidean": lambda put: pp.Euclidean(2.0),
    "EuclideanBall": lambda put: pp.EuclideanBall(put(z[::-1]), 1.0),
    "L1Ball": lambda put: pp.L1Ball(16, 3.0),
    "Simplex": lambda put: pp.Simplex(16, 2.0),
    "Simplices": lambda put: pp.Simplex(16, 2.0, dims=(2, 8), axis=0),
    "HalfSpace": lambda put: pp.HalfSpace(z, 1.0),
    "AffineSet": lambda put: pp.AffineSet(pylops.MatrixMult(A[:16, :3].T), put(b[:3]), 1),
    "Huber": lambda put: pp.Huber(0.5),
    "HuberCircular": lambda put: pp.HuberCircular(0.5),
    "Nuclear": lambda put: pp.Nuclear((4, 4), 1.5),
    "weighted Nuclear": lambda put: pp.Nuclear((4, 4), put([5.0, 1, 0.5, 0.1])),
    "NuclearBall": lambda put: pp.NuclearBall((4, 4), 2.0),
    "conjugate": lambda put: pp.Euclidean(2.0).H,
    "multiple": lambda put: 3.0 * pp.Huber(0.5).precomposition(2.0, 1.0),
    "VStack": lambda put: pp.VStack([pp.L1(), pp.Simplex(6, 1.0)], nn=[10, 6]),
    "KullbackLeibler": lambda put: F.KullbackLeibler(put(counts[0, :16] % 5), 0.1),
    "Logistic": lambda put: F.Logistic(put(z[::-1] > 0), 3.0),
    "Hinge": lambda put: F.Hinge(put(z[::-1] > 0)),
    "Quantile": lambda put: F.Quantile(put(z[::-1]), 0.3),
    "GroupNorm": lambda put: F.GroupNorm(list("abacabaddaeabcda"), put(np.arange(5.0))),
    "HuberL21": lambda put: F.HuberL21(2, 1.0, 0.5),
    "LogDet": lambda put: F.LogDet(put(np.eye(4))),
    "PositiveSemidefinite": lambda put: F.PositiveSemidefinite(4),
    "SecondOrderCone": lambda put: F.SecondOrderCone([5, 1, 10]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_prox_agrees_with_numpy_and_reads_nothing_in_a_step(device, name):
    def call(put, **keywords):
        terms = [FUNCTIONS[name](put), pp.L1(0.1)]
        return sk.minimize(pp.L2(b=put(z)), terms, method="pdhg", tol=0, **keywords)

    res, truth = solved(device, call, maxiter=20), call(on_host, maxiter=20)
    assert_allclose(device.get(res.x), truth.x, atol=2e4 * np.finfo(device.dtype).eps)
    assert res.fun == pytest.approx(truth.fun, rel=1e-4)
    first = device.reads
    solved(device, call, maxiter=120)
    assert device.reads - 2 * first < 100 or name == "weighted Nuclear"


def deblurring(put, **keywords):
    terms = [pp.L2(b=put(image.ravel())), pp.L21(2, 0.05)]
    D = pylops.Gradient(SHAPE, kind="forward")
    return sk.minimize(pp.Box(0, 1), terms, [blur(put), D], **keywords)


def regression(put, **keywords):
    return sk.minimize(pp.L1(), pp.L2(b=put(b)), put(A), **keywords)


def forward_only(put, **keywords):
    return sk.minimize(pp.L1(), None, smooth=F.Logistic(put(z > 0), 4.0), x0=put(z), **keywords)


def no_K(put, **keywords):
    return sk.minimize(pp.L2(b=put(z)), [pp.L1(), pp.Box(-1, 1)], **keywords)


def denoising(put, **keywords):
    return P.denoise_tv(put(image), 0.1, **keywords)


WITH_K = "pdsa modified-pdsa pdhg pdac arrow-hurwicz tseng pd3o golden-ratio malitsky-pock"
METHODS = [
    *((name, deblurring) for name in [*WITH_K.split(), "linearized-admm"]),
    *((name, forward_only) for name in ("forward-backward", "fista", "davis-yin", "condat-vu")),
    *((name, forward_only) for name in ("extragradient", "forward-reflected-backward")),
    *((name, no_K) for name in ("douglas-rachford", "malitsky-tam", "spdhg")),
    (sk.Anderson(sk.Balanced(sk.PDSA()), depth=3, interval=4), deblurring),
    (sk.Halpern(sk.PDHG(rho=2)), deblurring),
    (sk.ResidualBalanced(sk.PDHG()), denoising),
    (sk.Ergodic(sk.PDSA(adaptive=True)), denoising),
    (sk.StronglyConvex(), denoising),
    (sk.Equilibrated(sk.PDHG()), regression),
    (sk.PDHG(tau=0.5 / (A**2).sum(axis=0), sigma=0.1), regression),
]


@pytest.mark.parametrize(("method", "call"), METHODS, ids=lambda own: getattr(own, "name", None))
def test_each_method_takes_the_steps_of_numpy(device, method, call):
    keywords = {"method": method, "tol": 0, "maxiter": 25}
    truth = call(lambda a: device.get(device.put(a)), backend="numpy", **keywords)
    res = solved(device, call, **keywords)
    assert_allclose(device.get(res.x), truth.x, atol=2e4 * np.finfo(device.dtype).eps)
    assert res.work.resolvents == truth.work.resolvents


def test_the_method_for_a_costly_operator_runs_on_the_device(device):
    grid, xp = (32, 36), device.xp
    truth = np.kron(clean[::6, ::5].T, np.ones((8, 12)))
    B = np.exp(-0.3 * np.subtract.outer(np.arange(32), np.arange(32)) ** 2)

    def call(put, **keywords):
        own = put(B)
        K = sk.linear_operator(lambda x: own @ x, lambda y: own.T @ y, like=put(np.zeros(grid)))
        return P.reconstruct_tv(K, put(B @ truth), 0.05, bounds=(0, None), **keywords)

    res, expected = solved(device, call), call(on_host)
    assert res.success
    assert res.method.name == expected.method.name == "auto: probed-metric"
    assert res.n_matvec <= 1.5 * expected.n_matvec
    assert float(xp.max(xp.abs(res.x - device.put(expected.x)))) < 1e-2


@pytest.mark.parametrize("method", ["auto", "pdsa", sk.Halpern(sk.Balanced(sk.PDHG()))])
def test_a_checkpoint_resumes_on_another_backend(device, method, tmp_path):
    def rounded(array):
        return device.get(device.put(array))

    keywords = {"method": method, "tol": 0}
    whole = deblurring(rounded, maxiter=90, **keywords)
    first = deblurring(
        device.put, maxiter=30, checkpoint=tmp_path / "a", **keywords | device.keywords
    )
    for stored in (tmp_path / "a", first):
        deblurring(rounded, maxiter=30, resume=stored, checkpoint=tmp_path / "b", **keywords)
        last = deblurring(
            device.put, maxiter=30, resume=tmp_path / "b", **keywords | device.keywords
        )
        assert last.nit == 90
        assert_allclose(device.get(last.x), whole.x, atol=np.finfo(device.dtype).eps ** 0.33)


def test_proofs_callbacks_and_warm_starts_stay_on_the_device(device):
    put, keywords, seen = device.put, device.keywords, []
    rows = put([[1.0, 1], [1, 1]])
    res = P.quadratic_program(None, put([1.0, 1]), rows, put([2.0, -5]), put([5.0, 1]), **keywords)
    assert res.status == 2
    assert_allclose(device.get(res.certificate), [-(0.5**0.5), 0.5**0.5], atol=1e-3)
    res = P.quadratic_program(None, put([1.0, 0]), rows, 0, 1, **keywords)
    assert res.status == 3
    assert device.holds(res.certificate)

    cold = regression(put, tol=1e-4, callback=lambda now: seen.append(now.x), **keywords)
    assert all(map(device.holds, seen))
    assert_allclose(device.get(seen[-1]), device.get(cold.x))
    assert regression(put, tol=1e-3, x0=cold.x, y0=cold.y, **keywords).nit <= 10


def test_plug_and_play_gives_the_denoiser_arrays_of_the_device(device):
    def call(put):
        K = sk.linear_operator(lambda x: x / 2, lambda y: y / 2, like=put(image))
        return P.plug_and_play(K, put(image / 2), lambda x, sigma: x / (1 + sigma**2), 0.05)

    with watched(device):
        x = call(device.put)
    assert device.holds(x)
    assert_allclose(device.get(x), call(on_host), atol=2e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_single_precision_needs_no_double_at_any_scale(unit):
    device = strict("no_float64", np.float32)
    res = P.denoise_tv(device.put(unit * image), unit * 0.1)
    assert res.success
    assert_allclose(device.get(res.x) / unit, denoising(on_host, tol=1e-8).x, atol=3e-3)


@pytest.mark.parametrize(
    ("arguments", "keywords", "named"),
    [
        ((pp.L1(), None), {"method": "admm"}, "admm"),
        ((pp.L1(), sparse.eye_array(16)), {}, "K, which is or holds a SciPy sparse"),
        ((pp.L1(), pylops.signalprocessing.DCT(16)), {}, r"K \(DCT\)"),
        ((sk.Elementwise(np.sinh), None), {}, "Elementwise"),
        ((pp.L0(), None), {"check": False}, "L0"),
        ((sk.Resolvent(lambda x, t: np.zeros(16)), None), {}, "returned ndarray"),
        ((pp.L1(), sk.linear_operator(np.flip, np.flip, like=z)), {}, "like"),
        ((pp.L1(), None), {"backend": "numpy"}, "leave backend out"),
    ],
)
def test_what_needs_the_host_is_refused_by_name(arguments, keywords, named):
    with pytest.raises(ValueError, match=named):
        sk.minimize(pp.L2(b=strict().put(z)), *arguments, **keywords)


@pytest.mark.parametrize("library", ["array_api_strict", "torch", "jax.numpy"])
def test_arrays_on_the_cpu_give_numpy_results_unless_asked(library):
    xp = pytest.importorskip(library)
    plain, native = (denoising(xp.asarray, backend=backend) for backend in ("auto", "native"))
    assert isinstance(plain.x, np.ndarray)
    assert type(native.x) is type(xp.asarray(z))
    assert_allclose(np.asarray(native.x), plain.x, atol=3e-3)
    lcp = sk.Affine(xp.asarray(M), xp.asarray(z[:12]))
    assert sk.solve_inclusion(pp.Box(0), lcp, backend="native", tol=1e-4).backend == "native"
    assert denoising(on_host, backend="compiled").backend == "numba"
