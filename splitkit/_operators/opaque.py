"""Resolvents that somebody else wrote."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Field
from .._space import Cut, Space
from .base import Operator, Pair

Value = float | Array | None  # of a user's function; an indicator gives a bool


def returned(value: ArrayLike, z: Array, name: str) -> Array:
    """A copy of what a user's function returned for z, in the shape and type of z."""
    x = np.array(value)
    if x.size != z.size or x.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} returned {x.dtype} of shape {x.shape} for an input of shape {z.shape}; "
            "it must return numbers in the same shape"
        )
    if x.dtype.kind == "c" and z.dtype.kind != "c":
        if abs(x.imag).max() > 1e-6 * abs(x.real).max():
            raise ValueError(f"{name} returned complex values; pass a complex x0")
        x = x.real
    return x.reshape(-1).astype(z.dtype, copy=False)


@dataclasses.dataclass(frozen=True, eq=False)
class Opaque(Operator):
    """Somebody else's resolvent, shielded so that it cannot touch the solver's arrays."""

    solve: Callable[[Array, float], ArrayLike]
    name: str
    evaluate: Callable[[Array], Value] | None = None
    modulus: float = 0.0
    is_gradient: bool = False
    defect: str | None = None
    is_uncoupled: bool = False  # acts on each entry alone

    def is_local(self, cut: Cut) -> bool:
        return self.is_uncoupled

    def pair(self, z: Array, step: Field) -> Pair:
        x = returned(self.solve(z.copy(), step), z, f"the resolvent or prox of {self.name}")
        return x, (z - x) / step

    def slope_at(self, x: Array, step: float) -> Field:
        return abs(self.pair(x, step)[1])

    def _call(self, x: Array) -> Value:
        try:
            return self.evaluate(x.copy()) if self.evaluate else None
        except NotImplementedError:
            return None

    def value(self, x: Array) -> float | None:
        value = self._call(x)
        if isinstance(value, bool | np.bool_):  # how pyproximal writes an indicator
            return 0.0
        return None if value is None else float(np.real(np.sum(value)))

    def reach(self, x: Array) -> float:
        value = self._call(x)
        return float(value) if isinstance(value, bool | np.bool_) else 1.0

    def fit(self, space: Space, name: str) -> Operator:
        return self.replace(name=f"{name} ({self.name})")
