"""The linear system of ADMM, into which the quadratic parts of a problem move."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field, join
from .._linear.maps import Implicit, LinearMap
from .._linear.systems import LinearSystem, linear_system
from .._operators.base import Operator
from .._operators.separable import present
from .._problem.problem import Problem
from .._problem.term import Term

_TINY = 1e-150  # stands for a weight of zero


class Square(NamedTuple):
    """The operator u ↦ weight·u + Mu + constant."""

    weight: Field
    M: LinearMap | None
    constant: Field

    def __call__(self, u: Array) -> Array:
        slope = self.weight * u + self.constant
        return (slope + self.M.forward(u) if self.M else slope).astype(u.dtype, copy=False)


def _as_square(operator: Operator, *, acts_on_x: bool) -> Square | None:
    if acts_on_x and (affine := operator.as_affine()):
        return Square(0.0, *affine)
    own = operator.as_separable()
    if own is None or own.is_boxed or present(own.slope):
        return None
    return Square(own.weight, None, own.tilt - own.weight * own.centre)


class System:
    """[[H + D, K*], [K, −E]], where K stacks the `rows`.

    A square after a stored matrix keeps its rows, with its weight as the step, since forming K*K
    would square the condition number. Any other square is a part of H.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.own = _as_square(problem.A, acts_on_x=True) if problem.is_real else None
        self.squares = {
            term: square
            for term in problem.terms
            if problem.is_real and (square := _as_square(term.B, acts_on_x=term.is_direct))
        }
        self.active = [term for term in problem.terms if term not in self.squares]
        self._steps: tuple[Field, ...] = ()

    @cached_property
    def rows(self) -> list[Term]:
        """The terms that make up K."""
        return [
            term
            for term in self.problem.terms
            if term in self.active
            or term.K.widths[1:]  # H would hide the units of the unknowns
            or not (self.squares[term].M or term.K.as_matrix() is None)
        ]

    def _map(self, term: Term) -> LinearMap:
        if self.problem.is_real:
            return term.K
        shapes = (term.domain.width,), (term.space.width,)
        return Implicit(term.forward, term.adjoint, *shapes, term.domain.real)

    def _H(self) -> LinearMap | None:
        space, own = self.problem.space, self.own.M if self.own else None
        inner = {term: square for term, square in self.squares.items() if term not in self.rows}
        maps = [M for M in (own, *(square.M for square in inner.values())) if M]
        if len(inner) + bool(own) == len(maps) <= 1:
            return maps[0] if maps else None

        def product(x: Array) -> Array:
            parts = [
                term.adjoint(square._replace(constant=0.0)(term.forward(space.flat(x))))
                for term, square in inner.items()
            ]
            return sum(parts, own.forward(x) if own else np.zeros(x.size))

        dims = max((space.shape, *(term.K.dims for term in inner)), key=len)
        return Implicit(product, product, dims, dims, space.real)

    @cached_property
    def backend(self) -> LinearSystem:
        """It has a cost before it has any factors."""
        weights = [self.squares[term].weight for term in self.rows if term in self.squares]
        weights += [self.own.weight] if self.own else []
        entrywise = bool(self.problem.scaling or self.problem.unknowns[1:]) or any(
            map(np.ndim, weights)
        )
        Ks = [self._map(term) for term in self.rows]
        return linear_system(self._H(), Ks, self.problem.space.width, entrywise=entrywise)

    @cached_property
    def constant(self) -> Array:
        """The slope of all that is in H and D, at x = 0."""
        start = np.full(self.problem.space.width, self.own.constant if self.own else 0, float)
        inner = [(term, square) for term, square in self.squares.items() if term not in self.rows]
        real = self.problem.space.real
        return sum((t.adjoint(np.full(t.space.width, s.constant, real)) for t, s in inner), start)

    def factor(self, d: Field, sigmas: dict[Term, Field]) -> None:
        """Prepare for the proximal weight of x, and the steps of the active terms."""
        steps = (d, *sigmas.values())
        if len(steps) == len(self._steps) and all(map(np.array_equal, steps, self._steps)):
            return
        self._steps = ()  # a failure leaves no factors
        weights = (sigmas[t] if t in sigmas else self.squares[t].weight for t in self.rows)
        e = [1 / np.maximum(np.asarray(weight, float), _TINY) for weight in weights]
        self.backend.factor(np.asarray(d + (self.own.weight if self.own else 0), float), e)
        self._steps = steps

    def solve(
        self, r: Array, ts: dict[Term, Array], rtol: float
    ) -> tuple[Array, dict[Term, Array]]:
        """x, and the y of each active term, for right sides that are zero on the other rows."""
        t = join([ts.get(term, np.zeros(term.space.width)) for term in self.rows] or [r[:0]])
        x, y = self.backend.solve(r, t, rtol=rtol)
        return x, {term: y[at] for term, at in zip(self.rows, self.backend.places, strict=True)}
