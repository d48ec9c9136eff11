"""The Josephy-Newton method, which linearises C and keeps the other operators as they are.

    0 ∈ A(x) + K*B(Kx) + C(v) + C′(v)(x − v),   v⁺ = v + α(x − v)

C′ is found by finite differences, and α by a line search. The linearised problem is solved by the
interior-point method where that applies, and else approximately by ADMM. F. Facchinei and
J.-S. Pang, Finite-Dimensional Variational Inequalities and Complementarity Problems, Springer,
2003.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._accelerators.anderson import Anderson
from .._arrays import Array, length
from .._linear.maps import Identity, structure
from .._linear.ruiz import symmetric_ruiz
from .._methods.admm import ADMM
from .._operators.affine import Affine
from .._problem.finite_differences import jacobian
from .._problem.problem import Evaluations, Problem
from .._problem.records import Record, stored
from .._problem.state import Plan, State, Step
from .._problem.term import Term
from .._settings import AUTO, COST_MODEL, JOSEPHY_NEWTON
from .._space import Space
from . import cost_model
from .base import Finisher, Progress, RestartPoint
from .interior_point import InteriorPoint


@dataclass(eq=False)
class NewtonState(Record, key="Tangents"):
    """The point at which C is linearised next, and the output of the last full step."""

    point: Array = stored("point")
    x: Array = stored("x")
    p: Array = stored("p")
    w: Array = stored("w")
    y: Array = stored("y")
    Kx: Array = stored("Kx")
    sigma: Array = stored("sigma")
    tau: float = stored("tau", 1.0)
    curvature: Array = stored("curvature")
    steps: int = stored("steps", 0)
    least: float = stored("least", np.inf)  # the least linearisation error after a full step
    stalls: int = stored("stalls", 0)

    def keep(self, step: Step) -> None:
        """Store a copy of an output."""
        self.x, self.p, self.w, self.y, self.Kx = map(np.copy, step[:5])
        self.tau, self.sigma = step.tau, step.sigma


class JosephyNewton(Finisher[NewtonState]):
    """Solves a problem with a nonlinear C, few unknowns, and a matrix for every K."""

    name = "josephy-newton"

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        is_nonlinear = problem.smooth is not None and not problem.smooth.is_quadratic
        is_small = problem.space.size <= JOSEPHY_NEWTON.largest and not problem.comm.is_distributed
        return cls(problem) if is_nonlinear and is_small and problem.is_real else None

    def begin(self, restart: RestartPoint) -> NewtonState | None:
        problem, n = self.problem, self.problem.space.size
        (steps, calls), (plain, per_entry) = COST_MODEL.josephy_newton, COST_MODEL.forward_step
        solve = cost_model.vector_work(n + problem.dual_width, calls) + n**3
        # The cost is in first-order steps. A Jacobian takes n evaluations, so about n of those.
        cost = steps * (n + solve / (plain * cost_model.step(problem) + per_entry * n * n))
        cost *= JOSEPHY_NEWTON.backoff**restart.attempts
        if restart.output is None or cost > restart.needed:
            return None
        if not problem.budget.holds(COST_MODEL.matrix_copies * 8 * n * n):
            return None
        if any(structure.as_matrix(term.K) is None for term in problem.terms):
            return None
        attempt = NewtonState(restart.x.copy(), curvature=np.zeros(n))
        attempt.keep(restart.output)
        return attempt

    def improve(self, attempt: NewtonState, must_stop: Callable[[], bool]) -> Progress:
        problem, v = self.problem, attempt.point
        Cv = problem.apply_smooth(v)
        J = jacobian(problem, v, Cv)
        J = (J + J.T) / 2 if problem.smooth and problem.smooth.is_gradient else J
        attempt.steps, attempt.curvature = attempt.steps + 1, _row_sizes(J)
        # Where C is flat, this damping bounds the move. It vanishes at the solution.
        residual = abs(attempt.p + problem.adjoint(attempt.y) + Cv)
        radius = JOSEPHY_NEWTON.trust_radius * float(abs(v).max() or 1)
        damping = np.maximum(residual / radius - J.diagonal(), 0)
        for ridge in JOSEPHY_NEWTON.ridges:
            M = J + np.diag(ridge * attempt.curvature + damping)
            step = _solve_linearised(problem, M, Cv - M @ v, v, attempt.y)
            if step is not None:
                break
        else:
            return Progress.DONE
        alpha, error = self._search(v, Cv, step.x, M, attempt.curvature)
        if alpha == 1:
            attempt.keep(step)
            gained = error < JOSEPHY_NEWTON.progress * attempt.least
            attempt.stalls = 0 if gained else attempt.stalls + 1
            attempt.least = min(attempt.least, error)
        attempt.point = step.x if alpha == 1 else v + alpha * (step.x - v)
        has_stalled = not alpha or attempt.stalls >= JOSEPHY_NEWTON.patience
        if has_stalled or attempt.steps >= JOSEPHY_NEWTON.most_steps:
            return Progress.DONE
        return Progress.READY if alpha == 1 else Progress.WORKING

    def _search(self, v: Array, Cv: Array, x: Array, J: Array, D: Array) -> tuple[float, float]:
        """The longest step towards x on which the linearisation holds, and its error there."""
        move = x - v
        predicted = J @ move
        for alpha in JOSEPHY_NEWTON.lengths:
            point = x if alpha == 1 else v + alpha * move
            change = self.problem.apply_smooth(point) - Cv
            error = length((change - alpha * predicted) / np.sqrt(D))
            is_near = error <= JOSEPHY_NEWTON.model_error * alpha * length(predicted / np.sqrt(D))
            # For a gradient this ensures descent, in any units.
            descends = change @ move <= JOSEPHY_NEWTON.curvature_ratio * alpha * (predicted @ move)
            is_accepted = np.isfinite(error) and (is_near or descends)
            if is_accepted and not self.problem.leaves_domain(v, point):
                return alpha, error
        return 0.0, np.inf

    def propose(self, attempt: NewtonState) -> Step:
        x, p, w, y, Kx = map(np.copy, (attempt.x, attempt.p, attempt.w, attempt.y, attempt.Kx))
        return Step(x, p, w, y, Kx, attempt.tau, attempt.sigma, False, curvature=attempt.curvature)


def _row_sizes(J: Array) -> Array:
    """Ruiz's diagonal D, for which each row of D^-½ J D^-½ has a largest entry of about 1."""
    sizes = np.maximum(abs(J), abs(J.T))
    D = symmetric_ruiz(sizes, JOSEPHY_NEWTON.ruiz_passes) ** -2
    return np.where(sizes.any(axis=1), D, D.min())


