"""The objective, and the duality gap that bounds its error.

By weak duality, g(x) + Σ fᵢ(Kᵢx) + g*(−K*y) + Σ fᵢ*(yᵢ) is at least that error, for any y. A smooth
term is bounded below by its tangent at x, so its gradient is added to K*y.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, chunks, rounding
from .._linear.maps import Differences, structure
from .._operators import traits
from .._operators.base import Operator
from .._operators.norms import GroupNorm
from .._operators.separable import Separable, as_separable
from .._problem.problem import Problem
from .._problem.state import Step
from .._problem.term import Term, resolve
from .._settings import DUAL_POINT, DualPointSettings
from .._space import Space
from .dual_points import Dual, DualPoint, candidates, feasible_scaling, unknown_conjugate

_NO_FUNCTION = "an operator is the subdifferential of no known function, so there is no objective"
_NO_VALUE = "a term has no known, finite value at x; a function of your own needs __call__"
_OUTSIDE = "Kx lies just outside a constraint, so fun is no upper bound of the optimum"


class Values(NamedTuple):
    """The objective at a step. `fun` is None if some operator is not a known function."""

    fun: float | None = None
    gap: float | None = None
    at_w: bool = False  # Kx lies just outside the domain of a term, which is therefore taken at w
    size: float = 0.0  # S = Σ|value of each term|, at x or at w, whichever is less
    constants: float = 0.0  # Σ|constant in each term|
    disagreement: float = 0.0  # Σ|fᵢ(Kᵢx) − fᵢ(wᵢ)|
    gap_rounding: float = 0.0  # the part of `gap` that allows for rounding
    no_gap: str | None = None  # why `gap` is None, if it was asked for

    def proves(self, accuracy: float) -> bool:
        """Whether the gap is known, and at most this fraction of the objective's size."""
        return self.gap is not None and self.gap <= accuracy * self.size

    @property
    def taken_at(self) -> str | None:
        """The value of ``res.fun_at``."""
        return None if self.fun is None else "w" if self.at_w else "x"


@np.errstate(all="ignore")  # a point that has diverged has no finite value
def evaluate(
    problem: Problem, step: Step, *, gap: bool = True, limits: DualPointSettings = DUAL_POINT
) -> Values:
    """g(x) + Σ fᵢ(Kᵢx) + smooth(x), and what the certificate needs to know of it."""
    if not all(term.B.is_gradient for term in problem.terms):
        return Values(no_gap=_NO_FUNCTION)
    at_x, outside = problem.comm.sum([_at_image(term, step) for term in problem.terms]).T.tolist()
    values, constants = _terms(problem, step.x, step.w)
    taken, at_w = _taken(values, at_x, outside), values[-len(at_x) :]
    if not math.isfinite(sum(taken)):
        # No resolvent keeps x in the domain of a smooth term, and outside it x is no answer.
        is_outside = problem.smooth is not None and values[1] == math.inf
        has_objective = all(part.is_gradient for part in (problem.A, problem.smooth) if part)
        why_not = _NO_VALUE if has_objective else _NO_FUNCTION
        return Values(disagreement=math.inf if is_outside else 0.0, no_gap=why_not)
    inside = [v if math.isfinite(v) else _just_inside(problem, i, step) for i, v in enumerate(at_x)]
    changes = [abs(x - w) for x, w in zip(inside, at_w, strict=True)]
    found = Values(
        fun=sum(taken),
        at_w=any(outside),
        size=min(_size(taken, constants), _size(values, constants)),
        constants=sum(map(abs, constants)),
        disagreement=sum(change for change in changes if not math.isnan(change)),
        no_gap=_OUTSIDE if gap and any(outside) else None,
    )
    return _with_gap(found, problem, step, taken, limits) if gap and not found.at_w else found


