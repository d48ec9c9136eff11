"""Ordinary inputs and surroundings that must give an answer, a warning or a clear refusal."""

import errno
import os
import shutil
import subprocess
import sys
import warnings

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import splitkit as sk
from splitkit import functions as F
from splitkit.problems import denoise_tv, quadratic_program, reconstruct_tv


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def python(script):
    job = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert job.returncode == 0, job.stderr
    return job


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_complex64_in_a_linear_solve(method):
    res = sk.minimize(pp.L2(b=np.array([1, 2j, 3], "c8")), pp.L1(1.0), method=method)
    assert_allclose(res.x, [0, 1j, 2], atol=1e-5)

    def blurred(dtype):
        fft = pylops.signalprocessing.FFT2D((8, 8), dtype=dtype)
        H = fft.H @ pylops.Diagonal((0.2 + abs(normal(8, 8))).astype(dtype), dtype=dtype) @ fft
        data = (normal(64) + 1j * normal(64, seed=1)).astype(dtype)
        return sk.minimize(pp.L1(0.1), pp.L2(b=data), H, method=method, tol=1e-5)

    single = blurred("c8")
    assert single.x.dtype == np.complex64
    assert single.fun == pytest.approx(blurred("c16").fun, rel=1e-4)


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", ["auto", "pdhg", "tseng"])
@pytest.mark.parametrize("slope", [lambda x: -1 / x, lambda x: -(x**-0.5), lambda x: -1 - 1 / x])
@pytest.mark.parametrize("n", [1, 3])
def test_a_smooth_term_that_falls_for_ever_ends_with_a_status(n, slope, method, dtype):
    start = np.ones(n, dtype)
    res = sk.minimize(pp.Box(1), None, x0=start, smooth=slope, method=method, maxiter=1500)
    assert res.status in (1, 4)


@pytest.mark.parametrize("b", [np.array([1 + 2j, -1j]), np.array([1.0, 2.0]), 1j])
def test_a_box_with_equal_bounds_is_an_equation_on_complex_entries(b):
    K = normal(2, 5) + 1j * normal(2, 5, seed=1)
    res = sk.minimize(pp.L2(), pp.Box(b, b), K)
    assert res.success
    assert_allclose(res.x, np.linalg.pinv(K) @ np.broadcast_to(b, 2), atol=1e-5)


@pytest.mark.parametrize("empty", [np.zeros((0, 2)), sparse.csc_array((0, 2))])
def test_a_quadratic_program_with_no_rows(empty):
    P, q = np.array([[4.0, 1], [1, 2]]), np.array([1.0, -3])
    res = quadratic_program(P, q, empty, [], [])
    assert_allclose(res.x, -np.linalg.solve(P, q), rtol=1e-6)
    assert res.y.shape == (0,)


@pytest.mark.parametrize("form", [np.array, np.transpose, sparse.csc_array])
def test_a_triangular_p_brings_a_warning(form):
    P = np.array([[4.0, 1], [0, 2]])
    with pytest.warns(UserWarning, match="OSQP"):
        res = quadratic_program(form(P), [1, 1], None, None, None)
    assert_allclose(res.x, -np.linalg.solve((P + P.T) / 2, [1, 1]), rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("gain", "size"), [(1e-21, 1e-8), (1e21, 1e8), ([1, 1e-21, 1, 1e-15, 1], 1)]
)
def test_a_matrix_that_single_precision_cannot_square(gain, size, form):
    A, b = abs(normal(20, 5)), 1 + abs(normal(20, seed=1))
    fit = pp.L2(b=(size * b).astype("f4"))
    res = sk.minimize(pp.Box(0), fit, form((A * gain).astype("f4")))
    assert (res.status, res.x.dtype, res.y.dtype) == (0, np.float32, np.float32)
    assert_allclose(res.x * np.array(gain) / size, optimize.nnls(A, b)[0], atol=1e-4)


def test_such_an_operator_is_refused_with_a_remedy_that_works():
    A, b = abs(normal(20, 5)), 1 + abs(normal(20, seed=1))
    model = pp.Box(0), pp.L2(b=b.astype("f4")), aslinearoperator((1e-21 * A).astype("f4"))
    with pytest.raises(ValueError, match="pass a float64 x0"):
        sk.minimize(*model)
    assert_allclose(1e-21 * sk.minimize(*model, np.zeros(5)).x, optimize.nnls(A, b)[0], atol=1e-4)


