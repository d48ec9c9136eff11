"""The formulas of docs/functions.md, written out as the page has them, against the code."""

from pathlib import Path

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.linalg import norm, pinv, slogdet, solve
from scipy.optimize import brentq
from scipy.special import wrightomega, xlogy

import splitkit as sk
from splitkit import functions as fn
from splitkit._operators.recognition import as_operator
from splitkit._space import Space

rng = np.random.default_rng(0)
N, TAU = 9, 0.7
b, v = rng.normal(size=(2, N))
c, signs, eye = np.arange(N) / 2, np.sign(b), np.eye(N)
M = rng.normal(size=(12, N))
d, P, W, S = rng.normal(size=12), M.T @ M, M[:4], M[:, :3].T @ M[:, :3] / 12
Q = 2 * np.linalg.qr(P)[0][:4]


def plus(t):
    return np.maximum(t, 0)


def shrink(z, t):
    return plus(1 - t / norm(z, axis=0)) * z


def soft(z, t):
    return np.sign(z) * plus(abs(z) - t)


def huber(r, delta):
    return np.sum(np.where(r < delta, r**2 / (2 * delta), r - delta / 2))


def square(u):
    return u.reshape(3, 3)


def sym(u):
    return (square(u) + square(u).T) / 2


def sigma(u):
    return np.linalg.svd(square(u), compute_uv=False)


def of_eigenvalues(change, A):
    spectrum, V = np.linalg.eigh(A)
    return V * change(spectrum) @ V.T


def of_singular_values(change, z):
    U, spectrum, Vh = np.linalg.svd(square(z))
    return U * change(spectrum) @ Vh


def onto_simplex(z, r):
    return plus(z - brentq(lambda theta: plus(z - theta).sum() - r, -99, 99))


def onto_cone(z):
    t, length = z[0], norm(z[1:])
    return z if length <= t else plus(t + length) / 2 * np.r_[1, z[1:] / length]


def root(a, p):
    return (a + np.sqrt(a * a + 4 * p)) / 2


def logistic_root(z, sign):
    return brentq(lambda u: u - z - TAU * 2 * sign / (1 + np.exp(sign * u)), -99, 99)


def entropy(s):
    return np.sum(xlogy(s, s) + xlogy(1 - s, 1 - s))


def zero(_):
    return 0


