"""The residuals of one step, entry by entry, with the scales and rounding errors to judge them by.

    d = |Kx − w|          a = |K||x|
    r = |p + K*y + Cx|    b = |p| + |Cx| + |K|ᵀ|y| + |C′(x)||x|/100

So a and b are the sizes of a row and of a column before they cancel. S is that of the objective.
"""

import math
from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from .._arrays import Array, Field, join, rounding
from .._operators import traits
from .._operators.base import Pair
from .._problem.finite_differences import difference, relative_step, response
from .._problem.state import Step
from .._settings import CERTIFICATE
from .objective import Values, evaluate, size_at
from .scales import Scales, abs_product


class Magnitudes:
    """The quantities in the entrywise tests. Most cost products, so each is computed on demand."""

    def __init__(self, scales: Scales, step: Step, iterate_norm: float, tol: float) -> None:
        self.scales, self.problem, self.step = scales, scales.problem, step
        self.iterate_norm, self.tol = iterate_norm, tol

    @cached_property
    def values(self) -> Values:
        """The objective and the gap."""
        return evaluate(self.problem, self.step)

    @cached_property
    def Kx(self) -> Array:
        """Kx, computed afresh as a user would."""
        return join([term.forward_at(self.step) for term in self.problem.terms])

    @cached_property
    def Cx(self) -> Field:
        return self.problem.apply_smooth(self.step.x) if self.problem.smooth else 0.0

    @cached_property
    def d(self) -> Array:
        d = self.Kx - self.step.w
        return np.abs(d, out=d)

    @cached_property
    def r(self) -> Array:
        return abs(self.step.p + self.Cx + self.problem.adjoint_at(self.step))

    @cached_property
    def a(self) -> Array:
        return np.maximum(self.abs_forward(self.step.x), abs(self.Kx))

    @cached_property
    def b(self) -> Array:
        return abs(self.step.p) + abs(self.Cx) + self.coupling

    @cached_property
    def coupling(self) -> Array:
        """|K|ᵀ|y| + |C′(x)||x|/100: the part of b that a huge cost at a bound cannot inflate."""
        return self.abs_adjoint(self.step.y) + CERTIFICATE.cancelled * self.C_sensitivity

    @property
    def distance(self) -> Array:
        """|x − centre|, which the tests of the objective use for |x|."""
        return abs(self.step.x - self.scales.centre)

    def abs_forward(self, x: Array) -> Array:
        """An estimate of |K||x|."""
        return abs_product(self.problem.forward, x, self.problem.space.random)

    def abs_adjoint(self, y: Array) -> Array:
        """An estimate of |K|ᵀ|y|."""
        return abs_product(self.problem.adjoint, y, self.problem.dual_random)

    def onto_B_domain(self, w: Array) -> Array:
        """The nearest point in the domain of B."""
        parts = []
        for term, step in zip(self.problem.terms, (1 / self.step.sigma).tolist(), strict=True):
            own = term.space.typed(w[term.place])
            parts.append(term.space.flat(traits.onto_domain(term.B, own, step)))
        return join(parts)

    @cached_property
    def C_sensitivity(self) -> Field:
        """An estimate of |C′(x)||x|."""
        problem, x, seeds = self.problem, self.step.x, range(CERTIFICATE.curvature_probes)
        if not problem.smooth:
            return 0.0
        return reduce(np.maximum, (response(problem, x, self.Cx, x, seed) for seed in seeds))

    @cached_property
    def C_offset(self) -> Field:
        """The size at the centre of the linearisation of C at x: |q|, if C(x) = Mx + q."""
        problem, x, centre = self.problem, self.step.x, self.scales.centre
        if not problem.smooth:
            return 0.0
        if not problem.smooth.is_affine:
            h = relative_step(x)
            q = abs(self.Cx + difference(problem, x, self.Cx, h * (centre - x))[1] / h)
            noise = self.scales.rounding / h * problem.dot(abs(x), self.C_sensitivity)
            if CERTIFICATE.significant * problem.dot(abs(x), q) >= noise:
                return q
        # If q is lost in rounding, C is linear all the way, and is defined at the centre too.
        return abs(np.nan_to_num(problem.apply_smooth(centre, "origin"), posinf=0, neginf=0))

    @cached_property
    def r_rounding(self) -> Array:
        """The r that remains if x is right to its last digits.

        Each entry has its own, so a high curvature in one excuses no error in another.
        """
        return self.scales.noise_floor * (self.b + self.r_sensitivity)

    @cached_property
    def r_sensitivity(self) -> Array:
        """An estimate of |∂r/∂x||x|, from finite differences of all operators."""
        problem, step, (tau, sigma) = self.problem, self.step, self._steps
        # The jump of a normal cone is no curvature, and a long move counts only its height. A norm
        # gets a short move, since at its kinks the rounding errors of Kx do keep changing y.
        long, short = CERTIFICATE.long_move, relative_step(step.x)
        moves = [short if traits.is_norm(term.B) else long for term in problem.terms]
        h = problem.repeated(moves, problem.widths)
        at_x = step.x, step.p, abs(step.x), tau, long, problem.space.random
        at_w = step.w, step.y, self.a, 1 / sigma, h, problem.dual_random
        of_A = _sensitivity(problem.resolve_primal, problem.onto_domain, *at_x)
        of_B = _sensitivity(problem.resolve_dual, self.onto_B_domain, *at_w)
        return of_A + self.C_sensitivity + self.abs_adjoint(of_B)

    @cached_property
    def products(self) -> float:
        """|y|ᵀa + (|p| + |Cx|)ᵀ|x| + the constants: the objective before anything in it cancels."""
        problem, step = self.problem, self.step
        own = problem.dot(abs(step.p) + abs(self.Cx), abs(step.x))
        return own + problem.dual_dot(abs(step.y), self.a) + self.values.constants

    @cached_property
    def _steps(self) -> tuple[Field, Field]:
        return self.problem.steps(self.step)

    def _zero(self, step: Field, least: Field) -> Field:
        """The threshold below which an entry counts as zero, where no relative test could pass.

        The entry must be lost in the rounding error of a step. Unbalanced steps or one huge entry
        can inflate that error. So it must also be far below `least`, the smallest nonzero datum
        of its kind: well within tol of it, and beyond half of its digits.
        """
        lost = self.scales.noise_floor * self.iterate_norm * np.sqrt(step / self.problem.entries)
        part = CERTIFICATE.cancelled * min(self.tol, self.scales.eps**0.5)
        return np.minimum(lost, max(part, self.scales.rounding) * least)

    @cached_property
    def least_row(self) -> Array:
        """The smallest nonzero offset, kink or bound in the data, in the units of each row."""
        return np.repeat(self.scales.least_point * self.scales.units[1:], self.problem.widths)

    @cached_property
    def least_slope(self) -> float:
        """The smallest nonzero slope in the data, those of C included."""
        return min(self.scales.least_slope, self.scales.least([self.C_offset]))

    @cached_property
    def zero_row(self) -> Array:
        """The size at which an entry of Kx counts as zero."""
        return self._zero(1 / self._steps[1], self.least_row)

    @cached_property
    def zero_column(self) -> Array:
        """The size at which an entry of K*y counts as zero."""
        return self._zero(1 / self._steps[0], self.least_slope) + np.zeros_like(self.step.x)

    @cached_property
    def zeroed(self) -> Pair:
        """x and w, with exact zeros in the entries that count as zero."""
        x, w, zero_x = self.step.x, self.step.w, self._zero(self._steps[0], self.scales.least_point)
        return x * (abs(x) > zero_x), w * (abs(w) > self.zero_row)

    @cached_property
    def size(self) -> float:
        """S, the size of the objective."""
        is_known = self.values.fun is not None
        return self.values.size if is_known else self._inclusion_size(self.step.x, self.step.w)

    def _inclusion_size(self, x: Array, w: Array) -> float:
        """S without an objective: the terms of ⟨x, p⟩ + ⟨w, y⟩, which may vanish, plus |x|ᵀ|q|."""
        problem, step = self.problem, self.step
        dx, dw = x - self.scales.centre, w - self.scales.centre_image
        own = [term.space.dot(dw[term.place], step.y[term.place]) for term in problem.terms]
        products = problem.comm.sum([problem.space.dot(dx, step.p), *own])
        return float(abs(products).sum()) + self.linear_term(x, w)

    def linear_term(self, x: Array, w: Array) -> float:
        """|x|ᵀ|q|, for the slopes q in the data: what they add to the objective on the way to x."""
        problem, x, w = self.problem, x - self.scales.centre, w - self.scales.centre_image
        points = [(problem.space, x), *((term.space, w[term.place]) for term in problem.terms)]
        slopes = self.scales.slopes(self.step.tau, self.step.sigma)
        own = sum(
            space.share * np.sum(slope * abs(space.typed(point)), dtype=float)
            for (space, point), slope in zip(points, slopes, strict=True)
        )
        return float(problem.comm.sum(own)) + problem.dot(abs(x), self.C_offset + 0 * x)

    @cached_property
    def zero_optimum_errors(self) -> tuple[float, float]:
        """The primal and the dual error that are allowed if the optimum is zero, and so is S.

        The optimum counts as zero if S at the `zeroed` point is within its own rounding error.
        """
        problem, step, floor, (x, w) = self.problem, self.step, self.scales.noise_floor, self.zeroed
        noise = floor * self.products
        if self.values.fun is None:
            noise += floor * problem.dot(abs(x), self.C_sensitivity + 0 * x)
            size = self._inclusion_size(x, w)
        else:  # At a minimum or a kink the slopes do not show that error, so perturb x and w.
            dx = np.copysign(floor * x, problem.space.random(0))
            dw = np.clip(self.zero_row * (w == 0), floor * self.a, self.a)
            dw = np.copysign(dw, problem.dual_random(0))
            moved = problem.onto_domain(x + dx), self.onto_B_domain(w + dw.astype(w.dtype))
            size, perturbed = size_at(problem, x, w), size_at(problem, *moved)
            noise += abs(perturbed - size) if math.isfinite(perturbed) else 0.0
        if not size <= noise:
            return 0.0, 0.0
        primal = problem.dual_dot(abs(step.y), np.minimum(self.d, self.zero_row))
        dual = problem.dot(abs(step.x), np.minimum(self.r, self.zero_column))
        return self.size + noise + primal, self.size + noise + dual


def _sensitivity(
    resolve: Callable[[Array, Field], Pair],
    onto_domain: Callable[[Array], Array],
    point: Array,
    slope: Array,
    sizes: Array,
    step: Field,
    h: Field,
    random: Callable[[int], Array],
) -> Array:
    """|A′|·sizes at a point of the graph of A, from moves of h·sizes that stay in its domain."""
    before, largest = resolve(point + step * slope, step)[1], np.zeros_like(point)
    for seed in range(CERTIFICATE.curvature_probes):
        moved = onto_domain(point + np.copysign(2 * h * sizes, random(seed)))
        after = resolve((point + moved) / 2 + step * slope, step)[1]
        largest = np.fmax(largest, abs(after - before))
    # Subtract the rounding error of the resolvent itself, which a short step magnifies.
    return np.maximum(largest - rounding(point) * (sizes / step + abs(slope)), 0) / h
