"""What an operator may tell beyond its resolvent, with the default for one that does not.

Each function here is an optional protocol: `traits.value(A, x)` calls `A.value(x)` if A has such a
method. Where A = ∂φ, values are those of φ. Protocols that serve one module are declared there:
see `separable`, `sets`, `reformulation`, `conic_form`, `transformed` and `wrappers`.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field
from .._linear.maps import LinearMap
from .._optional import optional
from .._settings import OPERATORS
from .._space import Cut
from .base import Operator

Ray = tuple[Array, float]  # a direction, and the value of a positively homogeneous function there


# The value, which gives `res.fun`, and the domain.


@optional
def value(A: Operator, x: Array) -> float | None:
    """φ(x), or None if it is not known.

    Outside dom φ it may be infinite or leave the indicator out, so a function with a domain must
    also have `domain_scaling`.
    """
    return None


@optional
def domain_scaling(A: Operator, x: Array) -> float:
    """1 if x lies in dom φ; else a factor t < 1 that may bring t·x into it, or 0."""
    return 1.0


@optional
def onto_domain(A: Operator, z: Array, step: float) -> Array:
    """The projection onto the closure of dom A."""
    return limit_of_resolvent(A, z, step)


def limit_of_resolvent(A: Operator, z: Array, step: float) -> Array:
    """The resolvent for a step far shorter than the given one, which only moves z into dom A."""
    if is_finite(A):
        return z
    return A.resolve(z, max(step * float(np.finfo(z.dtype).eps) ** 2, OPERATORS.shortest_step))[0]


@optional
def is_finite(A: Operator) -> bool:
    """Whether dom A is known to be the whole space."""
    return is_norm(A)


@optional
def is_bounded(A: Operator) -> bool:
    """Whether dom A is known to be bounded."""
    return False


@optional
def is_constraint(A: Operator) -> bool:
    """Whether A is a set or has bounds, which its resolvent then meets exactly."""
    return False


@optional
def normal(A: Operator, x: Array, u: Array) -> Array | None:
    """The part of u ∈ A(x) that is the multiplier of A's constraints, or None if it has none."""
    return None


# The conjugate, which gives `res.gap`.


@optional
def conjugate(A: Operator, u: Array) -> float | None:
    """φ*(u), or None if it is not known.

    Outside dom φ* it may be infinite or leave the indicator out. So unless φ* is finite everywhere,
    the function must also have `dual_domain_scaling`, or the gap would be false.
    """
    return None


@optional
def dual_domain_scaling(A: Operator, u: Array) -> float:
    """1 if u lies in dom φ*; else a factor t < 1 that may bring t·u into it, or 0."""
    return 1.0


@optional
def dual_slack(A: Operator, u: Array) -> Field:
    """About how far each entry of u may move either way before it leaves dom φ*."""
    return math.inf if A.modulus > 0 else 0.0


@optional
def lower_bound(A: Operator, zero: Array) -> float | None:
    """A lower bound of φ, or None. Given the zero vector, the default is inf φ = −φ*(0)."""
    least = conjugate(A, zero) if dual_domain_scaling(A, zero) == 1 else None
    return least and -least


@optional
def minimisers(A: Operator) -> tuple[Field, Field] | None:
    """For each entry the ends of an interval of minimisers, if φ is a sum over the entries."""
    return None


# The gradient, which lets a method take a forward step.


@optional
def is_smooth(A: Operator) -> bool:
    """Whether A is single-valued, and has `gradient`."""
    return False


@optional
def gradient(A: Operator, x: Array) -> Array:
    """A(x), if A `is_smooth`."""
    raise NotImplementedError


@optional
def smoothness(A: Operator) -> float | None:
    """The least β for which `gradient` is 1/β-cocoercive, perhaps ∞, if a formula gives it."""
    return None


@optional
def is_quadratic(A: Operator) -> bool:
    """Whether `gradient` is affine and symmetric."""
    return False


