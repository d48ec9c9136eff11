"""Accelerated PDHG, for an A that is strongly monotone with modulus μ.

Each step extrapolates by θ = 1/√(1 + 2μτ), and then τ ← θτ and σ ← σ/θ. This is Algorithm 2 of
Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to
imaging", J. Math. Imaging Vis. 40, 2011.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, as_number
from .._methods.base import Method
from .._methods.pdhg import PDHG
from .._methods.step_sizes import set_dual_steps
from .._problem.problem import Problem
from .._problem.records import Record, stored
from .._problem.state import Plan, Residuals, State
from .._settings import ACCELERATORS
from .base import Accelerator


@dataclass(eq=False)
class Modulus(Record, key="Modulus"):
    """The μ of the schedule."""

    mu: float = stored("mu", 0.0)


class StronglyConvex(Accelerator):
    r"""Shorten :math:`\tau` and lengthen :math:`\sigma` at each step, when A has a modulus.

    .. math:: \theta_n = 1/\sqrt{1 + 2\mu\tau_n}, \qquad \tau_{n+1} = \theta_n \tau_n, \qquad
              \sigma_{n+1} = \sigma_n / \theta_n

    and :math:`\theta_n` is the extrapolation. It is the fastest way to a moderate accuracy in
    denoising, but it gives up any linear rate that the plain method has.

    Proved: :math:`\|x_n - x^\star\|^2 = O(1/n^2)` for every :math:`\mu` up to the modulus
    (Chambolle and Pock, 2011, Algorithm 2). Heuristic: the default of half the modulus, and the
    first step :math:`\tau = 1/\mu`.

    Parameters
    ----------
    method : PDHG, optional
        With ``rho=1``.
    mu : float, optional
        At most the modulus of strong convexity of g. By default half of the one that is known.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5, method=sk.StronglyConvex()).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    """

    label = "strongly-convex"
    takes_smooth = False
    remembers = (Modulus,)

    def __init__(self, method: Method | None = None, *, mu: float | None = None) -> None:
        super().__init__(PDHG() if method is None else method)
        if not (isinstance(self.core, PDHG) and self.core.rho == 1):
            raise ValueError(f"method must be PDHG with rho=1 for this schedule, not {method!r}")
        self.mu = None if mu is None else as_number(mu, "mu", positive=True)

    def view_of(self, problem: Problem) -> Problem:
        # The proof needs τσ‖K‖² ≤ 1, not 4/3.
        return replace(super().view_of(problem), boundary=True)

    def start(self, problem: Problem, state: State) -> None:
        mu = self.mu or problem.modulus() / 2
        if not mu > 0:
            raise ValueError("g or A is not known to be strongly convex; give its modulus as mu")
        super().start(problem, state)
        state.find(Modulus).mu = mu
        if self.core.tau is None and self.core.sigma is None:
            state.tau, state.sigma = 1 / mu, state.sigma * (state.tau * mu)

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        super().advance(problem, state, _with_schedule(plan, state.find(Modulus).mu, state.tau))


def _with_schedule(plan: Plan, mu: float, tau: float) -> Plan:
    """Add to the plan the θₙ of a schedule that starts from the step τ."""
    momentum = np.empty(plan.count)
    for n in range(plan.count):
        momentum[n] = theta = 1 / math.sqrt(1 + 2 * mu * tau)
        tau *= theta
    return replace(plan, momentum=momentum)


@dataclass(eq=False)
class ScheduleRate(Record, key="Steering"):
    """The rate at which `SteeredSchedule` follows the schedule."""

    mu: float = stored("mu", 0.0)
    rate: float = stored("pace", 1.0)  # from −1 to 1; a positive one is a factor on μ
    nit: int = stored("nit", 0)  # of the last check
    # The running means of the two estimates of the rate.
    targets: Array | None = stored("wishes", None, is_small=True)


class SteeredSchedule(Accelerator):
    """The `StronglyConvex` schedule at an adaptive rate, which keeps the error critically damped.

    The error is a sum of oscillators with damping τμ. If they are overdamped, the residual is all
    primal. If they are underdamped, the primal and dual residuals are alike. The plain schedule
    lowers τμ for ever, and so loses linear convergence. This one slows, stops or reverses it,
    as the residuals ask. It keeps no vector.
    """

    label = "steered-schedule"
    remembers = (ScheduleRate,)

    def start(self, problem: Problem, state: State) -> None:
        super().start(problem, state)
        damping = 1.0  # τμ; near a solution the last run's is far better
        if state.earlier and (last := state.earlier.records.find(ScheduleRate)) and last.mu:
            damping = min(state.earlier.tau * last.mu, 1.0)
        set_dual_steps(problem, state, state.sigma * (state.tau * problem.modulus() / damping))

    def advance(self, problem: Problem, state: State, plan: Plan) -> None:
        schedule = state.find(ScheduleRate)
        schedule.mu = schedule.mu or problem.modulus()
        if schedule.rate > 0:
            plan = _with_schedule(plan, schedule.rate * schedule.mu, state.tau)
        super().advance(problem, state, plan)

    def adapt(self, problem: Problem, state: State, residuals: Residuals) -> None:
        state.restart()  # one step that is not over-relaxed damps the fastest oscillations
        schedule = state.find(ScheduleRate)
        damping = state.tau * schedule.mu
        elapsed, schedule.nit = damping * (state.nit - (schedule.nit or state.nit)), state.nit
        # τ should fall only while the error is overdamped and the primal residual is the larger.
        with np.errstate(all="ignore"):
            dual_share = np.sqrt(state.tau * residuals.dual / (state.sigma @ residuals.primal))
            overdamped = ACCELERATORS.schedule_critical / dual_share
            targets = np.log2([overdamped, residuals.ratio / ACCELERATORS.schedule_level])
        if not elapsed or np.isnan(targets).any():
            return
        # The residuals oscillate, so the targets are averaged over about 1/(τμ) steps.
        limit = ACCELERATORS.schedule_max_target
        targets = np.clip(targets, -limit, limit)
        if schedule.targets is not None:
            targets += math.exp(-elapsed) * (schedule.targets - targets)
        schedule.targets, schedule.rate = targets, float(np.clip(targets.min(), -1, 1))
        if schedule.rate < 0 and damping < 1:  # lengthen τ again, but not beyond 1/μ
            growth = min(math.exp(min(-schedule.rate * elapsed, 1)), 1 / damping)
            set_dual_steps(problem, state, state.sigma / growth)
