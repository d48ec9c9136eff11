"""Find the arrays among a user's arguments, and decide from them where a solve computes."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from .array import NativeArray, Parameter
from .device import Device, is_foreign, is_on_cpu, needs_native, refuse_tracer

_ACTIVE: ContextVar[Device | None] = ContextVar("device", default=None)
_LIBRARIES = ("pyproximal", "pylops", "splitkit")
_ARRAY_LIBRARIES = ("torch", "jax", "cupy", "array_api_strict")  # others need backend="native"
_PLAIN = (int, float, complex, str, type(None), np.ndarray, np.generic, np.dtype, type)


def active_device() -> Device | None:
    """The device for which the user's arguments are now being read, or None for NumPy."""
    return _ACTIVE.get()


@contextmanager
def reading_for(device: Device | None) -> Iterator[None]:
    """A context in which foreign arrays are read as native arrays of this device."""
    token = _ACTIVE.set(device)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def without_gradients(device: Device | None) -> AbstractContextManager[Any]:
    """A context in which torch records nothing for automatic differentiation."""
    return sys.modules["torch"].no_grad() if device and device.is_torch else nullcontext()


def _arrays_in(value: Any, seen: set[int], everywhere: bool) -> Iterator[tuple[Any, bool]]:
    """Each foreign array within a value, and whether it is the `like` of a `linear_operator`.

    An object of the user's own may hold tensors and yet take NumPy arrays, so its attributes are
    searched only if `everywhere`.
    """
    if type(value) is Parameter:
        value = value.array
    if isinstance(value, _PLAIN) or id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, NativeArray) or is_foreign(value):
        yield value.data if isinstance(value, NativeArray) else value, False
    elif isinstance(value, list | tuple):
        is_numbers = len(value) > 1 and all(type(own) in (int, float) for own in value[:2])
        for own in () if is_numbers else value:
            yield from _arrays_in(own, seen, everywhere)
    elif everywhere or type(value).__module__.partition(".")[0] in _LIBRARIES:
        for name, own in getattr(value, "__dict__", {}).items():
            if name == "_like" and is_foreign(own):
                yield own, True
            yield from _arrays_in(own, seen, False)


def device_for(arguments: list[Any], backend: object) -> Device | None:
    """The device on which to solve, or None for NumPy.

    The arrays with entries set the device and the precision. A tensor that is only a number, such
    as a weight, does so only if there is no other.
    """
    if backend != "native" and not any(name in sys.modules for name in _ARRAY_LIBRARIES):
        return None
    found = list(_arrays_in(arguments, set(), backend == "native"))
    is_needed = any(is_like or needs_native(array) for array, is_like in found)
    if not (is_needed or (found and backend == "native")):
        return None
    if backend in ("numpy", "numba", "compiled"):
        raise ValueError(
            f'backend="{backend}" needs NumPy arrays, but the problem has arrays on a device, '
            "tensors that require gradients, or a linear_operator on tensors; leave backend out"
        )
    arrays = [array for array, _ in found if array.ndim] or [array for array, _ in found]
    arrays.sort(key=lambda array: (is_on_cpu(array), not needs_native(array)))
    device = Device.of(arrays[0])
    if device.is_jax:
        refuse_tracer(device.full((), 0, float) + 1)  # under jax.jit, even constants are traced
    if not arrays[0].ndim and device.is_torch and is_on_cpu(arrays[0]):
        return replace(device, has_double=True)  # so the NumPy arrays set the precision
    same = [array for array in arrays if Device.of(array).library == device.library]
    floats = [a for a in same if device.numpy_types.get(a.dtype, np.dtype("f")).kind in "fc"]
    return replace(device, has_double=any(Device.of(own).has_double for own in floats or same))
