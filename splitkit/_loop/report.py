"""Put a state into the user's variables."""

import copy
import functools
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array
from .._certificate.objective import Values, evaluate
from .._certificate.units import Units
from .._certificate.verdict import certify
from .._methods.base import Method
from .._problem.build import Model
from .._problem.problem import Problem
from .._problem.state import State
from .result import Intermediate
from .saved_state import copy_memory, save_state


def product_counts(problem: Problem) -> dict[str, int]:
    """Products with the stack of all terms, and with its adjoint."""
    return {
        "n_matvec": max(term.n_matvec for term in problem.terms),
        "n_rmatvec": max(term.n_rmatvec for term in problem.terms),
    }


def user_vectors(model: Model, x: Array, w: Array, y: Array) -> dict[str, Any]:
    """x, w and y in the user's shapes."""
    return {
        "x": model.problem.space.export(x),
        "w": model.gather([term.point(x, w) for term in model.user_terms]),
        "y": model.gather([term.multiplier(y) for term in model.user_terms]),
    }


def describe(model: Model, method: Method, state: State, signature: str) -> dict[str, Any]:
    """The fields of a result that need no check."""
    problem, means = model.problem, method.means(state)
    fields = user_vectors(model, state.x, state.w, state.y_tilde)
    if means:
        fields |= {f"{name}_mean": mean for name, mean in user_vectors(model, **means).items()}
    return fields | {
        "nit": state.nit,
        **product_counts(problem),
        "state": save_state(model, state, signature),
        "method": OptimizeResult(method.describe(problem, state)),
        "backend": "numpy" if problem.sweep is None else "numba",
    }


def objective_fields(values: Values) -> dict[str, Any]:
    """`fun`, `gap` and `fun_at`."""
    where = None if values.fun is None else "w" if values.at_w else "x"
    return {"fun": values.fun, "gap": values.gap, "fun_at": where}


def intermediate(
    model: Model, method: Method, state: State, signature: str, tol: float
) -> Intermediate:
    """A result for the callback, on copies, so that it may be kept or changed."""
    problem = copy.copy(model.problem)
    problem.sweep = None
    frozen = State(state.z.copy(), state.v.size, state.y.size)
    frozen.tau, frozen.sigma, frozen.nit = state.tau, state.sigma, state.nit
    frozen.memory = copy_memory(state.memory)
    frozen.record(*map(np.copy, (state.x, state.p, state.w, state.y_tilde, state.Kx)))

    @functools.cache
    def residuals() -> Any:
        if not frozen.Kx.size:
            frozen.Kx = problem.forward(frozen.x)
        return certify(Units(problem), frozen.output, tol, final=True)

    deferred = {
        "primal_residual": lambda: residuals().primal,
        "dual_residual": lambda: residuals().dual,
        "fun": lambda: evaluate(problem, frozen.output, gap=False).fun,
        "gap": lambda: evaluate(problem, frozen.output).gap,
    }
    result = Intermediate(describe(model, method, frozen, signature))
    if problem.team.size > 1:  # these are collective, and not every process may read them
        result.update({key: compute() for key, compute in deferred.items()})
    result.defer(deferred)
    return result
