"""The search for a dual feasible point near y: −K*y must lie in dom g*, and each yᵢ in dom fᵢ*.

Each point is only a candidate, which is tested before it is used. In all of them the slope of g is
−K*y, less the gradient of any smooth term, since that makes the dual value a lower bound.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._arrays import Array, Field, inner, join, rounding
from .._linear.maps import MatrixLike, dense, probe, structure
from .._linear.maps.explicit import Design
from .._operators import traits
from .._operators.base import Operator, Pair
from .._operators.blocks import Blocks
from .._operators.separable import Separable, as_separable
from .._problem.problem import Problem
from .._problem.state import Step
from .._problem.term import Term
from .._settings import CERTIFICATE, DUAL_POINT, DualPointSettings
from .._space import Space


class Dual(NamedTuple):
    """One function, and the point at which its conjugate is taken."""

    operator: Operator
    space: Space
    u: Array


class DualPoint(NamedTuple):
    """g with its slope, then each fᵢ with yᵢ; and the rounding error of the dual value."""

    duals: list[Dual]
    noise: float

    @property
    def slope(self) -> Array:
        """The point at which g* is taken."""
        return self.duals[0].u

    def moved(self, slope: Array, moves: list[Field]) -> "DualPoint":
        """The point with another slope, and with the changes of the yᵢ that bring it about."""
        g, *fs = self.duals
        fs = [f._replace(u=f.u + move) for f, move in zip(fs, moves, strict=True)]
        return self._replace(duals=[g._replace(u=slope), *fs])


def candidates(
    problem: Problem, step: Step, point: DualPoint, limits: DualPointSettings
) -> Iterator[tuple[DualPoint, float]]:
    """The points to try, the cheapest first, each with the multiple of it that may be feasible."""
    t = feasible_scaling(problem, point.duals)
    if t < 1 - rounding(step.x) and (moved := _through_strong_convexity(problem, step, point)):
        yield moved, feasible_scaling(problem, moved.duals)
    else:
        yield point, t
    if problem.comm.is_distributed:
        return
    repairs: list[Callable[[Problem, Step, DualPoint], DualPoint | None]]
    repairs = [_with_box, _through_scalar_blocks, partial(_projected, limits), _increased]
    if unknown_conjugate(problem, point):
        if not (linearised := _linearised(problem, step, point)):
            return
        point, repairs = linearised, [partial(_projected, limits)]
        yield point, feasible_scaling(problem, point.duals)
    for repair in repairs:
        if repaired := repair(problem, step, point):
            yield repaired, feasible_scaling(problem, repaired.duals)


def feasible_scaling(problem: Problem, duals: list[Dual]) -> float:
    """1 if the point is dual feasible; else a factor t < 1 for which t times the point may be."""
    factors = [traits.dual_domain_scaling(f, space.typed(u)) for f, space, u in duals]
    return problem.comm.min(min(factors))


def unknown_conjugate(problem: Problem, point: DualPoint) -> str | None:
    """A message about the first function whose conjugate is not known, if there is one."""
    unknown = [traits.conjugate(f, space.typed(u)) is None for f, space, u in point.duals]
    names = ["the function of x", *(term.B_name for term in problem.terms)]
    for name, is_unknown in zip(names, problem.comm.sum(unknown), strict=True):
        if is_unknown:
            return f"{name} has no conjugate(y), or none that agrees with its prox and its value"
    return None


def _subgradient(problem: Problem, step: Step, point: DualPoint, tau: float) -> Array:
    """A subgradient of g near x that is close to the point's slope. It lies in dom g*."""
    return problem.resolve_primal(step.x + tau * point.slope, tau)[1]


