"""The gap exists where it should, is tight at the end, and is never below the true error."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from scipy import sparse
from scipy.special import xlogy

import splitkit as sk
from splitkit import functions as fn

from ..functions.cases import CASES, N, optimum

rng = np.random.default_rng(3)
A = np.c_[rng.normal(size=(40, 4)) * [1, 30, 0.1, 1] + [0, 100, 0, 0], np.ones(40)]
B = A @ [1, 0.1, -4, 0, 2] + rng.normal(size=40)
SIGNS = np.sign(B - np.median(B) + 3 * rng.normal(size=40))
PENALISED = np.array([1.0, 1, 1, 1, 0])
SHAPE = (7, 6)
D = pylops.Gradient(SHAPE, kind="forward")
IMAGE, KNOWN = rng.random(SHAPE), rng.random(SHAPE) < 0.4


def check(least, *problem, slack=1e-7, **options):
    """Early gaps must hold if there are any; the last must exist, and keep the promise."""
    slack *= 1 + abs(least)  # Clarabel's own error
    for maxiter in (2, 9, 40):
        early = sk.minimize(*problem, **options | {"tol": 0, "maxiter": maxiter})
        assert early.gap is None or early.fun - early.gap - slack <= least <= early.fun + slack
    res = sk.minimize(*problem, **options)
    assert (res.success, res.gap_note) == (True, None)
    assert res.fun - res.gap - slack <= least <= res.fun + slack
    assert res.gap <= 100 * options.get("tol", 1e-6) * (1 + abs(least))
    return res


def total_variation(x):
    return cp.sum(cp.norm(cp.reshape(D.todense() @ x, (2, -1), order="C"), axis=0))


@pytest.mark.parametrize("name", CASES)
def test_each_function_as_g(name):
    (g, model), x, M = CASES[name], cp.Variable(N), np.random.default_rng(1).normal(size=(40, N))
    value, constraints = model(x)
    check(optimum(value + cp.sum_squares(M @ x - B) / 2, constraints), g, pyproximal.L2(b=B), M)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("psd", "cones")])
def test_each_function_as_f_scaled_and_shifted(name):
    (f, model), x, b = CASES[name], cp.Variable(N), 2 + np.eye(3).ravel()
    value, constraints = model(2 * x + 0.5)
    least = optimum(3 * value + 0.1 * cp.sum(x) + cp.sum_squares(x - b) / 2, constraints)
    check(least, pyproximal.L2(b=b), 3.0 * f.precomposition(2.0, 0.5) + np.full(N, 0.1))


LOSSES = {
    "squares": (pyproximal.L2(b=B), lambda u: cp.sum_squares(u - B) / 2),
    "deviations": (pyproximal.L1(g=B), lambda u: cp.norm1(u - B)),
    "quantile": (fn.Quantile(B, 0.9), lambda u: cp.sum(cp.maximum(0.9 * (B - u), 0.1 * (u - B)))),
    "hinge": (fn.Hinge(SIGNS), lambda u: cp.sum(cp.pos(1 - cp.multiply(SIGNS, u)))),
    "logistic": (fn.Logistic(SIGNS), lambda u: cp.sum(cp.logistic(-cp.multiply(SIGNS, u)))),
    "poisson": (fn.KullbackLeibler(abs(B)), lambda u: cp.sum(cp.kl_div(abs(B), u))),
}
PENALTIES = {
    "none": (None, lambda x: (0, [])),
    "intercept": (pyproximal.L1(PENALISED), lambda x: (cp.norm1(x[:4]), [])),
    "positive": (pyproximal.Box(0), lambda x: (0, [x >= 0])),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_regression_with_free_entries(loss, penalty):
    (f, misfit), (g, model), x = LOSSES[loss], PENALTIES[penalty], cp.Variable(5)
    value, constraints = model(x)
    check(optimum(value + misfit(A @ x), constraints), g, f, A)


@pytest.mark.parametrize(
    ("g", "K"),
    [
        (None, sparse.csr_array(A)),
        (None, np.c_[A, A[:, :2] @ [1, 2]]),
        (pyproximal.L2(sigma=1e-9 * PENALISED), pylops.MatrixMult(A) @ pylops.Identity(5)),
    ],
    ids=["sparse", "dependent", "implicit"],
)
def test_other_kinds_of_matrix(g, K):
    check(np.linalg.lstsq(A, B)[1][0] / 2, g, pyproximal.L2(b=B), K)


def test_single_precision():
    K, b = A.astype(np.float32), B.astype(np.float32)
    least = optimum(cp.norm1(K.astype(float) @ cp.Variable(5) - b))
    res = check(least, None, pyproximal.L1(g=b), K, tol=1e-4, slack=1e-5)
    assert res.x.dtype == np.float32


def test_a_direction_that_rounding_nearly_hides_gets_no_false_gap():
    K, f = np.c_[np.ones(3), 1.7e9 + np.arange(3)], pyproximal.L2(b=np.arange(3.0))
    res = sk.minimize(None, f, K, x0=np.array([1.0, 0]), method="pdhg", tol=0, maxiter=200)
    assert res.fun > 0.9  # of an optimum of 0
    assert res.gap is None or res.gap >= res.fun


@pytest.mark.parametrize("offset", [0, -1000])
@pytest.mark.parametrize("form", ["weights", "restriction", "diagonal", "exact", "bounded"])
def test_inpainting(form, offset):
    x, known, b = cp.Variable(IMAGE.size), KNOWN.ravel(), IMAGE.ravel()
    fit, norm = cp.sum_squares((x - b)[known]) / 2, pyproximal.L21(2, 0.1)
    constraints = {"exact": [(x == b).expr[known] == 0], "bounded": [x >= 0.5]}.get(form, [])
    least, b = optimum(fit + 0.1 * total_variation(x), constraints), b + offset
    weighted = pyproximal.L2(b=b * known, sigma=known * 1.0)
    kept = pylops.Restriction(b.size, np.flatnonzero(known))
    problem = {
        "weights": (weighted, norm, D),
        "restriction": (None, [pyproximal.L2(b=b[known]), norm], [kept, D]),
        "diagonal": (None, [pyproximal.L2(b=-b), norm], [pylops.Diagonal(-1.0 * known), D]),
        "exact": (pyproximal.Box(np.where(known, b, -np.inf), np.where(known, b, np.inf)), norm, D),
        "bounded": (pyproximal.Box(0.5 + offset), [weighted, norm], [None, D]),
    }[form]
    unseen = np.sum(b[~known] ** 2) / 2 if form == "diagonal" else 0
    check(least + unseen, *problem, x0=np.full(SHAPE, float(offset)), tol=1e-5)


def test_a_deconvolution_whose_counts_are_mostly_zero():
    shape, n = (28, 28), 28 * 28
    c = np.random.default_rng(0).poisson(0.08, n)
    blur = pylops.signalprocessing.Convolve2D(shape, np.ones((3, 3)) / 9, offset=(1, 1))
    d, x = pylops.Gradient(shape, kind="forward"), cp.Variable(n, nonneg=True)
    mean, jumps = (sparse.csr_array(K.todense().round(12)) @ x for K in (blur, d))
    fit = cp.sum(mean[c == 0]) + cp.sum(cp.kl_div(c[c > 0], mean[c > 0]))
    least = optimum(fit + cp.sum(cp.norm(cp.reshape(jumps, (2, n), order="C"), axis=0)))
    f = [fn.KullbackLeibler(c), pyproximal.L21(2)]
    check(least, pyproximal.Box(lower=0), f, [blur, d], tol=1e-4)


@pytest.mark.parametrize("unit", [1, 1e4, 1 + 1j])
@pytest.mark.parametrize("method", ["auto", "pdhg", "admm"])
@pytest.mark.parametrize("place", ["g", "f", "f after K", "g beside K"])
def test_least_squares_with_a_wide_matrix_inside(place, method, unit):
    M = np.random.default_rng(0).normal(size=(6, 15)) * unit / abs(unit)
    x, b, mu = cp.Variable(15, complex=np.iscomplexobj(M)), B[:6] / 10, 0.5 * abs(unit)
    fit, norm = pyproximal.L2(pylops.MatrixMult(M, dtype=M.dtype), b * abs(unit)), pyproximal.L1(mu)
    T = np.eye(15) + np.eye(15, k=1) / 2
    problem, cost = {
        "g": ((fit, norm), cp.sum_squares(M @ x - b) / 2),
        "f": ((norm, fit), cp.sum_squares(M @ x - b) / 2),
        "f after K": ((norm, fit, T), cp.sum_squares(M @ T @ x - b) / 2),
        "g beside K": (
            (fit, [norm, norm], [T, None]),
            cp.sum_squares(M @ x - b) / 2 + cp.norm1(T @ x) / 2,
        ),
    }[place]
    check(abs(unit) ** 2 * optimum(cost + cp.norm1(x) / 2), *problem, method=method)


def test_a_blur_obeys_no_maximum_principle():
    blur = pylops.signalprocessing.Convolve2D(SHAPE, np.ones((3, 3)) / 9, offset=(1, 1))
    counts, x = np.round(20 * IMAGE * KNOWN).ravel(), cp.Variable(IMAGE.size, nonneg=True)
    least = optimum(cp.sum(cp.kl_div(counts, blur.todense() @ x + 0.1)) + 0.01 * total_variation(x))
    terms = [fn.KullbackLeibler(counts, 0.1), pyproximal.L21(2, 0.01)]
    res = check(least, pyproximal.Box(0), terms, [blur, D], method=sk.Balanced(sk.PDHG()), tol=1e-4)
    assert res.x.max() > counts.max()


@pytest.mark.parametrize("factor", [-1, 0.01, 2j])
@pytest.mark.parametrize("fit_is_a_term", [False, True])
def test_a_free_unknown_whose_block_is_a_number(factor, fit_is_a_term):
    b = np.cumsum(IMAGE) % 3 * (2 + factor) + 1000
    d = pylops.FirstDerivative(b.size, kind="forward", dtype=b.dtype)
    u, v = (cp.Variable(b.size, complex=np.iscomplexobj(b)) for _ in range(2))
    M, g = d.todense(), [pyproximal.L2(b=b), None]
    least = optimum(cp.sum_squares(u - b + 1000) / 2 + cp.norm1(M @ u + v) + 2 * cp.norm1(M @ v))
    f, K = [pyproximal.L1(), pyproximal.L1(2 * abs(factor))], [[d, factor], [None, d]]
    if fit_is_a_term:
        g, f, K = [None, None], [*f, g[0]], [*K, [1, None]]
    check(least, g, f, K)
    assert sk.minimize(g, f, K, method="pdhg", tol=0, maxiter=9).gap is not None


class Absolute:
    """A user's ‖x‖₁."""

    def __call__(self, x):
        return abs(x).sum()

    def prox(self, x, tau):
        return x - np.clip(x, -tau, tau)

    def conjugate(self, y):
        return 0.0 if abs(y).max() <= 1 else np.inf


