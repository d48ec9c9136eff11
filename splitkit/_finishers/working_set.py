"""A working-set method for a smooth fit with a sparse penalty, such as the LASSO.

Each step adds the columns that violate the KKT conditions most to the working set. On that set it
minimises the penalty plus a quadratic model of the fit, by exact solves or by coordinate descent.
For least squares the model is the fit itself. For any other, this is a proximal Newton step.

For a method of this kind see
M. Massias, A. Gramfort and J. Salmon, Celer: a fast solver for the Lasso with dual extrapolation,
ICML, 2018.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._kernels.machine.coordinate_descent import descend
from .._kernels.machine.llvm import may_compile
from .._linear.maps import MatrixLike, dense, stored_entries, structure
from .._linear.maps.explicit import Design
from .._operators import traits
from .._operators.base import Operator
from .._operators.separable import Separable, as_separable, present
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.reuse import carry
from .._problem.state import Step
from .._problem.term import Term
from .._settings import ACTIVE_SET
from .active_set import solve_exactly
from .base import Finisher, Progress, RestartPoint
from .penalty import Penalty


@dataclass(eq=False)
class Selection(Record, key="Selection"):
    """The working set, and the iterate."""

    x: Array = stored("x")
    columns: Array = stored("columns")
    gram: Array = stored("gram")  # of the columns, while they are few
    residual: Array = stored("residual")  # the gradient of the fit at Ax, over `WorkingSet.weight`
    errors: Array = stored("miss")  # the KKT error of each entry of x
    scale: float = stored("scale", 0.0)  # the largest entry of the fit's gradient
    best: float = stored("best", np.inf)  # the least KKT error so far
    idle: int = stored("idle", 0)  # steps without progress
    target: int = stored("target", 0)  # the column of b that is being fitted
    solutions: Array = stored("table")  # x for every target: solved, or still the start


class WorkingSet(Finisher[Selection]):
    """Minimises fit(Ax) + penalty(x), for each target of a `Design` in turn.

    Least squares with one weight is divided by that `weight`, and has its data in `b`.
    """

    name = "working-set"

    def __init__(self, problem: Problem, penalty: Penalty, fit: Term, A: Design) -> None:
        super().__init__(problem)
        self.design, self.fit, square = A, fit, _as_square(fit.B)
        self.weight, self.b = float(square.weight) if square else 1.0, None
        if square:  # it has a row for each target
            self.b = np.full(A.shape[0], square.centre, float).reshape(-1, A.targets).T.copy()
        scaled = {
            key: getattr(penalty, key) / self.weight for key in ("mu", "ridge", "tilt", "weight")
        }
        penalty = penalty._replace(**scaled)
        self.penalties = [penalty.at(slice(k, None, A.targets)) for k in range(A.targets)]
        self._block: tuple[Array, MatrixLike] | None = None
        self._gram: tuple[Array, Array] | None = None  # the last columns, and their Gram matrix

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        fits = [term for term in problem.terms if not term.is_direct]
        if len(fits) != 1 or problem.smooth or not problem.is_real:
            return None
        fit, direct = fits[0], [term.B for term in problem.terms if term.is_direct]
        A = fit.K if isinstance(fit.K, Design) else Design(fit.K)
        is_square, parts = _as_square(fit.B) is not None, [*problem.unknowns, *direct]
        if not (is_square or (A.targets == 1 and not A.is_centred and _is_smooth_sum(fit))):
            return None
        # A smooth term's multiplier is its gradient. That of a single nonsmooth term then follows
        # from the optimality condition, but those of two would not.
        if not any(map(traits.has_norm, parts)) or (direct and sum(map(_is_nonsmooth, parts)) > 1):
            return None
        sizes = [part.size for part in problem.space.parts]
        penalty = Penalty.of([parts] if direct else [[own] for own in parts], sizes)
        if penalty is None or (penalty.is_grouped and A.targets > 1):
            return None
        is_stored = structure.entries(A.features) is not None
        return cls(problem, penalty, fit, A) if is_stored and may_compile() else None

    def inherit(self, earlier: Self) -> None:
        carry(self, earlier, "_matrix", "_squares")
        self._block, self._gram = earlier._block, earlier._gram

    @cached_property
    def _matrix(self) -> MatrixLike:
        entries = structure.entries(self.design.features)
        return sparse.csc_array(entries) if sparse.issparse(entries) else entries

    @cached_property
    def _squares(self) -> Array:
        """The squared length of each column."""
        _, columns = self.design.squared_lengths() or (0, 0)
        return np.full(self.design.shape[1], columns, float)[:: self.design.targets]

    def begin(self, restart: RestartPoint) -> Selection | None:
        if restart.steps:
            return None
        attempt = Selection(solutions=restart.x.astype(float).reshape(-1, self.design.targets))
        self._start_target(attempt, 0)
        return attempt

    def _start_target(self, attempt: Selection, target: int) -> None:
        attempt.target, attempt.x = target, attempt.solutions[:, target].copy()
        attempt.columns, attempt.gram = np.empty(0, int), np.empty((0, 0))
        attempt.best, attempt.idle, penalty = np.inf, 0, self.penalties[target]
        attempt.x = np.clip(attempt.x, penalty.lower, penalty.upper)
        if self._gram and self.design.targets == 1 and attempt.x.any():  # from the last problem
            attempt.columns, attempt.gram = self._gram
        is_new = self._is_used(attempt)
        is_new[attempt.columns] = False
        self._grow(attempt, np.flatnonzero(is_new))
        self._update_errors(attempt)

    def _is_used(self, attempt: Selection) -> Array:
        """Whether each entry is in the support, or in a group that is."""
        penalty = self.penalties[attempt.target]
        return (penalty.lengths(attempt.x) if penalty.is_grouped else attempt.x) != 0

    def improve(self, attempt: Selection, must_stop: Callable[[], bool]) -> Progress:
        penalty, violations = self.penalties[attempt.target], attempt.errors.copy()
        violations[attempt.columns] = 0
        scores = violations / np.sqrt(self._squares + (self._squares == 0))
        scores = penalty.lengths(scores) if penalty.is_grouped else scores
        outside = np.flatnonzero(scores)
        support = np.flatnonzero(self._is_used(attempt)[attempt.columns])
        if outside.size and attempt.columns.size > 2 * support.size + ACTIVE_SET.entering:
            self._keep(attempt, support)
        if outside.size > (count := max(ACTIVE_SET.entering, support.size)):
            outside = np.sort(outside[np.argpartition(-scores[outside], count)[:count]])
            if penalty.is_grouped:
                outside = np.flatnonzero(np.isin(penalty.label, penalty.label[outside]))
        self._grow(attempt, outside)
        if attempt.columns.size:
            self._solve(attempt, float(violations.max()))
        self._update_errors(attempt)
        self._gram = attempt.columns, attempt.gram

        error = float(attempt.errors.max())
        has_grown = np.count_nonzero(attempt.x) > ACTIVE_SET.support_growth * support.size
        gained = has_grown or error < attempt.best / 2
        attempt.best, attempt.idle = min(attempt.best, error), 0 if gained else attempt.idle + 1
        done = error <= ACTIVE_SET.exact * attempt.scale or attempt.idle >= ACTIVE_SET.patience
        if attempt.target + 1 < self.design.targets:
            if done:
                attempt.solutions[:, attempt.target] = attempt.x
                self._start_target(attempt, attempt.target + 1)
            return Progress.WORKING
        if done:
            return Progress.DONE
        # While Newton's method gains, one more step is cheap and squares the error.
        is_near = error <= ACTIVE_SET.loose * attempt.scale and (self.b is not None or not gained)
        return Progress.READY if is_near else Progress.WORKING

    def propose(self, attempt: Selection) -> Step:
        problem, x, residual = self.problem, attempt.x, attempt.residual
        if self.design.targets > 1:
            assert self.b is not None
            solutions = attempt.solutions.copy()
            solutions[:, attempt.target] = x
            x = solutions.reshape(-1)
            residual = self.fit.forward(x.astype(problem.space.real)) - self.b.T.ravel()
        sigma = self.weight
        if self.b is None:
            sigma = float(self._curvatures(self._fitted(attempt)).max())
        y, direct = np.zeros(problem.dual_width), [t for t in problem.terms if t.is_direct]
        y[self.fit.place] = self.weight * residual
        for term in sorted(direct, key=lambda term: _is_nonsmooth(term.B)):
            if _is_nonsmooth(term.B):
                others = problem.adjoint(y.astype(problem.space.real))
                y[term.place] = -others - traits.gradient(problem.A, x)
            else:
                y[term.place] = traits.gradient(term.B, x)
        return self.resolved(x, y, 1 / (sigma * float(self._squares.sum()) or 1.0), sigma)

    def _columns_of(self, attempt: Selection) -> MatrixLike:
        """The columns of the working set, each contiguous in memory."""
        if self._block is None or self._block[0] is not attempt.columns:
            self._block = attempt.columns, self._take(attempt.columns)
        return self._block[1]

    def _take(self, columns: Array) -> MatrixLike:
        block = self._matrix[:, columns].astype(float, copy=False)
        return block if sparse.issparse(block) else np.asfortranarray(block)

    def _keep(self, attempt: Selection, places: Array) -> None:
        whole = len(attempt.gram) == attempt.columns.size
        attempt.gram = attempt.gram[places][:, places] if whole else np.empty((0, 0))
        block, attempt.columns = self._columns_of(attempt)[:, places], attempt.columns[places]
        self._block = attempt.columns, block if sparse.issparse(block) else np.asfortranarray(block)

    def _grow(self, attempt: Selection, columns: Array) -> None:
        if not columns.size:
            return
        penalty = self.penalties[attempt.target]
        if penalty.is_grouped:  # coordinate descent takes the columns of a group together
            columns = columns[np.argsort(penalty.label[columns], kind="stable")]
        old, new = self._columns_of(attempt), self._take(columns)
        is_sparse = sparse.issparse(new)
        block = sparse.hstack([old, new], "csc") if is_sparse else np.vstack([old.T, new.T]).T
        attempt.columns = np.append(attempt.columns, columns)
        self._block = attempt.columns, block

    def _update_gram(self, attempt: Selection, block: MatrixLike) -> bool:
        """Bring the Gram matrix up to date if exact solves will pay, and return whether so."""
        known, count = len(attempt.gram), block.shape[1]
        is_costly = count**3 > ACTIVE_SET.solve_speedup * stored_entries(block).size
        if count > ACTIVE_SET.largest_gram or (
            is_costly and sparse.issparse(block) and not attempt.idle
        ):
            return False
        if not known:  # a matrix times its own transpose takes half the flops of a border
            attempt.gram = dense(block.T @ block)
            if self.design.is_centred:
                means = self.design.means[attempt.columns]
                attempt.gram -= block.shape[0] * np.outer(means, means)
            return True
        if known < count:
            border, means = dense(block[:, known:].T @ block), self.design.means[attempt.columns]
            if self.design.is_centred:
                border -= block.shape[0] * np.outer(means[known:], means)
            attempt.gram = np.block([[attempt.gram, border[:, :known].T], [border]])
        return True

    def _solve(self, attempt: Selection, outer: float) -> None:
        """Lower the objective on the working set, whose KKT error outside it is `outer`."""
        block, columns = self._columns_of(attempt), attempt.columns
        penalty, x = self.penalties[attempt.target].at(columns), attempt.x[columns]
        if self.b is not None:
            b, squares = self.b[attempt.target], self._squares[columns]
            attempt.x[columns] = self._least_squares(attempt, block, b, squares, outer)
            return
        # The quadratic model is least squares, with each row weighted by the root of its curvature.
        u = self._fitted(attempt)
        roots = np.sqrt(self._curvatures(u))
        block = block * roots[:, None]
        block = sparse.csc_array(block) if sparse.issparse(block) else block
        squares, attempt.gram = (block * block).sum(axis=0), np.empty((0, 0))
        accuracy = max(outer, float(attempt.errors.max()))
        b = roots * u - attempt.residual / roots
        move = self._least_squares(attempt, block, b, squares, accuracy) - x
        attempt.gram, change = np.empty((0, 0)), (block @ move) / roots

        def objective(t: float) -> float:
            return (traits.value(self.fit.B, u + t * change) or 0.0) + penalty.value(x + t * move)

        before = objective(0.0)
        lengths = (0.5**k for k in range(ACTIVE_SET.halvings))
        ceiling = before + ACTIVE_SET.exact * abs(before)
        t = next((t for t in lengths if objective(t) <= ceiling), 0.0)
        attempt.x[columns] = np.clip(x + t * move, penalty.lower, penalty.upper)

    def _least_squares(
        self, attempt: Selection, block: MatrixLike, b: Array, squares: Array, outer: float
    ) -> Array:
        """Minimise ½‖block·x − b‖² + penalty(x). If exact solves fail, descend and try again."""
        columns = attempt.columns
        penalty, x = self.penalties[attempt.target].at(columns), attempt.x[columns]
        means, has_gram = self.design.means[columns], self._update_gram(attempt, block)
        Atb, best, error = block.T @ b - means * b.sum(), x, np.inf
        if has_gram and penalty.is_elastic_net:  # only then can an exact solve change the support
            best, error = solve_exactly(attempt.gram, Atb, penalty, x)
        if error <= max(ACTIVE_SET.solve_accuracy * outer, ACTIVE_SET.solve_floor * attempt.scale):
            return best
        ends = np.flatnonzero(np.diff(penalty.label, prepend=-1, append=-1))
        if penalty.is_grouped:
            squares = _squared_group_norms(attempt.gram if has_gram else None, squares, ends)
        passes = ACTIVE_SET.passes * (1 + attempt.idle) ** 2
        tol = ACTIVE_SET.descent_accuracy * outer
        descend(block, means, squares, penalty[:-1], ends, x, block @ x - b, passes, tol)
        return solve_exactly(attempt.gram, Atb, penalty, x)[0] if has_gram else x

    def _fitted(self, attempt: Selection) -> Array:
        return self.design.centred(self._columns_of(attempt) @ attempt.x[attempt.columns])

    def _curvatures(self, u: Array) -> Array:
        """The second derivative of the fit in each entry, kept positive."""
        h, B = ACTIVE_SET.difference * (float(abs(u).mean()) or 1.0), self.fit.B
        curvatures = (traits.gradient(B, u + h) - traits.gradient(B, u - h)) / (2 * h)
        typical = curvatures.mean() if curvatures.max() > 0 else traits.smoothness(B) or 1.0
        return np.maximum(curvatures, ACTIVE_SET.least_curvature * typical)

    def _update_errors(self, attempt: Selection) -> None:
        design, u = self.design, self._fitted(attempt)
        attempt.residual = (
            traits.gradient(self.fit.B, u) if self.b is None else u - self.b[attempt.target]
        )
        y = design.centred(attempt.residual).astype(self.problem.space.real)
        gradient = design.features.adjoint(y)
        self.fit.note_products(0, int(attempt.target == 0))  # count it for one target
        attempt.errors = self.penalties[attempt.target].kkt_errors(attempt.x, gradient)
        attempt.scale = float(abs(gradient).max())


def _as_square(B: Operator) -> Separable | None:
    """The fit, if it is least squares with one weight."""
    fit = as_separable(B)
    is_square = fit and fit.is_smooth and not present(fit.tilt) and np.ndim(fit.weight) == 0
    return fit if fit and is_square and fit.weight > 0 else None


def _is_nonsmooth(B: Operator) -> bool:
    return not traits.is_smooth(B)


def _is_smooth_sum(fit: Term) -> bool:
    """Whether the fit is a sum over the entries, with a gradient that has a Lipschitz constant."""
    B, places = fit.B, np.arange(float(fit.space.size))
    is_smooth = B.is_gradient and traits.is_smooth(B) and traits.is_finite(B) and B.entrywise
    return bool(is_smooth and traits.smoothness(B) and np.all(B.block_minimum(places) == places))


def _squared_group_norms(gram: Array | None, squares: Array, ends: Array) -> Array:
    """For each column, a bound on the squared spectral norm of its group of columns."""
    starts, sizes = ends[:-1], np.diff(ends)
    bounds = np.add.reduceat(squares, starts)
    for size in np.unique(sizes[sizes > 1]) if gram is not None else ():
        members = starts[sizes == size, None] + np.arange(size)
        blocks = gram[members[:, :, None], members[:, None, :]]  # type: ignore[index]
        bounds[sizes == size] = np.linalg.eigvalsh(blocks)[:, -1]
    return np.repeat(bounds, sizes)
