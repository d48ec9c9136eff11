"""From a user's arguments to a problem, on one process or on many."""

from dataclasses import replace

import numpy as np

from .._arrays import is_rearranged
from .._linear.maps import Identity, LinearMap, compose
from .._operators import traits
from .._operators.base import Operator
from .._operators.blocks import Joint
from .._operators.norms import GroupNorm, SparseGroupNorm
from .._operators.separable import Separable, as_separable
from .._operators.sums import CompositeSum, Part, image_space, parts_of, require_columns
from .._space import Space
from .model import Form, Model, UserTerm
from .problem import Problem
from .reading import Inclusion, Reader, Start, data_precision, is_beyond_single, read_one
from .several_unknowns import on_unknown, read_several
from .term import Term


def build_model(
    inclusion: Inclusion, x0: Start, reader: Reader, form: Form, *, check: bool, norm: float | None
) -> Model:
    """Read a problem, or the part of one that `reader` holds, with the user's own splitting.

    Except in the literal form, the parts of a sum in A are merged and ranked, and double precision
    is used where single would overflow.
    """
    probe, is_literal = check or norm is None, form == "literal"
    unknowns, pairs, smooth, space, start = (
        read_several(inclusion, x0, reader, probe=probe)
        if inclusion.has_several
        else read_one(inclusion, x0, reader, probe=probe)
    )

    terms: list[Term] = []
    user_terms = []
    for (B, K), own in zip(pairs, inclusion.terms(), strict=True):
        whole, parts = _exact_terms(B, K, space, own.B_name, own.K_name, probe)
        user_terms.append(UserTerm(whole, [(_appended(t, terms), M) for t, M in parts]))
    kept = []
    for j, ((A, name), part) in enumerate(zip(unknowns, space.parts, strict=True)):
        A, extra = _resolvable_part(A, part, is_literal)
        for B, M in extra:
            K = on_unknown(M, j, space, name)
            _appended(_term(B, K, space, name, f"the operator in {name}", probe), terms)
        kept.append(A.fit(part, name))
    smooth = smooth.fit(space) if smooth else None
    if len(terms) > len(user_terms) or not all(user.own_term for user in user_terms):
        norm = None  # it bounds the user's K, not the operators of the parts

    A = Joint(kept, space) if kept[1:] else kept[0]
    precision = space.comm.max(data_precision([*pairs, *((A, None) for A, _ in unknowns)]))
    problem = Problem(A, terms, smooth, check, norm, inclusion.extra_residual, precision)
    model = Model(problem, start, user_terms, inclusion.listed, inclusion.names, form)
    reader.confirm(model)
    if is_literal or space.comm.is_distributed or not is_beyond_single([t.K for t in terms], space):
        return model
    if space.device:
        raise ValueError(
            "K has rows or columns too long or too short for float32 to square; rescale them, or "
            "pass float64 arrays"
        )
    wide = [np.zeros(part.shape, np.result_type(part.dtype, float)) for part in space.parts]
    x0 = wide if inclusion.has_several else wide[0]
    model = build_model(inclusion, x0, reader, form, check=check, norm=norm)
    return replace(model, x0=None if start is None else start.astype(float), is_widened=True)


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
    K = Identity(domain.shape) if K is None else domain.placed(K, name).cast(domain.real)
    if K.shape[1] != domain.size or is_rearranged(K.dims, domain.shape):
        raise ValueError(
            f"{name} takes {K.shape[1]} entries (shape {K.dims}), but x has shape {domain.shape}; "
            "check x0 and the other terms against it"
        )
    # Declared dtypes mislead both ways, and an inverse real FFT makes a complex x real.
    probe = probe and not K.trusted and (K.is_complex or not domain.is_complex)
    return Term(
        B, K, domain, image_space(B, K, domain, probe=probe), name, products=[int(probe), 0]
    )


def _exact_terms(
    B: Operator, K: LinearMap | None, domain: Space, B_name: str, K_name: str, probe: bool
) -> tuple[Term, list[tuple[Term, LinearMap | None]]]:
    """A term as the user wrote it, and the terms with exact proxes that add up to it."""
    if not isinstance(B, CompositeSum):
        term = _term(B, K, domain, B_name, K_name, probe)
        return term, [(term, None)]
    whole = _unfitted_term(B, K, domain, K_name, probe)
    parts = parts_of(B, whole.space.shape)
    require_columns(parts, whole.space.size, B_name)
    terms = [(_term(part, compose(M, K), domain, B_name, K_name, probe), M) for part, M in parts]
    return whole, terms


def _resolvable_part(A: Operator, space: Space, is_literal: bool) -> tuple[Operator, list[Part]]:
    """The part of A that keeps its place, and the other parts.

    Only the part that stays shapes x exactly. So a constraint is preferred, and then a function
    with kinks, at which x gets its exact zeros.
    """
    parts = parts_of(A, space.shape)
    parts = parts if is_literal else _with_sparse_groups(parts)
    direct = [B for B, M in parts if not M and (space.is_complex or not B.has_complex_data())]
    if not is_literal:
        direct.sort(
            key=lambda B: (traits.is_smooth(B), not (traits.is_smooth(B) or as_separable(B)))
        )
    direct.sort(key=lambda B: not traits.is_constraint(B))
    kept = direct[0] if direct else Separable()
    index = next((i for i, (B, M) in enumerate(parts) if B is kept and not M), None)
    return kept, [part for i, part in enumerate(parts) if i != index]


def _with_sparse_groups(parts: list[Part]) -> list[Part]:
    """The parts, with one operator in place of a 1-norm and a group norm."""
    norms = [B for B, M in parts if not M and traits.is_norm(B) and not traits.is_smooth(B)]
    entries = next((B for B in norms if isinstance(B, Separable)), None)
    groups = next((B for B in norms if isinstance(B, GroupNorm)), None)
    if entries is None or groups is None:
        return parts
    rest = list(parts)
    rest.remove((entries, None))
    rest.remove((groups, None))
    return [(SparseGroupNorm(entries, groups), None), *rest]