def with_gap(found: Values, problem: Problem, step: Step) -> Values:
    """Seek the gap although Kx may be outside a constraint. Then it bounds only fun − optimum."""
    at_x, outside = problem.comm.sum([_at_image(term, step) for term in problem.terms]).T.tolist()
    taken = _taken(_terms(problem, step.x, step.w)[0], at_x, outside)
    return _with_gap(found._replace(no_gap=None), problem, step, taken, DUAL_POINT)


def _taken(values: list[float], at_x: list[float], outside: list[bool]) -> list[float]:
    """The `_terms`, with each fᵢ at Kᵢx unless that lies outside its domain."""
    own, at_w = values[: -len(at_x)], values[-len(at_x) :]
    return [*own, *(w if out else x for x, w, out in zip(at_x, at_w, outside, strict=True))]


def size_at(problem: Problem, x: Array, w: Array) -> float:
    """`Values.size` at another point."""
    return _size(*_terms(problem, x, w))


def _size(values: list[float], constants: list[float]) -> float:
    """Σ|value|, where a constant that is added to a term may lower its size but never raises it."""
    return sum(min(abs(v), abs(v - c)) for v, c in zip(values, constants, strict=True))


def _terms(problem: Problem, x: Array, w: Array) -> list[list[float]]:
    """The values of g(x), of any smooth term and of each fᵢ(wᵢ); and the constant in each."""
    rows = [(_value(problem.A, problem.space, x), problem.space.share * problem.A.constant)]
    if problem.smooth:
        rows.append((_or_nan(problem.smooth.value(problem.space.typed(x))), 0.0))
    for t in problem.terms:
        rows.append((_value(t.B, t.space, w[t.place]), t.space.share * t.B.constant))
    return list(problem.comm.sum(rows).T.tolist())


def _value(function: Operator, space: Space, vector: Array) -> float:
    return space.share * _or_nan(traits.value(function, space.typed(vector)))


def _or_nan(value: float | None) -> float:
    """NaN for an unknown value, since that passes through sums and across processes."""
    return math.nan if value is None else value


def _at_image(term: Term, step: Step) -> tuple[float, bool]:
    """f(Kx), and whether Kx lies outside the domain of f."""
    f, K, x = term.B, term.K, step.x
    is_norm = type(K) is Differences and type(f) in (GroupNorm, Separable) and traits.is_norm(f)
    is_uniform = is_norm and not (f.constant or [*f.data()] or term.space.device)
    if is_uniform and isinstance(K, Differences) and traits.stacked_fields(f) in (0, len(K.axes)):
        term.note_products(1, 0)  # total variation goes by slabs, as Kx would set the peak memory
        value = sum(_or_nan(traits.value(f, slab)) for slab in K.in_slabs(term.domain.typed(x)))
        return value, not math.isfinite(value)
    value = _value(f, term.space, Kx := term.forward_at(step))
    scaling = traits.domain_scaling(f, term.space.typed(Kx)) if math.isfinite(value) else 0
    return value, not scaling >= 1 - rounding(x)


def _just_inside(problem: Problem, i: int, step: Step) -> float:
    """fᵢ at the point of its domain next to Kᵢx, which is huge if the domain is open there."""
    term = problem.terms[i]
    Kx = term.space.typed(term.forward_at(step))
    inside = term.space.flat(traits.limit_of_resolvent(term.B, Kx, 1 / float(step.sigma[i])))
    return float(problem.comm.sum(_value(term.B, term.space, inside)))


