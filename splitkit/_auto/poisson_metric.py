"""Diagonal step sizes for an image x ≥ 0 that is observed through Poisson counts.

The curvature of the fit is about 1/count. It spans the whole range of the counts, so no single
step suits both bright and dark pixels. Here τ is proportional to a pixel's brightness, and σ to
1/count. The brightness is estimated by a few EM steps, x ← x·K*(counts/Kx)/K*1, after
L. A. Shepp and Y. Vardi, Maximum likelihood reconstruction for emission tomography, IEEE
Transactions on Medical Imaging 1(2), 1982.
"""

import numpy as np

from .._arrays import Array
from .._certificate.scales import abs_product
from .._linear.maps import structure
from .._operators.poisson import Poisson
from .._operators.separable import as_separable
from .._problem.problem import Metric, Problem
from .._problem.term import Term
from .._settings import AUTO


def is_poisson_imaging(problem: Problem) -> bool:
    """Whether x ≥ 0, one term is a Poisson fit with K1 ≥ 0, and the others act on differences."""
    fits = [term for term in problem.terms if not structure.is_differences(term.K)]
    if not (len(fits) == 1 < len(problem.terms) and isinstance(fits[0].B, Poisson)):
        return False
    if problem.smooth or problem.unknowns[1:] or problem.comm.is_distributed or not problem.is_real:
        return False
    if (g := as_separable(problem.A)) is None or np.min(g.lower) < 0:
        return False
    # The signs of a matrix-free K are unknown, so test its row sums, allowing for an FFT's errors.
    sums = fits[0].forward(problem.space.zeros() + 1)
    return bool(sums.min() >= -AUTO.darkest * sums.max())


def poisson_metric(problem: Problem) -> Metric:
    """The factors on τ and σ of a problem that `is_poisson_imaging`."""
    fit = next(term for term in problem.terms if not structure.is_differences(term.K))
    assert isinstance(fit.B, Poisson)
    counts = fit.space.put(np.broadcast_to(fit.B.counts, fit.space.size))
    counts = _normalised(counts + 1.0 + AUTO.darkest * counts.max()).astype(problem.space.real)
    x, sums = problem.space.zeros() + 1, fit.adjoint(np.ones_like(counts))
    for _ in range(AUTO.em_steps):
        means = fit.forward(x)
        back = fit.adjoint(np.divide(counts, means, out=np.zeros_like(means), where=means > 0))
        x = x * np.divide(back, sums, out=np.ones_like(x), where=(sums > 0) & (back > 0))
        x = _normalised(np.maximum(x, AUTO.darkest * x.max()))
    dual = [1 / counts if term is fit else _steps_of_differences(term, x) for term in problem.terms]
    squared_lengths = [
        (
            abs_product(term.forward, np.sqrt(x), problem.space.random) ** 2,
            abs_product(term.adjoint, np.sqrt(own), term.space.random) ** 2,
        )
        for term, own in zip(problem.terms, dual, strict=True)
    ]
    return Metric(x, np.concatenate(dual), [None] * len(dual), squared_lengths)


def _steps_of_differences(term: Term, x: Array) -> Array:
    """One over the brighter of the two pixels of each difference."""
    brighter = x + np.maximum(term.forward(x), 0).reshape(-1, x.size)
    steps = term.B.block_minimum(1 / brighter.reshape(-1))
    return steps if term.B.entrywise else np.full_like(steps, steps.min())


def _normalised(sizes: Array) -> Array:
    return sizes / sizes.mean()
