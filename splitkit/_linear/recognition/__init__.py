"""Turn the user's matrix, pylops operator or SciPy operator into a `LinearMap`.

This package is the one place that reads the attributes of such operators.
"""

import copy
import inspect
import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pylops
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import (
    Array,
    as_array,
    as_field,
    as_number,
    complex_type,
    is_native,
    real_type,
    spread_over,
    working_type,
)
from ..._native import Device, NativeArray, active_device
from ..._settings import LINEAR_MAPS
from ..function_operator import FunctionOperator
from ..maps import (
    Action,
    Diagonal,
    Identity,
    LinearMap,
    Matrix,
    Multiple,
    Product,
    is_close,
    probe,
    structure,
)
from ..maps.filters import Blur, Differences
from ..maps.foreign import Adjoint, Stack, Sum
from ..maps.implicit import Assembled, DeclaredReal, Implicit
from .composites import is_cheap, matrix_of, parts_of, stencil_of, with_real_parts_wrapped


class HasProducts(Protocol):
    """A linear operator in the manner of pylops and SciPy."""

    shape: tuple[int, int]

    def matvec(self, x: Array, /) -> ArrayLike: ...

    def rmatvec(self, y: Array, /) -> ArrayLike: ...


LinearLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | HasProducts | LinearMap

CENTRED = (
    "uses centred differences, which map a checkerboard to zero, so total variation leaves "
    'that noise in; build it with kind="forward"'
)


def as_map(K: LinearLike, name: str = "K") -> LinearMap:
    """Wrap a pylops or SciPy operator, or a dense or sparse matrix."""
    if isinstance(K, LinearMap):
        return K
    if hasattr(K, "matvec"):
        device = active_device()
        if isinstance(K, FunctionOperator) and (device or K.is_foreign):
            return K.as_map(device, name)
        ours = _recognise(K, name)
        if ours and ((device and _holds_native(ours)) or _agrees(ours, K)):
            return ours
        return _native(K, name, device) if device else _implicit(K, name)
    if callable(K) or hasattr(K, "prox"):
        raise TypeError(
            f"{name} must be a matrix or a pylops or SciPy operator, not {type(K).__name__}; "
            f"for a function or a module, pass splitkit.linear_operator({name}, like=x), where x "
            "is an array that it takes. Unless x is of torch or JAX, give its adjoint too: "
            f"splitkit.linear_operator({name}, adjoint, like=x)"
        )
    if isinstance(K, tuple | list) and K and all(inspect.isroutine(own) for own in K):
        raise TypeError(
            f"{name} holds functions; make an operator of a function and its adjoint with "
            "splitkit.linear_operator(forward, adjoint, like=x), where x is an array that it takes"
        )
    return _matrix(K, name)


def _holds_native(ours: LinearMap) -> bool:
    """Whether its data are native arrays, with which pylops itself may have no product."""
    return any(isinstance(value, NativeArray) for value in vars(ours).values())


def _native(K: Any, name: str, device: Device) -> LinearMap:
    """An operator that we do not recognise whole, on a device. A composite is taken apart."""
    kind = type(K).__name__ if type(K).__module__.startswith("pylops.") else ""
    combine = _COMBINATIONS.get(kind)
    if not combine or stencil_of(K):
        return _implicit(K, name).to(device, f"{name} ({type(K).__name__})")
    parts = [as_map(part, f"a part of {name}").to(device, name) for part in parts_of(K)]
    combined = combine(K, *parts)
    combined.dims, combined.dimsd = _grid(K, "dims", K.shape[1]), _grid(K, "dimsd", K.shape[0])
    return combined


_COMBINATIONS: dict[str, Callable[..., LinearMap]] = {
    "_AdjointLinearOperator": lambda K, part: Adjoint(part),
    "_ProductLinearOperator": lambda K, *parts: Product(*parts),
    "_ScaledLinearOperator": lambda K, part: Product(
        Multiple(as_field(K.args[1], "the factor of K"), part.dimsd), part
    ),
    "_SumLinearOperator": lambda K, *parts: Sum(parts),
    "VStack": lambda K, *parts: Stack(parts),
    "HStack": lambda K, *parts: Adjoint(Stack([Adjoint(part) for part in parts])),
}


