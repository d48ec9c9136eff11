"""pyproximal's functions, held to CVXPY and to closed forms."""

import copy
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from pyproximal import projection
from scipy import linalg, sparse

import splitkit as sk

N = 6
rng = np.random.default_rng(0)
a, c, target = rng.standard_normal((3, N)) * [[1], [1], [3]]
weights = rng.uniform(0.5, 2, N)
wide, tall, square = (rng.standard_normal((rows, N)) for rows in (3, 8, N))
few, many = rng.standard_normal(3), rng.standard_normal(8)
rotation = linalg.qr(square)[0]
definite = tall.T @ tall / 8
skewed = definite + square - square.T
kernel = np.array([1.0, 0.5, -0.25])
gradient = pylops.Gradient((2, 3), kind="forward").todense()


def implicit(matrix):
    return pylops.FunctionOperator(matrix.__matmul__, matrix.T.__matmul__, *matrix.shape)


def quietly(deprecated, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return deprecated(*arguments)


def grid(x, shape=(2, 3)):
    return cp.reshape(x, shape, order="C")


def half_square(x):
    return cp.sum_squares(x) / 2


def convolution(nfft):
    return linalg.circulant(np.pad(kernel, (0, nfft - kernel.size)))[:, :N]


class Softplus(pp.Nonlinear):
    def fun(self, x):
        return np.logaddexp(0, x).sum()

    def grad(self, x):
        return 1 / (1 + np.exp(-x))

    def optimize(self):
        raise AssertionError("an inexact prox must not be used")


class Shrink:
    """Knows nothing of pyproximal, and writes into its input."""

    def prox(self, x, tau):
        x /= 1 + tau
        return x

    def __call__(self, x):
        return x @ x / 2


class DualOnly(pp.ProxOperator):
    def proxdual(self, x, tau):
        return np.clip(x, -1, 1)

    def __call__(self, x):
        return abs(x).sum()


# Each function, with its value in CVXPY: an expression, constraints, or a list of both.
CONVEX = {
    "AffineSet": (pp.AffineSet(pylops.MatrixMult(wide), few, 1), lambda x: wide @ x == few),
    "AffineSet implicit": (pp.AffineSet(implicit(wide), few, 1), lambda x: wide @ x == few),
    "Box": (pp.Box(-weights, 0.5), lambda x: [x >= -weights, x <= 0.5]),
    "Box one-sided": (pp.Box(lower=0), lambda x: x >= 0),
    "Euclidean": (pp.Euclidean(1.5), lambda x: 1.5 * cp.norm(x)),
    "EuclideanBall": (pp.EuclideanBall(a, 1.5), lambda x: cp.norm(x - a) <= 1.5),
    "GenericIntersectionProx": (
        pp.GenericIntersectionProx([projection.L1BallProj(N, 2), lambda x: np.maximum(x, -0.2)], 1),
        lambda x: [cp.norm1(x) <= 2, x >= -0.2],
    ),
    "GenericIntersectionProx sliced": (
        pp.GenericIntersectionProx([projection.HyperPlaneBoxProj(weights, 1.0, -1, 1)]),
        lambda x: [weights @ x == 1, cp.abs(x) <= 1],
    ),
    "HalfSpace": (pp.HalfSpace(square @ target, -1.0), lambda x: square @ target @ x <= -1),
    "Hankel": (pp.Hankel((2, 3)), lambda x: x[1:3] == x[3:5]),
    "Huber": (pp.Huber(1.5), lambda x: cp.sum(cp.huber(x, 1.5)) / 3),
    "HuberCircular": (pp.HuberCircular(1.5), lambda x: cp.huber(cp.norm(x), 1.5) / 3),
    "Intersection": (
        pp.Intersection(3, 2, 0.5),
        lambda x: [cp.abs(x[i : i + 2] - x[j : j + 2]) <= 0.5 for i, j in ((0, 2), (0, 4), (2, 4))],
    ),
    "L1": (pp.L1(0.7), lambda x: 0.7 * cp.norm1(x)),
    "L1 weighted": (pp.L1(weights, g=a), lambda x: weights @ cp.abs(x - a)),
    "L1Ball": (pp.L1Ball(N, 2.0), lambda x: cp.norm1(x) <= 2),
    "L2": (pp.L2(b=a, q=c, sigma=2, alpha=0.5), lambda x: 2 * half_square(x - a) + c @ x / 2),
    "L2 weighted": (pp.L2(b=a, sigma=weights), lambda x: weights @ cp.square(x - a) / 2),
    "L2 dense": (pp.L2(pylops.MatrixMult(tall), many), lambda x: half_square(tall @ x - many)),
    "L2 singular": (pp.L2(pylops.MatrixMult(wide), few), lambda x: half_square(wide @ x - few)),
    "L2 sparse": (
        pp.L2(pylops.MatrixMult(sparse.csr_array(tall)), many, q=c),
        lambda x: half_square(tall @ x - many) + c @ x,
    ),
    "L2 implicit": (
        pp.L2(implicit(tall), many, sigma=7.0, niter=1),
        lambda x: 7 * half_square(tall @ x - many),
    ),
    "L2 masked": (
        pp.L2(pylops.Diagonal(np.arange(6.0)), a),
        lambda x: half_square(cp.multiply(np.arange(6), x) - a),
    ),
    "L2 without b": (pp.L2(implicit(wide)), lambda x: half_square(wide @ x)),
    "L2Convolve": (
        pp.L2Convolve(kernel, a, nfft=N, sigma=2.0),
        lambda x: 2 * half_square(convolution(N) @ x - a),
    ),
    "L2Convolve padded": (
        pp.L2Convolve(kernel, many, nfft=8),
        lambda x: half_square(convolution(8) @ x - many),
    ),
    "L21": (pp.L21(2, 1.5), lambda x: 1.5 * cp.sum(cp.norm(grid(x), axis=0))),
    "L21_plus_L1": (pp.L21_plus_L1(2.0, 0.25), lambda x: 0.5 * cp.norm1(x) + 1.5 * cp.norm(x)),
    "Nonlinear": (Softplus(np.zeros(N)), lambda x: cp.sum(cp.logistic(x))),
    "Nuclear": (pp.Nuclear((2, 3), 1.5), lambda x: 1.5 * cp.normNuc(grid(x))),
    "Nuclear weighted": (
        pp.Nuclear((2, 3), np.array([3.0, 0.5])),
        lambda x: 0.5 * cp.normNuc(grid(x)) + 2.5 * cp.sigma_max(grid(x)),
    ),
    "NuclearBall": (pp.NuclearBall((2, 3), 2.0), lambda x: cp.normNuc(grid(x)) <= 2),
    "Orthogonal": (
        pp.Orthogonal(pp.L1(), pylops.MatrixMult(rotation), b=a),
        lambda x: cp.norm1(rotation @ x + a),
    ),
    "Orthogonal partial": (
        pp.Orthogonal(pp.Box(-1, 1), implicit(2 * rotation[:3]), partial=True, alpha=4.0),
        lambda x: cp.abs(2 * rotation[:3] @ x) <= 1,
    ),
    "Orthogonal but not": (pp.Orthogonal(pp.L1(), implicit(tall)), lambda x: cp.norm1(tall @ x)),
    "Quadratic": (
        pp.Quadratic(pylops.MatrixMult(skewed), c, 3.0),
        lambda x: cp.quad_form(x, definite) / 2 + c @ x + 3,
    ),
    "Quadratic implicit": (
        pp.Quadratic(implicit(skewed), c, niter=1),
        lambda x: cp.quad_form(x, definite) / 2 + c @ x,
    ),
    "Quadratic linear": (pp.Quadratic(b=c, c=-1.0), lambda x: c @ x - 1),
    "Simplex": (pp.Simplex(N, 2.0), lambda x: [x >= 0, cp.sum(x) == 2]),
    "Simplex columns": (
        pp.Simplex(N, 1.0, dims=(2, 3), axis=0),
        lambda x: [x >= 0, cp.sum(grid(x), axis=0) == 1],
    ),
    "Simplex rows": (
        pp.Simplex(N, 1.0, dims=(2, 3), axis=-1, engine="numba"),
        lambda x: [x >= 0, cp.sum(grid(x), axis=1) == 1],
    ),
    "SingularValuePenalty": (
        pp.SingularValuePenalty((3, 2), pp.L2(sigma=2.0)),
        lambda x: cp.sum_squares(x),
    ),
    "Sum": (
        pp.Sum([pp.L1(), pp.Euclidean(), pp.Box(-1, 2)], niter=1),
        lambda x: [cp.norm1(x) + cp.norm(x), x >= -1, x <= 2],
    ),
    "Sum separable": (
        pp.Sum([pp.L1(g=a), pp.L2(b=c), pp.Box(-1, 2)]),
        lambda x: [cp.norm1(x - a) + half_square(x - c), x >= -1, x <= 2],
    ),
    "TV": (pp.TV((2, 3), 0.5), lambda x: cp.sum(cp.norm(grid(gradient @ x, (2, N)), axis=0)) / 2),
    "TV 1-D": (pp.TV((N,), 0.5), lambda x: cp.tv(x) / 2),
    "VStack": (
        pp.VStack([pp.Simplex(2, 1.0), pp.TV((3,)), pp.L1()], nn=[2, 3, 1]),
        lambda x: [x[:2] >= 0, cp.sum(x[:2]) == 1, cp.tv(x[2:5]) + cp.abs(x[5])],
    ),
    "VStack restricted": (
        pp.VStack(
            [pp.Box(0, 1), pp.Euclidean()],
            restr=[pylops.Restriction(N, np.arange(i, N, 2)) for i in (0, 1)],
        ),
        lambda x: [x[::2] >= 0, x[::2] <= 1, cp.norm(x[1::2])],
    ),
    "multiple of a set": (3.0 * pp.Box(0, 1), lambda x: [x >= 0, x <= 1]),
    "multiple": (3.0 * pp.Huber(1.0), lambda x: 1.5 * cp.sum(cp.huber(x, 1))),
    "set plus vector": (pp.Simplex(N, 1.0) + c, lambda x: [c @ x, x >= 0, cp.sum(x) == 1]),
    "box plus vector": (pp.Box(0, 1) + c, lambda x: [c @ x, x >= 0, x <= 1]),
    "precomposed": (pp.Euclidean().precomposition(-2.0, a), lambda x: cp.norm(a - 2 * x)),
    "precomposed box": (
        pp.Box(0, 1).precomposition(-2.0, a),
        lambda x: cp.abs(a - 2 * x - 0.5) <= 0.5,
    ),
    "precomposed TV": (
        2.0 * pp.TV((N,)).precomposition(0.5, a) - c,
        lambda x: cp.tv(x + 2 * a) - c @ x,
    ),
    "conjugate of a norm": (pp.L1(0.5).H, lambda x: cp.abs(x) <= 0.5),
    "conjugate of a square": (pp.L2(b=a, sigma=2.0).H, lambda x: half_square(x) / 2 + a @ x),
    "conjugate of a set": (pp.Simplex(N, 2.0).H, lambda x: 2 * cp.max(x)),
    "conjugate of Huber": (pp.Huber(2.0).H, lambda x: [cp.sum_squares(x), cp.abs(x) <= 1]),
    "own prox": (Shrink(), half_square),
    "own proxdual": (DualOnly(), cp.norm1),
}

NONCONVEX = {
    "L0": pp.L0(1.0),
    "L0Ball": pp.L0Ball(2),
    "L01Ball": quietly(pp.L01Ball, 2, 1),
    "L10Ball": pp.L10Ball(2, 1),
    "SCAD": pp.SCAD(1.0),
    "Log": pp.Log(1.0),
    "Log1": pp.Log1(1.0),
    "ETP": pp.ETP(1.0),
    "Geman": pp.Geman(1.0),
    "RelaxedMumfordShah": pp.RelaxedMumfordShah(1.0, 1.0),
    "QuadraticEnvelopeCard": pp.QuadraticEnvelopeCard(1.0),
    "QuadraticEnvelopeCardIndicator": pp.QuadraticEnvelopeCardIndicator(2),
    "QuadraticEnvelopeRankL2": pp.QuadraticEnvelopeRankL2((2, 3), 1, a.reshape(2, 3)),
    "RED": pp.RED(lambda x, sigma: x / 2, N),
    "Nuclear": pp.Nuclear((2, 3), np.array([1.0, 2.0])),
    "SingularValuePenalty": pp.SingularValuePenalty((2, 3), pp.SCAD(1.0)),
}


def optimum(x, *pieces):
    """CVXPY's x and value for expressions, constraints and lists of them."""
    pieces = [p for piece in pieces for p in (piece if isinstance(piece, list) else [piece])]
    constraints = [p for p in pieces if isinstance(p, cp.Constraint)]
    cost = sum(p for p in pieces if not isinstance(p, cp.Constraint))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL)
    return x.value, problem.value


