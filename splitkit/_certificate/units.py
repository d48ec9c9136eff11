"""What the data say of sizes, for vectors and entries that vanish at the solution.

A relative test never passes on something that tends to zero. So each has a floor, below which a
number counts as zero. Every floor is capped by the *least* size in the data: a huge cost, a far
bound or an unrelated row can then excuse nothing.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Field
from .._problem.problem import Problem
from .._problem.state import Step
from .._sizes import typical_size
from .norms import Norms

_PROBES = 4
_OUTLYING = 30  # a row or column counts as at most this many typical entries long
_IMBALANCE = 1e3  # steps further than this from the curvature say nothing of sizes


def spread(product: Callable[[Array], Array], x: Field, random: Callable[[int], Array]) -> Array:
    """The size of each entry of a product before it cancels, √(Σⱼ Kᵢⱼ²xⱼ²), by random probes."""
    total = abs(product(x * random(0)))
    for seed in range(1, _PROBES):
        total += abs(product(x * random(seed)))
    return total * (math.sqrt(math.pi / 2) / _PROBES)  # a normal number's mean size is √(2/π)


class Sizes(NamedTuple):
    """A size for the entries of x, for those of Kx, and for those of K*y."""

    x: Field
    row: Field
    column: Field


class Units:
    """Facts about one problem, each found when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.eps = float(np.finfo(problem.space.real).eps)
        self.settled = self.eps**0.8  # the relative error at which an iteration comes to rest
        self.root_size = math.sqrt(problem.team.sum(problem.space.share * problem.space.width))
        stiffness = problem.team.sum([operator.stiffness() for operator in problem.operators()])
        self.stiffness = stiffness / problem.team.size

    @cached_property
    def _lengths(self) -> tuple[list[Field], Field]:
        """Those of the rows of each term, and of the columns; one number may stand for all."""
        problem = self.problem
        known = [own for term in problem.terms if (own := term.K.squared_lengths())]
        if len(known) == len(problem.terms) and problem.is_real:
            return [np.sqrt(rows) for rows, _ in known], np.sqrt(sum(own[1] for own in known))
        rows = spread(problem.forward, 1, problem.space.random)
        columns = spread(problem.adjoint, 1, problem.dual_random)
        return [rows[term.place] for term in problem.terms], columns

    @cached_property
    def rows(self) -> Array:
        """The length of each row of K."""
        pairs = zip(self._lengths[0], self.problem.widths, strict=True)
        return np.concatenate([np.broadcast_to(own, width) for own, width in pairs])

    @property
    def columns(self) -> Array:
        """The length of each column of K."""
        return np.broadcast_to(self._lengths[1], self.problem.space.width)

    @cached_property
    def centre(self) -> Array:
        """An origin for x that moves with its bounds."""
        problem, space = self.problem, self.problem.space
        x = np.zeros(space.size, space.dtype)
        for operator in (problem.A, *(term.B for term in problem.terms if term.is_direct)):
            x = operator.onto_domain(x, 1.0)
        return space.flat(x)

    @cached_property
    def centre_image(self) -> Array:
        """K times the centre."""
        return self.problem.forward(self.centre)

    def slopes(self, tau: float, sigma: Array) -> list[Field]:
        """The size of each entry of each operator at the centre."""
        x, Kx, problem = self.centre, self.centre_image, self.problem
        return [
            problem.A.slope_at(problem.space.typed(x), tau),
            *(
                term.B.slope_at(term.space.typed(Kx[term.place]), 1 / own)
                for term, own in zip(problem.terms, sigma.tolist(), strict=True)
            ),
        ]

    @cached_property
    def least(self) -> Sizes:
        """The least size that the data give to each entry; infinite where they give none.

        A datum of A is seen through a column of K, and one of B through a row.
        """
        marks, gains = [operator.landmarks() for operator in self.problem.operators()], self._gains
        lengths = [(a, a * gains[0]) for a in (marks[0].point, marks[0].extent)]
        for own, gain in zip(marks[1:], gains[1:], strict=True):
            lengths += [(np.divide(a, gain), a) for a in (own.point, own.extent)]
        x, w = map(self._least, zip(*lengths, strict=True))
        rows, columns = (np.minimum(a, self._longest) for a in (self.rows, self.columns))
        row = np.fmin(w, np.where(rows > 0, x * rows, np.inf))
        return Sizes(np.fmin(x, w / columns), row, self.least_column)

    @cached_property
    def least_column(self) -> Field:
        """`least.column`, which needs only the slopes."""
        gains, columns = self._gains, np.minimum(self._lengths[1], self._longest)
        own, *others = self.slopes(1.0, np.ones(len(gains) - 1))
        slopes = [(a * gain, a) for a, gain in zip(others, gains[1:], strict=True)]
        p, y = map(self._least, zip(*slopes, (own, np.divide(own, gains[0])), strict=True))
        return np.fmin(p, np.where(columns > 0, y * columns, np.inf))

    @cached_property
    def _gains(self) -> list[Field]:
        """For each operator, the lengths through which K passes its entries on."""
        (rows, columns), problem = self._lengths, self.problem
        pairs = [
            (problem.space, columns),
            *zip((t.space for t in problem.terms), rows, strict=True),
        ]
        return [np.minimum(space.typed_step(own), self._longest) for space, own in pairs]

    @cached_property
    def _longest(self) -> float:
        """A cap on the lengths, so that a few huge entries of K set none."""
        matrices = [term.K.entries() for term in self.problem.terms]
        if any(matrix is None for matrix in matrices):
            return math.inf
        stored = [matrix.data if sparse.issparse(matrix) else matrix.ravel() for matrix in matrices]
        return _OUTLYING * max(typical_size(entries) for entries in stored)

    def _least(self, fields: tuple[Field, ...]) -> float:
        """The least size that is no rounded zero."""
        sizes = np.concatenate([np.ravel(field) for field in fields], dtype=float)
        sizes = sizes[np.isfinite(sizes)]
        noise = np.finfo(float).eps ** 0.6 * min(typical_size(sizes), 1)
        return self.problem.team.least(np.min(sizes, where=sizes > noise, initial=np.inf))

    @cached_property
    def origin_solves(self) -> bool:
        """Whether x = 0, y = 0 is a solution, near which nothing has a size at all."""
        problem = self.problem
        x, y = (np.zeros(n, problem.space.real) for n in (problem.space.width, problem.dual_width))
        moves = [*problem.resolve_primal(x, 1.0), *problem.resolve_dual(y, 1.0)]
        if problem.team.sum(any(move.any() for move in moves)):
            return False
        return not (problem.smooth and problem.team.sum(problem.apply_smooth(x, "origin").any()))

    def noise(self, step: Step, norms: Norms) -> tuple[float, float]:
        """What rounding leaves of an entry of x, and of one of K*y, where either cancels."""
        pace = 1 / (step.tau * (self.problem.typical_factor if step.scaled else 1.0))
        own, *others = self.stiffness.tolist()
        pairs = list(zip(others, norms.terms, strict=True))
        curvature = own + sum(stiff * norms.gain(term) ** 2 for stiff, term in pairs)
        if curvature and not self.problem.smooth:
            pace = min(max(pace, curvature / _IMBALANCE), curvature * _IMBALANCE)
        slope = max(norms.p, norms.Cx, *(term.Kty_spread for term in norms.terms))
        cancelled = own * norms.x + sum(stiff * norms.gain(t) * t.Kx_spread for stiff, t in pairs)
        # A long x in a short column does not meet the curvature of a long one.
        seen = min([norms.x, *(t.Kx_spread / norms.gain(t) for t in norms.terms if t.Kx_spread)])
        # A step that C keeps short says nothing of the entries on which C is flat.
        driven = 0.0 if self.problem.smooth else pace * seen
        x, slope = max(norms.x, slope / pace), max(slope, driven, cancelled)
        x, slope = x / self.root_size, slope / self.root_size
        if x < self.settled**0.5 and self.origin_solves:  # the user's units are the last resort
            x, slope = 1.0, max(pace, curvature)
        return self.settled * x, self.settled * slope

    def negligible(self, step: Step, norms: Norms, tol: float) -> Sizes:
        """What counts as zero: the `noise`, if it is far below anything in the data."""
        (x, slope), least = self.noise(step, norms), self.least
        part = min(tol, self.eps**0.5)
        return Sizes(
            np.minimum(x, part * least.x),
            np.minimum(x * self.rows, part * least.row),
            np.broadcast_to(np.minimum(slope, tol * least.column), self.problem.space.width),
        )
