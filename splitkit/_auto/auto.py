"""The default method, which chooses by the structure of the problem."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._finishers import cost_model
from .._finishers.base import Finisher
from .._finishers.conic import Conic, SecondConic
from .._finishers.interior_point import ActiveSet, InteriorPoint
from .._finishers.josephy_newton import JosephyNewton
from .._finishers.pivoting import Pivoting, radii
from .._finishers.warm_start import WarmStart
from .._finishers.working_set import WorkingSet
from .._methods.base import Method
from .._problem.equilibration import equilibrate, is_worth_equilibrating
from .._problem.problem import Problem
from .._problem.state import State
from .._settings import AUTO
from . import strategies
from .controller import Controller
from .poisson_metric import is_poisson_imaging, poisson_metric
from .strategies import KEYS, Strategy, accelerated_pdhg, admm, anderson, halpern


class Choice(NamedTuple):
    """What `Auto` does for one kind of problem."""

    strategies: list[Strategy]  # taken in turn, each when the one before has stalled
    trial: int = 0  # the step at which the first strategy ends even if it has not stalled
    expected: int = AUTO.expected_steps  # against which a finisher is weighed at the start


def choose(problem: Problem) -> Choice:
    """The strategies for a problem, by its structure."""
    if strategies.is_smooth_plus_prox(problem):
        return Choice([strategies.lbfgs, strategies.forward_anderson])
    if problem.smooth is not None:
        return Choice([strategies.forward_anderson, strategies.forward_halpern])
    if problem.has_no_terms:  # the proximal point method on g alone needs only a few steps
        return Choice([anderson, halpern], expected=0)
    if strategies.is_denoising(problem):
        has_room = strategies.is_small(problem)  # for Anderson's history
        return Choice([accelerated_pdhg, anderson] if has_room else [accelerated_pdhg])
    if radii(problem):  # a matrix game; pivoting gets its chance before the interior-point method
        return Choice([halpern, anderson], expected=0)
    if strategies.has_costly_fit(problem):
        return Choice([strategies.probed_metric, anderson, halpern])
    trial = AUTO.polyhedral_trial if strategies.is_polyhedral(problem) else 0
    return Choice([anderson, halpern], trial)


def _has_room_for_copies(problem: Problem) -> bool:
    """Whether `max_memory` holds what a metric or any finisher needs: copies of K, x and y."""
    return problem.budget.holds(2 * problem.vector_bytes + cost_model.matrix_bytes(problem))


# Each finisher that suits the problem is offered every restart, in this order.
FINISHERS: list[type[Finisher]] = [WorkingSet, Pivoting, InteriorPoint, Conic, JosephyNewton]


class Auto(Method):
    r"""The default method. It chooses the step sizes and the acceleration from the problem.

    - In general it takes over-relaxed `PDHG` steps, with `Balanced` step sizes and `Anderson`
      acceleration. If K is a matrix, it is `Equilibrated` first. A linear program goes on with
      restarted `Halpern` iteration after 200 steps.
    - For denoising it shortens the primal step as `StronglyConvex` does, at a rate that follows
      the residuals. That needs no memory beyond the iterates.
    - For g plus a smooth term it takes proximal L-BFGS steps. With any other C it takes `PDHG`
      steps if C is cocoercive, and else those of `Tseng`, with a step size for each entry.
    - If a fit has a costly K, such as a projector given as code, it takes proximal quasi-Newton
      steps. Between two calls of K it takes many steps on the cheap terms, such as total variation.
    - It switches to `ADMM` if a transform diagonalises a blur, or if a factorisation costs less
      than the steps that it expects to need.
    - Likewise it switches to a special-purpose solver where that pays: a working set for sparse
      regression, pivoting for a game, an interior-point method for a linear or quadratic program,
      Clarabel for a small problem with cones, or Newton's method for a small nonlinear C.

    Each time the number of steps has doubled, it checks that the residuals have halved. If they
    have not, it changes its acceleration. It reads no clock, so it is deterministic.
    ``res.method.name`` tells what ran last. See :doc:`/methods`.

    Proved: it changes strategy only finitely often, so what the last method promises holds.
    Heuristic: every choice, and the over-relaxed schedule. The certificate depends on none of them.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> res = sk.minimize(pyproximal.L1(), pyproximal.L2(b=np.array([3.0, 1])), np.diag([1, 10]))
    >>> res.x.round(4), res.method.name
    (array([2.  , 0.09]), 'auto: working-set')
    """

    name = "auto"
    takes_smooth = True

    def __init__(self) -> None:
        super().__init__()

    def view_of(self, problem: Problem) -> Problem:
        if strategies.has_costly_fit(problem) or not _has_room_for_copies(problem):
            return replace(problem, boundary=True)
        if is_poisson_imaging(problem):
            return replace(problem, boundary=True, scaling=poisson_metric)
        # Forward steps leave a simplex's affine hull, so for them the norm of all of K counts.
        scaling = partial(equilibrate, on_hulls=not problem.smooth)
        scales = is_worth_equilibrating(problem) and not (problem.smooth and problem.has_no_terms)
        return replace(problem, boundary=True, scaling=scaling if scales else None)

    def prepare(self, problem: Problem) -> Method:
        chosen, trial, expected = choose(problem)
        is_distributed, device = problem.comm.is_distributed, problem.space.device
        has_room = _has_room_for_copies(problem) and not device  # factors are made on the host
        # On a stencil, the compiled first-order steps stay quicker than ADMM.
        if has_room and not (problem.smooth or is_distributed or problem.is_differences):
            chosen = [*chosen, admm]
        chosen = [own for own in chosen if strategies.fits_in_memory(own, problem)]
        methods = {KEYS[strategy]: strategy(problem) for strategy in chosen}
        finishers = [finisher for kind in FINISHERS if has_room and (finisher := kind.of(problem))]
        for i, own in reversed(list(enumerate(finishers))):
            if isinstance(own, InteriorPoint):  # the two share a program and its factors
                finishers.insert(i, ActiveSet(problem, own))
            elif isinstance(own, Conic):
                own.after = next((f for f in finishers if isinstance(f, InteriorPoint)), None)
                finishers.insert(i + 1, SecondConic(own))
        finishers.insert(0, WarmStart(problem))
        is_new = problem.scaling is poisson_metric or (is_distributed and bool(problem.scaling))
        is_new |= bool(device and problem.unknowns[1:])  # whose blocks only the host may scale
        is_new |= bool(problem.scaling and not is_distributed and cost_model.resolvents(problem))
        return Controller(methods, trial, expected, finishers, has_new_metric=is_new)

    def step(self, problem: Problem, state: State) -> None:
        raise TypeError("Auto has no step of its own; it chooses a method for each problem")
