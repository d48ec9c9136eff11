"""Newton's method on a program whose bounds and kinks are rounded, less and less.

Each bound is a pair of a slack and a multiplier, and each kink is two such pairs. The true graph
has slack·multiplier = 0 and the rounded one has μ, on which the slope of φ is a smooth function.
A step is Mehrotra's: it predicts how far μ can fall, and then corrects for the curvature.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._linear.systems import LinearSystem
from .._linear.systems.refinement import refined
from .._sizes import typical_size
from .program import Program

_REGULARISATION = 1e-10  # lets the system be factorised without pivoting
_ACCURACY, _MOST_REFINEMENTS = 1e-9, 6
_LONG, _MOST_CORRECTORS = 0.5, 2
_VANISHED = 1e-4  # of the size of the data: the scale of a side that tends to zero
_SHARP = 1e-7  # the smaller of a pair over the larger, where it is meant to vanish
_TO_BOUNDARY = 0.995
_OUTLYING = 1e5  # a slack or a cost this far above the typical one sets no scale


class Point(NamedTuple):
    """An iterate, or a direction. The pairs are the bounds, then each side of the kinks."""

    z: Array
    free: Array  # the multipliers of the equations
    slack: Array
    multiplier: Array


class Errors(NamedTuple):
    """How far a point is from the equations of the path."""

    u: Array  # the sites
    force: Array  # of each entry of each function
    dual: Array
    bounds: Array
    kinks: Array
    equations: Array


Solver = Callable[[Array, Array], tuple[Array, Array]]


class Path:
    """The steps on one program."""

    def __init__(self, program: Program, system: LinearSystem) -> None:
        self.program, self.system = program, system
        bounds, kinks = program.bounds.site.size, program.kinks.site.size
        self.b = slice(bounds)
        self.above, self.below = slice(bounds, bounds + kinks), slice(bounds + kinks, None)
        self.is_linear = not (program.H.nnz or program.curvature.any())
        # Typical sizes in the data, which no far bound and no forbidden cost can move.
        marks = (program.bounds, program.kinks, program.equations)
        places = np.concatenate(
            [program.centre * (program.weight > 0), *(m.position for m in marks)]
        )
        length = typical_size(places)
        strength = typical_size(np.concatenate([program.q, program.tilt, program.kinks.size]))
        stiffness = typical_size(np.concatenate([program.weight, program.H.diagonal()]))
        stiffness = stiffness if stiffness < np.inf else 1.0
        if length > _OUTLYING**2:  # there is none but of far bounds
            length = min(length, strength / stiffness if strength < np.inf else 1.0)
        self.length, self.strength = length, strength if strength < np.inf else stiffness * length

    def errors(self, point: Point) -> Errors:
        """The residuals of a point."""
        program, (z, free, s, m) = self.program, point
        bounds, kinks, equations, u = (
            program.bounds,
            program.kinks,
            program.equations,
            program.at_sites(z),
        )
        force = program.forces(
            u, -bounds.size * m[self.b], (m[self.below] - m[self.above]) / 2, free
        )
        return Errors(
            u,
            force,
            program.H @ z + program.q + program.pulled_back(program.gathered(program.site, force)),
            bounds.size * (u[bounds.site] - bounds.position) - s[self.b],
            u[kinks.site] - kinks.position - s[self.above] + s[self.below],
            u[equations.site] - equations.position,
        )

    def _factor(self, stiffness: Array, ratio: float, accuracy: float = _ACCURACY) -> Solver:
        """For a force that grows by `stiffness` at each site, and is typically `ratio` times it."""
        program, n = self.program, self.program.size
        d, e = stiffness[:n], 1 / np.maximum(stiffness[n:], 1e-20 * ratio)
        e[program.equations.site - n] = 0
        for shift in _REGULARISATION * np.array([1, 1e2, 1e4]):
            with contextlib.suppress(np.linalg.LinAlgError):
                self.system.factor(d + shift * ratio, [e + shift / ratio] * bool(e.size))
                break
        else:
            raise np.linalg.LinAlgError("no regularisation lets the system be factorised")
        # Equations are weighed so that each error counts by what it does to the point.
        units = np.concatenate([(d + ratio) ** -0.5, (e + 1 / ratio) ** -0.5])

        def product(z: Array) -> Array:
            top = d * z[:n] + program.Gt @ z[n:]
            top += program.H @ z[:n] if program.H.nnz else 0
            return units * np.concatenate([top, program.G @ z[:n] - e * z[n:]])

        def guess(right: Array) -> Array:
            right = right / units
            return np.concatenate(self.system.solve(right[:n], right[n:]))

        def solve(r: Array, pull: Array) -> tuple[Array, Array]:
            """dz and the change in each row's force, given the change at fixed sites."""
            t = -e * pull[n:]
            t[program.equations.site - n] = -pull[program.equations.site]
            right = units * np.concatenate([-r - pull[:n], t])
            z = refined(product, guess, right, accuracy, _MOST_REFINEMENTS)
            return z[:n], z[n:]

        return solve

    def start(self) -> Point:
        """Least squares on each side, then slacks and multipliers that are safely positive."""
        program, n = self.program, self.program.size
        bounds, kinks, equations = program.bounds, program.kinks, program.equations
        # Springs draw each site to its kinks, and to the point of its interval nearest to zero.
        low, high = np.full((2, program.sites), [[-np.inf], [np.inf]])
        np.maximum.at(low, bounds.site[bounds.size > 0], bounds.position[bounds.size > 0])
        np.minimum.at(high, bounds.site[bounds.size < 0], bounds.position[bounds.size < 0])
        target, springs = np.zeros((2, program.sites))
        target[kinks.site], springs[kinks.site], springs[bounds.site] = kinks.position, 1, 1
        target = np.clip(target, low, high)
        tilts = program.gathered(program.site, program.tilt)
        tilts[:n] += program.q
        pressed = bounds.size * tilts[bounds.site]
        pressed *= (pressed > _OUTLYING * self.strength) & (bounds.position == target[bounds.site])
        ratio = self.strength / self.length
        springs = ratio * (springs + _OUTLYING * program.gathered(bounds.site, pressed > 0))
        solve = self._factor(program.curvature + springs, ratio)

        pull = -springs * target - program.gathered(program.site, program.weight * program.centre)
        pull[equations.site] = -equations.position
        z, _ = solve(np.zeros(n), pull)
        multiplier = np.r_[pressed, kinks.size, kinks.size]
        errors = self.errors(Point(z, np.zeros(equations.site.size), 0 * multiplier, multiplier))
        move, force = solve(errors.dual, np.zeros(program.sites))
        wanted = -bounds.size * np.r_[springs[:n] * move, force][bounds.site]

        slack = np.r_[errors.bounds, np.maximum(errors.kinks, 0), np.maximum(-errors.kinks, 0)]
        length = max(_typical(slack, self.length), -1.5 * slack.min(initial=0))
        strength = max(_typical(wanted, self.strength), -1.5 * wanted.min(initial=0))
        slack += length
        multiplier[self.b] += wanted + strength
        # A far bound starts with no force to speak of, and a forbidden cost with no slack.
        most, b = 1e2 * length * strength, self.b
        multiplier[b] = np.where(
            pressed > 0, multiplier[b], np.minimum(multiplier, most / slack)[b]
        )
        slack[b] = np.minimum(slack, most / multiplier)[b]
        return Point(z, force[equations.site - n], slack, multiplier)

    def ratio(self, errors: Errors) -> float:
        """The typical force over the typical site."""
        forces = self.program.gathered(self.program.site, errors.force)
        return _typical(forces, self.strength) / _typical(errors.u, self.length)

    def relative_errors(self, point: Point, errors: Errors) -> list[float]:
        """Each residual beside the mean site or force, and the gap beside their work."""
        program, sites, forces = self.program, abs(errors.u), abs(errors.force)
        least = _VANISHED * self.length, _VANISHED * self.strength
        length = sites.mean() + least[0]
        strength = (
            abs(program.gathered(program.site, errors.force)).mean()
            + abs(program.q).mean()
            + least[1]
        )
        near = abs(errors.bounds) * length / (length + point.slack[self.b])
        primal = np.concatenate([near, abs(errors.kinks), abs(errors.equations)]).max(initial=0)
        work = forces @ sites[program.site] + abs(program.q) @ sites[: program.size]
        gap = point.slack @ point.multiplier / (work + _VANISHED * self.length * self.strength)
        return [float(primal / length), float(abs(errors.dual).max() / strength), float(gap)]

    def _linearised(self, point: Point, errors: Errors, ratio: float) -> Callable[[Array], Point]:
        """Newton's direction, as a function of the wanted change in slack·multiplier."""
        program, (_, _, s, m), n = self.program, point, self.program.size
        bounds, kinks, equations = program.bounds, program.kinks, program.equations
        b, above, below = self.b, self.above, self.below
        firm, give = m[b] / s[b], s[above] / m[above] + s[below] / m[below]
        stiffness = program.curvature + program.gathered(bounds.site, firm)
        stiffness += program.gathered(kinks.site, 1 / give)
        solve = self._factor(stiffness, ratio, _ACCURACY if s.size else 1e-15)
        is_stiff = stiffness[n:] > ratio
        is_stiff[equations.site - n] = False

        def direction(change: Array) -> Point:
            bent = errors.kinks - change[above] / m[above] + change[below] / m[below]
            pull = program.gathered(
                bounds.site, bounds.size * (firm * errors.bounds - change[b] / s[b])
            )
            pull += program.gathered(kinks.site, bent / give)
            pull[equations.site] = errors.equations
            dz, dy = solve(errors.dual, pull)
            du = program.at_sites(dz)
            # A stiff row would magnify the error in its site, so that follows from its force.
            np.divide(dy - pull[n:], stiffness[n:], out=du[n:], where=is_stiff)
            ds, dm = np.empty((2, s.size))
            ds[b] = bounds.size * du[bounds.site] + errors.bounds
            dm[b] = (change[b] - m[b] * ds[b]) / s[b]
            dm[below] = (du[kinks.site] + bent) / give
            dm[above] = -dm[below]
            rest = slice(b.stop, None)
            ds[rest] = (change[rest] - s[rest] * dm[rest]) / m[rest]
            return Point(dz, dy[equations.site - n], ds, dm)

        return direction

    def step(self, point: Point, errors: Errors) -> Point:
        """The next point."""
        direction, (_, _, s, m) = self._linearised(point, errors, self.ratio(errors)), point

        def lengths(move: Point, part: float) -> tuple[float, float]:
            primal, dual = (
                min(1.0, part * _reach(*pair)) for pair in zip((s, m), move[2:], strict=True)
            )
            return (primal, dual) if self.is_linear else (min(primal, dual),) * 2

        products = s * m
        move = direction(-products)
        if s.size:
            primal, dual = lengths(move, 1.0)
            fall = (s + primal * move.slack) @ (m + dual * move.multiplier) / products.sum()
            mu = min(fall, 1) ** 3 * products.mean()
            change = mu - products - move.slack * move.multiplier
            move = direction(change)
            # Where the step is short, Gondzio's correctors draw the worst pairs back to the path.
            for _ in range(_MOST_CORRECTORS):
                primal, dual = lengths(move, 1.0)
                if min(primal, dual) > _LONG:
                    break
                ahead = (s + min(2 * primal + 0.1, 1) * move.slack) * (
                    m + min(2 * dual + 0.1, 1) * move.multiplier
                )
                change = change + np.maximum(np.clip(ahead, mu / 10, 10 * mu) - ahead, -10 * mu)
                trial = direction(change)
                if sum(lengths(trial, 1.0)) < 1.05 * (primal + dual):
                    break
                move = trial
        primal, dual = lengths(move, _TO_BOUNDARY)
        return Point(
            *(
                a + t * da
                for a, t, da in zip(point, (primal, dual, primal, dual), move, strict=True)
            )
        )

    def sharpened(self, point: Point, errors: Errors) -> Point:
        """The end of the path, if the larger of each pair is the one that stays positive."""
        ratio, (_, _, s, m) = self.ratio(errors), point
        is_active = ratio * s < m
        s, m = (
            np.where(is_active, _SHARP * m / ratio, s),
            np.where(is_active, m, _SHARP * ratio * s),
        )
        for own, other in ((self.above, self.below), (self.below, self.above)):
            m[own] = np.where(is_active[other], m[own], 2 * self.program.kinks.size - m[other])
        point = point._replace(slack=s, multiplier=m)
        move = self._linearised(point, self.errors(point), ratio)(-s * m)
        z, free, s, m = (a + da for a, da in zip(point, move, strict=True))
        return Point(z, free, np.maximum(s, 1e-150), np.maximum(m, 1e-150))


def _reach(values: Array, move: Array) -> float:
    """The longest step that keeps the values positive."""
    return 1 / max(float((-move / values).max(initial=0)), 1e-300)


def _typical(values: Array, small: float) -> float:
    """The mean size of the values that are not outliers beside a `small` one, and at least that."""
    sizes = abs(values)
    return max(small, float(sizes.sum(where=sizes <= _OUTLYING * small)) / max(sizes.size, 1))