def snapshot(thing):
    """Everything that can be reached through attributes, as something to compare."""
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.tobytes()
    if isinstance(thing, list | tuple):
        return [snapshot(item) for item in thing]
    if isinstance(thing, pp.ProxOperator):
        return {key: snapshot(value) for key, value in vars(thing).items()}
    return thing if isinstance(thing, int | float | str) else id(thing)


def prox(function, z, role="g", **keywords):
    """The prox with τ = 1, as the solver finds it."""
    fit = pp.L2(b=np.asarray(z))
    res = sk.minimize(*((function, fit) if role == "g" else (fit, function)), tol=1e-9, **keywords)
    assert res.success
    return res.x


def test_every_class_of_pyproximal_is_listed():
    listed = {name.split()[0] for name in CONVEX | NONCONVEX}
    assert set(pp.proximal.__all__) <= listed


@pytest.mark.parametrize("role", ["g", "f"])
@pytest.mark.parametrize("name", CONVEX)
def test_convex_functions_agree_with_cvxpy(name, role):
    function, formula = CONVEX[name]
    before, x, x0 = snapshot(function), cp.Variable(N), np.zeros(N)
    if role == "g":
        res = sk.minimize(function, pp.L2(b=tall @ target), tall, x0, tol=1e-8)
        best, value = optimum(x, formula(x), half_square(tall @ (x - target)))
    else:
        res = sk.minimize(pp.L2(b=target), function, square, x0, tol=1e-8)
        best, value = optimum(x, half_square(x - target), formula(square @ x))
    assert res.success
    assert res.nit < 5000
    assert_allclose(res.x, best, atol=1e-3)
    assert res.fun == pytest.approx(value, rel=1e-6)
    if res.gap is not None:
        assert abs(res.fun - value) - 1e-7 * abs(value) - 1e-15 <= res.gap <= 1e-5 * abs(value)
    assert snapshot(function) == before


