"""Bases with a fast transform."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..._arrays import Array
from ..maps import Action


class Basis(ABC):
    """An orthogonal basis of the arrays on a grid."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.grid, self.size = grid, math.prod(grid)
        self.centre = tuple(n // 2 for n in grid)
        self.flops = 5 * self.size * math.log2(2 * self.size)

    @abstractmethod
    def filter(self, gains: Array, x: Array) -> Array:
        """Multiply each coefficient of x by its gain."""

    @abstractmethod
    def spectra(self, action: Action) -> Iterator[Array]:
        """Guesses at the gains of a map; the last still serves if it is wrong near the edges."""

    def _response(self, action: Action) -> Array:
        """To an impulse as far from the edges as can be."""
        impulse = np.zeros(self.grid)
        impulse[self.centre] = 1
        return action(impulse.reshape(-1)).reshape(self.grid)


class Cosines(Basis):
    """The eigenvectors of symmetric filters with mirrored edges."""

    def filter(self, gains: Array, x: Array) -> Array:
        coefficients = gains * fft.dctn(x.reshape(self.grid), norm="ortho")
        return fft.idctn(coefficients, norm="ortho", overwrite_x=True).reshape(-1)

    def spectra(self, action: Action) -> Iterator[Array]:
        every_cosine = fft.idctn(np.ones(self.grid), norm="ortho").reshape(-1)
        yield fft.dctn(action(every_cosine).reshape(self.grid), norm="ortho")
        gains = self._response(action).real
        for n, centre in zip(self.grid, self.centre, strict=True):
            # Σ hⱼ·cos(πk(j − centre)/n) along the first axis, which then becomes the last.
            waves = fft.rfft(np.moveaxis(gains, 0, -1), 2 * n)[..., :n]
            gains = (waves * np.exp(1j * np.pi * centre / n * np.arange(n))).real
        yield gains


class Waves(Basis):
    """The eigenvectors of periodic filters. Real filters need only half the gains."""

    def __init__(self, grid: tuple[int, ...], is_real: bool) -> None:
        super().__init__(grid)
        self.is_real = is_real
        self.there, self.back = (fft.rfftn, fft.irfftn) if is_real else (fft.fftn, fft.ifftn)

    def filter(self, gains: Array, x: Array) -> Array:
        if self.is_real and x.dtype.kind == "c":
            return self.filter(gains, x.real) + 1j * self.filter(gains, x.imag)
        return self.back(gains * self.there(x.reshape(self.grid)), self.grid).reshape(-1)

    def spectra(self, action: Action) -> Iterator[Array]:
        yield self.there(fft.ifftshift(self._response(action)))
