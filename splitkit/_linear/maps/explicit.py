"""Maps whose entries are stored."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field, complex_type, real_type
from ..._native import Device, NativeArray, put, refusal
from ..._settings import LINEAR_MAPS
from . import structure
from .base import Action, LinearMap, MatrixLike, Sparse, dense, spectral_norm, stored_entries


class Matrix(LinearMap):
    """A C-ordered or CSR matrix, between flat arrays unless their shapes are given."""

    def __init__(
        self, matrix: MatrixLike, dims: tuple[int, ...] = (), dimsd: tuple[int, ...] = ()
    ) -> None:
        super().__init__(dims or matrix.shape[1:], dimsd or matrix.shape[:1])
        self.matrix = matrix
        self.transpose = matrix.T
        self.is_complex = matrix.dtype.kind == "c"
        self.precision = real_type(matrix.dtype)

    def forward(self, x: Array) -> Array:
        return self._times(self.matrix, x)

    def adjoint(self, y: Array) -> Array:
        if self.is_complex:
            return (self.transpose @ y.conj()).conj()
        return self._times(self.transpose, y)

    def _times(self, matrix: MatrixLike, x: Array) -> Array:
        if x.dtype.kind == "c" and not self.is_complex:  # NumPy would copy the matrix as complex
            return matrix @ x.real + 1j * (matrix @ x.imag)
        return matrix @ x

    def exact_norm(self) -> float | None:
        return spectral_norm(self.matrix)

    def entries(self) -> MatrixLike:
        return self.matrix

    @cached_property
    def squared_lengths(self) -> tuple[Array, Array]:
        sizes: Any = abs(self.matrix) if self.is_complex else self.matrix
        if sparse.issparse(sizes):
            squares = sizes.astype(float).power(2)
            return squares.sum(axis=1), squares.sum(axis=0)
        rows, columns = (np.einsum(f"ij,ij->{k}", sizes, sizes, dtype=float) for k in "ij")
        return rows, columns

    def cast(self, precision: np.dtype) -> "Matrix":
        if precision == self.precision:
            return self
        dtype = complex_type(precision) if self.is_complex else precision
        return Matrix(self.matrix.astype(dtype), self.dims, self.dimsd)

    def to(self, device: Device, name: str) -> "Matrix":
        if sparse.issparse(self.matrix):
            remedy = "pass it dense, or as a splitkit.linear_operator of functions of your arrays"
            raise refusal(f"{name}, which is or holds a SciPy sparse matrix,", remedy)
        return Matrix(put(self.matrix, device), self.dims, self.dimsd)


class Diagonal(LinearMap):
    """x ↦ diagonal ∘ x."""

    is_diagonal = True

    def __init__(self, diagonal: Array) -> None:
        super().__init__(diagonal.shape, diagonal.shape)
        self.diagonal = diagonal.reshape(-1)
        self.is_complex = np.iscomplexobj(diagonal)
        self.precision = real_type(diagonal.dtype)

    def forward(self, x: Array) -> Array:
        return self.diagonal * x

    def adjoint(self, y: Array) -> Array:
        return self.diagonal.conj() * y

    def exact_norm(self) -> float:
        return float(abs(self.diagonal).max())

    def entries(self) -> Sparse | None:
        is_native = isinstance(self.diagonal, NativeArray)
        return None if is_native else sparse.diags_array(self.diagonal, format="csr")

    def squared_lengths(self) -> tuple[Field, Field]:
        squares = np.square(abs(self.diagonal), dtype=float)
        return squares, squares

    def cast(self, precision: np.dtype) -> LinearMap:
        dtype = complex_type(precision) if self.is_complex else precision
        return Diagonal(self.diagonal.astype(dtype, copy=False).reshape(self.dims))

    def to(self, device: Device, name: str) -> LinearMap:
        return Diagonal(put(self.diagonal, device).reshape(self.dims))


class Design(LinearMap):
    """The design matrix of a regression: X ↦ AX, where X has a column for each target.

    If `is_centred`, each column of AX has its mean subtracted, which eliminates an intercept.
    The products are centred rather than A itself, so a sparse A stays sparse.
    """

    def __init__(self, features: LinearMap, targets: int = 1, *, is_centred: bool = False) -> None:
        last = (targets,) if targets > 1 else ()
        super().__init__((*features.dims, *last), (*features.dimsd, *last))
        self.features, self.targets, self.is_centred = features, targets, is_centred
        for trait in ("is_complex", "trusted", "precision", "declared"):
            setattr(self, trait, getattr(features, trait))
        self.is_opaque = structure.is_opaque(features)

    def centred(self, images: Array) -> Array:
        """A vector, or each column of a matrix, less its mean if the design is centred."""
        if not self.is_centred:
            return images
        means = images.mean(axis=0, dtype=np.result_type(images, float))
        return images - means.astype(images.dtype)

    def forward(self, x: Array) -> Array:
        images = self._each(self.features.forward, x.reshape(-1, self.targets))
        return self.centred(images).reshape(-1)

    def adjoint(self, y: Array) -> Array:
        images = self.centred(y.reshape(-1, self.targets))
        return self._each(self.features.adjoint, images).reshape(-1)

    def _each(self, product: Action, columns: Array) -> Array:
        if self.targets > 1 and isinstance(self.features, Matrix):
            return product(columns)
        return np.column_stack([product(column.copy()) for column in columns.T])

    @cached_property
    def means(self) -> Array:
        """The mean of each column of a stored A, or zeros if the design is not centred."""
        rows, columns = self.features.shape
        if not self.is_centred:
            return np.zeros(columns)
        return np.ones(rows) @ structure.entries(self.features) / rows

    def exact_norm(self) -> float | None:
        return None if self.is_centred else structure.exact_norm(self.features)

    def as_matrix(self) -> MatrixLike | None:
        A = structure.entries(self.features)
        if A is None or isinstance(A, NativeArray):
            return None
        count = A.shape[0] * A.shape[1] if self.is_centred else stored_entries(A).size
        if count * self.targets > LINEAR_MAPS.largest_design:
            return None
        A = dense(A) - self.means if self.is_centred else A
        return sparse.kron(sparse.csr_array(A), sparse.eye_array(self.targets), format="csr")

    @cached_property
    def _squared_lengths(self) -> tuple[Field, Field] | None:
        lengths, A = structure.squared_lengths(self.features), structure.entries(self.features)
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

    def to(self, device: Device, name: str) -> LinearMap:
        return Design(self.features.to(device, name), self.targets, is_centred=self.is_centred)
