"""Resolvents of traced vectors.

An operator keeps its own `resolve` wherever that is a formula. The subclasses here replace only
what is not one, such as the sums over the groups of a norm.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._linear.maps import Stencil, Tap, window
from ..._operators.base import Operator, Pair
from ..._operators.black_box import Revalued
from ..._operators.blocks import Blocks
from ..._operators.hinge_losses import HingeLoss, LabelledHinge, Softplus
from ..._operators.norms import ChannelNorm, Envelope, GroupNorm, Groups, HuberNorm, LabelledNorm
from ..._operators.poisson import Poisson
from ..._operators.separable import Separable
from ..._operators.sets import Simplex
from ..._operators.transformed import Transformed
from ..._operators.wrappers import Inverse
from ..._problem.term import resolve
from ..._settings import OPERATORS, TRACING
from ..._space import Space
from .products import stencil_product
from .program import Program, Routine, Traced, concatenate

# These are matched as exact types, since a subclass may have another `resolve`.
_ELEMENTWISE = (Separable, HingeLoss, LabelledHinge, Poisson)
_WRAPPERS = (Inverse, Envelope, Transformed, Revalued)
_GROUPS = (GroupNorm, HuberNorm, LabelledNorm, ChannelNorm)
_ONLY_COMPILED = (Poisson, Softplus, Simplex)  # on a device their own `resolve` is the quicker


def resolvent(operator: Operator, space: Space, z: Traced, step: Traced) -> tuple[Traced, Traced]:
    """Trace `Operator.resolve`, as formulas if possible and otherwise as a call."""
    program = z.program
    if not space.is_complex and (traced := traceable(operator, program, z.size)):
        x, u = traced.resolve(z, step)
        return program.vector(x, z.size), program.vector(u, z.size)
    is_scalar = step.is_uniform

    def call(z: Array, step: Array) -> Pair:
        return resolve(operator, space, z, float(step[0]) if is_scalar and np.ndim(step) else step)

    x, u = program.call(call, [z, step[:1] if is_scalar else step], [z.size] * 2)
    return x, u


def traceable(operator: Any, program: Program, size: int) -> Any:
    """The operator in a form whose `resolve` and `gradient` take traced vectors, or None."""
    kind = type(operator)
    if program.device and (
        kind in _ONLY_COMPILED or (kind in _GROUPS and not _by_fields(operator))
    ):
        return None
    if kind in _ELEMENTWISE or (kind is Softplus and program.dtype == float):  # it needs doubles
        return operator
    if kind in _WRAPPERS:
        base = traceable(operator.base, program, size)
        return base and operator.replace(base=base)
    if kind in _GROUPS:
        return _traceable_norm(operator, size)
    if kind is Simplex:
        return _Simplices(operator.shape, operator.axis, operator.radius)
    if kind is Blocks and len(operator.parts) <= OPERATORS.few_blocks:
        blocks = zip(operator.parts, operator.sizes, strict=True)
        parts = [traceable(part, program, n) for part, n in blocks]
        if all(parts) and all(isinstance(place, slice) for place in operator.places):
            return _Blocks(parts, operator.places, operator.sizes)
    return None


class _Blocks(Blocks):
    def join(self, pieces: Any, dtype: Any) -> Any:
        return concatenate(list(pieces))


@dataclass(frozen=True, eq=False)
class _Simplices(Simplex):
    entrywise = True  # steps are already constant on each simplex, and `project` needs none

    def project(self, z: Any) -> Any:
        strides = self.shape[1], 1
        length, stride = self.shape[self.axis], strides[self.axis]
        count, spacing = self.shape[1 - self.axis], strides[1 - self.axis]
        routine = Routine("onto_simplices", (count, spacing, length, stride, float(self.radius)))
        return z.program.call(routine, [z], [z.size])[0]


def _by_fields(norm: GroupNorm) -> bool:
    """Whether each group holds one entry of each of a few fields."""
    return 0 < norm.components <= TRACING.max_components


def _traceable_norm(norm: GroupNorm, size: int) -> GroupNorm:
    """The same norm, for a traced vector of `size` entries."""
    if _by_fields(norm):
        partition = _Fields(norm.components)
    elif isinstance(norm, ChannelNorm) and max(norm.fold[::2]) <= TRACING.max_components:
        partition = _Fields(norm.fold[0], _over_channels(*norm.fold[1:]))
    elif isinstance(norm, LabelledNorm):
        partition = _Labels(norm.groups)
    else:
        partition = _Labels(Groups(norm.members(size)))
    if isinstance(norm, HuberNorm):
        return _Huber(0, norm.weight, norm.delta, partition=partition)
    return _Norm(0, norm.weight, partition=partition)


def _over_channels(before: int, channels: int, after: int) -> Stencil:
    """Give each channel the sum over all channels. Each adds in one order, so the sums agree."""
    dims, shifts = (before, channels, after), range(1 - channels, channels)
    shifted = {k: window(0, dims, {1: slice(max(k, 0), channels + min(k, 0))}) for k in shifts}
    return Stencil(dims, 1, 1, [Tap(1.0, shifted[-k], shifted[k]) for k in shifts])


class _Fields:
    """Groups that hold one entry of each field. The stencil `joined` merges nearby groups."""

    def __init__(self, count: int, joined: Stencil | None = None) -> None:
        self.count, self.joined = count, joined

    def sums(self, x: Traced) -> Traced:
        first, *rest = x.split(self.count)
        total = sum(rest, first)
        return stencil_product(self.joined, total) if self.joined else total

    def broadcast(self, values: Traced) -> Traced:
        return concatenate([values] * self.count)

    def first(self, x: Traced) -> Traced:
        return x[: x.size // self.count]


class _Labels(_Fields):
    """Groups given by labels. Fields with equal labels, as in a gradient, are summed first."""

    def __init__(self, groups: Groups) -> None:
        counts = (k for k in range(TRACING.max_components, 0, -1) if groups.members.size % k == 0)
        cuts = (groups.members.reshape(count, -1) for count in counts)
        rows = next(rows for rows in cuts if np.all(rows == rows[0]))
        super().__init__(len(rows))
        self.members, self.firsts = (a.astype(np.uint32) for a in (rows[0], groups.firsts))

    def sums(self, x: Traced) -> Traced:
        routine = Routine("group_sums", (self.members.size, self.firsts.size, self.members))
        return x.program.call(routine, [super().sums(x)], [self.firsts.size])[0]

    def broadcast(self, values: Traced) -> Traced:
        return super().broadcast(_take(values, self.members))

    def first(self, x: Traced) -> Traced:
        return x[: self.firsts.size] if x.is_uniform else _take(super().first(x), self.firsts)


def _take(x: Traced, indices: Array) -> Traced:
    return x.program.call(Routine("take", (indices.size, indices)), [x], [indices.size])[0]


@dataclass(frozen=True, eq=False)
class _Norm(GroupNorm):
    partition: _Fields = field(kw_only=True)

    def _lengths(self, x: Any) -> Any:
        return np.sqrt(self.partition.sums(x * x))

    def _times(self, x: Any, factors: Any) -> Any:
        return x * self.partition.broadcast(factors)

    def _of_groups(self, step: Any) -> Any:
        return self.partition.first(step) if np.ndim(step) else step


@dataclass(frozen=True, eq=False)
class _Huber(_Norm, HuberNorm):
    pass
