"""The identity and its multiples, products of maps, and a row with a block for each unknown."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from ..._native import Device, NativeArray
from ..._settings import LINEAR_MAPS
from . import structure
from .base import LinearMap, MatrixLike, Sparse, cheap_product, dense, stored_entries


class Multiple(LinearMap):
    """x ↦ factor·x."""

    is_multiple = is_diagonal = True

    def __init__(self, factor: complex, dims: tuple[int, ...]) -> None:
        super().__init__(dims, dims)
        self.factor, self.is_complex = factor, isinstance(factor, complex)

    def forward(self, x: Array) -> Array:
        return self.factor * x

    def adjoint(self, y: Array) -> Array:
        return (self.factor.conjugate() if self.is_complex else self.factor) * y

    def exact_norm(self) -> float:
        return abs(self.factor)

    @cached_property
    def entries(self) -> Sparse:
        return self.factor * sparse.eye_array(self.shape[0], format="csr")

    def squared_lengths(self) -> tuple[Field, Field]:
        return abs(self.factor) ** 2, abs(self.factor) ** 2


class Identity(Multiple):
    """x ↦ x."""

    def __init__(self, dims: tuple[int, ...]) -> None:
        super().__init__(1.0, dims)

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y


class Product(LinearMap):
    """x ↦ outer(inner(x))."""

    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        super().__init__(inner.dims, outer.dimsd)
        self.outer, self.inner, self.widths = outer, inner, structure.widths(inner)
        self.is_complex = outer.is_complex or inner.is_complex
        self.trusted = outer.trusted and inner.trusted
        self.caution = outer.caution or inner.caution
        self.is_opaque = structure.is_opaque(outer) or structure.is_opaque(inner)
        known = [part.precision for part in (outer, inner) if part.precision is not None]
        self.precision = np.result_type(*known) if known else None

    def forward(self, x: Array) -> Array:
        return self.outer.forward(self.inner.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    def block(self, column: int) -> LinearMap | None:
        inner = structure.block(self.inner, column)
        return inner and compose(self.outer, inner)

    @property
    def is_local(self) -> bool:
        return structure.is_local(self.outer) and structure.is_local(self.inner)

    def as_matrix(self) -> Sparse | None:
        outer, inner = structure.as_matrix(self.outer), structure.as_matrix(self.inner)
        is_known = not any(own is None or isinstance(own, NativeArray) for own in (outer, inner))
        return cheap_product(outer, inner) if is_known else None  # type: ignore[arg-type]

    def cast(self, precision: np.dtype) -> LinearMap:
        return Product(self.outer.cast(precision), self.inner.cast(precision))

    def to(self, device: Device, name: str) -> LinearMap:
        return Product(self.outer.to(device, name), self.inner.to(device, name))


def compose(outer: LinearMap | None, inner: LinearMap | None) -> LinearMap | None:
    """outer ∘ inner, where None is the identity."""
    if outer is None:
        return inner
    return outer if inner is None or isinstance(inner, Identity) else Product(outer, inner)


class Row(LinearMap):
    """(x₁, x₂, …) ↦ Σ Kⱼxⱼ, for unknowns of the given sizes. A block that is None is zero."""

    def __init__(
        self, blocks: Sequence[LinearMap | None], sizes: Sequence[int], dimsd: tuple[int, ...]
    ) -> None:
        super().__init__((sum(sizes),), dimsd)
        self.blocks, self.sizes, self.widths = blocks, sizes, sizes
        self.places = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]).tolist())]
        self.present = [(K, at) for K, at in zip(blocks, self.places, strict=True) if K]
        given = [K for K, _ in self.present]
        self.is_complex = any(K.is_complex for K in given)
        self.trusted = all(K.trusted for K in given)
        self.has_zero_edges = any(structure.has_zero_edges(K) for K in given)
        self.is_opaque = any(structure.is_opaque(K) for K in given)
        self.caution = next((K.caution for K in given if K.caution), None)

    @property
    def is_local(self) -> bool:
        return all(structure.is_local(K) for K, _ in self.present)

    def block(self, column: int) -> LinearMap | None:
        return self.blocks[column]

    def forward(self, x: Array) -> Array:
        images = [K.forward(x[at]) for K, at in self.present]
        return sum(images[1:], images[0]) if images else np.zeros(self.shape[0], x.dtype, like=x)

    def adjoint(self, y: Array) -> Array:
        pairs = zip(self.blocks, self.sizes, strict=True)
        return np.concatenate(
            [K.adjoint(y) if K else np.zeros(n, y.dtype, like=y) for K, n in pairs]
        )

    def exact_norm(self) -> float | None:
        """‖K‖² = Σ ‖Kⱼ‖², provided that all blocks but one are multiples of the identity."""
        norms = [structure.exact_norm(K) for K, _ in self.present]
        others = sum(not structure.is_multiple(K) for K, _ in self.present)
        return None if others > 1 or None in norms else math.hypot(*filter(None, norms))

    @cached_property
    def entries(self) -> MatrixLike | None:
        return self._stacked(structure.entries)

    def as_matrix(self) -> MatrixLike | None:
        return self._stacked(structure.as_matrix) if self.entries is None else self.entries

    def _stacked(self, matrix_of: Callable[[LinearMap], MatrixLike | None]) -> MatrixLike | None:
        """The blocks' matrices side by side, as a dense one if they store enough of its entries."""
        pairs = zip(self.blocks, self.sizes, strict=True)
        parts: list = [matrix_of(K) if K else Sparse((self.shape[0], n)) for K, n in pairs]
        if any(part is None for part in parts):
            return None
        stored = sum(stored_entries(part).size for part in parts)
        if stored >= LINEAR_MAPS.dense_share * math.prod(self.shape):
            return np.hstack(list(map(dense, parts)))
        if any(isinstance(part, NativeArray) for part in parts):
            return None
        return sparse.hstack(list(map(sparse.csr_array, parts)), format="csr")

    @cached_property
    def squared_lengths(self) -> tuple[Field, Field] | None:
        rows, columns = 0.0, []
        for K, size in zip(self.blocks, self.sizes, strict=True):
            if (own := structure.squared_lengths(K) if K else (0.0, 0.0)) is None:
                return None
            rows = rows + own[0]
            columns.append(np.broadcast_to(own[1], size))
        return rows, np.concatenate(columns, dtype=float)

    def cast(self, precision: np.dtype) -> LinearMap:
        return Row([K and K.cast(precision) for K in self.blocks], self.sizes, self.dimsd)

    def to(self, device: Device, name: str) -> LinearMap:
        return Row([K and K.to(device, name) for K in self.blocks], self.sizes, self.dimsd)
