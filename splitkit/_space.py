"""Vector spaces, and the communicator that adds up over MPI ranks.

Methods see flat real arrays. A complex entry is a pair of reals, so Re⟨·,·⟩ is the plain dot
product. With MPI each rank holds its own part of a vector. A `Space` knows that layout, and every
sum passes through its `Communicator`, so that no method needs a second, distributed version.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ._arrays import Array, Field, Vector, VectorLike, as_array, complex_type, inner, real_type
from ._linear.maps import LinearMap
from ._native import Device, on_host, put, reading_for, unwrapped
from ._settings import SET_UP

T = TypeVar("T")


class Communicator:
    """The processes that share a problem. This base class is the case of a single process."""

    rank = 0
    size = 1
    is_distributed = False  # its arrays are those of pylops-mpi, even on one rank

    def sum(self, values: object) -> Array:
        """Add `values` over all processes, with the same result on each."""
        return np.asarray(on_host(values), dtype=float)

    def min(self, value: float) -> float:
        """The least `value` of any process."""
        return float(value)

    def max(self, value: float) -> float:
        """The largest `value` of any process."""
        return -self.min(-value)

    def gather(self, value: T) -> list[T]:
        """The small Python `value` of each process, in order of rank. Not for use in a step."""
        return [value]

    def shift(self, entries: Array, way: int) -> Array:
        """Send entries to the next process, or for −1 the one before; return what comes, or 0."""
        return np.zeros_like(entries)

    def guard(self) -> AbstractContextManager[None]:
        """A context in which an error on one process cannot leave the others waiting."""
        return nullcontext()


def mpi_objects(value: object) -> list[Any]:
    """The arrays, operators and functions of pylops-mpi in a value or in nested lists of them."""
    if isinstance(value, list | tuple):  # a list of numbers may be long, so stop at the first
        items = itertools.takewhile(lambda item: not isinstance(item, int | float | complex), value)
        return [found for item in items for found in mpi_objects(item)]
    modules = (cls.__module__ for cls in type(value).__mro__)  # an import would start MPI
    return [value] if any(name.startswith("pylops_mpi.") for name in modules) else []


class Cut(NamedTuple):
    """How a stack of arrays is cut among processes; with no arrays, entries may lie anywhere."""

    counts: tuple[tuple[int, ...], ...]  # of each array's entries on each process
    rank: int

    def part(self, place: slice | Array) -> "Cut":
        """The arrays that make up exactly this run of this process's entries."""
        ends = [0, *itertools.accumulate(counts[self.rank] for counts in self.counts)]
        if not (isinstance(place, slice) and place.start in ends and place.stop in ends):
            return Cut((), self.rank)
        return Cut(self.counts[ends.index(place.start) : ends.index(place.stop)], self.rank)


