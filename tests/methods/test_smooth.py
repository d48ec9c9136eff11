"""Smooth terms, known only by their gradients and values."""

from itertools import product

import cvxpy as cp
import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import datasets

import splitkit as sk

LONG_STEPS = ["auto", "pd3o", "tseng"]
rng = np.random.default_rng(0)
A, b, K = rng.standard_normal((12, 6)), rng.standard_normal(12), rng.standard_normal((4, 6))


def squares(X, target):
    return sk.Cocoercive(
        lambda w: X.T @ (X @ w - target), value=lambda w: np.sum((X @ w - target) ** 2) / 2
    )


def logistic(Z):
    return sk.Cocoercive(
        lambda w: -Z.T @ expit(-Z @ w), value=lambda w: np.logaddexp(0, -Z @ w).sum()
    )


def poisson(X, counts):
    return sk.Cocoercive(
        lambda w: X.T @ (np.exp(X @ w) - counts),
        value=lambda w: np.exp(X @ w).sum() - counts @ (X @ w),
    )


def least(objective):
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


# PDHG keeps τ near σ, so it is slow where the curvature is far below 1.
@pytest.mark.parametrize(
    ("method", "stiffness"), [*product(LONG_STEPS, [1e-6, 1e10, 1e20]), ("pdhg", 1e10)]
)
@pytest.mark.parametrize("is_plain", [False, True])
def test_any_stiffness(method, stiffness, is_plain):
    weight, root = min(stiffness / 2, 1), np.sqrt([stiffness])
    fit = squares(root[None], root) if is_plain else pp.L2(b=np.ones(1), sigma=stiffness)
    res = sk.minimize(pp.L1(weight), None, x0=np.zeros(1), smooth=fit, method=method)
    assert res.success
    assert_allclose(res.x, 1 - weight / stiffness, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e3, 1e7])
def test_columns_of_very_different_lengths(scale):
    fit = squares(np.diag([1, scale]), np.ones(2))
    res = sk.minimize(pp.L1(0.5), None, x0=np.zeros(2), smooth=fit)
    assert_allclose(res.x, [0.5, (1 - 0.5 / scale) / scale], rtol=1e-4)


def test_logistic_regression_on_raw_features():
    X, labels = datasets.load_breast_cancer(return_X_y=True)
    loss = logistic(X * (2 * labels - 1)[:, None])
    res = sk.minimize(pp.L1(), None, x0=np.zeros(30), smooth=loss)
    assert res.success
    assert_allclose(res.fun, 59.7837, atol=1e-4)


@pytest.mark.parametrize("as_term", [False, True])
@pytest.mark.parametrize("name", ["diabetes", "wine", "iris"])
def test_least_squares_on_raw_features(name, as_term):
    keywords = {"scaled": False} if name == "diabetes" else {}
    X, target = getattr(datasets, f"load_{name}")(return_X_y=True, **keywords)
    X, w = np.c_[np.ones(len(X)), X], cp.Variable(X.shape[1] + 1)
    weights = np.r_[0, np.ones(w.size - 1)]
    model = (None, pp.L1(), np.eye(w.size)[1:]) if as_term else (pp.L1(weights), None, None)
    res = sk.minimize(*model, np.zeros(w.size), smooth=squares(X, target))
    assert res.success
    assert_allclose(res.fun, least(cp.sum_squares(X @ w - target) / 2 + cp.norm1(w[1:])), 1e-5)


@pytest.mark.parametrize("start", [(0, 0), (5, 0.05), (-20, 0)])
def test_poisson_regression(start):
    X = np.c_[np.ones(6), 100 * np.arange(6)]
    loss = poisson(X, np.array([0, 1, 1, 3, 6, 12]))
    res = sk.minimize(pp.L1(np.array([0, 0.1])), None, x0=np.array(start, float), smooth=loss)
    assert res.success
    assert_allclose(res.x[1], 0.0075134, rtol=1e-4)


@pytest.mark.parametrize(("method", "start"), [*product(LONG_STEPS, [1e-3, 1, 1e7]), ("pdhg", 1)])
def test_a_logarithm_from_any_interior_start(method, start):
    c = np.array([1e4, 2e4])

    def gradient(x):
        assert (x >= 0).all()
        return 1 - c / x

    loss = sk.Cocoercive(gradient, value=lambda x: np.sum(x - c * np.log(x)))
    res = sk.minimize(pp.Box(0), None, x0=np.full(2, start), smooth=loss, method=method)
    assert res.success
    assert_allclose(res.x, c, rtol=1e-4)


