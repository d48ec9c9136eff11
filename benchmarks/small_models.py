"""Small models with cones, groups and logarithms, against CVXPY with Clarabel.

    python -m benchmarks.small_models

Each time is the least of three runs, and includes stating the model. Both use their defaults.
"""

import argparse
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyproximal as pp
from scipy import stats
from sklearn.datasets import load_breast_cancer

import splitkit as sk
from splitkit import functions as fn

from .markdown import publish, table

CANCER = load_breast_cancer()


def least(objective, *constraints):
    try:
        return cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)
    except cp.SolverError:
        return np.nan


def parabola():
    """min 800u + t with ‖(t − 1, 2u)‖ ≤ t + 1."""
    c, K, shift = np.array([800.0, 1]), np.array([[0, 1.0], [0, 1], [2, 0]]), np.array([1.0, -1, 0])
    yield lambda: sk.minimize(pp.Box() + c, fn.SecondOrderCone(3).precomposition(1.0, shift), K)
    yield lambda: least(c @ (x := cp.Variable(2)), cp.norm((K @ x + shift)[1:]) <= x[1] + 1)


def lyapunov():
    """A 2×2 Lyapunov inequality."""
    A, eye, cone = np.array([[-1, 100], [0, -1.0]]), np.eye(2), fn.PositiveSemidefinite(2)
    K = np.kron(A.T, eye) + np.kron(eye, A.T)
    yield lambda: sk.minimize(cone + eye.ravel(), cone.precomposition(-1.0, -eye.ravel()), K)
    yield lambda: least(cp.trace(X := cp.Variable((2, 2), PSD=True)), A.T @ X + X @ A << -eye)


def _graphical_lasso(S, weights):
    U = cp.Variable(S.shape, PSD=True)
    return least(cp.trace(S @ U) - cp.log_det(U) + cp.sum(cp.multiply(weights, cp.abs(U))))


def graphical_lasso():
    """The graphical LASSO on four raw features."""
    S, weights = np.cov(CANCER.data[:, [3, 4, 9, 19]].T), 0.1 * (1 - np.eye(4))
    yield lambda: sk.minimize(fn.LogDet(S), pp.L1(weights))
    yield lambda: _graphical_lasso(S, weights)


def variances():
    """`LogDet` with the variances 1e9 and 0.25."""
    S = np.diag([1e9, 0.25])
    yield lambda: sk.minimize(fn.LogDet(S), None)
    yield lambda: _graphical_lasso(S, np.zeros((2, 2)))


def design():
    """A D-optimal design in raw units."""
    V = np.vander(np.linspace(0, 100, 5), 3)
    K = np.array([np.outer(v, v).ravel() for v in V]).T
    yield lambda: sk.minimize(pp.Simplex(5, 1), fn.LogDet(np.zeros((3, 3))), K)
    yield lambda: least(-cp.log_det(V.T @ cp.diag(x := cp.Variable(5)) @ V), x >= 0, cp.sum(x) == 1)


def budget():
    """Logarithmic utilities with a budget of 1e8."""
    c = np.array([1.0, 2, 3])
    yield lambda: sk.minimize(fn.KullbackLeibler(c) + -np.ones(3), pp.Box(upper=1e8), [[1, 1, 1.0]])
    yield lambda: least(c @ (np.log(c) - 1 - cp.log(x := cp.Variable(3))), cp.sum(x) <= 1e8)


def group_logistic():
    """Logistic regression with ten groups, nearly separable."""
    X, signs = stats.zscore(CANCER.data), 2 * CANCER.target - 1
    g, Ks = [fn.GroupNorm(np.arange(30) % 10, 1e-3), None], [X, np.ones((len(X), 1))]
    yield lambda: sk.minimize(g, fn.Logistic(signs), Ks)

    def peer():
        x = cp.Variable((3, 10))
        margins = cp.multiply(signs, X @ cp.vec(x, order="C") + cp.Variable())
        return least(cp.sum(cp.logistic(-margins)) + 1e-3 * cp.sum(cp.norm(x, axis=0)))

    yield peer


def entropy():
    """The relative entropy to a binomial law, with a given mean."""
    k = np.arange(31.0)
    prior = stats.binom.pmf(k, 30, 0.5)
    yield lambda: sk.minimize(pp.Simplex(31, 1), pp.Box(9, 9), k[None], smooth=fn.Entropy(prior))
    yield lambda: least(cp.sum(cp.kl_div(x := cp.Variable(31), prior)), cp.sum(x) == 1, k @ x == 9)


def timed(call):
    seconds = []
    for _ in range(3):
        began, value = time.perf_counter(), call()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, models = [], (parabola, lyapunov, graphical_lasso, variances, design, budget)
    for model in (*models, group_logistic, entropy):
        (ours, res), (theirs, value) = map(timed, model())
        last = res.method.name[6:].split("(")[-1].strip(")") if res.success else "not solved"
        is_right = abs(value - res.fun) <= 1e-4 * abs(res.fun)
        peer = f"{1e3 * theirs:.0f}" + (
            "" if is_right else f" (gives {value:.5g} for {res.fun:.5g})"
        )
        rows.append([model.__doc__[:-1], last, f"{1e3 * ours:.0f}", peer, f"{ours / theirs:.1f}"])
    header = ["Model", "Ended with", "splitkit, ms", "CVXPY, ms", "splitkit over CVXPY"]
    publish("small-models", table(header, rows), args.update)


if __name__ == "__main__":
    main()
