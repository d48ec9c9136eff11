"""The three entry points."""

import inspect
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._accelerators.auto import Auto
from ._loop.driver import Run
from ._loop.observers import Clock
from ._loop.options import Options
from ._loop.result import Result, Status
from ._methods.base import Method
from ._methods.baselines import PDHG, ArrowHurwicz, DouglasRachford, PDAc
from ._methods.pdsa import PDSA, ModifiedPDSA
from ._mpi import team_of
from ._problem.build import Inclusion, Model, build_model
from ._space import Team
from ._warnings import ConvergenceWarning, warn

_NAMED: dict[Any, Any] = {
    kind.name: kind
    for kind in (Auto, PDSA, ModifiedPDSA, PDHG, PDAc, ArrowHurwicz, DouglasRachford)
}


def minimize(
    g: Any, f: Any, K: Any = None, x0: Any = None, *, smooth: Any = None, **common: Any
) -> Result:
    r"""Minimise :math:`g(x) + f(Kx) + \mathrm{smooth}(x)`.

    Parameters
    ----------
    g, f : pyproximal function, object with ``prox(x, tau)``, or None
        Convex functions; None is zero. `f` may be a list of terms.
    K : pylops or SciPy operator, dense or sparse matrix, or None
        None is the identity. A list, if `f` is one.
    x0 : array_like, optional
        The start, by default zero. The answer has its shape and precision; without it, the shape
        is ``K.dims`` and the precision is that of the data.
    smooth : pyproximal function, object with ``grad(x)``, or Cocoercive, optional
        A convex function with a Lipschitz gradient.
    **common
        The keywords below, which every solver in splitkit takes.

    Returns
    -------
    Result
        The answer and its certificate.

    Other Parameters
    ----------------
    y0 : array_like or list, optional
        The dual start, by default zero.
    method : str or Method, default "auto"
        ``"auto"``, ``"pdsa"``, ``"modified-pdsa"``, ``"pdhg"``, ``"pdac"``, ``"arrow-hurwicz"``,
        ``"douglas-rachford"``, or a method object.
    options : dict, optional
        The parameters of the named method.
    tol : float, default 1e-6
        The bound on both relative KKT residuals. On success the objective and each constraint
        are also right to ``100·tol``. 0 runs exactly `maxiter` steps.
    maxiter : int, default 100_000
        The most steps in this call.
    time_limit : float, optional
        The most seconds in this call.
    norm : float, optional
        A known upper bound of :math:`\|K\|`; nothing is then estimated.
    check : bool, default True
        Test the adjoint, the step condition and convexity before the first step.
    callback : callable, optional
        ``callback(intermediate_result)`` runs after each step. Raise `StopIteration` to stop.
    history, progress : bool, default False
        Keep the residuals, objective and time of each check; show a progress bar.
    backend : {"auto", "numpy", "numba"}, default "auto"
        Force the NumPy step or the compiled kernels.
    workers : int, optional
        Threads for the kernels on differences; by default all cores, where they pay.
    resume : Result or path, optional
        Go on from there, exactly if the method and backend are the same. `x0` and `y0` then give
        only the shape and precision.
    checkpoint : path, optional
        Save the state there now and then, and at the end.

    Warns
    -----
    ConvergenceWarning
        If a limit ends a run with ``tol > 0``.

    Examples
    --------
    A nonnegative fit with few jumps:

    >>> import numpy as np, pylops, pyproximal, splitkit as sk
    >>> fit, jumps = pyproximal.L2(b=np.array([-2.0, 3.0])), pyproximal.L1(0.5)
    >>> D = pylops.FirstDerivative(2, kind="forward")
    >>> res = sk.minimize(pyproximal.Box(lower=0), [fit, jumps], [None, D])
    >>> res.x.round(4), res.success
    (array([0. , 2.5]), True)
    """
    return solve(Inclusion(g, f, K, smooth, ("g", "f", "smooth")), x0, common)


def solve_saddle(g: Any, f_conj: Any, K: Any = None, x0: Any = None, **common: Any) -> Result:
    r"""Solve :math:`\min_x \max_y \; g(x) + \langle Kx, y \rangle - f^*(y)`.

    Parameters
    ----------
    g, f_conj : pyproximal function, object with ``prox(x, tau)``, or None
        The convex functions :math:`g` and :math:`f^*`; None is zero. `f_conj` may be a list.
    K, x0, **common
        As for `minimize`.

    Returns
    -------
    Result
        With the saddle point as ``x`` and ``y``.

    Examples
    --------
    >>> import pyproximal, splitkit as sk
    >>> mixed = pyproximal.Simplex(2, 1.0)
    >>> res = sk.solve_saddle(mixed, mixed, [[3, -1], [-1, 1]])
    >>> res.x.round(4), round(res.fun, 4)
    (array([0.3333, 0.6667]), 0.3333)
    """
    return solve(Inclusion(g, f_conj, K, None, ("g", "f_conj", ""), conjugate=True), x0, common)


