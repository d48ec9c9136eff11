"""Reconstruction with a denoiser in place of a prox."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_array, as_number, inner
from .._linear.maps import LinearMap
from .._linear.recognition import LinearLike, as_map
from .._native import active_device, reading_for, unwrapped, without_gradients
from .._operators.black_box import returned
from .._settings import PLUG_AND_PLAY
from .._space import Space
from ._arguments import on_their_device
from ._imaging import reconstruct_tv


@on_their_device
def plug_and_play(
    Op: LinearLike,
    data: ArrayLike,
    denoiser: Callable[[Any, float], Any],
    noise: float,
    shape: tuple[int, ...] | None = None,
) -> Any:
    r"""Reconstruct an image from noisy data, with a denoiser as the prior. Nothing is certified.

    It starts from `reconstruct_tv` with the weight ``0.3 * noise``, and takes the eight
    half-quadratic steps of DPIR (Zhang and others, 2022):

    .. math:: z = \mathrm{argmin}_z \; \frac{s^2}{0.23\, \mathrm{noise}^2}
              \|\mathrm{Op}\, z - \mathrm{data}\|^2 + \|z - x\|^2, \qquad
              x \leftarrow \mathrm{denoiser}(z, s)

    The level s falls geometrically from 49/255 of the image's range to `noise`.

    A denoiser is in general the prox of no convex function. So there is no objective, no fixed
    point need exist, and no residual would say how good the image is. More steps usually make it
    worse. That is why this function takes no tolerance, and returns only the image.

    Parameters
    ----------
    Op : pylops or SciPy operator, `splitkit.linear_operator`, or matrix
        The forward model. The recipe suits one whose norm is about 1, such as a blur, a mask or an
        orthonormal FFT. Divide any other by its norm, and `data` and `noise` with it.
    data : array_like
        The measurements.
    denoiser : callable
        ``denoiser(x, sigma)`` removes Gaussian noise of deviation ``sigma`` from the image x.
    noise : float
        The deviation of the noise in the data.
    shape : tuple of int, optional
        The shape of the image, by default ``Op.dims``.

    Returns
    -------
    array
        The image. It has no gradients.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> from scipy.ndimage import median_filter
    >>> data = np.repeat([0.0, 1.0], 4) + np.tile([0.05, -0.05], 4)
    >>> sk.problems.plug_and_play(np.eye(8), data, lambda x, s: median_filter(x, 3), 0.05).round()+0
    array([0., 0., 0., 0., 1., 1., 1., 1.])
    """
    if not callable(denoiser):
        raise TypeError("denoiser must be a function denoiser(x, sigma)")
    noise, device = float(as_number(noise, "noise", positive=True)), active_device()
    with without_gradients(device):
        weight = PLUG_AND_PLAY.first_weight * noise
        image = as_array(reconstruct_tv(Op, data, weight, shape=shape).x, "the start")
        space = Space(image.shape, image.dtype, device)
        K, b = space.placed(as_map(Op, "Op"), "Op"), as_array(data, "data").reshape(-1)
        x, values = image.reshape(-1), abs(image) if space.is_complex else image
        first = max(PLUG_AND_PLAY.first_level * float(np.ptp(values)), noise)
        for level in np.geomspace(first, noise, PLUG_AND_PLAY.steps).tolist():
            z = _fitted(K, b, space, x, (level / noise) ** 2 / PLUG_AND_PLAY.balance)
            with reading_for(None):
                x = returned(denoiser(unwrapped(z.reshape(space.shape)), level), z, "denoiser")
            if not np.isfinite(x).all():
                raise ValueError(f"denoiser returned NaN or infinity for sigma={level:.3g}")
    return unwrapped(x.reshape(space.shape))


def _fitted(K: LinearMap, b: Array, space: Space, x: Array, step: float) -> Array:
    """The prox of step/2·‖Kz − b‖² at x, by conjugate gradients."""

    def back(y: Array) -> Array:
        return step * space.typed(space.flat(K.adjoint(y)))

    residual = search = back(b - K.forward(x))
    first = size = inner(residual, residual)
    for _ in range(PLUG_AND_PLAY.most_cg_steps):
        if size <= PLUG_AND_PLAY.cg_tol**2 * first:
            break
        image = search + back(K.forward(search))
        t = size / inner(search, image)
        x, residual, last = x + t * search, residual - t * image, size
        size = inner(residual, residual)
        search = residual + size / last * search
    return x.copy()
