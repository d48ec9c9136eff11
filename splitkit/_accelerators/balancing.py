"""Two ways to find the ratio of the primal step to the dual."""

import math

import numpy as np

from .._arrays import Array, as_number
from .._methods.base import Method
from .._methods.steps import set_dual_steps, term_norms
from .._problem.problem import Problem
from .._problem.state import Residuals, State
from .base import Accelerator, epoch_ends
from .first_steps import first_dual_steps, typical_sum

_LARGEST_CHANGE = math.log(10)  # of a dual step, at one time
_SMALLEST_CHANGE = math.log(1.5)  # less gains little, and costs Anderson its history
_LAGGING = 30.0  # the ratio of the two relative residuals at which one is far behind
_MOST_VETOES = 3  # in a row
_WIDEST_RANGE = 1e10  # of a dual step about its first value
_MOST_CHANGES = 500
_AT_REST = 100  # the least distance that counts, in rounding errors of the variable


class Balanced(Accelerator):
    r"""Weigh the steps so that x and each :math:`y_i` have equally far to go.

    The error bound :math:`\|\Delta x\|^2/\tau + \sum \|\Delta y_i\|^2/\sigma_i` is least, among
    admissible steps, for :math:`\sigma_i \propto \|\Delta y_i\| / (\|K_i\| \|\Delta x\|)`. At each
    restart :math:`\sigma_i` moves half way there, on a logarithmic scale, with the distances
    travelled since the last one. Omitted steps start from the sizes of the problem's data, so
    the run does not depend on their units.

    Proved: the steps stay admissible and change at most 500 times, so the wrapped method's
    convergence holds. Heuristic: that the distance travelled predicts the distance to go.

    Parameters
    ----------
    method : Method
        Any method whose condition depends on the product of the steps alone.

    Examples
    --------
    >>> import splitkit as sk
    >>> method = sk.Balanced(sk.PDHG(rho=1.8))
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    label = "balanced"
    needs_rescaling = True

    def start(self, problem: Problem, state: State) -> None:
        super().start(problem, state)
        if self.core.tau is None and self.core.sigma is None:
            set_dual_steps(problem, state, first_dual_steps(problem, state))
        state.memory["balance.first"] = state.sigma

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        memory = state.memory
        if epoch_ends(state, residuals) and memory.get("balance.changes", 0) < _MOST_CHANGES:
            if "balance.x" in memory:
                self._rebalance(problem, state, residuals)
            memory["balance.x"], memory["balance.y"] = state.x.copy(), state.y_tilde.copy()
        super().adapt(problem, state, residuals)

    def _rebalance(self, problem: Problem, state: State, residuals: Residuals) -> None:
        memory, first = state.memory, state.memory["balance.first"]
        moves = _distances(problem, state, memory["balance.x"], memory["balance.y"])
        suited = state.sigma * term_norms(problem) / math.sqrt(memory["capacity"])
        with np.errstate(all="ignore"):  # one distance may be zero, and that is news too
            change = np.log(np.sqrt(moves[1:] / moves[0]) / suited) / 2
        change = np.clip(np.nan_to_num(change), -_LARGEST_CHANGE, _LARGEST_CHANGE)
        # A longer σ lowers the primal residual at the cost of the dual: never when that one lags.
        # An offset fakes a lag that never ends, so the distances win if they insist.
        opposed = (change > 0) != (residuals.lag > 1)
        opposed &= not 1 / _LAGGING < residuals.lag < _LAGGING
        insisting = bool(np.any(opposed & (abs(change) > _SMALLEST_CHANGE)))
        memory["balance.vetoes"] = insisting * (memory.get("balance.vetoes", 0) + 1)
        if memory["balance.vetoes"] <= _MOST_VETOES:
            change[opposed] = 0
        eased = memory.get("steepest") and 4 * memory["steepest"] < memory["lipschitz"]
        if eased:  # a guessed β may come down as well as go up
            memory["lipschitz"] = 2 * memory["steepest"]
        memory.pop("steepest", None)

        sigma = np.clip(state.sigma * np.exp(change), first / _WIDEST_RANGE, first * _WIDEST_RANGE)
        made = abs(np.log(sigma / state.sigma))
        if eased or made.max() > _SMALLEST_CHANGE:
            set_dual_steps(problem, state, sigma)
            memory["balance.changes"] = memory.get("balance.changes", 0) + 1
            memory["epoch.hurry"] = bool(made.min() > 0.99 * _LARGEST_CHANGE)  # still far off


def _distances(problem: Problem, state: State, x: Array, y: Array) -> Array:
    """The squared distances that x and each yᵢ have gone from there, in the metric."""
    rest = _AT_REST * float(np.finfo(x.dtype).eps)
    factors = problem.metric[:2] if problem.metric else (1.0, 1.0)
    moves, sizes = [], []
    for now, then, factor in zip((state.x, state.y_tilde), (x, y), factors, strict=True):
        move, size = (now - then) ** 2 / factor, (rest * now) ** 2 / factor
        moves.append(move * (move > size))  # the rounding error of a huge entry is no distance
        sizes.append(size)
    parts = [(0, problem.space, slice(None)), *((1, t.space, t.place) for t in problem.terms)]
    # A variable at rest would draw its step towards zero, where rounding swamps its residual.
    return problem.team.sum(
        [
            space.share * (moves[i][at].sum(dtype=float) + typical_sum(sizes[i][at]))
            for i, space, at in parts
        ]
    )


class ResidualBalanced(Accelerator):
    r"""Goldstein's rule: lengthen the step on the side whose residual is larger.

    After each step, with :math:`r = \|p + K^* \tilde y\|` and :math:`d = \|Kx - w\|`:
    :math:`\tau` is divided by :math:`1 - \alpha` if :math:`r > s \Delta d`, and multiplied by it
    if :math:`r < s d / \Delta`. :math:`\sigma` changes the other way, and :math:`\alpha` decays.
    The check after each step costs one more :math:`K^*`.

    Proved for PDHG: the changes are summable, so it converges (Goldstein, Li and Yuan, 2015).
    Heuristic: for other methods, and the choice of `scale`, which has the units of the data.
    `Balanced` needs no such choice.

    Parameters
    ----------
    method : Method
        Any method whose condition depends on the product of the steps alone.
    alpha, decay, delta, scale : float, optional
        :math:`\alpha`, its factor after each change, :math:`\Delta` and :math:`s`.

    Examples
    --------
    >>> import splitkit as sk
    >>> method = sk.ResidualBalanced(sk.PDSA())
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    label = "residual-balanced"
    needs_rescaling = True
    period = 1

    def __init__(
        self,
        method: Method,
        *,
        alpha: float = 0.5,
        decay: float = 0.95,
        delta: float = 1.5,
        scale: float = 1.0,
    ) -> None:
        super().__init__(method)
        self.alpha, self.decay = as_number(alpha, "alpha"), as_number(decay, "decay")
        self.delta, self.scale = as_number(delta, "delta"), as_number(scale, "scale", positive=True)
        if not (self.alpha < 1 and self.decay < 1 and self.delta >= 1):
            raise ValueError("alpha and decay must be below 1, and delta at least 1")

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        alpha = state.memory.get("goldstein.alpha", self.alpha)
        stationarity = residuals.dual**0.5
        feasibility = self.scale * float(residuals.primal.sum()) ** 0.5
        side = (stationarity > self.delta * feasibility) - (self.delta * stationarity < feasibility)
        if side:
            set_dual_steps(problem, state, state.sigma * (1 - alpha) ** side)
            state.memory["goldstein.alpha"] = alpha * self.decay
        super().adapt(problem, state, residuals)
