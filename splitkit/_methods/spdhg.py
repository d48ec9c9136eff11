"""Stochastic PDHG: each iteration updates the dual variable of one random term, and then x.

Chambolle, Ehrhardt, Richtárik and Schönlieb, "Stochastic primal-dual hybrid gradient algorithm
with arbitrary sampling and imaging applications", SIAM J. Optim. 28, 2018.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .._arrays import Array, Field, as_count, nothing
from .._linear.maps import Matrix, structure
from .._linear.norm import extreme_eigenvalues
from .._operators import traits
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import State, Step
from .._problem.term import Term
from .._settings import NAMED_METHODS, STEP_SIZES
from .._space import Space
from .._warnings import warn
from .base import Description, Method
from .step_sizes import DualSteps, initial_steps, sigma_by_term, term_norms

# The accelerators that cannot wrap it, by the keys of their records.
_REFUSED = {
    "Extrapolation": "Anderson needs the same map in every step",
    "Anchor": "Halpern needs the same nonexpansive map in every step",
    "Balance": "Balanced needs a condition on the product of the steps alone",
    "Goldstein": "ResidualBalanced needs a condition on the product of the steps alone",
}
_ONE_TERM = (
    "spdhg has a single term and so nothing to draw from, which makes it PDHG; split the data "
    "into subsets, and pass f and K as lists with an entry for each"
)


@dataclass(eq=False)
class Sampling(Record, key="Sampling"):
    """Which terms are drawn, their part of K*y, and the data for balancing the steps.

    The step condition is τ·Σ parts ≤ 1. Each regulariser has a part σᵣ‖Kᵣ‖², and the last part is
    n·maxᵢ σᵢ‖Kᵢ‖², of all subsets together.
    """

    subsets: list[int] = stored("subsets", [])  # the other terms are in every iteration
    Kty: Array = stored("pull")  # Σ Kᵢ*yᵢ over the subsets
    norms: Array = stored("norms", is_small=True)  # of each Kᵢ
    first_parts: Array = stored("first", is_small=True)  # empty if the user gave a step
    v: Array = stored("v")  # where the steps were last balanced
    y: Array = stored("y")
    began: int = stored("began", 0)  # the step at which the method started
    due: int = stored("due", 1)  # the pass after which the steps are balanced next

    @property
    def regularisers(self) -> list[int]:
        """The terms that are not drawn."""
        return sorted(set(range(self.norms.size)) - set(self.subsets))

    def parts(self, products: Array) -> Array:
        """The parts, from σ‖K‖² of each term. The subsets count with their root mean square."""
        drawn = [math.sqrt(len(self.subsets)) * math.hypot(*products[self.subsets])]
        return np.append(products[self.regularisers], drawn if self.subsets else [])

    def dual_steps(self, parts: Array) -> Array:
        """The σᵢ that give these parts."""
        each = np.full(self.norms.size, parts[-1] / max(len(self.subsets), 1))
        each[self.regularisers] = parts[: len(self.regularisers)]
        return each / self.norms**2

    def coupling(self, sigma: Array, norms: Array) -> float:
        """The sum of the parts, n·maxᵢ σᵢ‖Kᵢ‖² + Σᵣ σᵣ‖Kᵣ‖²."""
        each = sigma * norms**2
        drawn = len(self.subsets) * each[self.subsets].max(initial=0)
        return float(drawn + each[self.regularisers].sum())


class SPDHG(Method):
    r"""Stochastic PDHG (Chambolle, Ehrhardt, Richtárik and Schönlieb), for data in subsets.

    Give each of the n subsets as a term of f. An iteration updates the dual variable of one,
    and then takes a step of `PDHG` on g and the regularisers r:

    .. math::

        y_i^+ &= J_{\sigma_i B_i^{-1}}(y_i + \sigma_i K_i v) \\
        v^+ &= J_{\tau A}\big(v - \tau (K^* y + (n + 1) K_i^* (y_i^+ - y_i))\big) \\
        y_r^+ &= J_{\sigma_r B_r^{-1}}(y_r + \sigma_r K_r (2 v^+ - v))

    The regularisers are the norms and the terms on forward differences or on x itself, if those
    are the fewer. With a single term nothing is drawn, and the method is `PDHG`, with a warning.

    A step, as ``nit`` counts them, is one pass over the subsets in a random order, and adds one
    to ``n_matvec``. Each check takes a full dual step on the side, so the certificate is exact
    and the iterates do not depend on the checks. The steps must have
    :math:`\tau (n \max_i \sigma_i \|K_i\|^2 + \sum_r \sigma_r \|K_r\|^2) \le 1`.

    Proved: almost sure convergence for fixed steps below that limit and independent draws.
    Heuristic: drawing without replacement, which saves passes, and the choice of the steps.

    Parameters
    ----------
    seed : int, optional
        It decides the order of every pass, so a run is repeatable and resumes exactly.
    tau, sigma : float, optional
        The steps; `sigma` may be a list with one for each term. If both are omitted, they start
        from the sizes of the data and from rough norms, and are balanced as the run goes on.
        Of the accelerators, only `Equilibrated` and `Ergodic` apply.

    Examples
    --------
    A least-squares line, from three subsets of two points:

    >>> import numpy as np, pyproximal, splitkit as sk
    >>> A, b = np.vander(np.arange(6.0), 2), np.array([1, 3, 5, 7, 9, 11.0])
    >>> f, K = [pyproximal.L2(b=b[i::3]) for i in range(3)], [A[i::3] for i in range(3)]
    >>> sk.minimize(None, f, K, method="spdhg").x.round(4)
    array([2., 1.])
    """

    name = "spdhg"
    remembers = (Sampling,)

    def __init__(self, *, seed: int = 0, tau: float | None = None, sigma: DualSteps = None) -> None:
        super().__init__(tau=tau, sigma=sigma)
        self.seed = as_count(seed, "seed", least=0)

    def start(self, problem: Problem, state: State) -> None:
        for record in state.records:
            if need := _REFUSED.get(record.key):
                raise ValueError(
                    f"{need}, which spdhg does not have, as it draws its terms at random; use "
                    "SPDHG alone, which balances its own steps, or wrap PDHG"
                )
        sampling = state.find(Sampling)
        sampling.subsets, sampling.began = _subsets(problem), state.nit
        if len(problem.terms) == 1 and problem.comm.rank == 0:
            warn(_ONE_TERM, UserWarning)
        sampling.Kty = _adjoint_of_subsets(problem, sampling.subsets, state.y)
        if self.tau is None and self.sigma is None:
            sampling.norms = np.array([_rough_norm(problem, t) or 1.0 for t in problem.terms])
            state.sigma = sampling.norms.max() / sampling.norms**2  # where the data suggest no size
            by_block = np.tile(sampling.norms[:, None], len(problem.unknowns))  # all share one τ
            sigma, _ = initial_steps(problem, state, by_block)
            sampling.first_parts = sampling.parts(sigma * sampling.norms**2)
            _set_steps(state, sampling, sampling.first_parts)
        else:
            sampling.norms = term_norms(problem)
            self._take_given_steps(problem, state, sampling)

    def _take_given_steps(self, problem: Problem, state: State, sampling: Sampling) -> None:
        if self.sigma is None:
            assert self.tau is not None
            parts = sampling.parts(np.ones(len(problem.terms)))
            state.sigma = sampling.dual_steps(STEP_SIZES.fraction / self.tau * parts / parts.sum())
        else:
            state.sigma = sigma_by_term(problem, self.sigma)
        state.tau = self.tau or STEP_SIZES.fraction / sampling.coupling(state.sigma, sampling.norms)
        least = np.array([bounds.lower for bounds in problem.term_norms])
        value = state.tau * sampling.coupling(state.sigma, least)
        if problem.check and value > 1 + STEP_SIZES.rounding:
            raise ValueError(
                f"the steps are too long: with n = {len(sampling.subsets)} subsets i and the "
                "regularisers r, convergence needs tau·(n·max sigmaᵢ‖Kᵢ‖² + Σ sigmaᵣ‖Kᵣ‖²) ≤ 1, "
                f"but it is {value:.6g}. With this sigma the largest tau is {state.tau / value:.6g}"
                ". Leave the steps out to have them chosen, or pass check=False to run anyway"
            )

    def step(self, problem: Problem, state: State) -> None:
        # It works on copies, so that an interrupted pass leaves the state as it was.
        sampling, terms = state.find(Sampling), problem.terms
        (tau, sigma), n = _steps(problem, state), len(sampling.subsets)
        regularisers = [(terms[r], sigma[r]) for r in sampling.regularisers]
        x, y, Kty, w = state.v, state.y.copy(), sampling.Kty.copy(), np.empty_like(state.y)
        squares = np.zeros((len(terms), 2))  # this process's ‖Kᵢ*Δyᵢ‖² and ‖Δyᵢ‖², in the metric

        order = np.random.default_rng([self.seed, state.nit]).permutation(sampling.subsets).tolist()
        for i in order or [None]:
            v, direction = x, Kty
            if i is not None:
                move = _dual_step(terms[i], sigma[i], terms[i].forward(v), w, y)
                change = terms[i].adjoint(move)
                primal, dual = _factors(problem, terms[i])
                squares[i, 0] = problem.space.dot(change, primal * change)
                squares[i, 1] = terms[i].space.dot(move, move / dual)
                Kty += change
                direction = Kty + n * change
            for term, _ in regularisers:
                direction = direction + term.adjoint(y[term.place])
            x, p = problem.resolve_primal(v - tau * direction, tau)
            for term, step in regularisers:
                _dual_step(term, step, term.forward(2 * x - v), w, y)

        for term, _ in regularisers if n else ():  # products are counted in passes
            term.note_products(1 - n, 1 - n)
        if (state.nit + 1) % NAMED_METHODS.spdhg_refresh == 0:
            Kty = _adjoint_of_subsets(problem, sampling.subsets, y)
        state.v, state.y, sampling.Kty = x, y, Kty
        if sampling.first_parts.size:
            _adjust_steps(problem, state, sampling, problem.comm.sum(squares))
        state.record(x, p, w, y, nothing())
        state.proposal = partial(_LazyStep.of, state.output, partial(_full_step, problem, state))

    def describe(self, problem: Problem, state: State) -> Description:
        subsets = list(state.find(Sampling).subsets)
        return super().describe(problem, state) | {"seed": self.seed, "subsets": subsets}


def _dual_step(term: Term, sigma: Field, Kx: Array, w: Array, y: Array) -> Array:
    """Update the term's part of w and y, and return the move of y."""
    w[term.place], new = term.resolve(y[term.place] / sigma + Kx, 1 / sigma)
    move, y[term.place] = new - y[term.place], new
    return move


