"""Newton's equations at one point, solved through a linear system."""

import numpy as np

from ..._arrays import Array
from ..._linear.systems import LinearSystem
from ..._linear.systems.refinement import refined
from .equations import Equations, Errors, Point
from .program import Program

_SHIFTS = (1e-10, 1e-8, 1e-6)  # the first that lets the system be factorised without pivoting
_ACCURACY, _MOST_REFINEMENTS = 1e-9, 6


class Springs:
    """The program with a force that grows by `stiffness` at each site, factorised.

    `ratio` is a typical stiffness. A row that is an equation is infinitely stiff.
    """

    def __init__(
        self, program: Program, system: LinearSystem, stiffness: Array, ratio: float
    ) -> None:
        self.program, self.system, n = program, system, program.size
        self.d, self.e = stiffness[:n], 1 / np.maximum(stiffness[n:], 1e-20 * ratio)
        self.e[program.equations.site - n] = 0
        # Equations are weighed so that each error counts by what it does to the point.
        self.units = np.concatenate([self.d + ratio, self.e + 1 / ratio]) ** -0.5
        for shift in _SHIFTS:
            try:
                system.factor(self.d + shift * ratio, [self.e + shift / ratio] * bool(self.e.size))
                break
            except np.linalg.LinAlgError:
                if shift == _SHIFTS[-1]:
                    raise

    def solve(self, r: Array, pull: Array, accuracy: float = _ACCURACY) -> tuple[Array, Array]:
        """The changes in z and in the rows' forces that undo the dual residual r.

        `pull` is the change in each force if its site stayed, or for an equation its residual.
        """
        n, equations = self.program.size, self.program.equations.site
        t = -self.e * pull[n:]
        t[equations - n] = -pull[equations]
        right = self.units * np.concatenate([-r - pull[:n], t])
        move = refined(self._product, self._guess, right, accuracy, _MOST_REFINEMENTS)
        return move[:n], move[n:]

    def _product(self, move: Array) -> Array:
        program, dz, dy = self.program, move[: self.d.size], move[self.d.size :]
        top = self.d * dz + program.Gt @ dy + (program.H @ dz if program.H.nnz else 0)
        return self.units * np.concatenate([top, program.G @ dz - self.e * dy])

    def _guess(self, right: Array) -> Array:
        right = right / self.units
        return np.concatenate(self.system.solve(right[: self.d.size], right[self.d.size :]))


class Linearised:
    """Each pair as a spring, whose stiffness is the slope of the rounded graph."""

    def __init__(
        self, equations: Equations, system: LinearSystem, point: Point, errors: Errors, ratio: float
    ) -> None:
        self.equations, self.point, self.errors = equations, point, errors
        program, (_, _, s, m) = equations.program, point
        b, above, below = equations.b, equations.above, equations.below
        self.at_bounds = m[b] / s[b]
        softness = program.kinks.curve
        self.at_kinks = 1 / ((s[above] + softness) / m[above] + (s[below] + softness) / m[below])
        self.stiffness = program.curvature + program.gathered(program.bounds.site, self.at_bounds)
        self.stiffness += program.gathered(program.kinks.site, self.at_kinks)
        self.springs = Springs(program, system, self.stiffness, ratio)
        self.is_stiff = self.stiffness[program.size :] > ratio
        self.is_stiff[program.equations.site - program.size] = False

    def direction(self, change: Array) -> Point:
        """Newton's, for a wanted change in each slack·multiplier."""
        program, errors, (_, _, s, m) = self.equations.program, self.errors, self.point
        bounds, kinks, equations, n = program.bounds, program.kinks, program.equations, program.size
        b, above, below = self.equations.b, self.equations.above, self.equations.below

        pushed = bounds.size * (self.at_bounds * errors.bounds - change[b] / s[b])
        bent = errors.kinks - change[above] / m[above] + change[below] / m[below]
        pull = program.gathered(bounds.site, pushed)
        pull += program.gathered(kinks.site, self.at_kinks * bent)
        pull[equations.site] = errors.equations
        # With no corners this one solve is the answer, so it takes all the accuracy there is.
        dz, dy = self.springs.solve(errors.dual, pull, _ACCURACY if s.size else 1e-15)
        du = program.at_sites(dz)
        # A stiff row would magnify the error in its site, so that follows from its force.
        np.divide(dy - pull[n:], self.stiffness[n:], out=du[n:], where=self.is_stiff)

        ds, dm = np.empty((2, s.size))
        ds[b] = bounds.size * du[bounds.site] + errors.bounds
        dm[b] = (change[b] - m[b] * ds[b]) / s[b]
        dm[below] = self.at_kinks * (du[kinks.site] + bent)
        dm[above] = -dm[below]
        sides = slice(b.stop, None)
        ds[sides] = (change[sides] - s[sides] * dm[sides]) / m[sides]
        return Point(dz, dy[equations.site - n], ds, dm)
