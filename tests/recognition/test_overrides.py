"""Whatever a subclass or an attribute replaces is called."""

import copy

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose

import splitkit as sk
from tests.operators.test_functions import CONVEX, N, implicit, many, prox, tall, target

LIBRARY = {
    name: function
    for name, (function, _) in CONVEX.items()
    if type(function).__module__.startswith("pyproximal")
} | {
    "Hinge": sk.functions.Hinge(np.sign(target)),
    "Logistic": sk.functions.Logistic(np.sign(target)),
}
centre = np.random.default_rng(1).standard_normal(N)

# The methods of x ↦ 3/2·‖x − centre‖², which no function of the library is.
METHODS = {
    "__call__": lambda x: 1.5 * np.sum((x - centre) ** 2),
    "grad": lambda x: 3 * (x - centre),
    "prox": lambda x, tau: (x + 3 * tau * centre) / (1 + 3 * tau),
    "proxdual": lambda y, tau: (y - tau * centre) / (1 + tau / 3),
}
BEST = (target + 3 * centre) / 4
LEAST = METHODS["__call__"](BEST) + np.sum((BEST - target) ** 2) / 2


def subclassed(function, **methods):
    heir = copy.copy(function)
    heir.__class__ = type(
        "Heir", (type(function),), {k: staticmethod(m) for k, m in methods.items()}
    )
    return heir


def patched(function, **methods):
    twin = copy.copy(function)
    vars(twin).update(methods)
    return twin


def own(*names):
    return {name: METHODS[name] for name in names}


def solve(function, role, z=target, **keywords):
    fit = pp.L2(b=z)
    arguments = {"g": (function, fit), "f": (fit, function), "smooth": (fit, None)}[role]
    smooth = function if role == "smooth" else None
    res = sk.minimize(*arguments, smooth=smooth, tol=1e-9, **keywords)
    assert res.success
    return res


@pytest.mark.parametrize("name", LIBRARY)
@pytest.mark.parametrize(("method", "role"), [("prox", "g"), ("proxdual", "f"), ("grad", "smooth")])
def test_every_method_of_every_class(name, method, role):
    res = solve(subclassed(LIBRARY[name], **own(method, "__call__")), role, x0=np.zeros(N))
    assert_allclose(res.x, BEST, atol=1e-6)
    assert res.fun == pytest.approx(LEAST)
    assert res.gap is None or res.gap >= 0
    res = solve(patched(LIBRARY[name], **own(method)), role, x0=np.zeros(N))
    assert_allclose(res.x, BEST, atol=1e-6)


@pytest.mark.parametrize("name", LIBRARY)
def test_a_value_of_ones_own_is_reported_and_keeps_the_exact_prox(name):
    plain = solve(LIBRARY[name], "g", x0=np.zeros(N))
    heir = subclassed(LIBRARY[name], __call__=lambda x: 7.0)
    res = solve(heir, "gf"[len(name) % 2], x0=np.zeros(N))
    assert_allclose(res.x, plain.x, atol=1e-5)
    assert res.fun == pytest.approx(7 + np.sum((res.x - target) ** 2) / 2)
    assert res.gap is None


@pytest.mark.parametrize("name", ["L1", "Simplex", "TV", "L2 implicit"])
def test_a_subclass_that_replaces_nothing_loses_nothing(name):
    plain, res = (solve(f, "g") for f in (LIBRARY[name], subclassed(LIBRARY[name])))
    assert (res.nit, res.fun, res.gap) == (plain.nit, plain.fun, plain.gap)


@pytest.mark.parametrize(("method", "role"), [("prox", "g"), ("proxdual", "f"), ("grad", "smooth")])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: 2.0 * (0.5 * f),
        lambda f: f + centre - centre,
        lambda f: f.precomposition(-1.0, 0.0).precomposition(-1.0, 0.0),
        lambda f: pp.VStack([f], nn=[N]),
        lambda f: pp.Sum([f]),
    ],
)
def test_within_wrappers(wrap, method, role):
    res = solve(wrap(subclassed(pp.L2(), **own(method, "__call__"))), role)
    assert_allclose(res.x, BEST, atol=1e-6)
    assert res.fun == pytest.approx(LEAST)


