"""The models of benchmarks/tutorials, against the same formulas in CVXPY."""

import ast
import inspect

import cvxpy as cp
import numpy as np
import pytest
from scipy import signal, sparse

from benchmarks.tutorials import imaging, likelihoods
from benchmarks.tutorials.race import flat

N = 10
FORWARD = sparse.diags_array([np.r_[-np.ones(N - 1), 0], np.ones(N - 1)], offsets=[0, 1])
BACKWARD = sparse.diags_array([np.r_[0, np.ones(N - 1)], -np.ones(N - 1)], offsets=[0, -1])


def images(count):
    return [cp.Variable((N, N)) for _ in range(count)]


def lengths(*components):
    return cp.sum(cp.norm(cp.vstack([cp.vec(own, order="C") for own in components]), axis=0))


def total_variation(u):
    return lengths(FORWARD @ u, u @ FORWARD.T)


def tgv():
    u, v, w = images(3)
    first = lengths(FORWARD @ u - v, u @ FORWARD.T - w)
    second = lengths(BACKWARD @ v, w @ BACKWARD.T, (v @ BACKWARD.T + BACKWARD @ w) / 2**0.5)
    return cp.sum_squares(u - imaging.tgv_data(N)) / 2 + 0.1 * first + 0.2 * second, []


def robust_pca():
    L, S = images(2)
    return cp.normNuc(L) + cp.sum(cp.abs(S)) / N**0.5, [imaging.robust_pca_data(N) == L + S]


def cartoon_texture():
    u, p, q = images(3)
    miss = u - FORWARD.T @ p - q @ FORWARD - imaging.cartoon_texture_data(N)
    return cp.sum_squares(miss) / 2 + 0.05 * total_variation(u) + 0.02 * lengths(p, q), []


def optical_flow():
    (u, v), (Ix, Iy, It) = images(2), imaging.optical_flow_data(N)
    miss = cp.multiply(Ix, u) + cp.multiply(Iy, v) + It
    return cp.sum(cp.abs(miss)) + 0.02 * (total_variation(u) + total_variation(v)), []


def segmentation():
    shares = images(6)
    pairs = zip(imaging.segmentation_data(N), shares, strict=True)
    value = sum(cp.sum(cp.multiply(cost, u)) + 0.05 * total_variation(u) for cost, u in pairs)
    return value, [sum(shares) == 1, *(u >= 0 for u in shares)]


def poisson_deconvolution():
    (u,), (_, counts) = images(1), likelihoods.poisson_data(N)
    taps = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    blur = signal.convolve(np.eye(N), taps[None] / taps.sum(), mode="same")
    return cp.sum(cp.kl_div(counts, blur @ u @ blur + 1)) + 0.03 * total_variation(u), [u >= 0]


def group_logistic():
    X, labels, groups = likelihoods.logistic_data(N)
    w = cp.Variable(groups.size)
    margins = cp.multiply(np.where(labels, 1, -1), X @ w + cp.Variable())
    penalty = sum(cp.norm(w[groups == k]) for k in np.unique(groups))
    return cp.sum(cp.logistic(-margins)) + 0.02 * len(X) * penalty, []


MODELS = [*imaging.MODELS.values(), *likelihoods.MODELS.values()]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)


@each_model
def test_agrees_with_clarabel(model):
    value, constraints = globals()[model.__name__]()
    least = cp.Problem(cp.Minimize(value), constraints).solve(cp.CLARABEL)
    tutorial = model(N)
    res = tutorial.solve()
    assert res.success
    assert res.fun == pytest.approx(least, rel=1e-4)
    assert tutorial.objective(flat(res.x)) == pytest.approx(least, rel=1e-4)
    if model not in (imaging.robust_pca, imaging.optical_flow):
        assert res.fun - res.gap <= least * (1 + 1e-7)


@each_model
def test_takes_at_most_ten_lines(model):
    """The data and the judge of the race aside; the peer's lines count too."""
    _, _, *statements = ast.parse(inspect.getsource(model)).body[0].body
    own = [line for line in statements if not isinstance(line, ast.FunctionDef)]
    assert sum(line.end_lineno - line.lineno + 1 for line in own) <= 10