def _through(term: Term, j: int, problem: Problem, point: DualPoint, slope: Array) -> DualPoint:
    """Give unknown j this slope, by changing the y of a term in which its block is a scalar."""
    block, at = term.blocks[j], problem.space.places[j]
    assert block is not None
    move = point.slope[at] - slope[at]
    if not term.is_direct:  # the change also reaches the other unknowns of that term
        move = block.forward(move) / (structure.exact_norm(block.K) or 1) ** 2
        own, slope = slope[at], point.slope - term.adjoint(move)
        slope[at] = own
    return point.moved(slope, [move if t is term else 0 for t in problem.terms])


def _through_strong_convexity(problem: Problem, step: Step, point: DualPoint) -> DualPoint | None:
    """Change the y of a strongly convex term with K = I, whose conjugate is finite everywhere."""
    for term in problem.terms:
        if (modulus := problem.comm.min(term.B.modulus if term.is_direct else 0.0)) > 0:
            slope = _subgradient(problem, step, point, 1 / modulus)
            return _through(term, 0, problem, point, slope)
    return None


def _through_scalar_blocks(problem: Problem, step: Step, point: DualPoint) -> DualPoint | None:
    """Repair the least feasible unknown first, through the term whose y stays most feasible."""
    slope, scaling = _subgradient(problem, step, point, step.tau), traits.dual_domain_scaling
    unknowns = list(zip(problem.unknowns, problem.space.parts, problem.space.places, strict=True))
    for attempt in range(2 * len(unknowns) - 1):  # repairing one may spoil another
        factors = [scaling(g, space.typed(point.slope[at])) for g, space, at in unknowns]
        if attempt and min(factors) > 0:
            break
        j, best, largest = int(np.argmin(factors)), None, 0.0
        for i, term in enumerate(problem.terms, start=1):
            block = term.blocks[j]
            if block and structure.is_multiple(block.K) and block.space.dtype == block.domain.dtype:
                moved = _through(term, j, problem, point, slope)
                if (t := scaling(term.B, term.space.typed(moved.duals[i].u))) > largest:
                    best, largest = moved, t
        if best is None:
            return None
        point = best
    return point


@dataclass(frozen=True, eq=False)
class _Minorant(Operator):
    """The maximum of a tangent of a function and of a lower bound of it.

    It is nowhere above the function, so its conjugate is nowhere below the function's. That
    conjugate is finite only between 0 and `slope`, and may be asked for only there.
    """

    slope: Array
    intercept: float
    floor: float

    def resolve(self, z: Array, step: Field) -> Pair:
        raise NotImplementedError

    def conjugate(self, u: Array) -> float:
        if np.array_equal(u, self.slope):
            return -self.intercept
        t = inner(u, self.slope) / (inner(self.slope, self.slope) or 1)
        return -t * self.intercept - (1 - t) * self.floor if t < 1 else np.inf


def _linearised(problem: Problem, step: Step, point: DualPoint) -> DualPoint | None:
    """Replace each function with no known conjugate, such as wide least squares, by a minorant.

    Its gradient replaces that yᵢ. If the function is g, the y of a term with K = I changes.
    """
    duals, slope = list(point.duals), point.slope
    for i, x in enumerate([step.x, *(step.w[term.place] for term in problem.terms)]):
        f, space, u = duals[i]
        if traits.conjugate(f, space.typed(u)) is None:
            x = space.typed(x)
            if not traits.is_smooth(f) or (value := traits.value(f, x)) is None:
                return None
            floor = traits.lower_bound(f, np.zeros_like(x))
            if floor is None and not traits.is_quadratic(f):
                return None
            floor = -np.inf if floor is None else floor
            gradient = space.typed(flat := space.flat(traits.gradient(f, x)))
            duals[i] = Dual(_Minorant(gradient, value - inner(gradient, x), floor), space, flat)
            slope = slope - problem.terms[i - 1].adjoint(flat - u) if i else slope
    g, *fs = duals
    point = DualPoint([g._replace(u=slope), *fs], point.noise)
    if not isinstance(g.operator, _Minorant):
        return point
    for term, dual in zip(problem.terms, fs, strict=True):
        if term.is_direct and not isinstance(dual.operator, _Minorant):
            return _through(term, 0, problem, point, g.u)
    return None


