"""An array of another library, which NumPy code takes for one of its own."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .device import Device, is_foreign, refuse_tracer

Function = Callable[..., Any]


def _method(function: Any) -> Function:
    """The method of an array that does what this NumPy function does."""
    return lambda self, *args, **keywords: self.functions[function](self, *args, **keywords)


def _is_symbolic(value: object) -> bool:
    """Whether this is a vector that a kernel is tracing."""
    return hasattr(value, "is_symbolic")


def _operators(ufunc: np.ufunc, in_place: Function | None = None) -> tuple[Function, ...]:
    """The methods for a + b, b + a and a += b, or their like."""

    def update(self: NativeArray, other: Any) -> NativeArray:
        device, is_alike = self.device, type(other) is NativeArray and other.dtype == self.dtype
        if in_place and is_alike and not (device.is_jax or device.records_gradients):
            in_place(self.data, other.data)
        else:
            self[...] = self.functions[ufunc](device, self, other)
        return self

    def apply(self: NativeArray, other: Any) -> Any:
        return (
            NotImplemented
            if _is_symbolic(other)
            else self.functions[ufunc](self.device, self, other)
        )

    return (
        apply,
        lambda self, other: self.functions[ufunc](self.device, other, self),
        update,
    )


class NativeArray:
    """An array on a `Device`, with NumPy's types, rules of promotion, and views.

    It turns into a NumPy array only through `on_host`, so that none is copied there by accident.
    A reduction gives an array with no axes, which stays on the device until it is read as a number.
    """

    functions: ClassVar[dict[Any, Function]] = {}  # by the NumPy function that each stands for

    def __init__(self, data: Any, device: Device) -> None:
        self.data, self.device = data, device
        self.dtype = device.numpy_types[data.dtype]

    def like(self, data: Any) -> NativeArray:
        """Wrap another array of the same device."""
        return NativeArray(data, self.device)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(self.data.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.data.ndim

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.data.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        if any(map(_is_symbolic, args)):
            return NotImplemented
        if method != "__call__":
            return self.functions[ufunc, method](*args, **keywords)
        (out,), where = keywords.get("out", [None]), keywords.get("where", True)
        if ufunc is np.subtract and out is not None and self._can_write(*args, out):
            self.device.xp.subtract(*unwrapped(list(args)), out=out.data)  # in one pass
            return out
        result = self.functions[ufunc](self.device, *args)
        if "dtype" in keywords:
            result = result.astype(keywords["dtype"], copy=False)
        if where is not True:
            result = np.where(where, result, out)
        if out is None:
            return result
        out[...] = result
        return out

    def _can_write(self, *arrays: Any) -> bool:
        """Whether the library's own `out=` serves. The standard has none, but torch has."""
        is_alike = all(type(own) is NativeArray and own.dtype == self.dtype for own in arrays)
        return is_alike and self.device.is_torch and not self.device.records_gradients

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function in _CREATORS:  # as in np.zeros(n, like=x)
            return self.functions[function](self.device, *args, **keywords)
        return self.functions[function](*args, **keywords)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if self.ndim:
            raise TypeError("this operation needs NumPy arrays, but the data are on a device")
        return np.array(self.item(), dtype or self.dtype)

    def item(self) -> Any:
        """The only entry, as a Python number. It keeps its gradient if one is being recorded."""
        data = self.device.xp.reshape(self.data, ()) if self.ndim else self.data
        kind: Any = {"b": bool, "c": complex, "f": float}.get(self.dtype.kind, int)
        if not is_tracked(self):
            refuse_tracer(data)
            return kind(data)
        if not self.device.records_gradients:
            return kind(data.detach())
        if kind is complex:
            raise ValueError("a complex number that requires gradients must be given as an array")
        return Parameter(float(data.detach()), self.like(data))

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of several entries is ambiguous")
        return bool(self.item())

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[NativeArray]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"NativeArray({self.data!r})"

    def __format__(self, spec: str) -> str:
        return repr(self) if self.ndim else format(self.item(), spec)

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored state is pickled as NumPy arrays, so that it opens on any machine."""
        return np.array, (on_host(self),)

    def _index(self, key: Any) -> tuple[Any, bool]:
        """The index as the standard wants it, and whether it is made only of slices and numbers."""
        if self.device.is_torch and isinstance(key, tuple | slice | int):  # which is lenient
            return key, True
        if type(key) is slice and self.ndim == 1:
            start, stop, step = key.indices(self.data.shape[0])
            return slice(min(start, stop), stop, step), True
        if isinstance(key, NativeArray | np.ndarray):
            return put(key, self.device).data, False
        parts = list(key) if isinstance(key, tuple) else [key]
        parts = parts if any(part is ... for part in parts) else [*parts, ...]
        lengths = iter(self.shape)
        for i, part in enumerate(parts[: parts.index(...)]):
            if type(part) is slice:
                start, stop, step = part.indices(next(lengths))
                parts[i] = slice(min(start, stop), stop, step)
            elif part is not None:
                parts[i], _ = operator.index(part), next(lengths)
        return tuple(parts), True

    def __getitem__(self, key: Any) -> Any:
        index, is_basic = self._index(key)
        if not is_basic:
            is_mask = key.dtype.kind == "b"
            return self.like(self.data[index]) if is_mask else np.take(self, self.like(index), 0)
        return self._view(lambda a: a[index], lambda a, part: a.at[index].set(part))

    def __setitem__(self, key: Any, value: Any) -> None:
        index, is_basic = self._index(key)
        if type(value) in (int, float) and is_basic and self.device.is_torch:
            self.data[index] = value
            return
        value = put(value, self.device, self.dtype)
        if not is_basic and key.dtype.kind != "b":  # the standard has no assignment by indices
            sources = np.full(len(self), -1)
            sources[key] = np.arange(key.size)
            values = np.broadcast_to(value, key.shape)[np.maximum(sources, 0)]
            self[...] = np.where(sources >= 0, values, self)
        elif not self.device.is_jax:
            self.data[index] = value.data
        elif key is ... or (type(key) is slice and key == slice(None)):
            self.data = self.device.xp.broadcast_to(value.data, self.shape)
        else:
            self.data = self.data.at[index].set(value.data)

    def _view(self, read: Function, write: Function) -> NativeArray:
        return _View(self, read, write) if self.device.is_jax else self.like(read(self.data))

    def reshape(self, *shape: Any) -> NativeArray:
        """A view in another shape."""
        shape, reshape = (
            tuple(shape[0] if isinstance(shape[0], tuple | list) else shape),
            self.device.xp.reshape,
        )
        if shape == (-1,) and self.ndim == 1:
            return self
        return self._view(lambda a: reshape(a, shape), lambda a, part: reshape(part, a.shape))

    def ravel(self) -> NativeArray:
        """The entries as a vector."""
        return self.reshape(-1)

    def astype(self, dtype: DTypeLike, copy: bool = True) -> NativeArray:
        """The entries in this type, or in single precision if the device is to use no other."""
        if not copy and self.device.allowed(dtype) == self.dtype:
            return self
        return self.like(self.device.xp.astype(self.data, self.device.own_type(dtype), copy=True))

    def copy(self) -> NativeArray:
        """A copy that later writes do not change."""
        return self.like(self.data) if self.device.is_jax else self.astype(self.dtype)

    def view(self, dtype: DTypeLike) -> Any:
        """Pairs of reals as complex entries, or the reverse. Unlike NumPy's, it is a copy."""
        if np.dtype(dtype).kind == "c":
            return self[::2] + 1j * self[1::2]
        return np.stack([self.real, self.imag], -1).reshape(-1)

    def tolist(self) -> Any:
        """The entries as Python numbers."""
        return on_host(self).tolist()

    real, imag, T = (property(_method(f)) for f in (np.real, np.imag, np.transpose))
    all, any, max, min, sum, mean = map(_method, (np.all, np.any, np.max, np.min, np.sum, np.mean))
    argmax, argmin, clip, cumsum = map(_method, (np.argmax, np.argmin, np.clip, np.cumsum))
    diagonal, repeat, swapaxes = map(_method, (np.diagonal, np.repeat, np.swapaxes))

    __add__, __radd__, __iadd__ = _operators(np.add, operator.iadd)
    __sub__, __rsub__, __isub__ = _operators(np.subtract, operator.isub)
    __mul__, __rmul__, __imul__ = _operators(np.multiply, operator.imul)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide, operator.itruediv)
    __and__, __rand__, __iand__ = _operators(np.logical_and)
    __or__, __ror__, __ior__ = _operators(np.logical_or)
    __pow__, __rpow__, _ = _operators(np.power)
    __matmul__, __rmatmul__, _ = _operators(np.matmul)
    __lt__, __gt__, _ = _operators(np.less)
    __le__, __ge__, _ = _operators(np.less_equal)
    __eq__, __ne__ = _operators(np.equal)[0], _operators(np.not_equal)[0]  # type: ignore[assignment]

    def __neg__(self) -> NativeArray:
        return self.like(-self.data)

    def __invert__(self) -> NativeArray:
        return self.like(~self.data)

    def __abs__(self) -> NativeArray:
        return self.functions[np.absolute](self.device, self)

    def conj(self) -> NativeArray:
        """The complex conjugate."""
        return self.like(self.device.xp.conj(self.data)) if self.dtype.kind == "c" else self