def _full_step(problem: Problem, state: State) -> Step:
    """Record a dual step of every subset at the last x. The iterates do not change."""
    (_, sigma), Kx = _steps(problem, state), problem.forward(state.x)
    w, y = state.w.copy(), state.y_tilde.copy()
    for i in state.find(Sampling).subsets:
        _dual_step(problem.terms[i], sigma[i], Kx[problem.terms[i].place], w, y)
    state.record(state.x, state.p, w, y, Kx)
    return state.output


class _LazyStep(Step):
    """The output of a pass, which takes the full step when w, y or Kx is first read by name.

    Every convergence check reads them by name. A callback copies the tuple instead, which holds
    the last draws and no Kx, and so costs no product.
    """

    full: Callable[[], Step]

    @classmethod
    def of(cls, drawn: Step, full: Callable[[], Step]) -> "_LazyStep":
        lazy = cls(*drawn)
        lazy.full = cache(full)
        return lazy

    def __getattribute__(self, name: str) -> Any:
        if name in ("w", "y", "Kx"):
            return getattr(self.full(), name)
        return getattr(Step(*self), name) if name == "_replace" else super().__getattribute__(name)


def _subsets(problem: Problem) -> list[int]:
    """The terms to draw from. A regulariser is as cheap as a primal step, so it is not drawn."""
    terms = problem.terms
    cheap = [traits.is_norm(t.B) or structure.is_differences(t.K) or t.is_direct for t in terms]
    data = [i for i, is_cheap in enumerate(cheap) if not problem.comm.min(is_cheap)]
    if len(cheap) == 1:
        return []
    return data if 2 * len(data) > len(cheap) else list(range(len(cheap)))


