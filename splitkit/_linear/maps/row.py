"""A row of blocks, one for each unknown."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from .base import LinearMap
from .matrices import MatrixLike, Sparse, dense, held


class Multiple(LinearMap):
    """x ↦ factor·x."""

    is_multiple = is_diagonal = True

    def __init__(self, factor: complex, dims: tuple[int, ...]) -> None:
        super().__init__(dims, dims)
        self.factor, self.is_complex = factor, isinstance(factor, complex)

    def forward(self, x: Array) -> Array:
        return self.factor * x

    def adjoint(self, y: Array) -> Array:
        return self.factor.conjugate() * y

    def exact_norm(self) -> float:
        return abs(self.factor)

    def entries(self) -> Sparse:
        return self.factor * sparse.eye_array(self.shape[0], format="csr")

    def squared_lengths(self) -> tuple[Field, Field]:
        return abs(self.factor) ** 2, abs(self.factor) ** 2


class Row(LinearMap):
    """(x₁, x₂, …) ↦ Σ Kⱼxⱼ, for unknowns of the given sizes that lie end to end. None is zero."""

    def __init__(
        self, blocks: Sequence[LinearMap | None], sizes: Sequence[int], dimsd: tuple[int, ...]
    ) -> None:
        super().__init__((sum(sizes),), dimsd)
        self.blocks, self.sizes = blocks, sizes
        self.places = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]).tolist())]
        self.present = [(K, at) for K, at in zip(blocks, self.places, strict=True) if K]
        given = [K for K, _ in self.present]
        self.is_complex = any(K.is_complex for K in given)
        self.trusted = all(K.trusted for K in given)
        self.has_zero_edges = any(K.has_zero_edges for K in given)
        self.caution = next((K.caution for K in given if K.caution), None)

    @property
    def widths(self) -> Sequence[int]:
        return self.sizes

    @property
    def is_local(self) -> bool:
        return all(K.is_local for K, _ in self.present)

    def block(self, column: int) -> LinearMap | None:
        return self.blocks[column]

    def forward(self, x: Array) -> Array:
        images = [K.forward(x[at]) for K, at in self.present]
        return sum(images[1:], images[0]) if images else np.zeros(self.shape[0], x.dtype)

    def adjoint(self, y: Array) -> Array:
        pairs = zip(self.blocks, self.sizes, strict=True)
        return np.concatenate([K.adjoint(y) if K else np.zeros(n, y.dtype) for K, n in pairs])

    def exact_norm(self) -> float | None:
        """Multiples of I commute with everything, so beside them one other block is allowed."""
        norms = [K.exact_norm() for K, _ in self.present]
        others = sum(not K.is_multiple for K, _ in self.present)
        return None if others > 1 or None in norms else math.hypot(*filter(None, norms))

    def entries(self) -> MatrixLike | None:
        return self._entries

    @cached_property
    def _entries(self) -> MatrixLike | None:
        return self._stacked([K.entries() if K else None for K in self.blocks])

    def as_matrix(self) -> MatrixLike | None:
        if self._entries is not None:
            return self._entries
        return self._stacked([K.as_matrix() if K else None for K in self.blocks])

    def _stacked(self, matrices: list[MatrixLike | None]) -> MatrixLike | None:
        """The matrices side by side: dense, if they fill half of the row."""
        if any(K and matrix is None for K, matrix in zip(self.blocks, matrices, strict=True)):
            return None
        pairs = zip(matrices, self.sizes, strict=True)
        parts = [sparse.csr_array((self.shape[0], n)) if M is None else M for M, n in pairs]
        if 2 * sum(held(part).size for part in parts) >= math.prod(self.shape):
            return np.hstack(list(map(dense, parts)))
        return sparse.hstack(list(map(sparse.csr_array, parts)), format="csr")

    def squared_lengths(self) -> tuple[Field, Field] | None:
        return self._squared_lengths

    @cached_property
    def _squared_lengths(self) -> tuple[Field, Field] | None:
        rows, columns = 0.0, np.zeros(self.shape[1])
        for K, at in self.present:
            if (own := K.squared_lengths()) is None:
                return None
            rows, columns[at] = rows + own[0], own[1]
        return rows, columns

    def cast(self, precision: np.dtype) -> LinearMap:
        return Row([K and K.cast(precision) for K in self.blocks], self.sizes, self.dimsd)
