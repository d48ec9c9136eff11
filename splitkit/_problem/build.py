"""From a user's arguments to a problem, on one process or on many."""

from dataclasses import replace

from .._arrays import VectorLike, is_rearranged
from .._linear.maps import Identity, LinearMap, compose
from .._operators.base import Operator
from .._operators.composite import Part, Split, image_space, parts_of, require_columns
from .._operators.separable import Separable
from .._space import Space
from .host import Host
from .inclusion import Inclusion
from .model import Model, UserTerm
from .problem import Problem
from .term import Term
from .unknown import check_range, data_of


def build_model(
    inclusion: Inclusion,
    x0: VectorLike | None,
    *,
    check: bool,
    norm: float | None,
    host: Host | None = None,
) -> Model:
    """Read and lay out a problem, or the part of one that `host` holds."""
    host, written, (A_name, _, C_name) = host or Host(), inclusion.terms(), inclusion.names
    A = host.operator(inclusion.A, A_name)
    pairs = [(B.inverted() if inclusion.conjugate else B, K) for B, K in map(host.term, written)]
    smooth = None if inclusion.C is None else host.smooth(inclusion.C, C_name)
    start = None if x0 is None else host.start(x0)

    everything = [*pairs, (A, None), *([(smooth.operator, None)] if smooth else [])]
    probe = check or norm is None
    space = host.space(start, everything, probe=probe)
    check_range([*data_of(everything), *([] if start is None else [start])], space)

    terms: list[Term] = []
    user_terms = []
    for (B, K), own in zip(pairs, written, strict=True):
        user = _user_term(B, K, space, own.B_name, own.K_name, probe)
        user_terms.append(replace(user, parts=[(_appended(t, terms), M) for t, M in user.parts]))
    A, extra = _resolvable_part(A, space)
    for B, M in extra:
        _appended(_term(B, M, space, A_name, f"the operator in {A_name}", probe), terms)
    smooth = smooth.fit(space) if smooth else None
    if extra or any(user.is_split for user in user_terms):
        norm = None  # it bounds the user's K, not the operators of the parts

    problem = Problem(A.fit(space, A_name), terms, smooth, check, norm, inclusion.extra_residual)
    start = None if start is None else space.load(start, "x0")
    model = Model(problem, start, user_terms, inclusion.listed, inclusion.names)
    host.confirm(model)
    return model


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
    probe = probe and not K.trusted and not domain.is_complex  # declared dtypes mislead both ways
    return Term(B, K, domain, image_space(B, K, domain, probe=probe), name, probes=int(probe))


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