@pytest.mark.parametrize("name", CONVEX)
def test_the_gap_is_a_bound_long_before_convergence(name):
    function, formula = CONVEX[name]
    x, fit = cp.Variable(N), pp.L2(b=target)
    value = optimum(x, formula(x), half_square(x - target))[1]

    def compare(res):
        assert res.gap is None or abs(res.fun - value) <= res.gap + 1e-7 * abs(value)

    for g, f in ((function, fit), (fit, function)):
        sk.minimize(g, f, x0=c, method="pdhg", tol=0, maxiter=8, callback=compare)


@pytest.mark.parametrize("name", CONVEX)
def test_single_precision_is_kept(name):
    function, fit = CONVEX[name][0], pp.L2(b=target)
    for g, f in ((function, fit), (fit, function)):
        res = sk.minimize(g, f, x0=np.zeros(N, np.float32), tol=1e-4)
        assert res.x.dtype == res.y.dtype == res.w.dtype == np.float32
        assert_allclose(res.x, prox(function, target), atol=1e-2)


FAULTS = {
    "Huber between its regimes": (pp.Huber(1.0), [1.5], [0.75]),
    "complex L1": (pp.L1(), [3 + 4j], [2.4 + 3.2j]),
    "conjugate of complex L1": (pp.L1().H, [3 + 4j], [0.6 + 0.8j]),
    "Op without b": (pp.L2(Op=pylops.MatrixMult(np.array([[2.0]]))), [1.0], [0.2]),
    "asymmetric Quadratic": (
        pp.Quadratic(pylops.MatrixMult(np.array([[1.0, 2], [0, 1]]))),
        [1.0, 0],
        [2 / 3, -1 / 3],
    ),
    "L21 of no weight": (pp.L21(2, 0.0), [0.0, 1, 0, 2], [0, 1, 0, 2]),
    "Euclidean of no weight": (pp.Euclidean(0.0), [0.0, 0], [0, 0]),
    "ball of no radius": (pp.EuclideanBall(0, 0.0), [0.0, 0], [0, 0]),
    "small L1Ball": (pp.L1Ball(2, 1e-5), [1e-4, 3e-5], [1e-5, 0]),
    "small NuclearBall": (pp.NuclearBall((2, 2), 1e-5), [1e-4, 0, 0, 3e-5], [1e-5, 0, 0, 0]),
    "complex Nuclear": (pp.Nuclear((2, 2)), [3j, 0, 0, 0.5], [2j, 0, 0, 0]),
    "complex Huber": (pp.Huber(1.0), [0.9 + 1.2j], [0.45 + 0.6j]),
    "complex L1Ball": (pp.L1Ball(2, 1.0), [3 + 4j, 1j], [0.6 + 0.8j, 0]),
    "L2 with q alone": (pp.L2(q=np.array([1.0, 2])), [3.0, 0], [1, -1]),
    "empty Quadratic": (pp.Quadratic(), [3.0, 1], [3, 1]),
    "inside a HalfSpace": (pp.HalfSpace(np.ones(2), 9.0), [3.0, 1], [3, 1]),
}


