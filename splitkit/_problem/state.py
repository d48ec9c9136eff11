"""Everything that changes during a run."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._arrays import ARRAYS, Array, Field, nothing
from .._space import Space
from .records import Kind, Record


class StartKind(IntEnum):
    """What the first iterates are."""

    COLD = 0  # a guess, or zero
    NEARBY = 1  # the solution of a problem that has since been changed
    SOLUTION = 2  # x and y, which may well solve this very problem


class Displacement(NamedTuple):
    """An estimate of the infimal displacement: the move that x or y repeats as it runs off."""

    direction: Array
    step: Field  # of each entry, which gives its units
    is_settled: bool = False  # it will get no better, so a long refinement is worth its cost
    is_curved: bool = False  # it lies on a curved cone, which no refinement meets exactly


class Step(NamedTuple):
    """The output of a step and its step sizes. p ∈ A(x), and y ∈ B(w) is `State.y_tilde`."""

    x: Array
    p: Array
    w: Array
    y: Array
    Kx: Array  # empty under a kernel that has no need of it
    tau: float
    sigma: Array
    scaled: bool = True  # the steps are in the problem's metric
    displacement: tuple[Displacement, Displacement] | None = None  # of x and y, if they run off
    kernel: Kernel | None = None  # that took the step
    shares: Array | None = None  # each unknown's part of τ
    curvature: Field = None  # the method's guess at the size of C′, which tells when to probe it
    adjoints: Mapping[int, Array] = {}  # Kᵢ*yᵢ by the term's offset, if it and Kᵢx are fresh

    @property
    def taus(self) -> Field:
        """The primal step of each unknown, or the one that all take."""
        return self.tau if self.shares is None else self.tau * self.shares


class Coefficients(NamedTuple):
    """The coefficients of the basic scheme."""

    theta: float
    eta: float
    a: float
    c: float


class Square(NamedTuple):
    """Σ weights·vector², over this process's part of a space. None is a vector of zeros."""

    space: Space
    vector: Array | None
    weights: Field = 1.0


class Kernel(Protocol):
    """The compiled steps of one run."""

    first: int  # steps that are left to NumPy
    keeps_products: bool  # the state holds Kv and Kx

    def advance(self, state: State, plan: Plan, step: Callable[..., None], *numbers: float) -> None:
        """Do what `Method.advance` does, where a step is step(problem, state, *numbers)."""

    def squares(self, listed: Callable[[Any, Step], list[Square]], step: Step) -> Array | None:
        """The values of listed(problem, step) for its last step, if a loop can find them."""

    def nested(self, problem: Any) -> State:
        """A state with a kernel of its own, for the steps on a subproblem. It is kept."""

    def close(self) -> None:
        """Release threads and memory."""


class Memory(dict[str, Any]):
    """A method's own values. An array that later steps would overwrite is stored as a copy."""

    def __init__(self, state: State) -> None:
        self._state = weakref.proxy(state)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, self._state.detached(value))

    def update(self, *others: Any, **values: Any) -> None:
        for key, value in dict(*others, **values).items():
            self[key] = value

    def setdefault(self, key: str, default: Any = None) -> Any:
        if key not in self:
            self[key] = default
        return self[key]

    def __ior__(self, other: Any) -> Self:  # type: ignore[override,misc]
        self.update(other)
        return self


