"""Self-dual cones, and the logarithmic barrier of the semidefinite one."""

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, has_overflowed, rounding
from .._native import NativeArray
from .._settings import COST_MODEL, OPERATORS
from .._space import Space
from . import traits
from .base import Operator, Pair, linear_value, scalar_if_equal
from .conic_form import ConicProgram, Expression, constant, stacked
from .indicator import ConvexSet
from .norms import Groups
from .poisson import positive_root
from .traits import Ray, TypicalScales


class Cone(ConvexSet):
    """A closed convex cone. A point is the sum of its projections on the cone and on its polar."""

    has_fixed_size = True

    @abstractmethod
    def decompose(self, z: Array) -> Pair:
        """The projections onto the cone and its polar, each computed directly: z − x may cancel."""

    def project(self, z: Array) -> Array:
        return self.decompose(z)[0]

    def resolve(self, z: Array, step: Field) -> Pair:
        x, polar = self.decompose(z)
        return x, polar / step

    def onto_domain(self, z: Array, step: float) -> Array:
        return z - self.decompose(z)[1]  # unlike `project`, this is exact inside the cone

    def conjugate(self, u: Array) -> float:
        return 0.0

    def domain_scaling(self, x: Array) -> float:
        return _is_negligible(self.decompose(x)[1], x)

    def dual_domain_scaling(self, u: Array) -> float:
        return _is_negligible(self.decompose(u)[0], u)

    def recession(self, d: Array) -> Ray:
        return self.decompose(d)[0], 0.0

    def domain_support(self, d: Array) -> Ray:
        return self.decompose(d)[1], 0.0


def _is_negligible(part: Array, whole: Array) -> float:
    return float(abs(part).max() <= rounding(whole) * abs(whole).max() * math.log2(2 * whole.size))


class SecondOrder(Cone):
    """A product of second-order cones: ‖v‖ ≤ t for each consecutive run (t, v) of given size."""

    entrywise = True  # `block_minimum` gives the entries of a cone one step
    real_only = "SecondOrderCone"

    def __init__(self, sizes: Array) -> None:
        self.groups = Groups(np.repeat(np.arange(sizes.size), sizes))
        self.is_head = np.diff(self.groups.members, prepend=-1) > 0

    def fit(self, space: Space, name: str) -> Operator:
        super().fit(space, name)
        moved = copy.copy(self)
        moved.groups, moved.is_head = self.groups.to(space.device), space.put(self.is_head)
        return moved

    def natural_shape(self) -> tuple[int, ...]:
        return self.groups.shape

    def block_minimum(self, values: Array) -> Array:
        return self.groups.spread(self.groups.minima(values))

    def decompose(self, z: Array) -> Pair:
        t, tails = z[self.groups.firsts], np.where(self.is_head, 0, z)
        radius = self.groups.lengths(tails)

        def projection(sign: int) -> Array:
            """Project onto the cone, or for −1 onto its polar, which is the cone reflected in t."""
            level = np.maximum(sign * t / 2 + radius / 2, 0)
            kept = np.divide(level, radius, out=np.ones_like(level), where=radius > level)
            heads = self.groups.spread(sign * np.maximum(level, sign * t))
            return np.where(self.is_head, heads, tails * self.groups.spread(kept))

        return projection(1), projection(-1)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        tails = ~self.is_head
        program.require_lengths(u[tails], self.groups.members[tails], u[self.is_head])
        return True


def _halves(x: Array) -> Pair:
    """The Hermitian part of a flat square matrix, as a matrix, and its flat skew part."""
    half = x.reshape(math.isqrt(x.size), -1) / 2
    return half + half.conj().T, (half - half.conj().T).reshape(-1)


def _assembled(vectors: Array, spectrum: Array) -> Array:
    """The flat matrix with these eigenvectors and eigenvalues, Hermitian to the last bit."""
    if isinstance(spectrum, np.ndarray):  # on a device, finding the zeros would need a read
        vectors, spectrum = vectors[:, spectrum != 0], spectrum[spectrum != 0]
    return _halves((vectors * spectrum) @ vectors.conj().T)[0].reshape(-1)


@dataclass(frozen=True, eq=False)
class MatrixFunction(Operator):
    """A function of semidefinite matrices of order n, whose resolvent is one eigendecomposition.

    For a diagonal D, the matrix DUD is semidefinite if U is. So the resolvent also takes the steps
    τᵢⱼ = √(τᵢᵢτⱼⱼ), with which a covariance in mixed units is as easy as a correlation.
    """

    n: int

    @property
    def matrix_order(self) -> int:
        return self.n

    def natural_shape(self) -> tuple[int, ...]:
        return (self.n, self.n)

    def resolvent_flops(self) -> float:
        calls, per_cube = COST_MODEL.eigendecomposition
        return calls * COST_MODEL.call + per_cube * self.n**3

    def own_step(self, steps: Field) -> Field:
        return scalar_if_equal(steps)

    def allowed_steps(self, steps: Array, compiled: bool) -> Array:
        if isinstance(steps, NativeArray) or steps.min() == steps.max():
            return self.block_minimum(steps)
        given = np.minimum(square := steps.reshape(self.n, self.n), square.T)
        D = np.sqrt(given.diagonal())
        D = D / np.sqrt((np.outer(D, D) / given).max(axis=1))
        return np.outer(D, D).reshape(-1)

    def _units(self, step: Array) -> Array:
        """√τᵢⱼ, as a product DᵢDⱼ to the last bit. In these units every step is 1."""
        D = step[:: self.n + 1] ** 0.25
        return np.outer(D, D).reshape(-1)