class Space:
    """The shape, type and device of x, or of the dual variable of one term."""

    comm = Communicator()
    share = 1.0  # this process's weight in sums: 0 where it holds a copy of another's entries

    def __init__(
        self, shape: tuple[int, ...], dtype: DTypeLike, device: Device | None = None
    ) -> None:
        self.shape, self.device = tuple(int(n) for n in shape), device  # None is NumPy on the host
        self.dtype = device.allowed(dtype) if device else np.dtype(dtype)
        self.real = real_type(self.dtype)
        self.is_complex = self.dtype.kind == "c"
        self.size = math.prod(self.shape)
        self.width = self.size * (2 if self.is_complex else 1)  # the reals in a flat vector

    @property
    def parts(self) -> Sequence["Space"]:
        """The space of each unknown."""
        return (self,)

    @property
    def places(self) -> Sequence[slice]:
        """The slice of a flat vector that holds each unknown."""
        return (slice(0, self.width),)

    def image(self, K: LinearMap, dtype: DTypeLike) -> "Space":
        """The space into which the linear map K takes this one."""
        return Space(K.dimsd, dtype, self.device)

    def put(self, array: Any) -> Array:
        """An array, moved to this space's device, or to the host if it has none."""
        return put(array, self.device) if self.device else on_host(array)  # type: ignore[return-value]

    def placed(self, K: LinearMap, name: str) -> LinearMap:
        """A map, moved to this space's device if it has one."""
        return K.to(self.device, name).cast(self.real) if self.device else K

    def zeros(self, shape: Any = None, dtype: DTypeLike | None = None) -> Array:
        """An array of zeros on this space's device, by default a real vector of the space."""
        shape, dtype = self.width if shape is None else shape, dtype or self.real
        return np.zeros(shape, dtype, like=self.put(0.0)) if self.device else np.zeros(shape, dtype)

    def typed(self, flat: Array) -> Array:
        """View a real vector as entries of this space, in the vector's own precision."""
        return flat.view(complex_type(flat.dtype)) if self.is_complex else flat

    def typed_step(self, step: Field) -> Field:
        """One step for each entry, from one for each real."""
        return step[::2] if self.is_complex and np.ndim(step) else step

    def flat(self, entries: Array) -> Array:
        """Project entries onto this space, as a real vector; the inverse of `typed`."""
        if self.device:
            own: Any = put(entries if self.is_complex else entries.real, self.device, self.dtype)
            return own.view(self.real) if self.is_complex else own
        if self.is_complex:
            return np.ascontiguousarray(entries, self.dtype).view(self.real)
        return np.ascontiguousarray(entries.real, self.dtype)

    def dot(self, a: Array, b: Array) -> float:
        """This process's part of ⟨a, b⟩."""
        return self.share * inner(a, b)

    def random(self, seed: int) -> Array:
        """A repeatable random vector."""
        if self.width <= SET_UP.kept_random:
            return self.put(_normal(seed, self.width, self.real).copy())
        return self.put(_normal.__wrapped__(seed, self.width, self.real))

    def load(self, value: VectorLike, name: str) -> Array:
        """A user's array as a real vector, which may share its memory."""
        with reading_for(self.device):
            array = as_array(value, name)
        if array.size != self.size:
            raise ValueError(f"{name} has shape {array.shape}, but the problem needs {self.shape}")
        if not self.is_complex and np.iscomplexobj(array) and array.imag.any():
            raise ValueError(f"{name} is complex, but the problem is real; pass a complex x0")
        return self.flat(array.reshape(-1))

    def export(self, flat: Array) -> Vector:
        """A real vector as users expect it, sharing its memory."""
        return unwrapped(self.typed(flat).reshape(self.shape))


@lru_cache(maxsize=64)  # for a short vector, seeding the generator costs far more than a copy
def _normal(seed: int, size: int, dtype: np.dtype) -> Array:
    return np.random.default_rng(seed).standard_normal(size, dtype=dtype)


class ProductSpace(Space):
    """The space of several unknowns of one type, which lie end to end in a flat vector."""

    def __init__(self, parts: list[Space]) -> None:
        stacked = (sum(part.size for part in parts),)
        super().__init__(stacked if parts[1:] else parts[0].shape, parts[0].dtype, parts[0].device)
        ends = [0, *itertools.accumulate(part.width for part in parts)]
        self._parts, self._places = parts, [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def parts(self) -> Sequence[Space]:
        return self._parts

    @property
    def places(self) -> Sequence[slice]:
        return self._places

    def load(self, value: Any, name: str) -> Array:
        """A list with an array, or None for zero, for each unknown."""
        return np.concatenate(
            [
                part.zeros() if own is None else part.load(own, f"{name}[{j}]")
                for j, (part, own) in enumerate(zip(self.parts, value, strict=True))
            ]
        )

    def export(self, flat: Array) -> Any:
        """A list, with each unknown in its own shape."""
        return [part.export(flat[at]) for part, at in zip(self.parts, self.places, strict=True)]
