"""The interface of a linear system, and what its back ends share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Array, Field
from ..._settings import LINEAR_SYSTEMS
from ..maps import Action, LinearMap, MatrixLike, probe, structure

Solution = tuple[Array, Array]


class SingularSystem(np.linalg.LinAlgError):
    """A system could not be factorised. Unlike its base class, it never comes from user code."""


class Cost(NamedTuple):
    """The cost of a back end, estimated before anything is factorised.

    Flops are those of sparse code. Dense kernels count for as many as would take the same time.
    """

    factor: float  # flops of one numeric factorisation
    solve: float  # flops of one solve
    memory: float  # bytes


class LinearSystem(ABC):
    """[[H + diag(d), K*], [K, −diag(e)]] (x, y) = (r, t), where K stacks the blocks Ks.

    H is monotone, so the matrix is invertible for all positive d and e. Arithmetic is in double
    precision, and a solution never depends on what was factorised or solved before.
    """

    name: str
    cost: Cost
    factored_for: Array | None = None  # a caller may note here what the present factors are of
    direct = True  # solves to rounding error
    entrywise = True  # d and e may differ from entry to entry, and not only from block to block

    def __init__(self, blocks: Sequence[LinearMap | MatrixLike], size: int, is_complex: bool):
        self.size, self.is_complex = size, is_complex
        ends = [0, *itertools.accumulate(block.shape[0] for block in blocks)]
        self.rows, self.places = ends[-1], [slice(*run) for run in itertools.pairwise(ends)]

    @abstractmethod
    def factor(self, d: Field, e: Sequence[Field]) -> None:
        """Prepare to solve with these diagonals, one e for each block, or raise SingularSystem."""

    def solve(
        self, r: Array, t: Array, guess: Array | None = None, rtol: float = 1e-10
    ) -> Solution:
        """Return x and y, where t and y are the blocks end to end.

        An iterative back end starts from the `guess` of x, and stops when the residual of the
        equation for x alone is `rtol` times its right side.
        """
        if not self.is_complex and "c" in (r.dtype.kind, t.dtype.kind):
            x, y = self.solve(r.real, t.real, None if guess is None else guess.real, rtol)
            u, v = self.solve(r.imag, t.imag, None if guess is None else guess.imag, rtol)
            return x + 1j * u, y + 1j * v
        return self._solve(double(r), double(t), guess, rtol)

    @abstractmethod
    def _solve(self, r: Array, t: Array, guess: Array | None, rtol: float) -> Solution:
        """`solve` in double precision, on complex entries only if the system has them."""

    def _per_row(self, e: Sequence[Field]) -> Array:
        """The diagonal e as an array, with one number for each row of K."""
        entries = np.empty(self.rows)
        for place, block in zip(self.places, e, strict=True):
            entries[place] = block
        return entries


def double(array: MatrixLike) -> MatrixLike:
    """The array in double precision, copied only if it is not."""
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def require_pivots(pivots: Array) -> None:
    """Refuse factors that would divide by zero, or that have overflowed."""
    if not (pivots.all() and np.isfinite(pivots).all()):
        raise SingularSystem("the system is singular to working precision, or not finite")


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
        if (matrix := structure.as_matrix(M)) is None:
            return None
        matrices.append(double(sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix))
    is_complex = any(matrix.dtype.kind == "c" for matrix in matrices)
    square = None if H is None else matrices.pop()
    return Stored(square, matrices, size, is_complex, square is None or _is_hermitian(square))


def _is_hermitian(H: MatrixLike) -> bool:
    """Whether H = H* up to rounding. Each row has its own tolerance, which no other can raise."""
    x = probe(H.shape[0])
    noise = LINEAR_SYSTEMS.hermitian_rounding * np.finfo(float).eps * (abs(H) @ abs(x))
    return bool(np.all(abs(H @ x - (H.T @ x).conj()) <= noise))


def nonzeros(matrix: MatrixLike) -> int:
    """The number of entries that the matrix has in sparse form."""
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)


def product_flops(M: LinearMap) -> float:
    """The flops of one product with M, which are a guess if it stores no entries."""
    matrix = structure.entries(M)
    return LINEAR_SYSTEMS.implicit_flops * sum(M.shape) if matrix is None else 2.0 * matrix.size


def refined(product: Action, guess: Action, right: Array, rtol: float, most: int) -> Array:
    """Solve product(z) = right by up to `most` generalised conjugate residual steps.

    `guess` is the preconditioner. Plain iterative refinement stalls on the few directions that a
    regularisation spoils, while each step of a Krylov method removes one of them.
    """
    z = guess(right)
    residual, goal = right - product(z), rtol**2 * (right @ right)
    moves, images = np.empty((2, most, right.size))
    for k in range(most):
        if not residual @ residual > goal:
            break
        move = guess(residual)
        image = product(move)
        overlaps = images[:k] @ image
        move, image = move - overlaps @ moves[:k], image - overlaps @ images[:k]
        if not (size := np.sqrt(image @ image)) > 0:
            break
        moves[k], images[k] = move / size, image / size
        length = images[k] @ residual
        z, residual = z + length * moves[k], residual - length * images[k]
    return z
