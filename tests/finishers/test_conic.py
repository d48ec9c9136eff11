"""Small models with cones, groups and logarithms, against closed forms and CVXPY."""

import os
import signal
import time

import clarabel
import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.datasets import load_breast_cancer, load_wine

import splitkit as sk
from splitkit import functions as fn
from splitkit._finishers import conic
from splitkit._finishers.base import PrimalDual
from splitkit._loop.options import Options
from splitkit._problem.reading import Inclusion
from splitkit._solver import set_up_for
from splitkit._space import Communicator

CANCER = load_breast_cancer()
RAW = np.cov(CANCER.data[:, [3, 4, 9, 19]].T)
STANDARD = stats.zscore(CANCER.data)
BINOMIAL, COUNTS = stats.binom.pmf(np.arange(31), 30, 0.5), np.arange(31.0)[None]
DESIGN = np.array([np.outer(v, v).ravel() for v in np.vander(np.linspace(0, 100, 5), 3)]).T


def lyapunov(A):
    """min tr X with X ⪰ 0 and AᵀX + XA ⪯ −I."""
    eye, cone = np.eye(n := len(A)), fn.PositiveSemidefinite(len(A))
    K = np.kron(np.transpose(A), eye) + np.kron(eye, np.transpose(A))
    return cone + eye.ravel(), cone.precomposition(-1.0, -eye.reshape(n * n)), K


def entropy_gradient(x):
    with np.errstate(all="ignore"):
        return np.log(x / BINOMIAL)