@pytest.mark.parametrize("role", ["g", "f"])
@pytest.mark.parametrize("name", FAULTS)
def test_where_pyproximal_is_wrong(name, role):
    function, z, right = FAULTS[name]
    assert_allclose(prox(function, z, role), right, atol=1e-7 * np.max(np.abs(z)))
    assert_allclose(sk.Subdifferential(function).resolvent(z, 1.0), right, atol=1e-14)


def sparse_groups(x):
    return 0.5 * cp.norm1(x) + 1.5 * cp.sum(cp.norm(x, axis=0))


def one_sparse_group(x):
    return 0.5 * cp.norm1(x) + 1.5 * cp.norm(cp.vec(x, order="C"))


SPARSE_GROUPS = pp.L21_plus_L1(2.0, 0.25)
ON_A_GRID = {
    "L21_plus_L1": (SPARSE_GROUPS, sparse_groups),
    "multiple": (0.5 * SPARSE_GROUPS, lambda x: sparse_groups(x) / 2),
    "precomposed": (
        SPARSE_GROUPS.precomposition(-0.5, a.reshape(2, 3)),
        lambda x: sparse_groups(a.reshape(2, 3) - x / 2),
    ),
    "Sum": (pp.Sum([SPARSE_GROUPS, pp.L2()]), lambda x: sparse_groups(x) + half_square(x)),
    "L2Convolve": (
        pp.L2Convolve(kernel, many.reshape(2, 4), nfft=4),
        lambda x: half_square(x @ convolution(4)[:, :3].T - many.reshape(2, 4)),
    ),
    "L2Convolve with one b": (
        pp.L2Convolve(kernel, many[:4], nfft=4),
        lambda x: half_square(x @ convolution(4)[:, :3].T - np.tile(many[:4], (2, 1))),
    ),
    "L2Convolve with a long transform": (
        pp.L2Convolve(kernel, many, nfft=8),
        lambda x: half_square(x @ convolution(8)[:, :3].T - np.tile(many, (2, 1))),
    ),
    "Box": (
        pp.Box(-weights.reshape(2, 3), weights[:3]),
        lambda x: [x >= -weights.reshape(2, 3), x <= np.tile(weights[:3], (2, 1))],
    ),
}


