"""One unitary reduction of a dense H, which serves every shift."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._arrays import Array, Field
from .base import Cost, LinearSystem, Solution, require_pivots


class SchurSystem(LinearSystem):
    """(H + d·I)x = r by H = QTQ*, with T triangular, and diagonal if H is Hermitian.

    Only the first factorisation has the stated cost.
    """

    name = "dense"
    entrywise = False

    def __init__(self, H: Array, is_hermitian: bool) -> None:
        n = H.shape[0]
        super().__init__([], n, H.dtype.kind == "c")
        self.H, self.is_hermitian = H, is_hermitian
        self.cost = Cost(n**3, 2 * n**2, 24 * n**2)
        if not is_hermitian:
            self.cost = Cost(10 * n**3, 6 * n**2, 48 * n**2)

    @cached_property
    def _reduction(self) -> tuple[Array, Array, Array | None]:
        """The eigenvalues, Q, and T unless it is diagonal."""
        if self.is_hermitian:
            return *np.linalg.eigh(self.H), None
        T, Q = linalg.schur(self.H, output="complex")
        return T.diagonal().copy(), Q, T

    def factor(self, d: Field, e: Sequence[Field]) -> None:
        spectrum, _, T = self._reduction
        self.shifted = spectrum + float(d)
        require_pivots(self.shifted)
        if T is not None:
            np.fill_diagonal(T, self.shifted)

    def _solve(self, r: Array, t: Array, guess: Array | None, rtol: float) -> Solution:
        _, Q, T = self._reduction
        z = (r.conj() @ Q).conj()
        x = Q @ (z / self.shifted if T is None else linalg.blas.ztrsv(T, z))
        return x if self.is_complex else x.real.copy(), t