MODELS = {  # the arguments, and the optimum
    "parabola": (
        (
            pp.Box() + np.array([800.0, 1]),
            fn.SecondOrderCone(3).precomposition(1.0, np.array([1.0, -1, 0])),
            [[0, 1.0], [0, 1], [2, 0]],
        ),
        -160_000,
    ),
    "lyapunov": (lyapunov([[-1, 100], [0, -1.0]]), 2501),
    "graphical lasso": ((fn.LogDet(RAW), pp.L1(0.1 * (1 - np.eye(4)))), -14.663),
    "group logistic": (
        (
            [fn.GroupNorm(np.arange(30) % 10, 1e-3), None],
            fn.Logistic(CANCER.target),
            [STANDARD, np.ones((569, 1))],
        ),
        5.382516,
    ),
    "entropy": (
        (pp.Simplex(31, 1), [pp.Box(9, 9), fn.Entropy(BINOMIAL)], [COUNTS, None]),
        2.468486,
    ),
    "mixed variances": ((fn.LogDet(np.diag([1e9, 0.25])), None), 21.337),
    "design": ((pp.Simplex(5, 1), fn.LogDet(np.zeros((3, 3))), DESIGN), -21.563),
    "budget": (
        (fn.KullbackLeibler([1, 2, 3]) + -np.ones(3), pp.Box(upper=1e8), np.ones((1, 3))),
        -6 + 6 * np.log(6e-8),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_small_model_is_solved_in_few_steps(name):
    arguments, optimum = MODELS[name]
    res = sk.minimize(*arguments, maxiter=500)
    assert res.success
    assert res.fun == pytest.approx(optimum, rel=1e-4)


def test_an_unstable_system_has_no_lyapunov_function():
    res = sk.minimize(*lyapunov([[0, 1, 0], [0, 0, 1], [-5, -1, -2.0]]), maxiter=300)
    assert res.status == 2


@pytest.mark.parametrize("coupling", [1e3, 1e5, 1e8])
def test_a_huge_lyapunov_function_is_not_taken_for_none(coupling):
    res = sk.minimize(*lyapunov([[-1, coupling], [0, -1]]))
    assert res.fun == pytest.approx(1 + coupling**2 / 4, rel=1e-4)


@pytest.mark.parametrize("smooth", [fn.Entropy(BINOMIAL), entropy_gradient])
def test_a_smooth_term_on_a_simplex_gets_a_step_for_each_entry(smooth, monkeypatch):
    monkeypatch.setattr("splitkit._auto.auto.FINISHERS", [])
    res = sk.minimize(pp.Simplex(31, 1), pp.Box(9, 9), COUNTS, smooth=smooth, maxiter=5000)
    assert_allclose(res.x, stats.binom.pmf(np.arange(31), 30, 0.3), atol=1e-5)


def test_without_clarabel_the_lyapunov_inequality_goes_to_admm(monkeypatch):
    monkeypatch.setattr("splitkit._auto.auto.FINISHERS", [])
    res = sk.minimize(*MODELS["lyapunov"][0], maxiter=5000)
    assert res.fun == pytest.approx(2501, rel=1e-4)


@pytest.mark.parametrize("as_g", [True, False])
def test_covariances_in_mixed_units_are_as_easy_as_correlations(as_g, monkeypatch):
    monkeypatch.setattr("splitkit._auto.auto.FINISHERS", [])
    S = np.cov(load_wine().data.T)
    units = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    terms = [[fn.LogDet(S / u), pp.L1(0.1 * units / u * (1 - np.eye(13)))] for u in (1, units)]
    raw, plain = (sk.minimize(*pair[:: 1 if as_g else -1]) for pair in terms)
    assert_allclose(raw.x * units, plain.x, atol=1e-3)
    assert raw.nit <= 3 * plain.nit


RNG = np.random.default_rng(0)
K, B = (1 + RNG.standard_normal((9, 7))) * 10 ** RNG.uniform(-1, 1, 7), 2 + RNG.standard_normal(9)
LABELS, EYE = np.arange(9) % 3, np.eye(3)


def square(u):
    return cp.reshape(u, (3, 3), order="C")


def lengths(u):
    return cp.norm(square(u), axis=0)


FORMS = {  # f, and its value and constraints in CVXPY
    "norm": (pp.Euclidean(2.0), lambda u: (2 * cp.norm(u), [])),
    "groups": (fn.GroupNorm(LABELS, [1, 0, 3]), lambda u: (lengths(u) @ [1, 0, 3], [])),
    "huber": (fn.HuberL21(3, 2.0, 0.5), lambda u: (2 * cp.sum(cp.huber(lengths(u), 0.5)), [])),
    "ball": (pp.EuclideanBall(B, 9.0), lambda u: (0, [cp.norm(u - B) <= 9])),
    "l1 ball": (pp.L1Ball(9, 2.0), lambda u: (0, [cp.norm1(u) <= 2])),
    "cones": (
        fn.SecondOrderCone([4, 1, 4]),
        lambda u: (0, [cp.SOC(u[0], u[1:4]), u[4] >= 0, cp.SOC(u[5], u[6:])]),
    ),
    "semidefinite": (
        fn.PositiveSemidefinite(3).precomposition(2.0, EYE.ravel()),
        lambda u: (0, [square(u) == square(u).T, 2 * square(u) + EYE >> 0]),
    ),
    "logdet": (
        3.0 * fn.LogDet(EYE).precomposition(1.0, EYE.ravel()),
        lambda u: (
            3 * (cp.trace(square(u)) + 3 - cp.log_det(square(u) + EYE)),
            [square(u) == square(u).T],
        ),
    ),
    "nuclear": (pp.Nuclear((3, 3), 2.0), lambda u: (2 * cp.normNuc(square(u)), [])),
    "nuclear ball": (pp.NuclearBall((3, 3), 2.0), lambda u: (0, [cp.normNuc(square(u)) <= 2])),
    "poisson": (fn.KullbackLeibler(B, 0.5), lambda u: (cp.sum(cp.kl_div(B, u + 0.5)), [])),
    "logistic": (
        fn.Logistic(B > 2, 3.0),
        lambda u: (3 * cp.sum(cp.logistic(-cp.multiply(np.sign(B - 2), u))), []),
    ),
    "entropy": (fn.Entropy(B, 2.0), lambda u: (2 * cp.sum(cp.kl_div(u, B)), [])),
    "stack": (
        pp.VStack([pp.Euclidean(), pp.L1(g=B[:4])], nn=[5, 4]),
        lambda u: (cp.norm(u[:5]) + cp.norm1(u[5:] - B[:4]), []),
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_clarabel_alone_finds_the_point_and_the_multiplier_of_each_conic_form(name):
    (f, model), x, centre = FORMS[name], cp.Variable(7), 3 * np.cos(np.arange(7))
    value, constraints = model(K @ x)
    cp.Problem(cp.Minimize(value + cp.sum_squares(x - centre) / 2), constraints).solve(cp.CLARABEL)
    inclusion = Inclusion(pp.L2(b=centre), f, K, None, ("g", "f", "smooth"))
    problem = set_up_for(inclusion, None, Options(), Communicator())[0].problem
    conic.Conic(problem).improve(found := PrimalDual(), bool)
    assert_allclose(found.x, x.value, atol=2e-3)
    assert_allclose(K.T @ found.y, centre - found.x, atol=1e-6)


def test_a_wrong_answer_of_clarabel_is_not_believed(monkeypatch):
    improve = conic.Conic.improve

    def wrong(self, attempt, must_stop):
        progress = improve(self, attempt, must_stop)
        attempt.x = attempt.x * 1.01
        return progress

    assert sk.minimize(*MODELS["lyapunov"][0]).method.name == "auto: clarabel"
    monkeypatch.setattr(conic.Conic, "improve", wrong)
    res = sk.minimize(*MODELS["lyapunov"][0])
    assert "clarabel" not in res.method.name
    assert res.fun == pytest.approx(2501, rel=1e-4)


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
@pytest.mark.parametrize(
    ("event", "status"), [(lambda: os.kill(os.getpid(), signal.SIGINT), 99), (None, 1)]
)
def test_clarabel_stops_at_ctrl_c_and_at_the_time_limit_and_can_be_resumed(
    event, status, monkeypatch
):
    make, now = clarabel.DefaultSolver, time.perf_counter

    def eventful(*arguments):
        event() if event else patch.setattr(time, "perf_counter", lambda: now() + 1e4)
        return make(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(clarabel, "DefaultSolver", eventful)
        stopped = sk.minimize(*MODELS["lyapunov"][0], time_limit=1e3)
    assert (stopped.status, stopped.method.name) == (status, "auto: clarabel")
    res = sk.minimize(*MODELS["lyapunov"][0], resume=stopped)
    assert (res.success, res.nit) == (True, stopped.nit + 1)


@pytest.mark.filterwarnings("ignore::splitkit.ConvergenceWarning")
def test_no_conic_form_is_built_for_an_image_or_beyond_max_memory(monkeypatch):
    monkeypatch.setattr(conic.StandardForm, "of", lambda problem: pytest.fail("it was built"))
    image = np.kron(RNG.random((8, 8)), np.ones((16, 16))) + RNG.random((128, 128))
    D = pylops.Gradient(image.shape, kind="forward")
    assert sk.minimize(pp.L2(b=image), pp.L21(2, 0.5), D, tol=1e-5).success
    assert sk.problems.denoise_tgv(image[:64, :64], 0.1, 0.2).success
    assert sk.minimize(*MODELS["lyapunov"][0], max_memory=0, maxiter=200).nit == 200


@pytest.mark.parametrize("step", [1e-8, 1.0, 1e6])
def test_the_prox_of_the_entropy(step):
    prior, z = np.array([1e-30, 1e-3, 1, 50, 2]), np.array([1, -3 * step, 0.5, 1e9, 0])
    x = fn.Entropy(prior, 2.0).prox(z, step)
    for own, p, point in zip(x, prior, z, strict=True):
        s = optimize.brentq(
            lambda s, p=p, z=point: p * np.exp(s) + 2 * step * s - z, -99, 80, xtol=1e-15
        )
        assert own == pytest.approx(p * np.exp(s), rel=1e-10)


@pytest.mark.parametrize("name", ["prior", "weight"])
def test_the_entropy_refuses_what_is_not_positive(name):
    with pytest.raises(ValueError, match=f"{name} must be positive"):
        fn.Entropy(**{name: [1.0, 0]})