def _solve_linearised(problem: Problem, M: Array, q: Array, x: Array, y: Array) -> Step | None:
    """Solve the problem with Mx + q in place of C, from (x, y). Return None if that fails."""
    assert problem.smooth is not None
    if not (np.isfinite(M).all() and np.isfinite(q).all()):
        return None
    affine = Affine(M, q)
    smooth = replace(problem.smooth, parts=[(affine, None)])
    solver = InteriorPoint(replace(problem, smooth=smooth, evaluations=Evaluations()))
    if solver.program:
        return solver.solution()
    try:
        return None if problem.unknowns[1:] else _admm_output(problem, affine, x, y)
    except np.linalg.LinAlgError:
        return None


def _admm_output(problem: Problem, affine: Affine, x: Array, y: Array) -> Step | None:
    """The output after a fixed number of ADMM steps, with the linearised C as one more term."""
    space, m = problem.space, problem.dual_width
    term = Term(affine, Identity(space.shape), space, Space(space.shape, space.dtype), "", offset=m)
    whole = ADMM().view_of(Problem(problem.A, [*problem.terms, term], None, False, None))
    depth, interval = AUTO.anderson_small
    method = Anderson(ADMM(), depth=depth, interval=interval).prepare(whole)
    start = np.concatenate([x, y, affine(x), whole.forward(x)], dtype=x.dtype)
    state = State(start, x.size, m + x.size, None)
    method.start(whole, state)
    method.advance(whole, state, Plan(JOSEPHY_NEWTON.admm_steps))
    duals = state.w[:m], state.y_tilde[:m], state.Kx[:m]
    step = Step(state.x, state.p, *duals, state.tau, state.sigma[:-1], scaled=False)
    return step if np.isfinite(np.concatenate(step[:5])).all() else None