def _with_box(problem: Problem, step: Step, point: DualPoint) -> DualPoint | None:
    """Add to g a box that holds a solution. The optimum stays, and g* becomes finite.

    The box comes from the maximum principle. Clipping x to an interval lengthens no difference of
    its entries. If the interval holds a minimiser of every other term, entry by entry, then
    clipping raises no term at all.
    """
    g, terms = as_separable(problem.A), problem.terms
    fits = [
        t for t in terms if not (structure.is_differences(t.K) and traits.grows_with_sizes(t.B))
    ]
    if not g or problem.smooth or not problem.is_real or len(fits) == len(terms):
        return None
    lowest, highest = np.inf, -np.inf
    for term in [None, *fits]:
        ends = traits.minimisers(term.B if term else problem.A)
        entries = _single_entries(term) if term and ends and not term.is_direct else np.ones(1)
        if ends is None or entries is None:
            return None
        entries, first, last = np.broadcast_arrays(entries, *ends)
        first, last, seen = first / entries, last / entries, entries != 0
        lowest = min(lowest, float(np.maximum(first, last).min(where=seen, initial=np.inf)))
        highest = max(highest, float(np.minimum(first, last).max(where=seen, initial=-np.inf)))
    known = [end for end in (lowest, highest) if np.isfinite(end)] or [0.0]
    margin = CERTIFICATE.rounding * float(np.finfo(problem.space.real).eps) * max(map(abs, known))
    if not (boxed := g.plus(Separable(lower=min(known) - margin, upper=max(known) + margin))):
        return None
    return point._replace(duals=[point.duals[0]._replace(operator=boxed), *point.duals[1:]])


def _single_entries(term: Term) -> Array | None:
    """The one entry of each row of K, if no row has more. Only then is (Kx)² = K1·Kx²."""
    x = term.domain.put(probe(term.domain.size)).astype(term.domain.real)
    entries, squares = term.forward(np.ones_like(x)), term.forward(x) ** 2
    is_single = abs(entries * term.forward(x * x) - squares) <= rounding(x) * squares
    return entries if is_single.all() else None


def _projected(
    limits: DualPointSettings, problem: Problem, step: Step, point: DualPoint
) -> DualPoint | None:
    """Project y onto the equations −(K*y)ⱼ = a subgradient of g, for a few entries j.

    These are the entries that no multiple of y makes feasible: all if g is absent, or else an
    intercept, or the positive ones under x ≥ 0. Each entry of y moves in proportion to its slack.
    """
    if problem.space.device:  # it needs columns of K on the host, and double precision
        return None
    g, target = point.duals[0], _subgradient(problem, step, point, step.tau)
    is_fixed = _slack(g._replace(u=target)) <= DUAL_POINT.active * abs(point.slope - target)
    is_fixed &= _slack(g._replace(u=0 * target)) == 0
    if not (systems := _systems(problem, is_fixed, limits)):
        return None
    # Work in double precision, since the residual of the equations must be negligible.
    y = join([f.u for f in point.duals[1:]]).astype(float)
    wanted, noise = -target.astype(float), point.noise
    if problem.smooth:
        wanted -= problem.apply_smooth(step.x)
    slacks = [_weights(f, DUAL_POINT.projected_excess) for f in point.duals[1:]]
    weights, move = join(slacks).astype(float), np.zeros_like(y)
    for columns, fixed, rows in systems:
        change = wanted[fixed] - columns.T @ y[rows]
        if (d := _least_norm(columns, weights[rows].min(axis=1), change, limits.by_svd)) is None:
            return None
        floor = abs(y[rows]).max(axis=0) if limits.by_svd else 0  # an SVD is accurate only in norm
        sizes = abs(columns).T @ (abs(y[rows]) + abs(d) + floor) + abs(wanted[fixed])
        residual, move[rows] = abs(wanted[fixed] - columns.T @ (y[rows] + d)), d
        if not np.all(residual <= rounding(y) * sizes):
            return None
        noise += inner(abs(step.x[fixed]), residual + np.finfo(float).eps * sizes)
    slope = point.slope.astype(float)
    if not is_fixed.all():
        slope -= problem.adjoint(move.astype(step.y.dtype))
    slope[is_fixed] = target[is_fixed]
    moved = point.moved(slope, [move[term.place] for term in problem.terms])
    return DualPoint([f._replace(u=f.u.astype(step.y.dtype)) for f in moved.duals], noise)