class State:
    r"""The iterates of a run, which a `Method` reads and updates.

    A method keeps nothing on itself, so a state is all that a resume needs. Vectors are flat and
    real. A complex entry is a pair of reals, and the dual vectors of several terms lie end to end.

    Attributes
    ----------
    v, y : ndarray
        The primal and the dual iterate, from which the next step starts. They begin as `x0` and
        `y0`. After n steps of `PDSA` they are the paper's :math:`v_n` and :math:`y_n`, and its
        :math:`u_n` is :math:`\tau\sigma Kv - \tau y`.
    Kv : ndarray
        :math:`Kv`, which a step must keep up to date.
    x, p : ndarray
        The last output of the resolvent of A, with :math:`p \in A(x)`. This x is the paper's
        :math:`x_n`, and becomes ``res.x``. Like the next three, it is set by `record`, and is empty
        before the first step.
    w, y_tilde : ndarray
        The last output of the resolvent of B, with :math:`\tilde y \in B(w)`. They become
        ``res.w`` and ``res.y``.
    Kx : ndarray
        :math:`Kx`.
    tau : float
        The primal step.
    sigma : ndarray
        The dual step of each term. Assigning a number sets them all.
    nit : int
        The steps taken before this one.
    memory : dict
        Numbers, strings and arrays of your own, which checkpoints store.

    Notes
    -----
    `v`, `y` and `Kv` are views of one buffer, and assigning to them overwrites it. So after
    ``old = state.v`` and ``state.v = x``, the array ``old`` holds x. Use ``state.v.copy()`` for a
    local variable that must keep its values. `memory` makes such copies by itself.

    Examples
    --------
    See `Method`.
    """

    def __init__(self, z: Array, primal_width: int, dual_width: int, kernel: Kernel | None) -> None:
        self.z, self.kernel = z, kernel
        self.x = self.p = self.w = self.y_tilde = self.Kx = nothing()
        self.adjoints: Mapping[int, Array] = {}  # as in `Step`
        self.is_compiled = False  # the kernel made that output
        self.proposal: Callable[[], Step] | None = None  # a finisher's, in place of that output
        self._v, self._y, self._Kv = np.split(z, [primal_width, primal_width + dual_width])
        self.tau = 1.0
        self.shares: Array | None = None
        self._sigma = np.ones(1)
        self.momentum = 1.0  # scales the extrapolation of the current step
        self.curvature: Field = None  # as in `Step`
        self.recovers = False  # the method itself notices divergence, and goes back
        self.nit = 0
        self.start = StartKind.COLD
        self.earlier: State | None = None  # of the last solve of a like problem, for its steps
        self.records = Record()  # of the built-in parts
        self._memory = Memory(self)
        # Views of z that were overwritten while a step still held them, with their old values.
        self._overwritten: list[tuple[weakref.ref[Array], Array]] = []

    def find(self, kind: type[Kind]) -> Kind:
        """The record of a kind. A part inside a user's own wrapper gets its first one here."""
        if (record := self.records.find(kind)) is None:
            record = list(self.records)[-1].inner = kind()
        return record

    @property
    def taus(self) -> Field:
        """The primal step of each unknown, or the one that all take."""
        return self.tau if self.shares is None else self.tau * self.shares

    @property
    def v(self) -> Array:
        """The primal iterate."""
        return self._v

    @v.setter
    def v(self, value: Array) -> None:
        self._assign("_v", value)

    @property
    def y(self) -> Array:
        """The dual iterate."""
        return self._y

    @y.setter
    def y(self, value: Array) -> None:
        self._assign("_y", value)

    @property
    def Kv(self) -> Array:
        """K applied to `v`; empty under a kernel that has no need of it."""
        return self._Kv

    @Kv.setter
    def Kv(self, value: Array) -> None:
        self._assign("_Kv", value)

    def _assign(self, name: str, value: Array) -> None:
        view = getattr(self, name)
        if isinstance(view, ARRAYS) and value is not view:
            held = weakref.ref(view)
            setattr(self, name, view := view[:])
            self._overwritten = [pair for pair in self._overwritten if pair[0]() is not None]
            self._overwritten += [(held, view.copy())] if held() is not None else []
        view[:] = value

    def detached(self, value: Any) -> Any:
        """The value as `memory` stores it: a copy, if it is a view of the iterates."""
        if not (isinstance(value, ARRAYS) and np.may_share_memory(value, self.z)):
            return value
        return next((old for held, old in self._overwritten if held() is value), value).copy()

    @property
    def sigma(self) -> Array:
        """The dual step of each term."""
        return self._sigma

    @sigma.setter
    def sigma(self, value: Field) -> None:
        self._sigma = np.asarray(value) if np.ndim(value) else np.full(self._sigma.size, value)

    @property
    def memory(self) -> dict[str, Any]:
        """A method's own values."""
        return self._memory

    @memory.setter
    def memory(self, values: dict[str, Any]) -> None:
        self._memory = Memory(self)
        self._memory.update(values)

    def record(self, x: Array, p: Array, w: Array, y_tilde: Array, Kx: Array) -> None:
        r"""Keep the output of a step, where :math:`p \in A(x)` and :math:`\tilde y \in B(w)`.

        The convergence test and the result use nothing else. The arrays are not copied, so do not
        write into them afterwards.
        """
        self.x, self.p, self.w, self.y_tilde, self.Kx = x, p, w, y_tilde, Kx
        self.proposal, self.is_compiled, self.adjoints = None, False, {}

    @property
    def output(self) -> Step:
        """The last step, which is all that the certificate sees."""
        if self.proposal:
            return self.proposal()
        vectors = self.x, self.p, self.w, self.y_tilde, self.Kx
        kernel = self.kernel if self.is_compiled else None
        known = {"shares": self.shares, "curvature": self.curvature, "adjoints": self.adjoints}
        return Step(*vectors, self.tau, self.sigma, kernel=kernel, **known)

    def restart(self) -> None:
        """Move the iterates to the output of the last step."""
        step = self.output
        self.v, self.y = step.x, step.y
        if self.Kv.size:
            self.Kv = step.Kx


@dataclass(frozen=True)
class Plan:
    """The next `count` steps. Accelerators fill in what varies; kernels run it in one call."""

    count: int
    momentum: Array | None = None  # θₙ: σ ← σ/θₙ before step n, τ ← θₙτ after it
    anchor_weight: Array | None = None  # λₙ: z ← z + λₙ(anchor − z) after step n
    anchor: Array | None = None
    must_stop: Callable[[], bool] = lambda: False  # at the time limit, or after Ctrl-C

    def part(self, start: int, stop: int) -> Plan:
        """Steps `start` to `stop` of this plan."""
        momentum, weight = (
            a if a is None else a[start:stop] for a in (self.momentum, self.anchor_weight)
        )
        return replace(
            self, count=min(stop, self.count) - start, momentum=momentum, anchor_weight=weight
        )

    def rounds(self, nit: int, interval: int) -> Iterator[Plan]:
        """This plan, begun at step `nit`, in parts that end at the multiples of `interval`."""
        ends = [*range(interval - nit % interval, self.count, interval), self.count]
        return (self.part(*span) for span in pairwise([0, *ends])) if ends[1:] else iter([self])


class Residuals(NamedTuple):
    """Squared norms of the KKT residuals, as the accelerators see them."""

    primal: Array  # ‖Kᵢx − wᵢ‖² of each term
    dual: Field  # ‖p + K*ỹ + C(x)‖², of each unknown if there are several
    relative: float  # the larger of the two that `tol` bounds
    ratio: float = 1.0  # the relative primal residual over the relative dual one
    are_raised: bool = False  # they are within tol, but an entrywise test has failed

    def error(self, state: State) -> float:
        """One norm for both, in the metric of the current steps."""
        return float(np.dot(state.taus, self.dual).sum() + state.sigma @ self.primal) ** 0.5
