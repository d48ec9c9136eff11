"""`Method`, the base class of every method and accelerator."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._problem.problem import Problem
from .._problem.records import Record, nest
from .._problem.state import Plan, Residuals, State
from .curvature import lipschitz_constant
from .step_arrays import StepArrays, read_steps
from .step_sizes import Condition, DualSteps, StepRule, choose_steps

Description: TypeAlias = dict[str, object]


class UnsuitableMethod(Exception):
    """A method raises this to tell `Auto` that another strategy would do better."""


class Method(ABC):
    r"""A splitting method. Subclass it and write `step`; the loop does the rest.

    A method object never changes: all that varies lives in the `State`. So one object can serve
    many runs at once, and every run can be resumed.

    Parameters
    ----------
    tau, sigma : float or array_like, optional
        The steps. Omitted ones are chosen so that :math:`\tau\sigma\|K\|^2 = 0.99`; override
        `start` for another rule. `sigma` may be a list with a step for each term. Either may be an
        array with a step for each entry, as in diagonal preconditioning.

    Attributes
    ----------
    takes_smooth : bool
        Set it to True in your class if the step uses ``problem.apply_smooth``. Otherwise a problem
        with ``smooth=`` or ``C=`` is refused.
    rescalable : bool
        Set it to False if `Balanced` and its like must not change the ratio of the steps.
    period : int or None
        The steps between calls of `adapt`. By default the loop decides.

    Examples
    --------
    The primal-dual hybrid gradient method, written out:

    >>> import numpy as np, pyproximal, splitkit as sk
    >>> class MyPDHG(sk.Method):
    ...     def step(self, problem, state):
    ...         tau, sigma = problem.steps(state)
    ...         x, p = problem.resolve_primal(state.v - tau * problem.adjoint(state.y), tau)
    ...         Kx = problem.forward(x)
    ...         w, y = problem.resolve_dual(state.y / sigma + 2 * Kx - state.Kv, 1 / sigma)
    ...         state.record(x, p, w, y, Kx)
    ...         state.v, state.y, state.Kv = x, y, Kx
    >>> g = pyproximal.L2(b=np.array([3.0, 0.5]))
    >>> sk.minimize(g, pyproximal.L1(), method=MyPDHG()).x.round(4) + 0
    array([2., 0.])
    """

    # The core. A new method writes `step`, and `start` if it has a condition on the steps.

    tau: float | None = None
    sigma: Any = None  # a number, or a tuple with one for each term

    _arrays: StepArrays | None = None  # the steps, unless they are plain numbers

    def __init__(self, *, tau: ArrayLike | None = None, sigma: DualSteps = None) -> None:
        self.tau, self.sigma, arrays = read_steps(tau, sigma)
        if arrays:
            self._arrays = arrays

    @property
    def name(self) -> str:
        """What ``res.method.name`` says."""
        return type(self).__name__

    def start(self, problem: Problem, state: State) -> None:
        """Choose the omitted steps. This default checks no limit; override it to refuse some."""
        choose_steps(problem, state, self.tau, self.sigma, Condition())

    @abstractmethod
    def step(self, problem: Problem, state: State) -> None:
        """Update ``state.v``, ``state.y`` and ``state.Kv`` once, and call ``state.record``."""

    def lipschitz(self, problem: Problem, state: State, *, cocoercive: bool = False) -> float:
        """Return the Lipschitz constant of C, or 0 if there is no C.

        With `cocoercive`, return the β for which C is 1/β-cocoercive. For a gradient that is the
        same number. Unless C is affine or comes with a constant, this is only an estimate near
        ``state.v``.
        """
        return lipschitz_constant(problem, state.v, cocoercive) if problem.smooth else 0.0

    # Optional hooks, in the order in which a run uses them.

    takes_smooth = False  # the step handles a smooth term C
    remembers: ClassVar[tuple[type[Record], ...]] = (StepRule,)  # its records, outermost first
    period: int | None = None  # steps between calls of `adapt`; by default the loop decides

    def view_of(self, problem: Problem) -> Problem:
        """Return the problem as this method needs it, for example with a diagonal scaling."""
        metric = self._arrays and self._arrays.scaling(problem)
        return replace(problem, scaling=metric) if metric else problem

    def prepare(self, problem: Problem) -> Method:
        """Return the method set up for this problem. Unlike `start`, a resume calls it too."""
        if not (self._arrays and problem.scaling and self._arrays.are_by_entry(problem)):
            return self
        prepared = copy.copy(self)  # the metric holds the steps, and these are factors on it
        prepared.tau, prepared.sigma = self.tau and 1.0, self.sigma and 1.0
        return prepared

    def wants_check(self, state: State) -> bool | None:
        """Return whether to test the last step for convergence, or None to let the loop decide."""
        return None

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:  # noqa: B027
        """React to the residuals of a convergence check, for example by changing the steps."""

    def describe(self, problem: Problem, state: State) -> Description:
        """Return the parameters in use, for ``res.method``."""
        tau, sigma = np.asarray(state.taus).tolist(), state.sigma.tolist()
        return {"name": self.name, "tau": tau, "sigma": sigma if sigma[1:] else sigma[0]}

    # For accelerators, checkpoints and compiled kernels. A new method can ignore the rest.

    rescalable = True  # it converges for all steps with the same product τσ
    restarts_at_output = True  # (x, ỹ) is a better point to restart from than (v, y)

    @property
    def core(self) -> Method:
        """The method inside any accelerators."""
        return self

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        """Take the steps of a plan, or at least one. Accelerators wrap this."""
        for n in range(plan.count):
            state.momentum = 1.0 if plan.momentum is None else float(plan.momentum[n])
            if plan.momentum is not None:
                state.sigma = state.sigma / state.momentum
            self.step(problem, state)
            state.tau *= state.momentum
            if plan.anchor_weight is not None:
                state.z += float(plan.anchor_weight[n]) * (plan.anchor - state.z)
            state.nit += 1

    def means(self, state: State) -> dict[str, Array]:
        """Return the averages of x, w and y, if the method keeps them."""
        return {}

    @property
    def signature(self) -> str:
        """The name and the numeric parameters. A resume keeps the method's memory if they agree."""
        numbers = {k: v for k, v in vars(self).items() if isinstance(v, int | float | tuple)}
        return f"{self.name}{dict(sorted(numbers.items()))}"

    def inherit(self, earlier: Any) -> None:  # noqa: B027
        """Take over the set-up of the same method, which was prepared for a like problem."""

    def new_record(self, kept: Record | None = None) -> Record:
        """Return the records that the method `remembers`, reusing those that are in `kept`."""
        return nest(self.remembers, Record(), kept)

    @property
    def compiles(self) -> bool:
        """Whether a compiled kernel can take its steps."""
        return False

    def is_on_kernel(self, state: State) -> bool:
        """Return whether a compiled kernel took the last step."""
        return state.is_compiled and not state.proposal

    def __repr__(self) -> str:
        shown = {k: v for k, v in vars(self).items() if v is not None and not k.startswith("_")}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


def advance_compiled(
    method: Method, problem: Problem, state: State, plan: Plan, step: Callable, *numbers: float
) -> None:
    """`Method.advance` on the run's kernel, if any, which traces step(problem, state, *numbers)."""
    kernel = state.kernel if method.compiles else None
    in_numpy = min(max(kernel.first - state.nit, 0), plan.count) if kernel else plan.count
    Method.advance(method, problem, state, plan.part(0, in_numpy))
    if kernel and in_numpy < plan.count:
        kernel.advance(state, plan.part(in_numpy, plan.count), step, *numbers)