# Each row: the function, its value, its prox with the step TAU, and its conjugate.
ROWS = {
    "Entropy": (
        fn.Entropy(c + 1, 2.0),
        lambda u: 2 * np.sum(xlogy(u, u / (c + 1)) - u + c + 1),
        lambda z: 2 * TAU * wrightomega(z / (2 * TAU) + np.log((c + 1) / (2 * TAU))),
        lambda y: 2 * np.sum((c + 1) * np.expm1(y / 2)),
    ),
    "KullbackLeibler": (
        fn.KullbackLeibler(c, 0.3),
        lambda u: np.sum(u + 0.3 - c + xlogy(c, c) - xlogy(c, u + 0.3)),
        lambda z: root(z + 0.3 - TAU, TAU * c) - 0.3,
        lambda y: -np.sum(xlogy(c, 1 - y) + 0.3 * y),
    ),
    "Logistic": (
        fn.Logistic(signs, 2),
        lambda u: 2 * np.log(1 + np.exp(-signs * u)).sum(),
        lambda z: list(map(logistic_root, z, signs)),
        lambda y: 2 * entropy(-signs * y / 2),
    ),
    "Hinge": (
        fn.Hinge(signs, 2),
        lambda u: 2 * plus(1 - signs * u).sum(),
        lambda z: z + signs * np.clip(1 - signs * z, 0, TAU * 2),
        lambda y: signs @ y,
    ),
    "Quantile": (
        fn.Quantile(b, 0.8),
        lambda u: np.sum(0.8 * plus(b - u) + 0.2 * plus(u - b)),
        lambda z: z - np.clip(z - b, -TAU * 0.8, TAU * 0.2),
        lambda y: b @ y,
    ),
    "GroupNorm": (
        fn.GroupNorm(np.arange(N) % 3, [1, 2, 9]),
        lambda u: norm(square(u), axis=0) @ [1, 2, 9],
        lambda z: shrink(square(z), TAU * np.array([1, 2, 9])),
        zero,
    ),
    "HuberL21": (
        fn.HuberL21(3, 2, 1.5),
        lambda u: 2 * huber(norm(square(u), axis=0), 1.5),
        lambda z: (1 - TAU * 2 / np.maximum(norm(square(z), axis=0), 1.5 + TAU * 2)) * square(z),
        lambda y: 1.5 / 4 * y @ y,
    ),
    "LogDet": (
        fn.LogDet(S),
        lambda u: S.ravel() @ u - slogdet(square(u))[1],
        lambda z: of_eigenvalues(lambda e: root(e, TAU), sym(z) - TAU * S),
        lambda y: -3 - slogdet(S - sym(y))[1],
    ),
    "PositiveSemidefinite": (
        fn.PositiveSemidefinite(3),
        zero,
        lambda z: of_eigenvalues(plus, sym(z)),
        zero,
    ),
    "SecondOrderCone": (
        fn.SecondOrderCone([3, 3, 3]),
        zero,
        lambda z: list(map(onto_cone, square(z))),
        zero,
    ),
    "L2(b": (
        pp.L2(b=b, sigma=2),
        lambda u: norm(u - b) ** 2,
        lambda z: (z + TAU * 2 * b) / (1 + TAU * 2),
        lambda y: y @ y / 4 + b @ y,
    ),
    "Quadratic": (
        pp.Quadratic(pylops.MatrixMult(P), b, 3.0),
        lambda u: u @ P @ u / 2 + b @ u + 3,
        lambda z: solve(eye + TAU * P, z - TAU * b),
        lambda y: (y - b) @ solve(P, y - b) / 2 - 3,
    ),
    "L2(Op": (
        pp.L2(pylops.MatrixMult(M), d, sigma=2),
        lambda u: norm(M @ u - d) ** 2,
        lambda z: solve(eye + TAU * 2 * P, z + TAU * 2 * M.T @ d),
        lambda y: norm(pinv(M.T) @ (y + 2 * M.T @ d)) ** 2 / 4 - d @ d,
    ),
    "L1": (
        pp.L1(2, g=b),
        lambda u: 2 * norm(u - b, 1),
        lambda z: b + soft(z - b, TAU * 2),
        lambda y: b @ y,
    ),
    "Euclidean": (pp.Euclidean(2), lambda u: 2 * norm(u), lambda z: shrink(z, TAU * 2), zero),
    "L21": (
        pp.L21(3, 2),
        lambda u: 2 * norm(square(u), axis=0).sum(),
        lambda z: shrink(square(z), TAU * 2),
        zero,
    ),
    "Huber": (
        pp.Huber(1.5),
        lambda u: huber(abs(u), 1.5),
        lambda z: (1 - TAU / np.maximum(abs(z), 1.5 + TAU)) * z,
        lambda y: 1.5 / 2 * y @ y,
    ),
    "HuberCircular": (
        pp.HuberCircular(1.5),
        lambda u: huber(norm(u), 1.5),
        lambda z: (1 - TAU / max(norm(z), 1.5 + TAU)) * z,
        lambda y: 1.5 / 2 * y @ y,
    ),
    "Nuclear": (
        pp.Nuclear((3, 3), 2),
        lambda u: 2 * sigma(u).sum(),
        lambda z: of_singular_values(lambda s: plus(s - TAU * 2), z),
        zero,
    ),
    "SingularValuePenalty": (
        pp.SingularValuePenalty((3, 3), pp.L2()),
        lambda u: norm(sigma(u)) ** 2 / 2,
        lambda z: of_singular_values(lambda s: s / (1 + TAU), z),
        lambda y: norm(sigma(y)) ** 2 / 2,
    ),
    "Box": (
        pp.Box(-0.5, 0.2),
        zero,
        lambda z: np.clip(z, -0.5, 0.2),
        lambda y: np.sum(0.2 * plus(y) + 0.5 * plus(-y)),
    ),
    "EuclideanBall": (
        pp.EuclideanBall(b, 2),
        zero,
        lambda z: z - shrink(z - b, 2),
        lambda y: b @ y + 2 * norm(y),
    ),
    "Simplex": (pp.Simplex(N, 2), zero, lambda z: onto_simplex(z, 2), lambda y: 2 * y.max()),
    "L1Ball": (
        pp.L1Ball(N, 0.5),
        zero,
        lambda z: np.sign(z) * onto_simplex(abs(z), 0.5),
        lambda y: 0.5 * abs(y).max(),
    ),
    "NuclearBall": (
        pp.NuclearBall((3, 3), 0.5),
        zero,
        lambda z: of_singular_values(lambda s: onto_simplex(s, 0.5), z),
        lambda y: 0.5 * sigma(y)[0],
    ),
    "HalfSpace": (
        pp.HalfSpace(v, -3.0),
        zero,
        lambda z: z - plus(v @ z + 3) / (v @ v) * v,
        lambda y: -3 * (y @ v) / (v @ v),
    ),
    "AffineSet": (
        pp.AffineSet(pylops.MatrixMult(W), d[:4], 1),
        zero,
        lambda z: z - pinv(W) @ (W @ z - d[:4]),
        lambda y: pinv(W) @ d[:4] @ y,
    ),
    "c * f": (
        3.0 * pp.Huber(1.5),
        lambda u: 3 * huber(abs(u), 1.5),
        lambda z: (1 - 3 * TAU / np.maximum(abs(z), 1.5 + 3 * TAU)) * z,
        lambda y: 3 * 1.5 / 2 * norm(y / 3) ** 2,
    ),
    "f + v": (
        pp.L1(g=b) + v,
        lambda u: norm(u - b, 1) + v @ u,
        lambda z: b + soft(z - TAU * v - b, TAU),
        lambda y: b @ (y - v),
    ),
    "f.precomposition": (
        pp.L1(g=v).precomposition(2.0, b),
        lambda u: norm(2 * u + b - v, 1),
        lambda z: (v + soft(2 * z + b - v, 4 * TAU) - b) / 2,
        lambda y: v @ y / 2 - b @ y / 2,
    ),
    "f.H": (
        pp.Box(-1, 1).H,
        lambda u: norm(u, 1),
        lambda z: z - TAU * np.clip(z / TAU, -1, 1),
        zero,
    ),
    "Orthogonal": (
        pp.Orthogonal(pp.L1(g=d[:4]), pylops.MatrixMult(Q), partial=True, alpha=4),
        lambda u: norm(Q @ u - d[:4], 1),
        lambda z: z + Q.T @ (d[:4] + soft(Q @ z - d[:4], 4 * TAU) - Q @ z) / 4,
        lambda y: d[:4] @ Q @ y / 4,
    ),
}


@pytest.mark.parametrize("size", [0.3, 3])
@pytest.mark.parametrize("name", ROWS)
def test_the_formulas_of_a_row(name, size):
    function, value, prox, conjugate = ROWS[name]
    operator = as_operator(function, name).fit(Space((N,), np.dtype(float)), name)
    z = size * np.random.default_rng(1).normal(size=N)
    u, y = operator.resolve(z.copy(), TAU)
    assert u == pytest.approx(np.ravel(prox(z)), abs=1e-9)
    assert operator.value(u) == pytest.approx(value(u), abs=1e-9)
    assert operator.conjugate(y) == pytest.approx(conjugate(y), abs=1e-9)
    assert value(u) + conjugate(y) == pytest.approx(u @ y, abs=1e-9)


def test_the_page_has_these_rows_and_every_function_of_ours():
    page = (Path(__file__).parents[2] / "docs" / "functions.md").read_text(encoding="utf-8")
    assert [name for name in ROWS if f"`{name}" not in page] == []
    assert set(sk.functions.__all__) <= set(ROWS), "add the function to ROWS above"
