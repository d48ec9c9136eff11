"""Functions of the singular values of a matrix."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import isotonic_regression

from .._arrays import Array, Field, has_overflowed
from .._native import NativeArray, on_host
from .._settings import COST_MODEL, OPERATORS
from .._space import Space
from . import traits
from .base import Operator, Pair, require_size
from .conic_form import ConicProgram, Expression, stacked
from .separable import Separable, as_separable, shrinkage
from .sets import L1Ball
from .traits import Ray, TypicalScales


@dataclass(frozen=True, eq=False)
class Spectral(Operator):
    """`penalty` applied to the singular values of x.reshape(shape), largest first."""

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
        if traits.is_symmetric(self.penalty) if weights is None else np.all(np.diff(weights) <= 0):
            return None
        return f"is not convex ({self.name} needs a convex, even penalty, or weights that descend)"

    def _spectrum(self, x: Array) -> Array:
        return np.linalg.svd(x.reshape(self.shape), compute_uv=False)

    def fit(self, space: Space, name: str) -> Operator:
        require_size(math.prod(self.shape), space, name)
        values = Space((min(self.shape),), space.real, space.device)
        return self.replace(penalty=self.penalty.fit(values, name))

    def natural_shape(self) -> tuple[int, ...]:
        return self.shape

    def resolve(self, z: Array, step: Field) -> Pair:
        if has_overflowed(z):  # the loop reports divergence
            return z, z
        own = as_separable(self.penalty)
        if own and own.is_norm and not np.ndim(own.slope) and not isinstance(z, NativeArray):
            Z = z.reshape(self.shape).astype(np.result_type(z, float), copy=False)
            if (X := _thresholded(Z, step * own.slope, np.finfo(z.dtype).eps)) is not None:
                return X.reshape(-1).astype(z.dtype), ((Z - X) / step).reshape(-1).astype(z.dtype)
        left, spectrum, right = np.linalg.svd(z.reshape(self.shape), full_matrices=False)
        if self._weights is None or self.defect:
            kept = self.penalty.resolve(spectrum, step)[0]
        else:  # unequal thresholds could reorder the singular values, so keep them descending
            kept = _descending(spectrum - step * self._weights)
        kept = np.maximum(kept, 0).astype(spectrum.dtype)
        x, moved = (((left * part) @ right).reshape(-1) for part in (kept, spectrum - kept))
        return x, moved / step

    def value(self, x: Array) -> float | None:
        return traits.value(self.penalty, self._spectrum(x))

    def conjugate(self, u: Array) -> float | None:
        return traits.conjugate(self.penalty, self._spectrum(u))

    def domain_scaling(self, x: Array) -> float:
        return traits.domain_scaling(self.penalty, self._spectrum(x))

    def dual_domain_scaling(self, u: Array) -> float:
        if self._weights is None:
            return traits.dual_domain_scaling(self.penalty, self._spectrum(u))
        return float(shrinkage(self._spectrum(u).cumsum(), self._weights.cumsum()).min())

    def _ray(self, d: Array, kept: Array, rate: float) -> Ray:
        """The ray along d if the penalty kept all its singular values, and else the zero ray."""
        return (d, rate) if kept.all() else (np.zeros_like(d), 0.0)

    def recession(self, d: Array) -> Ray:
        return self._ray(d, *traits.recession(self.penalty, self._spectrum(d)))

    def domain_support(self, d: Array) -> Ray:
        return self._ray(d, *traits.domain_support(self.penalty, self._spectrum(d)))

    def resolvent_flops(self) -> float:
        calls, per_cube = COST_MODEL.eigendecomposition
        return calls * COST_MODEL.call + per_cube * math.prod(self.shape) * min(self.shape)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        """The nuclear norm of U is the least (tr V + tr W)/2 with [V U; Uᵀ W] semidefinite."""
        penalty, (m, n) = self.penalty, self.shape
        is_norm = isinstance(penalty, Separable) and penalty.is_norm and self._weights is None
        if not (is_norm or isinstance(penalty, L1Ball)):
            return False
        places, (i, j) = np.empty((m + n, m + n), int), np.triu_indices(m + n)
        is_new = (i >= m) | (j < m)
        places[i, j] = places[j, i] = np.where(is_new, m * n + is_new.cumsum() - 1, i * n + j - m)
        entries = stacked([u, program.variables(int(is_new.sum()))])
        program.require_semidefinite(entries, places)
        norm = entries[places.diagonal()].mapped(np.full((1, m + n), 0.5))
        if isinstance(penalty, L1Ball):
            program.require_nonnegative(-norm + penalty.radius)
        else:
            program.add_cost(norm, factor * penalty.slope)  # type: ignore[attr-defined]
        return True

    def typical_scales(self) -> TypicalScales:
        point, slope, curvature, extent = traits.typical_scales(self.penalty).means()
        root = math.sqrt(max(self.shape))
        return TypicalScales(point / root, slope / root, curvature, extent / root)


def _descending(values: Array) -> Array:
    """The nearest descending vector. It is the mean on each block, which has a gradient too."""
    sizes = np.diff(isotonic_regression(on_host(values), increasing=False).blocks)
    block = np.repeat(np.arange(sizes.size), sizes)
    return ((block[:, None] == block) / sizes[block]) @ values


def _thresholded(Z: Array, t: float, eps: float) -> Array | None:
    """The prox of t times the nuclear norm, from the eigenvectors of Z*Z above t².

    Finding them takes a fraction of the time of an SVD. Squaring causes an error of about ε·s₁²/s,
    where s is the least singular value that is kept. If that is not negligible, it returns None.
    """
    if Z.shape[0] < Z.shape[1]:
        X = _thresholded(Z.T, t, eps)
        return None if X is None else X.T
    gram = Z.conj().T @ Z
    if not (np.isfinite(gram.trace()) and 1e-100 < t < 1e100):  # t² must stay in range
        return None
    try:
        squares, V = linalg.eigh(gram, subset_by_value=(t * t, np.inf), check_finite=False)
    except np.linalg.LinAlgError:
        return None
    s = np.sqrt(squares)
    if s.size and np.finfo(float).eps * squares[-1] > max(OPERATORS.gram_tol, eps) * t * s[0]:
        return None
    return (Z @ V * (1 - t / s)) @ V.conj().T
