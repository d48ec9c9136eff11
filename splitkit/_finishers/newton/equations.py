"""The equations of a program with rounded corners, and how far a point is from them."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._sizes import typical_size
from .program import Program

OUTLYING = 1e5  # a slack or a cost this far above the typical one sets no scale
_VANISHED = 1e-4  # of the size of the data: the scale of a side that tends to zero


class Point(NamedTuple):
    """An iterate, or a direction. The pairs are the bounds, then each side of the kinks."""

    z: Array
    free: Array  # the multipliers of the equations
    slack: Array
    multiplier: Array


class Errors(NamedTuple):
    """What follows from a point, and its residuals."""

    u: Array  # the sites
    force: Array  # of each entry of each function
    dual: Array
    bounds: Array
    kinks: Array
    equations: Array


class Equations:
    """Those of one program. `b`, `above` and `below` say which pairs are which."""

    def __init__(self, program: Program) -> None:
        self.program, bounds, kinks = program, program.bounds.site.size, program.kinks.site.size
        self.b = slice(bounds)
        self.above, self.below = slice(bounds, bounds + kinks), slice(bounds + kinks, None)
        self.length, self.strength, self.is_length_guessed = _sizes_in_the_data(program)
        self.pressure = np.concatenate([program.bounds.curve, np.zeros(2 * kinks)])
        self.soft = np.flatnonzero(program.kinks.curve)

    def excess(self, slack: Array, multiplier: Array) -> Array:
        """What is left of each slack·multiplier beyond its pressure, which is μ on the path."""
        return slack * multiplier - self.pressure

    def gap(self, point: Point) -> float:
        """The sum of the excesses."""
        return float(abs(self.excess(point.slack, point.multiplier)).sum())

    def errors(self, point: Point) -> Errors:
        """The residuals of all equations but slack·multiplier = μ."""
        program, (z, free, s, m) = self.program, point
        bounds, kinks, equations = program.bounds, program.kinks, program.equations
        u, at_kinks = program.at_sites(z), (m[self.below] - m[self.above]) / 2
        force = program.forces(u, -bounds.size * m[self.b], at_kinks, free)
        beside_kinks, soft = u[kinks.site] - kinks.position, self.soft
        beside_kinks[soft] -= kinks.curve[soft] * np.log(m[self.below][soft] / m[self.above][soft])
        return Errors(
            u,
            force,
            program.H @ z + program.q + program.pulled_back(program.gathered(program.site, force)),
            bounds.size * (u[bounds.site] - bounds.position) - s[self.b],
            beside_kinks - s[self.above] + s[self.below],
            u[equations.site] - equations.position,
        )

    def ratio(self, errors: Errors) -> float:
        """The typical force over the typical site."""
        forces = self.program.gathered(self.program.site, errors.force)
        return mean_size(forces, self.strength) / mean_size(errors.u, self.length)

    def relative(self, point: Point, errors: Errors) -> tuple[float, float, float]:
        """The primal and dual residuals beside the mean site and force, and likewise the gap."""
        program, sites, q = self.program, abs(errors.u), abs(self.program.q)
        forces = abs(program.gathered(program.site, errors.force))
        length = sites.mean() + _VANISHED * self.length
        strength = forces.mean() + q.mean() + _VANISHED * self.strength
        work = abs(errors.force) @ sites[program.site] + q @ sites[: program.size]
        near = errors.bounds * length / (length + point.slack[self.b])
        primal = abs(np.concatenate([near, errors.kinks, errors.equations])).max(initial=0)
        gap = self.gap(point) / (work + _VANISHED * self.length * self.strength)
        return float(primal / length), float(abs(errors.dual).max() / strength), float(gap)


def mean_size(values: Array, typical: float) -> float:
    """The mean size without outliers; at least a `typical` one, and at least the median."""
    sizes = abs(values)
    typical = (
        max(typical, float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]))
        if sizes.size
        else typical
    )
    return max(typical, float(sizes.sum(where=sizes <= OUTLYING * typical)) / max(sizes.size, 1))


def _sizes_in_the_data(program: Program) -> tuple[float, float, bool]:
    """A typical site and a typical force, which no far bound and no forbidden cost can move."""
    places = [marks.position for marks in (program.bounds, program.kinks, program.equations)]
    places += [program.kinks.curve, program.clearances()]
    length = typical_size(np.concatenate([program.centre * (program.weight > 0), *places]))
    strength = typical_size(np.concatenate([program.q, program.tilt, program.kinks.size]))
    stiffness = typical_size(np.concatenate([program.weight, program.H.diagonal()]))
    stiffness = stiffness if stiffness < np.inf else 1.0
    if is_guessed := length > OUTLYING**2:  # there is none, or only that of far bounds
        length = min(length, strength / stiffness if strength < np.inf else 1.0)
    return length, strength if strength < np.inf else stiffness * length, is_guessed
