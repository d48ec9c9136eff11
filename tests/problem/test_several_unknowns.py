"""Several unknowns, with K in blocks."""

import importlib.util
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import splitkit as sk

RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((9, 6)), RNG.standard_normal((9, 4)), RNG.standard_normal((5, 4))
DATA, CENTRE = RNG.standard_normal(9), RNG.standard_normal((2, 3))


def regression(unit=1.0, wrap=np.asarray):
    """u is 2 by 3, and v has four entries, which are `unit` times those of `truth`."""
    g = [pp.L2(b=CENTRE), pp.L1(0.3 / unit)]
    f = [pp.L1(g=DATA), pp.Euclidean(0.5), pp.L1(0.2)]
    return g, f, [[wrap(A), wrap(B / unit)], [None, wrap(C / unit)], [2, None]]


def optimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")


@pytest.fixture(scope="module")
def truth():
    u, v = cp.Variable(6), cp.Variable(4)
    own = cp.sum_squares(u - CENTRE.ravel()) / 2 + 0.3 * cp.norm1(v) + 0.4 * cp.norm1(u)
    fun = optimum(own + cp.norm1(A @ u + B @ v - DATA) + 0.5 * cp.norm(C @ v))
    return fun, u.value.reshape(2, 3), v.value


METHODS = ["auto", "pdhg", "pdsa", "admm", sk.Halpern(sk.Balanced(sk.PDHG(rho=2)))]


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: getattr(method, "name", method))
def test_agrees_with_clarabel(truth, method, wrap):
    res = sk.minimize(*regression(wrap=wrap), method=method, tol=1e-8)
    assert res.success
    assert res.fun == pytest.approx(truth[0], rel=1e-6)
    assert res.fun - res.gap <= truth[0] + 1e-7
    for found, true in zip(res.x, truth[1:], strict=True):
        np.testing.assert_allclose(found, true, atol=2e-4, strict=True)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("method", ["auto", "admm", sk.Balanced(sk.PDHG())], ids=str)
def test_the_run_does_not_depend_on_the_units_of_an_unknown(method, wrap):
    plain = sk.minimize(*regression(1.0, wrap), method=method)
    for unit in (1e-6, 1e5):
        res = sk.minimize(*regression(unit, wrap), method=method, maxiter=2000)
        assert res.success
        assert res.nit == pytest.approx(plain.nit, rel=0.1)
        np.testing.assert_allclose(res.x[1] / unit, plain.x[1], atol=1e-5)
        if wrap is aslinearoperator:  # the steps of a matrix refer to its equilibrated form
            assert res.method.tau[1] / unit**2 == pytest.approx(plain.method.tau[1], rel=0.5)


@pytest.mark.parametrize("method", ["auto", "pdhg"])
def test_a_large_unknown_hides_no_error_of_a_small_one(method):
    b, D = np.arange(8.0) % 3, pylops.FirstDerivative(8, kind="forward")
    g = [pp.L2(b=1e6 * b), pp.L2(b=b, sigma=1e-2)]
    res = sk.minimize(g, [pp.L1(3e5), pp.L1(3e-3)], [[D, None], [None, D]], method=method)
    assert res.success
    np.testing.assert_allclose(res.x[1], res.x[0] / 1e6, atol=2e-5)


def test_given_steps_make_the_iterates_of_the_stacked_problem():
    steps = {"method": "pdhg", "options": {"tau": 0.05, "sigma": 0.2}, "tol": 0, "maxiter": 20}
    res = sk.minimize([pp.L1(), pp.L1()], pp.L2(b=DATA), [A, B], **steps)
    stacked = sk.minimize(pp.L1(), pp.L2(b=DATA), np.hstack([A, B]), **steps)
    np.testing.assert_allclose(np.concatenate(res.x), stacked.x, atol=1e-13)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_kernels_take_the_steps_of_numpy(wrap):
    g, f, K = regression(30.0, wrap)
    g[0] = pp.EuclideanBall(CENTRE, 1.0)
    method = sk.Balanced(sk.PDHG(rho=1.5))
    slow, quick = (
        sk.minimize(g, f, K, method=method, backend=backend, tol=0, maxiter=60)
        for backend in ("numpy", "numba")
    )
    np.testing.assert_allclose(quick.state.z, slow.state.z, atol=1e-9)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_resuming_is_exact(tmp_path, method, wrap):
    path, run = tmp_path / "run.npz", {"method": method, "tol": 0}
    whole = sk.minimize(*regression(50.0, wrap), maxiter=120, **run)
    first = sk.minimize(*regression(50.0, wrap), maxiter=57, checkpoint=path, **run)
    for saved in (first, path):
        res = sk.minimize(*regression(50.0, wrap), maxiter=63, resume=saved, **run)
        np.testing.assert_array_equal(res.state.z, whole.state.z)
        assert res.x[0].shape == (2, 3)


