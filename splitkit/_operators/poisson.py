"""The negative log-likelihood of Poisson counts, which is a Kullback-Leibler divergence."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, Field, chunks, rounding
from . import traits
from .base import Operator, Pair
from .reformulation import Curved, Piece, Reformulation
from .separable import Separable, present
from .traits import Ray, TypicalScales


def hypotenuse(a: Array, b: Field) -> Array:
    """√(a² + b²). `numpy.hypot` is several times slower, so it is kept for extreme arguments."""
    if isinstance(a, np.ndarray):  # compiled kernels raise no floating-point errors
        with contextlib.suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
            return np.sqrt(a * a + np.square(b, dtype=a.dtype))
    return np.hypot(a, b, dtype=a.dtype)


def positive_root(b: Array, root_of_c: Field) -> Array:
    """The m ≥ 0 with m² − b·m = c, which is the prox of −c·log m, without cancellation."""
    half = abs(b) / 2
    larger = hypotenuse(half, root_of_c) + half  # the size of the larger root
    return np.maximum(b, 0) + root_of_c * (root_of_c / (larger + np.finfo(b.dtype).tiny))


def _divergence(m: Array, counts: Array) -> float:
    """Σ m − counts + counts·log(counts/m)."""
    excess = m - counts
    with np.errstate(all="ignore"):
        near = abs(excess) < counts / 2  # where the two terms nearly cancel
        logs = np.where(near, np.log1p(excess / counts), np.log(m) - np.log(counts))
        return float(np.where(counts > 0, excess - counts * logs, np.maximum(m, 0)).sum())


@dataclass(frozen=True, eq=False)
class Poisson(Operator):
    """Σ m − counts + counts·log(counts/m) with m = x + background ≥ 0."""

    counts: Field
    background: Field = 0.0

    entrywise = is_gradient = is_local = is_smooth = is_constraint = True
    real_only = "KullbackLeibler"

    @cached_property
    def _root_of_counts(self) -> Field:
        return self.counts**0.5

    @cached_property
    def _is_faint(self) -> bool:
        """Whether the background makes up most of the counts, so that m − background cancels."""
        return bool(np.mean(self.background) > np.mean(self.counts) / 2)

    def _least(self, dtype: np.dtype) -> Field:
        """The least x in the domain, or just above. A positive count needs m > 0."""
        if dtype not in (known := vars(self).setdefault("_least_by_type", {})):
            limits, edge = np.finfo(dtype), -self.background
            inside = edge * (1 - float(limits.eps)) + float(limits.tiny)
            with np.errstate(over="ignore"):
                known[dtype] = np.where(self.counts > 0, inside, edge).astype(dtype)
        return known[dtype]

    def resolve(self, z: Array, step: Field) -> Pair:
        shifted = z + self.background if present(self.background) else z
        m = positive_root(shifted - step, step**0.5 * self._root_of_counts)
        # Both 1 − counts/m and (shifted − m)/step can cancel; this blend of the two cannot.
        u = np.minimum((shifted - self.counts) / (m + step), 1)
        if not present(self.background):
            return m, u
        x = m - self.background
        if self._is_faint:
            moved = step * u
            x = np.where(abs(z) + abs(moved) < m / 2, z - moved, x)
        return np.maximum(x, self._least(z.dtype)), u

    def gradient(self, x: Array) -> Array:
        m, is_seen = x + self.background, self.counts > 0
        with np.errstate(divide="ignore", over="ignore"):
            slope = np.divide(m - self.counts, m, out=np.ones_like(m), where=is_seen)
        return np.where(is_seen & (m < 0), np.nan, slope)

    def onto_domain(self, z: Array, step: float) -> Array:
        return np.maximum(z, -self.background)

    def domain(self) -> Operator:
        return Separable(lower=-self.background)

    def value(self, x: Array) -> float:
        if not self.domain_scaling(x):
            return math.inf
        return sum(_divergence(u + background, counts) for u, counts, background in self._chunks(x))

    def conjugate(self, u: Array) -> float:
        total = 0.0
        for own, counts, background in self._chunks(u):
            with np.errstate(divide="ignore"):
                logs = np.log1p(-np.minimum(own, 1), out=np.zeros_like(own), where=counts > 0)
            total -= float(counts @ logs + background @ own)
        return total

    def _chunks(self, x: Array) -> Iterator[list[Array]]:
        """x, the counts and the background in double precision, in pieces to save memory."""
        arrays = np.broadcast_arrays(x, self.counts, self.background)
        for at in chunks(x):
            yield [array[at].astype(float) for array in arrays]

    def minimisers(self) -> tuple[Field, Field]:
        return (self.counts - self.background,) * 2

    def domain_scaling(self, x: Array) -> float:
        m = x + self.background
        if m.min() > 0:
            return 1.0
        noise = rounding(x) * float(abs(x).max())  # a blur by FFT leaves zeros inexact
        return float(np.all(np.where(self.counts > 0, m > 0, m >= -noise)))

    def dual_domain_scaling(self, u: Array) -> float:
        top = float(u.max())
        if top < 1:
            return 1.0
        seen = float(np.max(u, where=self.counts > 0, initial=0))
        return 1 / top if seen < 1 else min(1 / top, (1 - math.sqrt(rounding(u))) / seen)

    def dual_slack(self, u: Array) -> Array:
        return np.maximum(1 - u, 0)

    def log_weights(self) -> Field:
        return self.counts

    def slope_at(self, x: Array, step: float) -> Field:
        return 1.0

    def recession(self, d: Array) -> Ray:
        d = np.maximum(d, 0)
        return d, float(d.sum(dtype=float))

    def domain_support(self, d: Array) -> Ray:
        return traits.domain_support(self.domain(), d)

    def reformulation(self, size: int) -> Reformulation:
        mean = Separable(tilt=1.0, lower=-self.background)
        return Reformulation([Piece(Curved(mean, barrier_weight=self.counts))])

    def typical_scales(self) -> TypicalScales:
        typical = float(np.mean(self.counts))
        point = np.maximum(self.counts - self.background, self._root_of_counts)
        return TypicalScales(point, curvature=1 / typical) if typical else TypicalScales(slope=1.0)