def _systems(
    problem: Problem, is_fixed: Array, limits: DualPointSettings
) -> list[tuple[MatrixLike, Array, Array]]:
    """The fixed columns of K with their indices in x and in y, or nothing if they cost too much.

    A regression with several targets has separate equations for each, and so a column of indices
    for each. Targets with the same fixed entries share one matrix.
    """
    terms, count, K = problem.terms, 1, problem.terms[0].K
    if isinstance(K, Design) and len(terms) == 1:
        count, K = K.targets, Design(K.features, is_centred=K.is_centred)
        domain, space = Space(K.dims, problem.space.dtype), Space(K.dimsd, terms[0].space.dtype)
        terms = [replace(terms[0], K=K, domain=domain, space=space)]
    if not 0 < np.count_nonzero(is_fixed) <= count * limits.max_columns:
        return []

    def by_target(width: int, space: Space) -> Array:
        indices = np.arange(width).reshape(-1, count, 1 + (count > 1 and space.is_complex))
        return indices.transpose(0, 2, 1).reshape(-1, count)

    xs, ys = by_target(is_fixed.size, problem.space), by_target(problem.dual_width, terms[0].space)
    groups: dict[tuple[int, ...], list[int]] = {}
    for target, mask in enumerate(is_fixed[xs].T):
        groups.setdefault(tuple(np.flatnonzero(mask).tolist()), []).append(target)
    groups.pop((), None)
    systems = []
    for fixed, targets in groups.items():
        if (columns := _columns(terms, np.array(fixed), len(groups), limits)) is None:
            return []
        systems.append((columns, xs[np.ix_(fixed, targets)], ys[:, targets]))
    return systems