def test_a_state_of_other_unknowns_is_refused():
    res = sk.minimize([pp.L1(), pp.L1()], pp.L2(b=DATA), [A, B])
    with pytest.raises(ValueError, match="another problem"):
        sk.minimize([pp.L1(), pp.L1()], pp.L2(b=DATA), [B, A], resume=res)


def test_everything_that_comes_back_has_the_shapes():
    seen = []
    res = sk.minimize(
        *regression(),
        [None, np.ones((4, 1))],
        method=sk.Ergodic(sk.PDHG()),
        callback=lambda now: seen.append(now.x),
        tol=1e-2,
    )
    for x in (res.x, res.x_mean, res.state.v, *seen):
        assert [own.shape for own in x] == [(2, 3), (4, 1)]
    assert [y.shape for y in res.y] == [(9,), (5,), (2, 3)]


def test_numbers_pass_shapes_on():
    image = RNG.standard_normal((4, 5)).astype(np.float32)
    D = pylops.Gradient((4, 5), kind="forward")
    g, f = [None, pp.L1(), pp.L1()], [pp.L2(b=image), pp.L21(2)]
    res = sk.minimize(g, f, [[1, np.float64(0.5), 0], [D, None, -1]], tol=1e-3)
    assert [x.shape for x in res.x] == [(4, 5), (4, 5), (2, 4, 5)]
    assert {x.dtype for x in res.x} == {np.dtype(np.float32)}


def test_a_list_of_one_unknown():
    res = sk.minimize([pp.L1()], pp.L2(b=DATA), [A])
    (x,) = res.x
    np.testing.assert_array_equal(x, sk.minimize(pp.L1(), pp.L2(b=DATA), A).x)


def test_complex_unknowns():
    b = DATA + 1j * DATA[::-1]
    res = sk.minimize([pp.L2(), pp.L2()], pp.L2(b=b), [1j, A], tol=1e-9)
    K = np.hstack([1j * np.eye(9), A])
    expected = np.linalg.solve(np.eye(15) + K.conj().T @ K, K.conj().T @ b)
    np.testing.assert_allclose(np.concatenate(res.x), expected, atol=1e-7)


def test_functions_that_are_split_into_terms():
    g = [
        pp.Sum([pp.L1(0.2), pp.EuclideanBall(0.0, 0.4)]),
        pp.L2(Op=pylops.MatrixMult(C), b=DATA[:5]),
    ]
    f = pp.Sum([pp.L1(g=DATA), pp.Euclidean(0.5)])
    res = sk.minimize(g, f, [A, B], tol=1e-8)
    u, v = cp.Variable(6), cp.Variable(4)
    own = 0.2 * cp.norm1(u) + cp.sum_squares(C @ v - DATA[:5]) / 2
    terms = cp.norm1(A @ u + B @ v - DATA) + 0.5 * cp.norm(A @ u + B @ v)
    assert res.fun == pytest.approx(optimum(own + terms, [cp.norm(u) <= 0.4]), rel=1e-6)


def test_an_unknown_that_no_term_meets():
    res = sk.minimize([pp.L1(), pp.L2(b=CENTRE)], pp.L2(b=DATA), [1, None])
    np.testing.assert_allclose(res.x[0], pp.L1().prox(DATA, 1.0), atol=1e-5)
    np.testing.assert_allclose(res.x[1], CENTRE, atol=1e-5)


def test_newton_finishes_a_program_in_blocks():
    Q = np.diag([1.0, 10, 1e2, 1e3])
    for second, cost in ((pp.L1(), cp.norm1), (pp.Quadratic(pylops.MatrixMult(Q)), None)):
        res = sk.minimize([pp.Box(-1, 1), second], pp.L1(g=DATA), [A, 1e3 * B], tol=1e-10)
        u, v = cp.Variable(6), cp.Variable(4)
        own = cost(v) if cost else cp.quad_form(v, Q) / 2
        best = optimum(own + cp.norm1(A @ u + 1e3 * B @ v - DATA), [cp.abs(u) <= 1])
        assert (res.method.name, res.fun) == ("auto: newton", pytest.approx(best, abs=1e-7))


