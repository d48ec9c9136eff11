"""The canonical form, in which every spelling of a problem is the same problem.

`Auto`, its finishers and the kernels see only this form. Four rules lead to it:

1. `L2(Op=M, b=b)` is a square of Mx − b. This is applied first, so that nothing is factorised.
2. A smooth term that splitkit knows is a term fᵢ(Kᵢx) like any other.
3. An affine operator of x becomes the smooth term, if forward steps cost less than its factors.
4. A term with K = I moves into g, if g is zero or their sum has a prox in closed form.

Any other g of the user's stays in g, so x still meets its constraints exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._linear.maps import Identity, structure
from .._linear.systems import linear_system
from .._native import is_tracked
from .._operators import traits
from .._operators.base import Operator
from .._operators.blocks import Joint
from .._operators.recognition import as_gradient, as_operator, pyproximal_class
from .._operators.separable import Separable, as_separable
from .._operators.smooth import SmoothTerm
from .._operators.sums import image_space
from .._settings import AUTO, COST_MODEL
from .model import Model, MovedTerm, with_offsets
from .problem import Problem
from .reading import Inclusion, Reader
from .term import Term


def split_least_squares(inclusion: Inclusion, reader: Reader) -> Inclusion:
    """The arguments with pyproximal's functions read by rule 1. The rest are read later."""

    def read(convert: Callable[..., Operator], source: Any, name: str) -> Any:
        if isinstance(source, list | tuple):
            return [read(convert, own, f"{name}[{i}]") for i, own in enumerate(source)]
        if pyproximal_class(source) in (None, "ProxOperator") or hasattr(source, "lipschitz"):
            return source
        return reader.once(partial(convert, fits_apart=True), source, name, "apart")

    A_name, B_name, C_name = inclusion.names
    return replace(
        inclusion,
        A=read(as_operator, inclusion.A, A_name),
        B=inclusion.B if inclusion.conjugate else read(as_operator, inclusion.B, B_name),
        C=read(as_gradient, inclusion.C, C_name),
    )


def canonical(model: Model) -> Model:
    """The model after rules 2 to 4. Its results keep the user's own terms and shapes."""
    written = model.problem
    fits = _smooth_as_terms(written)
    terms, gs = [*written.terms, *fits], list(written.unknowns)
    smooth, whole = None if fits else written.smooth, written.space.places[0]
    moved: dict[Term, MovedTerm] = {}
    if not (smooth or gs[1:] or written.comm.is_distributed):
        costly = [t for t in terms if _is_identity(t, 0) and _is_costly_to_factorise(written, t.B)]
        moved = {term: MovedTerm(term.B, term.space, whole, None) for term in costly}
        forward = [term.B for term in costly]
        if _is_costly_to_factorise(written, gs[0]):
            forward, gs = [*forward, *gs], [Separable()]
        if forward:
            smooth = SmoothTerm.of(forward, written.space, model.names[2])
    for j, g in enumerate(gs):
        direct = [term for term in terms if term not in moved and _is_identity(term, j)]
        gs[j], moves = _into_g(written, g, j, direct)
        moved |= moves
    if not (fits or moved) and smooth is written.smooth:
        return model

    # A problem has at least one term, so the last to leave stays as the function zero.
    staying = [term for term in terms if term not in moved] or [replace(terms[0], B=Separable())]
    placed = dict(zip(staying, with_offsets(staying), strict=True))
    problem = replace(
        written,
        A=Joint(gs, written.space) if gs[1:] else gs[0],
        terms=list(placed.values()),
        smooth=smooth,
        given_norm=None if fits else written.given_norm,  # it bounds only the user's K
    )
    now = {term.offset: moved.get(term) or placed[term] for term in written.terms}
    user_terms = [
        replace(user, parts=[(now[part.offset], M) for part, M in user.parts])  # type: ignore[union-attr]
        for user in model.user_terms
    ]
    return replace(model, problem=problem, user_terms=user_terms)


