"""A proximal quasi-Newton method for min φ(Kx) + R(x), which calls a costly K as seldom as it can.

φ is the sum of the fits, and R that of g and the cheap terms, such as total variation. A step is

    x ≈ argmin R(x) + ⟨K*∇φ(Kv), x − v⟩ + ½⟨x − v, H(x − v)⟩,    v ← v + t(x − v),

and costs one K and one K*. H is a probed estimate of K*K that a DCT or FFT diagonalises, with the
BFGS update from the last step. Steps of PDHG that call no costly K find x, each from where the
last search ended. The line search for t needs no product, since K is linear.

A fit that is not differentiable is replaced by its augmented Lagrangian,

    φ(u) = min f(w) + ⟨λ, u − w⟩ + σ/2·‖u − w‖²,

and λ ← ∇φ(Kv) whenever x has nearly minimised that, as in the method of multipliers.

Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions", SIAM J.
Optim. 24, 2014.
Ryu, Ko and Won, "Splitting with near-circulant linear systems: applications to total variation CT
and PET", SIAM J. Sci. Comput. 42, 2020.
Hager and Zhang, "A new conjugate gradient method with guaranteed descent and an efficient line
search", SIAM J. Optim. 16, 2005.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Field, inner, join, length
from .._linear.maps import structure
from .._operators import traits
from .._problem.model import with_offsets
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.reuse import carry
from .._problem.state import Plan, Residuals, State
from .._problem.term import Term
from .._settings import PROBED_METRIC, STEP_SIZES
from .base import Method, UnsuitableMethod
from .proximal_subproblem import Hessian, Subproblem
from .spectrum import Transform, grids, majorant, probed_spectrum
from .step_sizes import initial_steps


def costly_terms(problem: Problem) -> list[Term]:
    """The fits whose K is a black box, or a stored matrix with long columns that sees an image.

    A norm with no data in it is a regulariser, and its K, such as a wavelet transform, is cheap.
    """
    fits = [term for term in problem.terms if not traits.grows_with_sizes(term.B)]
    blocks = (block for term in problem.terms for block in term.blocks if block)
    is_image = max(map(len, grids(problem))) > 1 and any(structure.stencil(b.K) for b in blocks)
    sizes = {t: M.size for t in fits if is_image and (M := structure.entries(t.K)) is not None}
    is_heavy = sum(sizes.values()) >= PROBED_METRIC.long_column * problem.space.size
    return [term for term in fits if structure.is_opaque(term.K) or (is_heavy and term in sizes)]


@dataclass(eq=False)
class QuasiNewtonState(Record, key="ProbedMetric"):
    """The model of the fits, and the multipliers that `State.y` does not hold."""

    gradient: Array = stored("gradient")  # K*∇φ(Kv)
    scale: float = stored("scale", 0.0)  # the factor on the probed spectrum in H
    move: Array = stored("move")  # the last change of v, as coefficients of the transform
    change: Array = stored("change")  # that of the gradient, likewise
    p: Array = stored("p")  # the multiplier of g
    multipliers: Array = stored("multipliers")  # λ, of the augmented fits end to end
    images: Array = stored("images")  # their Kv, when λ was last updated
    first_sigma: Array = stored("first_sigma", is_small=True)
    next_check: int = stored("next_check", 0)  # a step count
    ratio: float = stored("ratio", 1.0)  # of the primal to the dual residual, at the last check


class ProbedMetric(Method):
    """The method, set up for one problem. `State.sigma` holds the penalty σ of each term."""

    name = "probed-metric"
    rescalable = False
    remembers = (QuasiNewtonState,)
    compiles = True

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem, self.transform, self.fits = problem, Transform(problem), costly_terms(problem)
        self.index = {term: i for i, term in enumerate(problem.terms)}
        self.cheap = [term for term in problem.terms if term not in self.fits]
        rough = [t for t in self.fits if not (traits.is_smooth(t.B) and traits.is_finite(t.B))]
        # Each fit that gets an augmented Lagrangian, with its entries in λ.
        self.augmented = {t: own.place for t, own in zip(rough, with_offsets(rough), strict=True)}

    @cached_property
    def _weights(self) -> list[Field]:
        """The weight of each row in the spectrum: its typical curvature, if all fits have one."""
        weights = []
        for term in self.fits:
            own = traits.typical_scales(term.B)
            point, slope, curvature, _ = own.means()
            weights.append(own.curvature if curvature else point and slope / point)
        means = [float(np.mean(weight)) for weight in weights]
        return [w / max(means) for w in weights] if all(means) else [1.0] * len(weights)

    @property
    def _total_weight(self) -> float:
        return float(sum(map(np.mean, self._weights)))

    @cached_property
    def _spectrum(self) -> Array:
        """The estimate of Σ Kᵢ*·diag(weightsᵢ)·Kᵢ over the fits."""

        def gram(x: Array) -> Array:
            image = np.zeros_like(x)
            for weight, term in zip(self._weights, self.fits, strict=True):
                image += term.adjoint(term.space.flat(weight * term.space.typed(term.forward(x))))
            return image

        return probed_spectrum(self.transform, gram)[0]

    @cached_property
    def _is_flat(self) -> bool:
        low, high = np.quantile(self._spectrum, (0.1, 0.9))
        return bool(high < PROBED_METRIC.flat * low)

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self.problem, self.cheap, self._majorants, self.transform)

    @cached_property
    def _majorants(self) -> list[Array]:
        return [majorant(self.transform, replace(term, products=[0, 0])) for term in self.cheap]

    def inherit(self, earlier: "ProbedMetric") -> None:
        carry(self, earlier, "_weights", "_spectrum", "_is_flat", "_majorants")

    def start(self, problem: Problem, state: State) -> None:
        # The penalties grow as a run converges, so those of the last run are far too large.
        squares = np.full(len(problem.terms), float(self._spectrum.max()) / self._total_weight)
        for term, P in zip(self.cheap, self._majorants, strict=True):
            squares[self.index[term]] = P.max()
        state.sigma = 1 / squares  # where the data suggest no size
        norms = np.tile(np.sqrt(squares)[:, None], len(problem.unknowns))
        state.sigma, _ = initial_steps(problem, state, norms)

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        super().advance(problem, state, Plan(1))

    def wants_check(self, state: State) -> bool:
        return state.nit >= state.find(QuasiNewtonState).next_check  # most checks need no product

    def is_on_kernel(self, state: State) -> bool:
        kernel = state.kernel if self._subproblem.problem.is_local else None
        return bool(kernel and (state.nit - 1) * PROBED_METRIC.interval >= kernel.first)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        memory = state.find(QuasiNewtonState)
        memory.ratio = 1.0 if residuals.are_raised else residuals.ratio
        memory.next_check = state.nit + PROBED_METRIC.unchecked * residuals.are_raised

    def step(self, problem: Problem, state: State) -> None:
        memory = state.find(QuasiNewtonState)
        if state.nit >= PROBED_METRIC.trial and not self.cheap and self._is_flat:
            raise UnsuitableMethod("probing found no structure")
        if not memory.gradient.size:
            self._begin(state, memory)
        H = Hessian(memory.scale * self._spectrum, memory.move, memory.change)
        sigma = [float(state.sigma[self.index[term]]) for term in self.cheap]
        x, p, w, y, is_accurate = self._subproblem.solve(state, H, memory.gradient, memory.p, sigma)
        d = self.transform(x - state.v)
        if not math.isfinite(predicted := H.curvature(d)):
            raise UnsuitableMethod("the quadratic model has no finite minimiser")
        del H

        Kx = problem.forward(x)
        t, Kv = self._line_search(state, Kx, predicted, w, y)
        is_updated = self._update_multipliers(state, Kv, predicted, w, y)
        adjoints = {term.offset: term.adjoint(y[term.place]) for term in self.fits}
        gradient: Array = sum(adjoints.values())  # type: ignore[assignment]
        if not is_updated:  # an update changes φ, so that its two gradients do not compare
            self._update_model(memory, t * d, self.transform(gradient - memory.gradient))
        # If the inner steps ran out, their error makes up the residuals, and so can be balanced.
        is_too_long = not is_accurate and memory.ratio * PROBED_METRIC.inner_residual_ratio < 1
        for term in self.cheap:
            at, i = term.place, self.index[term]
            dy, dKx = length(y[at] - state.y[at]), length(Kx[at] - state.Kv[at])
            factor = (dy / dKx / state.sigma[i]) ** PROBED_METRIC.balancing if dy and dKx else 1
            _scale_penalty(state, i, min(factor, 1 / 2) if is_too_long else factor)

        state.record(x, p, w, y, Kx)
        state.adjoints, memory.gradient, memory.p = adjoints, gradient, p
        state.v, state.y, state.Kv = x if t == 1 else state.v + t * (x - state.v), y, Kv

    def _begin(self, state: State, memory: QuasiNewtonState) -> None:
        """Take the first gradient, and guess the scale of H from the data."""
        curvatures, state.sigma = [], state.sigma.copy()
        for term in self.fits:
            i, at = self.index[term], term.place
            curvature = traits.typical_scales(term.B).means().curvature
            curvatures.append(curvature or state.sigma[i])
            if curvature and term in self.augmented and traits.is_smooth(term.B):
                state.sigma[i] = PROBED_METRIC.first_penalty * curvature
                # Where a count is zero the slope is 1, and a λ that starts lower is slow to rise.
                slope = traits.gradient(term.B, term.space.typed(state.Kv[at]))
                if not state.y[at].any():
                    state.y[at] = np.nan_to_num(term.space.flat(slope), posinf=0).clip(0)
        memory.scale = float(sum(curvatures) / self._total_weight)
        self._move_multipliers(state, state.Kv, np.empty_like(state.y), state.y)
        memory.gradient = sum(term.adjoint(state.y[term.place]) for term in self.fits)  # type: ignore[assignment]
        memory.p, memory.first_sigma = np.zeros_like(state.v), state.sigma
        last = state.earlier and state.earlier.records.find(QuasiNewtonState)
        if last and last.gradient.size:
            memory.scale, memory.p = last.scale, last.p

    def _differentiate(self, state: State, u: Array, w: Array, y: Array) -> None:
        """Write y = ∇φ(u) into the entries of the fits, and the w at which y ∈ ∂f(w)."""
        multipliers = state.find(QuasiNewtonState).multipliers
        for term in self.fits:
            at, step = term.place, 1 / float(state.sigma[self.index[term]])
            if own := self.augmented.get(term):
                w[at], y[at] = term.resolve(u[at] + step * multipliers[own], step)
            else:
                w[at], y[at] = u[at], term.gradient(u[at])

    def _line_search(
        self, state: State, Kx: Array, predicted: float, w: Array, y: Array
    ) -> tuple[float, Array]:
        """A step length that meets the approximate Wolfe condition, and Kv after that step.

        It leaves the gradient of φ there in y. `predicted` is ⟨x − v, H(x − v)⟩.
        """
        t, u = 1.0, Kx
        for _ in range(PROBED_METRIC.trials):
            self._differentiate(state, u, w, y)
            places = (term.place for term in self.fits)
            rise = sum(inner(y[at] - state.y[at], Kx[at] - state.Kv[at]) for at in places)
            if rise <= PROBED_METRIC.overshoot * predicted or predicted <= 0:
                return t, u
            t *= max(1 / STEP_SIZES.max_change, predicted / rise)
            u = state.Kv + t * (Kx - state.Kv)
        raise UnsuitableMethod("no quadratic describes the fit")

    def _update_model(self, memory: QuasiNewtonState, move: Array, change: Array) -> None:
        """Keep the pair, and scale the spectrum so that H·move is as long as `change`."""
        if inner(move, change) > 0:
            M, memory.move, memory.change = self._spectrum, move, change
            memory.scale = math.sqrt(inner(change, change / M) / inner(move, move * M))

    def _update_multipliers(
        self, state: State, Kv: Array, predicted: float, w: Array, y: Array
    ) -> bool:
        """Set λ to y if the step was short beside that change, and return whether it was."""
        memory = state.find(QuasiNewtonState)
        moves = {t: length(y[t.place] - memory.multipliers[at]) for t, at in self.augmented.items()}
        change = sum(dy**2 / state.sigma[self.index[term]] for term, dy in moves.items())
        if not (moves and predicted < PROBED_METRIC.nearly_minimal * change):
            return False
        for term, at in self.augmented.items():
            if (dKx := length(Kv[term.place] - memory.images[at])) and moves[term]:
                i, target = self.index[term], PROBED_METRIC.penalty * moves[term] / dKx
                _scale_penalty(state, i, math.sqrt(target / state.sigma[i]))
        self._move_multipliers(state, Kv, w, y)
        return True

    def _move_multipliers(self, state: State, Kv: Array, w: Array, y: Array) -> None:
        """Set λ to y, and then y to the gradient of the new φ."""
        if self.augmented:
            memory, places = state.find(QuasiNewtonState), [term.place for term in self.augmented]
            memory.multipliers, memory.images = (
                join([vector[at].copy() for at in places]) for vector in (y, Kv)
            )
        self._differentiate(state, Kv, w, y)


def _scale_penalty(state: State, i: int, factor: float) -> None:
    """Change σᵢ, within limits. A longer σ raises the dual residual, so it waits if that leads."""
    memory, sigma = state.find(QuasiNewtonState), state.sigma.copy()
    most, widest = STEP_SIZES.max_change, PROBED_METRIC.max_range
    may_grow = memory.ratio * PROBED_METRIC.residual_ratio > 1
    sigma[i] *= min(max(1 / most, factor), most if may_grow else 1)
    state.sigma = sigma.clip(memory.first_sigma / widest, memory.first_sigma * widest)
