"""How far a square map is from symmetric and from monotone. Eigenvalues are a last resort."""

import math
from functools import cached_property

import numpy as np

from .._arrays import Array, inner, length
from .._linear.maps import LinearMap, dense, held, is_small
from .._linear.norm import extreme_eigenvalues
from .._space import Space

_ASYMMETRY = 1e-13  # relative, as much as rounding leaves in a symmetric matrix


class Monotonicity:
    """What is known of M and of its symmetric part S = (M + M*)/2.

    A small matrix is read entry by entry. Of any other map, products give estimates.
    """

    def __init__(self, M: LinearMap) -> None:
        self.M, self.matrix = M, M.entries()
        self.is_exact = is_small(self.matrix)
        self.gain, self.is_symmetric = self._read() if self.is_exact else self._probe()
        eps = float(np.finfo(M.declared or M.precision or float).eps)
        self.noise = 100 * eps * self.gain * min(M.shape[0], 100) ** 0.5  # in an eigenvalue

    def _read(self) -> tuple[float, bool]:
        """M's typical gain, and whether M = M*."""
        gain = float(np.linalg.norm(held(self.matrix))) / self.M.shape[0] ** 0.5
        skew = abs(held(self.matrix - self.matrix.conj().T)).max(initial=0)
        return gain, float(skew) <= _ASYMMETRY * gain

    def _probe(self) -> tuple[float, bool]:
        """The same from a product with each of M and M*."""
        x = self._random()
        image = self.M.forward(x)
        gain = length(image) / length(x)
        try:
            skew = length(image - self.M.adjoint(x))
        except TypeError:  # no adjoint, and the resolvent needs none
            self.extremes = inner(image, x) / inner(x, x), gain
            return gain, False
        if self.matrix is None:  # nobody has checked its entries, so let faults show now
            self.extremes = self._lanczos(symmetric=False)
        return gain, skew <= _ASYMMETRY * length(image)

    def _random(self) -> Array:
        space = Space(self.M.dims, complex if self.M.is_complex else float)
        return space.typed(space.random(0))

    def _lanczos(self, symmetric: bool) -> tuple[float, float]:
        def part(x: Array) -> Array:
            return self.M.forward(x) if symmetric else (self.M.forward(x) + self.M.adjoint(x)) / 2

        least, top = extreme_eigenvalues(part, self._random())
        return least, top.lower

    def _floor(self) -> float:
        """Gershgorin's lower bound on the eigenvalues of S."""
        diagonal, sizes = self.matrix.diagonal(), abs(self.matrix)
        ones = np.ones(diagonal.size)
        sums = sizes @ ones if self.is_symmetric else (sizes @ ones + ones @ sizes) / 2
        return float((diagonal.real - (sums - abs(diagonal))).min())

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest eigenvalue of S, or estimates from between them."""
        if np.count_nonzero(held(self.matrix)) == np.count_nonzero(self.matrix.diagonal()):
            spectrum = self.matrix.diagonal().real
        elif self.is_exact:
            matrix = dense(self.matrix)
            spectrum = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)
        else:
            return self._lanczos(self.is_symmetric)
        return float(spectrum.min()), float(spectrum.max())

    def modulus(self) -> float:
        """A sure modulus of strong monotonicity."""
        if not self.is_exact or self.matrix.diagonal().real.min() <= 0:
            return 0.0
        return max(self.extremes[0] - self.noise, 0.0)

    def defect(self) -> str | None:
        """Why M is not monotone, in words that follow its name, or None if it is."""
        if self.matrix is not None and self._floor() >= -self.noise:
            return None
        least, top = self.extremes
        if least >= -self.noise:
            return None
        digit = 10.0 ** (math.floor(math.log10(-least)) - 1)
        shift = math.ceil(-least / digit) * digit  # rounded up, so that it is enough
        return (
            "is not monotone (not convex): the symmetric part of its matrix has an eigenvalue of "
            f"{least:.3g}, which is {-least / max(top, -least):.2g} times the largest in size. If "
            f"that is an error in the data, add at least {shift:.2g}·I to the matrix"
        )
