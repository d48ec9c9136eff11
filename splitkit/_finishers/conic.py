"""Clarabel as a finisher, for any problem whose functions all have a conic form.

Clarabel is a conic interior-point method. Its point and its multipliers are only a proposal, and
so are its proofs that there is no solution: the loop checks them as it checks any step.

P. J. Goulart and Y. Chen, Clarabel: an interior-point solver for conic programs with quadratic
objectives, arXiv:2405.12762, 2024.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._arrays import Array, nothing, rounding, typical_size
from .._linear.maps import LinearMap, Matrix, structure
from .._linear.systems import Cost
from .._linear.systems.base import stored
from .._linear.systems.sparse import SparseSystem
from .._operators.base import Operator
from .._operators.conic_form import (
    ConeKind,
    ConicProgram,
    Constraint,
    Expression,
    conic_form,
    constant,
    stacked,
)
from .._problem.problem import Problem
from .._problem.state import Displacement, Step
from .._settings import CONIC, COST_MODEL
from . import cost_model
from .base import Finisher, PrimalDual, Progress, RestartPoint


class StandardForm(NamedTuple):
    """min ½zᵀPz + qᵀz with Gz + h in the cones, and the maps back to the problem's x and y."""

    P: sparse.csr_array
    q: Array
    G: sparse.csr_array
    h: Array
    cones: list[tuple[ConeKind, int]]
    x_units: Array  # x is the first entries of z times these
    y_of_point: Expression  # y is this function of z,
    y_of_multipliers: sparse.csr_array  # plus this matrix times the multipliers of the cones

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """The form of a problem, or None if a function has none or some K is not a matrix.

        At first each function has variables of its own, in the units of the metric. The derivative
        of the Lagrangian in those of a term is its y. Then Kx is substituted for them.
        """
        n, m, metric = problem.space.size, problem.dual_width, problem.metric
        parts: list[tuple[Operator, LinearMap | None]] = [(problem.A, None)]
        parts += [(term.B, term.K) for term in problem.terms]
        parts += problem.smooth.parts if problem.smooth else []
        if any(f.has_complex_data() or (K and K.is_complex) for f, K in parts):
            return None
        matrices = [structure.as_matrix(K) if K else sparse.eye_array(n) for _, K in parts]
        if any(matrix is None for matrix in matrices):
            return None
        Ks = list(map(sparse.csr_array, matrices))
        program, ends = ConicProgram(), np.cumsum([0, *(K.shape[0] for K in Ks)])
        units = np.ones(ends[-1])
        if metric:
            units[: n + m] = np.r_[metric.primal, 1 / metric.dual].astype(float) ** 0.5
        own = program.variables(units.size) * units
        places = zip(parts, ends, ends[1:], strict=False)
        if not all(conic_form(f, program, own[a:b], 1.0) for (f, _), a, b in places):
            return None

        size, scaled = program.size, sparse.diags_array(1 / units) @ sparse.vstack(Ks) * units[:n]
        substitution = sparse.block_diag([scaled, sparse.eye_array(size - units.size)], "csr")
        gradient = Expression(sparse.csr_array((size, size)), np.zeros(size))  # of the cost
        for e, M in program.quadratic:
            gradient += e.mapped(e.widened(size).T @ sparse.csr_array(M))
        gradient += sum(slopes @ e.widened(size) for e, slopes in program.linear)
        constraints = [_without_identities(c, substitution) for c in program.constraints]
        rows = stacked([constant(np.empty(0)), *(c.vector for c in constraints)])
        G, of_z = rows.widened(size), Expression(gradient.matrix @ substitution, gradient.offset)
        P, q = substitution.T @ of_z.matrix, substitution.T @ of_z.offset

        # Clarabel's tolerances are absolute for small numbers, so give h and q the size 1.
        primal = np.nan_to_num(typical_size(rows.offset), posinf=1.0)
        dual = np.nan_to_num(typical_size(np.r_[q, primal * P.diagonal()]), posinf=1.0)
        y, to_y = of_z[n : n + m] * (1 / units[n : n + m]), sparse.diags_array(-dual / units)
        return cls(
            sparse.csr_array(P * (primal / dual)),
            q / dual,
            G @ substitution,
            rows.offset / primal,
            [(c.kind, size) for c in constraints for size in c.sizes],
            primal * units[:n],
            Expression(primal * y.matrix, y.offset),
            (to_y @ G.T.tocsr()[: units.size]).tocsr()[n : n + m],
        )

    def cost(self, decomposes: bool) -> Cost:
        """The cost of one step of Clarabel. A matrix of order n is a dense block of n²/2 rows."""
        matrices = stored(Matrix(self.P) if self.P.nnz else None, [Matrix(self.G)], self.q.size)
        assert matrices is not None
        flops, solve, memory = SparseSystem(matrices).cost
        is_used, first = (np.diff(self.G.indptr) > 0) | (self.h != 0), 0
        for kind, n in self.cones:
            is_matrix = kind == ConeKind.SEMIDEFINITE
            first += (rows := n * (n + 1) // 2 if is_matrix else n)
            if is_matrix:
                orders = _cliques(is_used[first - rows : first], n) if decomposes else np.array([n])
                rows = orders * (orders + 1) / 2
                flops += np.sum(rows**2 * (rows / CONIC.dense_speedup + CONIC.block_entry))
                memory += CONIC.block_bytes * np.sum(rows**2)
        return Cost(flops, solve, memory + COST_MODEL.interior_point_copies * 8 * self.h.size)


def _without_identities(constraint: Constraint, substitution: sparse.csr_array) -> Constraint:
    """Drop the equations that Kx always meets, such as the symmetry of a symmetric matrix."""
    kind, e, _ = constraint
    if kind != ConeKind.ZERO:
        return constraint
    M = e.widened(substitution.shape[0])
    left, terms = abs(M @ substitution).sum(axis=1), abs(M) @ abs(substitution).sum(axis=1)
    kept = np.flatnonzero((left > rounding(left) * terms) | (e.offset != 0))
    return Constraint(kind, e[kept], [kept.size])


def _cliques(triangle: Array, n: int) -> Array:
    """The orders of the blocks into which a sparse matrix decomposes, by minimum degree."""
    graph, orders = np.eye(n, dtype=bool), [0]
    graph[np.tril_indices(n)] |= triangle
    graph, is_left, last = graph | graph.T, np.ones(n, bool), 0
    degrees = graph.sum(axis=1)
    while is_left.any() and last <= is_left.sum():
        node = np.argmin(np.where(is_left, degrees, n + 1))
        clique = np.flatnonzero(graph[node] & is_left)
        orders += [clique.size] * (clique.size != last - 1)  # or else it is a part of the last
        is_left[node], last = False, clique.size
        graph[np.ix_(clique, clique)] = True
        degrees[clique] = (graph[clique] & is_left).sum(axis=1)
    return np.array(orders)


class Conic(Finisher[PrimalDual]):
    """Calls Clarabel once. A proof that there is no solution has only a y, or only an x."""

    name = "clarabel"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.decomposes = True  # it splits a sparse semidefinite constraint into small dense ones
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
        budget = restart.needed * cost_model.step(problem) / steps
        # The form is built only once the steps that are needed would cost far more than that.
        if (overhead := cost_model.vector_work(problem.entries, calls)) > budget or not self._cost:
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
    """Calls Clarabel again, scaled the other way and if possible with whole matrices.

    Either can change the accuracy a thousandfold, and no rule tells beforehand which way.
    """

    name = "clarabel-again"

    def __init__(self, first: Conic) -> None:
        super().__init__(first.problem)
        self._first, self.equilibrates = first, not first.equilibrates

    @cached_property
    def form(self) -> StandardForm | None:
        if form := self._first.form:
            self.decomposes = form.cost(False).factor > CONIC.whole * form.cost(True).factor
        return form


def _ratio(a: Array, b: Array, other_a: Array, other_b: Array) -> float:
    """√(Σa/Σb). The other pair gives a floor for each, since either may be zero at a solution."""
    top, bottom = (
        own.sum() + CONIC.floor * other.sum() for own, other in ((a, other_a), (b, other_b))
    )
    return float(top / bottom) ** 0.5 if top and bottom else 1.0
