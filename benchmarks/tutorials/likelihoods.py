"""Models with a likelihood as their misfit. The peer gets the same functions of splitkit."""

from functools import partial

import numpy as np
import pylops
from pyproximal import L21, Box, VStack

import splitkit as sk
from splitkit.functions import GroupNorm, KullbackLeibler, Logistic

from ..instances import photo
from .race import Peer, Tutorial


def poisson_data(size: int) -> tuple[pylops.LinearOperator, np.ndarray]:
    """A Gaussian blur, and the counts of a photograph whose white is 100 photons."""
    taps = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    blur = pylops.signalprocessing.Convolve2D((size, size), kernel, offset=(4, 4))
    return blur, np.random.default_rng(0).poisson(blur @ (100 * photo(size)) + 1)


def poisson_deconvolution(size: int = 128) -> Tutorial:
    """KL(counts, Hx + 1) + 0.03 TV(x), with x ≥ 0."""
    blur, counts = poisson_data(size)
    D = pylops.Gradient(counts.shape, kind="forward")
    g, f = Box(lower=0), [KullbackLeibler(counts.ravel(), 1), L21(2, 0.03)]
    peer = Peer(g, VStack(f, nn=[counts.size, 2 * counts.size]), pylops.VStack([blur, D]))

    def objective(x: np.ndarray) -> float:
        return peer.f(peer.K @ np.maximum(x, 0))

    return Tutorial(partial(sk.minimize, g, f, [blur, D]), peer, objective)


def logistic_data(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, labels and groups. Those of a group are correlated, and a fifth of them matter."""
    rng, groups = np.random.default_rng(0), np.arange(2 * size) // 8
    shared = rng.standard_normal((16 * size, groups[-1] + 1))
    X = rng.standard_normal((len(shared), groups.size)) + shared[:, groups]
    truth = 0.3 * rng.standard_normal(groups.size) * (groups % 5 == 0)
    return X, X @ truth + 1 > rng.logistic(size=len(X)), groups


def group_logistic(size: int = 128) -> Tutorial:
    """The logistic loss + λ Σ‖wₖ‖ with a free intercept, at λ = 0.02 × samples."""
    X, labels, groups = logistic_data(size)
    K, weights = np.c_[np.ones(len(X)), X], np.full(groups[-1] + 1, 0.02 * len(X))
    g, f = GroupNorm(np.r_[-1, groups], np.r_[0, weights]), Logistic(labels)
    peer = Peer(g, f, pylops.MatrixMult(K))
    return Tutorial(partial(sk.minimize, g, f, K), peer, lambda x: g(x) + f(K @ x))


MODELS = {
    "Poisson deconvolution, 128²": poisson_deconvolution,
    "logistic regression with groups, 2048 × 256": group_logistic,
}
