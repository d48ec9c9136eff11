"""What dense and sparse matrices have in common."""

import math
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._arrays import Array

Sparse: TypeAlias = sparse.csr_array
MatrixLike: TypeAlias = Array | Sparse

_LARGEST_GRAM = 200  # up to this order an eigenvalue solver is as quick as Lanczos
_LARGEST_DENSE = 300  # a sparse matrix up to this order can be treated as dense
_GROWTH = 20  # a cheap product takes this many multiplications for each entry of its factors,
_FEW = 1e6  # or this many in all


def dense(matrix: MatrixLike) -> Array:
    """A dense or sparse matrix as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def held(matrix: MatrixLike) -> Array:
    """The entries that a dense or sparse matrix stores."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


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
    return matrix is not None and (not sparse.issparse(matrix) or matrix.shape[0] <= _LARGEST_DENSE)


def cheap_product(left: MatrixLike, right: MatrixLike) -> Sparse | None:
    """The product, unless it would take far more work or memory than its factors do."""
    left, right = sparse.csr_array(left), sparse.csr_array(right)
    multiplications = np.diff(right.indptr)[left.indices].sum(dtype=float)
    if multiplications > max(_GROWTH * (left.nnz + right.nnz), _FEW):
        return None
    return left.astype(np.result_type(left.dtype, float), copy=False) @ right


def spectral_norm(matrix: MatrixLike) -> float | None:
    """The largest singular value of a matrix with few rows or few columns, else None."""
    if min(matrix.shape) > _LARGEST_GRAM:
        return None
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    largest = float(abs(tall).max())
    if largest == 0:
        return 0.0
    tall = tall.astype(np.result_type(tall.dtype, float), copy=False) / largest
    gram = tall.conj().T @ tall
    return largest * math.sqrt(np.linalg.eigvalsh(dense(gram))[-1])
