"""Proximal L-BFGS for min g(x) + h(x), where C = ∇h and there is no term in K.

    x ≈ argmin g(x) + ⟨Cv, x − v⟩ + ½⟨x − v, H(x − v)⟩,    v ← x if the objective falls

H is the limited-memory BFGS matrix in compact form, built on a diagonal that is itself updated.

Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices and their use in limited
memory methods", Math. Program. 63, 1994.
Gilbert and Lemaréchal, "Some numerical experiments with variable-storage quasi-Newton
algorithms", Math. Program. 45, 1989.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._operators.base import Pair
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Residuals, State
from .._settings import BACKTRACKING, QUASI_NEWTON
from .base import Method, UnsuitableMethod
from .curvature import Secant, block_maximum, diagonal_curvature, is_uneven, local_lipschitz, secant
from .line_search import LineSearchState, evaluate_in_domain
from .step_sizes import StepRule


@dataclass(eq=False)
class Secants(Record, key="Secants"):
    """The last pairs (Δx, ΔC), and the diagonal from which the BFGS matrix is built."""

    S: Array = stored("moves")  # a Δx in each row
    Y: Array = stored("changes")  # a ΔC in each row
    diagonal: Array = stored("diagonal")
    damping: float = stored("damping", 1.0)  # a factor on the matrix
    rejected: int = stored("failures", 0)  # trial points
    next_probe: int = stored("review", BACKTRACKING.first_probe)  # a step count


class _Model:
    """The BFGS matrix in its compact form H = D + UᵀU − VᵀV, with U and V stacked in `rows`."""

    def __init__(self, problem: Problem, memory: Secants) -> None:
        S, Y, D, share = memory.S, memory.Y, memory.diagonal, problem.space.share
        SDS, SY = (problem.comm.sum(share * own @ other.T) for own, other in ((S * D, S), (S, Y)))
        root = np.sqrt(SY.diagonal())
        U, L = Y / root[:, None], np.tril(SY, -1) / root
        middle = SDS + L @ L.T
        middle += np.diag(QUASI_NEWTON.ridge * middle.diagonal())
        factor, right = np.linalg.cholesky(middle), S * D + L @ U
        if problem.space.device:
            V = np.linalg.inv(factor) @ right
        else:
            V = linalg.solve_triangular(factor, right, lower=True)
        self.problem, self.D = problem, D
        self.rows, self.signs = np.concatenate([U, V]), np.repeat([1.0, -1.0], len(S))

    def __call__(self, move: Array) -> Array:
        weights = self.problem.comm.sum(self.problem.space.share * (self.rows @ move))
        return self.D * move + (self.signs * weights) @ self.rows


class _Proposal(NamedTuple):
    """An approximate minimiser x of the model, with p ∈ ∂g(x)."""

    x: Array
    p: Array
    curvature: float  # ⟨Δx, HΔx⟩
    slope: float  # ⟨p + Cv, Δx⟩, which bounds the change in g plus the linear part


class LBFGS(Method):
    """Minimise g plus a quadratic model of h by a few proximal steps, which cost no gradient.

    It needs no function values either: by the trapezoid rule and the convexity of g, the objective
    changes by at most ⟨p + (Cv + Cx)/2, x − v⟩. If that is positive, only the model is updated.
    """

    name = "quasi-newton"
    takes_smooth = True
    rescalable = False
    period = 1
    remembers = (Secants, LineSearchState, StepRule)

    def __init__(self, depth: int, inner_steps: int) -> None:
        super().__init__()
        self.depth, self.inner_steps = depth, inner_steps

    def start(self, problem: Problem, state: State) -> None:
        state.sigma = np.ones(len(problem.terms))

    def step(self, problem: Problem, state: State) -> None:
        memory, search = state.find(Secants), state.find(LineSearchState)
        if not memory.diagonal.size:
            memory.diagonal = problem.space.zeros(dtype=float) + local_lipschitz(problem, state.v)
            memory.S = memory.Y = problem.space.zeros((0, state.v.size), float)
        Cv = evaluate_in_domain(problem, state)
        search.x, search.Cx = state.v.copy(), Cv
        (x, p, _, slope), Cx, trial = self._line_search(problem, memory, (search.x, Cv), state.nit)

        Kx = problem.forward(x)
        state.record(x, p, Kx, np.zeros_like(Kx), Kx)
        if trial.dC and trial.inner > 0:
            self._update(problem, memory, x - state.v, Cx - Cv, trial)
        else:  # h is flat here, so try a longer step
            memory.damping = max(memory.damping / QUASI_NEWTON.damping, 1 / BACKTRACKING.max_range)
        if slope + trial.inner / 2 <= 0 or not trial.dC:
            state.v, search.x, search.Cx = x, x.copy(), Cx
        state.curvature = memory.diagonal
        state.tau = 1 / problem.comm.max(memory.diagonal.max())

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        """Probe the diagonal whenever the run has doubled, and adopt it if it differs much."""
        memory, search = state.find(Secants), state.find(LineSearchState)
        if state.nit >= memory.next_probe and memory.diagonal.size:
            memory.next_probe = 2 * state.nit
            D = diagonal_curvature(problem, search.x, search.Cx, memory.diagonal, state.nit)
            if is_uneven(problem, D / memory.diagonal):
                memory.diagonal = D

    def _line_search(
        self, problem: Problem, memory: Secants, start: Pair, steps: int
    ) -> tuple[_Proposal, Array, Secant]:
        """Damp the model until C is finite at its minimiser, and about as steep as predicted."""
        try:
            model = _Model(problem, memory)
        except ValueError:  # the pairs have become dependent
            memory.S, memory.Y = memory.S[-1:], memory.Y[-1:]
            model = _Model(problem, memory)
        previous = math.inf
        while memory.rejected <= QUASI_NEWTON.max_rejected + steps / 2:
            proposal = self._minimise(problem, model, memory.damping, start)
            Cx = problem.apply_smooth(proposal.x)
            if trial := secant(problem, start, (proposal.x, Cx), memory.diagonal, 1.0):
                ratio = trial.inner / proposal.curvature if trial.dC else 0.0
                # If a shorter move shows the same curvature, h is no exponential: trust it.
                slack, curvature = BACKTRACKING.slack, ratio * memory.damping
                is_confirmed = previous / slack < curvature < slack * previous
                if ratio <= QUASI_NEWTON.max_curvature_ratio or is_confirmed:
                    return proposal, Cx, trial
                previous = curvature
            memory.damping *= QUASI_NEWTON.damping
            memory.rejected += 1
        raise UnsuitableMethod("no quadratic describes the smooth term")

    def _minimise(self, problem: Problem, model: _Model, damping: float, start: Pair) -> _Proposal:
        """Take proximal gradient steps on the model, with Barzilai-Borwein step lengths.

        Of the points that lower the model, return the one with the least residual.
        """
        (v, Cv), D, dot = start, model.D, problem.space.dot
        u, grad, step, best, least, first = v, Cv, 1 / damping, None, math.inf, 0.0
        for n in range(self.inner_steps):
            tau = (step / D).astype(v.dtype)
            x, p = problem.resolve_primal((u - tau * grad).astype(v.dtype), tau)
            move = x - v
            H_move = damping * model(move)
            residual, du, dgrad = p + Cv + H_move, x - u, Cv + H_move - grad
            pairs = [(move, H_move), (move, p + Cv), (residual, residual / D)]
            pairs += [(du, dgrad), (du, D * du), (dgrad, dgrad / D)]
            sums = problem.comm.sum([dot(*pair) for pair in pairs]).tolist()
            curvature, descent, error, inner, du_squared, dgrad_squared = sums
            first = first or du_squared / step / step
            error = error if descent + curvature / 2 < 0 else math.inf
            if best is None or error < least:
                best, least = _Proposal(x, p, max(curvature, 1e-300), descent), error
            if least <= QUASI_NEWTON.accuracy**2 * first or not (inner > 0 and dgrad_squared > 0):
                break
            u, grad = x, Cv + H_move
            step = inner / dgrad_squared if n % 2 else du_squared / inner
        assert best is not None
        return best

    def _update(self, problem: Problem, memory: Secants, s: Array, y: Array, trial: Secant) -> None:
        """Add a pair, and update the diagonal as Gilbert and Lemaréchal do."""
        s, y = s.astype(float), y.astype(float)
        memory.S = np.vstack([memory.S[1 - self.depth :], s])
        memory.Y = np.vstack([memory.Y[1 - self.depth :], y])
        D = memory.diagonal
        D = trial.cocoercive() * D * np.maximum(1 - D * (s / trial.dx) ** 2, QUASI_NEWTON.min_kept)
        D += y * (y / trial.inner)
        # If h has no minimum its curvature tends to zero, but a step must stay finite.
        least = problem.comm.max(D.max()) / BACKTRACKING.max_range
        least = max(least, np.finfo(problem.space.real).tiny)
        memory.diagonal = block_maximum(problem, np.maximum(D, least))
        memory.damping = 1.0
