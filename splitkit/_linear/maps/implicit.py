"""Maps that somebody else computes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from .base import LinearMap, is_close, probe
from .matrices import MatrixLike
from .stencil import Stencil


class Implicit(LinearMap):
    """A map known through its two products. `write` may suggest a matrix, `sketch` a stencil."""

    trusted = False

    def __init__(
        self,
        matvec: Callable[[Array], ArrayLike],
        rmatvec: Callable[[Array], ArrayLike],
        dims: tuple[int, ...],
        dimsd: tuple[int, ...],
        dtype: np.dtype,
        write: Callable[[], MatrixLike | None] | None = None,
        sketch: Callable[[], Stencil | None] | None = None,
    ) -> None:
        super().__init__(dims, dimsd)
        self.matvec, self.rmatvec, self.write, self.sketch = matvec, rmatvec, write, sketch
        self.is_complex, self.declared = dtype.kind == "c", dtype

    def _apply(self, product: Callable[[Array], ArrayLike], x: Array) -> Array:
        if x.dtype.kind == "c" and not self.is_complex:
            # A real operator may cast its result, and so drop the imaginary part.
            return self._apply(product, x.real) + 1j * self._apply(product, x.imag)
        return self._call(product, x)

    def _call(self, product: Callable[[Array], ArrayLike], x: Array) -> Array:
        # Operators that work in place or keep their buffers exist; give and take copies.
        return np.array(product(x.copy())).reshape(-1)

    def forward(self, x: Array) -> Array:
        return self._apply(self.matvec, x)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.rmatvec, y)

    def stencil(self) -> Stencil | None:
        return self._stencil

    @cached_property
    def _stencil(self) -> Stencil | None:
        if self.is_complex or not (stencil := self.sketch and self.sketch()):
            return None
        x, y = probe(self.shape[1]), probe(self.shape[0])
        pairs = (stencil(x), self.forward(x)), (stencil.transposed()(y), self.adjoint(y))
        return stencil if all(is_close(*pair, self.declared) for pair in pairs) else None

    def as_matrix(self) -> MatrixLike | None:
        return self._matrix

    @cached_property
    def _matrix(self) -> MatrixLike | None:
        """A map is what its product does, so the suggestion must agree with that in every row."""
        matrix = self.write() if self.write else None
        if matrix is None or matrix.shape != self.shape:
            return None
        x = probe(self.shape[1], dtype=complex if self.is_complex else float)
        noise = 100 * np.finfo(self.declared or float).eps * (abs(matrix) @ abs(x))
        return matrix if np.all(abs(matrix @ x - self.forward(x)) <= noise) else None
