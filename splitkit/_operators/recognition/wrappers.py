"""Readers of functions made from other functions. Each reads its parts by calling `read`."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import as_count, as_field, as_number, differ
from ..._linear.maps import Identity, Product
from ..._linear.recognition import as_map
from ..._native import is_foreign, is_tracked, wrapped
from ..._settings import BLACK_BOX
from .. import traits
from ..base import Operator
from ..blocks import placed, side_by_side
from ..separable import Separable, as_separable
from ..spectral import Spectral
from ..sums import Part, composed, parts_of, sum_of
from ..transformed import scale, scaled, substitute, tilt
from ..wrappers import inverted
from .attributes import ClassReader


def _sum(f: Any, name: str, read: ClassReader) -> Operator:
    terms = [read(term, f"{name}.ops[{i}]") for i, term in enumerate(f.ops)]
    is_parallel = f._prox.__name__ == "_more_prox"
    if is_parallel and not math.isclose(sum(f.w), 1, rel_tol=BLACK_BOX.rounding):
        raise ValueError(
            f"{name}: with weights that add up to {sum(f.w):g}, not 1, the prox of Sum is not that "
            "of its value; leave the weights out, and scale the terms instead"
        )
    if f.use_original_tau and is_parallel:
        raise ValueError(
            f"{name}: with use_original_tau the prox of Sum is not that of its value; "
            "leave it off, and scale the terms instead"
        )
    return sum_of([(term, None) for term in terms], "Sum")


def _stack(f: Any, name: str, read: ClassReader) -> Operator:
    parts = [read(part, f"{name}.ops[{i}]") for i, part in enumerate(f.ops)]
    if hasattr(f, "nn"):
        return side_by_side(parts, [as_count(n, f"{name}.nn") for n in f.nn], name)
    # Numbering the entries shows which ones each product takes.
    numbers = np.arange(float(f.restr[0].shape[1]))
    places = [np.ravel(copy.copy(R).matvec(numbers.copy())) for R in f.restr]
    if not np.array_equal(np.sort(np.concatenate(places)), numbers):
        raise ValueError(f"{name}: the restrictions of a VStack must cover each entry once")
    return placed(parts, [at.real.astype(int) for at in places], [at.size for at in places], name)


def _orthogonal(f: Any, name: str, read: ClassReader) -> Operator:
    """The function x ↦ f(Qx + b)."""
    base, offset = read(f.f, f"{name}.f"), as_field(f.b, f"{name}.b")
    base = substitute(base, 1.0, offset) if differ(offset, 0) else base
    Q = as_map(f.Q, f"{name}.Q")
    if len(Q.dimsd) > 1:  # f receives Q.matvec(x), which is flat
        Q = Product(Identity(Q.shape[:1]), Q)
    return composed(base, Q, "Orthogonal")


def _singular_value_penalty(f: Any, name: str, read: ClassReader) -> Operator:
    return Spectral(tuple(f.dim), read(f.penalty, f"{name}.penalty"), "SingularValuePenalty")


def _chain(f: Any, name: str, read: ClassReader) -> Operator:
    if is_foreign(f.g):  # pyproximal takes `tensor * function` for a chain
        return _multiple(read(f.f, name), f.g, name)
    raise ValueError(
        f"{name}: chain composes two proxes, which is in general the prox of no function; "
        "use pyproximal.Sum([f1, f2]) or several terms, f=[f1, f2]"
    )


def _postcomposition(f: Any, name: str, read: ClassReader) -> Operator:
    return _multiple(read(f.f, name), f.sigma, name)


def _multiple(base: Operator, factor: Any, name: str) -> Operator:
    factor = as_number(factor, f"the factor of {name}", positive=is_tracked(wrapped(factor)))
    return scale(base, factor) if factor else _times_zero(base, name)


def _times_zero(function: Operator, name: str) -> Operator:
    """The limit of a vanishing factor, which leaves the constraints in force."""
    terms: list[Part] = []
    for part, M in parts_of(function):
        # A separable part is scaled and not dropped, since its data still tell the shape of x.
        vanishes = traits.is_finite(part) and not as_separable(part)
        if (limit := Separable() if vanishes else scaled(part, 0.0)) is None:
            raise ValueError(f"the factor of {name} must be positive; leave the term out instead")
        terms.append((limit, M))
    return sum_of(terms, name)


def _precomposition(f: Any, name: str, read: ClassReader) -> Operator:
    stretch = as_number(f.a, f"{name}.a", positive=True, signed=True)
    return substitute(read(f.f, name), stretch, as_field(f.b, f"{name}.b"))


def _affine_addition(f: Any, name: str, read: ClassReader) -> Operator:
    return tilt(read(f.f, name), as_field(f.v, f"the vector added to {name}"))


READERS: dict[str | None, Callable[[Any, str, ClassReader], Operator]] = {
    "Orthogonal": _orthogonal,
    "SingularValuePenalty": _singular_value_penalty,
    "Sum": _sum,
    "VStack": _stack,
    "_AdjointOperator": lambda f, name, read: inverted(read(f.f, name)),
    "_ChainOperator": _chain,
    "_PostcompositionOperator": _postcomposition,
    "_PrecompositionOperator": _precomposition,
    "_SumOperator": _affine_addition,
}
