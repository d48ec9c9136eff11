"""Safeguarded Anderson acceleration: z ← Gz − ΔG·γ, where γ minimises ‖f − ΔF·γ‖.

G is a round of steps and f = Gz − z. ΔG and ΔF hold their differences over the last few rounds.

Zhang, O'Donoghue and Boyd, "Globally convergent type-I Anderson acceleration for nonsmooth
fixed-point iterations", SIAM J. Optim. 30, 2020. The safeguard is theirs; the update is of type II.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, as_count
from .._methods.base import Method
from .._methods.step_sizes import entry_steps, steps_fingerprint
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Plan, State
from .._settings import ACCELERATORS
from .base import Accelerator


@dataclass(eq=False)
class Extrapolation(Record, key="Extrapolation"):
    """The history. f is the weighted residual z − Gz of the last round, and g is its Gz."""

    steps: Array = stored("steps", is_small=True)  # σ and τ, for which the history holds
    weights: Array = stored("weights")  # the square root of the metric
    point: Array = stored("point")  # where this round began
    f: Array = stored("f")
    g: Array = stored("g")
    df: Array = stored("df")  # ring buffers of differences from round to round
    dg: Array = stored("dg")
    gram: Array = stored("gram", is_small=True)  # of df
    count: int = stored("count", -1)  # differences since the history was dropped
    size: float = stored("size", 0.0)  # ‖f‖²
    first: float = stored("first", 0.0)  # its first value
    jumps: int = stored("jumps", 0)  # extrapolations so far
    jumped: bool = stored("jumped", False)  # this round began with an extrapolation


class Anderson(Accelerator):
    r"""Extrapolate from the last few rounds of steps.

    With :math:`G` a round of `interval` steps and :math:`f_k = G z_k - z_k`,

    .. math:: z_{k+1} = \sum_j \alpha_j G z_j, \quad \text{where } \alpha \text{ minimises }
              \Big\| \sum_j \alpha_j f_j \Big\| \text{ with } \sum_j \alpha_j = 1,

    in the metric :math:`\mathrm{diag}(1/\tau, 1/\sigma)`. An extrapolation that raises the residual
    is undone. It wins where K is costly and the problem is locally linear, as in regression.

    Proved: the extrapolations are bounded by a summable sequence, so an averaged step still
    converges (Zhang, O'Donoghue and Boyd, 2020). Heuristic: that they help.

    Parameters
    ----------
    method : Method
        A convergent method with a fixed step map. The history is dropped when its steps change.
    depth : int, optional
        The rounds that are remembered. Each costs two copies of the iterates.
    interval : int, optional
        The steps in a round.
    max_bytes : int, optional
        The memory budget, which lowers `depth` until the history fits.

    Examples
    --------
    >>> import splitkit as sk
    >>> method = sk.Anderson(sk.Balanced(sk.PDSA()))
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=method).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    label = "anderson"
    remembers = (Extrapolation,)

    def __init__(
        self, method: Method, *, depth: int = 10, interval: int = 1, max_bytes: int = 1 << 28
    ) -> None:
        super().__init__(method)
        self.depth, self.interval = as_count(depth, "depth"), as_count(interval, "interval")
        self.max_bytes = as_count(max_bytes, "max_bytes")

    def rounds_kept(self, problem: Problem) -> int:
        """Return the depth that the budget allows, beside six working copies."""
        width = problem.comm.sum(problem.space.width + 2 * problem.dual_width) / problem.comm.size
        return min(self.depth, int(self.max_bytes / (width * problem.space.real.itemsize) - 6) // 2)

    def start(self, problem: Problem, state: State) -> None:
        if self.rounds_kept(problem) < 1:
            raise ValueError(f"max_bytes = {self.max_bytes} holds no history; raise it")
        super().start(problem, state)

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        for part in plan.rounds(state.nit, self.interval):
            if state.nit % self.interval == 0:
                self._begin_round(problem, state)
            super().advance(problem, state, part)

    def _begin_round(self, problem: Problem, state: State) -> None:
        history, steps = state.find(Extrapolation), steps_fingerprint(problem, state)
        width = state.v.size + state.y.size
        if not history.gram.size:
            depth = self.rounds_kept(problem)
            history.gram = np.zeros((depth, depth))
            history.df = problem.space.zeros((depth, width))
            history.dg = problem.space.zeros((depth, state.z.size))
        if np.array_equal(history.steps, steps):
            _end_round(problem, state, history)
        else:
            history.steps, history.weights = steps, _weights(problem, state)
            history.count, history.jumped = -1, False
        history.point = state.z[:width].copy()


def _end_round(problem: Problem, state: State, history: Extrapolation) -> None:
    """Undo an extrapolation that failed. Otherwise add the round to the history and extrapolate."""
    gram, df, dg, f = history.gram, history.df, history.dg, history.point
    f -= state.z[: f.size]
    f *= history.weights

    newest, kept = history.count % len(gram), min(history.count + 1, len(gram))
    if kept:
        np.subtract(f, history.f, out=df[newest])
        np.subtract(state.z, history.g, out=dg[newest])
    # One reduction gives the new row of the Gram matrix, the right side, and ‖f‖².
    sums = problem.comm.sum(np.concatenate([df[:kept] @ df[newest], df[:kept] @ f, f[None] @ f]))
    size = float(sums[-1])
    if history.jumped and not size <= history.size:
        state.z[:], history.count, history.jumped = history.g, 0, False
        return
    history.f, history.g, history.size = f, state.z.copy(), size
    history.first = history.first or size
    history.count, history.jumped = history.count + 1, False
    gram[newest, :kept] = gram[:kept, newest] = sums[:kept]

    bound = ACCELERATORS.anderson_safeguard / (history.jumps + 1) ** ACCELERATORS.anderson_power
    if not (kept and 0 < size <= bound**2 * history.first and np.isfinite(sums).all()):
        return
    gamma = _least_squares(gram[:kept, :kept], sums[kept:-1], np.finfo(f.dtype).eps)
    jump = gamma.astype(f.dtype) @ dg[:kept]
    weighted = jump[: f.size] * history.weights
    if problem.comm.sum(weighted @ weighted) <= ACCELERATORS.anderson_max_length**2 * size:
        state.z -= jump
        history.jumps, history.jumped = history.jumps + 1, True
        if state.Kv.size and abs(gamma).sum() > ACCELERATORS.anderson_refresh:
            state.Kv = problem.forward(state.v)


def _weights(problem: Problem, state: State) -> Array:
    """The square root of the metric on (v, y), zero on entries that another process counts."""
    tau, sigma = entry_steps(problem, state)
    shares = np.repeat([term.space.share for term in problem.terms], problem.widths)
    primal = np.broadcast_to(problem.space.share / tau, state.v.shape)
    return problem.space.put(np.sqrt(np.concatenate([primal, shares / sigma]))).astype(
        state.z.dtype
    )


def _least_squares(gram: Array, right: Array, eps: float) -> Array:
    """Solve the normal equations, with unit columns and a small ridge."""
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1
    normalised = gram / lengths / lengths[:, None]
    normalised.flat[:: len(gram) + 1] += max(ACCELERATORS.anderson_ridge, 10 * float(eps))
    return np.linalg.solve(normalised, right / lengths) / lengths
