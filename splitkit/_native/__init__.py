"""Arrays of torch, JAX, CuPy and any other library that follows the Array API standard.

Every method, prox and test in splitkit is written once, in NumPy. NumPy hands its functions to any
object that defines `__array_ufunc__` and `__array_function__`. A `NativeArray` is such an object.
It holds an array of the user's library, and computes on that array's device.

NEP 13 and NEP 18 define those two protocols. No library is imported unless its arrays are passed.
"""

# ruff: noqa: F401 (this module only exports)
from . import functions  # it registers the NumPy functions that a native array implements
from .array import NativeArray, Parameter, Repeated, is_tracked, on_host, put, unwrapped, wrapped
from .device import Device, is_foreign, is_on_cpu, needs_native, refusal
from .selection import active_device, device_for, reading_for, without_gradients