_CREATORS = (np.zeros, np.ones, np.empty, np.full, np.arange, np.asarray)


class _View(NativeArray):
    """A part of an array that its library cannot change in place. A write replaces the whole."""

    def __init__(self, whole: NativeArray, read: Function, write: Function) -> None:
        self.whole, self.read, self.write = whole, read, write
        self.device, self.dtype = whole.device, whole.dtype
        self._source = self._part = None

    @property  # type: ignore[override]
    def data(self) -> Any:
        if (source := self.whole.data) is not self._source:
            self._source, self._part = source, self.read(source)
        return self._part

    @data.setter
    def data(self, part: Any) -> None:
        self.whole.data = self.write(self.whole.data, part)
        self._source, self._part = self.whole.data, part

    def __getitem__(self, key: Any) -> NativeArray:
        is_whole = type(key) is slice and key == slice(None)
        return _View(self.whole, self.read, self.write) if is_whole else super().__getitem__(key)


class Repeated(NativeArray):
    """Numbers on the host, each repeated so many times, as the steps of several terms are.

    The slice of one number is that number, so that a resolvent need not read it from the device.
    """

    def __init__(self, values: list[Any], counts: list[int], dtype: np.dtype, device: Device):
        self.values, self.counts, self.dtype, self.device = values, counts, dtype, device

    @cached_property
    def data(self) -> Any:  # type: ignore[override]
        runs = zip(self.values, self.counts, strict=True)
        return np.concatenate([np.full(n, own, self.dtype, like=self) for own, n in runs]).data

    ndim = 1  # type: ignore[assignment]

    def __getitem__(self, key: Any) -> Any:
        ends = list(itertools.pairwise([0, *itertools.accumulate(self.counts)]))
        if type(key) is slice and key.step is None and (key.start, key.stop) in ends:
            return self.values[ends.index((key.start, key.stop))]
        return super().__getitem__(key)

    def __rtruediv__(self, other: Any) -> NativeArray:  # type: ignore[override]
        if not isinstance(other, float | int):
            return super().__rtruediv__(other)
        return Repeated([other / own for own in self.values], self.counts, self.dtype, self.device)


