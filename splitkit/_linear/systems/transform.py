"""Systems that the DCT or the FFT diagonalises, which probing finds out."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Field, length
from ..maps import Action, LinearMap, probe
from .base import Cost, double, require_pivots
from .bases import Basis, Cosines, Waves
from .condensed import CondensedSystem, product_flops

_NEAR = 0.3  # the relative error up to which a diagonal form makes a preconditioner


class DiagonalForm(NamedTuple):
    """H and each K*K as gains in one basis."""

    basis: Basis
    H: Field
    grams: list[Array]
    error: float  # of the worst of them on a probe, beyond rounding

    def inverse(self, d: Field, weights: Sequence[Field]) -> Action:
        """That of H + d·I + Σ weight·K*K."""
        terms = (float(w) * gram for w, gram in zip(weights, self.grams, strict=True))
        gains = sum(terms, self.H + float(d))
        require_pivots(gains)
        return partial(self.basis.filter, 1 / gains)


class TransformSystem(CondensedSystem):
    """A transform, a division, and the transform back."""

    name = "transform"
    entrywise = False

    def __init__(self, H: LinearMap | None, Ks: Sequence[LinearMap], form: DiagonalForm) -> None:
        super().__init__(H, Ks, form.basis.size)
        self.form, spectra = form, (len(Ks) + 2) * self.size
        solve = form.basis.flops + 2 * sum(map(product_flops, Ks))
        self.cost = Cost(2 * spectra, solve, 16 * spectra)

    def factor(self, d: Field, e: Sequence[Field]) -> None:
        super().factor(d, e)
        self._inverse = self.form.inverse(self.d, self.weights)

    def _invert(self, right: Array, guess: Array | None, rtol: float) -> Array:
        return self._inverse(right)


class _Sample:
    """A monotone map, and its product with a probe."""

    def __init__(self, M: LinearMap, is_gram: bool) -> None:
        self.M, self.is_gram, self.x = M, is_gram, probe(M.shape[1])
        self.image = self(self.x)

    def __call__(self, x: Array) -> Array:
        return double(self.M.adjoint(self.M.forward(x)) if self.is_gram else self.M.forward(x))

    def fit(self, basis: Basis) -> tuple[Array, float]:
        """Its gains in the basis, and their relative error, which is 0 if rounding explains it."""
        for guess in basis.spectra(self):
            gains = guess.real if self.is_gram else guess
            gains = gains - np.minimum(gains.real, 0)
            error = length(basis.filter(gains, self.x) - self.image) / (length(self.image) or 1)
            if error <= 100 * np.finfo(self.M.declared or float).eps:
                return gains, 0.0
        return gains, error


def diagonal_form(H: LinearMap | None, Ks: Sequence[LinearMap]) -> DiagonalForm | None:
    """The form with the least error, if any comes near. The map with most axes gives the grid."""
    samples = [_Sample(K, True) for K in Ks] + ([] if H is None else [_Sample(H, False)])
    grid = max((sample.M.dims for sample in samples), key=len)
    is_real = not any(np.iscomplexobj(sample.image) for sample in samples)
    best = None
    for basis in (Cosines(grid), Waves(grid, is_real)):
        gains, errors = zip(*(sample.fit(basis) for sample in samples), strict=True)
        error = float(np.max(errors))
        if error < (best.error if best else _NEAR):
            best = DiagonalForm(basis, 0.0 if H is None else gains[-1], [*gains[: len(Ks)]], error)
        if error == 0:
            break
    return best
