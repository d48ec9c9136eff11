"""A nondecreasing scalar function applied to each entry, resolved by safeguarded root finding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Field, as_field
from .._native import refusal
from .._settings import BLACK_BOX
from .._space import Space
from .adaptors import BuiltinOperator
from .base import Operator, Pair

_EPS = float(np.finfo(float).eps)
_HUGE, _TINY = 1e300, 1e-300  # just inside the range of double precision


@dataclass(frozen=True, eq=False)
class Elementwise(Operator, BuiltinOperator):
    r"""The operator :math:`x \mapsto (\varphi(x_1), \dots, \varphi(x_n))`.

    The resolvent solves :math:`x + t\varphi(x) = z` for all entries at once, to rounding error,
    by Newton's method or the secant method inside a bracket that bisection keeps shrinking.

    Parameters
    ----------
    phi : callable
        Nondecreasing in each entry; it may jump. It always receives the whole flat array, so it
        may use one parameter for each entry. NaN is read as outside its domain, which suits
        logarithms and roots; a domain that does not hold 1 may need `lower` and `upper`.
    derivative : callable, optional
        The derivative of `phi`, which saves a few evaluations.
    lower, upper : array_like, optional
        Bounds on x. They add the normal cone of the box, and `phi` is never called outside it.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.Elementwise(lambda x: x**3).resolvent([2.0, 10.0], 1.0).round(12)
    array([1., 2.])
    """

    phi: Callable[[Array], ArrayLike]
    derivative: Callable[[Array], ArrayLike] | None = None
    _: KW_ONLY
    lower: Field = -np.inf
    upper: Field = np.inf

    entrywise = is_gradient = is_local = True
    real_only = "Elementwise"

    def __post_init__(self) -> None:
        if not callable(self.phi) or not (self.derivative is None or callable(self.derivative)):
            raise TypeError("phi and derivative must be functions of an array")
        for name in ("lower", "upper"):
            object.__setattr__(self, name, as_field(getattr(self, name), name, infinite=True))
        if np.iscomplexobj(self.lower) or np.iscomplexobj(self.upper):
            raise ValueError("lower and upper must be real")
        if np.any(self.lower > self.upper):
            raise ValueError("lower exceeds upper, so no x is allowed; exchange or widen them")

    def fit(self, space: Space, name: str) -> Operator:
        if space.device:
            raise refusal(f"{name} (Elementwise)", "pass phi as C=, and any bounds as a Box")
        return super().fit(space, name)

    def resolve(self, z: Array, step: Field) -> Pair:
        if not np.isfinite(z).all():
            return z, z
        with np.errstate(all="ignore"):
            wide = z.astype(float)
            x, u = self._on_graph(wide, step, *self._bracket(wide, step))
        return x.astype(z.dtype, copy=False), u.astype(z.dtype, copy=False)

    def _evaluate(self, x: Array) -> Array:
        values = np.asarray(self.phi(x.copy()))
        if values.shape not in (x.shape, ()) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"phi returned {values.dtype} of shape {values.shape} for an input of shape "
                f"{x.shape}; it must return real numbers in the same shape"
            )
        return np.broadcast_to(values.astype(float), x.shape)

    def _bracket(self, z: Array, step: Field) -> tuple[Array, Array]:
        """Two points that enclose the root, and differ by rounding error."""
        low = np.maximum(np.full_like(z, -_HUGE), self.lower)
        high = np.minimum(np.full_like(z, _HUGE), self.upper)
        x = np.clip(z, low, high)
        inside = np.clip(1.0, np.nextafter(low, high), np.nextafter(high, low))  # in the domain
        last_x = last_phi = np.full_like(z, np.nan)
        width = np.full_like(z, np.inf)
        period = BLACK_BOX.round_length
        for trial in range(1, BLACK_BOX.max_rounds * period):
            phi = self._evaluate(x)
            inside = np.where(np.isfinite(phi), x, inside)
            # NaN means outside the domain, so it counts as ±∞ on the side where x lies.
            phi = np.where(np.isnan(phi), np.copysign(np.inf, x - inside), phi)
            fall = step * (last_phi - phi) * np.sign(x - last_x)
            if np.any(fall > BLACK_BOX.rounding * (abs(z) + abs(x) + step * abs(phi))):
                raise ValueError("phi decreases somewhere, so it is not a monotone operator")
            # x + step·φ(x) has slope ≥ 1, so the root lies between x and x − residual.
            residual, other = (x - z) + step * phi, z - step * phi
            ends = np.minimum(x, other), np.maximum(x, other)
            low, high = np.clip(ends[0], low, high), np.clip(ends[1], low, high)
            resolution = 2 * _EPS * abs(x) + _TINY
            done = high - low <= 2 * resolution
            if done.all():
                break
            if self.derivative is None:
                slope = 1 + step * (phi - last_phi) / (x - last_x)
            else:
                slope = 1 + step * np.asarray(self.derivative(x.copy()), dtype=float)
            # A move of at least the resolution crosses the root and closes the bracket.
            move = np.maximum(abs(residual) / np.fmax(slope, 1), resolution)
            guess = x - np.copysign(move, residual)
            bisect = ~((guess >= low) & (guess <= high) & (abs(guess) < _HUGE))
            if trial % period == 0:
                floats = _rank(high).astype(float) - _rank(low)
                bisect |= (floats > width / 2) | (trial > BLACK_BOX.newton_rounds * period)
                width = floats
            last_x, last_phi = x, phi
            x = np.where(done, x, np.where(bisect, _midpoint(low, high), guess))
        return low, high

    def _on_graph(self, z: Array, step: Field, low: Array, high: Array) -> Pair:
        """An x in the bracket, and u clipped to the values of φ there: (z − x)/step may cancel."""
        left, right = self._evaluate(low), self._evaluate(high)
        if np.any(np.isnan(left) & np.isnan(right)):
            raise ValueError("phi is NaN wherever it was tried; give its domain as lower and upper")
        x = np.where(np.isfinite(left) & (high < self.upper), low, high)
        least = np.where(np.isnan(left) | (low <= self.lower), -np.inf, left)
        most = np.where(np.isnan(right) | (high >= self.upper), np.inf, right)
        return x, np.clip((z - x) / step, least, most)


def _rank(x: Array) -> Array:
    """The place of each number in the sequence of all floats, counted from zero."""
    return np.where(x < 0, -1, 1) * abs(x).view(np.int64)


def _midpoint(low: Array, high: Array) -> Array:
    """The median float of a bracket, so that 64 bisections suffice at any scale."""
    rank = _rank(low) // 2 + _rank(high) // 2
    return np.clip(np.copysign(abs(rank).view(float), rank), low, high)
