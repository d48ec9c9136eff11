"""Everything that changes during a run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array


class Step(NamedTuple):
    """The output of a step, with p ∈ A(x) and y ∈ B(w), and the steps that were taken."""

    x: Array
    p: Array
    w: Array
    y: Array
    Kx: Array  # empty under a kernel that has no need of it
    tau: float
    sigma: Array


class State:
    r"""The iterates of a run. Methods keep nothing themselves, so a state is all a resume needs.

    Vectors are flat and real. A complex entry is a pair of reals, and the dual vectors of
    several terms lie end to end.

    Attributes
    ----------
    v, y, Kv : ndarray
        The paper's raw iterates, and :math:`Kv`. They are views of the one array `z`.
    x, p, w, y_tilde, Kx : ndarray
        The output of the last step, with :math:`p \in A(x)` and :math:`\tilde y \in B(w)`.
        The certificate is computed from these.
    tau : float
        The primal step.
    sigma : ndarray
        The dual step of each term.
    nit : int
        Steps taken.
    memory : dict
        Numbers, strings and arrays that a method wants kept. Checkpoints store them.

    Examples
    --------
    See `Method`.
    """

    x: Array
    p: Array
    w: Array
    y_tilde: Array
    Kx: Array

    def __init__(self, z: Array, primal_width: int, dual_width: int) -> None:
        self.z = z
        self._v, self._y, self._Kv = np.split(z, [primal_width, primal_width + dual_width])
        self.tau = 1.0
        self.sigma = np.ones(1)
        self.momentum = 1.0  # scales the extrapolation of the current step
        self.nit = 0
        self.memory: dict[str, Any] = {}

    @property
    def v(self) -> Array:
        """The primal iterate."""
        return self._v

    @v.setter
    def v(self, value: Array) -> None:
        self._v[:] = value

    @property
    def y(self) -> Array:
        """The dual iterate."""
        return self._y

    @y.setter
    def y(self, value: Array) -> None:
        self._y[:] = value

    @property
    def Kv(self) -> Array:
        """K applied to `v`; empty under a kernel that has no need of it."""
        return self._Kv

    @Kv.setter
    def Kv(self, value: Array) -> None:
        self._Kv[:] = value

    def record(self, x: Array, p: Array, w: Array, y_tilde: Array, Kx: Array) -> None:
        """Keep the output of a step."""
        self.x, self.p, self.w, self.y_tilde, self.Kx = x, p, w, y_tilde, Kx

    @property
    def output(self) -> Step:
        """The last step, which is all that the certificate sees."""
        return Step(self.x, self.p, self.w, self.y_tilde, self.Kx, self.tau, self.sigma)

    def restart(self) -> None:
        """Move the iterates to the output of the last step."""
        self.v, self.y = self.x, self.y_tilde
        if self.Kv.size:
            self.Kv = self.Kx


@dataclass(frozen=True)
class Plan:
    """The next `count` steps. Accelerators fill in what varies; kernels run it in one call."""

    count: int
    momentum: Array | None = None  # θₙ: σ ← σ/θₙ before step n, τ ← θₙτ after it
    pull: Array | None = None  # λₙ: z ← z + λₙ(anchor − z) after step n
    anchor: Array | None = None

    def part(self, start: int, stop: int) -> "Plan":
        """Steps `start` to `stop` of this plan."""
        momentum, pull = (a if a is None else a[start:stop] for a in (self.momentum, self.pull))
        return replace(self, count=min(stop, self.count) - start, momentum=momentum, pull=pull)

    def rounds(self, nit: int, interval: int) -> Iterator["Plan"]:
        """This plan, begun at step `nit`, in parts that end at the multiples of `interval`."""
        ends = [*range(interval - nit % interval, self.count, interval), self.count]
        return (self.part(*span) for span in pairwise([0, *ends])) if ends[1:] else iter([self])


class Residuals(NamedTuple):
    """Squared norms of the KKT residuals, as the accelerators see them."""

    primal: Array  # ‖Kᵢx − wᵢ‖² of each term
    dual: float  # ‖p + K*ỹ + C(x)‖²
    relative: float  # the larger of the two that `tol` bounds
    lag: float = 1.0  # the relative primal residual over the relative dual one

    def error(self, state: State) -> float:
        """One norm for both, in the metric of the current steps."""
        return float(state.tau * self.dual + state.sigma @ self.primal) ** 0.5
