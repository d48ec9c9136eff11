"""Parameters that pyproximal accepts are accepted, and mean what they do there."""

import itertools

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose

import splitkit as sk
from tests.operators.test_functions import prox

SHAPES = [(), (1,), (3,), (1, 3), (3, 1), (3, 3)]  # all broadcast over x
# Each takes two arrays between 0.5 and 1.5, and has an exact prox in pyproximal.
FAMILIES = {
    "Box": lambda p, q: pp.Box(-p, q),
    "EuclideanBall": lambda p, q: pp.EuclideanBall(p - q, 1.0),
    "L1": lambda p, q: pp.L1(p, q),
    "L1 with infinite weights": lambda p, q: pp.L1(np.where(p > 1, np.inf, p), q),
    "L2": lambda p, q: pp.L2(b=p, sigma=q),
    "L2 with q": lambda p, q: pp.L2(q=p, alpha=q),
    "L21_plus_L1": lambda p, q: pp.L21_plus_L1(np.atleast_2d(p)[0] / 4, np.atleast_2d(q)[0] / 2),
    "Quadratic": lambda p, q: pp.Quadratic(b=p * q),
    "open Box": lambda p, q: pp.Box(np.where(p > 1, -np.inf, -p), np.where(q > 1, np.inf, q)),
    "plus": lambda p, q: pp.L1(p) + q,
    "precomposed": lambda p, q: pp.Box(0, p).precomposition(-2.0, q),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_parameters_broadcast(name):
    rng = np.random.default_rng(0)
    for i, shapes in enumerate(itertools.product(SHAPES, repeat=2)):
        function = FAMILIES[name](*(np.asarray(rng.uniform(0.5, 1.5, shape)) for shape in shapes))
        z = 3 * rng.standard_normal((3, 3))
        theirs = function.prox(z.copy(), 1.0)
        assert_allclose(prox(function, z, "gf"[i % 2]), theirs, atol=1e-6, err_msg=str(shapes))


def test_bounds_for_each_column():
    assert_allclose(prox(pp.Box(0, [1, 2]), np.full((3, 2), 5.0)), [[1, 2]] * 3)


def test_data_broadcast_over_the_image_of_an_operator():
    function = pp.L2(pylops.Flip((3, 2), axis=1), np.array([2.0, 4]), solver="cgls")
    assert_allclose(prox(function, np.zeros((3, 2))), [[2, 1]] * 3, atol=1e-6)


def test_a_row_and_a_column_of_bounds_pair_off_on_a_vector():
    lower = np.array([[0.0], [2], [4]])
    assert_allclose(prox(pp.Box(lower, [1, 3, 5]), np.full(3, 2.5)).ravel(), [1, 2.5, 4])
    with pytest.raises(ValueError, match="Box is empty"):
        prox(pp.Box(lower, [1, 3, 5]), np.zeros((3, 3)))


def test_what_does_not_broadcast_is_refused():
    with pytest.raises(ValueError, match=r"^g is made for 3 entries.*\(3, 2\)"):
        prox(pp.Box(0, [1, 2, 3]), np.zeros((3, 2)))


@pytest.mark.parametrize(
    "function",
    [
        pp.EuclideanBall(0.0, np.inf),
        pp.HalfSpace(np.ones(4), np.inf),
        pp.HalfSpace(np.zeros(4), 1.0),
        pp.Huber(np.inf),
        pp.HuberCircular(np.inf),
        pp.Intersection(2, 2, np.inf),
        pp.L1Ball(4, np.inf),
        pp.NuclearBall((2, 2), np.inf),
    ],
)
@pytest.mark.parametrize("role", ["g", "f"])
def test_an_infinite_limit_is_none(function, role):
    assert_allclose(prox(function, [3.0, -1, 4, 9], role), [3, -1, 4, 9], atol=1e-6)


@pytest.mark.parametrize("unit", [1, 0.6 + 0.8j])
@pytest.mark.parametrize("order", [1, -1])
def test_an_infinite_weight_adds_nothing_to_the_value(unit, order):
    terms = pp.L1(np.array([np.inf, 1])), pp.L2(b=unit * np.array([2.0, 3]))
    res = sk.minimize(*terms[::order], tol=1e-9)
    assert_allclose(res.x, [0, 2 * unit], atol=1e-7)
    assert res.fun == pytest.approx(2 + 2 + 0.5)


def test_groups_that_are_not_the_points_of_a_gradient_get_a_warning():
    fit, K = pp.L2(b=np.ones((4, 4, 4))), pylops.Gradient((4, 4, 4), kind="forward")
    for norm in (pp.L21(2), 0.5 * pp.L21(2), pp.L21(4)):
        with pytest.warns(UserWarning, match="pass ndim=3"):
            sk.minimize(fit, norm, K)
    with pytest.warns(UserWarning, match="pass ndim=2"):
        sk.minimize(pp.L2(b=np.ones((3, 3))), pp.L21(3), pylops.Gradient((3, 3), kind="backward"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ndim", [1, 3, 12])
def test_groups_of_whole_points_get_none(ndim):
    sk.minimize(
        pp.L2(b=np.ones((4, 4, 4))), pp.L21(ndim), pylops.Gradient((4,) * 3, kind="forward")
    )


def test_the_lasso_takes_several_targets_and_a_weight_for_each_column():
    lasso = sk.problems.lasso
    assert_allclose(lasso(np.eye(2), [[3, 0], [0.5, -2]], 1).x, [[2, 0], [0, -1]], atol=1e-5)
    assert_allclose(lasso(np.eye(2), (3, 3), (0, 1)).x, [3, 2], atol=1e-5)
