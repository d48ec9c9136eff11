"""The working set on each kind of penalty and fit, against CVXPY."""

import cvxpy as cp
import numpy as np
import pyproximal as pp
import pytest
from scipy import sparse

import splitkit as sk

RNG = np.random.default_rng(0)
A = (
    (2 + RNG.standard_normal((40, 120)))
    * 10 ** RNG.uniform(-1, 1, 120)
    * (RNG.random((40, 120)) < 0.5)
)
B = A[:, :4] @ [1, -2, 1, 0.5] + 50 + RNG.standard_normal(40)
SIGNS, GROUPS = np.sign(B - np.median(B)), np.arange(120) // 4


def group_norm(x):
    return cp.sum(cp.norm(cp.reshape(x, (30, 4), order="C"), axis=1))


PENALTIES = {
    "elastic net": (
        pp.Sum([pp.L1(2.0), pp.L2()]),
        lambda x: (2 * cp.norm1(x) + cp.sum_squares(x) / 2, []),
    ),
    "nonnegative": (pp.Sum([pp.L1(2.0), pp.Box(0)]), lambda x: (2 * cp.norm1(x), [x >= 0])),
    "groups": (sk.functions.GroupNorm(GROUPS, 3.0), lambda x: (3 * group_norm(x), [])),
    "sparse groups": (
        pp.Sum([sk.functions.GroupNorm(GROUPS, 3.0), pp.L1()]),
        lambda x: (3 * group_norm(x) + cp.norm1(x), []),
    ),
}
FITS = {
    "squares": (pp.L2(b=B), lambda u: cp.sum_squares(u - B) / 2),
    "logistic": (
        sk.functions.Logistic(SIGNS),
        lambda u: cp.sum(cp.logistic(-cp.multiply(SIGNS, u))),
    ),
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(("has_intercept", "form"), [(False, sparse.csr_array), (True, np.asarray)])
@pytest.mark.parametrize("is_sparse", [True, False])
def test_a_sparse_model(penalty, fit, has_intercept, form, is_sparse):
    (g, of_x), (f, of_u), x, intercept = (
        PENALTIES[penalty],
        FITS[fit],
        cp.Variable(120),
        cp.Variable(),
    )
    factor, (value, constraints) = 50.0 if is_sparse and fit == "squares" else 1.0, of_x(x)
    g, value = factor * g, factor * value
    model = cp.Problem(cp.Minimize(value + of_u(A @ x + has_intercept * intercept)), constraints)
    if has_intercept:
        res = sk.minimize([g, None], f, [form(A), np.ones((40, 1))])
    else:
        res = sk.minimize(g, f, form(A))
    assert res.success
    assert res.method.name == "auto: working-set" or not is_sparse
    assert res.fun == pytest.approx(model.solve(cp.CLARABEL), rel=1e-5)
