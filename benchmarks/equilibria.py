"""Variational inequalities and complementarity problems from the literature.

Each is 0 ∈ F(x) + N(x), for the normal cone N of a set with an easy projection. Random ones
follow their authors' recipes, with our own seeds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyproximal as pp
from scipy import sparse


class Inequality(NamedTuple):
    F: Callable[[np.ndarray], np.ndarray]
    x0: np.ndarray
    lower: float | np.ndarray = 0.0
    upper: float | np.ndarray = np.inf
    total: float | None = None  # of x, which makes the set a simplex

    @property
    def region(self):
        if self.total is None:
            return pp.Box(self.lower, self.upper)
        return pp.Simplex(self.x0.size, self.total)

    def project(self, z):
        if self.total is None:
            return np.clip(z, self.lower, self.upper)
        ranked = np.sort(z)[::-1]
        levels = (ranked.cumsum() - self.total) / np.arange(1, z.size + 1)
        return np.maximum(z - levels[ranked > levels][-1], 0)

    def error(self, x) -> float:
        """The natural residual, ‖x − Π(x − F(x))‖."""
        return float(np.linalg.norm(x - self.project(x - self.F(x))))


def cournot(cost, beta, gamma, scale, x0) -> Inequality:
    cost, beta = np.array(cost, float), np.array(beta)

    def F(x):
        price = (5000 / x.sum()) ** (1 / gamma)
        return cost + (scale * x) ** (1 / beta) - price * (1 - x / (gamma * x.sum()))

    return Inequality(F, np.full(cost.size, x0))


def five_firms():
    """Murphy, Sherali and Soyster (1982)."""
    return cournot([10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8], 1.1, 1 / 5, 10.0)


def ten_firms():
    """Harker (1988)."""
    beta = [1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75]
    return cournot([5, 3, 8, 5, 1, 3, 7, 4, 6, 3], beta, 1.2, 10, 1.0)


def kanzow():
    """Kanzow (1994): the gradient of exp‖x − c‖², with a degenerate solution."""
    centre = np.arange(-1.0, 4)
    return Inequality(lambda x: 2 * (x - centre) * np.exp((x - centre) @ (x - centre)), np.ones(5))


def sun(n=1000):
    """Sun (1994): a tridiagonal map with squares and products of neighbours."""

    def F(x):
        before, after = np.r_[0, x[:-1]], np.r_[x[1:], 0]
        return before**2 + x**2 + (before + after) * x + 4 * x + before - 2 * after - 1

    return Inequality(F, np.zeros(n))


def ahn(n=500):
    """Ahn (1983): a tridiagonal matrix that is not symmetric, on the unit cube."""
    M = sparse.diags_array([1.0, 4.0, -2.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    return Inequality(lambda x: M @ x - 1, np.zeros(n), upper=1.0)


def murty(n=100):
    """Murty (1988): the triangular LCP on which Lemke's method takes 2ⁿ pivots."""
    M = np.eye(n) + 2 * np.triu(np.ones((n, n)), 1)
    return Inequality(lambda x: M @ x - 1, np.zeros(n))


def fathi(n=50):
    """Fathi (1979): its symmetric relative."""
    L = np.eye(n) + 2 * np.tril(np.ones((n, n)), -1)
    return Inequality(lambda x: L @ (L.T @ x) - 1, np.zeros(n))


def _harker_pang_matrix(rng, n):
    A, B = rng.uniform(-5, 5, (2, n, n))
    return A @ A.T + np.triu(B, 1) - np.triu(B, 1).T + np.diag(rng.uniform(0, 0.3, n))


def harker_pang(n=100):
    """Harker and Pang (1990), the hard kind, on a simplex."""
    rng = np.random.default_rng(0)
    M, q = _harker_pang_matrix(rng, n), rng.uniform(-500, 0, n)
    return Inequality(lambda x: M @ x + q, np.ones(n), total=float(n))


def he_liao(n=200):
    """He and Liao (2002): the same matrix plus arctangents."""
    rng = np.random.default_rng(1)
    M, q, d = _harker_pang_matrix(rng, n), rng.uniform(-500, 0, n), rng.random(n)
    return Inequality(lambda x: d * np.arctan(x) + M @ x + q, np.zeros(n))


def taji():
    """Taji, Fukushima and Ibaraki (1993): a nearly skew matrix plus arctangents, on a simplex."""
    M = np.array(
        [
            [0.726, -0.949, 0.266, -1.193, -0.504],
            [1.645, 0.678, 0.333, -0.217, -1.443],
            [-1.016, -0.225, 0.769, 0.934, 1.007],
            [1.063, 0.567, -1.144, 0.550, -0.548],
            [-0.259, 1.453, -1.073, 0.509, 1.026],
        ]
    )
    q = np.array([5.308, 0.008, -0.938, 1.024, -1.312])
    return Inequality(
        lambda x: M @ x + 10 * np.arctan(x - 2) + q, np.r_[10.0, np.zeros(4)], total=10.0
    )


def rosen_suzuki():
    """The Lagrangian of Rosen and Suzuki (1965): four unknowns and three multipliers."""
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    linear = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])

    def F(z):
        x, weights = z[:4], np.r_[1, z[4:]]
        slack = [8, 10, 5] - (squares @ x**2 + linear @ x)[1:]
        return np.r_[weights @ (2 * squares * x + linear), slack]

    return Inequality(F, np.zeros(7), lower=np.r_[np.full(4, -np.inf), np.zeros(3)])


def river_basin():
    """The river basin game of Haurie and Krawczyk (1997), with the prices of its two limits."""
    emissions = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]

    def F(z):
        x, prices = z[:3], z[3:]
        marginal = np.array([0.1, 0.12, 0.15]) + [0.02, 0.1, 0.02] * x - 3 + 0.01 * (x.sum() + x)
        return np.r_[marginal + prices @ emissions, 100 - emissions @ x]

    return Inequality(F, np.zeros(5))


def rotation(n=500):
    """The skew antidiagonal matrix of Harker and Pang (1990), on which forward steps diverge."""
    signs = np.where(np.arange(n) < n // 2, -1, 1)
    return Inequality(lambda x: signs * x[::-1], np.ones(n), lower=-np.inf)


PROBLEMS = {
    "Cournot, five firms": five_firms,
    "Cournot, ten firms": ten_firms,
    "Kanzow": kanzow,
    "Sun": sun,
    "Ahn": ahn,
    "Murty": murty,
    "Fathi": fathi,
    "Harker and Pang": harker_pang,
    "He and Liao": he_liao,
    "Taji, Fukushima and Ibaraki": taji,
    "Rosen and Suzuki": rosen_suzuki,
    "river basin": river_basin,
    "rotation": rotation,
}
