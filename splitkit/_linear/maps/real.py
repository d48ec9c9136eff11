"""Operators that are declared real, yet meet complex entries."""

import warnings
from functools import cached_property

import numpy as np

from ..._arrays import Array
from .base import is_close, probe
from .implicit import Implicit


class DeclaredReal(Implicit):
    """It acts on real and imaginary parts in turn, unless its product does something else.

    A product that merely casts to real drops the imaginary part. Alone, such an operator is taken
    for the real matrix that it stands for. As a stage of a complex one, the cast is part of what
    the whole does.
    """

    is_stage = False

    @cached_property
    def _twisted(self) -> Array | None:
        """Its image of an imaginary vector, where that is not i times the image of a real one."""
        x = probe(self.shape[1])
        try:
            with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                image = self._call(self.matvec, 1j * x)
        except Exception:  # however it refuses complex entries, it still takes real ones
            return None
        if not (image.any() or self.is_stage):
            return None
        return None if is_close(image, 1j * self.forward(x), self.declared) else image

    def forward(self, x: Array) -> Array:
        if x.dtype.kind != "c" or self._twisted is None:
            return super().forward(x)
        return self._call(self.matvec, x)

    def adjoint(self, y: Array) -> Array:
        if y.dtype.kind != "c" or self._twisted is None:
            return super().adjoint(y)
        return self._call(self.rmatvec, y if self._twisted.imag.any() else y.real)