def _smooth_as_terms(problem: Problem) -> list[Term]:
    """The parts of the smooth term as terms, if each is a known function with a cheap prox."""
    smooth, space, terms = problem.smooth, problem.space, []
    if smooth is None:
        return []
    for (B, M), own in zip(smooth.parts, smooth.spaces, strict=True):
        # The prox of an affine map is a linear solve, and a user's function has no conjugate.
        zero = own.zeros(own.size, own.dtype)
        if problem.comm.max(bool(traits.as_affine(B)) or traits.conjugate(B, zero) is None):
            return []
        K = M.cast(space.real) if M else Identity(space.shape)
        image = image_space(B, K, space, probe=not K.trusted) if M else own
        name = f"the operator in {smooth.name}"
        terms.append(Term(B, K, space, image, name, smooth.name))
    return terms


def _is_costly_to_factorise(problem: Problem, B: Operator) -> bool:
    """Whether B is a stored affine map whose factors cost more than forward steps.

    If those steps then turn out slow, the interior-point method may still factorise it.
    """
    M, _ = traits.as_affine(B) or (None, None)
    if M is None or (matrix := structure.as_matrix(M)) is None:
        return bool(M and problem.space.device)  # where there is no Krylov method for it
    (steps, _, _), (calls, passes) = COST_MODEL.interior_point, COST_MODEL.numpy_step
    size, plain = M.shape[0], calls * COST_MODEL.call + passes * problem.entries
    forward = AUTO.expected_steps * COST_MODEL.forward_step[0] * (plain + 2 * matrix.size)
    if steps * size**3 / 3 <= forward:  # even with full factors
        return False
    if problem.space.device:
        return True
    if "factor flops" not in M.known:
        system = linear_system(M, [], size, entrywise=True)
        M.known["factor flops"] = system.cost.factor if system.direct else np.inf
    return not steps * M.known["factor flops"] <= forward


def _is_identity(term: Term, j: int) -> bool:
    """Whether the term acts on unknown j itself, and on no other."""
    block = term.blocks[j]
    if not block or sum(map(bool, term.blocks)) > 1 or block.space.dtype != block.domain.dtype:
        return False
    matrix = None if block.is_direct else structure.entries(block.K)
    if matrix is None or matrix.shape[0] != matrix.shape[1] or is_tracked(matrix):
        return block.is_direct
    return bool(np.all(matrix.diagonal() == 1) and (matrix != 0).sum() == matrix.shape[0])


def _into_g(
    problem: Problem, g: Operator, j: int, terms: list[Term]
) -> tuple[Operator, dict[Term, MovedTerm]]:
    """The g of unknown j with as many of the terms as it can take, and where each has gone.

    Only g shapes x exactly, so a constraint goes first, and then a function with kinks. At most
    one part of g is not differentiable, so that a subgradient of g splits among the parts.
    """
    comm, parts, taken = problem.comm, [g], []

    def is_smooth(B: Operator) -> bool:
        return bool(comm.min(traits.is_smooth(B) and traits.is_finite(B)))

    for term in sorted(
        terms, key=lambda t: (not comm.max(traits.is_constraint(t.B)), is_smooth(t.B))
    ):
        total = _sum(g, term.B)
        if comm.min(total is not None) and total and (is_smooth(term.B) or is_smooth(g)):
            g = total
            parts.append(term.B)
            taken.append(term)
    place = problem.space.places[j]
    return g, {
        term: MovedTerm(term.B, term.space, place, None)
        if is_smooth(term.B)
        else MovedTerm(term.B, term.space, place, [B for B in parts if B is not term.B])
        for term in taken
    }


def _sum(g: Operator, B: Operator) -> Operator | None:
    """g + B, if its resolvent is as cheap as theirs."""
    first, second = as_separable(g), as_separable(B)
    if first and first.is_zero and not first.constant:
        return B
    if second and second.is_zero and not second.constant:
        return g
    return first.plus(second) if first and second else None