def _with_gap(
    found: Values, problem: Problem, step: Step, values: list[float], limits: DualPointSettings
) -> Values:
    """Add the gap, or why there is none, given the `values` of g, any smooth term and each fᵢ."""
    x, slope, tangent = step.x, problem.adjoint_at(step), []
    is_new = structure.is_differences(problem.terms[0].K)  # so that it may be overwritten
    slope, eps = np.negative(slope, out=slope if is_new else None), float(np.finfo(x.dtype).eps)
    if problem.smooth:
        gradient = problem.apply_smooth(x)
        slope, tangent = slope - gradient, [-values[1], problem.dot(gradient, x)]
    # Rounding in K*y changes the dual value by ε·|x|ᵀ|K*y|, however small that value is.
    size = problem.comm.sum(sum(problem.space.dot(abs(x[at]), abs(slope[at])) for at in chunks(x)))
    ys = [Dual(term.B, term.space, step.y[term.place]) for term in problem.terms]
    start = DualPoint([Dual(problem.A, problem.space, slope), *ys], eps * float(size))

    for point, t in candidates(problem, step, start, limits):
        if t > 0 and (terms := _conjugates(problem, point.duals, t, tangent)):
            terms += values
            if math.isfinite(total := sum(terms)):  # it is below 0 if Kx is just outside
                noise = point.noise + DUAL_POINT.sum_rounding * eps * sum(map(abs, terms))
                noise += _dual_infeasibility_error(problem, step, point, t)
                if noise > abs(fun := sum(values)) and abs(fun - problem.lower_bound) < noise:
                    total = fun - problem.lower_bound  # the dual point y = 0 proves more
                    noise = DUAL_POINT.sum_rounding * eps * sum(map(abs, values))
                return found._replace(gap=abs(total) + noise, gap_rounding=noise)
    bound = "finite bounds on x"
    if problem.space.is_complex:  # a Box would make x real
        bound = "a bound on ‖x‖, such as EuclideanBall(0, radius) as g,"
    further = ", and a run without MPI searches further" * problem.comm.is_distributed
    further += ", and a run on NumPy arrays searches further" * bool(problem.space.device)
    no_point = f"no dual feasible point was found near y; {bound} would give one{further}"
    return found._replace(no_gap=unknown_conjugate(problem, start) or no_point)


def _dual_infeasibility_error(problem: Problem, step: Step, point: DualPoint, t: float) -> float:
    """How far the dual value may be too high, since a u just outside dom f* passes as feasible.

    For a cone the error is of the order ε‖u‖‖w‖, however small the objective is. The prox of
    f* − ⟨w, ·⟩ with the tiny step ε/τ brings u into the domain, and raises that function only if u
    was outside. By Moreau's identity, it comes from the prox of f with the step τ/ε.
    """
    primals = [(problem.A, step.x, step.tau)]
    for term, sigma in zip(problem.terms, step.sigma, strict=True):
        primals.append((term.B, step.w[term.place], 1 / sigma))
    errors = np.zeros(len(primals))
    for i, ((f, w, tau), (_, space, u)) in enumerate(zip(primals, point.duals, strict=True)):
        may_be_cone = not (traits.is_finite(f) or traits.is_smooth(f) or traits.is_bounded(f))
        if may_be_cone and not as_separable(f):  # bounds on entries are tested exactly
            u, long_step = t * u, float(tau) / float(np.finfo(u.dtype).eps)
            inside = resolve(f, space, w + long_step * u, long_step)[1]
            old, new = (_or_nan(traits.conjugate(f, space.typed(v))) for v in (u, inside))
            errors[i] = space.share * (new - old) - space.dot(w, inside - u)
    return sum(error for error in problem.comm.sum(errors).tolist() if 0 < error < math.inf)


def _conjugates(problem: Problem, duals: list[Dual], t: float, tangent: list[float]) -> list[float]:
    """The conjugate of each function at t times the point, or nothing if that is infeasible."""
    if t < (feasible := 1 - rounding(np.empty(0, problem.space.real))):
        duals = [dual._replace(u=t * dual.u) for dual in duals]
        if problem.smooth:  # by convexity, interpolate its conjugate between 0 and the gradient
            floor = float(problem.comm.sum(_or_nan(problem.smooth.lower_bound())))
            tangent = [*(t * part for part in tangent), (t - 1) * floor]
        if feasible_scaling(problem, duals) < feasible:
            return []
    own = [space.share * _or_nan(traits.conjugate(f, space.typed(u))) for f, space, u in duals]
    return [*problem.comm.sum(own).tolist(), *tangent]
