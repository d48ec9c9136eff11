"""The compiler's settings, in one place."""

from collections.abc import Callable
from typing import TypeVar

import numba

F = TypeVar("F", bound=Callable[..., object])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},  # NaN must keep its meaning, so that divergence shows
    "_nrt": False,  # kernels allocate nothing, and reference counts would keep loops scalar
    "no_cfunc_wrapper": True,
}


def kernel(function: F, **options: object) -> F:
    """Compile on first use, and cache on disk where some folder can be written."""
    try:
        return numba.njit(cache=True, **(_OPTIONS | options))(function)
    except RuntimeError:
        return numba.njit(**(_OPTIONS | options))(function)


def piece(function: F) -> F:
    """A part of a kernel, which the compiler merges into its caller."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def summing(function: F) -> F:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return kernel(function, fastmath={"contract", "nsz", "reassoc"})