@pytest.mark.parametrize("as_K", [False, True])
@pytest.mark.parametrize(("end", "dtype"), [(8, "f4"), (12, "f4"), (12, "f8"), (30, "f8")])
def test_a_diagonal_whose_squares_underflow(end, dtype, as_K):
    t = np.linspace(0, end, 50)
    d, b = np.exp(-t * t).astype(dtype), np.cos(t).astype(dtype)
    D, ridge = pylops.Diagonal(d, dtype=dtype), pp.L2(sigma=0.01)
    res = sk.minimize(ridge, pp.L2(b=b), D) if as_K else sk.minimize(pp.L2(Op=D, b=b), ridge)
    x = d * b / (d * d + 0.01)
    assert (res.status, res.x.dtype) == (0, dtype)
    assert_allclose(res.x, x, atol=1e-4)
    assert res.fun == pytest.approx(np.sum((d * x - b) ** 2 + 0.01 * x * x) / 2, rel=1e-5)


@pytest.mark.parametrize("mishap", ["the folder vanishes", "the disk fills"])
def test_a_checkpoint_that_cannot_be_written_costs_no_result(mishap, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def strike(res):
        if res.nit == 5 and mishap == "the disk fills":
            monkeypatch.setattr(os, "fsync", full)
        elif res.nit == 5:
            shutil.rmtree(tmp_path)

    with pytest.warns(UserWarning, match="could not be written") as caught:
        res = denoise_tv(normal(40), 0.5, method="pdhg", checkpoint=tmp_path / "a", callback=strike)
    assert len(caught) == 1
    assert_array_equal(res.x, denoise_tv(normal(40), 0.5, method="pdhg").x)
    assert not list(tmp_path.glob("*partial"))


@pytest.mark.skipif(sys.platform != "linux", reason="the rule is set through Linux's prctl")
def test_a_process_that_may_not_map_executable_memory():
    job = python("""
import ctypes, numpy as np, pyproximal, splitkit as sk
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, which came with Linux 6.3
    raise SystemExit(print("unsupported"))
rng = np.random.default_rng(0)
image, A = rng.random((40, 40)), rng.standard_normal((60, 300))
for res in sk.problems.denoise_tv(image, 0.1), sk.problems.lasso(A, A[:, 0], 1.0):
    print(res.success, res.backend)
try:
    sk.problems.denoise_tv(image, 0.1, backend="numba")
except ValueError as error:
    print("executable memory" in str(error))
""")
    if "unsupported" in job.stdout:
        pytest.skip("this kernel cannot forbid executable memory")
    assert job.stdout.split() == ["True", "numpy", "True", "numpy", "True"]


def test_workers_in_a_thread_that_outlives_the_main_one():
    job = python("""
import threading, numpy as np, pyproximal, splitkit as sk
image = np.random.default_rng(0).random((400, 400))
def solve(workers):
    return sk.problems.denoise_tv(image, 0.1, tol=0, maxiter=30, workers=workers).x
def later():
    threading.main_thread().join()
    print(np.array_equal(solve(2), solve(1)))
threading.Thread(target=later).start()
""")
    assert job.stdout.split() == ["True"], job.stderr


def test_an_operator_whose_dims_is_a_number():
    A, b = normal(6, 4), normal(6, seed=1)
    res = sk.minimize(None, pp.L2(b=b), pylops.MatrixMult(A).apply_columns([0, 2, 3]))
    assert_allclose(res.x, np.linalg.lstsq(A[:, [0, 2, 3]], b)[0], atol=1e-5)


def test_weights_that_change_the_prox_of_a_sum_are_refused():
    parts = [pp.L1(), pp.L2(b=np.full(3, 4.0)), pp.Box(0)]
    with pytest.raises(ValueError, match="add up to 3"):
        sk.minimize(pp.Sum(parts, weights=[1, 1, 1]), None)
    assert_allclose(sk.minimize(pp.Sum(parts, weights=[0.5, 0.3, 0.2]), None).x, 3, rtol=1e-5)


@pytest.mark.parametrize("keywords", [{}, {"nfft": 16}])
def test_a_convolution_alone_gives_x_the_length_of_its_data(keywords):
    h, b = np.array([1, 0.5]), np.arange(10.0)
    res = sk.minimize(pp.L2Convolve(h, b, **keywords), None)
    H = np.eye(11, 10) + 0.5 * np.eye(11, 10, -1)
    assert_allclose(res.x, np.linalg.lstsq(H, np.r_[b, 0])[0], atol=1e-4)


@pytest.mark.parametrize(
    "function",
    [F.Hinge([1, -1]), F.Logistic([1, -1]), F.Quantile([1, 2], 0.5), F.KullbackLeibler([1, 2])],
)
def test_a_refusal_names_the_function_as_it_was_written(function):
    with pytest.raises(ValueError, match=f"f: {type(function).__name__} has no meaning"):
        sk.minimize(pp.L2(b=np.array([1j, 2])), function)


def test_bounds_on_complex_data_bring_a_warning():
    Op = pylops.signalprocessing.FFT(16)
    data = Op @ np.repeat([1, 1j], 8)
    with pytest.warns(UserWarning, match="bounds make x real"):
        assert reconstruct_tv(Op, data, 0.1, bounds=(0, 1)).x.dtype == float
    with warnings.catch_warnings(action="error"):
        reconstruct_tv(Op, data, 0.1, bounds=(0, 1), x0=np.zeros(16))


def test_the_advice_for_a_gap_suits_a_complex_x():
    Op = aslinearoperator(normal(12, 16) + 1j * normal(12, 16, seed=1))
    terms = [pp.L2(b=Op @ np.repeat([1, 1j], 8)), pp.L1(0.5)], [Op, np.diff(np.eye(16), axis=0)]
    assert "EuclideanBall" in sk.minimize(None, *terms).gap_note
    bounded = sk.minimize(pp.EuclideanBall(0, 10.0), *terms)
    assert bounded.gap < 1e-4 * bounded.fun


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
def test_a_prox_that_ignores_its_step_brings_a_warning():
    class Denoiser:
        def prox(self, x, tau):
            return ndimage.gaussian_filter(x, 1.0)

    class Projection:
        def prox(self, x, tau):
            return np.clip(x, 0, 0.5)

    fit = pp.L2(b=normal(20))
    for g, f in [(Denoiser(), fit), (fit, Denoiser())]:
        with pytest.warns(UserWarning, match="ignores its step"):
            sk.minimize(g, f, maxiter=5)
    with warnings.catch_warnings(action="error"):
        assert sk.minimize(Projection(), fit).success


@pytest.mark.parametrize("order", [1, -1])
def test_a_sum_of_norms_gives_its_zeros_in_either_order(order):
    A, b, labels = normal(60, 100), normal(60, seed=1), np.arange(100) // 5
    res = sk.minimize(pp.Sum([F.GroupNorm(labels, 9.0), pp.L1(2.0)][::order]), pp.L2(b=b), A)
    x = cp.Variable(100)
    groups = cp.sum(cp.norm(cp.reshape(x, (20, 5), order="C"), axis=1))
    reference = cp.Problem(
        cp.Minimize(cp.sum_squares(A @ x - b) / 2 + 9 * groups + 2 * cp.norm1(x))
    )
    optimum = reference.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-10)
    assert_array_equal(res.x != 0, abs(x.value) > 1e-5)
    assert res.fun - res.gap - 1e-8 <= optimum <= res.fun + 1e-8


