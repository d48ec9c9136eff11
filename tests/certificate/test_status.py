"""Infeasibility, unboundedness and divergence."""

import numpy as np
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitkit as sk


def netlib(data, name):
    """The arguments of `minimize` for a linear program."""
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    highs.readModel(str(data / "lp" / f"{name}.mps"))
    lp = highs.getLp()
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    columns, rows = (
        np.array([lp.col_lower_, lp.col_upper_]),
        np.array([lp.row_lower_, lp.row_upper_]),
    )
    return (
        columns,
        np.array(lp.col_cost_),
        rows,
        sparse.csc_array(entries, (lp.num_row_, lp.num_col_)),
    )


def support(direction, bounds):
    """sup⟨direction, box⟩."""
    used = abs(direction) > 1e-9
    return direction[used] @ np.where(direction > 0, bounds[1], bounds[0])[used]


@pytest.mark.parametrize(("name", "value"), [("afiro", -464.75314286), ("adlittle", 225494.96316)])
def test_netlib_optima(data, name, value):
    columns, cost, rows, A = netlib(data, name)
    res = sk.minimize(pp.Box(*columns) + cost, pp.Box(*rows), A, tol=1e-7)
    assert res.success
    assert_allclose([res.fun, cost @ res.x], value, rtol=1e-5)


@pytest.mark.parametrize("name", ["galenet", "woodinfe"])
def test_netlib_infeasibility(data, name):
    columns, cost, rows, A = netlib(data, name)
    res = sk.minimize(pp.Box(*columns) + cost, pp.Box(*rows), A, tol=1e-7)
    assert (res.status, res.success, res.fun) == (2, False, None)
    assert support(res.certificate, rows) + support(-A.T @ res.certificate, columns) < 0


@pytest.mark.parametrize("method", ["auto", "pdhg", "pdsa"])
def test_two_sets_that_do_not_meet(method):
    res = sk.minimize(pp.EuclideanBall(np.zeros(2), 1.0), pp.Box(lower=1.0), method=method)
    assert res.status == 2
    assert support(res.certificate, [1.0, np.inf]) + np.linalg.norm(res.certificate) < 0


@pytest.mark.parametrize("method", ["auto", "pdhg", "pdsa"])
def test_an_unbounded_problem_has_a_ray(method):
    cost, K = np.array([-1.0, 0.5, 1.0]), np.array([[1.0, -1.0, 0.0]])
    res = sk.minimize(pp.Box(lower=0) + cost, pp.Box(upper=3.0), K, method=method)
    assert res.status == 3
    assert res.certificate.min() >= 0
    assert K @ res.certificate <= 1e-9
    assert cost @ res.certificate < 0


def test_infeasibility_outranks_a_ray():
    rows = pp.Box(np.array([1.0, -np.inf]), np.array([np.inf, 0.0]))
    res = sk.minimize(pp.Box() + np.array([0.0, -1.0]), rows, [[1, 0], [1, 0]])
    assert res.status == 2


@pytest.mark.parametrize("angle", [1e-2, 1e-4])
def test_a_narrow_wedge_is_feasible(angle):
    rows = pp.Box(np.array([1.0, -np.inf]), np.array([np.inf, 0.0]))
    res = sk.minimize(pp.L1(), rows, [[1, angle], [1, 0]])
    assert_allclose(res.fun, 1 / angle, rtol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "pdhg", "norm": 0.1}, "norm=0.1 is below"),
        ({"method": sk.PDHG(tau=3, sigma=3), "check": False}, "steps are too long"),
    ],
)
def test_divergence_ends_early_with_its_cause(keywords, cause):
    res = sk.minimize(None, pp.L2(b=np.ones(2)), [[2, 1], [1, 3]], **keywords)
    assert res.status == 4
    assert res.nit <= 100
    assert cause in res.message


def test_a_resolvent_that_returns_nan_is_no_success():
    res = sk.solve_inclusion(sk.Resolvent(lambda x, _: x * np.nan), pp.L1(), x0=np.ones(3))
    assert (res.status, res.nit) == (4, 1)