def _adjoint_of_subsets(problem: Problem, subsets: list[int], y: Array) -> Array:
    """Σ Kᵢ*yᵢ over the subsets."""
    terms = [problem.terms[i] for i in subsets] if problem.comm.sum(y.any()) else []
    zero = problem.space.zeros()
    return sum((term.adjoint(y[term.place]) for term in terms), zero)


def _factors(problem: Problem, term: Term) -> tuple[Field, Field]:
    """The diagonal scaling's factors on τ and on the term's σ."""
    metric = problem.metric
    return (metric.primal, metric.dual[term.place]) if metric else (1.0, 1.0)


def _steps(problem: Problem, state: State) -> tuple[Field, list[Field]]:
    """τ, and the σ of each term."""
    primal, dual = zip(*(_factors(problem, term) for term in problem.terms), strict=True)
    return state.tau * primal[0], [s * d for s, d in zip(state.sigma.tolist(), dual, strict=True)]


def _rough_norm(problem: Problem, term: Term) -> float:
    """‖K‖ from a few products, since the usual thirty are more than a whole solve takes."""
    if len(problem.terms) == 1:
        return term_norms(problem)[0]
    is_costly = problem.metric or isinstance(term.K, Matrix)
    if not is_costly and (exact := structure.exact_norm(term.K)):
        return exact
    primal, dual = _factors(problem, term)
    root = primal**0.5
    # A tomographic projector is nonnegative, so its top singular vector is nearly constant.
    start = 1 + problem.space.random(0) / NAMED_METHODS.spdhg_signal_to_noise
    for steps in NAMED_METHODS.spdhg_lanczos_steps:
        _, (lower, upper) = extreme_eigenvalues(
            lambda x: root * term.adjoint(dual * term.forward(root * x)), start, problem.dot, steps
        )
        if upper <= NAMED_METHODS.spdhg_norm_ratio * lower:
            break
    return math.sqrt(max(upper, 0))