@pytest.mark.parametrize("role", ["g", "f"])
@pytest.mark.parametrize("name", ON_A_GRID)
def test_meanings_that_depend_on_the_shape_of_x(name, role):
    function, formula = ON_A_GRID[name]
    x, z = cp.Variable((2, 3)), target.reshape(2, 3)
    best, value = optimum(x, formula(x), half_square(x - z))
    if name != "Box":
        assert function(best) + np.sum((best - z) ** 2) / 2 == pytest.approx(value, rel=1e-6)
    res = sk.minimize(*(function, pp.L2(b=z))[:: 1 if role == "g" else -1], tol=1e-9)
    assert_allclose(res.x, best, atol=1e-3)
    assert res.fun == pytest.approx(value, rel=1e-6)
    assert res.gap is None or res.gap <= 1e-6 * value


@pytest.mark.parametrize(
    "name", [name for name in CONVEX if name.split()[0] not in ("L21_plus_L1", "L2Convolve")]
)
def test_no_other_meaning_depends_on_it(name):
    function, z = CONVEX[name][0], target.reshape(2, 3)
    assert_allclose(prox(function, z, x0=0 * z).ravel(), prox(function, target), atol=1e-6)


def test_each_column_of_one_row_is_a_group():
    res = sk.minimize(pp.L21_plus_L1(1, 0), pp.L2(b=np.array([[3.0, 4]])), tol=1e-9)
    assert_allclose(res.x, [[2, 3]], atol=1e-7)
    assert res.fun == pytest.approx(6)


