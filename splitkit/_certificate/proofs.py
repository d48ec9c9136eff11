"""Proofs that a problem has no solution.

Without a solution the residuals tend to nonzero vectors, which suggest a direction. It is
accepted only if it satisfies Farkas's conditions in every entry, almost to rounding error:

- infeasible: sup⟨d, dom f⟩ + sup⟨−K*d, dom g⟩ < 0;
- unbounded: g∞(d) + f∞(Kd) < 0, where ∞ marks the rate of growth along a ray.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field
from .._operators.base import Ray
from .._problem.problem import Problem
from .._problem.state import Step

_NEARLY = 1e-3  # a direction this close to a proof is worth refining
_MOST_REFINEMENTS = 300


class _Side(NamedTuple):
    """One of the two spaces, as a proof uses it."""

    cone: Callable[[Array], Ray]  # a direction with a finite value, and this process's part of it
    cross: Callable[[Array], Array]  # to the other side
    dot: Callable[[Array, Array], float]
    random: Callable[[int], Array]


def _sides(problem: Problem, cone: str, sign: float) -> tuple[_Side, _Side]:
    """The primal and the dual side, with each operator's `barrier` or its `recession`."""

    def primal_cone(d: Array) -> Ray:
        direction, value = getattr(problem.A, cone)(problem.space.typed(d))
        return problem.space.flat(direction), problem.space.share * value

    def dual_cone(d: Array) -> Ray:
        out, total = np.empty_like(d), 0.0
        for term in problem.terms:
            direction, value = getattr(term.B, cone)(term.space.typed(d[term.place]))
            out[term.place], total = term.space.flat(direction), total + term.space.share * value
        return out, total

    return (
        _Side(primal_cone, lambda d: sign * problem.forward(d), problem.dot, problem.space.random),
        _Side(
            dual_cone, lambda d: sign * problem.adjoint(d), problem.dual_dot, problem.dual_random
        ),
    )


def separating_direction(problem: Problem, step: Step, sigma: Field) -> Array | None:
    """A dual direction that proves the problem infeasible, if the step suggests one."""
    primal, dual = _sides(problem, "barrier", -1.0)
    return _prove(problem, dual, primal, step.Kx - step.w, sigma, step.w)


def descent_ray(problem: Problem, step: Step, tau: Field) -> Array | None:
    """A primal direction along which the objective falls without end, likewise."""
    if problem.smooth or problem.modulus():
        return None
    primal, dual = _sides(problem, "recession", 1.0)
    return _prove(problem, primal, dual, -(step.p + problem.adjoint(step.y)), tau, step.p)


def _prove(
    problem: Problem, own: _Side, other: _Side, miss: Array, step: Field, data: Array
) -> Array | None:
    exact = max(1e-12, 30 * float(np.finfo(miss.dtype).eps))
    weight = np.sqrt(np.broadcast_to(step, miss.shape)).astype(miss.dtype)
    d = step * miss
    typical = own.dot(d, miss) / float(problem.team.sum(miss.size))
    d = d * (d * miss > _NEARLY**2 * typical)  # entries that are only the tail of convergence
    for _ in range(4):
        d, own_value = own.cone(d)
        expected = own.dot(d, miss)  # minus the value, in the limit
        if not expected > 0:
            return None
        image = own.cross(d)
        allowed, other_value = other.cone(image)
        value = float(problem.team.sum(own_value + other_value))
        if not value < -max(0.1 * expected, 100 * exact * own.dot(abs(d), abs(data))):
            return None
        spread = np.sqrt(sum(own.cross(d * own.random(seed)) ** 2 for seed in range(3)) / 3)
        violation = abs(image - allowed)
        if not problem.team.sum(np.count_nonzero(violation > exact * spread)):
            return d / own.dot(d, d) ** 0.5
        if other.dot(violation, violation) > (10 * _NEARLY) ** 2 * other.dot(spread, spread):
            return None
        tight = (spread > 0) & ((violation > 0) | (abs(image) <= _NEARLY * spread))
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=tight)
        d = _refine(own, other, d, weight * (d != 0), scale, exact)
    return None


def _refine(own: _Side, other: _Side, d: Array, weight: Array, scale: Array, exact: float) -> Array:
    """The nearest d whose image vanishes where `scale` does not, by conjugate gradients."""
    before = abs(d)
    miss = scale * own.cross(d)
    search, last = np.zeros_like(d), np.inf
    for _ in range(_MOST_REFINEMENTS):
        slope = weight * other.cross(scale * miss)
        size = own.dot(slope, slope)
        if not size > 0 or other.dot(miss, miss) <= (exact / 100) ** 2:
            break
        search, last = slope + (size / last) * search, size
        image = scale * own.cross(weight * search)
        length = size / other.dot(image, image)
        d, miss = d - length * weight * search, miss - length * image
    return d * (abs(d) > 1e-6 * before)
