"""Models with several unknowns, and segmentation. Each is written as a new user would write it."""

from functools import partial

import numpy as np
import pylops
from pyproximal import L1, L2, L21, Box, Nuclear, Simplex
from scipy import ndimage
from skimage import data, transform

import splitkit as sk

from ..instances import noisy, photo
from .race import Peer, Tutorial, packed


def _in_blocks(g: list, f: list, K: list, sizes: list[int]) -> Tutorial:
    """The tutorial of a problem without constraints."""
    peer = packed(g, f, K, sizes)
    return Tutorial(partial(sk.minimize, g, f, K), peer, lambda x: peer.g(x) + peer.f(peer.K @ x))


def tgv_data(size: int) -> np.ndarray:
    return noisy(photo(size), 0.1)


def tgv(size: int = 128) -> Tutorial:
    """½‖u − b‖² + 0.1‖∇u − v‖ + 0.2‖Ev‖, where E is the symmetrised gradient."""
    b = tgv_data(size)
    D = pylops.Gradient(b.shape, kind="forward")
    Dx, Dy = (pylops.FirstDerivative(b.shape, axis, kind="backward") for axis in (0, 1))
    zero = pylops.Zero(b.size)
    E = pylops.Block([[Dx, zero], [zero, Dy], [0.5**0.5 * Dy, 0.5**0.5 * Dx]])
    g, f = [L2(b=b.ravel()), None], [L21(2, 0.1), L21(3, 0.2)]
    return _in_blocks(g, f, [[D, -1], [None, E]], [b.size, 2 * b.size])


def robust_pca_data(size: int) -> np.ndarray:
    """A matrix of low rank, of which a tenth of the entries are spoilt."""
    rng, rank = np.random.default_rng(0), 1 + size // 25
    M = rng.standard_normal((size, rank)) @ rng.standard_normal((rank, size))
    return M + 5 * rng.standard_normal(M.shape) * (rng.random(M.shape) < 0.1)


def robust_pca(size: int = 128) -> Tutorial:
    """‖L‖_* + ‖S‖₁/√n with L + S = M."""
    M = robust_pca_data(size).ravel()
    g, f, K = [Nuclear((size, size)), L1(size**-0.5)], Box(M, M), [1, 1]

    def objective(x: np.ndarray) -> float:
        L = x[: M.size]
        return np.linalg.norm(L.reshape(size, size), "nuc") + g[1](M - L)

    return Tutorial(partial(sk.minimize, g, f, K), packed(g, f, K, [M.size] * 2), objective)


def cartoon_texture_data(size: int) -> np.ndarray:
    rows, columns = np.indices((size, size))
    return photo(size) + 0.1 * np.sin(1.3 * rows + 0.8 * columns) * (columns > size / 2)


def cartoon_texture(size: int = 128) -> Tutorial:
    """Vese and Osher's ½‖u + div p − b‖² + 0.05 TV(u) + 0.02 Σ|p|."""
    b = cartoon_texture_data(size)
    D = pylops.Gradient(b.shape, kind="forward")
    g, f = [None, L21(2, 0.02)], [L2(b=b.ravel()), L21(2, 0.05)]
    return _in_blocks(g, f, [[1, -D.H], [D, None]], [b.size, 2 * b.size])


def optical_flow_data(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The derivatives in space and in time of two frames, between which a disc has moved."""
    first, grid = ndimage.gaussian_filter(photo(size), 1), np.indices((size, size))
    disc = np.hypot(*(grid - size / 2)) < size / 4
    flow = np.where(disc, np.reshape([0.6, -0.4], (2, 1, 1)), 0.2)
    second = ndimage.map_coordinates(first, grid - flow, mode="nearest")
    return *np.gradient((first + second) / 2), second - first


def optical_flow(size: int = 64) -> Tutorial:
    """‖Iₓu + I_y v + I_t‖₁ + 0.02 (TV(u) + TV(v))."""
    Ix, Iy, It = optical_flow_data(size)
    D = pylops.Gradient(It.shape, kind="forward")
    f = [L1(g=-It.ravel()), L21(2, 0.02), L21(2, 0.02)]
    K = [[pylops.Diagonal(Ix), pylops.Diagonal(Iy)], [D, None], [None, D]]
    return _in_blocks([None, None], f, K, [It.size] * 2)


def segmentation_data(size: int) -> np.ndarray:
    """The cost of each of six colours at each pixel."""
    image = transform.resize(data.astronaut(), (size, size), anti_aliasing=True)
    colours = [[0, 0, 0], [9, 9, 9], [8, 4, 2], [7, 6, 6], [4, 3, 3], [2, 1, 4]]
    return ((image - np.reshape(colours, (6, 1, 1, 3)) / 10) ** 2).sum(axis=-1)


def segmentation(size: int = 64) -> Tutorial:
    """⟨cost, u⟩ + 0.05 Σₖ TV(uₖ), with each pixel's six shares on the simplex."""
    cost = segmentation_data(size)
    D = pylops.VStack([pylops.FirstDerivative(cost.shape, axis, kind="forward") for axis in (1, 2)])
    shares = Simplex(cost.size, 1.0, dims=(6, size * size), axis=0, engine="numba", call=False)
    g, f = shares + cost.ravel(), L21(2, 0.05)

    def objective(x: np.ndarray) -> float:
        u = np.maximum(x.reshape(6, -1), 0)
        u = (u / u.sum(axis=0)).ravel()
        return cost.ravel() @ u + f(D @ u)

    return Tutorial(partial(sk.minimize, g, f, D), Peer(g, f, D), objective)


MODELS = {
    "TGV, 128²": tgv,
    "robust PCA, 128²": robust_pca,
    "cartoon plus texture, 128²": cartoon_texture,
    "TV-L1 optical flow, 64²": optical_flow,
    "segmentation, 64², six labels": segmentation,
}
