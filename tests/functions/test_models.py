"""The functions in the solvers: as smooth terms, in subclasses, and on raw data."""

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer

import splitkit as sk
from splitkit import functions as fn

from .cases import CASES, COUNTS, SIGNS, SMOOTH, N, optimum


@pytest.fixture(scope="module")
def cancer():
    """Unscaled features with a column of ones, the labels, and an L1 that spares that column."""
    X, labels = load_breast_cancer(return_X_y=True)
    return np.c_[X, np.ones(len(X))], labels, np.r_[np.ones(30), 0]


@pytest.mark.parametrize("name", SMOOTH)
def test_as_a_smooth_term(name):
    (h, model), x, b = CASES[name], cp.Variable(N), 2 + 3 * np.eye(3).ravel()
    value, constraints = model(x)
    least = optimum(0.5 * value + cp.sum_squares(x - b), constraints)
    res = sk.minimize(pyproximal.L2(b=b, sigma=2.0), None, x0=b, smooth=0.5 * h)
    assert res.success
    assert res.fun == pytest.approx(least, rel=1e-6)
    assert res.fun - res.gap <= least * (1 + 1e-7)


def test_a_function_with_no_gradient_is_refused_as_a_smooth_term():
    with pytest.raises(ValueError, match="not differentiable"):
        sk.minimize(pyproximal.L2(), None, smooth=fn.Hinge(SIGNS))


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
def test_a_point_outside_the_domain_of_a_smooth_term_is_no_answer():
    h = fn.KullbackLeibler([0.0, 4])
    res = sk.minimize(pyproximal.L2(), None, x0=np.ones(2), smooth=h, maxiter=300)
    assert not res.success or res.x[0] >= 0


def test_an_overridden_gradient_is_used():
    class Tilted(fn.Logistic):
        def __call__(self, x):
            return super().__call__(x) + x.sum()

        def grad(self, x):
            return super().grad(x) + 1

    res = sk.minimize(pyproximal.L2(), None, x0=np.zeros(N), smooth=Tilted(SIGNS))
    assert_allclose(res.x, fn.Logistic(SIGNS).prox(-np.ones(N), 1.0), atol=1e-5)


def test_a_subclass_that_only_sets_parameters_keeps_the_gap():
    class Median(fn.Quantile):
        def __init__(self, b):
            super().__init__(b, 0.5)

    res = sk.minimize(None, Median(COUNTS), np.ones((N, 1)))
    assert res.x == pytest.approx(np.median(COUNTS))
    assert res.gap < 1e-6


def test_labels_do_not_make_a_problem_double():
    K = np.random.default_rng(0).normal(size=(N, 4)).astype(np.float32)
    for loss in (fn.Hinge(SIGNS), fn.Logistic(SIGNS)):
        res = sk.minimize(fn.GroupNorm([0, 0, 1, 1], [0.5, 1]), loss, K, tol=1e-4)
        assert res.success
        assert res.x.dtype == np.float32


def test_hinge_on_raw_features(cancer):
    X, labels, weights = cancer
    res = sk.minimize(pyproximal.L1(weights), fn.Hinge(labels), X)
    assert res.fun == pytest.approx(51.72188, abs=1e-5)
    assert res.gap < 1e-6
    assert res.nit < 50


def test_logistic_on_raw_features(cancer):
    X, labels, _ = cancer
    res = sk.minimize(pyproximal.L1(), fn.Logistic(labels), X[:, :30])
    assert res.fun == pytest.approx(59.7837, abs=1e-4)
    assert res.gap < 1e-6
    assert res.nit < 50


@pytest.mark.parametrize("name", ["kl", "kl-background", "logistic", "hinge", "quantile"])
@pytest.mark.parametrize("stretch", [1.0, -3.0])
def test_newton_takes_each_loss(name, stretch):
    (f, model), x = CASES[name], cp.Variable(4)
    K = np.random.default_rng(0).uniform(1, 2, (N, 4)) * [1, 1e3, 1e-2, 1]
    value, constraints = model(stretch * K @ x + 0.5)
    least = optimum(2 * value + 0.01 * cp.norm1(x), constraints)
    res = sk.minimize(pyproximal.L1(0.01), 2.0 * f.precomposition(stretch, 0.5), K)
    assert res.method.name == ("auto: working-set" if name == "logistic" else "auto: newton")
    assert res.nit < 30
    assert res.fun == pytest.approx(least, rel=1e-6)


def test_counts_that_no_x_can_explain_are_infeasible():
    res = sk.minimize(pyproximal.Box(1), fn.KullbackLeibler([1, 2]), [[1.0, 0], [-1, -1]])
    assert res.status == 2


def test_the_graphical_lasso_as_g_and_as_f():
    S = np.cov(np.random.default_rng(0).normal(size=(5, 4)) * [[1], [30], [1], [0.1], [1]])
    weights, U = 0.2 * (1 - np.eye(5)), cp.Variable((5, 5), PSD=True)
    least = optimum(cp.trace(S @ U) - cp.log_det(U) + cp.sum(cp.multiply(weights, cp.abs(U))))
    for pair in (terms := [fn.LogDet(S), pyproximal.L1(weights)], terms[::-1]):
        res = sk.minimize(*pair)
        assert res.x.shape == (5, 5)
        assert res.fun == pytest.approx(least, abs=res.gap + 1e-5)


def test_a_semidefinite_program():
    C = np.random.default_rng(0).normal(size=(4, 4))
    g = fn.PositiveSemidefinite(4) + (C + C.T).ravel()
    res = sk.minimize(g, pyproximal.Box(1, 1), np.eye(4).reshape(1, -1))
    assert res.success
    assert res.fun == pytest.approx(np.linalg.eigvalsh(C + C.T)[0], rel=1e-5)


def test_a_cone_program_and_its_proofs():
    cone, K = fn.SecondOrderCone(3), np.eye(3)[:1]
    res = sk.minimize(cone + np.array([0, 3.0, 4]), pyproximal.Box(upper=2), K)
    assert_allclose(res.x, [2, -1.2, -1.6], atol=1e-4)
    assert sk.minimize(cone, pyproximal.Box(upper=-1), K).status == 2
    assert sk.minimize(cone + np.array([1, 3.0, 4]), pyproximal.Box(lower=0), K).status == 3