def test_a_saddle_point_and_an_inclusion():
    res = sk.solve_saddle([pp.L2(), pp.L2()], pp.L2() + DATA, [A, B], tol=1e-9)
    y = np.linalg.solve(np.eye(9) + A @ A.T + B @ B.T, -DATA)
    np.testing.assert_allclose(res.x[1], -B.T @ y, atol=1e-7)

    M = np.array([[1.0, 2], [-2, 1]])
    res = sk.solve_inclusion([sk.Affine(M, [1, 0]), pp.L2()], sk.Affine(M.T), [1, -1], tol=1e-9)
    whole = np.block([[M + M.T, -M.T], [-M.T, np.eye(2) + M.T]])
    np.testing.assert_allclose(whole @ np.concatenate(res.x), [-1, 0, 0, 0], atol=1e-7)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_proofs_that_there_is_no_solution(wrap):
    ones, x0 = wrap(np.ones((1, 6))), [np.zeros((2, 3)), None]
    res = sk.minimize([pp.Box(0, 1), pp.Box(0, 1)], pp.Box(lower=9), [ones, 2], x0)
    assert res.status == 2
    res = sk.minimize(
        [pp.Box(lower=0), pp.Box(lower=0) + np.array([-1.0])], pp.Box(0, 1), [ones, -2], x0
    )
    assert res.status == 3
    u, v = res.certificate
    assert u.shape == (2, 3)
    assert u.sum() == pytest.approx(2 * v[0])
    assert v[0] > 0


class Coupling:
    """½‖Au + Bv − data‖²."""

    def __call__(self, x):
        return np.sum(self.miss(x) ** 2) / 2

    def miss(self, x):
        u, v = x
        assert u.shape == (2, 3)
        return A @ u.ravel() + B @ v - DATA

    def grad(self, x):
        return [(A.T @ self.miss(x)).reshape(2, 3), B.T @ self.miss(x)]


@pytest.mark.parametrize(
    "smooth", [Coupling(), Coupling().grad, sk.Cocoercive(Coupling().grad, value=Coupling())]
)
def test_a_smooth_function_takes_and_returns_lists(smooth):
    g, x0 = [pp.L2(b=CENTRE), pp.L1(0.3)], [None, np.zeros(4)]
    res = sk.minimize(g, None, x0=x0, smooth=smooth, tol=1e-8)
    as_term = sk.minimize(g, pp.L2(b=DATA), [A, B], tol=1e-10)
    np.testing.assert_allclose(res.x[1], as_term.x[1], atol=1e-6)
    assert res.fun in (None, pytest.approx(as_term.fun))


def test_a_smooth_term_for_each_unknown(truth):
    g, f, K = regression()
    res = sk.minimize([None, g[1]], f, K, smooth=[g[0], None], tol=1e-8)
    assert res.fun == pytest.approx(truth[0], rel=1e-6)
    assert res.x[0].shape == (2, 3)


WRONG_ADJOINT = LinearOperator((9, 4), lambda v: B @ v, lambda y: 2 * B.T @ y)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": [[A, B], [None, A]]}, r"K\[1\]\[1\].*row 1 and column 1.*takes 6.*has 4"),
        ({"K": [[A, C], [None, C]]}, r"K\[0\]\[1\].*row 0 and column 1.*gives 5.*has 9"),
        ({"K": [[A, B], [1, C]]}, r"K\[1\]\[0\].*row 1 and column 0"),
        ({"K": [[A, B], [C]]}, r"K\[1\] must be a list of 2 blocks"),
        ({"K": [A, B]}, r"K\[0\] must be a list of 2 blocks"),
        ({"K": [[A, B]]}, "list of 2 rows"),
        ({"K": None}, "list of 2 blocks"),
        ({"K": [[A, np.nan], [None, C]]}, r"K\[0\]\[1\] contains NaN"),
        ({"K": [[A, WRONG_ADJOINT], [None, C]]}, r"K\[0\]\[1\] fails the adjoint test"),
        ({"K": [[A, None], [None, None]]}, r"size of unknown 1; pass x0\[1\]"),
        ({"x0": np.zeros(10)}, "x0 must be a list of 2"),
        ({"x0": [None, np.zeros(3)]}, r"K\[0\]\[1\].*x0\[1\]"),
        ({"g": [None, pp.L0()]}, r"g\[1\] is not convex"),
        ({"g": []}, "empty list"),
        ({"smooth": [None]}, "needs 2 entries"),
        ({"smooth": lambda x: x[0]}, "must return a list"),
    ],
)
def test_mistakes_are_named(changes, message):
    arguments = {"g": [None, pp.L1()], "f": [pp.L1(), pp.L1()], "K": [[A, B], [None, C]]}
    with pytest.raises(ValueError, match=message):
        sk.minimize(**arguments | changes)


def test_mpi_refuses_several_unknowns():
    if not importlib.util.find_spec("pylops_mpi"):
        pytest.skip("needs pylops-mpi")
    program = (  # in a process of its own, since the import starts MPI
        "import pylops_mpi, splitkit as sk; x = pylops_mpi.DistributedArray(4);"
        "sk.minimize([None, None], None, None, [x, x])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "several unknowns cannot be distributed" in done.stderr
