"""What a problem may take over from an earlier one that differs only in some arguments."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._arrays import Array, copying
from .._operators.affine import Affine
from .._operators.base import Operator
from .._operators.blocks import Blocks
from .._operators.norms import Groups
from .._operators.sums import parts_of
from .problem import Problem
from .reading import Reader, T
from .term import Term


def carry(new: object, old: object, *names: str) -> None:
    """Give an object those of these cached properties that another has already computed."""
    vars(new).update({name: vars(old)[name] for name in names if name in vars(old)})


class KeepingReader(Reader):
    """Reads each argument once, into copies of its arrays, and keeps it until it is replaced."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._replaced: dict[Hashable, Any] = {}

    def without(self, names: list[str]) -> "KeepingReader":
        """A reader that will read these arguments anew. A name stands for its entries too."""
        reader = KeepingReader()
        for key, value in self._kept.items():
            is_replaced = key[0].partition("[")[0] in names  # type: ignore[index]
            (reader._replaced if is_replaced else reader._kept)[key] = value
        return reader

    def once(self, read: Callable[[Any, str], T], source: Any, name: str, purpose: str = "") -> T:
        if (key := (name, purpose)) not in self._kept:
            with copying():
                self._kept[key] = read(source, name)
            _share_matrices(self._kept[key], self._replaced.pop(key, None))
        return self._kept[key]


def _share_matrices(new: object, old: object) -> None:
    """Let a new affine operator use the eigenvalues and factors of an old one with its matrix."""
    new, old = (getattr(own, "operator", own) for own in (new, old))  # of a smooth term
    if isinstance(new, Operator) and isinstance(old, Operator):
        for (ours, _), (theirs, _) in zip(parts_of(new), parts_of(old), strict=False):
            if isinstance(ours, Affine) and isinstance(theirs, Affine):
                ours.share(theirs)


def _structure(value: object) -> Hashable:
    """The classes, sizes and groups of an operator, without its numbers."""
    if isinstance(value, Groups):
        return value.members.tobytes() if isinstance(value.members, np.ndarray) else id(value)
    if isinstance(value, Blocks):
        places = [np.asarray(np.r_[place]).tobytes() for place in value.places if value.parts[1:]]
        return tuple(map(_structure, value.parts)), tuple(places)
    if isinstance(value, Operator):
        fields = value._fields() or {"groups": getattr(value, "groups", None)}
        return type(value), *map(_structure, fields.values())
    return value if type(value) in (int, tuple) else None


def image_of_probe(term: Term) -> Array:
    """K times a fixed vector, by which to tell later whether K has changed."""
    if "image" not in term.K.known:
        term.K.known["image"] = term.forward(term.domain.random(6)).copy()
    return term.K.known["image"]


def is_alike(new: Problem, old: Problem) -> bool:
    """Whether two problems have the same K and the same classes of function.

    Norms, a scaling and orderings then carry over. They only steer the steps: the certificate
    always uses the new problem's own functions and products.
    """

    def form(problem: Problem) -> list[Any]:
        spaces = [*problem.space.parts, *(term.space for term in problem.terms)]
        smooth = [part for part, _ in problem.smooth.parts] if problem.smooth else []
        sizes = [(space.shape, space.dtype, space.device) for space in spaces]
        return [sizes, problem.given_norm, list(map(_structure, [*problem.operators(), *smooth]))]

    if new.comm.is_distributed or form(new) != form(old):
        return False
    pairs = [(a, b) for a, b in zip(new.terms, old.terms, strict=True) if a.K is not b.K]
    return all(np.array_equal(image_of_probe(a), image_of_probe(b)) for a, b in pairs)
