"""The gap and the multipliers of linear and quadratic programs, against HiGHS and closed forms."""

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import splitkit as sk


def linear_program(seed):
    """A bounded program in mixed units, of which some variables have no upper bound."""
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-2, 2, 9)
    A, c = rng.random((6, 9)) * units, rng.standard_normal(9) * units
    return c, A, 1 + 100 * rng.random(6), np.where(rng.random(9) < 0.5, 3 / units, np.inf)


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_linear_program_has_a_gap_and_the_multipliers_of_its_bounds(seed):
    c, A, b, upper = linear_program(seed)
    truth = linprog(c, A, b, bounds=np.c_[np.zeros(9), upper])
    res = sk.minimize(pp.Box(0, upper) + c, pp.Box(upper=b), A)
    assert abs(res.fun - truth.fun) - 1e-13 <= res.gap <= 1e-4 * abs(truth.fun)
    multipliers = -truth.lower.marginals - truth.upper.marginals
    assert_allclose(res.g_multipliers / abs(c), multipliers / abs(c), atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_quadratic_program_with_free_variables_has_a_gap(method):
    P, q, row = np.array([[2.0, 1], [1, 2]]), np.array([1.0, -1]), np.ones((1, 2))
    res = sk.problems.quadratic_program(P, q, row, 1, 1, method=method)
    assert abs(res.fun - (-0.25)) <= res.gap < 1e-4  # at x = (−1/2, 3/2)


B = np.array([3.0, -2.0, 0.5])
CONSTRAINED = {  # g, and its multiplier at the minimiser of g(x) + ½‖x − B‖²
    "box": (pp.Box(0, 1), [2, -2, 0]),
    "box and norm": (pp.Sum([pp.Box(-1, 1), pp.L1(0.25)]), [1.75, -0.75, 0]),
    "ball": (pp.EuclideanBall(0, 1), B - B / np.linalg.norm(B)),
    "stretched box": (pp.Box(0, 1).precomposition(3.0, 0.1), [2.7, -2 + 0.1 / 3, 0.2]),
    "simplex": (pp.Simplex(3, 1), [2, -2, 0.5]),
}


@pytest.mark.parametrize("name", CONSTRAINED)
def test_the_multipliers_of_the_constraints_in_g(name):
    g, multipliers = CONSTRAINED[name]
    assert_allclose(sk.minimize(g, pp.L2(b=B), tol=1e-9).g_multipliers, multipliers, atol=1e-6)


def test_without_a_constraint_in_g_there_are_no_multipliers():
    assert sk.minimize(pp.L1(), pp.L2(b=B)).g_multipliers is None
    assert sk.minimize(pp.L2(b=B), pp.Box(0, 1)).g_multipliers is None


def test_each_unknown_has_its_own_multipliers():
    res = sk.minimize([pp.Box(0, 1), pp.L2()], pp.L2(b=B), [np.eye(3), np.eye(3)], tol=1e-9)
    assert_allclose(res.g_multipliers[0], [1, -1, 0], atol=1e-6)
    assert_allclose(res.g_multipliers[1], 0)
