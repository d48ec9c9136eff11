"""Ill-conditioned problems, which no rescaling of a first-order step helps."""

import numpy as np
import pylops
import pyproximal as pp
from scipy import fft, ndimage, sparse

from .instances import noisy, photo


def differences(n: int, order: int) -> sparse.csr_array:
    D = sparse.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def trend(n: int, order: int = 2):
    """The data, the weight and D of ½‖x − b‖² + weight·‖Dx‖₁, on a kinked line with wiggles."""
    t = np.arange(n)
    return abs(t - n / 2) / 10 + np.sin(t**2.0), 1000.0, differences(n, order)


def obstacle(n: int):
    """M and q of 0 ≤ u ⊥ Mu + q ≥ 0: the height of a membrane over a dome, on an n×n grid."""
    second = differences(n + 2, 2)[:, 1:-1]
    M = -sparse.csr_array(sparse.kronsum(second, second))
    across = np.linspace(-1, 1, n + 2)[1:-1] ** 2
    return M, M @ (0.3 - np.add.outer(across, across)).ravel()


class MirroredBlur:
    """½‖Hx − data‖² + weight·TV(x), for a Gaussian blur H with mirrored edges."""

    def __init__(self, n: int, weight: float = 0.002):
        self.shape, self.weight = (n, n), weight
        self.data = noisy(self.blur(photo(n)), 0.01)
        self.D = pylops.Gradient(self.shape, kind="forward")

    def blur(self, x):
        return ndimage.gaussian_filter(x.reshape(self.shape), 2.0, mode="reflect").ravel()

    def arguments(self):
        H = pylops.FunctionOperator(self.blur, self.blur, self.data.size)
        return None, [pp.L2(b=self.data), pp.L21(2, self.weight)], [H, self.D]

    def objective(self, x):
        lengths = np.hypot(*(self.D @ x.ravel()).reshape(2, -1))
        return np.sum((self.blur(x) - self.data) ** 2) / 2 + self.weight * lengths.sum()

    def by_hand(self, steps: int, penalty: float = 30, rho: float = 1.8):
        """ADMM as an expert would write it, with σ = penalty·weight and two DCTs in a step."""
        n, sigma, impulse = self.shape[0], penalty * self.weight, np.zeros(self.shape)
        impulse[0, 0] = 1
        gains = fft.dctn(self.blur(impulse).reshape(self.shape)) / fft.dctn(impulse)
        waves = 2 - 2 * np.cos(np.pi * np.arange(n) / n)
        inverse = 1 / (gains**2 + sigma * np.add.outer(waves, waves))
        pulled = self.blur(self.data).reshape(self.shape)
        w, u, Dx = np.zeros((3, 2, n, n))
        for _ in range(steps):
            flow, right = sigma * (w - u), pulled.copy()
            right[:-1] -= flow[0, :-1]
            right[1:] += flow[0, :-1]
            right[:, :-1] -= flow[1, :, :-1]
            right[:, 1:] += flow[1, :, :-1]
            x = fft.idctn(inverse * fft.dctn(right))
            Dx[0, :-1], Dx[1, :, :-1] = np.diff(x, axis=0), np.diff(x, axis=1)
            z = rho * Dx + (1 - rho) * w + u
            lengths = np.sqrt(z[0] ** 2 + z[1] ** 2)
            u = z * (1 / penalty / np.maximum(lengths, 1 / penalty))
            w = z - u
        return x
