import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from splitkit.problems import quadratic_program

rng = np.random.default_rng(0)
root, A, q = rng.standard_normal((3, 6)), rng.standard_normal((4, 6)), rng.standard_normal(6)
P, lower, upper = root.T @ root, np.array([-np.inf, -1, 0.5, -2]), np.array([0, np.inf, 0.5, 2])


@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize("form", [np.ndarray.tolist, sparse.coo_matrix, aslinearoperator])
def test_it_agrees_with_clarabel(form, is_linear):
    x = cp.Variable(6)
    cost = q @ x + (0 if is_linear else cp.sum_squares(root @ x) / 2)
    rows = [A[1:] @ x >= lower[1:], A[[0, 2, 3]] @ x <= upper[[0, 2, 3]]]
    optimum = cp.Problem(cp.Minimize(cost), [*rows, x >= -1, x <= 3]).solve(cp.CLARABEL)
    multipliers = np.zeros(4)
    multipliers[1:] -= rows[0].dual_value
    multipliers[[0, 2, 3]] += rows[1].dual_value
    res = quadratic_program(
        None if is_linear else form(P), q, form(A), lower, upper, bounds=(-1, 3)
    )
    assert res.success
    assert_allclose([res.fun, *res.x, *res.y], [optimum, *x.value, *multipliers], atol=1e-4)


def test_with_no_rows_it_solves_the_linear_system():
    res = quadratic_program(P + np.eye(6), q, None, None, None)
    assert_allclose(res.x, np.linalg.solve(P + np.eye(6), -q), atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((P, q[:5], A, lower, upper), "q has 5 entries, but A has 6"),
        ((P[:5, :5], q, A, lower, upper), r"P has shape \(5, 5\)"),
        ((P, q, A, lower[:3], upper), "lower and upper of shape"),
        ((P, q, A, upper, lower), "lower ≤ upper"),
        ((-P, q, A, lower, upper), "P is not monotone"),
        ((P, q * np.nan, A, lower, upper), "q contains NaN"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        quadratic_program(*arguments)
