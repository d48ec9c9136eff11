"""The objective, and the duality gap that bounds its error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, rounding
from .._operators.base import Operator
from .._problem.problem import Problem
from .._problem.state import Step
from .._space import Space

_UNKNOWN = math.nan  # passes through sums and across processes, and becomes None at the end


class Values(NamedTuple):
    """The objective of a step; `fun` is None if some operator is no known function."""

    fun: float | None = None
    gap: float | None = None
    at_w: bool = False  # Kx lies just outside the domain of a term, for which w stands in
    size: float = 0.0  # Σ|value of each term|, at x or at w, whichever is less
    constants: float = 0.0  # Σ|constant in each term|
    disagreement: float = 0.0  # Σ|fᵢ(Kᵢx) − fᵢ(wᵢ)|

    @property
    def taken_at(self) -> str | None:
        """What ``res.fun_at`` says."""
        return None if self.fun is None else "w" if self.at_w else "x"


class _Dual(NamedTuple):
    """One function, and the point at which its conjugate is taken."""

    operator: Operator
    space: Space
    u: Array


def _number(value: float | None) -> float:
    return _UNKNOWN if value is None else value


def _evaluate(formula: Callable[[Array], float | None], space: Space, vector: Array) -> float:
    return space.share * _number(formula(space.typed(vector)))


def evaluate(problem: Problem, step: Step, *, gap: bool = True) -> Values:
    """g(x) + Σ fᵢ(Kᵢx) + smooth(x), and what the certificate needs to know of it."""
    if not all(term.B.is_gradient for term in problem.terms):
        return Values()
    x, at_x, outside = step.x, [], []
    for term in problem.terms:
        with np.errstate(all="ignore"):
            Kx = term.forward(x)
            at_x.append(_evaluate(term.B.value, term.space, Kx))
        inside = math.isfinite(at_x[-1]) and term.B.reach(term.space.typed(Kx)) >= 1 - rounding(x)
        outside.append(not inside)
        del Kx
    values, constants = _terms(problem, x, step.w)
    at_x, outside = problem.team.sum([at_x, outside]).tolist()
    own, at_w = values[: -len(at_x)], values[-len(at_x) :]
    taken = [*own, *(w if out else x for x, w, out in zip(at_x, at_w, outside, strict=True))]
    if not math.isfinite(sum(taken)):
        return Values()
    differences = [abs(x - w) for x, w in zip(at_x, at_w, strict=True)]
    return Values(
        fun=sum(taken),
        gap=_duality_gap(problem, x, step.y, taken) if gap and not any(outside) else None,
        at_w=any(outside),
        size=min(_size(taken, constants), _size(values, constants)),
        constants=sum(map(abs, constants)),
        disagreement=sum(filter(math.isfinite, differences)),
    )


def size_at(problem: Problem, x: Array, w: Array) -> float:
    """`Values.size` at another point."""
    return _size(*_terms(problem, x, w))


def _terms(problem: Problem, x: Array, w: Array) -> tuple[list[float], list[float]]:
    """g(x), any smooth(x) and each fᵢ(wᵢ); and the constant in each."""
    rows = [
        (_evaluate(problem.A.value, problem.space, x), problem.space.share * problem.A.constant)
    ]
    if problem.smooth:
        rows.append((_number(problem.smooth.value(problem.space.typed(x))), 0.0))
    for term in problem.terms:
        value = _evaluate(term.B.value, term.space, w[term.place])
        rows.append((value, term.space.share * term.B.constant))
    values, constants = problem.team.sum(rows).T.tolist()
    return values, constants


def _size(values: list[float], constants: list[float]) -> float:
    """A constant that is added to a term may lower its size, but never raises it."""
    return sum(min(abs(v), abs(v - c)) for v, c in zip(values, constants, strict=True))


def _duality_gap(problem: Problem, x: Array, y: Array, values: list[float]) -> float | None:
    """The objective less the dual value at a feasible point near y, if one is found.

    That point is y itself, or y with the dual residual moved into a term that can bear it, or
    t·y for the largest t that is feasible. A smooth term is bounded below by its tangent at x.
    """
    slope, tangent = -problem.adjoint(y), []
    if problem.smooth:
        gradient = problem.apply_smooth(x)
        slope, tangent = slope - gradient, [-values[1], problem.dot(gradient, x)]
    # Rounding in K*y reaches the dual value through x, however small that value is.
    magnified = problem.dot(abs(x), abs(slope))
    duals = [_Dual(problem.A, problem.space, slope)]
    duals += [_Dual(term.B, term.space, y[term.place]) for term in problem.terms]
    del slope

    feasible = 1 - rounding(x)
    if _reach(problem, duals) < feasible:
        duals = _absorbed(problem, x, duals)
    t = _reach(problem, duals)
    if 0 < t < feasible:
        duals = [dual._replace(u=t * dual.u) for dual in duals]
        if problem.smooth:  # its conjugate is convex between 0 and the gradient
            floor = float(problem.team.sum(_number(problem.smooth.floor())))
            tangent = [*(t * part for part in tangent), (t - 1) * floor]
        t = _reach(problem, duals)
    if t < feasible:
        return None
    conjugates = [_evaluate(operator.conjugate, space, u) for operator, space, u in duals]
    terms = [*values, *problem.team.sum(conjugates).tolist(), *tangent]
    gap = max(sum(terms), 0.0) + rounding(x) / 32 * (4 * sum(map(abs, terms)) + magnified)
    return gap if math.isfinite(sum(terms)) else None


def _reach(problem: Problem, duals: list[_Dual]) -> float:
    return problem.team.least(min(op.dual_reach(space.typed(u)) for op, space, u in duals))


def _absorbed(problem: Problem, x: Array, duals: list[_Dual]) -> list[_Dual]:
    """Move the slope of g into its range, at the cost of a strongly convex term with K = I."""
    duals = list(duals)
    for i, term in enumerate(problem.terms, start=1):
        modulus = problem.team.least(term.B.modulus if term.is_direct else 0.0)
        if modulus > 0:
            _, slope = problem.resolve_primal(x + duals[0].u / modulus, 1 / modulus)
            duals[i] = duals[i]._replace(u=duals[i].u + (duals[0].u - slope))
            duals[0] = duals[0]._replace(u=slope)
            break
    return duals
