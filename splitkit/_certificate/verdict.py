"""The stopping tests, which decide whether the output of a step is an answer.

The relative residuals come first. In a norm, one huge row, cost or offset can hide the errors of
all other entries, so entrywise tests follow, in the symbols of `magnitudes`. Each returns its error
over the allowed error, and passes at 1 or less. It first tries without its allowances for rounding
and for zeros, since those cost products with K.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field, typical_size
from .._operators import traits
from .._operators.separable import as_separable
from .._problem.finite_differences import relative_step
from .._problem.state import Residuals, Step
from .._settings import CERTIFICATE
from .magnitudes import Magnitudes
from .objective import Values
from .program_gap import is_program, with_gap_of_program
from .residuals import ResidualNorms
from .scales import Scales


class Certificate(NamedTuple):
    """The outcome of one check."""

    passed: bool
    primal: float
    dual: float
    residuals: Residuals
    noise: float  # the residual that rounding alone could cause
    complaint: str = ""  # about the entrywise test that fails worst
    values: Values | None = None  # the objective and the gap, if the tests needed them


@np.errstate(all="ignore")
def certify(
    scales: Scales, step: Step, tol: float, *, final: bool = False, stalled: bool = False
) -> Certificate:
    """Check a step of a run, which is `stalled` if rounding error has stalled it.

    Residuals that fail may rest on guessed norms, unless the check is `final`.
    """
    problem, target = scales.problem, max(tol, scales.eps) if tol else CERTIFICATE.default_tol
    norms = ResidualNorms(scales, step, target, probe=False)
    if not math.isfinite(norms.user[0].sum() + norms.scaled[3, 0]):
        return _certificate(norms, math.inf, math.inf)
    # If the residuals and the variables all tend to zero, only an absolute test can pass.
    size = max(norms.user[::3].max(1).tolist()) / scales.noise_floor
    if size <= 1 and scales.origin_solves and target * size <= tol * min(1, scales.least_point):
        return _certificate(norms, target * size, target * size)._replace(passed=True)
    primal, dual = norms.reported(stalled)
    if (final or max(primal, dual) <= tol) and norms.rests_on_a_guess():
        norms = ResidualNorms(scales, step, target, probe=True)
        primal, dual = norms.reported(stalled)
    if problem.extra_residual and max(primal, dual) <= tol:
        dual = max(dual, problem.extra_residual(step.x, step.y))
    certificate = _certificate(norms, primal, dual)
    return certificate if max(primal, dual) > tol else _test_entries(certificate, norms)


@np.errstate(all="ignore")
def certify_gap(scales: Scales, step: Step, checked: Certificate, gap_tol: float) -> Certificate:
    """The certificate of a step, which now passes if gap ≤ gap_tol·S, whatever the residuals are.

    The constraints must hold too: exactly, or as well as a `tol` of that size would promise.
    """
    m = Magnitudes(scales, step, checked.noise / scales.rounding, gap_tol)
    if checked.values and not checked.passed:
        m.values = checked.values
    if m.values.gap is None and is_program(m.problem) and _rows(m) <= 1:
        m.values = with_gap_of_program(m)
    passed = m.values.proves(gap_tol) and _divergence(m) <= 1
    return checked._replace(passed=passed, values=m.values)


def _certificate(norms: ResidualNorms, primal: float, dual: float) -> Certificate:
    squares, n = norms.scaled[0] ** 2, norms.unknowns
    of_dual = squares[:n] if n > 1 else float(squares[0])
    residuals = Residuals(squares[n:], of_dual, max(primal, dual), _balance(primal, dual))
    return Certificate(False, primal, dual, residuals, norms.scales.rounding * norms.iterate_norm)


def _balance(primal: float, dual: float) -> float:
    """primal/dual, kept finite."""
    return 1.0 if primal == dual else min(primal / dual, 1e300) if dual else 1e300


def _test_entries(certificate: Certificate, norms: ResidualNorms) -> Certificate:
    """Make the entrywise tests. A known gap has the last word on the objective."""
    m = Magnitudes(norms.scales, norms.step, norms.iterate_norm, norms.tol)
    values, is_proved = m.values, m.values.proves(CERTIFICATE.promise * m.tol)
    excess = {test: test(m) for test in ((_rows, _divergence) if is_proved else _COMPLAINTS)}
    if excess.get(_gap, 0) > 1 and _has_far_bound(m):
        excess[_gap], values = 0.0, _without_loose_gap(values)
    if not (failed := {test: value for test, value in excess.items() if not value <= 1}):
        if m.values.gap is None and is_program(m.problem):
            m.values = values = with_gap_of_program(m)
            values = values if _gap(m) <= 1 else _without_loose_gap(values)
        return certificate._replace(passed=True, values=values)
    # Methods balance their steps by the residuals, so a failed test raises the one of its kind.
    raised, relative = [certificate.primal, certificate.dual], norms.worst(norms.relative)
    for test, value in failed.items():
        i = 0 if test in (_rows, _primal_error) else 1
        raised[i] = max(raised[i], min(max(relative[i], m.tol * value), 1))
    residuals = certificate.residuals._replace(
        relative=max(raised), ratio=_balance(*raised), are_raised=True
    )
    complaint = _COMPLAINTS[max(failed, key=failed.__getitem__)]
    return certificate._replace(residuals=residuals, complaint=complaint, values=m.values)


def _without_loose_gap(values: Values) -> Values:
    note = f"the bound that was found, {values.gap:.1e}, is looser than success promises"
    return values._replace(gap=None, no_gap=f"{note}; drop any far bound")


def _rows(m: Magnitudes) -> float:
    """dist((Kx)ᵢ, dom B) ≤ 10·tol·max(|boundᵢ|, aᵢ/100): each constraint holds in its own units."""
    problem, scales, factor = m.problem, m.scales, CERTIFICATE.estimate * m.tol
    if problem.comm.min(all(traits.is_finite(term.B) for term in problem.terms)):
        return 0.0
    nearest = m.onto_B_domain(m.Kx)
    if problem.comm.min(np.array_equal(nearest, m.Kx)):
        return 0.0
    violation, bound = _block_maximum(m, m.Kx - nearest), _block_maximum(m, nearest)

    def allowances() -> Iterator[Field]:
        yield factor * bound
        a = _block_maximum(m, m.a)
        own = factor * np.maximum(bound, CERTIFICATE.cancelled * a) + scales.rounding * a
        # A row whose bound is zero and whose terms tend to zero has no scale of its own. It
        # passes once those terms are small beside a typical row, and beside the data.
        small = factor * np.minimum(_small(m.a, scales.row_norms, problem.dual_dot), m.least_row)
        zero = np.maximum(CERTIFICATE.rounded_zero * min(1, problem.comm.max(a.max())), m.zero_row)
        has_vanished = (bound <= zero) & (a <= np.maximum(small, m.zero_row))
        # As x diverges, a grows until it excuses even an infeasible row. So a violation must also
        # be well below the data: the violation at the centre, or the bound if there is none.
        at_centre = _block_maximum(m, scales.centre_image - m.onto_B_domain(scales.centre_image))
        data = np.where(at_centre > zero + scales.noise_floor * bound, at_centre, bound)
        largest = problem.comm.max(np.max(data, where=(violation > 0) & (data > zero), initial=0))
        own = np.minimum(own, max(CERTIFICATE.significant, factor) * (largest or np.inf))
        yield (own := np.where(has_vanished, np.inf, own))
        # The error of a large row reaches the small rows that share its variables, as in the tail
        # of a distribution. They may keep a tiny part of it, but not tol of a typical bound.
        shared = m.abs_forward(m.abs_adjoint(m.a) / scales.column_norms**2)
        violated = bound * (violation > 0)  # where a row holds, the nearest point is not a bound
        typical = problem.comm.min(typical_size(violated[violated > scales.noise_floor * shared]))
        part = max(CERTIFICATE.cancelled**2 * m.tol, scales.noise_floor)
        yield own + np.minimum(part * shared, m.tol * np.nan_to_num(typical, posinf=0))

    return _first_pass(_worst(m, violation, allowed) for allowed in allowances())


def _columns(m: Magnitudes) -> float:
    """|rⱼ| ≤ 100·tol·bⱼ: each entry of x is optimal if its own data change by that fraction.

    This catches what `_dual_error` cannot see: an xⱼ that is small, and should not be.
    An inclusion has no value that compares Kx with w, so r also counts |K|ᵀ|B(Kx) − B(w)|. That
    is only estimated, so like every estimate it must be within 10·tol.
    """
    problem, factor, r = m.problem, CERTIFICATE.promise * m.tol, m.r
    if m.values.fun is None:
        curvatures = [np.mean(traits.typical_scales(term.B).curvature) for term in problem.terms]
        d = np.maximum(m.d - m.scales.noise_floor * m.a, 0)
        change = m.abs_adjoint((np.repeat(curvatures, problem.widths) * d).astype(r.dtype))
        r = r + CERTIFICATE.promise / CERTIFICATE.estimate * change

    def allowances() -> Iterator[Field]:
        yield factor * (abs(m.step.p) + abs(m.Cx))
        yield factor * m.b
        small = np.minimum(_small(m.coupling, m.scales.column_norms, problem.dot), m.least_slope)
        yield (own := factor * np.maximum(m.b, small) + m.zero_column)
        yield own + m.r_rounding

    return _first_pass(_worst(m, r, allowed) for allowed in allowances())


def _primal_error(m: Magnitudes) -> float:
    """max(|y|ᵀd, |f(Kx) − f(w)|) ≤ 10·tol·S. To first order, Kx ≠ w moves the optimum by yᵀd."""

    def errors() -> Iterator[float]:
        y, rounding = abs(m.step.y), m.scales.rounding
        yield max(m.problem.dual_dot(y, m.d), m.values.disagreement)
        beyond = m.problem.dual_dot(y, np.maximum(m.d - rounding * m.a, 0))
        yield (error := max(beyond, m.values.disagreement - rounding * m.products, 0))
        yield max(error - m.zero_optimum_errors[0], 0)
        if not (m.problem.comm.is_distributed or m.problem.space.device):
            yield max(_product_by_cones(m), CERTIFICATE.cancelled * beyond, m.values.disagreement)

    return _first_pass(_ratio(error, CERTIFICATE.estimate * m.tol * m.size) for error in errors())


def _product_by_cones(m: Magnitudes) -> float:
    """|y|ᵀd, in which the products may cancel within a cone, since that is one constraint."""
    total = 0.0
    for term in m.problem.terms:
        products = m.step.y[term.place] * (m.Kx[term.place] - m.step.w[term.place])
        B = term.B
        has_no_cone = traits.is_finite(B) or traits.is_smooth(B) or as_separable(B)
        if not (has_no_cone or traits.is_black_box(B) or term.space.is_complex):
            labels = B.block_minimum(np.arange(float(products.size)))
            products = np.bincount(labels.astype(int), products)
        total += float(abs(products).sum())
    return total


def _dual_error(m: Magnitudes) -> float:
    """|x|ᵀr ≤ 10·tol·S. By convexity the error is at most |x − x*|ᵀr, and x estimates x − x*.

    No entry of r counts as zero here, since the slope of a logarithm is small wherever x is large.
    """

    def errors() -> Iterator[float]:
        yield m.problem.dot(m.distance, m.r)
        yield (error := m.problem.dot(m.distance, np.maximum(m.r - m.r_rounding, 0)))
        yield max(error - m.zero_optimum_errors[1], 0)

    return _first_pass(_ratio(error, CERTIFICATE.estimate * m.tol * m.size) for error in errors())


def _gap(m: Magnitudes) -> float:
    """gap ≤ 100·tol·S, apart from its rounding error, which is of first order in that of r."""
    if (gap := m.values.gap) is None:
        return 0.0

    def allowances() -> Iterator[float]:
        yield (own := CERTIFICATE.promise * m.tol * m.size)
        own += m.values.gap_rounding + m.scales.rounding * m.products + sum(m.zero_optimum_errors)
        noise = m.problem.dot(m.distance, np.minimum(m.r, m.r_rounding))
        yield own + CERTIFICATE.estimate * noise  # y is scaled to suit the worst entry of r

    return _first_pass(_ratio(gap, allowed) for allowed in allowances())


def _divergence(m: Magnitudes) -> float:
    """The errors are small beside the data that keep the problem bounded, unless it is known to be.

    If x diverges, all scales grow with it until any point looks solved. Along a ray the objective
    falls by |x|ᵀ|q|, for the slopes q in the data, so rounding must not hide that. Along −c·log x
    there is no ray, and |x|ᵀr + |y|ᵀd stays at c however far x goes, so it must be well below c.
    """
    problem, (fun, gap, *_), part = m.problem, m.values, CERTIFICATE.significant
    c = float(problem.comm.sum(sum(np.add.reduce(own, None) for own in problem.log_weights())))
    cancels = fun is not None and abs(fun) < CERTIFICATE.cancelled * m.size
    if gap is not None and not (c or cancels):
        return 0.0
    if problem.is_bounded_below:  # but rounding may hide that Kx is outside a logarithm's domain
        return _ratio(m.scales.noise_floor * m.products, part * c) if c and m.values.at_w else 0
    x, limit = m.distance, part * m.scales.least(problem.log_weights())
    # In a user's function c is the curvature x²·f″. If that is lost in rounding, and the terms of
    # the objective also cancel, then x has gone too far for anything to be known.
    if problem.has_own_function:
        curvature = problem.dot(x, np.nan_to_num(m.r_sensitivity * (x / abs(m.step.x)), posinf=0))
        if curvature > m.scales.rounding / relative_step(x) * m.products:
            limit = min(limit, part * curvature)
        elif cancels:
            return math.inf
    noise = m.scales.noise_floor * m.products
    error = problem.dot(x, m.r) + problem.dual_dot(abs(m.step.y), m.d)
    if gap is not None:  # a dual point that only rounding made feasible has a gap above c
        return _ratio(noise + min(error, gap), limit)
    data = part * m.linear_term(*m.zeroed) or math.inf
    return max(_ratio(noise + error, limit), _ratio(problem.dot(x, m.r_rounding), data))


_CENTRE = "centre the data, or remove a cost or a weight far larger than the rest"
_COMPLAINTS = {
    _rows: "a constraint row is broken in its own units; rescale the rows",
    _divergence: "x is running off; there may be no solution, so add a bound",
    _columns: "an entry of x is not optimal in its own units; rescale x",
    _primal_error: f"the objective is not yet accurate; {_CENTRE}",
    _dual_error: f"the objective is not yet accurate; {_CENTRE}",
    _gap: "the gap is too wide; centre the data, or rescale x",
}


def _has_far_bound(m: Magnitudes) -> bool:
    """Whether a domain is far wider than the point in it.

    The gap is then that width times the rounding error of r, and says nothing about x.
    """
    problem, step, sums = m.problem, m.step, []
    points = [problem.space.typed(step.x), *(t.space.typed(step.w[t.place]) for t in problem.terms)]
    for operator, point in zip(problem.operators(), points, strict=True):
        ends = (traits.domain_support(operator, np.full_like(point, side))[1] for side in (1, -1))
        sums.append((sum(ends), abs(point).sum()))
    width, size = problem.comm.sum(sums).T
    return bool(np.any(width > CERTIFICATE.far * size))


def _block_maximum(m: Magnitudes, vector: Array) -> Array:
    """For each row, the largest size among the rows that make up one constraint, such as a cone."""
    parts = []
    for term in m.problem.terms:
        sizes = abs(term.space.typed(vector[term.place]))
        # Nothing tells which rows a user's own resolvent couples, so each stands alone.
        sizes = sizes if traits.is_black_box(term.B) else -term.B.block_minimum(-sizes)
        parts.append(np.repeat(sizes, 2) if term.space.is_complex else sizes)
    return np.concatenate(parts)


def _small(sizes: Array, norms: Array, dot: Callable[[Array, Array], float]) -> Array:
    """A small part of the size that is typical for rows or columns with these norms."""
    return CERTIFICATE.small * math.sqrt(_ratio(dot(sizes, sizes), dot(norms, norms))) * norms


def _first_pass(ratios: Iterator[float]) -> float:
    """The first ratio that is at most 1, or else the last one."""
    for ratio in ratios:
        if ratio <= 1:
            break
    return ratio


def _worst(m: Magnitudes, error: Array, allowed: Field) -> float:
    return m.problem.comm.max((error / allowed).max(where=error > 0, initial=0))


def _ratio(error: float, allowed: float) -> float:
    return error / allowed if error and allowed else math.inf if error else 0.0