@pytest.mark.parametrize("role", ["g", "f"])
def test_a_value_and_a_gradient_define_a_smooth_function(role):
    res = solve(subclassed(pp.L2(), **own("grad", "__call__")), role)
    assert_allclose(res.x, BEST, atol=1e-6)
    assert res.fun == pytest.approx(LEAST)


def test_a_value_may_come_with_the_constant():
    smooth = sk.Cocoercive(subclassed(pp.L2(), **own("grad")), 3.0, value=METHODS["__call__"])
    assert solve(smooth, "smooth").fun == pytest.approx(LEAST)


class Doubled(pp.L2):
    def __call__(self, x):
        return 2 * super().__call__(x)

    def grad(self, x):
        return 2 * super().grad(x)


@pytest.mark.parametrize("shape", [(N,), (2, 3), (N, 1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_inherited_data_give_x_its_shape_and_type(shape, dtype):
    b = (3 * np.sign(target)).reshape(shape).astype(dtype)
    res = sk.minimize(pp.L1(), None, smooth=Doubled(b=b), tol=1e-5)
    assert (res.x.shape, res.x.dtype) == (shape, dtype)
    assert_allclose(res.x, b * 2.5 / 3, atol=1e-3)
    assert res.fun == pytest.approx(N * 2.75, rel=1e-4)


def test_an_inherited_operator_gives_x_its_size():
    res = sk.minimize(None, None, smooth=Doubled(implicit(tall), many), tol=1e-9)
    assert_allclose(res.x, np.linalg.lstsq(tall, many, rcond=None)[0], atol=1e-6)


def test_an_inherited_prox_gets_the_shape_that_it_needs():
    class Counted(pp.Box):
        def prox(self, x, tau):
            return super().prox(x, tau)

    class Flat(pp.Box):
        def prox(self, x, tau):
            return np.clip(x, 0, self.upper.ravel())

    z, upper = np.full((3, 2), 5.0), np.tile([1.0, 2], (3, 1))
    assert_allclose(prox(Counted(0, [1, 2]), z), upper)
    assert_allclose(prox(subclassed(Flat(0, upper), __call__=lambda x: True), z), upper)


def test_what_a_prox_calls_is_called():
    box = patched(pp.Box(0, 1), box=lambda x: np.clip(x, -1, 1))
    assert_allclose(prox(box, target), np.clip(target, -1, 1), atol=1e-7)

    class Mine(pp.Sum):
        def _two_prox(self, x, tau):
            return METHODS["prox"](x, tau)

    assert_allclose(prox(Mine([pp.L1(), pp.L2()]), target), BEST, atol=1e-6)


def test_the_conjugate_calls_a_proxdual_of_ones_own():
    function = subclassed(pp.L1(), **own("proxdual")).H
    assert_allclose(prox(function, target), function.prox(target, 1.0), atol=1e-6)


def test_qgrad_leaves_the_linear_term_out_of_the_gradient():
    function = pp.L2(b=centre, sigma=3.0, q=np.ones(N), qgrad=False)
    assert_allclose(solve(function, "smooth").x, BEST, atol=1e-6)
    assert_allclose(solve(function, "g").x, BEST - 0.25, atol=1e-6)


def test_a_set_with_its_own_value_is_still_a_set():
    cone = sk.NormalCone(subclassed(pp.Box(0, 1), __call__=lambda x: 0.0))
    assert_allclose(cone.resolvent(target, 1.0), np.clip(target, 0, 1))


def test_the_restrictions_of_a_stack_are_what_they_do():
    first, second = (pylops.Restriction(2, [i]) for i in (0, 1))
    swapped = [patched(first, matvec=second.matvec), patched(second, matvec=first.matvec)]
    assert_allclose(prox(pp.VStack([pp.L1(), pp.L1(2.0)], restr=swapped), [5.0, 5]), [3, 4])
