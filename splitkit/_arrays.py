"""Arrays: checks that turn a user's numbers into clean ones, and helpers for flat vectors."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import sparse

from ._native import (
    Device,
    NativeArray,
    Parameter,
    active_device,
    is_foreign,
    is_tracked,
    needs_native,
    on_host,
    put,
)
from ._settings import SET_UP

Array: TypeAlias = NDArray[Any]
ARRAYS: Any = np.ndarray, NativeArray  # what an `Array` may be, for `isinstance`
Field: TypeAlias = Any  # one number for all entries, or an array with one for each


class Distributed(Protocol):
    """An array of pylops-mpi, or a stack of them."""

    def asarray(self) -> Array: ...


VectorLike: TypeAlias = ArrayLike | Distributed  # a vector as users pass it
Vector: TypeAlias = Array | Distributed  # a vector as they get it back

_WORKING_TYPES = tuple(map(np.dtype, (np.float32, np.float64, np.complex64, np.complex128)))

CHUNK = 1 << 14  # long vectors are reduced in pieces, so that they need no large temporaries


_COPYING = ContextVar("copying", default=False)


@contextmanager
def copying() -> Iterator[None]:
    """A context in which `as_array` copies, so that a user may later overwrite the original."""
    token = _COPYING.set(True)
    try:
        yield
    finally:
        _COPYING.reset(token)


def as_array(value: Any, name: str, *, infinite: bool = False, nan: bool = False) -> Array:
    """Return `value` as a C-ordered array in single or double precision, copying only if needed."""
    array = _as_native(value, name) if is_native(value) else _as_numpy(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}); it needs at least one entry")
    if not nan and not np.isfinite(array).all():
        if np.isnan(array).any():
            raise ValueError(f"{name} contains NaN; replace those entries or mask them out")
        if not infinite:
            raise ValueError(f"{name} contains infinite entries; replace them with finite ones")
    return array.copy() if _COPYING.get() else array


def is_native(value: object) -> bool:
    """Whether `as_array` leaves a user's array in its own library."""
    if isinstance(value, NativeArray | Parameter):
        return True
    return is_foreign(value) and (active_device() is not None or needs_native(value))


def _as_native(value: Any, name: str) -> Any:
    if "sparse" in str(getattr(value, "layout", "")):
        raise TypeError(
            f"{name} is a sparse tensor; make it dense, or for a matrix pass "
            f"splitkit.linear_operator(lambda x: {name} @ x, like=x)"
        )
    value = value.array if isinstance(value, Parameter) else value
    own = value.device if isinstance(value, NativeArray) else Device.of(value)
    array = put(value, active_device() or own)
    return array.astype(working_type(array.dtype), copy=False)


def _as_numpy(value: Any, name: str) -> Array:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them, or leave them out of the problem")
    try:
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype == object and value is not None:
            array = np.array(array.tolist())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__} of {array.dtype}")
    return np.require(array, working_type(array.dtype), ["C", "A", "E"])


def working_type(dtype: DTypeLike) -> np.dtype:
    """Keep single and double precision; anything else becomes double."""
    native = np.dtype(dtype).newbyteorder("=")
    if native in _WORKING_TYPES:
        return native
    return np.dtype(np.complex128 if native.kind == "c" else np.float64)


def real_type(dtype: np.dtype) -> np.dtype:
    """The real type of the same precision."""
    return np.finfo(dtype).dtype


def complex_type(dtype: DTypeLike) -> np.dtype:
    """The complex type of the same precision."""
    return np.result_type(dtype, np.complex64)