def test_groups_follow_the_shape_that_K_gives():
    K, x = pylops.Gradient((2, 3), kind="forward"), cp.Variable(N)
    res = sk.minimize(pp.L2(b=target), 0.2 * SPARSE_GROUPS, K, tol=1e-9)
    value = optimum(x, half_square(x - target), 0.2 * sparse_groups(grid(gradient @ x, (2, N))))[1]
    assert res.fun == pytest.approx(value, rel=1e-6)
    fit = np.sum((res.x.ravel() - target) ** 2) / 2
    assert res.fun == pytest.approx(fit + 0.2 * SPARSE_GROUPS(K @ res.x))


@pytest.mark.parametrize(
    "function",
    [
        pp.Orthogonal(SPARSE_GROUPS, pylops.Flip((2, 3))),
        pp.VStack([SPARSE_GROUPS], restr=[pylops.Restriction((2, 3), [0, 1, 2])]),
    ],
)
def test_wrappers_that_flatten_leave_one_group(function):
    x = cp.Variable(N)
    best = optimum(x, one_sparse_group(x), half_square(x - target))[0]
    assert_allclose(prox(function, target.reshape(2, 3)).ravel(), best, atol=1e-3)


def test_a_large_simplex_is_exact():
    z = np.random.default_rng(1).standard_normal(10_000)
    x = sk.Subdifferential(pp.Simplex(z.size, 1.0)).resolvent(z, 1.0)
    assert x.sum() == pytest.approx(1, abs=1e-13)
    assert np.ptp((z - x)[x > 0]) < 1e-13
    assert z[x == 0].max() <= (z - x)[x > 0].min()


def test_the_value_of_a_complex_nuclear_norm():
    res = sk.minimize(pp.Nuclear((2, 2)), pp.L2(b=np.array([3j, 0, 0, 0.5])))
    assert res.fun == pytest.approx(2 + 0.5 + 0.125)


