"""The first point: least squares on each side, then pairs that are safely positive."""

import numpy as np

from ..._arrays import Array
from ..._linear.systems import LinearSystem
from .equations import OUTLYING, Equations, Point, mean_size
from .linearised import Springs
from .program import Program

_UNEVEN = 100  # the most by which one slack·multiplier may exceed the typical one
_WEAK = 1e-4  # the factor on the springs that lets the soft modes of H show


def first_point(equations: Equations, system: LinearSystem, room: list[float]) -> Point:
    """After Mehrotra (1992), but so that far bounds and forbidden costs change nothing.

    `room` is the least slack and the least multiplier to start from.
    """
    program, b = equations.program, equations.b
    bounds, kinks, fixed, n = program.bounds, program.kinks, program.equations, program.size
    target, pressed = _targets(equations)
    ratio, stiffness = equations.strength / equations.length, np.zeros(program.sites)
    stiffness[kinks.site] = stiffness[bounds.site] = ratio
    stiffness[bounds.site[pressed > 0]] = OUTLYING * ratio
    springs = Springs(program, system, program.curvature + stiffness, ratio)

    pull = -stiffness * target - program.gathered(program.site, program.weight * program.centre)
    pull[fixed.site] = -fixed.position
    z, _ = springs.solve(np.zeros(n), pull)
    multiplier = np.concatenate([pressed, kinks.size, kinks.size])
    errors = equations.errors(Point(z, np.zeros(fixed.site.size), 0 * multiplier, multiplier))
    move, force = springs.solve(errors.dual, np.zeros(program.sites))
    wanted = -bounds.size * np.concatenate([stiffness[:n] * move, force])[bounds.site]

    slack = np.concatenate([errors.bounds, errors.kinks.clip(0), (-errors.kinks).clip(0)])
    length = max(mean_size(slack, equations.length), -1.5 * slack.min(initial=0), room[0])
    strength = max(mean_size(wanted, equations.strength), -1.5 * wanted.min(initial=0), room[1])
    if equations.is_length_guessed and program.H.nnz:
        # A slack can only double in a step, and the soft modes of H go far beyond its diagonal's.
        weak = Springs(program, system, program.curvature + _WEAK * stiffness, ratio)
        travel = np.median(abs(weak.solve(errors.dual, np.zeros(program.sites))[0]))
        length = max(length, min(float(travel), equations.length / _WEAK))
    slack += length
    multiplier[b] += wanted + strength
    # A far bound starts with no force to speak of, and a forbidden cost with no slack.
    most = _UNEVEN * length * strength
    np.minimum(multiplier[b], most / slack[b], out=multiplier[b], where=pressed == 0)
    np.minimum(slack[b], most / multiplier[b], out=slack[b])
    np.maximum(multiplier[b], bounds.curve / slack[b], out=multiplier[b])
    return Point(z, force[fixed.site - n], slack, multiplier)


def _targets(equations: Equations) -> tuple[Array, Array]:
    """Where each site should lie; and for each bound any forbidden cost that presses on it."""
    program, bounds = equations.program, equations.program.bounds
    target = np.zeros(program.sites)
    target[program.kinks.site] = program.kinks.position
    is_clear = bounds.curve > 0
    target[bounds.site[is_clear]] = (bounds.position + program.clearances())[is_clear]
    target = np.clip(target, *_intervals(program))
    tilts = program.gathered(program.site, program.tilt)
    tilts[: program.size] += program.q
    pressed = bounds.size * tilts[bounds.site]
    is_forbidden = pressed > OUTLYING * equations.strength
    return target, pressed * (is_forbidden & (bounds.position == target[bounds.site]))


def _intervals(program: Program) -> tuple[Array, Array]:
    (site, position, sign, _), (low, high) = program.bounds, np.full((2, program.sites), np.inf)
    np.minimum.at(low, site[sign > 0], -position[sign > 0])
    np.minimum.at(high, site[sign < 0], position[sign < 0])
    return -low, high