def is_rearranged(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether two grids with as many axes differ, as an image and its transpose do."""
    first, second = ([n for n in grid if n > 1] for grid in (shape, other))
    return len(first) == len(second) and first != second


def spread_over(field: Field, shape: tuple[int, ...]) -> Array | None:
    """A flat value for each entry of `shape`: as many as it has, or broadcast; else None."""
    if np.size(field) in (1, size := math.prod(shape)):
        return np.broadcast_to(np.ravel(field), size)
    try:
        return np.broadcast_to(field, shape).reshape(-1)
    except ValueError:
        return None


def as_field(value: object, name: str, *, infinite: bool = False) -> Field:
    """Return a Python number, which never promotes float32, or a clean array."""
    if isinstance(value, float) and math.isfinite(value):
        return value if is_tracked(value) else float(value)
    array = as_array(value, name, infinite=infinite)
    return array.item() if array.ndim == 0 else array


def as_weight(value: object, name: str, *, infinite: bool = False) -> Field:
    """Return a field that is real and nowhere negative."""
    weight = as_field(value, name, infinite=infinite)
    if isinstance(weight, float) and weight >= 0:
        return weight
    if np.iscomplexobj(weight) or np.any(weight < 0):
        raise ValueError(f"{name} must be real and not negative, or the problem is not convex")
    return weight


def as_number(value: object, name: str, *, positive: bool = False, signed: bool = False) -> float:
    """Return one finite real number, by default not negative."""
    if is_foreign(value):
        value = as_array(value, name, nan=True)
    if isinstance(value, ARRAYS) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = value if isinstance(value, Parameter) else float(value)
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if (number < 0 and not signed) or (positive and number == 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'at least 0'}, not {number}")
    return number


def as_count(value: object, name: str, *, least: int = 1) -> int:
    """Return a whole number; 1e5 is one."""
    number = as_number(value, name, signed=True)
    if number != int(number) or number < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(number)


def nothing() -> Array:
    """The default of an array that is filled in later."""
    return np.empty(0)


def join(parts: list[Array]) -> Array:
    """The flat arrays end to end; a single one is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def chunks(x: Array) -> Iterator[slice]:
    """Slices that cover a vector. On a device there is one, since each would have to be read."""
    width = max(x.size, 1) if isinstance(x, NativeArray) else CHUNK
    return (slice(i, i + width) for i in range(0, x.size, width))


def differ(a: Field, b: Field) -> bool:
    """Whether two fields differ in some entry, or may come to since one requires gradients."""
    return a is not b and bool(is_tracked(a) or is_tracked(b) or np.any(a != b))


def has_overflowed(z: Array) -> bool:
    """Whether LAPACK would refuse z for NaN or infinity. On a device it returns NaN instead."""
    return isinstance(z, np.ndarray) and not np.isfinite(z).all()


def unread_inner(a: Array, b: Array) -> Field:
    """`inner` for use in a step. On a device it stays there, as an array with no axes."""
    is_native = isinstance(a, NativeArray) or isinstance(b, NativeArray)
    return np.vdot(a, b).real if is_native else inner(a, b)


def _native_inner(a: Array, b: Array) -> float:
    """The libraries add in a tree, which is accurate. Only the range of float32 needs care."""
    total, limit = float(unread_inner(a, b)), float(np.finfo(np.float32).tiny) / SET_UP.headroom
    if limit < abs(total) < math.inf or np.finfo(np.result_type(a, b)).bits > 32:
        return total
    first, second = (float(abs(own).max(initial=0)) for own in (a, b))
    if not (0 < first * second < math.inf and min(first, second) > limit * SET_UP.headroom):
        return total
    return first * second * float(unread_inner(a / first, b / second))


def inner(a: Array, b: Array) -> float:
    """Re⟨a, b⟩ of flat arrays. On the host it is summed in double precision."""
    if isinstance(a, NativeArray) or isinstance(b, NativeArray):
        return _native_inner(a, b)
    if a.dtype == b.dtype == np.complex64:
        return inner(a.real, b.real) + inner(a.imag, b.imag)
    if a.dtype == b.dtype == np.float32:
        return float(np.einsum("i,i", a, b, dtype=np.float64))
    return float(np.vdot(a, b).real)


def length(a: Array) -> float:
    """The Euclidean norm of a flat array."""
    return inner(a, a) ** 0.5


def rounding(a: Array) -> float:
    """A relative error that a few operations on `a` can cause."""
    return 32 * float(np.finfo(a.dtype).eps)


def aligned(size: int, dtype: DTypeLike, fill: Field = 0) -> Array:
    """A filled array that starts on a cache line, so that no vector load straddles two."""
    itemsize = np.dtype(dtype).itemsize
    spare = np.zeros(size + 64 // itemsize, dtype)
    array = spare[-spare.ctypes.data % 64 // itemsize :][:size]
    if np.any(fill):
        array[:] = fill
    return array


def typical_size(values: Array) -> float:
    """The median size of the ordinary entries, or infinity if all are zero.

    Real data hold forbidden costs of 1e12, bounds of 1e30 and zeros that were rounded to 1e-16,
    and any of these may be the majority. Each lies beyond a wide gap, so the sizes fall into
    clusters. The one nearest to 1 is taken for the ordinary one.
    """
    sizes = abs(values[values != 0])
    sizes = np.sort(sizes[:: 1 + sizes.size // SET_UP.sample])
    if not sizes.size:
        return np.inf
    gaps = on_host(np.flatnonzero(sizes[1:] / SET_UP.cluster_gap > sizes[:-1]))
    ends = np.concatenate([[0], gaps + 1, [sizes.size]])
    medians = on_host(sizes[(ends[:-1] + ends[1:] - 1) // 2])
    return float(medians[abs(np.log(medians)).argmin()])
