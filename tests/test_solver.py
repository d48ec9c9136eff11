"""`Solver`: any sequence of updates gives the answers of fresh solves."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import splitkit as sk

ROWS, COLUMNS = 14, 8


def matrix(rng):
    """Shifted columns in units from 0.1 to 10."""
    return (1 + rng.standard_normal((ROWS, COLUMNS))) * 10 ** rng.uniform(-1, 1, COLUMNS)


def weight(rng):
    return 10 ** rng.uniform(-1, 1)


def data(rng):
    return 3 + 5 * rng.standard_normal(ROWS)


PARTS = {
    "g": [
        lambda rng: pp.L1(weight(rng)),
        lambda rng: pp.Box(-weight(rng), weight(rng)),
        lambda rng: pp.L21(2, weight(rng)),
        lambda rng: pp.Sum([pp.L1(weight(rng)), pp.L2(sigma=weight(rng))]),
        lambda rng: pp.EuclideanBall(0, weight(rng)),
    ],
    "f": [
        lambda rng: pp.L2(b=data(rng), sigma=weight(rng)),
        lambda rng: pp.L1(g=data(rng)),
        lambda rng: sk.functions.Logistic(np.sign(data(rng) - 3)),
        lambda rng: pp.Sum([pp.Box(-weight(rng), weight(rng)), pp.L2(b=data(rng))]),
    ],
    "K": [
        matrix,
        lambda rng: sparse.csr_array(matrix(rng)),
        lambda rng: aslinearoperator(matrix(rng)),
    ],
    "smooth": [lambda rng: None, lambda rng: pp.L2(b=data(rng)[:COLUMNS], sigma=weight(rng))],
}


@pytest.mark.parametrize("seed", range(12))
def test_any_sequence_of_updates_gives_the_answers_of_fresh_solves(seed):
    rng = np.random.default_rng(seed)
    kinds = {name: rng.choice(choices) for name, choices in PARTS.items()}
    parts = {name: kind(rng) for name, kind in kinds.items()}
    solver, kept = sk.Solver(**parts), []
    for _ in range(7):
        res, fresh = solver.solve(), sk.minimize(**parts)
        assert (res.success, fresh.success) == (True, True)
        assert res.fun == pytest.approx(fresh.fun, rel=1e-4)
        kept.append((res, res.x.copy(), res.y.copy(), res.state.z.copy()))
        names = rng.choice(list(PARTS), rng.integers(1, 3), replace=False)
        for name in names:
            kinds[name] = rng.choice(PARTS[name]) if rng.random() < 0.3 else kinds[name]
            parts[name] = kinds[name](rng)
        solver.update(**{name: parts[name] for name in names})
    for res, *copies in kept:
        for now, then in zip((res.x, res.y, res.state.z), copies, strict=True):
            assert_array_equal(now, then)


RNG = np.random.default_rng(0)
A, B = matrix(RNG), data(RNG)
IMAGE = np.kron(RNG.random((4, 4)), np.ones((6, 6))) + 0.1 * RNG.standard_normal((24, 24))
D = pylops.Gradient(IMAGE.shape, kind="forward")
BLUR = pylops.Smoothing2D((3, 3), IMAGE.shape)
OPAQUE = LinearOperator(BLUR.shape, BLUR.matvec, BLUR.rmatvec, dtype=float)
PROBLEMS = {
    "lasso": (pp.L1(), pp.L2(b=B), A),
    "lp": (pp.Box(-1, 1) + np.ones(COLUMNS), pp.Box(upper=abs(B)), A),
    "qp": (pp.L2(b=B[:COLUMNS]), pp.Box(-1, 1), A),
    "ball": (pp.EuclideanBall(0, 1), pp.L1(g=B), aslinearoperator(A)),
    "denoising": (pp.L2(b=IMAGE), pp.L21(2, 0.1), D),
    "deblurring": (pp.Box(0), [pp.L2(b=IMAGE.ravel()), pp.L21(2, 0.01)], [OPAQUE, D]),
    "game": (pp.Simplex(COLUMNS, 1), pp.Euclidean(), A),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_from_its_own_solution_a_problem_stops_at_the_first_check(name):
    solver = sk.Solver(*PROBLEMS[name], tol=1e-5)
    first = solver.solve()
    started = sk.minimize(*PROBLEMS[name], first.x, y0=first.y, tol=1e-5, history=True)
    for res in (solver.solve(history=True), started):
        assert (res.success, len(res.history.nit)) == (True, 1)
        assert res.fun == pytest.approx(first.fun, rel=1e-4)


def test_a_nearby_program_is_solved_on_the_last_active_set():
    solver = sk.Solver(*PROBLEMS["qp"])
    solver.solve()
    res = solver.update(g=(g := pp.L2(b=1.02 * B[:COLUMNS]))).solve()
    assert (res.method.name, res.nit) == ("auto: active-set", 1)
    assert_allclose(res.x, sk.minimize(g, pp.Box(-1, 1), A, tol=1e-10).x, atol=1e-7)


def test_new_numbers_keep_the_probed_metric_and_the_steps():
    g, (fit, _), Ks = PROBLEMS["deblurring"]
    solver, f = sk.Solver(*PROBLEMS["deblurring"], tol=1e-4), [fit, pp.L21(2, 0.011)]
    solver.solve()
    assert solver.update(f=f).solve().n_matvec < sk.minimize(g, f, Ks, tol=1e-4).n_matvec

    solver, g = sk.Solver(*PROBLEMS["denoising"], tol=1e-4), pp.L2(b=1.001 * IMAGE)
    first = solver.solve()
    assert solver.update(g=g).solve().nit < first.nit / 2


def test_an_array_that_is_changed_in_place_counts_only_once_it_is_passed_again():
    K, b = A.copy(), B.copy()
    solver, before = sk.Solver(pp.L1(), fit := pp.L2(b=b), K), sk.minimize(*PROBLEMS["lasso"])
    K[0], b[1] = 0, 100
    assert solver.solve().fun == pytest.approx(before.fun)
    after = sk.minimize(pp.L1(), fit, K)
    assert solver.update(f=fit, K=K).solve().fun == pytest.approx(after.fun)


def test_other_sizes_and_numbers_of_terms_are_set_up_anew():
    solver = sk.Solver(*PROBLEMS["lasso"], np.ones(COLUMNS))
    solver.solve()
    for name in ("deblurring", "lp", "denoising"):
        res = solver.update(**dict(zip("gfK", PROBLEMS[name], strict=True))).solve(tol=1e-4)
        assert res.fun == pytest.approx(sk.minimize(*PROBLEMS[name], tol=1e-4).fun, rel=1e-2)


def test_a_refused_update_changes_nothing():
    solver = sk.Solver(*PROBLEMS["lasso"])
    with pytest.raises(ValueError, match="f "):
        solver.update(g=pp.L1(5.0), f=pp.L2(b=B[:3]))
    assert solver.solve().fun == pytest.approx(sk.minimize(*PROBLEMS["lasso"]).fun)


def test_an_infeasible_member_does_not_spoil_the_next():
    solver = sk.Solver(pp.Box(0, 1) + np.ones(2), pp.Box(lower=1), [[1.0, 2.0]])
    statuses = [solver.update(f=pp.Box(lower=b)).solve() for b in (1.0, 4.0, 2.5)]
    assert [res.status for res in statuses] == [0, 2, 0]
    assert_allclose(statuses[2].x, [0.5, 1], atol=1e-6)


def test_a_family_of_inclusions():
    M = np.array([[1.0, 2], [-2, 1]])
    solver = sk.Solver(pp.Box(0), None, C=sk.Affine(M, np.array([-1.0, -1])))
    assert_allclose(solver.solve().x, [0, 1], atol=1e-5)
    res = solver.update(C=sk.Affine(M, np.array([-3.0, 1]))).solve()
    assert_allclose(res.x, [1, 1], atol=1e-5)
