"""A matrix that stands in for somebody else's products."""

import numpy as np

from ..._arrays import Array, Field
from .base import LinearMap
from .explicit import Matrix
from .matrices import MatrixLike
from .stencil import Stencil


class Written(LinearMap):
    """A map, applied through its sparse matrix. That is no datum, so it decides no precision."""

    def __init__(self, source: LinearMap, matrix: Matrix) -> None:
        super().__init__(source.dims, source.dimsd)
        self.source, self.matrix = source, matrix
        self.is_complex, self.declared = matrix.is_complex, source.declared
        self.caution = source.caution

    def forward(self, x: Array) -> Array:
        return self.matrix.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self.matrix.adjoint(y)

    def as_matrix(self) -> MatrixLike:
        return self.matrix.entries()

    def stencil(self) -> Stencil | None:
        return self.source.stencil()

    def squared_lengths(self) -> tuple[Field, Field]:
        return self.matrix.squared_lengths()

    def cast(self, precision: np.dtype) -> LinearMap:
        return Written(self.source, self.matrix.cast(precision))
