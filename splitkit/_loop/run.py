"""One run of a solver: its parts, and the state from which it starts or resumes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, aligned
from .._certificate.scales import Scales
from .._kernels.array_kernel import ArrayKernel
from .._kernels.kernel import select_kernel
from .._methods.base import Method
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.records import nest
from .._problem.state import Kernel, StartKind, State
from .detectors import DETECTORS, Schedule
from .options import Options
from .saved_state import SavedState, copy_memory, layout_of


@dataclass(frozen=True)
class Run:
    """What the loop works on. Only the state changes."""

    model: Model
    problem: Problem  # the model's, with any scaling that the method adds
    method: Method  # prepared for that problem
    signature: str  # of the method that the user named
    scales: Scales
    state: State

    def saved(self) -> SavedState:
        """What a resume needs. It shares the arrays of the state."""
        model, problem, state = self.model, self.problem, self.state
        ys = [term.space.export(state.y[term.place]) for term in problem.terms]
        return SavedState(
            problem.space.export(state.v),
            model.gather(ys),
            state.z,
            state.tau,
            state.sigma,
            state.nit,
            state.records,
            dict(state.memory),
            [term.products.copy() for term in problem.terms],
            layout_of(problem),
            self.signature,
            state.shares,
            problem.evaluations.count,
            model.form,
        )


class Warm(NamedTuple):
    """The answer of the last solve, as the start of the next."""

    x: Array
    y: Array
    start: StartKind
    earlier: State | None  # if its steps suit the new problem


def first_state(
    model: Model,
    problem: Problem,
    method: Method,
    signature: str,
    options: Options,
    saved: SavedState | None,
    warm: Warm | None = None,
) -> State:
    """Choose the backend, and start the method or resume it."""
    n, m = problem.space.width, problem.dual_width
    space = problem.space
    saved = saved and replace(saved, z=space.put(saved.z))  # it may be from another backend
    v = saved.z[:n] if saved else warm.x if warm else model.x0
    y = saved.z[n : n + m] if saved else warm.y if warm else model.dual_start(options.y0, v)
    kernel = _kernel(problem, method, options, saved)
    keeps_Kv = not kernel or kernel.keeps_products
    size = n + m + m * keeps_Kv
    state = State(space.zeros(size) if space.device else aligned(size, space.real), n, m, kernel)
    state.sigma = np.ones(len(problem.terms))
    if saved:
        state.nit = saved.nit
        problem.evaluations.count += saved.evaluations
        for term, counts in zip(problem.terms, saved.products, strict=True):
            term.note_products(*counts)
    if saved and saved.method == signature and saved.z.size == state.z.size:
        kept = saved.records.copy(space.put)
        state.records = nest(DETECTORS, method.new_record(kept.copy()), kept)
        state.z[:], state.memory = saved.z, copy_memory(saved.memory, space.put)
        state.tau, state.sigma, state.shares = saved.tau, saved.sigma.copy(), saved.shares
        return state
    state.records = nest(DETECTORS, method.new_record(), Schedule(state.nit + 1))
    state.y = y
    if warm:
        state.start, state.earlier = warm.start, warm.earlier
    elif not saved and v is not None and options.y0 is not None:
        state.start = StartKind.SOLUTION
    del y  # the method's start may need its memory
    if v is not None:
        state.v = v
        if keeps_Kv and problem.comm.sum(v.any()):
            state.Kv = problem.forward(state.v)
    method.start(problem, state)
    return state


def _kernel(
    problem: Problem, method: Method, options: Options, saved: SavedState | None
) -> Kernel | None:
    forced = options.backend == "numba"
    is_searched = problem.smooth and not problem.smooth.has_one_step
    if method.compiles and not is_searched and options.backend != "numpy":
        if problem.space.device:
            return ArrayKernel(problem)
        keeps = saved.z.size > problem.space.width + problem.dual_width if saved else None
        return select_kernel(problem, forced=forced, workers=options.workers, keeps_products=keeps)
    if forced:
        obstacle = f"the method {method.name}"
        if method.compiles:
            obstacle = "a smooth term that has a domain, or no known Lipschitz constant"
        raise ValueError(f'backend="numba" has no kernel for {obstacle}; use backend="auto"')
    return None