@pytest.mark.parametrize("order", [1, -1])
def test_the_part_of_a_sum_with_kinks_shapes_x(order):
    parts = [pp.L2(b=np.array([3.0, 0.1, 4.0, 0.1])), pp.L21(2, 1.0)]
    assert_array_equal(sk.minimize(pp.Sum(parts[::order]), None).x != 0, [1, 0, 1, 0])


def test_a_system_that_cannot_be_factorised_ends_with_a_status():
    steps = sk.ADMM(tau=1e300, sigma=1e300)
    assert (
        sk.minimize(pp.L1(), pp.L1(), 1e90 * np.ones((3, 3)), np.ones(3), method=steps).status == 4
    )


def test_an_answer_beyond_single_precision_stays_in_double():
    res = sk.minimize(None, pp.L2(b=np.float32([1e15, 1e15])), np.float32([[1e-25], [1e-25]]))
    assert res.success
    assert_allclose(res.x, 1e40, rtol=1e-5)


def test_a_flat_operator_of_an_image_s_size_is_warned_of():
    with pytest.warns(UserWarning, match=r"pass shape=\(32, 32\)"):
        sk.problems.reconstruct_tv(pylops.Identity(1024), np.ones(1024), 0.1)


def test_a_pair_of_functions_is_told_of_linear_operator():
    with pytest.raises(TypeError, match=r"linear_operator\(forward, adjoint"):
        sk.problems.reconstruct_tv((lambda x: x, lambda y: y), np.ones(4), 0.1)


def test_a_step_that_records_nothing_is_told_so():
    class Forgetful(sk.Method):
        def step(self, problem, state):
            state.v = state.v + 1

    with pytest.raises(TypeError, match=r"Forgetful must call state\.record"):
        sk.minimize(None, None, x0=np.zeros(2), method=Forgetful())


def test_the_advice_for_a_P_beyond_its_limit_works():
    def solve(gamma):
        method = sk.FixedPoint(sk.BlockMatrix(1.5, 0, 0, 1.5 * gamma), gamma, 1)
        return sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method)

    with pytest.raises(ValueError, match="vu, uv and uu of P, by the same small factor"):
        solve(0.25)
    assert solve(0.05).success
