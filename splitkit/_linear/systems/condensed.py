"""Elimination of y, for back ends that know K only by its products."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Field, join
from ..maps import LinearMap
from .base import LinearSystem, Solution, double


class CondensedSystem(LinearSystem):
    """(H + D + K*E⁻¹K)x = r + K*E⁻¹t, and then y = E⁻¹(Kx − t)."""

    def __init__(self, H: LinearMap | None, Ks: Sequence[LinearMap], size: int) -> None:
        self.H, self.Ks, self.maps = H, Ks, [*Ks] if H is None else [H, *Ks]
        super().__init__(Ks, size, any(M.is_complex for M in self.maps))

    def factor(self, d: Field, e: Sequence[Field]) -> None:
        self.d = np.array(d, float)
        self.weights = [1 / np.asarray(own, float) for own in e]

    @abstractmethod
    def _invert(self, right: Array, guess: Array | None, rtol: float) -> Array:
        """The x for this right side."""

    def _solve(self, r: Array, t: Array, guess: Array | None, rtol: float) -> Solution:
        blocks = list(zip(self.Ks, self.weights, self.places, strict=True))
        x = self._invert(sum((K.adjoint(w * t[at]) for K, w, at in blocks), r), guess, rtol)
        return x, join([w * (double(K.forward(x)) - t[at]) for K, w, at in blocks] or [t])


def product_flops(M: LinearMap) -> float:
    """Of one product; a map that stores no entries is taken for a stencil or a fast transform."""
    matrix = M.entries()
    return 10.0 * sum(M.shape) if matrix is None else 2.0 * matrix.size
