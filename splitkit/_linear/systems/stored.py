"""What the back ends that factorise know of a system."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..maps import LinearMap, MatrixLike, probe
from .base import double


class Stored(NamedTuple):
    """The matrices of H and of the blocks of K, dense or CSR, in double precision."""

    H: MatrixLike | None
    Ks: list[MatrixLike]
    size: int
    is_complex: bool
    is_hermitian: bool


def stored(H: LinearMap | None, Ks: Sequence[LinearMap], size: int) -> Stored | None:
    """The matrices, if every map has one."""
    matrices = []
    for M in Ks if H is None else [*Ks, H]:
        if (matrix := M.as_matrix()) is None:
            return None
        matrices.append(double(sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix))
    is_complex = any(matrix.dtype.kind == "c" for matrix in matrices)
    square = None if H is None else matrices.pop()
    return Stored(square, matrices, size, is_complex, square is None or _is_hermitian(square))


def _is_hermitian(H: MatrixLike) -> bool:
    """To rounding error in each row, so that a huge entry excuses nothing in other rows."""
    x = probe(H.shape[0])
    noise = 16 * np.finfo(float).eps * (abs(H) @ abs(x))
    return bool(np.all(abs(H @ x - (H.T @ x).conj()) <= noise))


def nonzeros(matrix: MatrixLike) -> int:
    """The number of entries that the matrix has in sparse form."""
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)
