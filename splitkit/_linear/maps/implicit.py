"""Maps that are given by the user's own `matvec` and `rmatvec`."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Array
from ..._native import Device
from ..._settings import LINEAR_MAPS
from . import structure
from .base import LinearMap, MatrixLike, Stencil, is_close, probe
from .foreign import ByStencil, Selection, calling


class Implicit(LinearMap):
    """A map that is known through its two products.

    `guess_matrix` and `guess_stencil` may propose an explicit form. It is used only if it agrees
    with the products on a random vector, since an operator's attributes can mislead.
    """

    trusted = False
    is_opaque = True

    def __init__(
        self,
        matvec: Callable[[Array], ArrayLike],
        rmatvec: Callable[[Array], ArrayLike],
        dims: tuple[int, ...],
        dimsd: tuple[int, ...],
        dtype: np.dtype,
        guess_matrix: Callable[[], MatrixLike | None] | None = None,
        guess_stencil: Callable[[], Stencil | None] | None = None,
    ) -> None:
        super().__init__(dims, dimsd)
        self.matvec, self.rmatvec = matvec, rmatvec
        self.guess_matrix, self.guess_stencil = guess_matrix, guess_stencil
        self.is_complex, self.declared = dtype.kind == "c", dtype

    def _apply(self, product: Callable[[Array], ArrayLike], x: Array) -> Array:
        if x.dtype.kind == "c" and not self.is_complex:
            # A real operator may cast its result, and so drop the imaginary part.
            return self._apply(product, x.real) + 1j * self._apply(product, x.imag)
        return self._call(product, x)

    def _call(self, product: Callable[[Array], ArrayLike], x: Array) -> Array:
        # Some operators work in place or reuse their output, so both vectors are copied.
        return np.array(product(x.copy())).reshape(-1)

    def forward(self, x: Array) -> Array:
        return self._apply(self.matvec, x)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.rmatvec, y)

    def to(self, device: Device, name: str) -> LinearMap:
        if self._stencil:
            return ByStencil(self, self._stencil)
        try:
            matrix: Any = self.as_matrix
        except (TypeError, RuntimeError):  # it holds arrays that NumPy cannot read
            matrix = None
        if sparse.issparse(matrix) and max((matrix != 0).sum(axis).max() for axis in (0, 1)) <= 1:
            return Selection(self, matrix, device)
        return calling(self, self.matvec, self.rmatvec, device, name)

    def stencil(self) -> Stencil | None:
        return self._stencil

    @cached_property
    def _stencil(self) -> Stencil | None:
        if self.is_complex or not (stencil := self.guess_stencil and self.guess_stencil()):
            return None
        x, y = probe(self.shape[1]), probe(self.shape[0])
        pairs = (stencil(x), self.forward(x)), (stencil.transposed()(y), self.adjoint(y))
        return stencil if all(is_close(*pair, self.declared) for pair in pairs) else None

    @cached_property
    def as_matrix(self) -> MatrixLike | None:
        matrix = self.guess_matrix() if self.guess_matrix else None
        if matrix is None or matrix.shape != self.shape:
            return None
        x = probe(self.shape[1], dtype=complex if self.is_complex else float)
        noise = LINEAR_MAPS.rounding * np.finfo(self.declared or float).eps * (abs(matrix) @ abs(x))
        return matrix if np.all(abs(matrix @ x - self.forward(x)) <= noise) else None


class DeclaredReal(Implicit):
    """An operator with a real dtype, which may yet be given complex vectors.

    It is applied to the real and the imaginary part in turn, unless its own product does something
    else with them. A product that only casts to real is ambiguous. On its own, such an operator is
    taken for a real matrix. Inside a complex composite (`is_part`), the cast is part of the map.
    """

    is_part = False

    @cached_property
    def _imaginary_image(self) -> Array | None:
        """K(ix) for a random real x, or None if K is to be treated as linear over ℂ."""
        x = probe(self.shape[1])
        try:
            with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                image = self._call(self.matvec, 1j * x)
        except Exception:  # however it refuses complex entries, it still takes real ones
            return None
        if not (image.any() or self.is_part):
            return None
        return None if is_close(image, 1j * self.forward(x), self.declared) else image

    def forward(self, x: Array) -> Array:
        if x.dtype.kind != "c" or self._imaginary_image is None:
            return super().forward(x)
        return self._call(self.matvec, x)

    def adjoint(self, y: Array) -> Array:
        if y.dtype.kind != "c" or self._imaginary_image is None:
            return super().adjoint(y)
        return self._call(self.rmatvec, y if self._imaginary_image.imag.any() else y.real)


class Assembled(LinearMap):
    """An implicit map `source`, applied through the sparse matrix `base` that was formed for it.

    The matrix is not the user's data, so it has no say in the precision of the problem.
    """

    keeps = ("as_matrix", "squared_lengths")

    def __init__(self, source: LinearMap, base: LinearMap) -> None:
        super().__init__(source.dims, source.dimsd)
        self.source, self.base = source, base
        self.is_complex, self.declared = base.is_complex, source.declared
        self.caution = source.caution

    def forward(self, x: Array) -> Array:
        return self.base.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self.base.adjoint(y)

    def stencil(self) -> Stencil | None:
        return structure.stencil(self.source)

    def cast(self, precision: np.dtype) -> LinearMap:
        return Assembled(self.source, self.base.cast(precision))

    def to(self, device: Device, name: str) -> LinearMap:
        return self.source.to(device, name)
