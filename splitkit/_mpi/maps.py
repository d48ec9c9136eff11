"""Distributed spaces, and the linear maps between them. No rank has a map's whole matrix."""

import copy
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import Array, Vector, VectorLike, complex_type
from .._linear.maps import Differences, Identity, LinearMap, Product, Stencil, structure
from .._settings import DISTRIBUTED
from .._space import Space
from .communicator import MPICommunicator
from .layout import Layout, is_distributed


class DistributedSpace(Space):
    """This rank's entries of a vector with a given layout."""

    comm: MPICommunicator

    def __init__(self, layout: Layout, dtype: DTypeLike) -> None:
        # One rank's data may be real or single where another's are not.
        super().__init__(layout.local_shape, np.result_type(*layout.comm.gather(np.dtype(dtype))))
        self.layout, self.comm = layout, layout.comm
        self.share = float(self.comm.rank == 0 or not layout.is_broadcast)

    def image(self, K: LinearMap, dtype: DTypeLike) -> Space:
        return DistributedSpace(range_of(K, self.layout), dtype)

    def dot(self, a: Array, b: Array) -> float:
        return super().dot(a, b) if self.share else 0.0

    def random(self, seed: int) -> Array:
        """A random vector. Unless it is large, it is the one that a single process would draw."""
        if self.layout.is_broadcast or self.layout.size <= DISTRIBUTED.largest_shared_stream:
            whole = Space((self.layout.size,), self.dtype)
            return self.flat(self.layout.own(whole.typed(whole.random(seed)))).copy()
        stream = np.random.default_rng([seed, self.comm.rank])
        return stream.standard_normal(self.width, dtype=self.real)

    def load(self, value: VectorLike, name: str) -> Array:
        """A distributed array in any layout, or this rank's own entries, as a real vector."""
        local = self.layout.take(value, name) if is_distributed(value) else value
        with self.comm.refusing_together():
            return super().load(local, name)

    def export(self, flat: Array) -> Vector:
        return self.layout.wrap(self.layout.synchronised(self.typed(flat)))


class DistributedIdentity(Identity):
    """x ↦ x, in any layout."""

    entries = None

    def own_entries(self) -> Any:
        return Identity(self.dims).entries


class DistributedMap(LinearMap):
    """A map that each rank applies as `local`, from the layout `source` to the layout `range`.

    x lies in the layout `domain`, and is moved to `source` and back where the two differ.
    """

    is_row = is_column = False  # whether Kx, or K*y, is the sum of the ranks' local products

    def __init__(self, local: LinearMap, domain: Layout, source: Layout, range: Layout) -> None:
        LinearMap.__init__(self, domain.local_shape, range.local_shape)
        self.local, self.domain, self.source, self.range = local, domain, source, range
        self.comm = domain.comm
        # These decide which products are made, so the ranks must agree on them.
        traits = self.comm.gather((local.is_complex, local.trusted))
        self.is_complex = any(is_complex for is_complex, _ in traits)
        self.trusted = all(trusted for _, trusted in traits)
        self.precision, self.caution = local.precision, local.caution

    def forward(self, x: Array) -> Array:
        x = self.domain.moved(self.domain.synchronised(x), self.source)
        image = self.local.forward(x)
        return self._summed(image, x) if self.is_row else image

    def adjoint(self, y: Array) -> Array:
        image = self.local.adjoint(self.range.synchronised(y))
        if self.is_column:
            image = self._summed(image, y)
        if self.source.agrees_with(self.domain):
            return image
        return self.source.moved(self._sendable(image, y), self.domain)

    def _summed(self, image: Array, argument: Array) -> Array:
        own = self._sendable(image, argument)
        total = np.empty_like(own)
        self.comm.mpi.Allreduce(own, total)
        return total

    def _sendable(self, image: Array, argument: Array) -> Array:
        """A product in a type on which all ranks agree, whatever their own maps return."""
        dtype = complex_type(argument.dtype) if self.is_complex else argument.dtype
        if image.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("K returned complex values; declare its dtype as complex")
        return np.ascontiguousarray(image, dtype)

    def cast(self, precision: np.dtype) -> LinearMap:
        twin = copy.copy(self)
        twin.local = self.local.cast(precision)
        return twin


