"""ADMM takes the textbook's steps, and reaches the answer through each kind of linear system."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import splitkit as sk
from benchmarks import suite
from benchmarks.hard import MirroredBlur, trend

rng = np.random.default_rng(0)
K, b = rng.standard_normal((9, 6)), rng.standard_normal(9)


@pytest.mark.parametrize("rho", [1, 1.7])
def test_it_is_douglas_rachford_with_the_projection_onto_the_graph(rho):
    tau, sigma, s, t = 0.7, 2.0, np.zeros(6), np.zeros(9)
    for _ in range(15):
        v = np.linalg.solve(np.eye(6) / tau + sigma * K.T @ K, s / tau + sigma * K.T @ t)
        x = np.clip(2 * v - s, -0.1, 0.3)
        w = b + pp.L1().prox(2 * K @ v - t - b, 1 / sigma)
        s, t = s + rho * (x - v), t + rho * (w - K @ v)
    method = sk.ADMM(rho=rho, tau=tau, sigma=sigma)
    res = sk.minimize(pp.Box(-0.1, 0.3), pp.L1(1.0, b), K, method=method, tol=0, maxiter=15)
    assert_allclose(np.r_[res.x, res.w], np.r_[x, w], atol=1e-12)


def wide(form):
    A = np.random.default_rng(1).standard_normal((150, 60))
    return suite.lasso(form(A), A[:, :5].sum(axis=1) + np.sin(np.arange(150)), 5.0)


@pytest.mark.parametrize(
    ("problem", "system"),
    [
        (wide(np.asarray), "dense"),
        (wide(lambda A: pylops.FunctionOperator(A.dot, A.T.dot, *A.shape)), "iterative"),
        (suite.denoising(1, 0.1), "transform"),
        (suite.inpainting(np.random.default_rng(0)), "sparse"),
    ],
)
def test_each_back_end_agrees_with_cvxpy(problem, system):
    res = problem.solve(method="admm", tol=1e-5)
    assert (res.success, res.method.system) == (True, system)
    assert res.fun == pytest.approx(problem.optimum(), rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        "admm",
        sk.Anderson(sk.ADMM()),
        sk.Halpern(sk.ADMM(rho=2)),
        sk.Equilibrated(sk.Balanced(sk.ADMM(tau=1))),
        sk.Ergodic(sk.ADMM()),
    ],
    ids=str,
)
def test_accelerators_wrap_it_and_it_resumes_exactly(method, tmp_path):
    def solve(**common):
        return sk.minimize(pp.L1(0.1), [pp.L21(3, 0.5), pp.L2(b=b)], [K, K[::-1]], **common)

    assert solve(method=method).fun == pytest.approx(solve(method="pdhg").fun, rel=1e-5)
    run = {"method": method, "tol": 0}
    solve(**run, maxiter=23, checkpoint=tmp_path / "run", callback=lambda _: None)
    assert_array_equal(
        solve(**run, maxiter=27, resume=tmp_path / "run").x, solve(**run, maxiter=50).x
    )


def test_it_solves_what_first_order_steps_do_not():
    data, weight, D = trend(500)
    res = sk.minimize(pp.L2(b=data), pp.L1(weight), D, method="admm")
    assert res.success
    assert res.fun == pytest.approx(324.9314, rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_other_types(dtype):
    data = (b + (1j * b[::-1] if dtype == np.complex128 else 0)).astype(dtype)
    res, plain = (
        sk.minimize(pp.L1(0.5), pp.L2(b=data), K.astype(dtype), method=method, tol=1e-5)
        for method in ("admm", "pdhg")
    )
    assert res.x.dtype == dtype
    assert_allclose(res.x, plain.x, atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_an_unsymmetric_affine_term_moves_into_the_system(form):
    M = K[:6] - K[:6].T + 0.1 * np.eye(6)
    res = sk.solve_inclusion(sk.NormalCone(pp.Box(0)), sk.Affine(form(M), b[:6]), method="admm")
    assert abs(np.minimum(res.x, M @ res.x + b[:6])).max() < 1e-4


def test_it_proves_infeasibility_and_unboundedness():
    rows = pp.Box(upper=np.array([-1.0, 5.0]))
    assert sk.minimize(pp.Box(0), rows, [[1, 1], [1, -1]], method="admm").status == 2
    cost = pp.Box(0) + np.array([-1.0, 0.0])
    assert sk.minimize(cost, pp.Box(0, 0), [[1, -1]], method="admm").status == 3


def test_auto_finds_the_transform_of_a_mirrored_blur():
    problem = MirroredBlur(48)
    res = sk.minimize(*problem.arguments(), tol=1e-4)
    assert (res.success, res.method.system) == (True, "transform")
    assert res.fun == pytest.approx(problem.objective(problem.by_hand(3000)), rel=1e-5)


def test_auto_factorises_once_its_steps_are_too_slow(monkeypatch):
    monkeypatch.setattr("splitkit._auto.auto.FINISHERS", [])
    data, weight, D = trend(300)
    stack = sparse.block_diag([D, D])
    res = sk.minimize(pp.L2(b=np.r_[3 * data, 4 * data] / 5), pp.L21(2, weight), stack)
    assert (res.success, "admm" in res.method.name) == (True, True)
    assert res.fun == pytest.approx(sk.minimize(pp.L2(b=data), pp.L1(weight), D).fun, rel=1e-4)
