"""Readers of sets, given as indicator functions or as projections."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import ARRAYS, Array, as_array, as_field, as_number, as_weight, length
from ..._linear.maps import Matrix, structure
from ..._linear.recognition import as_map
from ..._native import is_tracked
from ..._settings import OPERATORS
from ..base import Operator
from ..indicator import Ball
from ..separable import Separable
from ..sets import AffineSet, HalfSpace, L1Ball, Projection, Simplex
from ..spectral import Spectral
from ..sums import CompositeSum, sum_of
from .attributes import ClassReader, is_infinite, is_pyproximal, vector


def as_set(nearest: Any, name: str) -> Operator:
    """The set that a function projects onto. pyproximal's inexact projections are replaced."""
    if not callable(nearest):
        raise TypeError(f"{name} must be a projection, a function of x, not {nearest!r}")
    if not is_pyproximal(type(nearest)):
        return Projection(nearest, name=name)
    kind = type(nearest).__name__
    if kind in _PROJECTIONS:
        return _PROJECTIONS[kind](nearest, name)
    return Projection(nearest, name=name, defect=f"has a {kind}, not known to be exact and convex")


def _box(f: Any, name: str) -> Operator:
    lower = as_field(-np.inf if f.lower is None else f.lower, f"{name}.lower", infinite=True)
    upper = as_field(np.inf if f.upper is None else f.upper, f"{name}.upper", infinite=True)
    if np.iscomplexobj(lower) or np.iscomplexobj(upper):
        if np.array_equal(lower, upper):
            return Ball(as_field(lower, f"{name}.lower"), 0.0)
        raise ValueError(f"{name}: the bounds of a Box must be real, or equal for an equation")
    if np.size(lower) == np.size(upper) > 1 and lower.shape != upper.shape:
        # Only the shape of x tells whether they pair off or broadcast, so `fit` compares them.
        return Separable(lower=lower, upper=upper)
    if np.size(lower) > 1 and np.size(upper) > 1:
        try:
            lower, upper = map(np.copy, np.broadcast_arrays(lower, upper))
        except ValueError:
            message = f"{name}: Box has {lower.size} lower and {upper.size} upper bounds"
            raise ValueError(message) from None
    if np.any((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(f"{name}: the Box is empty, as a lower bound exceeds its upper bound")
    return Separable(lower=lower, upper=upper)


def _simplex(f: Any, name: str) -> Operator:
    shape, axis = ((1, f.n), 1) if f.dims is None else (tuple(f.dims), f.axis % 2)
    return Simplex(shape, axis, as_number(f.radius, f"{name}.radius"))


def _half_space(f: Any, name: str) -> Operator:
    normal = as_array(f.w, f"{name}.w")
    if is_infinite(f.b) or (not normal.any() and f.b >= 0):
        return Separable(lower=np.full(normal.shape, -np.inf))
    if not normal.any() or np.iscomplexobj(normal):
        raise ValueError(f"{name}.w, the normal of a HalfSpace, must be real and not zero")
    return HalfSpace(normal, as_number(f.b, f"{name}.b", signed=True))


def _of_radius(ball: Callable[[Any, str, float], Operator]) -> ClassReader:
    """Wrap the reader of a ball: check the radius, and read an infinite one as no constraint."""

    def read(f: Any, name: str) -> Operator:
        if is_infinite(f.radius):
            return Separable()
        return ball(f, name, as_number(f.radius, f"{name}.radius"))

    return read


_ball = _of_radius(lambda f, name, r: Ball(as_field(f.center, f"{name}.center"), r))
_l1_ball = _of_radius(lambda f, name, r: L1Ball(f.n, r))
_nuclear_ball = _of_radius(
    lambda f, name, r: Spectral(tuple(f.dims), L1Ball(min(f.dims), r), "NuclearBall")
)


def _affine_set(f: Any, name: str) -> Operator:
    M = as_map(f.Op, f"{name}.Op")
    target = vector(f.b, f"{name}.b", M.dimsd, M.precision)
    matrix, is_cheap = structure.entries(M), min(M.shape) <= OPERATORS.largest_factored
    is_cheap &= not is_tracked(matrix)  # an SVD has no gradient where singular values repeat
    if isinstance(matrix, ARRAYS) and is_cheap and (exact := _solution_set(matrix, target)):
        return exact
    equation = Ball(target, 0.0), M
    return CompositeSum([equation], "AffineSet with a large, implicit or inconsistent Op")


def _solution_set(matrix: Array, target: Array) -> AffineSet | None:
    """The solutions of matrix·x = target, if there are any."""
    precision = np.finfo(np.result_type(matrix, target))
    # Scale the rows to one size, so that a small equation is not mistaken for rounding error.
    sizes = abs(matrix).max(axis=1).astype(float)
    sizes += sizes == 0
    matrix, target = matrix / sizes[:, None], target / sizes
    left, spectrum, right = np.linalg.svd(matrix, full_matrices=False)
    resolution = max(matrix.shape) * precision.eps
    rank = np.count_nonzero(spectrum > resolution * spectrum[0])
    point = right[:rank].conj().T @ (left[:, :rank].conj().T @ target / spectrum[:rank])
    allowed = OPERATORS.inconsistent * resolution * length(target)
    if rank < len(matrix) and length(matrix @ point - target) > allowed:
        return None
    return AffineSet(point, Matrix(right[:rank].copy()), precision.dtype)


def _sliced_box(f: Any, name: str) -> Operator:
    """A box, cut by the plane ⟨coeffs, x⟩ = scalar."""
    level = Ball(as_number(f.scalar, f"{name}.scalar", signed=True), 0.0)
    normal = as_map(f.coeffs[None], f"{name}.coeffs")
    return sum_of([(_box(f, name), None), (level, normal)], "HyperPlaneBoxProj")


def _hankel(f: Any, name: str) -> Operator:
    antidiagonal = np.add.outer(*(np.arange(n) for n in f.dim)).reshape(-1)
    size = antidiagonal.size
    members = sparse.csr_array((np.ones(size), (antidiagonal, range(size))))
    counts = members.sum(axis=1)
    return Projection(lambda z: (members @ z / counts)[antidiagonal], tuple(f.dim))


def _intersection(f: Any, name: str) -> Operator:
    """|xᵢ − xⱼ| ≤ σᵢⱼ for the rows of x.reshape(k, n)."""
    first, second = np.array(list(itertools.combinations(range(f.k), 2)), int).reshape(-1, 2).T
    if not first.size:
        return Separable()
    rows = np.eye(f.k)
    M = as_map(sparse.kron(rows[first] - rows[second], sparse.eye_array(f.n)))
    bound = np.repeat(as_weight(f.sigma, f"{name}.sigma", infinite=True)[first, second], f.n)
    return CompositeSum([(Separable(lower=-bound, upper=bound), M)], "Intersection")


def _generic_intersection(f: Any, name: str) -> Operator:
    sets = [as_set(nearest, f"{name}.projections[{i}]") for i, nearest in enumerate(f.projections)]
    return sum_of([(region, None) for region in sets], type(f).__name__)


READERS: dict[str | None, ClassReader] = {
    "AffineSet": _affine_set,
    "Box": _box,
    "EuclideanBall": _ball,
    "GenericIntersectionProx": _generic_intersection,
    "HalfSpace": _half_space,
    "Hankel": _hankel,
    "Intersection": _intersection,
    "L1Ball": _l1_ball,
    "NuclearBall": _nuclear_ball,
    **dict.fromkeys(("_Simplex", "_Simplex_cuda", "_Simplex_numba"), _simplex),
}

_PROJECTIONS: dict[str, ClassReader] = {
    "AffineSetProj": _affine_set,
    "BoxProj": _box,
    "EuclideanBallProj": _ball,
    "GenericIntersectionProj": _generic_intersection,
    "HalfSpaceProj": _half_space,
    "HyperPlaneBoxProj": _sliced_box,
    "IntersectionProj": _intersection,
    "L1BallProj": _l1_ball,
    "SimplexProj": lambda f, name: Simplex(
        (1, f.simplex.coeffs.size), 1, as_number(f.simplex.scalar, f"{name}.radius")
    ),
}