def as_block(K: LinearLike, name: str) -> LinearMap:
    """`as_map`, but stacks of pylops stencils become one sparse matrix, which is far quicker."""
    linear = as_map(K, name)
    is_pylops = isinstance(linear, Implicit) and isinstance(K, pylops.LinearOperator)
    suits = is_pylops and sum(linear.shape) <= LINEAR_MAPS.largest_assembled and _is_sparse(K)
    matrix = structure.as_matrix(linear) if suits else None
    return linear if matrix is None else Assembled(linear, _matrix(matrix, name))


def _is_sparse(K: Any) -> bool:
    """Whether no part of K is a stored matrix, whose copies could fill the memory."""
    return not isinstance(K, pylops.MatrixMult) and all(map(_is_sparse, parts_of(K)))


def _matrix(K: Any, name: str) -> Matrix:
    if not sparse.issparse(K):
        K = as_array(K, name)
    if K.ndim != 2 or 0 in K.shape:
        raise ValueError(f"{name} must be a matrix with rows and columns, not of shape {K.shape}")
    if sparse.issparse(K):
        K = sparse.csr_array(K.astype(working_type(K.dtype), copy=False), copy=True)
        K.sum_duplicates()
        if max(K.nnz, *K.shape) < 2**31:  # a product is bound by memory, so narrow indices pay
            K.indices, K.indptr = (a.astype(np.int32, copy=False) for a in (K.indices, K.indptr))
        if K.nnz:
            as_array(K.data, name)
    return Matrix(K)


def _agrees(ours: LinearMap, K: pylops.LinearOperator) -> bool:
    """Whether our map has K's shapes and, on a random vector, K's products."""
    if any(len(b) > 1 and a != tuple(b) for a, b in ((ours.dims, K.dims), (ours.dimsd, K.dimsd))):
        return False
    if ours.shape != K.shape or K.dtype.kind in "biu":
        return ours.shape == K.shape  # products in integers truncate, so they show nothing
    is_large = K.shape[1] > LINEAR_MAPS.largest_double_probe
    real = ours.precision or real_type(working_type(np.float32 if is_large else K.dtype))
    dtype = complex_type(real) if ours.is_complex or K.dtype.kind == "c" else real
    stored = getattr(K, "h", K).dtype  # pylops transforms a kernel in its own precision

    def agree(mine: Action, theirs: Action, size: int) -> bool:
        x = probe(size, dtype=dtype)
        with np.errstate(all="ignore"):
            image = np.asarray(theirs(x.copy())).reshape(-1)
            return is_close(mine(x), image, stored)

    twin, (rows, columns) = copy.copy(K), K.shape  # a product advances a counter
    return agree(ours.forward, twin.matvec, columns) and agree(ours.adjoint, twin.rmatvec, rows)


def _recognise(K: Any, name: str) -> LinearMap | None:
    """Our own map for a pylops operator. Only exact types count, since a subclass may differ."""
    kind = type(K)
    if kind is pylops.MatrixMult and (K.explicit or is_native(K.A)):
        inner = as_map(K.A, name)
        fits = isinstance(inner, Matrix) and inner.shape == K.shape
        return Matrix(structure.entries(inner), K.dims, K.dimsd) if fits else inner
    if kind is pylops.Identity and K.dims == K.dimsd:
        return Identity(K.dims)
    if kind is pylops.Diagonal:
        diagonal = spread_over(as_array(K.diag, name) if is_native(K.diag) else K.diag, K.dims)
        return None if diagonal is None else Diagonal(as_array(diagonal.reshape(K.dims), name))
    if kind in (pylops.signalprocessing.Convolve2D, pylops.signalprocessing.ConvolveND):
        return _blur(K, name)
    return _differences(K, name)


