"""Sparse matrices for pylops operators.

The simple operators are read off a few products, so none of their options needs a case of its own.
"""

import math
from collections.abc import Callable

import numpy as np
import pylops
from scipy import sparse

from ..._arrays import Array
from ..maps import Sparse, cheap_product

REACH = 2  # of the widest stencil of a derivative, to either side


class _Unknown(Exception):
    """Some part of the operator has no cheap matrix."""


def matrix_of(K: pylops.LinearOperator) -> Sparse | None:
    """The matrix that the classes within K suggest, if any; the caller confirms it."""
    try:
        return _write(K)
    except (_Unknown, AttributeError, ValueError):  # the data are elsewhere, or were changed
        return None


def _write(K: pylops.LinearOperator) -> Sparse:
    kind = type(K)
    if not kind.__module__.startswith("pylops.") or kind.__name__ not in _WRITERS:
        raise _Unknown
    matrix = sparse.csr_array(_WRITERS[kind.__name__](K))
    return matrix.astype(np.result_type(matrix.dtype, float), copy=False)


def _one_in_each_row(values: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    rows = np.flatnonzero(values)
    return sparse.csr_array((values[rows], (rows, columns[rows])), shape=shape)


def _selection(K: pylops.LinearOperator) -> Sparse:
    """Each row copies one entry or none, and numbering the entries shows which."""
    numbers = K.matvec(np.arange(1.0, K.shape[1] + 1)).real.astype(int)
    return _one_in_each_row(np.sign(numbers), numbers - 1, K.shape)


def _stencil(K: pylops.LinearOperator) -> Sparse:
    """A row meets only one tooth of a comb whose teeth are a stencil's width apart."""
    index, width = np.arange(K.shape[1]), 2 * REACH + 1
    stride = math.prod(K.dims[K.axis + 1 :])
    place = index // stride % K.dims[K.axis]
    to_tooth = ((phase - place + REACH) % width - REACH for phase in range(width))
    return sum(
        _one_in_each_row(K.matvec(1.0 * (offset == 0)), index + offset * stride, K.shape)
        for offset in to_tooth
    )


def _matrix_mult(K: pylops.LinearOperator) -> Sparse:
    """A acts on each column of x."""
    if not (isinstance(K.A, np.ndarray) or sparse.issparse(K.A)):
        raise _Unknown
    return sparse.kron(K.A, sparse.eye_array(K.shape[1] // K.A.shape[1]), format="csr")


def _product(factors: list[Sparse]) -> Sparse:
    product, *rest = factors
    for factor in rest:
        if (product := cheap_product(product, factor)) is None:
            raise _Unknown
    return product


def _power(K: pylops.LinearOperator) -> Sparse:
    base, exponent = K.args
    return _product([sparse.eye_array(K.shape[0], format="csr"), *[_write(base)] * int(exponent)])


_WRITERS: dict[str, Callable[[pylops.LinearOperator], Sparse]] = {
    **dict.fromkeys(("Flip", "Identity", "Pad", "Restriction", "Roll", "Zero"), _selection),
    **dict.fromkeys(("FirstDerivative", "SecondDerivative"), _stencil),
    **dict.fromkeys(("Block", "Gradient", "Laplacian", "LinearOperator"), lambda K: _write(K.Op)),
    "BlockDiag": lambda K: sparse.block_diag([_write(part) for part in K.ops]),
    "Diagonal": lambda K: sparse.diags_array(K.matvec(np.ones(K.shape[1]))),
    "HStack": lambda K: sparse.hstack([_write(part) for part in K.ops]),
    "MatrixMult": _matrix_mult,
    "VStack": lambda K: sparse.vstack([_write(part) for part in K.ops]),
    "_AdjointLinearOperator": lambda K: _write(K.args[0]).T.conj(),
    "_PowerLinearOperator": _power,
    "_ProductLinearOperator": lambda K: _product([_write(part) for part in K.args]),
    "_ScaledLinearOperator": lambda K: K.args[1] * _write(K.args[0]),
    "_SumLinearOperator": lambda K: _write(K.args[0]) + _write(K.args[1]),
    "_TransposedLinearOperator": lambda K: _write(K.args[0]).T,
}
