"""Functions of the singular values of a matrix."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .._arrays import Array, Field
from .._space import Space
from .base import Landmarks, Operator, Pair, Ray, require_size
from .separable import Separable, shrinkage


@dataclass(frozen=True, eq=False)
class Spectral(Operator):
    """`penalty` of the singular values of x.reshape(shape), largest first."""

    shape: tuple[int, int]
    penalty: Operator
    name: str

    is_gradient = True

    @property
    def _weights(self) -> Array | None:
        """The weights of a 1-norm that has one for each singular value."""
        if isinstance(self.penalty, Separable) and self.penalty.is_norm:
            return self.penalty.slope if np.ndim(self.penalty.slope) else None
        return None

    @property
    def defect(self) -> str | None:  # type: ignore[override]
        """Convexity needs a symmetric penalty, or one that weighs large values more."""
        weights = self._weights
        if self.penalty.is_symmetric if weights is None else np.all(np.diff(weights) <= 0):
            return None
        return f"is not convex ({self.name} needs a convex, even penalty, or weights that descend)"

    def _spectrum(self, x: Array) -> Array:
        return np.linalg.svd(x.reshape(self.shape), compute_uv=False)

    def fit(self, space: Space, name: str) -> Operator:
        require_size(math.prod(self.shape), space, name)
        return self.replace(penalty=self.penalty.fit(Space((min(self.shape),), space.real), name))

    def natural_shape(self) -> tuple[int, ...]:
        return self.shape

    def pair(self, z: Array, step: Field) -> Pair:
        if not np.isfinite(z).all():  # LAPACK would raise; the loop reports divergence
            return z, z
        left, spectrum, right = np.linalg.svd(z.reshape(self.shape), full_matrices=False)
        if self._weights is None or self.defect:
            kept = self.penalty.split(spectrum, step)[0]
        else:  # unequal thresholds could upset the order that the weights refer to
            kept = isotonic_regression(spectrum - step * self._weights, increasing=False).x
        kept = np.maximum(kept, 0).astype(spectrum.dtype)
        x, moved = (((left * part) @ right).reshape(-1) for part in (kept, spectrum - kept))
        return x, moved / step

    def value(self, x: Array) -> float | None:
        return self.penalty.value(self._spectrum(x))

    def conjugate(self, u: Array) -> float | None:
        return self.penalty.conjugate(self._spectrum(u))

    def reach(self, x: Array) -> float:
        return self.penalty.reach(self._spectrum(x))

    def dual_reach(self, u: Array) -> float:
        if self._weights is None:
            return self.penalty.dual_reach(self._spectrum(u))
        return float(shrinkage(self._spectrum(u).cumsum(), self._weights.cumsum()).min())

    def _ray(self, d: Array, kept: Array, rate: float) -> Ray:
        return (d, rate) if kept.all() else (np.zeros_like(d), 0.0)

    def recession(self, d: Array) -> Ray:
        return self._ray(d, *self.penalty.recession(self._spectrum(d)))

    def barrier(self, d: Array) -> Ray:
        return self._ray(d, *self.penalty.barrier(self._spectrum(d)))

    def landmarks(self) -> Landmarks:
        point, slope, curvature, extent = (float(np.mean(m)) for m in self.penalty.landmarks())
        thinning = math.sqrt(max(self.shape))
        return Landmarks(point / thinning, slope / thinning, curvature, extent / thinning)