def _blur(K: Any, name: str) -> LinearMap | None:
    """A `Blur` for a pylops convolution, which would transform its kernel in every product."""
    kernel = as_array(K.h, f"{name}.h")
    if kernel.ndim != len(K.dims) or np.iscomplexobj(kernel) or np.dtype(K.dtype).kind != "f":
        return None
    fits = all(taps % 2 and taps <= n for taps, n in zip(kernel.shape, K.dims, strict=True))
    return Blur(kernel.astype(float), K.dims, K.dtype) if fits else None


def _differences(K: Any, name: str) -> LinearMap | None:
    """`Differences` for a stack of forward differences. A positive factor rescales the spacings."""
    scale = 1.0
    while type(K).__name__ == "_ScaledLinearOperator" and isinstance(K, pylops.LinearOperator):
        K, factor = getattr(K, "args", (None, None))
        if not (isinstance(factor, numbers.Real) and 0 < float(factor) < np.inf):
            return None
        scale *= float(factor)
    stack = K.Op if type(K) is pylops.Gradient else K  # which ignores its own attributes
    parts = stack.ops if type(stack) is pylops.VStack else [stack]
    if not all(type(D) is pylops.FirstDerivative and D.kind == "forward" for D in parts):
        return None
    if not all(isinstance(D.sampling, numbers.Real) and abs(D.sampling) != np.inf for D in parts):
        return None
    dims, axes = parts[0].dims, [D.axis for D in parts]
    if any(D.dims != dims for D in parts) or axes != sorted(set(axes)):
        return None
    steps = (as_number(D.sampling, f"{name}.sampling", positive=True, signed=True) for D in parts)
    return Differences(dims, tuple(axes), tuple(h / scale for h in steps), K.dimsd)


def _implicit(K: Any, name: str) -> LinearMap:
    if not hasattr(K, "rmatvec") or len(getattr(K, "shape", ())) != 2:
        raise TypeError(f"{name} needs a shape (rows, columns), a matvec and an rmatvec")
    if 0 in K.shape:
        raise ValueError(f"{name} is empty (shape {K.shape}); it needs rows and columns")
    dtype = np.dtype(getattr(K, "dtype", None))
    if isinstance(K, pylops.LinearOperator) and dtype.kind in "biu":
        raise ValueError(f"{name} has dtype {dtype} and would truncate; build it as float64")
    dims, dimsd = _grid(K, "dims", K.shape[1]), _grid(K, "dimsd", K.shape[0])
    source, dtype = with_real_parts_wrapped(K), working_type(dtype)
    guesses = partial(matrix_of, K), partial(stencil_of, K)
    kind = Implicit if dtype.kind == "c" else DeclaredReal
    wrapped = kind(source.matvec, partial(_rmatvec, source, name), dims, dimsd, dtype, *guesses)
    wrapped.caution = CENTRED if _is_centred(K) else None
    wrapped.is_opaque = not is_cheap(K)
    return wrapped


def _grid(K: Any, attribute: str, size: int) -> tuple[int, ...]:
    """The shape that K declares for one side, which may be a bare number, or out of date."""
    shape = tuple(np.ravel(getattr(K, attribute, size)).tolist())
    return shape if None not in shape and math.prod(shape) == size else (size,)


def _rmatvec(K: HasProducts, name: str, y: Array) -> ArrayLike:
    try:
        return K.rmatvec(y)
    except NotImplementedError:
        raise TypeError(f"{name} has no adjoint; define its rmatvec") from None


def _is_centred(K: Any) -> bool:
    """Whether K takes centred differences, alone or as part of a stack, multiple or product."""
    if type(K) is pylops.Gradient:
        return _is_centred(K.Op)
    if type(K) is pylops.FirstDerivative:  # whose product ignores a later change of `kind`
        return "centered" in getattr(getattr(K, "_hmatvec", None), "__name__", K.kind)
    if not type(K).__module__.startswith("pylops."):
        return False
    return any(map(_is_centred, getattr(K, "ops", getattr(K, "args", ()))))