class Boolean(Absolute):
    def conjugate(self, y):
        return bool(abs(y).max() <= 1)


class Burg:
    """A user's Σ x − log x, whose conjugate is NaN outside its domain."""

    def __call__(self, x):
        return np.sum(x - xlogy(1, x))

    def prox(self, x, tau):
        return (x - tau + np.sqrt((x - tau) ** 2 + 4 * tau)) / 2

    def conjugate(self, y):
        return -np.sum(1 + np.log(1 - y))


@pytest.mark.parametrize(
    ("own", "model"),
    [(Absolute(), cp.norm1), (Boolean(), cp.norm1), (Burg(), lambda x: cp.sum(x - cp.log(x)))],
)
def test_a_users_conjugate(own, model):
    x, fit = cp.Variable(5), pyproximal.L2(b=B)
    least = optimum(model(x) + cp.sum_squares(A @ x - B) / 2)
    check(least, own, fit, A)
    check(least, None, [own, fit], [None, A])


class Mistaken(Absolute):
    def conjugate(self, y):
        return -y @ y


class Unrelated(Absolute):
    def conjugate(self):
        return self


class Doubled(fn.Quantile):
    """Changes the function, and so outdates the conjugate that it inherits."""

    def __call__(self, x):
        return 2 * super().__call__(x)

    def prox(self, x, tau):
        return super().prox(x, 2 * tau)