def solve_inclusion(
    A: Any, B: Any, K: Any = None, x0: Any = None, *, C: Any = None, **common: Any
) -> Result:
    r"""Find x with :math:`0 \in A(x) + K^* B(Kx) + C(x)`.

    Parameters
    ----------
    A, B : MonotoneOperator, pyproximal function, or None
        Maximal monotone operators. A function stands for its subdifferential, and None for zero.
        `B` may be a list of terms.
    K, x0
        As for `minimize`.
    C : callable, Cocoercive, Affine, matrix or object with ``grad(x)``, optional
        A cocoercive operator, which is evaluated and not resolved.
    **common
        As for `minimize`.

    Returns
    -------
    Result
        ``fun`` and ``gap`` are None unless every operator comes from a function.

    Examples
    --------
    A linear complementarity problem, :math:`0 \le x \perp Mx + q \ge 0`:

    >>> import pyproximal, splitkit as sk
    >>> F = sk.Affine([[1, 2], [-2, 1]], q=[-1, 3])
    >>> sk.solve_inclusion(sk.NormalCone(pyproximal.Box(lower=0)), F).x.round(4)
    array([1., 0.])
    """
    return solve(Inclusion(A, B, K, C, ("A", "B", "C")), x0, common)


def solve(inclusion: Inclusion, x0: Any, common: dict[str, Any], *, quiet: bool = False) -> Result:
    """What the entry points do. A `quiet` run is one stage of a longer one, and does not warn."""
    team = team_of([x0, inclusion.K, inclusion.A, inclusion.B, inclusion.C])
    with team.guard():
        return _solve_in(team, inclusion, x0, Options.from_keywords(common), quiet)


def _solve_in(team: Team, inclusion: Inclusion, x0: Any, options: Options, quiet: bool) -> Result:
    began = time.perf_counter()
    method = _as_method(options.method, options.options)
    if inclusion.C is not None and not method.takes_smooth:
        raise ValueError(
            f"method {method.name} has no theory for {inclusion.names[2]}=; use "
            '"auto" or "pdhg" (Condat-Vũ), or pass it as one of the terms'
        )
    if team.is_distributed:
        from ._mpi.build import build_share

        model = build_share(inclusion, x0, method, options, team)
    else:
        model = build_model(inclusion, x0, check=options.check, norm=options.norm)
    clock = Clock(options.time_limit, began)
    result = Run(model, method, options, clock).solve()
    if result.status == Status.UNBOUNDED:
        result.update(_confirm_ray(model, options, clock))
    if result.status == Status.LIMIT and options.tol and not quiet and team.rank == 0:
        residual = max(result.primal_residual, result.dual_residual)
        warn(f"{result.message} The larger residual is {residual:.1e}.", ConvergenceWarning)
    return result


def _confirm_ray(model: Model, options: Options, clock: Clock) -> dict[str, Any]:
    """A ray shows that a problem is unbounded only if it is feasible, so look for a point."""
    strict = min(options.tol, float(np.finfo(model.problem.space.real).eps) ** 0.5)
    backend = "numpy" if options.backend == "numpy" else "auto"
    quiet = Options(
        tol=strict, maxiter=options.maxiter, time_limit=options.time_limit, backend=backend
    )
    search = Run(replace(model, problem=model.problem.constraints(), x0=None), Auto(), quiet, clock)
    found = search.solve()
    fields = {key: found[key] for key in ("n_matvec", "n_rmatvec")}
    if found.success:
        return fields | {"x": found.x, "w": found.w}
    if found.status == Status.INFEASIBLE:
        return fields | {key: found[key] for key in ("status", "message", "certificate")}
    doubt = "There is no solution: the problem is unbounded, unless it is infeasible."
    status = Status.STOPPED if found.status == Status.STOPPED else Status.LIMIT
    return fields | {
        "status": int(status),
        "message": f"{doubt} {found.message}",
        "certificate": None,
    }


def _as_method(method: Any, parameters: Mapping[str, Any] | None) -> Method:
    if isinstance(method, Method):
        if parameters:
            raise ValueError("options goes with a method's name; pass them to the method's class")
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a method object, such as PDHG(), not {method!r}")
    if method.lower() not in _NAMED:
        raise ValueError(f"method must be one of {', '.join(_NAMED)}, not {method!r}")
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(parameters).__name__}")
    kind = _NAMED[method.lower()]
    known = list(inspect.signature(kind).parameters)
    for key in set(parameters or ()) - set(known):
        takes = ", ".join(known) or "none; name a method, such as pdhg, to set parameters"
        raise ValueError(f"options has the unknown key {key!r}; {method} takes {takes}")
    return kind(**(parameters or {}))