def _set_steps(state: State, sampling: Sampling, parts: Array) -> None:
    if sampling.subsets:
        least = NAMED_METHODS.spdhg_min_share * parts[-1]
        parts = np.append(np.maximum(parts[:-1], least), parts[-1])
    state.tau, state.sigma = STEP_SIZES.fraction / float(parts.sum()), sampling.dual_steps(parts)


def _adjust_steps(problem: Problem, state: State, sampling: Sampling, squares: Array) -> None:
    """Raise any norm that ‖Kᵢ*Δyᵢ‖/‖Δyᵢ‖ exceeds, and now and then balance as `Balanced` does."""
    parts = sampling.parts(state.sigma * sampling.norms**2)
    seen = np.sqrt(squares[:, 0] / np.where(squares[:, 1] > 0, squares[:, 1], np.inf))
    if np.any(too_small := seen > sampling.norms):
        sampling.norms = np.where(too_small, NAMED_METHODS.spdhg_norm_margin * seen, sampling.norms)
        _set_steps(state, sampling, parts)
    passes = state.nit + 1 - sampling.began
    if passes < sampling.due:
        return
    if sampling.v.size:
        primal, *dual = _distances(problem, state, sampling)
        with np.errstate(all="ignore"):  # a distance of zero asks for the largest change
            target = sampling.parts(sampling.norms * dual) / primal
            if n := len(sampling.subsets):  # each moves once in n iterations, so it counts more
                target[-1] *= NAMED_METHODS.spdhg_progress * math.sqrt(n)
            change = np.nan_to_num(np.sqrt(target / parts), nan=1.0)
        parts = parts * np.clip(change, 1 / STEP_SIZES.max_change, STEP_SIZES.max_change)
        first, widest = sampling.first_parts, STEP_SIZES.max_range
        _set_steps(state, sampling, np.clip(parts, first / widest, first * widest))
    sampling.v, sampling.y = state.v.copy(), state.y.copy()
    sampling.due = math.ceil(STEP_SIZES.spacing * passes)


def _distances(problem: Problem, state: State, sampling: Sampling) -> Array:
    """How far x and each yᵢ have gone since the steps were last balanced, in the metric."""

    def squared(space: Space, now: Array, then: Array, factors: Field) -> float:
        move = abs(now - then) + STEP_SIZES.min_distance * float(np.finfo(now.dtype).eps) * abs(now)
        return space.dot(move, move / factors)

    sums = [squared(problem.space, state.v, sampling.v, _factors(problem, problem.terms[0])[0])]
    for term in problem.terms:
        at = term.place
        sums.append(squared(term.space, state.y[at], sampling.y[at], _factors(problem, term)[1]))
    return np.sqrt(problem.comm.sum(sums))
