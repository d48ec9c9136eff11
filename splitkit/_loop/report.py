"""Put a run into the user's variables."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array
from .._certificate.objective import Values, evaluate
from .._certificate.verdict import Certificate, certify
from .._problem.model import Model
from .._problem.state import State
from .endings import Ending
from .progress import History
from .result import Intermediate, Result, Status
from .run import Run
from .saved_state import copy_memory

_NO_P = np.empty(0)  # only the canonical form needs p, and it keeps no means
Fields = dict[str, object]


def result(
    run: Run, certificate: Certificate, ending: Ending, history: History | None, work: Array
) -> Result:
    """What the solver returns."""
    status, message, proof = ending
    described = _described(run)
    if not run.model.moved:  # or else the gradients of that term's multiplier need it
        run.state.p = np.empty(0)  # its memory is needed for the objective
    values = Values(no_gap="the run found no solution whose objective could be bounded")
    if status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.DIVERGED):
        values = certificate.values or evaluate(run.problem, run.state.output)
    if certificate.complaint and status == Status.LIMIT:
        message += f" The residuals are within tol, but {certificate.complaint}."
    if values.at_w and status == Status.CONVERGED:
        message += " Kx lies just outside a constraint, so fun uses the feasible w in its place."
    return Result(
        message=message,
        success=status == Status.CONVERGED,
        status=int(status),
        fun=values.fun,
        fun_at=values.taken_at,
        gap=values.gap,
        gap_note=values.no_gap,
        primal_residual=certificate.primal,
        dual_residual=certificate.dual,
        certificate=proof,
        **described | _product_counts(run),
        work=OptimizeResult(_work(work)),
        history=history.columns() if history else None,
    )


def row(run: Run, certificate: Certificate, seconds: float, work: Array) -> dict[str, float | None]:
    """One check, for the history."""
    values = certificate.values or Values()
    if not certificate.values and math.isfinite(certificate.residuals.relative):
        values = evaluate(run.problem, run.state.output)
    return {
        "nit": run.state.nit,
        "time": seconds,
        "primal_residual": certificate.primal,
        "dual_residual": certificate.dual,
        "fun": values.fun,
        "gap": values.gap,
        **_product_counts(run),
        **_work(work),
    }


def _work(counts: Array) -> dict[str, int]:
    return dict(zip(("products", "resolvents"), counts.tolist(), strict=True))


def intermediate(run: Run, tol: float) -> Intermediate:
    """A result for the callback, on copies, so that it may be kept or changed."""
    problem, frozen = run.problem, _copy(run.state)
    step = frozen.output

    @functools.cache
    def certificate() -> Certificate:
        return certify(run.scales, step, tol, final=True)

    values = functools.cache(lambda: evaluate(problem, step))
    deferred = {
        "primal_residual": lambda: certificate().primal,
        "dual_residual": lambda: certificate().dual,
        "fun": lambda: evaluate(problem, step, gap=False).fun,
        "fun_at": lambda: evaluate(problem, step, gap=False).taken_at,
        "gap": lambda: values().gap,
        "gap_note": lambda: values().no_gap,
    }
    fields = Intermediate(_described(replace(run, state=frozen)))
    if problem.comm.size > 1:  # these are collective, and not every process may read them
        fields.update({key: compute() for key, compute in deferred.items()})
    fields.defer(deferred)
    return fields


def _copy(state: State) -> State:
    twin = State(state.z.copy(), state.v.size, state.y.size, None)
    twin.tau, twin.sigma, twin.shares, twin.nit = state.tau, state.sigma, state.shares, state.nit
    twin.curvature = state.curvature
    twin.records, twin.memory = state.records.copy(), copy_memory(state.memory)
    step = state.output
    twin.record(*map(np.copy, step[:5]))
    twin.is_compiled, twin.adjoints = state.is_compiled, step.adjoints
    if state.proposal:
        proposal = step._replace(x=twin.x, p=twin.p, w=twin.w, y=twin.y_tilde, Kx=twin.Kx)
        twin.proposal = lambda: proposal
    return twin


def _described(run: Run) -> Fields:
    """The fields that need no check."""
    state, step, means = run.state, run.state.output, run.method.means(run.state)
    fields = _user_vectors(run.model, step.x, step.w, step.y, step.p)
    normal = run.model.g_multipliers(step.x, step.p, step.w, step.y)
    fields["g_multipliers"] = None if normal is None else _primal(run.model, normal)
    if means:
        fields |= {f"{key}_mean": mean for key, mean in _user_vectors(run.model, **means).items()}
    return fields | {
        "nit": state.nit,
        **_product_counts(run),
        "state": run.saved(),
        "method": OptimizeResult(run.method.describe(run.problem, state)),
        "backend": _backend(run),
    }


def _backend(run: Run) -> str:
    if run.problem.space.device:
        return "native"
    return "numba" if run.method.is_on_kernel(run.state) else "numpy"


def _user_vectors(model: Model, x: Array, w: Array, y: Array, p: Array = _NO_P) -> Fields:
    vectors = {
        "x": model.problem.space.export(x),
        "w": model.points(x, w),
        "y": model.multipliers(x, p, y),
    }
    return {key: _single(own) if model.is_widened else own for key, own in vectors.items()}


def _primal(model: Model, x: Array) -> Any:
    vector = model.problem.space.export(x)
    return _single(vector) if model.is_widened else vector


def _single(vector: Any) -> Any:
    """An array, or a list of them, in single precision, unless it would overflow there."""
    if isinstance(vector, list):
        return list(map(_single, vector))
    if abs(vector).max() > np.finfo(np.float32).max:
        return vector
    return vector.astype(np.complex64 if np.iscomplexobj(vector) else np.float32)


def _product_counts(run: Run) -> dict[str, int]:
    """Products with the stack of all terms, and with its adjoint; and evaluations of C."""
    forward, adjoint = map(max, zip(*(term.products for term in run.problem.terms), strict=True))
    return {"n_matvec": forward, "n_rmatvec": adjoint, "nfev": run.problem.evaluations.count}
