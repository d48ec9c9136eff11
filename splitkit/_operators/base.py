"""What the solvers know of an operator, and how that carries through its calculus."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._arrays import (
    Array,
    Field,
    complex_type,
    inner,
    is_rearranged,
)
from .._linear.maps import LinearMap, Matrix
from .._space import Space
from .lifting import Lifting, Piece

if TYPE_CHECKING:
    from .separable import Separable

Pair = tuple[Array, Array]
Ray = tuple[Array, float]

_SHORTEST = 1e-30  # a step whose inverse single precision can hold


class Landmarks(NamedTuple):
    """Typical sizes in an operator's data, 0 where unknown. They suggest the first steps."""

    point: Field = 0.0
    slope: Field = 0.0
    curvature: Field = 0.0
    extent: Field = 0.0  # a bound that points may stay far from


class Operator(ABC):
    """A monotone operator and all that is known about it. Every default is a safe one.

    Where the operator is the subdifferential of φ, the methods about values speak of φ. The
    dataclass fields of a subclass are its data, which `data` and `fit` find by themselves.
    """

    modulus: float = 0.0  # of strong monotonicity
    entrywise = False  # takes one step for each entry
    is_gradient = False  # the subdifferential of a convex function
    is_norm = False  # or made from one: finite everywhere, and a penalty on size
    is_polyhedral = False  # piecewise linear, on a polyhedron
    simplex_radius = 0.0  # Σx, if it is the indicator of one simplex
    real_only = False
    constant: float = 0.0  # added to the value
    defect: str | None = None  # why the theory does not cover it

    @abstractmethod
    def pair(self, z: Array, step: Field) -> Pair:
        """Split z = x + step·u with u ∈ A(x), and return (x, u) without writing into z."""

    def split(self, z: Array, step: Field) -> Pair:
        """`pair` for any step that respects `tie`."""
        if isinstance(step, np.ndarray) and not self.entrywise:
            step = float(step[0])
        return self.pair(z, step)

    def tie(self, factors: Array) -> Array:
        """Lower step factors until entries that the resolvent couples have the same one."""
        return factors if self.entrywise else np.full_like(factors, factors.min())

    def onto_domain(self, z: Array, step: float) -> Array:
        """The projection onto the domain, which is all that a far shorter `step` does."""
        if self.is_norm:
            return z
        return self.split(z, max(step * float(np.finfo(z.dtype).eps) ** 2, _SHORTEST))[0]

    def domain(self) -> "Operator":
        """The indicator of the domain."""
        return Domain(self)

    def value(self, x: Array) -> float | None:
        """φ(x), leaving out any indicator."""
        return None

    def conjugate(self, u: Array) -> float | None:
        """φ*(u), leaving out any indicator."""
        return None

    def floor(self, zero: Array) -> float | None:
        """A lower bound of φ, given the zero vector."""
        conjugate = self.conjugate(zero) if self.dual_reach(zero) == 1 else None
        return conjugate and -conjugate

    def reach(self, x: Array) -> float:
        """1 if φ(x) is finite, else a t < 1 for which φ(tx) may be."""
        return 1.0

    def dual_reach(self, u: Array) -> float:
        """`reach` for φ*."""
        return 1.0

    def recession(self, d: Array) -> Ray:
        """A direction near d in which φ grows at most linearly, and that rate."""
        return np.zeros_like(d), 0.0

    def barrier(self, d: Array) -> Ray:
        """A direction near d in which the domain is bounded, and sup⟨direction, domain⟩."""
        return np.zeros_like(d), 0.0

    def landmarks(self) -> Landmarks:
        """Typical sizes of x and of A(x)."""
        return Landmarks(curvature=self.modulus)

    def slope_at(self, x: Array, step: float) -> Field:
        """The size of each entry of A near x, without any normal to its domain."""
        return self.landmarks().slope

    def stiffness(self) -> float:
        """The typical curvature, alone."""
        return float(np.mean(self.landmarks().curvature))

    def as_separable(self) -> "Separable | None":
        """The same function as a `Separable`, if it is of that family."""
        return None

    def as_affine(self) -> tuple[LinearMap, Field] | None:
        """M and q, if the operator is x ↦ Mx + q for an M that couples entries."""
        return None

    def lifted(self, size: int) -> Lifting | None:
        """The function on real entries in separable pieces, if it is piecewise linear-quadratic."""
        separable = self.as_separable()
        return separable and Lifting([Piece(separable)])

    def lifted_conjugate(self, size: int) -> Lifting | None:
        """`lifted` for φ*."""
        return None

    def natural_shape(self) -> tuple[int, ...] | None:
        """The shape of x that the data imply."""
        return max((array.shape for array in self.data()), key=math.prod, default=None)

    def _fields(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return {}
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def data(self) -> Iterator[Array]:
        """The arrays that define the operator."""
        for value in self._fields().values():
            if isinstance(value, np.ndarray):
                yield value
            elif isinstance(value, Operator):
                yield from value.data()

    def has_complex_data(self) -> bool:
        """Whether the operator makes sense only on complex entries."""
        return any(
            value.has_complex_data() if isinstance(value, Operator) else np.iscomplexobj(value)
            for value in self._fields().values()
            if isinstance(value, Operator | np.ndarray | complex)
        )

    def fit(self, space: Space, name: str) -> "Operator":
        """Check the operator against a space, and return it with flat data in that precision."""
        if self.real_only and space.is_complex:
            raise ValueError(
                f"{name}: {type(self).__name__} has no meaning for complex entries; "
                "pass a real x0, or constrain the real and imaginary parts"
            )
        changes = {
            key: value.fit(space, name) if isinstance(value, Operator) else _fit(value, space, name)
            for key, value in self._fields().items()
            if isinstance(value, Operator | np.ndarray)
        }
        return self.replace(**changes) if changes else self

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def inverted(self) -> "Operator":
        """A⁻¹, or φ*."""
        return Inverse(self)

    def scaled(self, factor: float) -> "Operator":
        """factor·φ."""
        return Transformed(self, factor=factor)

    def tilted(self, slope: Field) -> "Operator":
        """φ + ⟨slope, ·⟩."""
        return Transformed(self, slope=slope)

    def substituted(self, stretch: float, offset: Field) -> "Operator":
        """φ(stretch·x + offset)."""
        return Transformed(self, stretch=stretch, offset=offset)

    def regularised(self, weight: float) -> "Operator":
        """φ + weight/2·‖·‖²."""
        return Transformed(self, ridge=weight)


def _fit(array: Array, space: Space, name: str) -> Field:
    if array.size == 1:
        return array.item()
    require_size(array.size, space, name)
    if is_rearranged(array.shape, space.shape):
        raise ValueError(f"{name} has data of shape {array.shape}, but acts on {space.shape}")
    dtype = complex_type(space.real) if np.iscomplexobj(array) else space.real
    with np.errstate(over="ignore"):  # a bound beyond single precision is none
        return array.reshape(-1).astype(dtype, copy=False)


def require_size(size: int, space: Space, name: str) -> None:
    """Refuse an operator that was made for another number of entries."""
    if size != space.size:
        raise ValueError(
            f"{name} is made for {size} entries, but acts on {space.size} (shape {space.shape}); "
            "check its data against K and x0"
        )


def linear_value(slope: Field, x: Array) -> float:
    """Re⟨slope, x⟩ for a number or an array."""
    if isinstance(slope, np.ndarray):
        return inner(slope, x)
    return float((np.conj(slope) * x.sum()).real) if slope else 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Wrapper(Operator):
    """An operator made from another, whose structure it keeps."""

    base: Operator

    def __post_init__(self) -> None:
        for trait in ("entrywise", "is_gradient", "is_norm", "defect"):
            object.__setattr__(self, trait, getattr(self.base, trait))

    def tie(self, factors: Array) -> Array:
        return self.base.tie(factors)

    def natural_shape(self) -> tuple[int, ...] | None:
        own = (value.shape for value in self._fields().values() if isinstance(value, np.ndarray))
        shapes = [shape for shape in (self.base.natural_shape(), *own) if shape]
        return max(shapes, key=math.prod, default=None)


@dataclasses.dataclass(frozen=True, eq=False)
class Inverse(Wrapper):
    """The graph of `base` with its two sides exchanged."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "is_norm", False)
        object.__setattr__(self, "is_polyhedral", self.base.is_polyhedral)

    def pair(self, z: Array, step: Field) -> Pair:
        u, x = self.base.split(z / step, 1 / step)
        return x, u

    def value(self, x: Array) -> float | None:
        return self.base.conjugate(x)

    def conjugate(self, u: Array) -> float | None:
        return self.base.value(u)

    def reach(self, x: Array) -> float:
        return self.base.dual_reach(x)

    def dual_reach(self, u: Array) -> float:
        return self.base.reach(u)

    def recession(self, d: Array) -> Ray:
        return self.base.barrier(d)

    def barrier(self, d: Array) -> Ray:
        return self.base.recession(d)

    def landmarks(self) -> Landmarks:
        point, slope, curvature, extent = self.base.landmarks()
        curvature = float(np.mean(curvature))
        return Landmarks(slope, point if np.any(point) else extent, curvature and 1 / curvature)

    def lifted(self, size: int) -> Lifting | None:
        return self.base.lifted_conjugate(size)

    def inverted(self) -> Operator:
        return self.base


@dataclasses.dataclass(frozen=True, eq=False)
class Domain(Wrapper):
    """The indicator of the closure of the domain of `base`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "is_gradient", True)

    def pair(self, z: Array, step: Field) -> Pair:
        x = self.base.onto_domain(z, float(np.min(step)))
        return x, (z - x) / step

    def value(self, x: Array) -> float:
        return 0.0

    def reach(self, x: Array) -> float:
        return self.base.reach(x)

    def barrier(self, d: Array) -> Ray:
        return self.base.barrier(d)

    def landmarks(self) -> Landmarks:
        return self.base.landmarks()._replace(slope=0.0, curvature=0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Transformed(Wrapper):
    """factor·φ(stretch·x + offset) + ⟨slope, x⟩ + ridge/2·‖x‖², with φ the `base`."""

    factor: float = 1.0
    stretch: float = 1.0
    offset: Field = 0.0
    slope: Field = 0.0
    ridge: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        modulus = self.factor * self.stretch**2 * self.base.modulus + self.ridge
        object.__setattr__(self, "modulus", modulus)
        object.__setattr__(self, "is_polyhedral", self.base.is_polyhedral and not modulus)

    def pair(self, z: Array, step: Field) -> Pair:
        damping, gain = 1 + step * self.ridge, self.factor * self.stretch
        argument = self.stretch * (z - step * self.slope) / damping + self.offset
        point, u = self.base.split(argument, step / damping * gain * self.stretch)
        x = (point - self.offset) / self.stretch
        u = gain * u + self.slope + self.ridge * x
        if isinstance(self.slope, np.ndarray):  # that sum cancels under a huge slope
            u = np.where(step * abs(self.slope) > 1e3 * (abs(z) + abs(x)), (z - x) / step, u)
        return x, u

    def slope_at(self, x: Array, step: float) -> Field:
        gain = self.factor * abs(self.stretch)
        own = self.base.slope_at(self.stretch * x + self.offset, step * gain * abs(self.stretch))
        return gain * own + abs(self.slope)

    def onto_domain(self, z: Array, step: float) -> Array:
        argument = self.stretch * z + self.offset
        moved = self.base.onto_domain(argument, step * self.factor * self.stretch**2) - argument
        return z + moved / self.stretch

    def as_affine(self) -> tuple[LinearMap, Field] | None:
        affine = self.base.as_affine()
        if affine is None or (matrix := affine[0].as_matrix()) is None:
            return None
        gain, size = self.factor * self.stretch, matrix.shape[0]
        q = gain * (matrix @ np.full(size, self.offset) + affine[1]) + self.slope
        return Matrix(gain * self.stretch * matrix + self.ridge * sparse.eye_array(size)), q

    def lifted(self, size: int) -> Lifting | None:
        from .separable import Separable  # which is built on this module

        if (base := self.base.lifted(size)) is None:
            return None
        offset, pieces = np.full(size, self.offset, float), []
        for function, on_x, on_extra in base.pieces:
            moved = function.moved(offset if on_x is None else on_x @ offset)
            if self.stretch != 1:
                on_x = self.stretch * (sparse.eye_array(size) if on_x is None else on_x)
            pieces.append(Piece(moved.scaled(self.factor), on_x, on_extra))
        pieces.append(Piece(Separable(weight=self.ridge, tilt=self.slope)))
        return Lifting(pieces, base.extra, base.cost and base.cost.scaled(self.factor))

    def _base_slope(self, u: Array) -> Array:
        return (u - self.slope) / (self.factor * self.stretch)

    def value(self, x: Array) -> float | None:
        value = self.base.value(self.stretch * x + self.offset)
        if value is None:
            return None
        return self.factor * value + linear_value(self.slope, x) + self.ridge / 2 * inner(x, x)

    def conjugate(self, u: Array) -> float | None:
        if self.ridge:
            x, _ = self.replace(ridge=0.0).split(u / self.ridge, 1 / self.ridge)
            value = self.value(x)
            return None if value is None else inner(u, x) - value
        slope = self._base_slope(u)
        value = self.base.conjugate(slope)
        return None if value is None else self.factor * (value - linear_value(self.offset, slope))

    def reach(self, x: Array) -> float:
        return self.base.reach(self.stretch * x + self.offset)

    def dual_reach(self, u: Array) -> float:
        return 1.0 if self.ridge else self.base.dual_reach(self._base_slope(u))

    def recession(self, d: Array) -> Ray:
        if self.ridge:
            return super().recession(d)
        direction, rate = self.base.recession(self.stretch * d)
        direction = direction / self.stretch
        return direction, self.factor * rate + linear_value(self.slope, direction)

    def barrier(self, d: Array) -> Ray:
        direction, bound = self.base.barrier(d / self.stretch)
        return self.stretch * direction, bound - linear_value(self.offset, direction)

    def landmarks(self) -> Landmarks:
        point, slope, curvature, extent = self.base.landmarks()
        stretch = abs(self.stretch)
        return Landmarks(
            (point + abs(self.offset)) / stretch,
            self.factor * stretch * slope + abs(self.slope),
            self.factor * stretch**2 * curvature + self.ridge,
            extent / stretch,
        )
