"""The tests that look at each entry, which are made once the residuals pass.

Norms let one huge row, cost or offset hide errors in all the rest; these tests do not. Each
returns its error over what it allows, so it passes at 1 or less. In the formulas, a = |K||x| and
b = |p| + |K|ᵀ|y| + |Cx| + s/100, with s = |C′(x)||x|, are the sizes of a row and of a column
before they cancel.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import Array, Field
from .._problem.differences import difference, relative_step, response
from .._problem.state import Step
from .._sizes import typical_size
from .norms import Norms
from .objective import Values, evaluate, size_at
from .residuals import CANCELLED
from .units import Sizes, Units, spread

PROMISE = 100  # times tol
_MARGIN = 10  # times tol, for an estimate that must keep the promise
_ROUNDING = 4  # machine epsilons
_SMALL = 0.1  # of the typical row or column: the unit of one that tends to zero
_MOST_BROKEN = 0.1  # of the largest bound that is broken, however large x is
_FAR = 100  # a bound is far if it is this many times the size of what it bounds


class Entries:
    """One step, entry by entry. Each vector is computed when a test first asks for it."""

    def __init__(self, units: Units, step: Step, norms: Norms, tol: float) -> None:
        self.units, self.problem, self.step, self.norms = units, units.problem, step, norms
        self.tol, self.rounding = tol, _ROUNDING * units.eps

    # The tests

    def rows(self) -> float:
        """dist((Kx)ᵢ, dom B) ≤ 10·tol·max(|wᵢ|, aᵢ/100), unless all of row i is negligible."""
        problem, units = self.problem, self.units
        if problem.team.least(all(term.B.is_finite for term in problem.terms)):
            return 0.0
        violation, bound = abs(self.Kx - self.nearest), abs(self.nearest)
        if (ratio := self._worst(violation, _MARGIN * self.tol * bound)) <= 1:
            return ratio
        a = self.a
        allowed = _MARGIN * self.tol * np.maximum(bound, CANCELLED * a) + self.rounding * a
        typical = _ratio(problem.dual_dot(a, a), problem.dual_dot(units.rows, units.rows)) ** 0.5
        small = _MARGIN * self.tol * np.minimum(_SMALL * typical * units.rows, units.least.row)
        # Data hold zeros that were rounded, and no point need come nearer to one than that.
        rounded = np.finfo(float).eps ** 0.8 * problem.team.least(min(typical_size(bound), 1))
        vanished = (bound <= rounded) & (a <= np.maximum(small, self.zero.row))
        violation = np.where(vanished, 0, violation)
        # Far enough along a null vector of K, a excuses anything, even rows that cannot hold.
        stated = problem.team.most(np.max(bound, where=violation > 0, initial=0))
        if stated > max(rounded, problem.team.most(np.max(self.zero.row))):
            allowed = np.minimum(allowed, max(_MOST_BROKEN, _MARGIN * self.tol) * stated)
        return self._worst(violation, allowed + rounded)

    def columns(self) -> float:
        """|p + K*y + Cx|ⱼ ≤ 100·tol·bⱼ, where bⱼ is at least a small part of a typical one."""
        error, factor = abs(self.r) + self._drift(), PROMISE * self.tol + self.rounding
        # What is left after cancelling is a lower bound of b, and takes no product.
        b = self.own_slope[1]
        floor: Field = 0.0 if self.problem.smooth else self._small(b, self._lengths())
        if (ratio := self._worst(error, factor * np.maximum(b, floor))) <= 1:
            return ratio
        if not self.problem.smooth:
            floor = self._small(self.b, self._lengths())
            return self._worst(error, factor * np.maximum(self.b, floor) + self.zero.column)
        noise = self.rounding * self.s
        if (ratio := self._worst(error, factor * self.b + noise)) <= 1:
            return ratio
        floor, own = self._small(self.cancelling, self._lengths()), self._smooth_lengths()
        floor = np.where(own > 0, np.minimum(floor, self._small(self.cancelling, own)), floor)
        return self._worst(error, factor * np.maximum(self.b, floor) + noise + self.zero.column)

    def primal_error(self) -> float:
        """max(Σ|yᵢ||Kx − w|ᵢ, |f(Kx) − f(w)|) ≤ 10·tol·size."""

        def error(noise: bool) -> float:
            miss, apart = self.miss, self.values.disagreement
            if noise:
                miss = _beyond(miss, self.rounding * self.a)
                apart -= self.rounding * (self.products + self.values.constants)
            return max(self.problem.dual_dot(abs(self.step.y), miss), apart)

        return self._in_the_objective(error)

    def dual_error(self) -> float:
        """Σ|xⱼ||p + K*y + Cx|ⱼ ≤ 10·tol·size, with x taken from the centre of its bounds."""

        def error(noise: bool) -> float:
            r = abs(self.r)
            if noise:
                r = _beyond(r, self.zero.column + self.rounding * (self.b + self.s))
            return self.problem.dot(abs(self.step.x - self.units.centre), r)

        return self._in_the_objective(error)

    def _in_the_objective(self, error: Callable[[bool], float]) -> float:
        """An error as it is; else less what rounding explains; else by the rule for zero."""
        for noise in (False, True):
            if (ratio := _ratio(error(noise), _MARGIN * self.tol * self.size)) <= 1:
                return ratio
        return min(ratio, self._distance_from_zero())

    def runaway(self) -> float:
        """|x|ᵀs ≤ |x|ᵀ|q|/(10ε), for the constant q in C: further out, anything looks solved."""
        problem, x, settled = self.problem, abs(self.step.x - self.units.centre), self.units.settled
        if not problem.smooth or problem.team.most(abs(self._intercept).max()) <= settled:
            return 0.0
        noise, data = settled * problem.dot(x, self.s), problem.dot(x, abs(self._intercept))
        return _ratio(_MARGIN * noise, data) if data else 0.0

    def gap(self) -> float:
        """gap ≤ 100·tol·size, where the gap is known and is not loose for want of near bounds."""
        if self.values.gap is None or self.is_proved or self._has_far_bound():
            return 0.0
        noise = self.problem.dot(abs(self.step.x), self.zero.column)
        allowed = self.promised + self.rounding * self.products + noise
        if (ratio := _ratio(self.values.gap, allowed)) <= 1 or not self._is_zero:
            return ratio
        # Steps that are lost in rounding also come to rest, and only the gap tells them apart.
        least = self.units.least
        unit = self.problem.team.least(np.min(least.x * least.column))
        allowed += PROMISE * self.tol * unit + self.units.settled * self.products
        return min(ratio, max(self._distance_from_zero(), _ratio(self.values.gap, allowed)))

    @property
    def is_proved(self) -> bool:
        """Whether the gap alone keeps the promise, so that no estimate is needed."""
        return self.values.gap is not None and self.values.gap <= self.promised

    @property
    def gap_is_loose(self) -> bool:
        """Whether the gap exceeds the promise by more than the rounding of the objective."""
        rounding = self.units.settled * (self.products + self.values.constants)
        if self._is_zero:
            rounding += self.problem.dual_dot(abs(self.step.y), self.zero.row)
            rounding += self.problem.dot(self.b, self.zero.x)
        return (self.values.gap or 0) > self.promised + rounding

    @property
    def promised(self) -> float:
        """The error that `success` allows the objective."""
        return PROMISE * self.tol * self.values.size

    # What they are made of

    @cached_property
    def values(self) -> Values:
        """The objective and the gap."""
        return evaluate(self.problem, self.step)

    @cached_property
    def zero(self) -> Sizes:
        """What counts as zero."""
        zero, units = self.units.negligible(self.step, self.norms, self.tol), self.units
        if not self.problem.smooth:
            return zero
        noise = units.settled * self._length(self.cancelling + self.s) / units.root_size
        if noise < units.settled * self.problem.team.most(zero.column.max()):  # all of x is lost
            return zero
        return zero._replace(column=np.minimum(zero.column, noise))

    @cached_property
    def Kx(self) -> Array:
        """Computed afresh, as a user would."""
        return self.problem.forward(self.step.x)

    @cached_property
    def miss(self) -> Array:
        """|Kx − w|."""
        return abs(self.Kx - self.step.w)

    @cached_property
    def nearest(self) -> Array:
        """The point of dom B that is nearest to Kx."""
        problem, steps = self.problem, (1 / self.step.sigma).tolist()
        return np.concatenate(
            [
                term.space.flat(term.B.onto_domain(term.space.typed(self.Kx[term.place]), step))
                for term, step in zip(problem.terms, steps, strict=True)
            ]
        )

    @cached_property
    def own_slope(self) -> tuple[Array, Array]:
        """p + Cx, and its size before it cancels."""
        Cx: Field = self.problem.apply_smooth(self.step.x) if self.problem.smooth else 0
        return self.step.p + Cx, abs(self.step.p) + abs(Cx)

    @cached_property
    def r(self) -> Array:
        """p + K*y + Cx."""
        return self.own_slope[0] + self.problem.adjoint(self.step.y)

    @cached_property
    def a(self) -> Array:
        """|K||x|."""
        probed = spread(self.problem.forward, self.step.x, self.problem.space.random)
        return np.maximum(probed, abs(self.Kx))

    @cached_property
    def b(self) -> Array:
        """|p| + |K|ᵀ|y| + |Cx| + s/100."""
        return self.cancelling + self.own_slope[1]

    @cached_property
    def cancelling(self) -> Array:
        """|K|ᵀ|y| + s/100. It sets the floors beside C, which may hide a huge cost at a bound."""
        probed = spread(self.problem.adjoint, self.step.y, self.problem.dual_random)
        return probed + CANCELLED * self.s

    @cached_property
    def s(self) -> Field:
        """|C′(x)||x|."""
        problem, x = self.problem, self.step.x
        if not problem.smooth:
            return 0.0
        return np.maximum(*(response(problem, x, problem.apply_smooth(x), x, i) for i in (0, 1)))

    def _small(self, b: Array, lengths: Array) -> Array:
        """A small part of the typical b, for columns of the given lengths."""
        typical = _ratio(self.problem.dot(b, b), self.problem.dot(lengths, lengths)) ** 0.5
        return np.minimum(_SMALL * typical * lengths, self.units.least_column)

    def _lengths(self) -> Array:
        """Those of the columns of K, where an empty one counts as the longest."""
        columns = self.units.columns
        longest = self.problem.team.most(columns.max()) or 1
        return np.where(columns > 0, columns, longest).astype(self.r.dtype)

    def _smooth_lengths(self) -> Array:
        """The lengths of the columns of C′(x), up to a common factor."""
        problem, x = self.problem, self.step.x
        even = np.full_like(x, problem.team.most(abs(x).max()))
        return response(problem, x, problem.apply_smooth(x), even, 2)

    @cached_property
    def products(self) -> float:
        """|y|ᵀa + (|p| + |Cx| + s)ᵀ|x|: the size of the products in the objective."""
        problem, step, slope = self.problem, self.step, self.own_slope[1] + self.s
        return problem.dual_dot(abs(step.y), self.a) + problem.dot(slope, abs(step.x))

    @cached_property
    def size(self) -> float:
        """Σ|value of each term|, or for an inclusion its stand-in."""
        known = self.values.fun is not None
        return self.values.size if known else self._work(self.step.x, self.step.w)

    def _work(self, x: Array, w: Array) -> float:
        """The sizes of the terms of ⟨x, p + Cx⟩ + ⟨w, y⟩, and of the data's part in each.

        The terms themselves vanish under complementarity.
        """
        problem, step = self.problem, self.step
        x, w = x - self.units.centre, w - self.units.centre_image
        pairs = [(problem.space, x, step.p)]
        pairs += [(term.space, w[term.place], step.y[term.place]) for term in problem.terms]
        slopes = self.units.slopes(step.tau, step.sigma)
        sizes = [
            (
                space.dot(point, u),
                space.share * np.sum(slope * abs(space.typed(point)), dtype=float),
            )
            for (space, point, u), slope in zip(pairs, slopes, strict=True)
        ]
        size = float(abs(problem.team.sum(sizes)).sum())
        if problem.smooth:  # a part of its size, which must not grow with x along a ray
            Cx = self.own_slope[0] - step.p
            own = math.sqrt(problem.dot(x, x) * problem.dot(Cx, Cx)) + problem.dot(abs(x), self.s)
            size += min(CANCELLED * own, problem.dot(abs(x), abs(self._intercept)))
        return size

    @cached_property
    def _intercept(self) -> Array:
        """The tangent of C at x, taken at the centre: the data, if C is affine."""
        problem, x, centre = self.problem, self.step.x, self.units.centre
        Cx, h = problem.apply_smooth(x), relative_step(x)
        q = Cx + difference(problem, x, Cx, h * (centre - x))[1] / h
        if problem.dot(abs(x), abs(q)) >= 100 * self.units.eps / h * problem.dot(abs(x), self.s):
            return q
        # It is lost in rounding, so C is linear all the way, and defined at the centre too.
        return np.nan_to_num(problem.apply_smooth(centre, "origin"), posinf=0, neginf=0)

    def _drift(self) -> Field:
        """How far K*y is from K*B(Kx), for an inclusion, where no value compares Kx with w."""
        if self.values.fun is not None:
            return 0.0
        stiffness = np.repeat(self.units.stiffness[1:], self.problem.widths)
        change = stiffness * _beyond(self.miss, self.units.settled * self.a)
        return spread(
            self.problem.adjoint, change.astype(self.miss.dtype), self.problem.dual_random
        )

    def _distance_from_zero(self) -> float:
        """An optimum of zero has no size, so there the equations must hold to rounding error."""
        if not self._is_zero:
            return math.inf
        ratio = self._worst(self.miss, self.units.settled * self.a + self.zero.row)
        if self.problem.smooth:
            r = _beyond(abs(self.r), self.units.settled * self.b)
            allowed = self.units.settled * (self.cancelling + self.s) + self.zero.column
            ratio = max(ratio, _ratio(self._length(r), self._length(allowed)))
        return ratio

    def _length(self, vector: Array) -> float:
        return self.problem.dot(vector, vector) ** 0.5

    @cached_property
    def _is_zero(self) -> bool:
        """Whether the objective is zero to rounding error, once negligible entries are."""
        step, zero = self.step, self.zero
        x, w = step.x * (abs(step.x) > zero.x), step.w * (abs(step.w) > zero.row)
        size = self._work(x, w) if self.values.fun is None else size_at(self.problem, x, w)
        return size <= self.units.settled * (self.products + self.values.constants)

    def _has_far_bound(self) -> bool:
        problem, step = self.problem, self.step
        points = [
            problem.space.typed(step.x),
            *(t.space.typed(step.w[t.place]) for t in problem.terms),
        ]
        sums = [
            (
                sum(operator.barrier(np.full_like(point, side))[1] for side in (1, -1)),
                abs(point).sum(),
            )
            for operator, point in zip(problem.operators(), points, strict=True)
        ]
        width, size = problem.team.sum(sums).T
        return bool(np.any(width > _FAR * size))

    def _worst(self, error: Array, allowed: Array) -> float:
        with np.errstate(all="ignore"):
            return self.problem.team.most(np.max(error / allowed, where=error > 0, initial=0))


def _beyond(error: Array, noise: Array) -> Array:
    return np.maximum(error - noise, 0)


def _ratio(error: float, allowed: float) -> float:
    return error / allowed if error and allowed else math.inf if error else 0.0
