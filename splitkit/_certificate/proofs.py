"""Farkas certificates, which prove that a problem has no solution.

Without a solution, the difference of successive iterates tends to the infimal displacement vector.
That direction is accepted only if it satisfies one of these conditions, in every entry and almost
to rounding error. Here ∞ marks a recession function.

- Infeasible: sup⟨λ, dom f⟩ + sup⟨−K*λ, dom g⟩ < 0. The domain of a logarithm is open, so if λ is
  nonzero on one, a sum of 0 suffices.
- Unbounded: g∞(d) + f∞(Kd) < 0.
- With affine operators that add up to Hx + q: ⟨q, d⟩ + g∞(d) + f∞(Kd) + sup⟨λ, dom f⟩ +
  sup⟨H*d − K*λ, dom g⟩ < 0. Then ⟨d, Ax + K*B(Kx)⟩ < 0 for every feasible x, so none is a solution.

Each has the form φ(d) + ψ(Ld) < 0, for a linear L and two functions that are finite on cones.

G. Banjac, P. Goulart, B. Stellato and S. Boyd, Infeasibility detection in the alternating direction
method of multipliers for convex optimization, J. Optim. Theory Appl. 183, 2019.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, join, length
from .._operators import traits
from .._operators.base import Operator
from .._operators.traits import Ray
from .._problem.problem import Problem
from .._problem.state import Displacement
from .._settings import FARKAS
from .._space import Space


class _Side(NamedTuple):
    """The space of d with φ and L, or the space of Ld with ψ and L*."""

    cone: Callable[[Array], Ray]  # a nearby direction with a finite value, and this process's part
    image: Callable[[Array], Array]  # in the other space
    dot: Callable[[Array, Array], float]
    random: Callable[[int], Array]
    is_open: Callable[[Array], bool] = lambda d: False  # whether the supremum is not attained
    # A cone is one constraint, so this raises the size of each entry to match the rest of its cone.
    by_cones: Callable[[Array], Array] = lambda sizes: sizes


class Proof(NamedTuple):
    """A unit direction, and its Farkas sum as a fraction of that sum's terms."""

    direction: Array
    margin: float


def separating_direction(problem: Problem, y: Displacement, w: Array) -> Proof | None:
    """A dual direction that proves the problem infeasible, if the displacement of y gives one."""

    def meets_a_logarithm(d: Array, parts: list[tuple[Operator, Space, slice]]) -> bool:
        sizes = (
            abs(space.typed(d[at]).real) * (traits.log_weights(f) > 0) for f, space, at in parts
        )
        largest = problem.comm.max(max(own.max() for own in sizes))
        return largest > FARKAS.near_zero * problem.comm.max(float(abs(d).max()))

    g, fs = (
        (problem.A, problem.space, slice(None)),
        [(t.B, t.space, t.place) for t in problem.terms],
    )
    primal, dual = _sides(problem, traits.domain_support, -1.0)
    primal = primal._replace(is_open=lambda d: meets_a_logarithm(d, [g]))
    return _prove(problem, dual._replace(is_open=lambda d: meets_a_logarithm(d, fs)), primal, y, w)


def descent_ray(problem: Problem, x: Displacement, y: Displacement, p: Array) -> Array | None:
    """A direction of descent at every feasible point, if the displacement of x gives one."""
    moduli = [problem.A.modulus, *(term.B.modulus for term in problem.terms if term.is_direct)]
    is_coercive = problem.comm.min(max(moduli) > 0 or traits.is_bounded(problem.A))
    if problem.smooth or is_coercive or problem.is_bounded_below:
        return None
    proof = _prove(problem, *_sides(problem, traits.recession, 1.0), x, p)
    if proof is None and problem.has_affine:
        steps = [np.broadcast_to(own.step, own.direction.shape) for own in (x, y)]
        both = Displacement(join([x.direction, y.direction]), join(steps), False, x.is_curved)
        proof = _prove(problem, *_affine_sides(problem), both, join([p, 0 * y.direction]))
    if proof is None or not problem.comm.sum((ray := proof.direction[: p.size]).any()):
        return None
    return ray / problem.dot(ray, ray) ** 0.5


def _sides(
    problem: Problem, cone: Callable[[Operator, Array], Ray], sign: float
) -> tuple[_Side, _Side]:
    """The primal and the dual space, with that function of each operator, and with L = sign·K."""

    def of(operator: Operator, space: Space, d: Array) -> Ray:
        direction, value = cone(operator, space.typed(d))
        return space.flat(direction), space.share * value

    def of_A(d: Array) -> Ray:
        return of(problem.A, problem.space, d)

    def of_B(d: Array) -> Ray:
        rays = [of(term.B, term.space, d[term.place]) for term in problem.terms]
        return np.concatenate([ray[0] for ray in rays]), sum(ray[1] for ray in rays)

    primal = _Side(of_A, lambda d: sign * problem.forward(d), problem.dot, problem.space.random)
    dual = _Side(of_B, lambda d: sign * problem.adjoint(d), problem.dual_dot, problem.dual_random)

    def in_A(sizes: Array) -> Array:
        return 1 / traits.allowed_steps(problem.A, 1 / (sizes + np.finfo(sizes.dtype).tiny), True)

    def in_B(sizes: Array) -> Array:
        steps = 1 / (sizes + np.finfo(sizes.dtype).tiny)
        return 1 / join([traits.allowed_steps(t.B, steps[t.place], True) for t in problem.terms])

    return primal._replace(by_cones=in_A), dual._replace(by_cones=in_B)


