"""The linear map, and products of maps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..._arrays import CHUNK, Array, Field, real_type
from .matrices import MatrixLike, Sparse, cheap_product
from .stencil import Stencil

Action = Callable[[Array], Array]


class LinearMap(ABC):
    """A linear map from arrays of shape `dims` to arrays of shape `dimsd`, both flattened.

    A product may return its argument, so callers never write into one.
    """

    is_complex = False
    is_multiple = False  # of the identity
    is_diagonal = False
    is_stencil = False  # forward differences on a grid
    has_zero_edges = False  # a filter that no transform diagonalises
    trusted = True  # the adjoint is right by construction
    precision: np.dtype | None = None  # of the entries, where they are data
    declared: np.dtype | None = None  # by an operator, which counts only where there are no data
    caution: str | None = None  # why a norm of this map's output may not be what was meant

    def __init__(self, dims: tuple[int, ...], dimsd: tuple[int, ...]) -> None:
        self.dims, self.dimsd = tuple(map(int, dims)), tuple(map(int, dimsd))
        self.shape = (math.prod(self.dimsd), math.prod(self.dims))

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return Kx."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return K*y."""

    @property
    def widths(self) -> Sequence[int]:
        """The columns of each unknown's block."""
        return self.shape[1:]

    def block(self, column: int) -> "LinearMap | None":
        """The part that acts on one of the unknowns, or None if that is zero."""
        return self

    def exact_norm(self) -> float | None:
        """‖K‖, where a formula gives it."""
        return None

    def entries(self) -> Any:
        """The dense or sparse matrix, where it is at hand."""
        return None

    def as_matrix(self) -> MatrixLike | None:
        """The matrix, where it is cheap to write down: sparse, unless it is stored dense."""
        return self.entries()

    def own_entries(self) -> Any:
        """`entries`, or the block of them that this process holds."""
        return self.entries()

    def over_blocks(self, rows: Array, columns: Array, reduce: np.ufunc) -> tuple[Array, Array]:
        """The sums or maxima of whole rows and columns, from those of `own_entries`."""
        return rows, columns

    @property
    def is_local(self) -> bool:
        """Whether it is real, and each entry of a product is a formula in a few entries nearby."""
        return not self.is_complex and (self.is_diagonal or self.stencil() is not None)

    def stencil(self) -> Stencil | None:
        """Its taps, if it is one."""
        return None

    def squared_lengths(self) -> tuple[Field, Field] | None:
        """The squared lengths of the rows and of the columns, where known."""
        return None

    def cast(self, precision: np.dtype) -> "LinearMap":
        """The same map with its data in the given precision."""
        return self

    def resized(self, shape: tuple[int, ...]) -> "LinearMap":
        """The same map for an x of this shape, if it was left open."""
        return self


class Identity(LinearMap):
    """x ↦ x."""

    is_multiple = is_diagonal = True

    def __init__(self, dims: tuple[int, ...]) -> None:
        super().__init__(dims, dims)

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def exact_norm(self) -> float:
        return 1.0

    def entries(self) -> Sparse:
        return sparse.eye_array(self.shape[0], format="csr")

    def squared_lengths(self) -> tuple[Field, Field]:
        return 1.0, 1.0


class Product(LinearMap):
    """x ↦ outer(inner(x))."""

    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        super().__init__(inner.dims, outer.dimsd)
        self.outer, self.inner = outer, inner
        self.is_complex = outer.is_complex or inner.is_complex
        self.trusted = outer.trusted and inner.trusted
        self.caution = outer.caution or inner.caution
        known = [part.precision for part in (outer, inner) if part.precision is not None]
        self.precision = np.result_type(*known) if known else None

    def forward(self, x: Array) -> Array:
        return self.outer.forward(self.inner.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    @property
    def widths(self) -> Sequence[int]:
        return self.inner.widths

    def block(self, column: int) -> LinearMap | None:
        inner = self.inner.block(column)
        return inner and compose(self.outer, inner)

    @property
    def is_local(self) -> bool:
        return self.outer.is_local and self.inner.is_local

    def as_matrix(self) -> Sparse | None:
        outer, inner = self.outer.as_matrix(), self.inner.as_matrix()
        return None if outer is None or inner is None else cheap_product(outer, inner)

    def cast(self, precision: np.dtype) -> LinearMap:
        return Product(self.outer.cast(precision), self.inner.cast(precision))


def compose(outer: LinearMap | None, inner: LinearMap | None) -> LinearMap | None:
    """outer ∘ inner, where None is the identity."""
    if outer is None:
        return inner
    return outer if inner is None or isinstance(inner, Identity) else Product(outer, inner)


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
    noise = eps ** (2 / 3) * max(abs(ours[chunk]).max() for chunk in chunks)
    return all(abs(ours[chunk] - theirs[chunk]).max() <= noise for chunk in chunks)
