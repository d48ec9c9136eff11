"""`Auto` chooses by structure, however a problem is spelled."""

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import splitkit as sk
from benchmarks import disguises, suite
from benchmarks.instances import paper_lasso
from splitkit._methods.admm import ADMM

A, b, mu = paper_lasso(200, 400, 20, 0.9)


def test_every_spelling_of_the_lasso_gets_the_working_set():
    res = sk.minimize(pp.L1(mu), pp.L2(b=b), A)
    assert res.method.name == "auto: working-set"
    assert_array_equal(res.x, sk.problems.lasso(A, b, mu).x)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_working_set_takes_weights_and_free_columns(form):
    weights = mu * (np.arange(400) % 50 > 0) * np.linspace(0.5, 2, 400)
    res = sk.minimize(pp.L1(weights), pp.L2(b=b, sigma=3.0), form(A))
    slope = 3 * A.T @ (A @ res.x - b)
    assert (res.success, res.method.name) == (True, "auto: working-set")
    assert abs(res.x - pp.L1(weights).prox(res.x - slope, 1.0)).max() < 1e-6 * mu


def test_every_spelling_of_a_game_is_finished_by_pivoting():
    K = np.random.default_rng(0).uniform(-1, 1, (150, 120))
    columns, rows = pp.Simplex(120, 2.0), pp.Simplex(150, 3.0)
    value = suite.game(K).optimum()
    for res in (sk.solve_saddle(columns, rows, K), sk.minimize(columns, rows.H, K)):
        assert res.method.name == "auto: pivoting"
        assert res.fun == pytest.approx(6 * value, rel=1e-9)


def test_factors_that_would_fill_in_are_not_made():
    rng = np.random.default_rng(0)
    K = sparse.random_array((6000, 4000), density=0.002, rng=rng)
    names = []
    sk.minimize(
        pp.Box(0, 1),
        pp.L1(1.0, rng.random(6000)),
        K,
        tol=0,
        maxiter=150,
        callback=lambda res: names.append(res.method.name),
    )
    assert all("pdhg" in name for name in names)


def test_a_wrapper_of_a_users_own_needs_to_know_nothing_of_records():
    class Passing(sk.Method):
        inner = sk.Anderson(sk.Balanced(sk.PDHG()))
        start, step, advance, adapt = inner.start, inner.step, inner.advance, inner.adapt

    run = {"tol": 0, "maxiter": 60, "backend": "numpy"}
    problem = pp.L1(mu), pp.L2(b=b), A
    res = sk.minimize(*problem, method=Passing(), **run)
    assert_array_equal(res.x, sk.minimize(*problem, method=Passing.inner, **run).x)
    assert res.state.memory == {}


def test_a_small_game_is_finished_at_the_first_restart():
    res = sk.problems.matrix_game(np.random.default_rng(0).uniform(-1, 1, (100, 100)))
    assert (res.success, res.nit, res.method.name) == (True, 11, "auto: pivoting")


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
def test_a_game_on_which_admm_explodes_does_not_end_as_diverged():
    problem, keywords = disguises.trial(55788)
    assert problem.solve(**keywords | {"maxiter": 2500}).status in (0, 1)


@pytest.mark.parametrize("factor", [1e30, np.nan])
def test_auto_leaves_an_exploding_admm_for_the_last_good_point(factor, monkeypatch):
    K = np.sin(np.arange(1, 169) ** 2).reshape(14, 12).cumsum(1).cumsum(1)
    monkeypatch.setattr("splitkit._auto.auto.FINISHERS", [])
    problem = pp.L21(2, 0.01), pp.L2(b=np.sin(np.arange(1, 15) ** 2)), K
    sound, advance, steps = sk.minimize(*problem), ADMM.advance, []

    def exploding(self, problem, state, plan):
        steps.append(state.nit)
        state.z *= factor if len(steps) >= 3 else 1
        advance(self, problem, state, plan)

    monkeypatch.setattr(ADMM, "advance", exploding)
    res = sk.minimize(*problem)
    assert len(steps) >= 3
    assert (res.success, "admm" in res.method.name, res.state.memory) == (True, False, {})
    assert_allclose(res.fun, sound.fun, rtol=1e-4)
