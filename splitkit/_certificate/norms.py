"""The squared norms behind a certificate, gathered in one reduction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Field
from .._problem.differences import response
from .._problem.problem import Problem
from .._problem.state import Step
from .._problem.term import Term
from .._space import Space


class TermNorms(NamedTuple):
    """The norms of one term's vectors."""

    Kx: float
    w: float
    miss: float  # Kx − w
    y: float
    Kty: float
    Kx_spread: float  # what ‖Kx‖ would be if its products did not cancel: ‖K(±x)‖
    Kty_spread: float


class Pull(NamedTuple):
    """The norms of one unknown's part of the dual residual."""

    miss: float
    largest: float  # of its parts p, Cx and Kᵢ*yᵢ
    spread: float  # the largest of ‖C′(x)(±x)‖ and the ‖Kᵢ*(±yᵢ)‖
    x: float


class Norms(NamedTuple):
    """The norms of a step's vectors, in one set of units."""

    x: float
    p: float
    Cx: float
    miss: float  # p + K*y + Cx
    Cx_spread: float  # ‖C′(x)(±x)‖
    terms: list[TermNorms]
    pulls: Sequence[Pull] = ()  # if there are several unknowns

    def gain(self, term: TermNorms) -> float:
        """The typical factor by which a term's K lengthens a vector."""
        return max(self.x and term.Kx_spread / self.x, term.y and term.Kty_spread / term.y)


def measure(problem: Problem, step: Step, *, probe: bool) -> list[Norms]:
    """The norms in the user's units, then in the metric's if there is one.

    The spread of C or of a matrix-free K costs a product, so without `probe` a guess stands in.
    """
    if problem.unknowns[1:]:
        return _measure_several(problem, step, probe)
    if step.sums and (compiled := step.sums()) is not None:
        KxKx, ww, primal, yy, KtyKty, xx, pp, dual = compiled.tolist()
        row, column = problem.terms[0].K.squared_lengths() or (0, 0)
        sums = [xx, pp, 0, dual, 0, KxKx, ww, primal, yy, KtyKty, column * xx, row * yy]
    else:
        sums = _local_sums(problem, step, probe)
    norms = np.sqrt(problem.team.sum(sums)).reshape(-1, 5 + 7 * len(problem.terms)).tolist()
    return list(map(_as_norms, norms))


def _as_norms(row: list[float]) -> Norms:
    x, p, Cx, miss, spread, *rest = row
    terms = [TermNorms(*rest[i : i + 7]) for i in range(0, len(rest), 7)]
    return Norms(x, p, Cx, miss, spread, terms)


def _square(space: Space, vector: Array, weights: Field = None) -> float:
    if weights is None:
        return space.dot(vector, vector)
    if not isinstance(weights, np.ndarray):
        return weights * space.dot(vector, vector)
    if weights.size != vector.size:  # one weight for each complex entry
        weights = np.repeat(weights, 2)
    return space.dot(vector, weights * vector)


def _inverse(weights: Array | None) -> Array | None:
    return None if weights is None else 1 / weights


def _local_sums(problem: Problem, step: Step, probe: bool) -> list[float]:
    space, x, metric = problem.space, step.x, problem.metric if step.scaled else None
    pulls = [term.adjoint(step.y[term.place]) for term in problem.terms]
    Cx = problem.apply_smooth(x) if problem.smooth else None
    miss, gap = sum(pulls, step.p if Cx is None else step.p + Cx), step.Kx - step.w
    spread = None if Cx is None else _smooth_spread(problem, step, Cx, probe)

    sums = []
    for scaled in (None, metric) if metric else (None,):
        T = scaled.primal if scaled else None
        sums += [_square(space, x, _inverse(T)), _square(space, step.p, T)]
        sums += [0.0 if Cx is None else _square(space, Cx, T), _square(space, miss, T)]
        sums += [0.0 if spread is None else _square(space, spread, T)]
        for i, (term, pull) in enumerate(zip(problem.terms, pulls, strict=True)):
            S, y = scaled.dual[term.place] if scaled else None, step.y[term.place]
            sums += [_square(term.space, a[term.place], S) for a in (step.Kx, step.w, gap)]
            sums += [_square(term.space, y, _inverse(S)), _square(space, pull, T)]
            lengths = scaled.squared_lengths[i] if scaled else term.K.squared_lengths()
            if lengths is None and probe:
                sums += _probed_spreads(term, x, y)
            else:  # admissible steps have τσ‖K‖² < 4
                rows, columns = lengths or (4 / (step.tau * float(step.sigma[i])),) * 2
                sums += [_square(space, x, columns), _square(term.space, y, rows)]
    return sums


