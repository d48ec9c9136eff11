"""Exact solves of a small problem min ½xᵀGx − cᵀx + penalty(x), on a guess of its support.

For the elastic net this is the primal-dual active-set method. With the ridge added to G,

    t = diag(G)·x − (Gx − c),   S = {j : |tⱼ| > μⱼ},   G_SS x⁺_S = c_S − μ_S·sign(t_S)

and x⁺ is zero outside S. M. Hintermüller, K. Ito and K. Kunisch, The primal-dual active set
strategy as a semismooth Newton method, SIAM Journal on Optimization 13, 2002.

With groups or bounds it is Newton's method on the support of x, where the penalty is smooth.
"""

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array
from .._settings import ACTIVE_SET
from .penalty import Penalty


def solve_exactly(gram: Array, c: Array, penalty: Penalty, x: Array) -> tuple[Array, float]:
    """The best point that is found, which may be x, and its KKT error."""
    if not penalty.is_elastic_net:
        return _newton_on_support(gram, c, penalty, x)
    gram = gram + np.diag(penalty.ridge) if penalty.ridge.any() else gram
    return _solve_for_signs(gram, c - penalty.tilt, penalty.mu, x)


def _solve_for_signs(gram: Array, c: Array, mu: Array, x: Array) -> tuple[Array, float]:
    """Iterate until the signs repeat."""

    def examine(x: Array) -> tuple[Array, float]:
        """The vector t, and the largest KKT error."""
        gradient = gram @ x - c
        errors = abs(gradient + mu * np.sign(x)) - mu * (x == 0)
        return x * gram.diagonal() - gradient, float(errors.max(initial=0))

    t, least = examine(x)
    best, signs = x, np.empty(0)
    for _ in range(ACTIVE_SET.most_solves):
        last, signs = signs, np.sign(t) * (abs(t) > mu)
        support = np.flatnonzero(signs)
        if np.array_equal(last, signs) or not support.size:
            break
        _, solution, failed = lapack.dposv(gram[support][:, support], (c - mu * signs)[support])
        if failed:
            break
        x = np.zeros_like(x)
        x[support] = solution
        t, error = examine(x)
        if error < least / 2:
            best, least = x, error
        if np.any(x * signs * mu < 0):  # entries of the wrong sign leave before any may enter
            t[(x * signs <= 0) & (mu > 0)] = 0
    return best, least


def _newton_on_support(gram: Array, c: Array, penalty: Penalty, x: Array) -> tuple[Array, float]:
    """Take Newton steps while they lower the objective. One that would cross a kink stops at it."""

    def objective(x: Array) -> float:
        return float((gram @ x / 2 - c) @ x) + penalty.value(x)

    for _ in range(ACTIVE_SET.newton_steps):
        lengths = penalty.lengths(x)
        is_smooth = ((x != 0) | (penalty.mu == 0)) & ((lengths > 0) | (penalty.weight == 0))
        free = np.flatnonzero(is_smooth & (penalty.lower < x) & (x < penalty.upper))
        if not free.size:
            break
        own, hessian = penalty.at(free), gram[free][:, free]
        lengths = np.where(own.weight > 0, lengths[free], np.inf)
        curvature, unit = own.weight / lengths, x[free] / lengths
        hessian -= np.outer(curvature * unit, unit) * (own.label[:, None] == own.label)
        hessian.flat[:: free.size + 1] += own.ridge + curvature
        slopes = (gram @ x - c + penalty.slopes(x))[free]
        _, move, failed = lapack.dposv(hessian, slopes)
        if failed:
            break
        trial = x.copy()
        trial[free] -= move
        has_crossed = (trial * x < 0) & (penalty.mu > 0)
        has_turned = np.bincount(penalty.label, trial * x)[penalty.label] < 0
        has_crossed |= has_turned & (penalty.weight > 0)
        trial = np.clip(trial * ~has_crossed, penalty.lower, penalty.upper)
        before = objective(x)
        if not objective(trial) <= before + ACTIVE_SET.exact * abs(before):
            break
        x = trial
        if slopes @ move <= ACTIVE_SET.exact * abs(before):
            break
    return x, float(penalty.kkt_errors(x, gram @ x - c).max())
