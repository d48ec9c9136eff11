"""The NumPy functions that splitkit uses, each written with those of the Array API standard."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from .array import Function, NativeArray, Parameter, put
from .device import Device

_NUMBERS = (bool, int, float, complex)


def implements(*functions: Any) -> Callable[[Function], Function]:
    """Register what native arrays do for these NumPy functions."""

    def register(implementation: Function) -> Function:
        NativeArray.functions.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _device(*values: Any) -> Device:
    return next(own.device for own in values if isinstance(own, NativeArray))


def _operand(value: Any, device: Device) -> Any:
    """A native array, or a Python number, which never widens one."""
    if isinstance(value, NativeArray) or type(value) in _NUMBERS:
        return value
    if type(value) is Parameter:
        return value.array if value.is_recorded else float(value)
    is_number = isinstance(value, np.generic | np.ndarray) and not value.ndim
    return value.item() if is_number else put(value, device)


def _promoted(device: Device, values: Sequence[Any], *least: Any, numbers: bool = False) -> list:
    """The library's own arrays, in NumPy's common type. With `numbers`, numbers stay so."""
    values = [_operand(value, device) for value in values]
    types = [own.dtype if isinstance(own, NativeArray) else own for own in values]
    dtype = np.result_type(*types, *least)
    if numbers and any(isinstance(own, NativeArray) for own in values):
        return [own if type(own) in _NUMBERS else put(own, device, dtype).data for own in values]
    return [put(own, device, dtype).data for own in values]


def _with_poles(device: Device, function: Function, *operands: Any) -> Any:
    """A function whose slope may be infinite. In its gradient 0·∞ counts as 0, and not as NaN.

    That is needed in a branch of `where` that is not taken, as for the length of a zero group.
    """
    is_tracked = [getattr(own, "requires_grad", False) for own in operands]
    if not (any(is_tracked) and device.records_gradients):
        return function(*operands)
    shape = np.broadcast_shapes(*(getattr(own, "shape", ()) for own in operands))
    views = [own.expand(shape) if t else own for own, t in zip(operands, is_tracked, strict=True)]
    result, incoming = function(*views), dict[str, Any]()
    result.register_hook(lambda slope: incoming.update(slope=slope))
    for view in itertools.compress(views, is_tracked):
        view.register_hook(lambda own: own if own is None else own.where(incoming["slope"] != 0, 0))
    return result


# Functions of each entry. These take the device first.


def _by_operator(operation: Function, *least: Any, has_pole: bool = False) -> Function:
    def apply(device: Device, a: Any, b: Any) -> NativeArray:
        array, other = (a, b) if type(a) is NativeArray else (b, a)
        if type(array) is NativeArray and array.dtype.kind == "f" and type(other) is float:
            operands = [a.data, b] if a is array else [a, b.data]
        elif type(a) is type(b) is NativeArray and a.dtype == b.dtype and a.dtype.kind == "f":
            operands = [a.data, b.data]
        else:
            operands = _promoted(device, (a, b), *least, numbers=True)
            operands = [own + 0 if type(own) is bool else own for own in operands]
        data = _with_poles(device, operation, *operands) if has_pole else operation(*operands)
        return NativeArray(data, device)

    return apply


def _by_name(name: str, *least: Any, has_pole: bool = False) -> Function:
    def apply(device: Device, *values: Any) -> NativeArray:
        function, operands = getattr(device.xp, name), _promoted(device, values, *least)
        data = _with_poles(device, function, *operands) if has_pole else function(*operands)
        return NativeArray(data, device)

    return apply


# The extra 0 or 0.0 is the least type in which a function computes.
NativeArray.functions.update(
    {
        np.add: _by_operator(operator.add, 0),
        np.subtract: _by_operator(operator.sub, 0),
        np.multiply: _by_operator(operator.mul, 0),
        np.divide: _by_operator(operator.truediv, 0.0, has_pole=True),
        np.power: _by_operator(operator.pow, 0, has_pole=True),
        np.less: _by_operator(operator.lt, 0),
        np.less_equal: _by_operator(operator.le, 0),
        np.greater: _by_operator(operator.gt, 0),
        np.greater_equal: _by_operator(operator.ge, 0),
        np.equal: _by_operator(operator.eq, 0),
        np.not_equal: _by_operator(operator.ne, 0),
        np.absolute: _by_name("abs", 0),
        np.bitwise_and: _by_name("logical_and"),
        np.bitwise_or: _by_name("logical_or"),
    }
    | {getattr(np, name): _by_name(name) for name in ("logical_and", "logical_or")}
    | {getattr(np, name): _by_name(name, 0) for name in ("maximum", "minimum", "negative", "sign")}
    | {getattr(np, name): _by_name(name, 0.0) for name in ("isfinite", "isinf", "isnan", "exp")}
    | {getattr(np, name): _by_name(name, 0.0) for name in ("copysign", "logaddexp", "nextafter")}
    | {getattr(np, n): _by_name(n, 0.0, has_pole=True) for n in ("sqrt", "log", "log1p", "hypot")}
)
implements(np.conjugate)(lambda device, a: put(a, device).conj())
implements(np.square)(lambda device, a: put(a, device) * a)
implements(special.expit)(lambda device, a: np.exp(-np.logaddexp(0, -a)))
implements(special.entr)(lambda device, a: np.where(a == 0, 0, -a * np.log(a)))


def _ignoring_nan(extreme: np.ufunc, device: Device, a: Any, b: Any) -> NativeArray:
    a, b = (np.where(np.isnan(u), v, u) if np.ndim(u) else u for u, v in ((a, b), (b, a)))
    return NativeArray.functions[extreme](device, a, b)


implements(np.fmin)(partial(_ignoring_nan, np.minimum))
implements(np.fmax)(partial(_ignoring_nan, np.maximum))


@implements(np.where)
def _where(condition: Any, a: Any, b: Any) -> NativeArray:
    device = _device(condition, a, b)
    mask = put(condition, device, bool)
    return mask.like(device.xp.where(mask.data, *_promoted(device, (a, b))))


@implements(np.clip)
def _clip(a: Any, lower: Any = None, upper: Any = None) -> NativeArray:
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


@implements(np.nan_to_num)
def _nan_to_num(a: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = float(np.finfo(a.dtype).max)
    if a.dtype.kind == "c":
        return _nan_to_num(a.view(float), nan=nan, posinf=posinf, neginf=neginf).view(complex)
    a = np.where(a == np.inf, largest if posinf is None else posinf, a)
    a = np.where(a == -np.inf, -largest if neginf is None else neginf, a)
    return np.where(np.isnan(a), nan, a)


implements(np.real)(lambda a: a.like(a.device.xp.real(a.data)) if a.dtype.kind == "c" else a)
implements(np.imag)(lambda a: a.like(a.device.xp.imag(a.data)) if a.dtype.kind == "c" else 0 * a)


# Shapes and types.

implements(np.ndim)(lambda a: a.ndim)
implements(np.size)(lambda a: a.size)
implements(np.shape)(lambda a: a.shape)
implements(np.iscomplexobj)(lambda a: a.dtype.kind == "c")
implements(np.isrealobj)(lambda a: a.dtype.kind != "c")
implements(np.may_share_memory)(lambda a, b: isinstance(a, NativeArray))  # it cannot be ruled out
implements(np.copy)(NativeArray.copy)
implements(np.ravel)(NativeArray.ravel)
implements(np.atleast_1d)(lambda a: a if a.ndim else a.reshape(1))
implements(np.squeeze)(lambda a: a.reshape([n for n in a.shape if n != 1]))
implements(np.expand_dims)(lambda a, axis: a[(slice(None),) * axis + (None,)])
implements(np.transpose)(lambda a: a.swapaxes(0, 1) if a.ndim == 2 else a)
implements(np.diagonal)(lambda a: a.reshape(-1)[:: a.shape[1] + 1][: min(a.shape)])


@implements(np.result_type)
def _result_type(*values: Any) -> np.dtype:
    types = (own.dtype if isinstance(own, NativeArray) else own for own in values)
    return _device(*values).allowed(np.result_type(*types))


@implements(np.swapaxes)
def _swapaxes(a: NativeArray, first: int, second: int) -> NativeArray:
    axes = list(range(a.ndim))
    axes[first], axes[second] = axes[second], axes[first]
    return a.like(a.device.xp.permute_dims(a.data, tuple(axes)))


@implements(np.broadcast_to)
def _broadcast_to(a: NativeArray, shape: Any) -> NativeArray:
    shape = np.broadcast_to(np.broadcast_to(0, a.shape), shape).shape  # so errors are NumPy's
    return a if shape == a.shape else a.like(a.device.xp.broadcast_to(a.data, shape))


@implements(np.broadcast_arrays)
def _broadcast_arrays(*values: Any) -> list[NativeArray]:
    device, shape = _device(*values), np.broadcast_shapes(*map(np.shape, values))
    return [_broadcast_to(put(own, device), shape) for own in values]


def _joined(
    name: str, arrays: Sequence[Any], axis: int = 0, *, dtype: DTypeLike | None = None
) -> Any:
    device = _device(*arrays)
    joined = getattr(device.xp, name)(_promoted(device, arrays), axis=axis)
    return put(NativeArray(joined, device), device, dtype)


implements(np.concatenate)(partial(_joined, "concat"))
implements(np.stack)(partial(_joined, "stack"))
implements(np.hstack)(lambda arrays: np.concatenate(arrays, min(arrays[0].ndim - 1, 1)))
implements(np.vstack)(lambda rows: np.concatenate([a[None] if a.ndim < 2 else a for a in rows]))
implements(np.column_stack)(lambda columns: np.stack(columns, 1))
implements(np.split)(lambda a, ends: [a[i:j] for i, j in itertools.pairwise([0, *ends, len(a)])])
implements(np.diff)(lambda a, axis=0: a[1:] - a[:-1])


@implements(np.tile)
def _tile(a: NativeArray, counts: Any) -> NativeArray:
    return a.like(a.device.xp.tile(a.data, counts if isinstance(counts, tuple) else (counts,)))


@implements(np.repeat)
def _repeat(a: NativeArray, count: int, axis: int | None = None) -> NativeArray:
    a, axis = (a.reshape(-1), 0) if axis is None else (a, axis)
    before, length, after = a.shape[:axis], a.shape[axis], a.shape[axis + 1 :]
    copies = _broadcast_to(np.expand_dims(a, axis + 1), (*before, length, count, *after))
    return copies.reshape(*before, length * count, *after)


@implements(np.roll)
def _roll(a: NativeArray, shifts: Sequence[int], axes: Sequence[int]) -> NativeArray:
    return a.like(a.device.xp.roll(a.data, tuple(shifts), axis=tuple(axes)))


@implements(np.take)
def _take(a: NativeArray, indices: Any, axis: int) -> NativeArray:
    indices = put(indices, a.device)
    taken = a.like(a.device.xp.take(a.data, indices.reshape(-1).data, axis=axis))
    return taken.reshape((*a.shape[:axis], *indices.shape, *a.shape[axis + 1 :]))


# New arrays. Those that take `like=` get its device first.


@implements(np.full)
def _full(
    device: Device, /, shape: Any, value: Any, dtype: DTypeLike | None = None, **_: Any
) -> NativeArray:
    shape = tuple(shape) if isinstance(shape, tuple | list) else (int(shape),)
    if type(value) in _NUMBERS:
        return NativeArray(device.full(shape, value, dtype or type(value)), device)
    return _broadcast_to(put(value, device, dtype), shape).copy()


@implements(np.empty)
def _empty(device: Device, shape: Any, dtype: DTypeLike = float) -> NativeArray:
    data = device.xp.empty(shape, dtype=device.own_type(dtype), device=device.place)
    return NativeArray(data, device)


implements(np.zeros)(lambda device, shape, dtype=float: _full(device, shape, 0, dtype))
implements(np.ones)(lambda device, shape, dtype=float: _full(device, shape, 1, dtype))
implements(np.arange)(
    lambda device, *ends: NativeArray(device.xp.arange(*ends, device=device.place), device)
)
implements(np.asarray)(lambda device, a, dtype=None: put(a, device, dtype))
implements(np.full_like)(lambda a, value: _full(a.device, a.shape, value, a.dtype))
implements(np.zeros_like, np.empty_like)(lambda a: np.full_like(a, 0))
implements(np.ones_like)(lambda a: np.full_like(a, 1))


# Reductions.


def _reduction(name: str, combine: np.ufunc, *least: Any) -> Function:
    def reduce(
        a: NativeArray,
        axis: Any = None,
        dtype: DTypeLike | None = None,
        *,
        keepdims: bool = False,
        where: Any = True,
        initial: Any = combine.identity,
    ) -> NativeArray:
        a = a.astype(dtype or np.result_type(a, *least), copy=False)
        a = a if where is True else _where(where, a, initial)
        if not a.size and axis is None:
            return put(initial, a.device, a.dtype)
        result = a.like(getattr(a.device.xp, name)(a.data, axis=axis, keepdims=keepdims))
        return result if initial == combine.identity else combine(result, initial)

    return reduce


implements(np.sum, (np.add, "reduce"))(_reduction("sum", np.add, 0))
implements(np.max, (np.maximum, "reduce"))(_reduction("max", np.maximum, 0))
implements(np.min, (np.minimum, "reduce"))(_reduction("min", np.minimum, 0))
implements(np.all)(lambda a: _reduction("all", np.logical_and)(a, dtype=bool))
implements(np.any)(lambda a: _reduction("any", np.logical_or)(a, dtype=bool))
implements(np.ptp)(lambda a, axis=None: a.max(axis) - a.min(axis))
implements(np.count_nonzero)(lambda a: int(np.sum(a != 0)))
implements(np.argmax)(lambda a: int(a.device.xp.argmax((a + 0).data)))
implements(np.argmin)(lambda a: int(a.device.xp.argmin((a + 0).data)))
implements(np.flatnonzero)(lambda a: a.like(a.device.xp.nonzero(a.reshape(-1).data)[0]))
implements(np.sort)(lambda a, axis=-1: a.like(a.device.xp.sort(a.data, axis=axis)))
implements(np.vdot)(lambda a, b: np.sum(a.conj() * b))
implements(np.array_equiv)(lambda a, b: bool(np.all(a == b)))
implements(np.array_equal)(lambda a, b: np.shape(a) == np.shape(b) and bool(np.all(a == b)))


@implements(np.mean)
def _mean(a: NativeArray, axis: Any = None, dtype: DTypeLike | None = None, **keywords: Any) -> Any:
    total = np.sum(a, axis, dtype, **keywords)
    return total / (a.size / total.size)


@implements(np.cumsum)
def _cumsum(a: NativeArray, axis: int = 0, dtype: DTypeLike | None = None) -> NativeArray:
    return a.like(a.device.xp.cumulative_sum(put(a, a.device, dtype).data, axis=axis))


@implements(np.quantile)
def _quantile(a: NativeArray, levels: Sequence[float]) -> list[float]:
    ordered, places = np.sort(a), [level * (a.size - 1) for level in levels]
    ends = ((float(ordered[math.floor(t)]), float(ordered[math.ceil(t)]), t % 1) for t in places)
    return [low + share * (high - low) for low, high, share in ends]


@implements(np.einsum)
def _einsum(subscripts: str, a: NativeArray, b: NativeArray, dtype: DTypeLike | None = None) -> Any:
    """Only the sum of a product of two matrices over their rows or their columns."""
    axis = {"ij,ij->j": 0, "ij,ij->i": 1}[subscripts]
    return np.sum(put(a, a.device, dtype) * b, axis)


# Linear algebra and Fourier transforms.


@implements(np.matmul)
def _matmul(device: Device, a: Any, b: Any) -> NativeArray:
    a, b = _promoted(device, (a, b))
    if a.ndim == 1 and b.ndim == 2:  # torch would reshape in place, which tensor subclasses miss
        a, b = device.xp.matrix_transpose(b), a
    return NativeArray(a @ b, device)


def _of_extension(extension: str, name: str, *arrays: NativeArray, **keywords: Any) -> Any:
    device = arrays[0].device
    function = getattr(getattr(device.xp, extension), name)
    result = function(*_promoted(device, arrays), **keywords)
    return (
        tuple(map(arrays[0].like, result)) if isinstance(result, tuple) else arrays[0].like(result)
    )


def _factorised(name: str, a: NativeArray, **keywords: Any) -> Any:
    """A factorisation, or NaN if it fails. JAX does that itself, and the others raise."""
    try:
        return _of_extension("linalg", name, a, **keywords)
    except Exception as error:
        if "LinAlgError" not in type(error).__name__:
            raise
    parts = _of_extension(
        "linalg", name, put(np.eye(a.shape[0], a.shape[1]), a.device, a.dtype), **keywords
    )
    return tuple(np.nan * own for own in parts) if isinstance(parts, tuple) else np.nan * parts


for _name in ("cholesky", "eigh", "eigvalsh", "inv"):
    implements(getattr(np.linalg, _name))(partial(_factorised, _name))
implements(np.linalg.norm)(lambda a, axis=None: np.sqrt(np.sum(abs(a) ** 2, axis)))


@implements(np.linalg.svd)
def _svd(a: NativeArray, *, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if not compute_uv:
        return _factorised("svdvals", a)
    return _factorised("svd", a, full_matrices=full_matrices)


def _transform(name: str, a: Any, s: Any = None, axes: Any = None, norm: str = "backward") -> Any:
    a = a if name == "rfftn" else a.astype(np.result_type(a, 1j), copy=False)
    return _of_extension("fft", name, a, s=s and tuple(s), axes=axes and tuple(axes), norm=norm)


for _name in ("fftn", "ifftn", "rfftn", "irfftn"):
    implements(getattr(np.fft, _name))(partial(_transform, _name))
