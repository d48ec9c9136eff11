"""The quantile, hinge and logistic losses, whose slopes rise from `left` to `right`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr, expit

from .._arrays import Array, Field, rounding
from .._native import is_tracked
from .._settings import OPERATORS
from .base import Operator, Pair, linear_value
from .reformulation import Curved, Piece, Reformulation, reformulation
from .separable import Separable
from .traits import Ray, TypicalScales


@dataclass(frozen=True, eq=False)
class HingeLoss(Operator):
    """Σ max(left·(x − kink), right·(x − kink)), with left ≤ 0 ≤ right.

    A `Separable` would hold a linear term and an absolute value, which cancel on a flat side.
    """

    left: Field
    right: Field
    kink: Field = 0.0

    entrywise = is_gradient = is_local = is_finite = is_polyhedral = True
    real_only = "Quantile"

    def resolve(self, z: Array, step: Field) -> Pair:
        with np.errstate(over="ignore"):
            free = (z - self.kink) / step
        u = np.minimum(np.maximum(free, self.left), self.right)
        return np.where(u == free, self.kink, z - step * u), u

    def _loss(self, d: Array) -> float:
        return float(np.maximum(self.left * d, self.right * d).sum(dtype=float))

    def value(self, x: Array) -> float:
        return self._loss(x.astype(float) - self.kink)

    def conjugate(self, u: Array) -> float:
        return linear_value(self.kink, np.clip(u, self.left, self.right))

    def minimisers(self) -> tuple[Field, Field] | None:
        return self.kink, self.kink

    def dual_domain_scaling(self, u: Array) -> float:
        edge = np.clip(u, self.left, self.right)
        outside = abs(u - edge) > rounding(u) * (self.right - self.left)
        return float(abs(np.divide(edge, u, out=np.ones_like(u), where=outside)).min(initial=1))

    def dual_slack(self, u: Array) -> Array:
        return np.maximum(np.minimum(u - self.left, self.right - u), 0)

    def recession(self, d: Array) -> Ray:
        return d, self._loss(d)

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(abs(self.kink), (self.right - self.left) / 2)

    def _with_abs(self) -> Separable:
        """The function as a linear term plus an absolute value, apart from a constant."""
        middle, half = (self.right + self.left) / 2, (self.right - self.left) / 2
        return Separable(tilt=middle, slope=half, kink=self.kink)

    def reformulation(self, size: int) -> Reformulation | None:
        return Reformulation([Piece(self._with_abs())])

    def conjugate_reformulation(self, size: int) -> Reformulation | None:
        return reformulation(Separable(tilt=self.kink, lower=self.left, upper=self.right), size)

    def scaled(self, factor: float) -> Operator:
        return self.replace(left=factor * self.left, right=factor * self.right)


@dataclass(frozen=True, eq=False)
class LabelledHinge(HingeLoss):
    """The hinge loss. Its data come from labels, which say nothing of the precision of x."""

    real_only = "Hinge"

    def data(self) -> Iterator[Array]:
        return iter(())

    def natural_shape(self) -> tuple[int, ...] | None:
        return np.shape(self.left) or None


@dataclass(frozen=True, eq=False)
class Softplus(LabelledHinge):
    """The logistic loss Σ weight·log(1 + exp(−sign·x)), a smoothed hinge with its kink at zero."""

    is_polyhedral = False
    is_smooth = True
    real_only = "Logistic"

    @cached_property
    def _weight(self) -> Field:
        weight = self.right - self.left
        is_uniform = not (is_tracked(weight) or np.ptp(weight))
        return float(np.max(weight)) if is_uniform else weight  # a scalar saves logarithms

    @cached_property
    def _sign(self) -> Field:
        return np.where(self.right > 0, np.int8(-1), np.int8(1))

    def resolve(self, z: Array, step: Field) -> Pair:
        t = np.multiply(step, self._weight, dtype=float)
        margin, probability = _logistic_prox(self._sign * z.astype(float), t)
        x, u = self._sign * margin, -self._sign * self._weight * probability
        return x.astype(z.dtype, copy=False), u.astype(z.dtype, copy=False)

    def gradient(self, x: Array) -> Array:
        return (self.left + self.right) * expit(-self._sign * x)

    def smoothness(self) -> float:
        return float(np.max(self._weight)) / 4

    def value(self, x: Array) -> float:
        return linear_value(self._weight, np.logaddexp(0, -self._sign * x.astype(float)))

    def conjugate(self, u: Array) -> float:
        size = abs(np.clip(u.astype(float), self.left, self.right))
        probability = np.divide(size, self._weight, out=np.zeros_like(size), where=size > 0)
        return -linear_value(self._weight, entr(probability) + entr(np.maximum(1 - probability, 0)))

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(1.0, self._weight / 2)

    def minimisers(self) -> None:
        return None

    def reformulation(self, size: int) -> Reformulation:
        return Reformulation([Piece(Curved(self._with_abs(), smoothing=1.0))])

    def conjugate_reformulation(self, size: int) -> None:
        return None


def _logistic_prox(v: Array, t: Field) -> Pair:
    """The prox m of t·log(1 + exp(−·)) at v, and s = 1/(1 + exp(m)). They satisfy m − v = t·s.

    A reflection makes m positive. There a bound within about 1 of the root is known, from which
    Halley's method converges for every v and t.
    """
    reflected = v < -t / 2
    v = np.where(reflected, -v - t, v)
    with np.errstate(divide="ignore"):
        log_t = np.log(t)
    # As exp(−m)/2 ≤ s ≤ exp(−m), Lambert's function bounds m − v by max(log t − v, 1).
    m = np.maximum(np.maximum(v, 0), log_t - np.log(2 * np.maximum(log_t - v, 1)))
    for _ in range(OPERATORS.halley_steps):
        odds = np.exp(-m)
        t_odds, total = t * odds, 1 + odds  # s is odds / total, which need not be divided out
        damping = 1 / (total * total + t_odds)
        residual = (t_odds - (m - v) * total) * damping
        m = m + residual * total / (1 + residual * (t_odds * damping) * (0.5 * odds - 0.5))
    m = np.where(reflected, -m, m)
    return m, expit(-m)
