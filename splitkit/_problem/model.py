"""A problem, and the way between its vectors and the user's variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Vector, VectorLike
from .._linear.maps import LinearMap
from .._operators import traits
from .._operators.base import Operator
from .._space import Space
from .problem import Problem
from .term import Term

Duals: TypeAlias = VectorLike | Sequence[VectorLike | None]  # a list, if the terms are one

# How the user's arguments become a problem. `Auto` solves the "canonical" form, and a named method
# the "written" one, which has the user's own splitting. The "literal" form is that of runs stored
# in format 1 or 2: it neither merges the parts of a sum in g, nor widens single precision.
Form: TypeAlias = Literal["canonical", "written", "literal"]


def with_offsets(terms: Sequence[Term]) -> list[Term]:
    """The terms, laid end to end in a dual vector."""
    offsets = np.cumsum([0, *(term.space.width for term in terms)]).tolist()
    return [replace(term, offset=offset) for term, offset in zip(terms, offsets, strict=False)]


class MovedTerm(NamedTuple):
    """A term with K = I that has moved into g or the smooth term, and has no dual variable."""

    B: Operator
    space: Space
    place: slice  # of its unknown in x
    others: list[Operator] | None  # the other parts of g, unless B is differentiable

    def multiplier(self, x: Array, p: Array) -> Array:
        """Its share of the subgradient p of g: its gradient, or what the others leave of p."""
        x = self.space.typed(x[self.place])
        if self.others is None:
            return traits.gradient(self.B, x)
        return self.space.typed(p[self.place]) - sum(traits.gradient(B, x) for B in self.others)


@dataclass(frozen=True)
class UserTerm:
    """A term as it was written, and the terms φⱼ(Mⱼ·) with exact proxes that add up to it."""

    whole: Term
    parts: Sequence[tuple[Term | MovedTerm, LinearMap | None]]

    @property
    def own_term(self) -> Term | None:
        """The term of the problem that has the user's dual variable, if one does."""
        (term, M), *rest = self.parts
        return term if isinstance(term, Term) and not (M or rest) else None

    def point(self, x: Array, w: Array) -> Vector:
        """The user's w."""
        for part, M in self.parts:
            if M is None:
                entries = w[part.place] if isinstance(part, Term) else x[part.place].copy()
                return self.export(part.space.typed(entries))
        return self.whole.space.export(self.whole.forward(x).copy())

    def multiplier(self, y: Array, of_moved: Any) -> Vector:
        """The user's y = Σ Mⱼ*yⱼ, where `of_moved(term)` gives the yⱼ of a `MovedTerm`."""
        pieces = []
        for part, M in self.parts:
            own = part.space.typed(y[part.place]) if isinstance(part, Term) else of_moved(part)
            pieces.append(M.adjoint(own) if M else own)
        return self.export(sum(pieces[1:], pieces[0]))

    def export(self, entries: Array) -> Vector:
        """Entries in the shape and type of the user's term."""
        return self.whole.space.export(self.whole.space.flat(entries))


@dataclass(frozen=True)
class Model:
    """A problem, its start, and the way back to the user's variables."""

    problem: Problem
    x0: Array | None
    user_terms: Sequence[UserTerm]
    listed: bool  # the terms came as a list, so w and y go back as lists
    names: tuple[str, str, str]  # of A, B and C
    form: Form
    is_widened: bool = False  # it is solved in double precision, and answered in single

    @property
    def moved(self) -> list[MovedTerm]:
        """The parts of the user's terms that have moved into g."""
        parts = (part for user in self.user_terms for part, _ in user.parts)
        return [part for part in parts if isinstance(part, MovedTerm)]

    def gather(self, values: list[Any]) -> Any:
        """One value for each term, in the form that the terms came in."""
        return values if self.listed or len(values) > 1 else values[0]

    def points(self, x: Array, w: Array) -> Any:
        """The user's w."""
        return self.gather([user.point(x, w) for user in self.user_terms])

    def multipliers(self, x: Array, p: Array, y: Array) -> Any:
        """The user's y, at a point with p ∈ A(x)."""
        return self.gather(
            [user.multiplier(y, lambda moved: moved.multiplier(x, p)) for user in self.user_terms]
        )

    def g_multipliers(self, x: Array, p: Array, w: Array, y: Array) -> Array | None:
        """The multipliers of the constraints in the user's g, or None if it has none.

        The problem's A may hold constraints that the user wrote as terms, and the reverse.
        """
        problem, space = self.problem, self.problem.space
        of_A = traits.normal(problem.A, space.typed(x), space.typed(p))
        normals = [] if of_A is None else [space.flat(of_A).copy()]
        for moved in self.moved:
            if normals and moved.others is not None:  # all else on its unknown is differentiable
                normals[0][moved.place] = 0
                normals = normals[: len(problem.unknowns) > 1]
        of_user = {id(part) for user in self.user_terms for part, _ in user.parts}
        for term in (term for term in problem.terms if id(term) not in of_user):
            typed, at = term.space.typed, term.place
            if (own := traits.normal(term.B, typed(w[at]), typed(y[at]))) is not None:
                normals.append(term.adjoint(term.space.flat(own)))
        if not problem.comm.max(bool(normals)):
            return None
        return sum(normals[1:], normals[0]) if normals else np.zeros_like(x)

    def separating_direction(self, d: Array) -> Any:
        """A unit dual direction that proves infeasibility, for the user's terms.

        A constraint that has moved into g takes the part of −K*d that meets its boundary.
        """
        problem, normals = self.problem, {}
        for moved in self.moved:
            normal = moved.space.typed(-problem.adjoint(d)[moved.place])
            normals[id(moved)] = moved.space.flat(traits.domain_support(moved.B, normal)[0])
        length = (1 + sum(problem.dot(normal, normal) for normal in normals.values())) ** 0.5

        def of_moved(moved: MovedTerm) -> Array:
            return moved.space.typed(normals[id(moved)] / length)

        return self.gather([user.multiplier(d / length, of_moved) for user in self.user_terms])

    def dual_start(self, y0: Duals | None, x0: Array | None) -> Array:
        """The first y. A term whose y the user cannot give starts from zero.

        In the canonical form such a term starts from its gradient at x0, if it has one, so that a
        warm start needs no more than it would with that term in g or in `smooth`.
        """
        problem = self.problem
        if y0 is None and (x0 is None or self.form != "canonical"):
            return np.broadcast_to(
                problem.space.put(problem.space.real.type(0)), problem.dual_width
            )
        y = problem.space.zeros(problem.dual_width)
        starts: Any = [None] * len(self.user_terms) if y0 is None else y0 if self.listed else [y0]
        if not isinstance(starts, list | tuple) or len(starts) != len(self.user_terms):
            raise ValueError(f"y0 must be a list of {len(self.user_terms)}, one for each term")
        for i, (user, start) in enumerate(zip(self.user_terms, starts, strict=True)):
            if start is not None:
                loaded = user.whole.space.load(start, f"y0[{i}]" if self.listed else "y0")
                if term := user.own_term:
                    y[term.place] = loaded
        if self.form == "canonical" and x0 is not None and problem.comm.sum(x0.any()):
            own = {term.offset for user in self.user_terms if (term := user.own_term)}
            for term in problem.terms:
                is_smooth = problem.comm.min(traits.is_smooth(term.B) and traits.is_finite(term.B))
                if is_smooth and term.offset not in own:
                    Kx = term.space.typed(term.forward(x0))
                    y[term.place] = term.space.flat(traits.gradient(term.B, Kx))
        return y
