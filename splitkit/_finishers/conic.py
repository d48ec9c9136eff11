"""Clarabel as a finisher, for any problem whose functions all have a conic form.

Clarabel is a conic interior-point method. Its point and its multipliers are only a proposal, and
so are its proofs that there is no solution: the loop checks them as it checks any step.

P. J. Goulart and Y. Chen, Clarabel: an interior-point solver for conic programs with quadratic
objectives, arXiv:2405.12762, 2024.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._arrays import Array, nothing
from .._linear.systems import Cost
from .._operators.conic_form import ConeKind
from .._problem.problem import Problem
from .._problem.state import Displacement, Step
from .._settings import AUTO, CONIC, COST_MODEL
from . import cost_model
from .base import Finisher, PrimalDual, Progress, RestartPoint
from .interior_point import InteriorPoint
from .standard_form import StandardForm


class Conic(Finisher[PrimalDual]):
    """Calls Clarabel once. A proof that there is no solution has only a y, or only an x."""

    name = "clarabel"
    restart_below = AUTO.useful_residual  # a run that fails may end at a point of any size

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.after: InteriorPoint | None = None  # which goes first on the problems that it takes
        self.decomposes = True  # Clarabel's chordal decomposition of sparse matrices
        self.equilibrates = not problem.scaling  # scaling twice does more harm than good

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        is_convex = all(f.is_gradient and not f.defect for f in problem.operators())
        suits = is_convex and problem.is_real and not problem.comm.is_distributed
        return cls(problem) if suits else None

    @cached_property
    def form(self) -> StandardForm | None:
        """The problem as Clarabel takes it."""
        return StandardForm.of(self.problem)

    @cached_property
    def _cost(self) -> Cost | None:
        return self.form.cost(self.decomposes) if self.form else None

    def begin(self, restart: RestartPoint) -> PrimalDual | None:
        problem, (steps, solves, calls) = self.problem, COST_MODEL.conic
        if restart.attempts or restart.steps < CONIC.first_step:
            return None
        step, overhead = cost_model.step(problem), cost_model.vector_work(problem.entries, calls)
        budget = restart.needed * step / steps
        # Building the form must cost little beside the steps so far, since it may not be used.
        is_early = restart.steps * step < CONIC.work_first * (problem.entries - CONIC.small)
        if is_early or overhead > budget:
            return None
        must_wait = self.after and self.after.name not in restart.tried and self.after.program
        if must_wait or not self._cost:
            return None
        flops = overhead + self._cost.factor + solves * self._cost.solve
        pays = flops <= budget and problem.budget.holds(self._cost.memory, steps * flops)
        return PrimalDual() if pays else None

    def improve(self, attempt: PrimalDual, must_stop: Callable[[], bool]) -> Progress:
        import clarabel

        form = self.form
        assert form is not None
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1  # so that a run can be repeated exactly
        settings.chordal_decomposition_enable = self.decomposes
        settings.equilibrate_enable = self.equilibrates
        settings.max_step_fraction = CONIC.to_boundary
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CONIC.tol
        settings.tol_infeas_abs = settings.tol_infeas_rel = CONIC.tol
        settings.presolve_enable = False  # it would leave out the multipliers of far bounds
        cones = [
            getattr(clarabel, kind.value)(*[size] * (kind != ConeKind.EXPONENTIAL))
            for kind, size in form.cones
        ]
        P, A = sparse.csc_matrix(sparse.triu(form.P)), sparse.csc_matrix(-form.G)
        try:
            solver = clarabel.DefaultSolver(P, form.q, A, form.h, cones, settings)
            solver.set_termination_callback(lambda _: must_stop())
            found = solver.solve()
        except BaseException as error:  # a panic in Rust, as at a failed eigendecomposition
            if type(error).__name__ != "PanicException":
                raise
            return Progress.DONE
        status, z, multipliers = str(found.status), np.array(found.x), np.array(found.z)
        x, y = form.x_units * z[: form.x_units.size], form.y_of_multipliers @ multipliers
        if np.isfinite(x @ x + y @ y):
            if "Infeasible" not in status:
                y += form.y_of_point.matrix @ z + form.y_of_point.offset
            attempt.x = nothing() if "PrimalInfeasible" in status else x
            attempt.y = nothing() if "DualInfeasible" in status else y
        # A run that was stopped is made again if the solve is resumed.
        return Progress.READY if status == "CallbackTerminated" else Progress.DONE

    def propose(self, attempt: PrimalDual) -> Step:
        problem, metric, real = self.problem, self.problem.metric, self.problem.space.real
        x = attempt.x if attempt.x.size else np.zeros(problem.space.size)
        y = attempt.y if attempt.y.size else np.zeros(problem.dual_width)
        T, S = (metric.primal, metric.dual) if metric else (np.ones_like(x), np.ones_like(y))
        # Each step is the ratio of a typical point to a typical multiplier, in the metric.
        Kx, Kty, sigma = problem.forward(x.astype(real)), problem.adjoint(y.astype(real)), S.copy()
        for at in (term.place for term in problem.terms):
            sigma[at] *= _ratio(y[at] ** 2 / S[at], Kx[at] ** 2 * S[at], y**2 / S, x**2 / T)
        tau = T * _ratio(x**2 / T, Kty**2 * T, x**2 / T, y**2 / S)
        if attempt.x.size and attempt.y.size:
            step = self.resolved(x, y, tau.astype(real), sigma.astype(real))
            is_finite = all(np.isfinite(own @ own) for own in step[:5])
            return step if is_finite else self.resolved(0 * x, 0 * y, T, S)
        dx, dy = ((move / (abs(move).max() or 1)).astype(real) for move in (x, y))
        kinds = {kind for kind, _ in self.form.cones} if self.form else set()
        is_curved = bool(kinds - {ConeKind.ZERO, ConeKind.NONNEGATIVE})
        moves = Displacement(dx, T, True, is_curved), Displacement(dy, S, True, is_curved)
        return self.resolved(0 * x, 0 * y, T, S)._replace(displacement=moves)


class SecondConic(Conic):
    """Calls Clarabel again, with its equilibration toggled and, if cheap, no decomposition.

    Either can change the accuracy a thousandfold, and no rule tells beforehand which way.
    """

    name = "clarabel-again"

    def __init__(self, first: Conic) -> None:
        super().__init__(first.problem)
        self._first, self.after, self.equilibrates = first, first.after, not first.equilibrates

    @cached_property
    def form(self) -> StandardForm | None:
        if form := self._first.form:
            self.decomposes = (
                form.cost(False).factor > CONIC.undecomposed_cost * form.cost(True).factor
            )
        return form


def _ratio(a: Array, b: Array, other_a: Array, other_b: Array) -> float:
    """√(Σa/Σb). The other pair gives a floor for each, since either may be zero at a solution."""
    top, bottom = (
        own.sum() + CONIC.floor * other.sum() for own, other in ((a, other_a), (b, other_b))
    )
    return float(top / bottom) ** 0.5 if top and bottom else 1.0