@pytest.mark.parametrize(
    ("function", "z", "message"),
    [
        (pp.L2().chain(pp.L1()), [3.0], "chain"),
        (pp.Box(0, 1), [1j, 0], "Box has no meaning for complex"),
        (pp.Simplex(2, 1.0), [1j, 0], "Simplex has no meaning for complex"),
        (pp.L1(lambda count: 1 / (1 + count)), [1.0], "weight changes"),
        (pp.TV((2,)).H, [1.0, 2], "TV is inexact"),
        (pp.Sum([pp.L1(), pp.L2(), pp.L1()], use_original_tau=True), [1.0], "use_original_tau"),
        (pp.Quadratic(pylops.MatrixMult(np.diag([1.0, -1]))), [1.0, 2], "not convex"),
        (pp.Quadratic(implicit(np.diag([1.0, -1]))), [1.0, 2], "not convex"),
    ],
)
@pytest.mark.parametrize("role", ["g", "f"])
def test_refusals_name_the_cause(function, z, message, role):
    with pytest.raises(ValueError, match=f"^{role}.*{message}"):
        prox(function, z, role, x0=np.zeros_like(z))


@pytest.mark.parametrize("name", NONCONVEX)
@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: f,
        lambda f: 2.0 * f + c,
        lambda f: pp.Sum([pp.L1(), f]),
        lambda f: pp.VStack([f], nn=[N]),
        lambda f: pp.Orthogonal(f, pylops.MatrixMult(rotation)),
        lambda f: sk.Subdifferential(f).inverse(),
    ],
)
def test_nonconvex_functions_are_refused(name, wrap):
    for role in "gf":
        with pytest.raises(ValueError, match=f"^{role} .*{name}.*check=False"):
            prox(wrap(NONCONVEX[name]), target, role)


def test_a_nonconvex_function_runs_unchecked_and_comes_back_unchanged():
    function = pp.L0(0.5)
    before = snapshot(function)
    res = sk.minimize(function, pp.L2(b=np.array([3.0, 0.1])), check=False, method="pdhg")
    assert_allclose(res.x, [3, 0], atol=1e-4)
    assert res.gap is None
    assert snapshot(function) == before


def test_a_subclass_with_its_own_prox_is_obeyed():
    class Doubled(pp.L1):
        def prox(self, x, tau):
            return super().prox(x, 2 * tau)

    assert_allclose(prox(Doubled(), [3.0]), 1)


def test_a_class_whose_attributes_have_moved_is_refused_not_misread():
    function = copy.copy(pp.Euclidean())
    del function.sigma
    with pytest.raises(ValueError, match="cannot read"):
        prox(function, [3.0])


def test_a_result_holds_no_function():
    res = sk.minimize(CONVEX["GenericIntersectionProx"][0], pp.L2(b=target))
    assert_allclose(pickle.loads(pickle.dumps(res)).x, res.x)


CENTRED = pylops.Gradient((2, 3))


@pytest.mark.parametrize(
    ("f", "K"),
    [
        (pp.L21(2), CENTRED),
        (pp.L1(), 2 * CENTRED),
        (0.5 * pp.Huber(0.1), CENTRED),
        (pp.L1(), pylops.FirstDerivative((2, 3))),
        (pp.L21_plus_L1(), CENTRED),
        (
            pp.VStack([pp.L2(), pp.L21(2)], nn=[N, 2 * N]),
            pylops.VStack([pylops.Identity(N), CENTRED]),
        ),
    ],
)
def test_centred_differences_under_a_norm_get_one_warning(f, K):
    with pytest.warns(UserWarning, match='centred differences.*kind="forward"') as caught:
        sk.minimize(pp.L2(b=target), f, K)
    assert [warning.filename for warning in caught] == [__file__]


def test_centred_differences_under_a_square_get_none():
    with warnings.catch_warnings(action="error"):
        assert sk.minimize(pp.L2(b=target), pp.L2(), CENTRED).success
