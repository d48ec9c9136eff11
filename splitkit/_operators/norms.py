"""Group norms, the sparse group norm, and their Huber smoothings."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Field, chunks, inner, is_rearranged, spread_over
from .._native import Device, NativeArray, put
from .._space import Cut, Space
from . import traits
from .base import Operator, Pair, linear_value, require_size
from .conic_form import ConicProgram, Expression, conic_form
from .reformulation import Piece, Reformulation
from .separable import Separable, as_separable, clip_modulus, shrinkage
from .traits import Ray, TypicalScales
from .wrappers import Wrapper


def _lengths(sum_squares: Callable[[Array], Array], x: Array) -> Array:
    """√sum_squares(x), with x rescaled first if its squares overflow or underflow."""
    x, limits = abs(x) if x.dtype.kind == "c" else x, np.finfo(x.dtype)
    with np.errstate(over="ignore"):
        squares = sum_squares(x)
    if isinstance(x, NativeArray):  # as in a compiled kernel, since a test would need a read
        return np.sqrt(squares)
    if not limits.tiny**0.5 < squares.max() < limits.max and 0 < (unit := abs(x).max()) < np.inf:
        return unit * np.sqrt(sum_squares(x / unit))
    return np.sqrt(squares, out=squares)


class Groups:
    """A partition of an array's entries. `members` holds each entry's group number."""

    def __init__(self, members: Array) -> None:
        self.shape, self.members = members.shape, members.reshape(-1)
        self.firsts = np.unique(self.members, return_index=True)[1]
        self.sizes = np.bincount(self.members)
        self._tables: list[Any] = []

    def to(self, device: Device | None) -> "Groups":
        """The same partition, for native arrays.

        The standard has no sum by labels. So groups of like sizes become the columns of a table of
        indices, which is padded with the index of one extra entry.
        """
        if device is None or self._tables:
            return self
        order = np.append(np.argsort(self.members, kind="stable"), self.members.size)
        starts, lengths = self.sizes.cumsum() - self.sizes, 2 ** np.ceil(np.log2(self.sizes))
        moved, tables = copy.copy(self), []
        for length in np.unique(lengths):
            k, alike = np.arange(int(length))[:, None], lengths == length
            tables.append(order[np.where(k < self.sizes[alike], starts[alike] + k, -1)])
        places = np.argsort(np.argsort(lengths, kind="stable"))  # of each group among the columns
        moved.members, moved.firsts, *moved._tables = (
            put(indices, device) for indices in (self.members, self.firsts, places, *tables)
        )
        return moved

    def _by_tables(self, reduce: np.ufunc, x: Array, neutral: float) -> Array:
        places, *tables = self._tables
        x = np.concatenate([x := put(x, places.device), np.full(1, neutral, x.dtype, like=x)])
        return np.concatenate([reduce.reduce(x[table], axis=0) for table in tables])[places]

    def sums(self, x: Array) -> Array:
        """The sum of each group."""
        if self._tables:
            return self._by_tables(np.add, x, 0.0)
        return np.bincount(self.members, x).astype(x.dtype)

    def minima(self, x: Array) -> Array:
        """The least entry of each group."""
        if self._tables:
            return self._by_tables(np.minimum, x, np.inf)
        np.minimum.at(least := x[self.firsts], self.members, x)
        return least

    def lengths(self, x: Array) -> Array:
        """The Euclidean norm of each group."""
        return _lengths(lambda x: self.sums(x * x), x)

    def spread(self, values: Array) -> Array:
        """For each entry, the value of its group."""
        return (put(values, self._tables[0].device) if self._tables else values)[self.members]


@dataclass(frozen=True, eq=False)
class GroupNorm(Operator):
    """Σ weight·‖group‖, whose prox is block soft-thresholding.

    The groups are the columns of x.reshape(components, -1). With components = −1 all of x is one
    group. With 0, a subclass defines the groups through `_lengths`, `_times` and `_of_groups`.
    """

    components: int
    weight: Field = 1.0

    entrywise = True  # `block_minimum` gives the members of a group one step
    is_gradient = is_norm = grows_with_sizes = True

    @property
    def is_symmetric(self) -> bool:
        return self.components < 0

    @property
    def stacked_fields(self) -> int:
        return max(self.components, 0)

    def _columns(self, x: Array) -> Array:
        return x.reshape(x.size if self.components < 0 else self.components, -1)

    def _lengths(self, x: Array) -> Array:
        return _lengths(lambda columns: np.einsum("ij,ij->j", columns, columns), self._columns(x))

    def _lengths_in_chunks(self, x: Array) -> Iterator[Array]:
        columns = self._columns(x) if self.components else x[:, None]
        for at in chunks(columns[0]):
            yield self._lengths(columns[:, at].ravel())

    def _times(self, x: Array, factors: Array) -> Array:
        """x with each group multiplied by its own factor."""
        return (self._columns(x) * factors).reshape(-1)

    def _of_groups(self, step: Field) -> Field:
        """One step for each group, from steps that are constant on the groups."""
        return self._columns(step)[0] if np.ndim(step) else step

    def members(self, size: int) -> Array:
        """Each entry's group number."""
        return self._times(np.ones(size, int), np.arange(self._of_groups(np.empty(size)).size))

    def fit(self, space: Space, name: str) -> Operator:
        components = space.size if self.components < 0 else self.components
        if space.size % components:
            raise ValueError(
                f"{name}: L21(ndim={components}) needs a multiple of {components} entries, not "
                f"{space.size}; for total variation ndim is the number of axes"
            )
        weight = self.weight
        if np.size(weight) == space.size > 1 and np.ptp(self._columns(weight), axis=0).max() == 0:
            weight = self._columns(weight)[0]
        groups = Space((space.size // components,), space.real, space.device)
        whole = self.replace(components=components, weight=weight)
        return Operator.fit(whole, groups, f"the weight of {name}")

    def natural_shape(self) -> tuple[int, ...] | None:
        return None

    def resolve(self, z: Array, step: Field) -> Pair:
        moved = self._times(z, shrinkage(self._lengths(z), self._of_groups(step) * self.weight))
        return z - moved, moved / step

    def block_minimum(self, values: Array) -> Array:
        columns = self._columns(values)
        return np.tile(columns.min(axis=0), len(columns))

    def is_local(self, cut: Cut) -> bool:
        stacked_alike = len(cut.counts) == self.components and len(set(cut.counts)) == 1
        return self.components == 1 or stacked_alike

    def value(self, x: Array) -> float:
        if np.ndim(self.weight):
            return linear_value(self.weight, self._lengths(x))
        return self.weight * sum(float(own.sum(dtype=float)) for own in self._lengths_in_chunks(x))

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_domain_scaling(self, u: Array) -> float:
        if np.ndim(self.weight):
            return float(shrinkage(self._lengths(u), self.weight).min())
        longest = float(np.max([own.max() for own in self._lengths_in_chunks(u)]))
        return self.weight / longest if longest > self.weight else 1.0

    def dual_slack(self, u: Array) -> Array:
        return self._times(np.ones(u.size), np.maximum(self.weight - self._lengths(u), 0))

    def recession(self, d: Array) -> Ray:
        return d, linear_value(self.weight, self._lengths(d))

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(slope=float(np.mean(self.weight)) / math.sqrt(abs(self.components)))

    def scaled(self, factor: float) -> Operator:
        return self.replace(weight=factor * self.weight)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        members = self.members(u.size)
        weights = np.full(members.max() + 1, factor * self.weight, float)
        # A bound that costs nothing would be free to grow, so its group is left out.
        is_weighted = weights > 0
        kept, labels = is_weighted[members], is_weighted.cumsum() - 1
        lengths = program.variables(int(is_weighted.sum()))
        program.require_lengths(u[kept], labels[members[kept]], lengths)
        program.add_cost(lengths, weights[is_weighted])
        return True


@dataclass(frozen=True, eq=False)
class ColumnNorm(GroupNorm):
    """A `GroupNorm` along the first axis of whatever it acts on; a flat array is one group."""

    components: int = -1

    def fit(self, space: Space, name: str) -> Operator:
        components = space.shape[0] if len(space.shape) > 1 else -1
        spread = spread_over(self.weight, space.shape) if np.size(self.weight) > 1 else None
        return GroupNorm(components, self.weight if spread is None else spread).fit(space, name)


@dataclass(frozen=True, eq=False)
class LabelledNorm(GroupNorm):
    """A `GroupNorm` over any partition of the entries."""

    components: int = 0
    groups: Groups = field(kw_only=True)

    def _lengths(self, x: Array) -> Array:
        return self.groups.lengths(x)

    def _times(self, x: Array, factors: Array) -> Array:
        return x * self.groups.spread(factors)

    def _of_groups(self, step: Field) -> Field:
        return step[self.groups.firsts] if np.ndim(step) else step

    def fit(self, space: Space, name: str) -> Operator:
        require_size(self.groups.members.size, space, name)
        if is_rearranged(self.groups.shape, space.shape):
            raise ValueError(f"{name} has groups of shape {self.groups.shape}, not {space.shape}")
        moved = self.replace(groups=self.groups.to(space.device))
        return Operator.fit(moved, Space(self.groups.firsts.shape, space.real, space.device), name)

    def natural_shape(self) -> tuple[int, ...]:
        return self.groups.shape

    def data(self) -> Iterator[Array]:
        return iter(())  # the weights tell neither the shape of x nor its precision

    def members(self, size: int) -> Array:
        return self.groups.members

    def block_minimum(self, values: Array) -> Array:
        return self.groups.spread(self.groups.minima(values))

    def value(self, x: Array) -> float:
        return linear_value(self.weight, self._lengths(x.astype(np.result_type(x, float))))

    def typical_scales(self) -> TypicalScales:
        slopes = self.weight / np.sqrt(self.groups.sizes)
        return TypicalScales(slope=self.groups.spread(slopes))


@dataclass(frozen=True, eq=False)
class ChannelNorm(GroupNorm):
    """A `GroupNorm` whose groups also span an axis of channels.

    `fold` is the shape (components, points, channels, points); a group spans the first and third.
    """

    components: int = 0
    fold: tuple[int, int, int, int] = field(kw_only=True)

    def _sum_squares(self, x: Array) -> Array:
        columns = x.reshape(self.fold[0], -1)
        squares = np.einsum("ij,ij->j", columns, columns).reshape(self.fold[1:])
        first, *rest = squares.swapaxes(0, 1)  # NumPy is slow to reduce along a short axis
        return sum(rest, first).reshape(-1)

    def _lengths(self, x: Array) -> Array:
        return _lengths(self._sum_squares, x)

    def _times(self, x: Array, factors: Array) -> Array:
        _, before, channels, after = self.fold
        spread = factors.reshape(before, 1, after).repeat(channels, axis=1)
        return (x.reshape(self.fold) * spread).reshape(-1)

    def _of_groups(self, step: Field) -> Field:
        return step.reshape(self.fold)[0, :, 0].reshape(-1) if np.ndim(step) else step

    def fit(self, space: Space, name: str) -> Operator:
        require_size(math.prod(self.fold), space, name)
        groups = Space((self.fold[1] * self.fold[3],), space.real, space.device)
        return Operator.fit(self, groups, f"the weight of {name}")

    def block_minimum(self, values: Array) -> Array:
        return self._times(np.ones_like(values), values.reshape(self.fold).min(axis=(0, 2)))

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(
            slope=float(np.mean(self.weight)) / math.sqrt(self.fold[0] * self.fold[2])
        )


@dataclass(frozen=True, eq=False)
class HuberNorm(GroupNorm):
    """A `GroupNorm` with Huber's function of each length, which is a square up to `delta`."""

    delta: float = 1.0

    is_smooth = True

    def resolve(self, z: Array, step: Field) -> Pair:
        lengths, threshold = self._lengths(z), self._of_groups(step) * self.weight
        span = np.maximum(lengths, self.delta + threshold)
        kept = np.maximum(lengths - threshold, self.delta)
        return self._times(z, kept / span), self._times(z, self.weight / span)

    def gradient(self, x: Array) -> Array:
        return self._times(x, self.weight / np.maximum(self._lengths(x), self.delta))

    def smoothness(self) -> float:
        return float(np.max(self.weight)) / self.delta

    def value(self, x: Array) -> float:
        lengths = self._lengths(x).astype(float)
        within = np.minimum(lengths, self.delta)
        return linear_value(self.weight, within / self.delta * (lengths - within / 2))

    def conjugate(self, u: Array) -> float:
        lengths = self._lengths(u).astype(float)
        shares = np.divide(lengths, self.weight, out=np.zeros_like(lengths), where=self.weight > 0)
        return self.delta / 2 * inner(shares, lengths)

    def reformulation(self, size: int) -> Reformulation | None:
        if self.components > 1:
            return None
        square = Piece(Separable(weight=self.weight / self.delta), None, -sparse.eye_array(size))
        return Reformulation([square], size, Separable(slope=self.weight))

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        w, weights = program.variables(u.size), self._times(np.ones(u.size), self.weight)
        program.add_squares(u - w, factor * weights / self.delta)
        return super().conic_form(program, w, factor)

    def typical_scales(self) -> TypicalScales:
        return super().typical_scales()._replace(extent=self.delta)


@dataclass(frozen=True, eq=False)
class SparseGroupNorm(Operator):
    """A weighted 1-norm plus a group norm, which is the penalty of the sparse group LASSO.

    Its prox soft-thresholds the entries and then the groups, which is exact since shrinking a
    group changes no sign. So it zeroes both single entries and whole groups.
    """

    entries: Separable
    groups: GroupNorm

    entrywise = is_gradient = is_norm = grows_with_sizes = True

    def resolve(self, z: Array, step: Field) -> Pair:
        thresholded, first = self.entries.resolve(z, step)
        x, second = self.groups.resolve(thresholded, step)
        return x, first + second

    def block_minimum(self, values: Array) -> Array:
        return self.groups.block_minimum(values)

    def is_local(self, cut: Cut) -> bool:
        return self.groups.is_local(cut)

    def value(self, x: Array) -> float:
        return self.entries.value(x) + self.groups.value(x)

    def conjugate(self, u: Array) -> float:
        return -self.entries.constant

    def _excess(self, u: Array) -> Array:
        """The part of u outside the dual ball of the 1-norm, which the group norm must cover."""
        return u - clip_modulus(u, self.entries.slope)

    def dual_domain_scaling(self, u: Array) -> float:
        by_groups = shrinkage(self.groups._lengths(self._excess(u)), self.groups.weight)
        by_entries = shrinkage(abs(u), self.entries.slope)
        return float(np.maximum(self.groups._times(np.ones(u.size), by_groups), by_entries).min())

    def dual_slack(self, u: Array) -> Array:
        return self.entries.dual_slack(u) + self.groups.dual_slack(self._excess(u))

    def recession(self, d: Array) -> Ray:
        return d, self.entries.recession(d)[1] + self.groups.recession(d)[1]

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        return all(conic_form(part, program, u, factor) for part in (self.entries, self.groups))

    def typical_scales(self) -> TypicalScales:
        slope = self.entries.typical_scales().slope + self.groups.typical_scales().slope
        return TypicalScales(slope=slope)


@dataclass(frozen=True, eq=False)
class Envelope(Wrapper):
    """The Moreau envelope, min over w of φ(w) + ‖x − w‖²/(2·width); for a norm, Huber's loss."""

    width: float

    is_smooth = is_finite = True
    keeps = Wrapper.keeps | {"is_symmetric", "grows_with_sizes", "recession"}
    keeps |= {"dual_domain_scaling", "dual_slack"}  # the conjugate only gains a square

    def resolve(self, z: Array, step: Field) -> Pair:
        _, u = self.base.resolve(z, step + self.width)
        return z - step * u, u

    def reformulation(self, size: int) -> Reformulation | None:
        square = Piece(Separable(weight=1 / self.width), None, -sparse.eye_array(size))
        return Reformulation([square], size, cost) if (cost := as_separable(self.base)) else None

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        w = program.variables(u.size)
        program.add_squares(u - w, factor / self.width)
        return conic_form(self.base, program, w, factor)

    def gradient(self, x: Array) -> Array:
        return self.base.resolve(x, self.width)[1]

    def smoothness(self) -> float:
        return 1 / self.width

    def value(self, x: Array) -> float | None:
        nearest, u = self.base.resolve(x, self.width)
        value = traits.value(self.base, nearest)
        return None if value is None else value + self.width / 2 * inner(u, u)

    def conjugate(self, u: Array) -> float | None:
        value = traits.conjugate(self.base, u)
        return None if value is None else value + self.width / 2 * inner(u, u)

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(slope=traits.typical_scales(self.base).slope, extent=self.width)
