"""`Auto` solves every spelling of a problem alike, and answers in the user's own terms."""

from functools import partial

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitkit as sk
from benchmarks import spellings
from splitkit._loop.options import Options
from splitkit._loop.progress import Clock
from splitkit._problem.build import build_model
from splitkit._problem.reading import Inclusion, Reader
from splitkit._solver import SetUp

RNG = np.random.default_rng(0)
A = (RNG.standard_normal((30, 12)) + 2) * np.logspace(-1, 2, 12)
b = A[:, ::4] @ [5, -1, 0.1] + RNG.standard_normal(30)
IMAGE = 100 + 20 * RNG.standard_normal((20, 24))
LASSO, DENOISING = spellings.lasso(A, b, 3.0), spellings.denoising(IMAGE, 10.0)
FIT = pp.L2(Op=pylops.MatrixMult(A), b=b)
D = np.diff(np.eye(12), axis=0)


def minimiser(objective, constraints=lambda x: []):
    x = cp.Variable(12)
    cp.Problem(cp.Minimize(objective(x)), constraints(x)).solve(cp.CLARABEL)
    return x.value


@pytest.mark.parametrize("name", LASSO)
def test_every_spelling_of_a_lasso_is_one_problem(name):
    res, first = LASSO[name](), next(iter(LASSO.values()))()
    assert (res.method.name, res.nit) == ("auto: working-set", first.nit)
    best = minimiser(lambda x: cp.sum_squares(A @ x - b) / 2 + 3 * cp.norm1(x))
    assert_allclose(res.x, best, atol=1e-5)
    assert res.gap < 1e-8 * res.fun


@pytest.mark.parametrize("name", DENOISING)
def test_every_spelling_of_denoising_is_one_problem(name):
    res, first = DENOISING[name](), next(iter(DENOISING.values()))()
    assert (res.method.name, res.nit) == (first.method.name, first.nit)
    assert_allclose(res.x, first.x, rtol=1e-12)


@pytest.mark.parametrize("eye", [None, np.eye(12), pylops.Identity(12)])
def test_results_keep_the_users_terms(eye):
    """The 1-norm and the ridge both move into g, and each gets its share of the subgradient."""
    f = [pp.L1(3.0), pp.L2(b=b), pp.L2(sigma=0.5), pp.L1(2.0)]
    res = sk.minimize(None, f, [eye, A, eye, D], tol=1e-9)
    x, (y1, y_fit, y_ridge, y_jumps) = res.x, res.y
    for w, K in zip(res.w, [np.eye(12), A, np.eye(12), D], strict=True):
        assert_allclose(w, K @ x, atol=1e-6)
    assert_allclose(y_ridge, 0.5 * x)
    assert_allclose(y_fit, A @ x - b, atol=1e-6)
    assert_allclose(y1[x != 0], 3 * np.sign(x[x != 0]))
    assert abs(y1).max() <= 3 + 1e-9
    assert_allclose(y1 + A.T @ y_fit + y_ridge + D.T @ y_jumps, 0, atol=1e-5)
    assert not np.shares_memory(res.w[0], x)


def test_a_fit_with_an_operator_has_the_users_w_and_y():
    res = sk.minimize(pp.L1(3.0), FIT, tol=1e-9)
    assert_array_equal(res.w, res.x)
    assert_allclose(res.y, A.T @ (A @ res.x - b), atol=1e-6)


def test_a_bound_joins_a_square_in_g_and_keeps_its_multiplier():
    centre = np.linspace(-1, 2, 12) * (-1) ** np.arange(12)
    res = sk.minimize(pp.L2(b=centre), [pp.L1(0.1), pp.Box(0, 1)], [D, None], tol=1e-9)
    best = minimiser(
        lambda x: cp.sum_squares(x - centre) / 2 + 0.1 * cp.norm1(D @ x), lambda x: [x >= 0, x <= 1]
    )
    assert_allclose(res.x, best, atol=1e-6)
    assert 0 <= res.x.min() <= res.x.max() <= 1
    assert_allclose(res.x - centre + D.T @ res.y[0] + res.y[1], 0, atol=1e-7)


def test_a_proof_of_infeasibility_marks_a_bound_that_has_moved():
    row = np.array([[1.0, 1.0, 0.0]])
    res = sk.minimize(None, [pp.Box(0, 1), pp.Box(3, 3)], [None, row], x0=np.zeros(3))
    assert res.status == 2
    assert_allclose(np.concatenate(res.certificate), np.array([1, 1, 0, -1]) / 3**0.5, atol=1e-9)


def test_each_of_several_unknowns_takes_its_own_terms():
    u, v = np.array([3.0, -1.0]), np.array([0.5, 4.0])
    f, K = [pp.L2(b=u), pp.L1(), pp.L2(b=v)], [[1, None], [1, -1], [None, 1]]
    res = sk.minimize([None, None], f, K, tol=1e-9)
    assert_allclose(res.x, [[2, 0], [1.5, 3]], atol=1e-7)
    assert_allclose(res.y, [[-1, 1], [1, -1], [1, -1]], atol=1e-7)


def test_only_a_function_that_is_known_stops_being_a_smooth_term():
    own = sk.Cocoercive(lambda x: A.T @ (A @ x - b))
    assert sk.minimize(pp.L1(3.0), None, x0=np.zeros(12), smooth=own).nfev > 0
    assert sk.minimize(pp.L1(3.0), None, smooth=FIT).nfev == 0
    named = sk.minimize(pp.L1(3.0), None, smooth=FIT, method="pdhg", tol=0, maxiter=20)
    assert named.nfev >= 20


@pytest.mark.parametrize("g", [pp.L21(3, 30.0), pp.EuclideanBall(0, 2.0)])
def test_a_warm_start_needs_no_y_for_a_smooth_term(g):
    solve = partial(sk.minimize, g, None, smooth=FIT)
    assert solve(x0=solve(tol=1e-11).x).nit == 1


@pytest.mark.parametrize("name", LASSO)
@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_named_method_goes_on_from_auto_with_the_users_splitting(name, in_a_file, tmp_path):
    first = LASSO[name](checkpoint=tmp_path / "run")
    stored = tmp_path / "run" if in_a_file else first
    res = LASSO[name](method="pdhg", tol=0, maxiter=1, resume=stored)
    fresh = LASSO[name](method="pdhg", tol=0, maxiter=1)
    assert res.nit == first.nit + 1
    assert res.state.layout == fresh.state.layout


@pytest.mark.parametrize("name", DENOISING)
def test_the_iterates_survive_a_change_of_method(name):
    first = DENOISING[name](tol=1e-7)
    res = DENOISING[name](method="pdhg", tol=0, maxiter=1, resume=first)
    assert_allclose(res.x, first.x, atol=1e-3 if "TV" not in name else 40)


@pytest.mark.parametrize("method", [sk.Auto(), sk.PDHG(), sk.ADMM()])
def test_a_solver_sets_up_once_and_solves_alike_each_time(method):
    K = pylops.aslinearoperator(pylops.FunctionOperator(A.dot, A.T.dot, *A.shape))
    inclusion = Inclusion(pp.L21(3, 30.0), pp.L2(b=b), K, None, ("g", "f", ""))
    model = build_model(inclusion, None, Reader(), "written", check=True, norm=None)
    solver, options = SetUp(model, method), Options(tol=0, maxiter=30)
    first, second, third = (solver.solve(options, Clock()) for _ in range(3))
    assert_array_equal(second.x, first.x)
    assert third.n_matvec == second.n_matvec < first.n_matvec