@pytest.mark.parametrize("own", [Mistaken(), Unrelated(), Doubled(np.zeros(2), 0.5)])
def test_a_conjugate_that_does_not_fit_is_not_used(own):
    res = sk.minimize(pyproximal.L2(b=np.array([3.0, 0.5])), own)
    np.testing.assert_allclose(res.x, [2, 0], atol=1e-5)
    assert res.gap is None
    assert res.gap_note.startswith("f has no conjugate(y)")


def test_a_conjugate_without_its_domain_gives_no_false_gap():
    class Forgetful(Absolute):
        def conjugate(self, y):
            return 0.0

    fit = pyproximal.L2(b=B)
    least = sk.minimize(pyproximal.L1(), fit, A).fun
    for maxiter in (3, 10, 30):
        res = sk.minimize(Forgetful(), fit, A, tol=0, maxiter=maxiter)
        assert res.gap is None or res.fun - res.gap <= least


def test_nothing_large_is_factorised():
    K = sparse.vstack([sparse.eye_array(600, k=1) + 3 * sparse.eye_array(600)] * 2)
    res = sk.minimize(None, pyproximal.L2(b=np.sin(np.arange(1200))), K, tol=0, maxiter=5)
    assert res.gap is None
    assert res.gap_note.startswith("no dual feasible point")


