"""Maps for native arrays, where pylops' own products would not take them."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, complex_type
from ..._native import Device, is_foreign, put, refusal, unwrapped
from . import structure
from .base import LinearMap, Sparse, Stencil


class Foreign(LinearMap):
    """A map that is known through two functions of another library's flat arrays.

    `takes` and `gives` are the types of x and Kx. A real function is applied to the real and the
    imaginary part of a complex x in turn.
    """

    trusted = False
    is_opaque = True

    def __init__(
        self,
        products: Sequence[Callable[[Any], Any]],
        shapes: Sequence[tuple[int, ...]],
        types: Sequence[np.dtype],
        device: Device | None,
    ) -> None:
        super().__init__(*shapes)
        self.products, self.device, (self.takes, self.gives) = products, device, types
        self.is_complex = "c" in (self.takes.kind, self.gives.kind)
        self.precision = np.finfo(self.takes).dtype

    def _apply(self, product: Callable[[Any], Any], x: Array, dtype: np.dtype) -> Any:
        if x.dtype.kind == "c" and dtype.kind != "c":
            real = self._apply(product, x.real, dtype)
            return real if self.is_complex else real + 1j * self._apply(product, x.imag, dtype)
        # The function may work in place, or reuse its output, so both vectors are copied.
        image = product(unwrapped(self._own(x).astype(dtype)))
        return self._own(image).reshape(-1).copy()

    def _own(self, array: Any) -> Any:
        return put(array, self.device) if self.device else np.asarray(array)

    def forward(self, x: Array) -> Array:
        return self._apply(self.products[0], x, self.takes)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.products[1], y, self.gives)


def calling(
    K: LinearMap, matvec: Callable, rmatvec: Callable, device: Device, name: str
) -> LinearMap:
    """An operator of pylops or SciPy on a device, provided that its products stay there."""
    real = device.allowed(float)
    dtype = complex_type(real) if K.is_complex else real
    remedy = "write it with your library's functions, and pass those to splitkit.linear_operator"
    for product, size in ((matvec, K.shape[1]), (rmatvec, K.shape[0])):
        try:
            image = product(device.full((size,), 1, dtype))
        except Exception as error:  # each library has its own ways to refuse
            raise refusal(name, remedy) from error
        if not is_foreign(image):
            raise refusal(name, remedy)
    foreign = Foreign((matvec, rmatvec), (K.dims, K.dimsd), (dtype, dtype), device)
    foreign.is_opaque, foreign.caution, foreign.precision = structure.is_opaque(K), K.caution, None
    return foreign


class ByStencil(LinearMap):
    """Derivatives of any kind, applied through their stencil."""

    def __init__(self, source: LinearMap, stencil: Stencil) -> None:
        super().__init__(source.dims, source.dimsd)
        self._stencil, self._transposed = stencil, stencil.transposed()
        self.caution, self.declared = source.caution, source.declared

    def forward(self, x: Array) -> Array:
        return self._stencil(x)

    def adjoint(self, y: Array) -> Array:
        return self._transposed(y)

    def stencil(self) -> Stencil:
        return self._stencil


class Selection(LinearMap):
    """A map whose matrix has at most one entry in each row and column, such as a restriction."""

    def __init__(self, source: LinearMap, matrix: Sparse, device: Device) -> None:
        super().__init__(source.dims, source.dimsd)
        self.is_complex, self.declared = source.is_complex, source.declared
        self.sides = []
        for own in (matrix, matrix.T.conj()):
            factors, places = own.sum(axis=1), (own != 0) @ np.arange(own.shape[1])
            self.sides.append((put(factors, device), put(places, device)))

    def _apply(self, side: int, x: Array) -> Any:
        factors, places = self.sides[side]
        return factors * put(x, places.device)[places]

    def forward(self, x: Array) -> Array:
        return self._apply(0, x)

    def adjoint(self, y: Array) -> Array:
        return self._apply(1, y)


class _Combination(LinearMap):
    def __init__(self, parts: Sequence[LinearMap], columns: int, rows: int) -> None:
        super().__init__((columns,), (rows,))
        self.parts = parts
        self.is_complex = any(part.is_complex for part in parts)
        self.trusted = all(part.trusted for part in parts)
        self.is_opaque = any(structure.is_opaque(part) for part in parts)
        self.caution = next((part.caution for part in parts if part.caution), None)


class Adjoint(_Combination):
    """K*."""

    def __init__(self, K: LinearMap) -> None:
        super().__init__([K], *K.shape)

    def forward(self, x: Array) -> Array:
        return self.parts[0].adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.parts[0].forward(y)


class Sum(_Combination):
    """x ↦ Σ Kᵢx."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        super().__init__(parts, *parts[0].shape[::-1])

    def forward(self, x: Array) -> Any:
        return sum(part.forward(x) for part in self.parts)

    def adjoint(self, y: Array) -> Any:
        return sum(part.adjoint(y) for part in self.parts)


class Stack(_Combination):
    """x ↦ (K₁x, K₂x, …)."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        *self.ends, rows = itertools.accumulate(part.shape[0] for part in parts)
        super().__init__(parts, parts[0].shape[1], rows)

    def forward(self, x: Array) -> Array:
        return np.concatenate([part.forward(x) for part in self.parts])

    def adjoint(self, y: Array) -> Any:
        return sum(
            K.adjoint(own) for K, own in zip(self.parts, np.split(y, self.ends), strict=True)
        )
