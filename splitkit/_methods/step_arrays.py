"""Steps that the user gives for each entry. They become the problem's diagonal metric.

T. Pock and A. Chambolle, Diagonal preconditioning for first order primal-dual algorithms in convex
optimization, ICCV, 2011.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ARRAYS, Array, Field, as_array, as_number, spread_over
from .._native import is_foreign, on_host
from .._operators.base import Operator
from .._problem.problem import Metric, Problem
from .._settings import CERTIFICATE, STEP_SIZES
from .._space import Space


class StepArrays(NamedTuple):
    """τ and σ as they were given. σ may be a list, with a number or an array for each term."""

    tau: Field
    sigma: Field
    is_forced: bool = False  # even a number for each term becomes part of the metric

    def are_by_entry(self, problem: Problem) -> bool:
        """Whether some step is more than a number for x or for a term."""
        if self.is_forced or isinstance(self.tau, ARRAYS) or isinstance(self.sigma, list):
            return True
        size, rows = np.size(self.sigma), sum(term.space.size for term in problem.terms)
        is_long = size == rows or np.ndim(self.sigma) > 1 or size > STEP_SIZES.longest_list
        return is_long and size != len(problem.terms)

    def scaling(self, problem: Problem) -> Callable[[Problem], Metric] | None:
        """The function that makes the metric, or None if the steps need none."""
        if not self.are_by_entry(problem):
            return None
        if problem.comm.is_distributed:
            raise ValueError("with MPI, tau and sigma must be numbers")
        terms, sigma = problem.terms, 1.0 if self.sigma is None else self.sigma
        if not isinstance(sigma, list):
            ends = np.cumsum([term.space.size for term in terms])
            if np.size(sigma) == ends[-1]:
                sigma = np.split(np.ravel(sigma), ends[:-1])
            else:
                sigma = (
                    list(np.ravel(sigma)) if np.size(sigma) == len(terms) else [sigma] * len(terms)
                )
        if len(sigma) != len(terms):
            raise ValueError(
                f"sigma has {len(sigma)} steps, but the problem has {len(terms)} terms"
            )
        primal = _by_entry(1.0 if self.tau is None else self.tau, problem.A, problem.space, "tau")
        dual = [_by_entry(own, t.B, t.space, "sigma") for own, t in zip(sigma, terms, strict=True)]
        return partial(_metric, primal, dual)


def read_steps(tau: Any, sigma: Any) -> tuple[float | None, Any, StepArrays | None]:
    """`Method.tau` and `Method.sigma`, which are 1 for an array, and any arrays."""
    tau = _readable(tau)
    sigma = list(map(_readable, sigma)) if isinstance(sigma, list | tuple) else _readable(sigma)
    is_nested = isinstance(sigma, list | tuple) and any(map(np.ndim, sigma))
    tau = _positive(tau, "tau")
    sigma = [_positive(own, "sigma") for own in sigma] if is_nested else _positive(sigma, "sigma")
    arrays = StepArrays(tau, sigma) if is_nested or np.ndim(tau) or np.ndim(sigma) else None
    if is_nested or np.ndim(sigma):  # a short list may have a step for each term
        is_list = not is_nested and sigma.ndim == 1 and sigma.size <= STEP_SIZES.longest_list
        sigma = tuple(sigma.tolist()) if is_list else 1.0
    return 1.0 if np.ndim(tau) else tau, sigma, arrays


def _readable(steps: Any) -> Any:
    return as_array(steps, "a step") if is_foreign(steps) else steps


def _positive(steps: Any, name: str) -> Field:
    if not np.ndim(steps) or (name == "tau" and np.size(steps) == 1):
        return (
            steps
            if steps is None
            else float(as_number(np.asarray(on_host(steps)).item(), name, positive=True))
        )
    steps = as_array(steps, name)
    if np.iscomplexobj(steps) or steps.min() <= 0:
        raise ValueError(f"{name} must be positive in every entry")
    return steps.astype(float)


def _by_entry(steps: Field, operator: Operator, space: Space, name: str) -> Array:
    """The steps, with one for each real of the space."""
    if (entries := spread_over(steps, space.shape)) is None:
        raise ValueError(f"{name} has shape {np.shape(steps)}, but acts on {space.shape}")
    entries = space.put(entries)
    if np.any(operator.block_minimum(entries) < (1 - STEP_SIZES.rounding) * entries):
        raise ValueError(
            f"{name} must be the same on all entries that a resolvent couples, such as a group of "
            "a norm; give each such group the least of its steps"
        )
    return np.repeat(entries, 1 + space.is_complex).astype(space.real)


def _metric(primal: Array, dual: list[Array], problem: Problem) -> Metric:
    def squares(product: Callable, steps: Array, domain: Space, image: Space) -> Array:
        """An estimate of |K|²·steps, from random products."""
        probes = (np.sqrt(steps) * domain.random(seed) for seed in range(CERTIFICATE.probes))
        return np.stack([abs(image.typed(product(probe))) ** 2 for probe in probes]).mean(axis=0)

    lengths = [
        (squares(t.forward, primal, t.domain, t.space), squares(t.adjoint, own, t.space, t.domain))
        for t, own in zip(problem.terms, dual, strict=True)
    ]
    return Metric(primal, np.concatenate(dual), [None] * len(dual), lengths)
