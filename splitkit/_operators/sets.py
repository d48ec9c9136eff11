"""Indicators of simplices, 1-norm balls, half-spaces and affine sets, with exact projections.

The simplex projection sorts, as in Algorithm 1 of Condat, "Fast projection onto the simplex and the
ℓ1 ball", Mathematical Programming 158, 2016.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._arrays import Array, Field, rounding, unread_inner
from .._linear.maps import Matrix
from .._native import NativeArray, unwrapped
from .._optional import optional
from .._space import Space
from .base import Operator, Pair, linear_value, require_size, scalar_if_equal
from .black_box import returned
from .indicator import ConvexSet
from .reformulation import Piece, Reformulation
from .separable import Separable, shrinkage
from .traits import Ray, TypicalScales


@optional
def simplex_radius(A: Operator) -> float:
    """The r for which φ is the indicator of {x ≥ 0, Σx = r}, or 0 for any other function."""
    return 0.0


def onto_simplex(rows: Array, radius: float) -> Array:
    """Project each row onto the simplex: max(row − t, 0), with the t that gives the sum."""
    rows = rows - rows.max(axis=1, keepdims=True)  # keeps the sum exact when the rows are large
    descending = -np.sort(-rows, axis=1)
    counts = np.arange(1, rows.shape[1] + 1, like=rows)
    levels = (descending.cumsum(axis=1, dtype=float) - radius) / counts
    return np.maximum(rows - levels.max(axis=1, keepdims=True).astype(rows.dtype), 0)


@dataclass(frozen=True, eq=False)
class Simplex(ConvexSet):
    """The set of x ≥ 0 for which x.reshape(shape) sums to `radius` along `axis`."""

    shape: tuple[int, int]
    axis: int
    radius: float

    is_bounded = is_polyhedral = has_fixed_size = True
    real_only = "Simplex"

    @property
    def simplex_radius(self) -> float:
        return self.radius if self.shape[1 - self.axis] == 1 else 0.0

    def _rows(self, x: Array) -> Array:
        return x.reshape(self.shape).T if self.axis == 0 else x.reshape(self.shape)

    def natural_shape(self) -> tuple[int, ...]:
        return self.shape[1:] if self.shape[0] == 1 else self.shape

    def project(self, z: Array) -> Array:
        x = onto_simplex(self._rows(z), self.radius)
        return (x.T if self.axis == 0 else x).reshape(-1)

    def own_step(self, steps: Field) -> Field:
        return scalar_if_equal(steps)

    def allowed_steps(self, steps: Array, compiled: bool) -> Array:
        return self.block_minimum(steps) if compiled or isinstance(steps, NativeArray) else steps

    def resolve(self, z: Array, step: Field) -> Pair:
        if not isinstance(step, np.ndarray):
            return super().resolve(z, step)
        # With a step for each entry, x = max(z − step·t, 0) for the t that gives the sum.
        rows, steps = (self._rows(own.astype(float)) for own in (z, step))
        order = np.argsort(-rows / steps, axis=1)
        sums, weights = (np.take_along_axis(own, order, 1).cumsum(axis=1) for own in (rows, steps))
        t = ((sums - self.radius) / weights).max(axis=1, keepdims=True)
        x = np.maximum(rows - steps * t, 0)
        # The sum may have cancelled, and the entries with the longest steps take up its error.
        shares = steps * ((x > 0) | (np.arange(x.shape[1]) == order[:, :1]))
        excess = (x.sum(axis=1, keepdims=True) - self.radius) / shares.sum(axis=1, keepdims=True)
        x, t = np.maximum(x - shares * excess, 0), t + excess
        pair = x, np.where(x > 0, t, np.minimum(rows / steps, t))
        x, u = ((own.T if self.axis == 0 else own).reshape(-1).astype(z.dtype) for own in pair)
        return x, u

    def domain_scaling(self, x: Array) -> float:
        excess = abs(self._rows(x).sum(axis=1, dtype=float) - self.radius).max()
        return float(x.min() >= 0 and excess <= rounding(x) * self.radius * math.log2(2 * x.size))

    def onto_domain(self, z: Array, step: float) -> Array:
        # A projection would add the rounding error of the sum to the smallest entries.
        return z if self.domain_scaling(z) == 1 else self.project(z)

    def domain_support(self, d: Array) -> Ray:
        return d, self.radius * float(self._rows(d).max(axis=1).sum())

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(point=self.radius / self.shape[self.axis])

    def _sums(self) -> sparse.csr_array:
        members = self._rows(np.arange(math.prod(self.shape)))
        starts = np.arange(0, members.size + 1, members.shape[1])
        return sparse.csr_array((np.ones(members.size), members.ravel(), starts))

    def reformulation(self, size: int) -> Reformulation:
        total = Separable(lower=self.radius, upper=self.radius)
        return Reformulation([Piece(Separable(lower=0.0)), Piece(total, self._sums())])

    def conjugate_reformulation(self, size: int) -> Reformulation:
        levels = self._sums().T  # the max over each simplex is the least upper bound of its entries
        below = Piece(Separable(upper=0.0), None, -levels)
        return Reformulation([below], levels.shape[1], Separable(tilt=self.radius))


@dataclass(frozen=True, eq=False)
class L1Ball(ConvexSet):
    """The ball ‖x‖₁ ≤ radius."""

    size: int
    radius: float

    is_bounded = is_polyhedral = is_symmetric = True

    def natural_shape(self) -> tuple[int, ...]:
        return (self.size,)

    def project(self, z: Array) -> Array:
        sizes = abs(z)
        kept = onto_simplex(sizes[None], self.radius)[0]
        on_sphere = z * np.where(kept > 0, shrinkage(sizes, kept), 0)
        return np.where(sizes.sum(dtype=float) <= self.radius, z, on_sphere)

    def domain_support(self, d: Array) -> Ray:
        return d, self.radius * float(abs(d).max())

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(extent=self.radius / self.size)

    def reformulation(self, size: int) -> Reformulation:
        eye, ones = sparse.eye_array(size), sparse.csr_array(np.ones((1, size)))
        sizes = [Piece(Separable(upper=0.0), sign * eye, -eye) for sign in (1, -1)]
        return Reformulation([*sizes, Piece(Separable(upper=self.radius), 0 * ones, ones)], size)


@dataclass(frozen=True, eq=False)
class HalfSpace(ConvexSet):
    """The half-space ⟨direction, x⟩ ≤ level."""

    direction: Field
    level: float

    is_polyhedral = True
    real_only = "HalfSpace"

    def fit(self, space: Space, name: str) -> Operator:
        if np.size(self.direction) > 1:  # an inner product does not broadcast
            require_size(self.direction.size, space, name)
        return super().fit(space, name)

    def _along(self, z: Array, level: float) -> tuple[Array, Field]:
        """The normal as a vector, and the multiple of it that projects z onto the given level."""
        normal = self.direction + np.zeros_like(z)
        excess = unread_inner(normal, z) - level
        return normal, excess * (excess > 0) / unread_inner(normal, normal)

    def project(self, z: Array) -> Array:
        normal, excess = self._along(z, self.level)
        return z - excess * normal

    def domain_support(self, d: Array) -> Ray:
        normal, multiple = self._along(d, 0.0)
        return multiple * normal, float(multiple * self.level)

    def typical_scales(self) -> TypicalScales:
        nearest = abs(self.level * self.direction) / float(np.sum(np.square(self.direction)))
        return TypicalScales(extent=nearest)

    def reformulation(self, size: int) -> Reformulation:
        return Reformulation(
            [Piece(Separable(upper=self.level), np.full((1, size), self.direction))]
        )


@dataclass(frozen=True, eq=False)
class AffineSet(ConvexSet):
    """The affine set through `point` that is orthogonal to the orthonormal rows of `normals`."""

    point: Field
    normals: Matrix
    precision: np.dtype  # that of the user's equations; `point` and `normals` are in double

    has_fixed_size = True

    def data(self) -> Iterator[Array]:
        yield abs(np.atleast_1d(self.point)).astype(self.precision)

    def has_complex_data(self) -> bool:
        return self.normals.is_complex or np.iscomplexobj(self.point)

    def fit(self, space: Space, name: str) -> Operator:
        normals = self.normals.to(space.device, name) if space.device else self.normals
        return Operator.fit(self.replace(normals=normals), space, name)

    def _normal_part(self, z: Array) -> Array:
        return self.normals.adjoint(self.normals.forward(z))

    def project(self, z: Array) -> Array:
        return z - self._normal_part(z - self.point)

    def domain_support(self, d: Array) -> Ray:
        normal = self._normal_part(d)
        return normal, linear_value(self.point, normal)

    def recession(self, d: Array) -> Ray:
        return d - self._normal_part(d), 0.0

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(point=abs(self.point))

    def reformulation(self, size: int) -> Reformulation:
        levels = self.normals.forward(np.full(size, self.point))
        return Reformulation([Piece(Separable(lower=levels, upper=levels), self.normals.matrix)])


@dataclass(frozen=True, eq=False)
class Projection(ConvexSet):
    """A set known only through a function that projects onto it exactly."""

    nearest: Callable[[Array], ArrayLike]
    shape: tuple[int, ...] | None = None
    name: str = "a set"
    defect: str | None = None

    is_black_box = has_fixed_size = True

    def natural_shape(self) -> tuple[int, ...] | None:
        return self.shape

    def project(self, z: Array) -> Array:
        return returned(self.nearest(unwrapped(z.copy())), z, f"the projection {self.name}")

    def conjugate(self, u: Array) -> None:
        return None