def _arithmetic(operation: Function) -> tuple[Function, Function]:
    """The methods of a `Parameter` for a + b and b + a, or their like."""

    def apply(a: Any, b: Any) -> Any:
        if not (isinstance(a, float | int) and isinstance(b, float | int)):
            return NotImplemented
        value = operation(float(a), float(b))
        arrays = [own.array if isinstance(own, Parameter) else own for own in (a, b)]
        is_recorded = any(type(own) is Parameter and own.is_recorded for own in (a, b))
        return Parameter(value, operation(*arrays)) if is_recorded else value

    return apply, lambda self, other: apply(other, self)


class Parameter(float):
    """A number, such as a weight, that was read from a tensor which requires gradients.

    The solver sees a plain float. While gradients are recorded, arithmetic is also done on `array`.
    """

    array: NativeArray

    def __new__(cls, value: float, array: NativeArray) -> Parameter:
        self = super().__new__(cls, value)
        self.array = array
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)

    @property
    def is_recorded(self) -> bool:
        """Whether its gradient is now being recorded."""
        return self.array.device.records_gradients

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        is_recorded = self.is_recorded and method == "__call__"
        if is_recorded or any(isinstance(own, NativeArray) for own in args):
            result = self.array.__array_ufunc__(ufunc, method, *args, **keywords)
            if result.ndim:
                return result
            return np.bool_(result.item()) if result.dtype == bool else result.item()
        return getattr(ufunc, method)(*(_resolved(own, False) for own in args), **keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        is_recorded = self.is_recorded and function in (np.ravel, np.broadcast_to, np.where)
        args = [_resolved(own, is_recorded) for own in args]
        return function(*args, **{k: _resolved(own, is_recorded) for k, own in keywords.items()})

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __pow__, __rpow__ = _arithmetic(operator.pow)  # type: ignore[assignment]

    def __neg__(self) -> float:
        return -1 * self

    def __abs__(self) -> float:
        return -self if self < 0 else self


def _resolved(value: Any, is_recorded: bool) -> Any:
    """The value with each `Parameter` replaced by its array, or else by its plain number."""
    if isinstance(value, list | tuple):
        return type(value)(_resolved(own, is_recorded) for own in value)
    return value if type(value) is not Parameter else value.array if is_recorded else float(value)


def is_tracked(value: object) -> bool:
    """Whether a number or an array requires gradients, so its value must decide no structure."""
    if isinstance(value, NativeArray):
        return getattr(value.data, "requires_grad", False)
    return type(value) is Parameter


def put(value: Any, device: Device, dtype: DTypeLike | None = None) -> Any:
    """Any array or number on the device. It is copied only if it is not there, or in that type."""
    if type(value) is Parameter and device.records_gradients:
        value = value.array
    if isinstance(value, NativeArray):
        is_there = value.device is device or value.device == device
        array = value if is_there else NativeArray(device.adopt(value.data), device)
    elif isinstance(value, float | int | complex | np.generic):
        return NativeArray(device.full((), value, dtype or np.result_type(value)), device)  # type: ignore[arg-type]
    elif isinstance(value, list | tuple) and any(isinstance(own, NativeArray) for own in value):
        array = put(np.stack(value), device)
    else:
        data = device.adopt(value) if is_foreign(value) else device.upload(value)
        array = NativeArray(data, device)
    return array if dtype is None else array.astype(dtype, copy=False)


def wrapped(value: Any) -> Any:
    """A foreign array as a native array of its own device, and anything else as it is."""
    return put(value, Device.of(value)) if is_foreign(value) else value


def on_host(value: Any) -> Any:
    """A native array as a NumPy array, and anything else as it is. This waits for the device."""
    return value.device.download(value.data) if isinstance(value, NativeArray) else value


def unwrapped(value: Any) -> Any:
    """A native array as the user's library has it, also within a list; anything else as it is."""
    if isinstance(value, list):
        return list(map(unwrapped, value))
    return value.data if isinstance(value, NativeArray) else value
