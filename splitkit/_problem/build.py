"""From a user's arguments to a problem, and from its vectors back to the user's terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, as_array, complex_type, is_rearranged, real_type
from .._linear.maps import Identity, LinearMap, compose
from .._linear.recognition import as_map
from .._operators.base import Operator
from .._operators.composite import Part, Split, parts_of, require_columns
from .._operators.recognition import as_operator
from .._operators.separable import Separable
from .._operators.smooth import SmoothTerm
from .._space import Space
from .checks import check_range
from .problem import Problem
from .term import Term

MakeSpace = Callable[[tuple[int, ...], Any], Space]  # from the shape and type of x0


@dataclass(frozen=True)
class Inclusion:
    """The arguments of an entry point, with their names for error messages."""

    A: Any
    B: Any
    K: Any
    C: Any
    names: tuple[str, str, str]  # of A, B and C
    conjugate: bool = False  # B was given as its inverse
    extra_residual: Callable[[Array, Array], float] | None = None  # of (x, y); `tol` bounds it too


@dataclass
class UserTerm:
    """A term as it was written, and the exact terms φⱼ(Mⱼ·) that stand for it."""

    whole: Term
    parts: list[tuple[Term, LinearMap | None]]

    @property
    def is_split(self) -> bool:
        """Whether the dual variable differs from the user's."""
        return len(self.parts) > 1 or self.parts[0][1] is not None

    def point(self, x: Array, w: Array) -> Any:
        """The user's w."""
        direct = [term for term, M in self.parts if M is None]
        if not direct:
            return self.whole.space.export(self.whole.forward(x).copy())
        return self._export(direct[0].space.typed(w[direct[0].place]))

    def multiplier(self, y: Array) -> Any:
        """The user's y = Σ Mⱼ*yⱼ."""
        pieces = [(term.space.typed(y[term.place]), M) for term, M in self.parts]
        first, *rest = (M.adjoint(piece) if M else piece for piece, M in pieces)
        return self._export(sum(rest, first))

    def _export(self, entries: Array) -> Any:
        return self.whole.space.export(self.whole.space.flat(entries))


@dataclass
class Model:
    """A problem, its start, and the way back to the user's variables."""

    problem: Problem
    x0: Array | None
    user_terms: list[UserTerm]
    listed: bool  # the terms came as a list, so w and y go back as lists
    names: tuple[str, str, str]  # of A, B and C

    def gather(self, values: list[Any]) -> Any:
        """One value for each term, in the form that the terms came in."""
        return values if self.listed or len(values) > 1 else values[0]

    def load_dual(self, y0: Any, y: Array) -> None:
        """Write the dual start into y. A term that was split starts from zero."""
        starts = y0 if self.listed else [y0]
        if not isinstance(starts, list | tuple) or len(starts) != len(self.user_terms):
            raise ValueError(f"y0 must be a list of {len(self.user_terms)}, one for each term")
        for i, (user, start) in enumerate(zip(self.user_terms, starts, strict=True)):
            if start is not None:
                loaded = user.whole.space.load(start, f"y0[{i}]" if self.listed else "y0")
                if not user.is_split:
                    y[user.parts[0][0].place] = loaded


def listed_terms(inclusion: Inclusion) -> tuple[list[Any], list[Any], list[str], bool]:
    """The B and K of each term, the subscripts that name them, and whether B was a list."""
    B, K, name = inclusion.B, inclusion.K, inclusion.names[1]
    if not isinstance(B, list | tuple):
        if isinstance(K, list | tuple) and any(k is None or hasattr(k, "matvec") for k in K):
            raise ValueError(f"K is a list of operators, so {name} must be a list of as many terms")
        return [B], [K], [""], False
    if not B:
        raise ValueError(f"{name} is an empty list; pass None for no term")
    K = [None] * len(B) if K is None else K
    if not isinstance(K, list | tuple) or len(K) != len(B):
        raise ValueError(f"{name} has {len(B)} terms, so K must be a list of {len(B)} operators")
    return list(B), list(K), [f"[{i}]" for i in range(len(B))], True


def build_model(
    inclusion: Inclusion, x0: Any, *, check: bool, norm: float | None, make_space: MakeSpace = Space
) -> Model:
    """Read and lay out a problem, or this process's part of one."""
    A_name, B_name, C_name = inclusion.names
    sources, linears, subscripts, listed = listed_terms(inclusion)
    A = as_operator(inclusion.A, A_name)
    Bs = [as_operator(B, B_name + i) for B, i in zip(sources, subscripts, strict=True)]
    Bs = [B.inverted() for B in Bs] if inclusion.conjugate else Bs
    Ks = [K if K is None else as_map(K, "K" + i) for K, i in zip(linears, subscripts, strict=True)]
    smooth = None if inclusion.C is None else SmoothTerm(inclusion.C, C_name)
    start = None if x0 is None else as_array(x0, "x0")

    on_x: list[Part] = [(A, None), *([(smooth.operator, None)] if smooth else [])]
    probe = check or norm is None
    space = _primal_space(start, [*zip(Bs, Ks, strict=True), *on_x], probe, make_space)
    user_terms = [
        _user_term(B, K, space, B_name + i, "K" + i, probe)
        for B, K, i in zip(Bs, Ks, subscripts, strict=True)
    ]
    A, extra = _resolvable_part(A, space)
    terms: list[Term] = []
    for user in user_terms:
        user.parts = [(_appended(term, terms), M) for term, M in user.parts]
    for B, M in extra:
        _appended(_term(B, M, space, A_name, f"the operator in {A_name}", probe), terms)
    if smooth:
        smooth.fit(space)
    if extra or any(user.is_split for user in user_terms):
        norm = None  # it bounds the user's K, not the operators of the parts
    problem = Problem(A.fit(space, A_name), terms, smooth, check, norm, inclusion.extra_residual)
    start = None if start is None else space.load(start, "x0")
    return Model(problem, start, user_terms, listed, inclusion.names)