def _affine_sides(problem: Problem) -> tuple[_Side, _Side]:
    """The space of the pairs (d, λ), and that of their images (H*d − K*λ, Kd)."""

    def recession(operator: Operator, d: Array) -> Ray:
        if form := traits.as_affine(operator):
            return d, float(np.sum(np.conj(form[1]) * d).real)
        return traits.recession(operator, d)

    def image(x: Array, y: Array, sign: int) -> Array:
        """(H*x − K*y, Kx), or with `sign` −1 the adjoint of that map."""

        def linear_part(operator: Operator, space: Space, u: Array) -> Array:
            if not (form := traits.as_affine(operator)):
                return np.zeros_like(u)
            return space.flat((form[0].adjoint if sign > 0 else form[0].forward)(space.typed(u)))

        Kx = problem.forward(x)
        of_B = join([linear_part(term.B, term.space, Kx[term.place]) for term in problem.terms])
        first = linear_part(problem.A, problem.space, x) + problem.adjoint(of_B - sign * y)
        return np.concatenate([first, sign * Kx])

    def product(primal: _Side, dual: _Side, sign: int) -> _Side:
        def cone(z: Array) -> Ray:
            (x, first), (y, second) = primal.cone(z[:n]), dual.cone(z[n:])
            return np.concatenate([x, y]), first + second

        return _Side(
            cone,
            lambda z: image(z[:n], z[n:], sign),
            lambda a, b: primal.dot(a[:n], b[:n]) + dual.dot(a[n:], b[n:]),
            lambda seed: np.concatenate([primal.random(seed), dual.random(seed + 50)]),
        )

    n = problem.space.width
    rays, supports = _sides(problem, recession, 1), _sides(problem, traits.domain_support, 1)
    return product(rays[0], supports[1], 1), product(supports[0], rays[1], -1)


def _prove(
    problem: Problem, own: _Side, other: _Side, displacement: Displacement, data: Array
) -> Proof | None:
    """Try the displacement without its small entries, which may be transients, then with more."""
    d, count = displacement.direction, 0
    weight = np.sqrt(np.broadcast_to(displacement.step, d.shape)).astype(d.dtype)
    sizes = abs(d) / weight
    typical = (own.dot(sizes, sizes) / float(problem.comm.sum(d.size))) ** 0.5
    is_thorough = displacement.is_settled and d.size <= FARKAS.max_orthogonalised
    for cutoff in FARKAS.cutoffs:
        kept = sizes > cutoff * typical
        last, count = count, int(problem.comm.sum(np.count_nonzero(kept)))
        trial = Displacement(d * kept, weight, is_thorough, displacement.is_curved)
        if count > last and (proof := _verify(problem, own, other, trial, data)):
            return proof
    return None


def _verify(
    problem: Problem, own: _Side, other: _Side, trial: Displacement, data: Array
) -> Proof | None:
    """Test a direction. If Ld is nearly in the cone of ψ, refine d and test it again."""
    d, weight, is_thorough, is_curved = trial
    accuracy = FARKAS.curved_accuracy if is_curved else FARKAS.accuracy
    accuracy = max(accuracy, FARKAS.accuracy_in_eps * float(np.finfo(d.dtype).eps))
    for _ in range(FARKAS.rounds):
        d, own_value = own.cone(d)
        allowed, other_value = other.cone(image := own.image(d))
        value, size = problem.comm.sum([own_value + other_value, abs(own_value) + abs(other_value)])
        margin = -value / (size + own.dot(abs(d), abs(data))) if value else 0.0
        if value <= 0 and (own.is_open(d) or other.is_open(allowed)):
            margin = 1.0
        if not margin > max(FARKAS.margin, FARKAS.safety * accuracy):
            return None
        squares = (own.image(d * own.random(seed)) ** 2 for seed in range(FARKAS.probes))
        sizes, violation = np.sqrt(sum(squares) / FARKAS.probes), abs(image - allowed)  # |L||d|
        allowance = accuracy * (np.fmax(other.by_cones(sizes), sizes) if is_curved else sizes)
        if not problem.comm.sum(np.count_nonzero(violation > allowance)):
            return Proof(d / own.dot(d, d) ** 0.5, margin)
        error = (other.dot(violation, violation) / (other.dot(sizes, sizes) or 1)) ** 0.5
        if error > FARKAS.refinable:
            return None
        is_small = abs(image) <= min(FARKAS.near_zero, error / FARKAS.near_zero) * sizes
        is_active = (sizes > 0) & ((violation > 0) | is_small)
        scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=is_active)
        d = _refine(own, other, d, weight * (d != 0), scale, accuracy / FARKAS.safety, is_thorough)
    return None


def _refine(
    own: _Side, other: _Side, d: Array, weight: Array, scale: Array, tol: float, is_thorough: bool
) -> Array:
    """The nearest d with scale·Ld = 0, by conjugate gradients on the normal equations."""
    before, residual = abs(d), scale * own.image(d)
    search, last, reviewed = np.zeros_like(d), np.inf, np.inf
    basis = np.empty((FARKAS.max_cg_steps if is_thorough else 0, d.size), d.dtype)
    for n in range(FARKAS.max_cg_steps):
        squared = other.dot(residual, residual)
        if n % FARKAS.review_every == 0 and not is_thorough:
            if squared > reviewed / FARKAS.progress:  # too slow to end in time
                break
            reviewed = squared
        gradient = weight * other.image(scale * residual)
        if is_thorough:  # rounding would undo the orthogonality that makes the method finite
            gradient -= (basis[:n] @ gradient) @ basis[:n]
            basis[n] = gradient / (length(gradient) or 1)
        if not (size := own.dot(gradient, gradient)) > 0 or squared <= tol**2:
            break
        search, last = gradient + (size / last) * search, size
        image = scale * own.image(weight * search)
        t = size / other.dot(image, image)
        d, residual = d - t * weight * search, residual - t * image
    return d * (abs(d) > FARKAS.cancelled * before)
