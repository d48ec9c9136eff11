"""Soft thresholding of singular values, without the ones that it discards."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._arrays import Array, Field
from .._operators.base import Operator, Pair
from .._operators.spectral import Spectral

_ALLOWED = 1e-10  # error in the slope, relative to the weight, that squaring may cause


@dataclass(frozen=True, eq=False)
class Thresholding(Spectral):
    """The nuclear norm, resolved by the eigenvectors of Z*Z above the threshold t.

    They take a fraction of the time of an SVD. Squaring moves the result by about ε·s₁²/s, where
    s is the least singular value that is kept; if that matters beside t, the SVD decides.
    """

    weight: float = 1.0

    def pair(self, z: Array, step: Field) -> Pair:
        Z, t = (
            z.reshape(self.shape).astype(np.result_type(z, float), copy=False),
            step * self.weight,
        )
        is_wide = Z.shape[0] < Z.shape[1]
        Z = Z.T if is_wide else Z
        gram = Z.conj().T @ Z
        if not (np.isfinite(gram.trace()) and 1e-100 < t < 1e100):
            return super().pair(z, step)
        try:
            squares, V = linalg.eigh(gram, subset_by_value=(t * t, np.inf), check_finite=False)
        except np.linalg.LinAlgError:
            return super().pair(z, step)
        s, allowed = np.sqrt(squares), max(_ALLOWED, float(np.finfo(z.dtype).eps))
        if s.size and np.finfo(float).eps * squares[-1] > allowed * t * s[0]:
            return super().pair(z, step)
        X = (Z @ V * (1 - t / s)) @ V.conj().T
        x, moved = ((part.T if is_wide else part).reshape(-1) for part in (X, Z - X))
        return x.astype(z.dtype, copy=False), (moved / step).astype(z.dtype, copy=False)


def quickened(operator: Operator) -> Operator:
    """The same operator, as a `Thresholding` if it is a nuclear norm."""
    if type(operator) is not Spectral:
        return operator
    own = operator.penalty.as_separable()
    if not (own and own.is_norm and np.ndim(own.slope) == 0):
        return operator
    return Thresholding(operator.shape, operator.penalty, operator.name, own.slope)
