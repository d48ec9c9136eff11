"""The scales of a problem's data, which do not depend on the iterates."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Array, Field, rounding, typical_size
from .._linear.maps import structure
from .._operators import traits
from .._problem.problem import Problem
from .._settings import CERTIFICATE


def abs_product(K: Callable[[Array], Array], x: Field, random: Callable[[int], Array]) -> Array:
    """Estimate |K||x| as √(Σⱼ Kᵢⱼ²xⱼ²), from products in which x has random normal factors."""
    total = abs(K(x * random(0)))
    for seed in range(1, CERTIFICATE.probes):
        total += abs(K(x * random(seed)))
    return total * (math.sqrt(math.pi / 2) / CERTIFICATE.probes)  # E|N(0, 1)| = √(2/π)


class Scales:
    """The scales of one problem. Each is computed when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.eps = float(np.finfo(problem.space.real).eps)
        self.rounding = CERTIFICATE.rounding * self.eps
        self.noise_floor = max(CERTIFICATE.noise_floor, rounding(np.empty(0, problem.space.real)))

    @cached_property
    def _norms(self) -> tuple[list[Field], Field]:
        """The norms of each term's rows, and of the columns. One number may stand for all."""
        problem = self.problem
        known = [own for term in problem.terms if (own := structure.squared_lengths(term.K))]
        if len(known) == len(problem.terms) and problem.is_real:
            return [np.sqrt(rows) for rows, _ in known], np.sqrt(sum(own[1] for own in known))
        rows = abs_product(problem.forward, 1, problem.space.random)
        columns = abs_product(problem.adjoint, 1, problem.dual_random)
        return [rows[term.place] for term in problem.terms], columns

    @cached_property
    def row_norms(self) -> Array:
        """The norm of each row of K."""
        pairs = zip(self._norms[0], self.problem.widths, strict=True)
        return np.concatenate([np.broadcast_to(own, width) for own, width in pairs])

    @property
    def column_norms(self) -> Array:
        """The norm of each column of K. A zero column counts as the longest one."""
        norms = self._norms[1]
        norms = np.where(norms > 0, norms, self.problem.comm.max(np.max(norms)) or 1)
        return np.broadcast_to(norms.astype(self.problem.space.real), self.problem.space.width)

    @cached_property
    def units(self) -> Array:
        """The factor from the units of x to each operator's: 1, then a typical entry of each Kᵢ."""
        units = [1.0]
        for term, rows in zip(self.problem.terms, self._norms[0], strict=True):
            matrix = structure.entries(term.K)
            entries = rows if matrix is None else matrix.data if sparse.issparse(matrix) else matrix
            units.append(self.problem.comm.min(typical_size(np.ravel(entries))))
        return np.nan_to_num(units, posinf=1.0)

    @cached_property
    def centre(self) -> Array:
        """The point nearest to 0 within the bounds on x. Measuring x from it removes an offset."""
        problem, space = self.problem, self.problem.space
        x = space.zeros(space.size, space.dtype)
        for operator in (problem.A, *(term.B for term in problem.terms if term.is_direct)):
            x = traits.onto_domain(operator, x, 1.0)
        return space.flat(x)

    @cached_property
    def centre_image(self) -> Array:
        """K times the centre."""
        if self.problem.comm.sum(self.centre.any()):
            return self.problem.forward(self.centre)
        return self.problem.space.zeros(self.problem.dual_width)

    def slopes(self, tau: float, sigma: Array) -> list[Field]:
        """The size of each entry of A and of each Bᵢ at the centre, such as a cost or a weight."""
        x, Kx, problem = self.centre, self.centre_image, self.problem
        slopes = [traits.slope_at(problem.A, problem.space.typed(x), tau)]
        for term, own in zip(problem.terms, sigma.tolist(), strict=True):
            slopes.append(traits.slope_at(term.B, term.space.typed(Kx[term.place]), 1 / own))
        return slopes

    @cached_property
    def least_point(self) -> float:
        """The smallest nonzero offset, kink or bound in the data, in the units of x."""
        pairs = zip(map(traits.typical_scales, self.problem.operators()), self.units, strict=True)
        return self.least(a / unit for own, unit in pairs for a in (own.point, own.extent))

    @cached_property
    def least_slope(self) -> float:
        """The smallest nonzero entry of the `slopes`, in the units of K*y."""
        slopes = self.slopes(1.0, np.ones(len(self.problem.terms)))
        return self.least(own * unit for own, unit in zip(slopes, self.units, strict=True))

    def least(self, fields: Iterable[Field]) -> float:
        """The smallest of these sizes that is not zero or a rounded zero, or else infinity."""
        sizes = np.concatenate([np.ravel(field) for field in fields], dtype=float)
        sizes = sizes[np.isfinite(sizes)]
        is_nonzero = sizes > CERTIFICATE.rounded_zero * min(typical_size(sizes), 1)
        return self.problem.comm.min(np.min(sizes, where=is_nonzero, initial=np.inf))

    @cached_property
    def origin_solves(self) -> bool:
        """Whether x = 0, y = 0 is a solution, near which no relative test can pass."""
        problem = self.problem
        x, y = (problem.space.zeros(n) for n in (problem.space.width, problem.dual_width))
        moves = [*problem.resolve_primal(x, 1.0), *problem.resolve_dual(y, 1.0)]
        if problem.comm.sum(any(move.any() for move in moves)):
            return False
        return not (problem.smooth and problem.comm.sum(problem.apply_smooth(x, "origin").any()))
