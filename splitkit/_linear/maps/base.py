"""The base class of linear maps, stencils, and helpers for dense and sparse matrices."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..._arrays import ARRAYS, CHUNK, Array, real_type
from ..._native import Device
from ..._settings import LINEAR_MAPS

Action = Callable[[Array], Array]
Sparse: TypeAlias = sparse.csr_array
MatrixLike: TypeAlias = Array | Sparse
Window: TypeAlias = tuple[Any, ...]  # the index of a field, then a slice along each axis


class LinearMap(ABC):
    """A linear map from arrays of shape `dims` to arrays of shape `dimsd`, both flattened.

    A product may return its argument, so callers never write into one. A subclass writes
    `forward` and `adjoint`. Anything more, such as its entries, is a protocol of `structure`.
    """

    is_complex = False
    trusted = True  # the adjoint is right by construction, so it need not be tested
    precision: np.dtype | None = None  # the real type of the entries, if the user gave them
    declared: np.dtype | None = None  # an operator's dtype, used only if no data set a precision
    caution: str | None = None  # a warning to give if a norm is applied to this map's output

    def __init__(self, dims: tuple[int, ...], dimsd: tuple[int, ...]) -> None:
        self.dims, self.dimsd = tuple(map(int, dims)), tuple(map(int, dimsd))
        self.shape = (math.prod(self.dimsd), math.prod(self.dims))

    @cached_property
    def known(self) -> dict[str, Any]:
        """Costly findings about this map, which a `Solver` need not repeat while it keeps it."""
        return {}

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return Kx."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return K*y."""

    def cast(self, precision: np.dtype) -> "LinearMap":
        """The same map with its data in the given precision."""
        return self

    def to(self, device: Device, name: str) -> "LinearMap":
        """The same map with its data on a device. If there is none, the error gives its name."""
        return self


class Tap(NamedTuple):
    """One term of a stencil: out[target] += factor·x[source]."""

    factor: float
    target: Window
    source: Window


class Stencil(NamedTuple):
    """A map from `columns` fields to `rows` fields on a grid of shape `dims`, as a sum of taps."""

    dims: tuple[int, ...]
    rows: int
    columns: int
    taps: list[Tap]
    start: int = 0  # the first entry of a field that this process holds

    def __call__(self, x: Array) -> Array:
        """The product with a whole vector."""
        fields, out = x.reshape(-1, *self.dims), np.zeros((self.rows, *self.dims), x.dtype, like=x)
        for factor, target, source in self.taps:
            out[target] += factor * fields[source]
        return out.reshape(-1)

    def transposed(self) -> "Stencil":
        """The stencil of the adjoint."""
        taps = [Tap(factor, source, target) for factor, target, source in self.taps]
        return self._replace(rows=self.columns, columns=self.rows, taps=taps)


def window(field: int, dims: tuple[int, ...], cuts: dict[int, slice]) -> Window:
    """The index of one field, sliced along the axes in `cuts` and whole along the others."""
    return field, *(cuts.get(axis, slice(None)) for axis in range(len(dims)))


def probe(size: int, seed: int = 0, dtype: DTypeLike = float) -> Array:
    """A repeatable random vector with no small entry, so that no column of a map can hide."""
    if np.dtype(dtype).kind == "c":
        return probe(2 * size, seed, real_type(np.dtype(dtype))).view(dtype)
    values = 2 * np.random.default_rng(seed).random(size, dtype) - 1  # type: ignore[arg-type]
    values += np.sign(values)
    return values


def is_close(ours: Array, theirs: Array, declared: np.dtype | None) -> bool:
    """Whether two products differ only by rounding, in the coarsest of the types involved."""
    types = (ours.dtype, theirs.dtype, np.dtype(declared))
    eps = max(float(np.finfo(dtype).eps) for dtype in types if dtype.kind in "fc")
    if ours.shape != theirs.shape:
        return False
    chunks = [slice(i, i + CHUNK) for i in range(0, ours.size, CHUNK)]
    noise = eps**LINEAR_MAPS.match_exponent * max(abs(ours[chunk]).max() for chunk in chunks)
    return all(abs(ours[chunk] - theirs[chunk]).max() <= noise for chunk in chunks)


def dense(matrix: Any) -> Array:
    """A dense or sparse matrix as an array."""
    return matrix if isinstance(matrix, ARRAYS) else matrix.toarray()


def stored_entries(matrix: Any) -> Array:
    """The entries that a dense or sparse matrix stores."""
    return matrix if isinstance(matrix, ARRAYS) else matrix.data


def compressed_rows(matrix: MatrixLike, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Values, row starts and columns, for compiled code; a dense matrix has only values."""
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix)
        values, starts, columns = rows.data, rows.indptr, rows.indices
    else:
        values, starts, columns = matrix, np.empty(0), np.empty(0)
    values = np.ascontiguousarray(values, dtype).reshape(-1)
    return values, starts.astype(np.uint64), columns.astype(np.uint32)


def is_small(matrix: MatrixLike | None) -> bool:
    """Whether dense linear algebra suits the matrix."""
    if matrix is None:
        return False
    return not sparse.issparse(matrix) or matrix.shape[0] <= LINEAR_MAPS.largest_dense


def cheap_product(left: MatrixLike, right: MatrixLike) -> Sparse | None:
    """The product, unless it would take far more work or memory than its factors do."""
    left, right = sparse.csr_array(left), sparse.csr_array(right)
    multiplications = np.diff(right.indptr)[left.indices].sum(dtype=float)
    limit = max(LINEAR_MAPS.product_growth * (left.nnz + right.nnz), LINEAR_MAPS.product_work)
    if multiplications > limit:
        return None
    return left.astype(np.result_type(left.dtype, float), copy=False) @ right


def spectral_norm(matrix: MatrixLike) -> float | None:
    """The largest singular value of a matrix with few rows or few columns, else None."""
    if min(matrix.shape) > LINEAR_MAPS.largest_gram:
        return None
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    largest = float(abs(tall).max())
    if largest == 0:
        return 0.0
    tall = tall.astype(np.result_type(tall.dtype, float), copy=False) / largest
    gram = tall.conj().T @ tall
    return largest * math.sqrt(np.linalg.eigvalsh(dense(gram)).max())
