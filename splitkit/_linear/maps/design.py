"""The design of a regression with several targets, or with an intercept."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from .base import Action, LinearMap
from .explicit import Matrix
from .matrices import MatrixLike, dense, held

_MOST_WRITTEN = 1 << 18  # entries, up to which the whole map is cheap to write down


class Design(LinearMap):
    """X ↦ AX, for an X with a column for each target; if `is_centred`, less each column's mean.

    Centring eliminates an intercept. It is done to the products, so a sparse A stays sparse.
    """

    def __init__(self, features: LinearMap, targets: int = 1, *, is_centred: bool = False) -> None:
        last = (targets,) if targets > 1 else ()
        super().__init__((*features.dims, *last), (*features.dimsd, *last))
        self.features, self.targets, self.is_centred = features, targets, is_centred
        for trait in ("is_complex", "trusted", "precision", "declared"):
            setattr(self, trait, getattr(features, trait))

    def centred(self, images: Array) -> Array:
        """One image, or one in each column, less its mean if the design is centred."""
        if not self.is_centred:
            return images
        return images - images.mean(axis=0, dtype=np.result_type(images, float)).astype(
            images.dtype
        )

    def forward(self, x: Array) -> Array:
        images = self._each(self.features.forward, x.reshape(-1, self.targets))
        return self.centred(images).reshape(-1)

    def adjoint(self, y: Array) -> Array:
        images = self.centred(y.reshape(-1, self.targets))
        return self._each(self.features.adjoint, images).reshape(-1)

    def _each(self, product: Action, columns: Array) -> Array:
        if self.targets > 1 and isinstance(self.features, Matrix):
            return product(columns)
        return np.column_stack([product(np.ascontiguousarray(own)) for own in columns.T])

    @cached_property
    def means(self) -> Array:
        """What centring takes off each column of a stored A."""
        rows, columns = self.features.shape
        return (
            np.ones(rows) @ self.features.entries() / rows if self.is_centred else np.zeros(columns)
        )

    def exact_norm(self) -> float | None:
        return None if self.is_centred else self.features.exact_norm()

    def as_matrix(self) -> MatrixLike | None:
        A = self.features.entries()
        if A is None:
            return None
        count = A.shape[0] * A.shape[1] if self.is_centred else held(A).size
        if count * self.targets > _MOST_WRITTEN:
            return None
        A = dense(A) - self.means if self.is_centred else A
        return sparse.kron(sparse.csr_array(A), sparse.eye_array(self.targets), format="csr")

    @cached_property
    def _squared_lengths(self) -> tuple[Field, Field] | None:
        lengths, A = self.features.squared_lengths(), self.features.entries()
        if lengths is None or (self.is_centred and A is None):
            return None
        rows, columns = lengths
        if self.is_centred:
            squares = abs(self.means) ** 2
            rows = np.maximum(rows - 2 * (A @ self.means.conj()).real + squares.sum(), 0)
            columns = np.maximum(columns - A.shape[0] * squares, 0)
        rows, columns = (np.repeat(a, self.targets) if np.ndim(a) else a for a in (rows, columns))
        return rows, columns

    def squared_lengths(self) -> tuple[Field, Field] | None:
        return self._squared_lengths

    def cast(self, precision: np.dtype) -> LinearMap:
        features = self.features.cast(precision)
        if features is self.features:
            return self
        return Design(features, self.targets, is_centred=self.is_centred)
