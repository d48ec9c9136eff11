"""Each accelerator reaches the answer, and in fewer steps where it is meant to help."""

import tracemalloc

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitkit as sk
from benchmarks import suite
from benchmarks.instances import noisy, paper_lasso, photo

A, b, mu = paper_lasso(40, 80, 6, 0.9)
LASSO = suite.lasso(A, b, mu)
GAME = suite.game(np.random.default_rng(0).uniform(-1, 1, (30, 30)))


def balanced_halpern(method):
    return sk.Halpern(sk.Balanced(method))


@pytest.fixture(scope="module")
def optimum():
    return LASSO.optimum()


@pytest.mark.parametrize("core", [sk.PDHG, sk.PDSA, sk.ModifiedPDSA])
@pytest.mark.parametrize(
    "wrap",
    [sk.Balanced, sk.ResidualBalanced, sk.Halpern, sk.Anderson, sk.Equilibrated, balanced_halpern],
)
def test_every_accelerator_wraps_every_method(wrap, core, optimum):
    res = LASSO.solve(method=wrap(core()), tol=1e-7)
    assert res.success
    assert_allclose(res.fun, optimum, rtol=1e-6)
    assert res.fun - res.gap <= optimum * (1 + 1e-8)


@pytest.mark.parametrize(
    ("problem", "plain", "accelerated"),
    [
        (LASSO, sk.PDHG(tau=10), sk.Balanced(sk.PDHG(tau=10))),
        (LASSO, sk.PDSA(tau=1), sk.ResidualBalanced(sk.PDSA(tau=1))),
        (LASSO, sk.Balanced(sk.PDSA()), sk.Anderson(sk.Balanced(sk.PDSA()))),
        (GAME, sk.PDHG(), sk.Halpern(sk.PDHG(rho=2))),
        (GAME, sk.ModifiedPDSA(), sk.Halpern(sk.ModifiedPDSA(theta=2, eta=2))),
    ],
)
def test_an_accelerator_saves_half_of_the_steps(problem, plain, accelerated):
    steps = problem.solve(method=accelerated, tol=1e-8).nit
    with pytest.warns(sk.ConvergenceWarning):
        problem.solve(method=plain, tol=1e-8, maxiter=2 * steps)


def test_the_schedule_is_that_of_chambolle_and_pock():
    K, data = np.diff(np.eye(9), axis=0), np.random.default_rng(0).standard_normal(9)
    tau, sigma, x, y = 2.0, 0.125, np.zeros(9), np.zeros(8)
    method = sk.StronglyConvex(sk.PDHG(tau=tau, sigma=sigma), mu=0.7)
    for _ in range(20):
        last, x = x, (x - tau * K.T @ y + tau * data) / (1 + tau)
        theta = 1 / np.sqrt(1 + 2 * 0.7 * tau)
        tau, sigma = theta * tau, sigma / theta
        y = np.clip(y + sigma * K @ (x + theta * (x - last)), -0.5, 0.5)
    res = sk.minimize(pp.L2(b=data), pp.L1(0.5), K, method=method, tol=0, maxiter=20)
    assert_allclose(res.x, x, atol=1e-12)


def test_preconditions_are_enforced():
    with pytest.raises(ValueError, match="strongly convex"):
        LASSO.solve(method=sk.StronglyConvex())
    with pytest.raises(ValueError, match="nonexpansive"):
        LASSO.solve(method=sk.Halpern(sk.ArrowHurwicz()))
    with pytest.raises(ValueError, match="rho"):
        LASSO.solve(method=sk.PDHG(rho=2))
    with pytest.raises(ValueError, match="matrix"):
        sk.problems.denoise_tv([0, 1], 0.1, method=sk.Equilibrated(sk.PDHG()))


def test_anderson_keeps_to_its_budget():
    image, budget = noisy(photo(64), 0.1), 2_000_000

    def peak(method):
        tracemalloc.start()
        sk.problems.denoise_tv(image, 0.1, method=method, backend="numpy", tol=0, maxiter=80)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(sk.Anderson(sk.PDHG(), depth=50, max_bytes=budget)) - peak(sk.PDHG()) <= budget


def test_equilibration_reports_in_the_users_variables():
    rng = np.random.default_rng(0)
    K = rng.standard_normal((12, 6)) * 10 ** rng.uniform(-2, 2, (12, 1))
    res = sk.minimize(pp.L2(b=np.ones(6)), pp.L21(2, 0.01), K, tol=1e-9)
    assert "equilibrated" in res.method.name
    assert_allclose(K @ res.x, res.w, atol=1e-7)
    assert_allclose(res.x - 1, -K.T @ res.y, atol=1e-7)
    assert np.hypot(*res.y.reshape(2, -1)).max() <= 0.01 * (1 + 1e-12)


@pytest.mark.parametrize("problem", [LASSO, GAME, suite.denoising(1, 0.1)])
def test_auto_is_deterministic_and_free_of_units(problem):
    res = problem.solve()
    assert_array_equal(res.x, problem.solve().x)
    for units in ({"scale": 1e-6}, {"scale": 1e6}, {"gain": 1e-6}, {"gain": 1e6}):
        other = problem.solve(**units)
        assert res.nit / 2 <= other.nit <= 2 * res.nit
        assert problem.error(other, res.fun, **units) < 1e-4