def fista(loss, weight, n, target):
    """The gradients that FISTA with restarts and backtracking takes to an objective."""
    x, v, t, L, count = np.zeros(n), np.zeros(n), 1.0, 1.0, 0
    while loss.value(x) + weight * abs(x).sum() > target:
        slope, here, count = loss.fn(v), loss.value(v), count + 1
        while True:
            z = pp.L1(weight).prox(v - slope / L, 1 / L)
            if loss.value(z) <= here * (1 + 1e-14) + (slope + L / 2 * (z - v)) @ (z - v):
                break
            L *= 2
        t = 1.0 if (v - z) @ (z - x) > 0 else t
        t_next = (1 + np.sqrt(1 + 4 * t * t)) / 2
        x, v, t = z, z + (t - 1) / t_next * (z - x), t_next
    return count


@pytest.mark.parametrize("shape", [(200, 50), (60, 150)])
@pytest.mark.parametrize("correlation", [0, 1])
@pytest.mark.parametrize("kind", ["squares", "logistic"])
def test_no_more_gradients_than_fista(shape, correlation, kind):
    rng = np.random.default_rng(1)
    X = rng.standard_normal(shape) + correlation * rng.standard_normal((shape[0], 1))
    target = X[:, :5].sum(axis=1) + rng.standard_normal(shape[0])
    loss = squares(X, target) if kind == "squares" else logistic(X * np.sign(target)[:, None])
    res = sk.minimize(pp.L1(2.0), None, x0=np.zeros(shape[1]), smooth=loss)
    assert res.success
    assert res.nfev <= fista(loss, 2.0, shape[1], res.fun * (1 + 1e-12))


def test_pd3o_without_a_smooth_term_is_pdhg():
    steps, fixed = {"tau": 0.1, "sigma": 0.3}, {"tol": 0, "maxiter": 20}
    ours, pdhg = (
        sk.minimize(pp.L2(b=b[:6]), pp.L1(0.3), K, method=kind(**steps), **fixed)
        for kind in (sk.PD3O, sk.PDHG)
    )
    assert_allclose(ours.x, pdhg.x, atol=1e-14)
    assert_allclose(ours.y, pdhg.y, atol=1e-14)


def test_pd3o_without_K_is_davis_yin():
    loss, beta = squares(A, b).fn, np.linalg.norm(A, 2) ** 2
    tau, f = 1.8 / beta, pp.L1(0.5)
    z = -tau * loss(np.zeros(6))
    for _ in range(20):
        x = np.clip(z, -0.2, 0.2)
        z = z + f.prox(2 * x - z - tau * loss(x), tau) - x
    smooth, method = sk.Cocoercive(loss, beta), sk.PD3O(tau=tau, sigma=1 / tau)
    box = pp.Box(-0.2, 0.2)
    res = sk.minimize(box, f, x0=np.zeros(6), smooth=smooth, method=method, tol=0, maxiter=20)
    assert_allclose(res.x, x, atol=1e-13)


@pytest.mark.parametrize("method", ["auto", "pdhg", "pd3o", "tseng"])
def test_three_operators(method):
    res = sk.minimize(pp.Box(-0.2, 0.3), pp.L1(0.5), K, smooth=logistic(A), method=method)
    x = cp.Variable(6, bounds=[-0.2, 0.3])
    assert res.success
    assert_allclose(res.fun, least(cp.sum(cp.logistic(-A @ x)) + 0.5 * cp.norm1(K @ x)), 1e-5)


@pytest.mark.parametrize("method", ["auto", "pdhg", "pd3o"])
@pytest.mark.parametrize("terms", [(None, None), (pp.L1(0.5), K)])
def test_it_resumes_exactly(method, terms, tmp_path):
    def run(maxiter, **common):
        common |= {"smooth": logistic(A * np.logspace(0, 2, 6)), "method": method, "tol": 0}
        return sk.minimize(pp.L1(0.1), *terms, np.zeros(6), maxiter=maxiter, **common)

    run(13, checkpoint=tmp_path / "run.npz")
    assert_array_equal(run(47, resume=tmp_path / "run.npz").x, run(60).x)