class Mute:
    """A prox, and no value."""

    prox = Absolute.prox


FIT, TURN = pyproximal.L2(b=np.array([3.0, 0.5])), sk.Affine([[1, 2], [-2, 1]], [1, 1])
MISSING = {
    "A": ("no known function", sk.solve_inclusion, TURN, FIT),
    "B": ("no known function", sk.solve_inclusion, FIT, TURN),
    "C": ("no known function", partial(sk.solve_inclusion, C=TURN), FIT, None),
    "value": ("__call__", sk.minimize, FIT, Mute()),
    "gradient": ("__call__", partial(sk.minimize, smooth=lambda x: x), FIT, None),
    "conjugate": ("no conjugate", sk.minimize, Unrelated(), FIT),
    "outside": (
        "outside",
        partial(sk.minimize, method="pdhg", tol=0, maxiter=5),
        FIT,
        pyproximal.Box(0, 0),
        A[:1, :2],
    ),
    "loose": (
        "looser than success promises",
        partial(sk.minimize, method=sk.Balanced(sk.PDHG())),
        pyproximal.Box(-1e12, 1e12),
        pyproximal.L2(b=B),
        A[:, [0, 3, 4]],
    ),
    "infeasible": ("no solution", sk.minimize, pyproximal.Box(1), pyproximal.Box(upper=0), [[1]]),
    "unbounded": ("no solution", sk.minimize, pyproximal.Box(0) + -np.ones(1), None, [[1]]),
}


@pytest.mark.parametrize("case", MISSING)
def test_the_note_says_why_there_is_no_gap(case):
    (words, solve, *problem), seen = MISSING[case], []
    res = solve(*problem, callback=seen.append)
    assert res.gap is None
    assert words in res.gap_note
    for now in (seen[0], pickle.loads(pickle.dumps(seen[-1]))):
        assert (now.gap is None) != (now.gap_note is None)


def test_a_gap_of_a_ready_made_problem_has_no_note():
    free = sk.problems.lasso(A, np.c_[B, SIGNS], PENALISED)
    for res in (free, sk.problems.matrix_game(A)):
        assert (res.gap < 1e-3, res.gap_note) == (True, None)