def _columns(
    terms: Sequence[Term], indices: Array, calls: int, limits: DualPointSettings
) -> MatrixLike | None:
    """These columns of K as a real matrix in double precision, if so many calls fit the limits."""
    domain, rows, n = terms[0].domain, sum(term.space.width for term in terms), indices.size
    Ks = [t.K if isinstance(t.K, Design) and t.K.targets == 1 else Design(t.K) for t in terms]
    stored = [structure.entries(K.features) for K in Ks]
    is_probed = any(matrix is None for matrix in stored)
    is_complex = domain.is_complex or any(term.space.is_complex for term in terms)
    is_written = is_probed or is_complex or limits.by_svd or any(K.is_centred for K in Ks)
    dense_rows = rows if is_written else sum(len(M) for M in stored if isinstance(M, np.ndarray))
    if (
        n > limits.max_columns
        or calls * dense_rows * n * min(n, dense_rows) > limits.max_flops
        or (is_probed and calls * n > limits.max_probes)
        or (is_written and calls * n > max(limits.few_columns, limits.max_entries / rows))
    ):
        return None
    if is_probed:
        units = (np.eye(1, domain.width, j, domain.real)[0] for j in indices)
        return np.column_stack([join([t.forward(e) for t in terms]).astype(float) for e in units])
    blocks = [M[:, indices // (1 + domain.is_complex)] for M in stored]
    blocks = [M.astype(np.result_type(M.dtype, float), copy=False) for M in blocks]
    if dense_rows < DUAL_POINT.dense_share * rows:
        columns = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
        flops = calls * DUAL_POINT.sparse_cost * np.sum(np.diff(columns.indptr) ** 2.0)
        return columns if flops <= limits.max_flops else None
    for i, (term, K) in enumerate(zip(terms, Ks, strict=True)):
        # The imaginary part of xⱼ has i times column j, and a complex row is two real ones.
        M = K.centred(dense(blocks[i])) * (1j ** (indices % 2) if domain.is_complex else 1)
        blocks[i] = np.hstack([M.real, M.imag]).reshape(-1, n) if term.space.is_complex else M.real
    return np.vstack(blocks)


def _least_norm(columns: MatrixLike, weights: Array, change: Array, by_svd: bool) -> Array | None:
    """The d of least ‖d/weights‖ with columnsᵀd = change, by an SVD or the normal equations."""
    weights = weights[:, None] / (weights.max() or 1)
    weighted = columns * weights
    if by_svd:
        norms = np.linalg.norm(dense(weighted), axis=0)
        norms[norms == 0] = 1
        inverse = weights * linalg.pinv((weighted / norms).T) / norms
        d = inverse @ change
        return np.asarray(d + inverse @ (change - columns.T @ d))
    gram = dense(weighted.T @ weighted)
    scale = np.where(gram.diagonal() > 0, gram.diagonal(), 1)[:, None] ** -0.5
    try:
        shift = DUAL_POINT.regularisation * np.eye(scale.size)
        factor = linalg.cho_factor(scale * gram * scale.T + shift)
    except (linalg.LinAlgError, ValueError):
        return None
    d = np.zeros((weights.size, change.shape[1]))
    for _ in range(DUAL_POINT.refinements):
        solution = linalg.cho_solve(factor, scale * (change - columns.T @ d), check_finite=False)
        d += weights * (weighted @ (scale * solution))
    return d


def _increased(problem: Problem, step: Step, point: DualPoint) -> DualPoint | None:
    """Increase the y of each smooth loss until K*y ≥ 0, which is the dual constraint of x ≥ 0.

    It works if the losses see each entry of x with positive weights, as through a blur.
    """
    g = as_separable(problem.A)
    if not (problem.is_real and g and g.is_boxed):
        return None
    excess = point.slope - _subgradient(problem, step, point, step.tau)
    excess = np.where(_slack(Dual(g, problem.space, point.slope)) > 0, 0, excess)
    if not (excess.min() >= 0 and excess.any()):
        return None
    need, fall = excess + excess.mean() / DUAL_POINT.uniform_divisor, np.zeros_like(excess)
    moves: list[Field] = [0] * len(problem.terms)
    for i, (term, f) in enumerate(zip(problem.terms, point.duals[1:], strict=True)):
        if traits.is_smooth(term.B) and not traits.is_norm(term.B):
            moves[i] = _weights(f, DUAL_POINT.increased_excess) * term.forward(need)
            fall += term.adjoint(moves[i])
    if not np.all(fall[excess > 0] > 0):
        return None
    factor = (1 + rounding(excess)) * float(np.max(excess[excess > 0] / fall[excess > 0]))
    return point.moved(point.slope - factor * fall, [factor * move for move in moves])


def _slack(dual: Dual) -> Array:
    """How far each real entry of the point may move before it leaves the conjugate's domain."""

    def of(f: Operator, u: Array) -> Array:
        if isinstance(f, Blocks):
            return f.join((of(part, own) for part, own in f.each(u)), dual.u.dtype)
        return np.broadcast_to(traits.dual_slack(f, u), u.shape).astype(dual.u.dtype)

    slack = of(dual.operator, dual.space.typed(dual.u))
    return np.repeat(slack, 2) if dual.space.is_complex else slack


def _weights(f: Dual, excess: float) -> Array:
    """How far each entry of y may move: its slack, capped at max|y|, plus a part of its size."""
    if isinstance(f.operator, _Minorant):
        return np.zeros_like(f.u)
    return np.minimum(_slack(f), abs(f.u).max()) + excess * abs(f.u)