class BlockMap(DistributedMap):
    """A block matrix with one serial block on each rank.

    The layouts tell how the blocks lie. It is block diagonal if x and Kx are both scattered, a
    column if only x is broadcast, and a row if only Kx is. If both are, the blocks are copies.
    """

    def __init__(self, local: LinearMap, domain: Layout, source: Layout, range: Layout) -> None:
        super().__init__(local, domain, source, range)
        self.is_column = source.is_broadcast and not range.is_broadcast
        self.is_row = range.is_broadcast and not source.is_broadcast
        lengths = structure.squared_lengths(local)
        if self.comm.min(lengths is not None) and lengths:
            sides = zip(lengths, local.shape, strict=True)
            rows, columns = (np.full(size, side, float) for side, size in sides)
            rows, columns = self.over_blocks(rows, columns, np.add)
            self.squared_lengths = rows, source.moved(columns, domain)

    def own_entries(self) -> Any:
        return structure.entries(self.local) if self.source.agrees_with(self.domain) else None

    def over_blocks(self, rows: Array, columns: Array, reduce: np.ufunc) -> tuple[Array, Array]:
        over = self.comm.sum if reduce is np.add else self.comm.maxima
        return over(rows) if self.is_row else rows, over(columns) if self.is_column else columns

    def exact_norm(self) -> float | None:
        if self.is_column or self.is_row:
            return None
        norms = self.comm.gather(structure.exact_norm(self.local))
        return None if None in norms else max(norm or 0.0 for norm in norms)


class SlabDifferences(Differences):
    """This rank's slab of the forward differences of a grid that is cut along its first axis."""

    def __init__(self, whole: Differences, rows: int, comm: MPICommunicator) -> None:
        super().__init__((rows, *whole.dims[1:]), whole.axes, whole.spacings)
        self.comm, self.is_last = comm, comm.rank + 1 == comm.size
        row, size = self.strides[0], self.shape[1]
        self.first_row, self.last_row = slice(row), slice(size - row, size)

    def forward(self, x: Array) -> Array:
        out, last = super().forward(x), self.last_row
        halo = self.comm.shift(x[self.first_row], -1)
        if not self.is_last:
            out[last] = (halo - x[last]) / self.spacings[0]
        return out

    def adjoint(self, y: Array) -> Array:
        out, last = super().adjoint(y), self.last_row
        flow = y[last] / self.spacings[0]
        out[self.first_row] += self.comm.shift(flow, 1)
        if not self.is_last:
            out[last] -= flow
        return out


class DistributedDifferences(DistributedMap, Differences):
    """Forward differences over all slabs, where `base` is the serial map on the whole grid.

    It is a subclass of `Differences` so that `Auto` chooses the same strategy as on one process.
    """

    def __init__(self, base: Differences, domain: Layout, slabs: Layout, range: Layout) -> None:
        local = SlabDifferences(base, slabs.counts[0] // base.strides[0], domain.comm)
        super().__init__(local, domain, slabs, range)
        self.base, self.axes, self.spacings = base, base.axes, base.spacings

    def stencil(self) -> Stencil | None:
        whole = self.base.stencil() if self.source.agrees_with(self.domain) else None
        return whole and whole._replace(start=self.source.pieces[0].span(self.comm.rank).start)

    def exact_norm(self) -> float:
        return self.base.exact_norm()


def range_of(K: LinearMap | None, domain: Layout) -> Layout:
    """The layout of Kx for an x in `domain`."""
    if isinstance(K, Product):
        return range_of(K.outer, range_of(K.inner, domain))
    return K.range if isinstance(K, DistributedMap) else domain