def _smooth_spread(problem: Problem, step: Step, Cx: Array, probe: bool) -> Array:
    if probe:
        return response(problem, step.x, Cx, step.x, 0)
    return step.x * (2 / step.tau if step.curvature is None else step.curvature)


def _probed_spreads(term: Term, x: Array, y: Array) -> list[float]:
    Kx = term.forward(np.copysign(x, term.domain.random(3)))
    Kty = term.adjoint(np.copysign(y, term.space.random(4)))
    return [_square(term.space, Kx), _square(term.domain, Kty)]


def _measure_several(problem: Problem, step: Step, probe: bool) -> list[Norms]:
    """`measure` block by block. Several unknowns live on one process."""
    space, metric = problem.space, problem.metric if step.scaled else None
    pulls = [term.adjoint(step.y[term.place]) for term in problem.terms]
    Cx = problem.apply_smooth(step.x) if problem.smooth else np.zeros_like(step.x)
    miss, gap = sum(pulls, step.p + Cx), step.Kx - step.w
    spread = _smooth_spread(problem, step, Cx, probe) if problem.smooth else Cx

    def by_unknown(vector: Array, weights: Array | None) -> Array:
        weighed = vector if weights is None else weights * vector
        return np.array([space.dot(vector[at], weighed[at]) for at in space.places])

    all_norms = []
    for scaled in (None, metric) if metric else (None,):
        T = scaled.primal if scaled else None
        x = by_unknown(step.x, _inverse(T))
        p, C, misses, *Kty = (by_unknown(a, T) for a in (step.p, Cx, miss, *pulls))
        terms, spreads = [], [by_unknown(spread, T)]
        for i, term in enumerate(problem.terms):
            S, y = scaled.dual[term.place] if scaled else None, step.y[term.place]
            sums = [_square(term.space, a[term.place], S) for a in (step.Kx, step.w, gap)]
            sums += [_square(term.space, y, _inverse(S)), Kty[i].sum()]
            if scaled:  # one size serves all unknowns, since the metric gives them like columns
                rows, columns = scaled.squared_lengths[i]
                forward, back = _square(space, step.x, columns), _square(term.space, y, rows)
                spreads.append(np.full(x.size, back))
            else:
                forwards, backs = _block_spreads(problem, step, i, probe).T
                forward, back = forwards.sum(), backs.sum()
                spreads.append(backs)
            terms.append(TermNorms(*np.sqrt([*sums, forward, back]).tolist()))
        own = np.sqrt([misses, np.max([p, C, *Kty], axis=0), np.max(spreads, axis=0), x])
        totals = np.sqrt([x.sum(), p.sum(), C.sum(), misses.sum(), spreads[0].sum()]).tolist()
        all_norms.append(Norms._make([*totals, terms, list(map(Pull._make, own.T.tolist()))]))
    return all_norms


def _block_spreads(problem: Problem, step: Step, i: int, probe: bool) -> Array:
    """‖Kᵢⱼ(±xⱼ)‖² and ‖Kᵢⱼ*(±yᵢ)‖², in a row for each unknown."""
    spreads = np.zeros((len(problem.unknowns), 2))
    for j, block in enumerate(problem.terms[i].blocks):
        if block is None:
            continue
        x, y = step.x[problem.space.places[j]], step.y[block.place]
        if (lengths := block.K.squared_lengths()) is None and probe:
            spreads[j] = _probed_spreads(block, x, y)
            continue
        tau = step.tau * (1 if step.shares is None else step.shares[j])
        rows, columns = lengths or (4 / (tau * float(step.sigma[i])),) * 2
        spreads[j] = _square(block.domain, x, columns), _square(block.space, y, rows)
    return spreads
