"""Cones, and the likelihood of a precision matrix."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_array, as_count
from .._operators.base import Operator
from .._operators.cones import LogDeterminant, SecondOrder, Semidefinite
from .._operators.function import Function, SmoothFunction


class LogDet(SmoothFunction):
    r""":math:`\langle S, U \rangle - \log\det U`, on symmetric positive definite matrices.

    It is the misfit of a precision matrix :math:`U` to a sample covariance :math:`S`. Complex
    matrices are Hermitian. A prox costs one eigendecomposition.

    Parameters
    ----------
    S : array_like
        A square matrix, of which only the symmetric part counts. It may be singular.

    Notes
    -----
    The gradient :math:`S - U^{-1}` has no Lipschitz constant, so the function is best passed as g
    or f. As ``smooth=`` it needs a positive definite start, and does not enforce symmetry.

    Examples
    --------
    >>> import pyproximal, splitkit as sk
    >>> fit = sk.functions.LogDet([[1.5, 0.2], [0.2, 3.5]])
    >>> sk.minimize(pyproximal.L1(0.5), fit).x.round(3) + 0  # the graphical LASSO
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    def __init__(self, S: ArrayLike) -> None:
        self.S = S
        super().__init__()

    def _facts(self) -> Operator:
        S = as_array(self.S, "S")
        if S.ndim != 2 or S.shape[0] != S.shape[1]:
            raise ValueError(f"S must be a square matrix, such as a covariance, not {S.shape}")
        return LogDeterminant(len(S), S / 2 + S.conj().T / 2)


class PositiveSemidefinite(Function):
    r"""The constraint :math:`U = U^T \succeq 0`: the value is 0 there, and ``inf`` elsewhere.

    Complex matrices are Hermitian. A prox costs one eigendecomposition.

    Parameters
    ----------
    n : int
        The order of the matrix. All its :math:`n^2` entries are variables.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.functions.PositiveSemidefinite(2).prox(np.array([[1.0, 3], [3, 1]]), 1.0).round(12)
    array([[2., 2.],
           [2., 2.]])
    """

    def __init__(self, n: int) -> None:
        self.n = n
        super().__init__()

    def _facts(self) -> Operator:
        return Semidefinite(as_count(self.n, "n"))


class SecondOrderCone(Function):
    r"""The constraint :math:`\|v\| \le t` on each run :math:`(t, v)`: 0 there, else ``inf``.

    Parameters
    ----------
    sizes : int or sequence of int
        The number of entries of each cone, with its :math:`t`, which comes first. The cones take
        consecutive runs of the flat vector.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.functions.SecondOrderCone([3, 1]).prox(np.array([0.0, 3, 4, -1]), 1.0)
    array([2.5, 1.5, 2. , 0. ])
    """

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = sizes
        super().__init__()

    def _facts(self) -> Operator:
        sizes = np.atleast_1d(as_array(self.sizes, "sizes"))
        if sizes.ndim > 1 or np.iscomplexobj(sizes) or np.any((sizes < 1) | (sizes % 1 != 0)):
            raise ValueError("sizes must be whole numbers of at least 1, one for each cone")
        return SecondOrder(sizes.astype(int))
