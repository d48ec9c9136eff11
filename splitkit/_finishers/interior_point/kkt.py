"""The KKT conditions of a `Program`: their residuals, and the linear systems of a Newton step."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, typical_size
from ..._linear.systems import LinearSystem
from ..._linear.systems.base import refined
from ..._settings import INTERIOR_POINT
from .program import Program


class Point(NamedTuple):
    """An iterate or a direction. The pairs are those of the bounds, then each side of the kinks."""

    z: Array
    free: Array  # the multipliers of the equations
    slack: Array
    multiplier: Array


class KKTResiduals(NamedTuple):
    """The residuals of a point, and the two vectors from which they follow."""

    u: Array  # [z; Gz]
    y: Array  # the multiplier of each entry of φ, which is in ∂φ(u) at a solution
    dual: Array
    bounds: Array
    kinks: Array
    equations: Array


class Conditions:
    """The KKT conditions of a program. The slices `b`, `above` and `below` divide its pairs."""

    def __init__(self, program: Program) -> None:
        self.program, bounds, kinks = program, program.bounds.row.size, program.kinks.row.size
        self.b = slice(bounds)
        self.above, self.below = slice(bounds, bounds + kinks), slice(bounds + kinks, None)
        self.primal_scale, self.dual_scale, self.is_scale_guessed = _scales_of_the_data(program)
        self.log_weight = np.concatenate([program.bounds.smoothing, np.zeros(2 * kinks)])
        self.smoothed = np.flatnonzero(program.kinks.smoothing)

    def complementarity(self, slack: Array, multiplier: Array) -> Array:
        """Each slack·multiplier, less the weight of any logarithm. It is μ on the central path."""
        return slack * multiplier - self.log_weight

    def gap(self, point: Point) -> float:
        """The total violation of complementarity."""
        return float(abs(self.complementarity(point.slack, point.multiplier)).sum())

    def residuals(self, point: Point) -> KKTResiduals:
        """The residuals of all conditions but complementarity."""
        program, (z, free, s, m), soft = self.program, point, self.smoothed
        bounds, kinks, equations = program.bounds, program.kinks, program.equations
        u, above, below = program.forward(z), m[self.above], m[self.below]
        y = program.multipliers(u, -bounds.coefficient * m[self.b], (below - above) / 2, free)
        from_kinks = u[kinks.row] - kinks.position
        from_kinks[soft] -= kinks.smoothing[soft] * np.log(below[soft] / above[soft])
        return KKTResiduals(
            u,
            y,
            program.H @ z + program.q + program.adjoint(program.by_row(program.row, y)),
            bounds.coefficient * (u[bounds.row] - bounds.position) - s[self.b],
            from_kinks - s[self.above] + s[self.below],
            u[equations.row] - equations.position,
        )

    def ratio(self, residuals: KKTResiduals) -> float:
        """A typical multiplier over a typical entry of u, which has the units of a Hessian."""
        y = self.program.by_row(self.program.row, residuals.y)
        return mean_size(y, self.dual_scale) / mean_size(residuals.u, self.primal_scale)

    def relative(self, point: Point, residuals: KKTResiduals) -> tuple[float, float, float]:
        """The relative primal residual, dual residual and gap."""
        program, u, q = self.program, abs(residuals.u), abs(self.program.q)
        y, floor = abs(program.by_row(program.row, residuals.y)), INTERIOR_POINT.least_scale
        primal_size = u.mean() + floor * self.primal_scale
        dual_size = y.mean() + q.mean() + floor * self.dual_scale
        objective_size = abs(residuals.y) @ u[program.row] + q @ u[: program.size]
        # The residual of a far bound is measured against its own slack.
        bounds = residuals.bounds * primal_size / (primal_size + point.slack[self.b])
        primal = abs(np.concatenate([bounds, residuals.kinks, residuals.equations])).max(initial=0)
        gap = self.gap(point) / (objective_size + floor * self.primal_scale * self.dual_scale)
        return float(primal / primal_size), float(abs(residuals.dual).max() / dual_size), float(gap)


def mean_size(values: Array, typical: float) -> float:
    """The mean absolute value without outliers, but at least `typical` and at least the median."""
    sizes = abs(values)
    if not sizes.size:
        return typical
    typical = max(typical, float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]))
    is_ordinary = sizes <= INTERIOR_POINT.outlier * typical
    return max(typical, float(sizes.sum(where=is_ordinary)) / sizes.size)


def _scales_of_the_data(program: Program) -> tuple[float, float, bool]:
    """Typical sizes of u and of y, which ignore outliers, and whether the first is only a guess."""
    positions = [own.position for own in (program.bounds, program.kinks, program.equations)]
    positions += [program.kinks.smoothing, program.log_minimisers()]
    primal = typical_size(np.concatenate([program.centre * (program.weight > 0), *positions]))
    dual = typical_size(np.concatenate([program.q, program.tilt, program.kinks.coefficient]))
    hessian = typical_size(np.concatenate([program.weight, program.H.diagonal()]))
    hessian = hessian if hessian < np.inf else 1.0
    if is_guessed := primal > INTERIOR_POINT.outlier**2:  # the data hold none, or only far bounds
        primal = min(primal, dual / hessian if dual < np.inf else 1.0)
    return primal, dual if dual < np.inf else hessian * primal, is_guessed


class KKTSystem:
    """The factors of [[H + D, Gᵀ], [G, −E]], where diag(D, E⁻¹) is the `hessian` of φ.

    E is zero in the rows that are equations. `ratio` is a typical entry of the Hessian.
    """

    def __init__(
        self, program: Program, system: LinearSystem, hessian: Array, ratio: float
    ) -> None:
        self.program, self.system, n = program, system, program.size
        self.d, self.e = hessian[:n], 1 / np.maximum(hessian[n:], 1e-20 * ratio)  # never 1/0
        self.e[program.equations.row - n] = 0
        # Refinement weighs each residual by how far it moves the point.
        self.weights = np.concatenate([self.d + ratio, self.e + 1 / ratio]) ** -0.5
        # Along a family of problems the active set often stays, and then so do the factors.
        diagonals = np.concatenate([self.d, self.e, [ratio]])
        if system.factored_for is not None and np.array_equal(system.factored_for, diagonals):
            return
        system.factored_for = None
        for shift in INTERIOR_POINT.regularisations:
            try:
                system.factor(self.d + shift * ratio, [self.e + shift / ratio] * bool(self.e.size))
                system.factored_for = diagonals
                break
            except np.linalg.LinAlgError:
                if shift == INTERIOR_POINT.regularisations[-1]:
                    raise

    def solve(self, r: Array, offset: Array, *, fully: bool = False) -> tuple[Array, Array]:
        """The changes in z and in the multipliers of G's rows that cancel the dual residual r.

        Each multiplier changes by hessian·du + offset. For an equation, `offset` is its residual.
        `fully` refines the solution down to rounding error.
        """
        n, equations = self.program.size, self.program.equations.row
        t = -self.e * offset[n:]
        t[equations - n] = -offset[equations]
        right = self.weights * np.concatenate([-r - offset[:n], t])
        accuracy = 1e-15 if fully else INTERIOR_POINT.exact
        move = refined(self._product, self._guess, right, accuracy, INTERIOR_POINT.refinements)
        return move[:n], move[n:]

    def _product(self, move: Array) -> Array:
        program, dz, dy = self.program, move[: self.d.size], move[self.d.size :]
        top = self.d * dz + program.Gt @ dy + (program.H @ dz if program.H.nnz else 0)
        return self.weights * np.concatenate([top, program.G @ dz - self.e * dy])

    def _guess(self, right: Array) -> Array:
        right = right / self.weights
        return np.concatenate(self.system.solve(right[: self.d.size], right[self.d.size :]))


class NewtonSystem:
    """The conditions linearised at a point. Eliminating the pairs leaves a `KKTSystem`."""

    def __init__(
        self, kkt: Conditions, system: LinearSystem, point: Point, at: KKTResiduals, ratio: float
    ) -> None:
        self.kkt, self.point, self.residuals = kkt, point, at
        program, (_, _, s, m), above, below = kkt.program, point, kkt.above, kkt.below
        self.at_bounds, width = m[kkt.b] / s[kkt.b], program.kinks.smoothing
        self.at_kinks = 1 / ((s[above] + width) / m[above] + (s[below] + width) / m[below])
        self.hessian = program.curvature + program.by_row(program.bounds.row, self.at_bounds)
        self.hessian += program.by_row(program.kinks.row, self.at_kinks)
        self.factors = KKTSystem(program, system, self.hessian, ratio)
        self.is_steep = self.hessian[program.size :] > ratio
        self.is_steep[program.equations.row - program.size] = False

    def direction(self, change: Array) -> Point:
        """The Newton direction that changes each slack·multiplier by `change`."""
        program, residuals, (_, _, s, m) = self.kkt.program, self.residuals, self.point
        bounds, kinks, equations, n = program.bounds, program.kinks, program.equations, program.size
        b, above, below = self.kkt.b, self.kkt.above, self.kkt.below

        of_bounds = bounds.coefficient * (self.at_bounds * residuals.bounds - change[b] / s[b])
        of_kinks = residuals.kinks - change[above] / m[above] + change[below] / m[below]
        offset = program.by_row(bounds.row, of_bounds)
        offset += program.by_row(kinks.row, self.at_kinks * of_kinks)
        offset[equations.row] = residuals.equations
        # With no bounds or kinks, this one solve is the answer.
        dz, dy = self.factors.solve(residuals.dual, offset, fully=not s.size)
        du = program.forward(dz)
        # A large Hessian would magnify the error in du, so there du is found from dy instead.
        np.divide(dy - offset[n:], self.hessian[n:], out=du[n:], where=self.is_steep)

        ds, dm = np.empty((2, s.size))
        ds[b] = bounds.coefficient * du[bounds.row] + residuals.bounds
        dm[b] = (change[b] - m[b] * ds[b]) / s[b]
        dm[below] = self.at_kinks * (du[kinks.row] + of_kinks)
        dm[above] = -dm[below]
        sides = slice(b.stop, None)
        ds[sides] = (change[sides] - s[sides] * dm[sides]) / m[sides]
        return Point(dz, dy[equations.row - n], ds, dm)
