"""From a model, a method and the options to the state before the first step."""

import numpy as np

from .._arrays import aligned
from .._kernels.selection import select_sweep
from .._methods.base import Method
from .._problem.build import Model
from .._problem.problem import Problem
from .._problem.state import State
from .checkpoint import read_checkpoint
from .options import Options
from .result import Result
from .saved_state import SavedState, check_layout, restore


def initial_state(model: Model, method: Method, options: Options, signature: str) -> State:
    """Choose the backend, lay out the iterates, and start or resume the method."""
    problem = model.problem
    n, m = problem.space.width, problem.dual_width
    saved = _saved_state(options.resume, problem)
    y = np.broadcast_to(problem.space.real.type(0), m) if saved is None else saved.z[n : n + m]
    if saved is None and options.y0 is not None:
        y = y.copy()
        model.load_dual(options.y0, y)
    _choose_backend(problem, method, options, y)

    keeps_Kv = problem.sweep is None or problem.sweep.keeps_products
    state = State(aligned(n + m + m * keeps_Kv, problem.space.real), n, m)
    if saved is not None and restore(saved, problem, state, signature):
        return state
    v = model.x0 if saved is None else saved.z[:n]
    state.y = y
    del y
    if v is not None:
        state.v = v
        if keeps_Kv and problem.team.sum(v.any()):
            state.Kv = problem.forward(state.v)
    method.start(problem, state)
    return state


def _saved_state(resume: object, problem: Problem) -> SavedState | None:
    if resume is None:
        return None
    saved = resume["state"] if isinstance(resume, Result) else resume
    if not isinstance(saved, SavedState):
        return read_checkpoint(saved, problem)
    check_layout(saved, problem)
    return saved


def _choose_backend(problem: Problem, method: Method, options: Options, y: np.ndarray) -> None:
    forced = options.backend == "numba"
    if method.compiles and not problem.smooth and options.backend != "numpy":
        problem.sweep = select_sweep(problem, y, forced=forced, workers=options.workers)
    elif forced:
        obstacle = "a smooth term" if method.compiles else f"the method {method.name}"
        raise ValueError(f'backend="numba" has no kernel for {obstacle}; use backend="auto"')
