"""Each solver on a `Program`. It returns "solved" with x, "infeasible", or anything else."""

import warnings

import numpy as np
from scipy import sparse

import splitkit as sk

from . import Program

TOL, SECONDS = 1e-6, 5.0


def splitkit(program: Program):
    with warnings.catch_warnings(action="ignore", category=sk.ConvergenceWarning):
        try:
            res = program.solve(tol=TOL, time_limit=SECONDS, maxiter=10**9)
        except ValueError:
            return "refused", None
    return {0: "solved", 2: "infeasible", 3: "unbounded"}.get(res.status), res.x


def _rows_and_bounds(program: Program):
    A = sparse.vstack([program.A, sparse.eye_array(program.q.size)], format="csr")
    return A, np.r_[program.lower, program.bounds[0]], np.r_[program.upper, program.bounds[1]]


def _conic(program: Program):
    """P, A and b with Ax + s = b, where the first so many s are zero and the rest not negative."""
    A, lower, upper = _rows_and_bounds(program)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stack = sparse.csc_matrix(sparse.vstack([A[equal], A[above], -A[below]]))
    b = np.r_[upper[equal], upper[above], -lower[below]]
    return sparse.csc_matrix(sparse.triu(program.P)), stack, b, int(equal.sum())


def scs(program: Program):
    import scs

    P, A, b, equations = _conic(program)
    data, cone = {"P": P, "A": A, "b": b, "c": program.q}, {"z": equations, "l": b.size - equations}
    limits = {"time_limit_secs": SECONDS, "max_iters": 10**9}
    out = scs.solve(data, cone, eps_abs=TOL, eps_rel=TOL, verbose=False, **limits)
    return out["info"]["status"], out["x"]


def clarabel(program: Program):
    import clarabel

    P, A, b, equations = _conic(program)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, SECONDS, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOL
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(b.size - equations)]
    out = clarabel.DefaultSolver(P, program.q, A, b, cones, settings).solve()
    names = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return names.get(str(out.status)), np.array(out.x)


def osqp(program: Program):
    import osqp

    (A, lower, upper), solver = _rows_and_bounds(program), osqp.OSQP()
    P, A = sparse.csc_matrix(sparse.triu(program.P)), sparse.csc_matrix(A)
    settings = {"eps_abs": TOL, "eps_rel": TOL, "time_limit": SECONDS, "max_iter": 10**9}
    try:
        solver.setup(P, program.q, A, lower, upper, verbose=False, **settings)
    except osqp.OSQPException:
        return "refused", None
    out = solver.solve(raise_error=False)
    names = {"solved": "solved", "primal infeasible": "infeasible", "dual infeasible": "unbounded"}
    return names.get(out.info.status), out.x


def pdlp(program: Program):
    from ortools.pdlp import solve_log_pb2 as log
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    lp = pdlp.QuadraticProgram()
    lp.objective_vector, lp.constraint_matrix = program.q, sparse.csc_matrix(program.A)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = program.lower, program.upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = program.bounds
    parameters = solvers_pb2.PrimalDualHybridGradientParams()
    parameters.termination_criteria.time_sec_limit = SECONDS
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = TOL
    out = pdlp.primal_dual_hybrid_gradient(lp, parameters)
    names = {
        log.TERMINATION_REASON_OPTIMAL: "solved",
        log.TERMINATION_REASON_PRIMAL_INFEASIBLE: "infeasible",
        log.TERMINATION_REASON_DUAL_INFEASIBLE: "unbounded",
    }
    return names.get(out.solve_log.termination_reason), out.primal_solution


def highs(program: Program):
    """Through SciPy, which has its linear solvers only."""
    from scipy import optimize

    rows = optimize.LinearConstraint(program.A, program.lower, program.upper)
    options = {"time_limit": SECONDS}
    out = optimize.milp(program.q, constraints=rows, bounds=program.bounds, options=options)
    return {0: "solved", 2: "infeasible", 3: "unbounded"}.get(out.status), out.x


SOLVERS = {
    "splitkit": splitkit,
    "SCS": scs,
    "OSQP": osqp,
    "PDLP": pdlp,
    "Clarabel": clarabel,
    "HiGHS": highs,
}
LINEAR_ONLY = ("PDLP", "HiGHS")