def _primal_space(
    start: Array | None, terms: list[Part], probe: bool, make_space: MakeSpace
) -> Space:
    parts = [(part, compose(M, K)) for B, K in terms for part, M in parts_of(B)]
    data = [array for part, _ in parts for array in part.data()]
    if start is not None:
        space = make_space(start.shape, start.dtype)
    else:
        stored = [real_type(a.dtype) for a in data] + [K.precision for _, K in parts if K]
        declared = [real_type(K.declared) for _, K in parts if K and K.declared is not None]
        real = np.result_type(
            *([p for p in stored if p is not None] or declared or [np.dtype(float)])
        )
        is_complex = any(_makes_x_complex(part, K, probe) for part, K in parts)
        space = Space(_primal_shape(terms), complex_type(real) if is_complex else real)
    check_range([*data, *([] if start is None else [start])], space)
    return space


def _primal_shape(terms: list[Part]) -> tuple[int, ...]:
    """The shape that K takes, else that of the user's arrays, else what a function implies."""
    taken = [K.dims for _, K in terms if K]
    implied = [(B, shape) for B, _ in terms if (shape := B.natural_shape())]
    stated = [s for B, s in implied if any(a.shape == s and a.size > 1 for a in B.data())]
    shapes = taken or stated or [shape for _, shape in implied]
    if not shapes:
        raise ValueError("nothing tells the size of x; pass x0, for example numpy.zeros(n)")
    size = math.prod(taken[0]) if taken else max(map(math.prod, shapes))
    return max((shape for shape in shapes if math.prod(shape) == size), key=len)


def _makes_x_complex(B: Operator, K: LinearMap | None, probe: bool) -> bool:
    if not (B.has_complex_data() or (K and K.is_complex)):
        return False
    # A real FFT is declared complex, yet its adjoint is real.
    return not (K and probe) or np.iscomplexobj(K.adjoint(np.full(K.shape[0], 1 + 1j)))


def _term(
    B: Operator, K: LinearMap | None, domain: Space, B_name: str, K_name: str, probe: bool
) -> Term:
    term = _unfitted_term(B, K, domain, K_name, probe)
    return replace(term, B=B.fit(term.space, B_name), B_name=B_name)


def _appended(term: Term, terms: list[Term]) -> Term:
    """The term, placed after the others in a dual vector and added to them."""
    terms.append(replace(term, offset=terms[-1].place.stop if terms else 0))
    return terms[-1]


def _unfitted_term(B: Operator, K: LinearMap | None, domain: Space, name: str, probe: bool) -> Term:
    K = Identity(domain.shape) if K is None else K.cast(domain.real)
    if K.shape[1] != domain.size or is_rearranged(K.dims, domain.shape):
        raise ValueError(
            f"{name} takes {K.shape[1]} entries (shape {K.dims}), but x has shape {domain.shape}; "
            "check x0 and the other terms against it"
        )
    is_complex, probed = domain.is_complex or K.is_complex, 0
    if probe and not K.trusted and not domain.is_complex:  # declared dtypes mislead both ways
        is_complex, probed = np.iscomplexobj(K.forward(domain.random(0))), 1
    dtype = complex_type(domain.real) if is_complex or B.has_complex_data() else domain.real
    return Term(B, K, domain, domain.image(K, dtype), name, probes=probed)


def _user_term(
    B: Operator, K: LinearMap | None, domain: Space, B_name: str, K_name: str, probe: bool
) -> UserTerm:
    if not isinstance(B, Split):
        term = _term(B, K, domain, B_name, K_name, probe)
        return UserTerm(term, [(term, None)])
    whole = _unfitted_term(B, K, domain, K_name, probe)
    parts = parts_of(B, whole.space.size)
    require_columns(parts, whole.space.size, B_name)
    terms = [(_term(part, compose(M, K), domain, B_name, K_name, probe), M) for part, M in parts]
    return UserTerm(whole, terms)


def _resolvable_part(A: Operator, space: Space) -> tuple[Operator, list[Part]]:
    """The part of A that keeps its place, a constraint by preference, and the other parts."""
    parts = parts_of(A, space.size)
    direct = [B for B, M in parts if not M and (space.is_complex or not B.has_complex_data())]
    direct.sort(key=lambda B: not B.is_constraint)
    kept = direct[0] if direct else Separable()
    index = next((i for i, (B, M) in enumerate(parts) if B is kept and not M), None)
    return kept, [part for i, part in enumerate(parts) if i != index]
