"""A function after a linear map, whose prox has a closed form if the map is a tight frame."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, inner, length, rounding
from .._linear.maps import LinearMap
from .._space import Cut, Space
from .base import Landmarks, Operator, Pair, Wrapper, require_size
from .composite import Split, after


def composed(base: Operator, Q: LinearMap, name: str) -> Operator:
    """x ↦ φ(Qx). That QQ* is a multiple of I, and that Q* is the adjoint, is tested."""
    if not (Q.is_complex or base.has_complex_data() or isinstance(base, Split)):
        probe = np.random.default_rng(0).standard_normal(Q.shape[0])
        back = Q.adjoint(probe)
        gain = inner(back, back) / inner(probe, probe)
        if gain > 0 and length(Q.forward(back) - gain * probe) <= 1e-12 * gain * length(probe):
            return Framed(base, Q, gain)
    return Split(after(base, Q, name), name)


@dataclass(frozen=True, eq=False)
class Framed(Wrapper):
    """φ(Qx), for a real Q with QQ* = gain·I."""

    frame: LinearMap
    gain: float

    stacked_fields = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "entrywise", False)

    def fit(self, space: Space, name: str) -> Operator:
        require_size(self.frame.shape[1], space, name)
        return self.replace(base=self.base.fit(Space(self.frame.dimsd, space.dtype), name))

    def natural_shape(self) -> tuple[int, ...]:
        return self.frame.dims

    def tie(self, factors: Array) -> Array:
        return Operator.tie(self, factors)

    def is_local(self, cut: Cut) -> bool:
        return False

    @property
    def is_smooth(self) -> bool:
        return self.base.is_smooth

    def gradient(self, x: Array) -> Array:
        return self.frame.adjoint(self.base.gradient(self.frame.forward(x)))

    def pair(self, z: Array, step: Field) -> Pair:
        u = self.frame.adjoint(self.base.split(self.frame.forward(z), self.gain * step)[1])
        return z - step * u, u

    def value(self, x: Array) -> float | None:
        return self.base.value(self.frame.forward(x))

    def conjugate(self, u: Array) -> float | None:
        return self.base.conjugate(self.frame.forward(u) / self.gain)

    def reach(self, x: Array) -> float:
        return self.base.reach(self.frame.forward(x))

    def dual_reach(self, u: Array) -> float:
        slope = self.frame.forward(u) / self.gain
        in_range = length(self.frame.adjoint(slope) - u) <= rounding(u) * length(u)
        return self.base.dual_reach(slope) if in_range else 0.0

    def landmarks(self) -> Landmarks:
        point, slope, curvature, extent = (float(np.mean(m)) for m in self.base.landmarks())
        root = self.gain**0.5
        return Landmarks(point / root, slope * root, curvature * self.gain, extent / root)
