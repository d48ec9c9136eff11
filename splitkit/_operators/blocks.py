"""Block-diagonal operators, whose parts act on disjoint entries of a vector."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._arrays import ARRAYS, Array, Field
from .._linear.maps import Matrix
from .._native import NativeArray, is_tracked
from .._settings import OPERATORS
from .._space import Cut, Space
from . import traits
from .base import Operator, Pair, require_size
from .conic_form import ConicProgram, Expression, conic_form
from .norms import GroupNorm, Groups, LabelledNorm
from .reformulation import Piece, Reformulation, reformulation
from .separable import Separable, as_separable, concatenate
from .sums import CompositeSum, Part, parts_after, runs, sum_of, total
from .traits import Ray, TypicalScales
from .wrappers import domain

Places = Sequence[slice | Array]


class Blocks(Operator):
    """A block-diagonal operator. Each part acts on its place, a slice or an index array."""

    entrywise = True  # `block_minimum` defers to the parts

    def __init__(
        self, parts: list[Operator], places: Places, sizes: list[int], numbers: Sequence[int] = ()
    ) -> None:
        self.parts, self.places, self.sizes = parts, places, sizes
        self.numbers = numbers or range(len(parts))  # the user's numbering, for messages
        self.is_gradient = all(part.is_gradient for part in parts)
        self.is_black_box = any(traits.is_black_box(part) for part in parts)
        self.is_smooth = all(traits.is_smooth(part) for part in parts)
        self.has_norm = any(traits.has_norm(part) for part in parts)
        self.modulus = min(part.modulus for part in parts)
        self.defect = next((part.defect for part in parts if part.defect), None)

    def each(self, x: Array) -> Iterator[tuple[Operator, Array]]:
        """Iterate over the parts, each with its entries of x."""
        return zip(self.parts, (x[place] for place in self.places), strict=True)

    def join(self, pieces: Iterable[Field], dtype: DTypeLike) -> Array:
        """The vector that holds each piece in the place of its part."""
        pieces = list(pieces)
        like = next((own for own in pieces if isinstance(own, NativeArray)), None)
        out = np.empty(sum(self.sizes), dtype, like=like)  # type: ignore[call-overload]
        for place, piece in zip(self.places, pieces, strict=True):
            out[place] = piece
        return out

    def resolve(self, z: Array, step: Field) -> Pair:
        pairs = [
            part.resolve(z[place], part.own_step(step[place]) if np.ndim(step) else step)
            for part, place in zip(self.parts, self.places, strict=True)
        ]
        return self.join((x for x, _ in pairs), z.dtype), self.join((u for _, u in pairs), z.dtype)

    def block_minimum(self, values: Array) -> Array:
        return self.join((part.block_minimum(own) for part, own in self.each(values)), values.dtype)

    def allowed_steps(self, steps: Array, compiled: bool) -> Array:
        allowed = (traits.allowed_steps(part, own, compiled) for part, own in self.each(steps))
        return self.join(allowed, steps.dtype)

    def resolvent_flops(self) -> float:
        return sum(map(traits.resolvent_flops, self.parts))

    def is_local(self, cut: Cut) -> bool:
        places = zip(self.parts, self.places, strict=True)
        return all(traits.is_local(part, cut.part(place)) for part, place in places)

    def gradient(self, x: Array) -> Array:
        return self.join((traits.gradient(part, own) for part, own in self.each(x)), x.dtype)

    def onto_domain(self, z: Array, step: float) -> Array:
        return self.join((traits.onto_domain(A, own, step) for A, own in self.each(z)), z.dtype)

    def normal(self, x: Array, u: Array) -> Array | None:
        places = zip(self.parts, self.places, strict=True)
        normals = [traits.normal(part, x[at], u[at]) for part, at in places]
        if all(own is None for own in normals):
            return None
        return self.join((0.0 if own is None else own for own in normals), u.dtype)

    def value(self, x: Array) -> float | None:
        return total(traits.value(part, own) for part, own in self.each(x))

    def conjugate(self, u: Array) -> float | None:
        return total(traits.conjugate(part, own) for part, own in self.each(u))

    def domain_scaling(self, x: Array) -> float:
        return min(traits.domain_scaling(part, own) for part, own in self.each(x))

    def dual_domain_scaling(self, u: Array) -> float:
        return min(traits.dual_domain_scaling(part, own) for part, own in self.each(u))

    def log_weights(self) -> Array:
        return self.join((traits.log_weights(part) for part in self.parts), float)

    def slope_at(self, x: Array, step: float) -> Field:
        return self.join((traits.slope_at(part, own, step) for part, own in self.each(x)), float)

    def _ray(self, rays: list[Ray], dtype: DTypeLike) -> Ray:
        return self.join((ray[0] for ray in rays), dtype), sum(ray[1] for ray in rays)

    def recession(self, d: Array) -> Ray:
        return self._ray([traits.recession(part, own) for part, own in self.each(d)], d.dtype)

    def domain_support(self, d: Array) -> Ray:
        return self._ray([traits.domain_support(part, own) for part, own in self.each(d)], d.dtype)

    def typical_scales(self) -> TypicalScales:
        scales = zip(*(traits.typical_scales(part) for part in self.parts), strict=True)
        return TypicalScales(*(self.join(scale, float) for scale in scales))

    def reformulation(self, size: int) -> Reformulation | None:
        eye, pieces = sparse.eye_array(size, format="csr"), []
        for part, place, n in zip(self.parts, self.places, self.sizes, strict=True):
            if (own := reformulation(part, n)) is None or own.extra:
                return None
            for function, on_x, _ in own.pieces:
                pieces.append(Piece(function, eye[place] if on_x is None else on_x @ eye[place]))
        return Reformulation(pieces)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        places = zip(self.parts, self.places, strict=True)
        return all(conic_form(part, program, u[at], factor) for part, at in places)

    def natural_shape(self) -> tuple[int, ...]:
        return (sum(self.sizes),)

    def data(self) -> Iterator[Array]:
        return itertools.chain.from_iterable(part.data() for part in self.parts)

    def has_complex_data(self) -> bool:
        return any(part.has_complex_data() for part in self.parts)

    def fit(self, space: Space, name: str) -> Operator:
        require_size(sum(self.sizes), space, name)
        parts = [
            part.fit(Space((size,), space.dtype, space.device), f"block {i} of {name}")
            for i, part, size in zip(self.numbers, self.parts, self.sizes, strict=True)
        ]
        return Blocks(parts, self.places, self.sizes)


class Joint(Blocks):
    """The operators of several unknowns, each already fitted to its own part of the space."""

    def __init__(self, parts: list[Operator], space: Space) -> None:
        sizes = [part.size for part in space.parts]
        super().__init__(parts, runs(sizes), sizes)
        self.space, self.constant = space, sum(part.constant for part in parts)
        self.is_polyhedral = all(traits.is_polyhedral(part) for part in parts)
        self.is_finite = all(traits.is_finite(part) for part in parts)

    def domain(self) -> Operator:
        return Joint([domain(part) for part in self.parts], self.space)

    def lower_bound(self, zero: Array) -> float | None:
        return total(traits.lower_bound(part, own) for part, own in self.each(zero))

    @cached_property
    def as_separable(self) -> Separable | None:
        parts = [own for part in self.parts if (own := as_separable(part))]
        if len(parts) < len(self.parts):
            return None
        return as_separable(concatenate(parts, self.sizes).fit(self.space, ""))

    def reformulation(self, size: int) -> Reformulation | None:
        return reformulation(self.as_separable, size) if self.as_separable else None


def summands(operator: Operator) -> list[Part]:
    """The operator as a sum: one term for all separable unknowns, and one for each other."""
    if not isinstance(operator, Joint):
        return [(operator, None)]
    separable = [as_separable(part) for part in operator.parts]
    eye = sparse.eye_array(operator.space.size, format="csr")
    others = zip(operator.parts, operator.places, separable, strict=True)
    return [
        (Joint([own or Separable() for own in separable], operator.space), None),
        *((part, Matrix(eye[place])) for part, place, own in others if not own),
    ]


def side_by_side(parts: list[Operator], sizes: list[int], name: str) -> Operator:
    """The operator that applies each part to its own run of entries."""
    if len(parts) != len(sizes):
        raise ValueError(f"{name} has {len(parts)} blocks but {len(sizes)} sizes")
    separable = [
        part
        for part, size in zip(parts, sizes, strict=True)
        if isinstance(part, Separable) and all(array.size in (1, size) for array in part.data())
    ]
    if len(separable) == len(parts) and (joined := concatenate(separable, sizes)).natural_shape():
        return joined
    return placed(parts, runs(sizes), sizes, name)


def placed(parts: list[Operator], places: Places, sizes: list[int], name: str) -> Operator:
    """The operator that applies each part to its place. A `CompositeSum` stays split in terms."""
    whole = [Separable() if isinstance(part, CompositeSum) else part for part in parts]
    terms: list[Part] = [(_with_norms_merged(Blocks(whole, places, sizes)), None)]
    for i, (part, place) in enumerate(zip(parts, places, strict=True)):
        if isinstance(part, CompositeSum):
            selection = Matrix(sparse.eye_array(sum(sizes), format="csr")[place])
            terms += parts_after(part, selection, f"block {i} of {name}")
    return sum_of(terms, name)


def _with_norms_merged(blocks: Blocks) -> Operator:
    """The same operator with its many small norms merged into one, which saves calls."""
    norms = {i: own for i, own in enumerate(map(_small_norm, blocks.parts, blocks.sizes)) if own}
    has_groups = any(components != 1 for components, _ in norms.values())
    if len(norms) <= OPERATORS.few_blocks or not has_groups:
        return blocks
    components, weights = map(np.array, zip(*norms.values(), strict=True))
    sizes = np.array([blocks.sizes[i] for i in norms])
    counts = sizes // components  # the number of groups in each norm
    first_groups, first_entries = counts.cumsum() - counts, sizes.cumsum() - sizes
    group, start, period = np.repeat([first_groups, first_entries, counts], sizes, 1)
    members = group + (np.arange(sizes.sum()) - start) % period

    entries = np.arange(sum(blocks.sizes))
    place = np.concatenate([entries[blocks.places[i]] for i in norms])
    norm = LabelledNorm(weight=weights.repeat(counts), groups=Groups(members[place.argsort()]))
    if not (rest := [i for i in blocks.numbers if i not in norms]):
        return norm
    return Blocks(
        [*(blocks.parts[i] for i in rest), norm],
        [*(blocks.places[i] for i in rest), np.sort(place)],
        [*(blocks.sizes[i] for i in rest), place.size],
        [*rest, min(norms)],
    )


def _small_norm(part: Operator, size: int) -> tuple[int, float] | None:
    """The group size and the weight, if the part is a small group norm with a single weight."""
    if type(part) is GroupNorm:
        components, weight = size if part.components < 0 else part.components, part.weight
    elif type(part) is Separable and part.is_norm and not part.constant:
        components, weight = 1, part.slope
    else:
        return None
    suits = size < OPERATORS.small_block and size % components == 0
    return (
        (components, weight)
        if suits and not (isinstance(weight, ARRAYS) or is_tracked(weight))
        else None
    )
