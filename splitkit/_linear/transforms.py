"""Orthonormal transforms and smoothing of a whole array: SciPy's on the host, else by formulas.

The DCT of n entries comes from one FFT of n entries, after J. Makhoul, A fast cosine transform in
one and two dimensions, IEEE Trans. Acoust. Speech Signal Process. 28, 1980.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .._arrays import Array
from .._native import Device, NativeArray, put


def fftn(x: Array) -> Array:
    """The orthonormal FFT."""
    return (np.fft if isinstance(x, NativeArray) else fft).fftn(x, norm="ortho")


def ifftn(x: Array) -> Array:
    """The inverse of `fftn`."""
    return (np.fft if isinstance(x, NativeArray) else fft).ifftn(x, norm="ortho")


@lru_cache(maxsize=32)
def _makhoul(n: int, dtype: np.dtype, device: Device) -> tuple[Any, ...]:
    """The order of the entries and its inverse, and the factors after and before the FFT."""
    order = np.r_[0:n:2, n - 1 - n % 2 : 0 : -2]
    after = np.exp(-0.5j * np.pi * np.arange(n) / n) * np.sqrt((1 + (np.arange(n) > 0)) / n)
    factors = (put(own, device, np.result_type(dtype, 1j)) for own in (after, n * after.conj()))
    return put(order, device), put(np.argsort(order), device), *factors


def dctn(x: Any) -> Array:
    """The orthonormal DCT of type II."""
    if not isinstance(x, NativeArray):
        return fft.dctn(x, norm="ortho")
    for axis, n in enumerate(x.shape):
        order, _, after, _ = _makhoul(n, x.dtype, x.device)
        spectrum = np.fft.fftn(np.take(x, order, axis), axes=[axis])
        x = (spectrum * after.reshape(n, *[1] * (x.ndim - axis - 1))).real
    return x


def idctn(x: Any) -> Array:
    """The inverse of `dctn`, which is its transpose."""
    if not isinstance(x, NativeArray):
        return fft.idctn(x, norm="ortho")
    for axis, n in enumerate(x.shape):
        _, inverse, _, before = _makhoul(n, x.dtype, x.device)
        signal = np.fft.ifftn(x * before.reshape(n, *[1] * (x.ndim - axis - 1)), axes=[axis])
        x = np.take(signal.real, inverse, axis)
    return x


def blurred(x: Any, deviation: float, is_periodic: bool) -> Array:
    """x after a Gaussian filter, with periodic or else reflecting edges."""
    if not isinstance(x, NativeArray):
        return ndimage.gaussian_filter(x, deviation, mode="wrap" if is_periodic else "reflect")
    radius = math.floor(4 * deviation + 0.5)  # as SciPy cuts it off
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    for axis, n in enumerate(x.shape):
        places = np.pad(np.arange(n), radius, "wrap" if is_periodic else "symmetric")
        shifted = (np.take(x, places[k : k + n], axis) for k in range(weights.size))
        x = sum(own * w for own, w in zip(shifted, weights / weights.sum(), strict=True))
    return x