@optional
def as_affine(A: Operator) -> tuple[LinearMap, Field] | None:
    """M and q, if A is x ↦ Mx + q for an M that couples entries."""
    return None


# The behaviour at infinity, which proves that a problem is unbounded or infeasible.


@optional
def recession(A: Operator, d: Array) -> Ray:
    """A direction near d in which φ grows at most linearly, and the recession function there."""
    return np.zeros_like(d), 0.0


@optional
def domain_support(A: Operator, d: Array) -> Ray:
    """A direction near d in which dom A is bounded, and the support function of dom A there."""
    return np.zeros_like(d), 0.0


@optional
def log_weights(A: Operator) -> Field:
    """For each entry the c of a term −c·log(·), or 0. It is unbounded below, yet sublinear."""
    return 0.0


# Typical scales, which suggest the first steps and tell the certificate what counts as zero.


class TypicalScales(NamedTuple):
    """Sizes read from the data, each one number or one for each entry; 0 where there is none."""

    point: Field = 0.0  # the size of a centre, a kink or a bound, near which x is likely to lie
    slope: Field = 0.0  # the size of A(x), such as a cost or the weight of a norm
    curvature: Field = 0.0  # the size of A′(x)
    extent: Field = 0.0  # the size of a bound that may well be inactive

    def means(self) -> "TypicalScales":
        """Each scale averaged over the entries."""
        return TypicalScales(*(float(np.mean(scale)) for scale in self))


@optional
def typical_scales(A: Operator) -> TypicalScales:
    """The typical sizes of x, of A(x) and of A′(x)."""
    return TypicalScales(curvature=A.modulus)


@optional
def slope_at(A: Operator, x: Array, step: float) -> Field:
    """The size of each entry of A near x, without any normal to its domain."""
    point, slope, curvature, _ = typical_scales(A)
    # The gradient of a square passes through zero, so only its mean size says anything.
    return slope + curvature * np.mean(abs(abs(x) - point)) if np.any(curvature) else slope


# The steps that a resolvent takes, and what it costs.


@optional
def allowed_steps(A: Operator, steps: Array, compiled: bool) -> Array:
    """Steps that `resolve` takes, each as near to the given one as it can be without exceeding it.

    With `compiled`, a kernel must take them too. An operator that allows more than the default
    must let such steps through its `own_step`.
    """
    return A.block_minimum(steps)


@optional
def matrix_order(A: Operator) -> int:
    """The n of a function of semidefinite n × n matrices, or 0 for any other function."""
    return 0


@optional
def resolvent_flops(A: Operator) -> float:
    """The cost of `resolve` beyond a few passes over the entries, as for an eigendecomposition."""
    return 0.0


# The kind of operator, by which `Auto` chooses and the checks of a problem warn.


@optional
def is_norm(A: Operator) -> bool:
    """Whether φ is a norm, perhaps shifted or smoothed, and so finite everywhere."""
    return False


@optional
def has_norm(A: Operator) -> bool:
    """Whether φ includes a norm of some entries, perhaps beside other terms."""
    return is_norm(A)


@optional
def stacked_fields(A: Operator) -> int:
    """The n of a norm over the columns of x.reshape(n, -1), or 0 for any other function."""
    return 0


@optional
def is_symmetric(A: Operator) -> bool:
    """Whether φ is known to be convex, and unchanged by signs and permutations of the entries."""
    return False


@optional
def grows_with_sizes(A: Operator) -> bool:
    """Whether φ is known to be nondecreasing in the magnitude of each entry."""
    return False


@optional
def is_polyhedral(A: Operator) -> bool:
    """Whether φ is piecewise linear, on a polyhedron."""
    return False


@optional
def is_black_box(A: Operator) -> bool:
    """Whether all or part of the resolvent is the user's own code."""
    return False


@optional
def is_local(A: Operator, cut: Cut) -> bool:
    """Whether A is known to couple no entries that lie on different MPI ranks."""
    return False
