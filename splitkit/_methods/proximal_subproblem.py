"""The inner iteration of `ProbedMetric`: min R(v + d) + ⟨gradient, d⟩ + ½⟨d, Hd⟩, by PDHG.

R is g plus the cheap terms hᵢ(Dᵢx). Here g is one more such term, with D = I. A step is

    d̃ = (H + P)⁻¹(Pd − gradient − D*y),    ỹ = J_{σ∂h*}(y + σD(v + 2d̃ − d)),

and both are then over-relaxed. P ⪰ Σ σᵢDᵢ*Dᵢ is diagonal in the same basis as H, so a step costs
one transform and its inverse. Where P equals that sum, as for total variation, this is ADMM.
"""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Array, inner, join
from .._linear.maps import Identity
from .._operators.blocks import Joint
from .._operators.separable import Separable
from .._problem.model import with_offsets
from .._problem.problem import Problem
from .._problem.state import Plan, State
from .._problem.term import Term
from .._settings import PROBED_METRIC
from .spectrum import Transform


class Hessian:
    """H = M + YYᵀ/⟨s, Y⟩ − Ms(Ms)ᵀ/⟨s, Ms⟩: the BFGS update of a diagonal M, if there is an s."""

    def __init__(self, M: Array, s: Array, Y: Array) -> None:
        self.M, self.rows = (
            M,
            np.stack([Y, M * s]).astype(M.dtype, copy=False) if s.size else M[None][:0],
        )
        self.signs = np.array([1.0, -1.0])[: len(self.rows)]
        for row in self.rows:
            row /= math.sqrt(max(inner(s, row), np.finfo(float).tiny))

    def curvature(self, d: Array) -> float:
        """⟨d, Hd⟩."""
        return float(inner(d, self.M * d) + self.signs @ [inner(row, d) ** 2 for row in self.rows])

    def factor(self, P: Array) -> None:
        """Prepare to solve with H + P, by Woodbury's identity."""
        self._inverse, count = 1 / (self.M + P), len(self.rows)
        products = [inner(a, self._inverse * b) for a in self.rows for b in self.rows]
        capacitance = np.diag(self.signs) + np.nan_to_num(products).reshape(count, count)
        self._middle = np.asarray(
            np.linalg.pinv(capacitance) if count else capacitance, like=self.M
        )

    def solve(self, right: Array) -> Array:
        """(H + P)⁻¹·right."""
        weights = self._middle @ (self.rows @ (self._inverse * right))
        return self._inverse * (right - weights.astype(right.dtype) @ self.rows)


class Subproblem:
    """The cheap terms of a problem, and then its g unless that is zero, as a problem of their own.

    Their products are not counted, so that the counts of a result are those of the costly K.
    """

    def __init__(
        self, whole: Problem, cheap: list[Term], majorants: list[Array], transform: Transform
    ) -> None:
        space, self.cheap, self.transform = whole.space, cheap, transform
        self.has_g = not (cheap and whole.has_no_g)
        terms = [replace(term, products=[0, 0], resolvents=[0]) for term in cheap]
        self.majorants = list(majorants)
        if self.has_g:
            terms.append(Term(whole.A, Identity(space.shape), space, space, "I"))
            self.majorants.append(np.ones(1, space.real))
        zero = Joint([Separable()] * len(space.parts), space) if space.parts[1:] else Separable()
        self.problem = Problem(zero, with_offsets(terms), None, False, None)

    def solve(
        self, outer: State, H: Hessian, gradient: Array, p: Array, sigma: list[float]
    ) -> tuple[Array, Array, Array, Array, bool]:
        """Return x, p ∈ ∂g(x), the w and y of the cheap terms, and whether the steps sufficed.

        It starts from p and `outer.y`. The other terms' entries of w and y are left to the caller.
        """
        problem, transform, rho = self.problem, self.transform, PROBED_METRIC.rho
        state = self._state(outer)
        # The best penalty of ADMM on a quadratic is a geometric mean of its eigenvalues.
        sigma = sigma + [math.exp(np.log(H.M).mean())] * self.has_g
        state.sigma, state.nit = np.array(sigma), outer.nit * PROBED_METRIC.interval
        state.y = join([outer.y[term.place] for term in self.cheap] + [p] * self.has_g)
        P: Array = sum(map(np.multiply, sigma, self.majorants))  # type: ignore[assignment]
        H.factor(P)
        outer.tau = 1 / float(
            (H.M + P).max()
        )  # the certificate judges rounding by the shortest step

        d, Dty = np.zeros_like(outer.v), problem.adjoint(state.y)
        for n in range(1, PROBED_METRIC.most_steps + 1):
            new = H.solve(P * d - transform(gradient + Dty))
            move = new - d
            state.v = outer.v + transform.inverse(new + move)
            if state.kernel and state.nit >= state.kernel.first:
                state.kernel.advance(state, Plan(1), _dual_step, rho)
            else:
                _dual_step(problem, state, rho)
            d, Dty = d + rho * move, state.p
            if n % PROBED_METRIC.interval == 0:
                error = inner(move, P * move) + self._dual_move(state) / (rho - 1) ** 2
                if is_accurate := not error > PROBED_METRIC.accuracy**2 * inner(new, H.M * new):
                    break

        w, y = np.empty_like(outer.y), np.empty_like(outer.y)
        for term, own in zip(self.cheap, problem.terms, strict=False):
            w[term.place], y[term.place] = state.w[own.place], state.y_tilde[own.place]
        if self.has_g:
            x, p = (vector[problem.terms[-1].place].copy() for vector in (state.w, state.y_tilde))
        else:
            x = outer.v + transform.inverse(new)
        return x, p, w, y, is_accurate

    def _state(self, outer: State) -> State:
        """The inner iterates. They have a kernel if the run has one and the terms compile."""
        if outer.kernel and self.problem.is_local:
            return outer.kernel.nested(self.problem)
        n, m = outer.v.size, self.problem.dual_width
        return State(self.problem.space.zeros(n + m), n, m, None)

    def _dual_move(self, state: State) -> float:
        """Σ‖yᵢ − ỹᵢ‖²/σᵢ."""
        moves = (state.y[term.place] - state.y_tilde[term.place] for term in self.problem.terms)
        return float(np.sum([inner(move, move) for move in moves] / state.sigma))


def _dual_step(problem: Problem, state: State, rho: float) -> None:
    """The dual half of a step, from the extrapolated point `state.v`. It records D*y as p."""
    (_, sigma), y = problem.steps(state), state.y
    w, y_tilde = problem.resolve_dual(y / sigma + problem.forward(state.v), 1 / sigma)
    y += rho * (y_tilde - y)
    state.record(state.v[:0], problem.adjoint(y), w, y_tilde, w[:0])