@dataclass(frozen=True, eq=False)
class Semidefinite(MatrixFunction, Cone):
    """The cone of positive semidefinite Hermitian matrices."""

    def resolve(self, z: Array, step: Field) -> Pair:
        if not np.ndim(step):
            return Cone.resolve(self, z, step)
        x, polar = self.decompose(z / (units := self._units(step)))
        return x * units, polar / units

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        program.require_semidefinite(*program.symmetric(u))
        return True

    def decompose(self, z: Array) -> Pair:
        if has_overflowed(z):  # the loop reports divergence
            return z, z
        matrix, skew = _halves(z)
        spectrum, vectors = np.linalg.eigh(matrix)
        kept = np.maximum(spectrum, 0)
        return _assembled(vectors, kept), _assembled(vectors, spectrum - kept) + skew


@dataclass(frozen=True, eq=False)
class LogDeterminant(MatrixFunction):
    """⟨S, U⟩ − log det U on Hermitian matrices U, for a Hermitian S."""

    S: Field

    is_gradient = is_smooth = is_constraint = has_fixed_size = True

    def resolve(self, z: Array, step: Field) -> Pair:
        if np.ndim(step):
            units = self._units(step)
            x, u = self.replace(S=self.S * units).resolve(z / units, 1.0)
            return x * units, u / units
        matrix, skew = _halves(z - step * self.S)
        if has_overflowed(matrix):
            return z, z
        spectrum, vectors = np.linalg.eigh(matrix)
        kept = positive_root(spectrum, step**0.5)
        return _assembled(vectors, kept), self.S - _assembled(vectors, 1 / kept) + skew / step

    def gradient(self, x: Array) -> Array:
        if (factor := _cholesky(x)) is None:
            return np.full_like(x, np.nan)
        root = np.linalg.inv(factor)
        return (self.S - _halves(root.conj().T @ root)[0].reshape(-1)).astype(x.dtype)

    def onto_domain(self, z: Array, step: float) -> Array:
        return traits.onto_domain(self.domain(), z, step)

    def domain(self) -> Operator:
        return Semidefinite(self.n)

    def value(self, x: Array) -> float:
        return linear_value(self.S, x) - _log_determinant(x)

    def conjugate(self, u: Array) -> float:
        return -self.n - _log_determinant(self.S - u)

    def domain_scaling(self, x: Array) -> float:
        return _is_negligible(_halves(x)[1], x) * (_cholesky(x) is not None)

    def dual_domain_scaling(self, u: Array) -> float:
        if _cholesky(self.S - u) is not None:
            return 1.0
        if (factor := _cholesky(self.S + np.zeros_like(u))) is None or not np.isfinite(u).all():
            return 0.0
        root = np.linalg.inv(factor)
        top = np.linalg.eigvalsh(root @ _halves(u)[0] @ root.conj().T).max()
        return OPERATORS.fraction_to_boundary / max(float(top), 1.0)

    def log_weights(self) -> Array:
        return np.eye(self.n).reshape(-1)

    def slope_at(self, x: Array, step: float) -> Field:
        return abs(self.S)

    def recession(self, d: Array) -> Ray:
        d = Semidefinite(self.n).project(d)
        return d, linear_value(self.S, d)

    def domain_support(self, d: Array) -> Ray:
        return Semidefinite(self.n).domain_support(d)

    def typical_scales(self) -> TypicalScales:
        # The minimiser is near the diagonal matrix with Uᵢᵢ = 1/Sᵢᵢ.
        variances = abs(self.S + np.zeros(self.n**2))[:: self.n + 1]
        roots = np.sqrt(np.where(variances > 0, variances, float(variances.max()) or 1.0))
        sizes = (roots[:, None] * roots).reshape(-1)
        return TypicalScales(point=1 / sizes / math.sqrt(self.n), curvature=sizes * sizes)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        """det U is the largest ΠZᵢᵢ for a triangular Z with [U Z; Zᵀ diag(Z)] semidefinite."""
        (U, at), (i, j) = program.symmetric(u), np.tril_indices(self.n)
        entries = stacked([U, program.variables(i.size), constant(np.zeros(1))])
        Z = np.full_like(at, zero := entries.size - 1)
        Z[i, j] = u.size + np.arange(i.size)
        diagonal = np.where(np.eye(self.n), Z, zero)
        program.require_semidefinite(entries, np.block([[at, Z], [Z.T, diagonal]]))
        program.add_logarithms(entries[Z.diagonal()], factor)
        program.add_cost(u, factor * self.S)
        return True


def _cholesky(x: Array) -> Array | None:
    """The Cholesky factor of the Hermitian part in double precision, or None if it has none."""
    try:
        factor = np.linalg.cholesky(_halves(x.astype(np.result_type(x, float)))[0])
    except np.linalg.LinAlgError:
        return None
    return factor if np.isfinite(factor).all() else None


def _log_determinant(x: Array) -> float:
    factor = _cholesky(x)
    return -math.inf if factor is None else 2 * float(np.log(factor.diagonal().real).sum())
