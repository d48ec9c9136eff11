"""The core of a monotone operator: its resolvent, and how its data fit a space."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from .._arrays import ARRAYS, Array, Field, complex_type, inner, is_rearranged, spread_over
from .._native import NativeArray
from .._space import Space

Pair = tuple[Array, Array]


class Operator(ABC):
    """A maximal monotone operator A. A convex function φ is the operator A = ∂φ.

    A subclass is a frozen dataclass that writes `resolve`, and with that alone it runs under every
    method. Its fields are its data, which `data` and `fit` find by themselves. Anything more, such
    as a value or a conjugate, is an optional protocol of `traits`.
    """

    modulus: float = 0.0  # the modulus of strong monotonicity
    entrywise = False  # `resolve` accepts an array of steps, one for each entry
    is_gradient = False  # it is the subdifferential of a convex function
    has_fixed_size = False  # it acts only on as many entries as `natural_shape` gives, if any
    constant: float = 0.0  # the part of the value that does not depend on x
    real_only = ""  # its name as users write it, if it has no meaning for complex entries
    defect: str | None = None  # why the theory does not cover it, if it is not monotone

    @abstractmethod
    def resolve(self, z: Array, step: Field) -> Pair:
        """Return the resolvent x = (I + step·A)⁻¹z, and the u ∈ A(x) with z = x + step·u.

        For a function, x is the prox of step·φ. It must not write into z.
        """

    def block_minimum(self, values: Array) -> Array:
        """For each entry, the least value among the entries that the resolvent couples with it.

        Steps must be constant on each such block, as on a group of a norm.
        """
        return values if self.entrywise else np.full_like(values, values.min())

    def own_step(self, steps: Field) -> Field:
        """The steps as `resolve` takes them: one number, unless the operator is `entrywise`."""
        if self.entrywise or not isinstance(steps, ARRAYS) or not steps.ndim:
            return steps
        return steps[0] if isinstance(steps, NativeArray) else float(steps[0])  # with no read

    def natural_shape(self) -> tuple[int, ...] | None:
        """The shape of x that the data imply."""
        return max((array.shape for array in self.data()), key=math.prod, default=None)

    def _fields(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in getattr(self, "__dataclass_fields__", ())}

    def data(self) -> Iterator[Array]:
        """The arrays that define the operator."""
        for value in self._fields().values():
            if isinstance(value, ARRAYS):
                yield value
            elif isinstance(value, Operator):
                yield from value.data()

    def has_complex_data(self) -> bool:
        """Whether the operator makes sense only on complex entries."""
        return any(
            value.has_complex_data() if isinstance(value, Operator) else np.iscomplexobj(value)
            for value in self._fields().values()
            if isinstance(value, (Operator, ARRAYS, complex))
        )

    def fit(self, space: Space, name: str) -> "Operator":
        """Check the operator against a space, and return it with flat data in that precision."""
        if self.has_fixed_size and (shape := self.natural_shape()):
            require_size(math.prod(shape), space, name)
        if self.real_only and space.is_complex:
            raise ValueError(
                f"{name}: {self.real_only} has no meaning for complex entries; "
                "pass a real x0, or constrain the real and imaginary parts"
            )
        changes = {
            key: value.fit(space, name) if isinstance(value, Operator) else _fit(value, space, name)
            for key, value in self._fields().items()
            if isinstance(value, (Operator, ARRAYS))
        }
        # A copy on a device forgets what it cached while no gradients were being recorded.
        return self.replace(**changes) if changes or (space.device and self._fields()) else self

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def scalar_if_equal(steps: Field) -> Field:
    """`Operator.own_step` for a resolvent that is simpler if all entries have the same step."""
    if isinstance(steps, NativeArray):  # where `allowed_steps` gives no others
        return steps[0] if steps.ndim else steps
    return float(steps[0]) if np.ndim(steps) and steps.min() == steps.max() else steps


def _fit(array: Array, space: Space, name: str) -> Field:
    """The array as one number, or as a flat array of the size and precision of the space."""
    if array.size == 1:
        return array.item()
    if array.size != space.size and (broadcast := spread_over(array, space.shape)) is not None:
        array = broadcast.reshape(space.shape)
    require_size(array.size, space, name)
    if is_rearranged(array.shape, space.shape):
        raise ValueError(f"{name} has data of shape {array.shape}, but acts on {space.shape}")
    dtype = complex_type(space.real) if np.iscomplexobj(array) else space.real
    with np.errstate(over="ignore"):  # a bound too large for float32 becomes infinite
        return space.put(array).reshape(-1).astype(dtype, copy=False)


def require_size(size: int, space: Space, name: str) -> None:
    """Refuse an operator that was made for another number of entries."""
    if size != space.size:
        raise ValueError(
            f"{name} is made for {size} entries, but acts on {space.size} (shape {space.shape}); "
            "check its data against K and x0"
        )


def linear_value(slope: Field, x: Array) -> float:
    """Re⟨slope, x⟩, where one number as the slope stands for all entries."""
    if isinstance(slope, ARRAYS):
        return inner(slope, x)
    return float((np.conj(slope) * x.sum()).real) if slope else 0.0
