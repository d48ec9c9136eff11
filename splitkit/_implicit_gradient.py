"""Gradients of a solution in torch, by implicit differentiation.

A solution z = (x, y) is a fixed point of a splitting step, z = T(z, θ), where θ stands for all the
tensors in the problem. For a loss ℓ, the gradient in θ is (∂T/∂θ)ᵀa, where a solves the adjoint
system a = ∇ℓ + (∂T/∂z)ᵀa. Both products come from torch's record of that one step.

Bai, Kolter and Koltun, "Deep equilibrium models", NeurIPS 32, 2019.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._accelerators.anderson import Anderson
from ._accelerators.balancing import Balanced
from ._arrays import Array, Field, inner, length
from ._linear.norm import norm_bounds
from ._loop.result import Result, Status
from ._methods.base import Method
from ._methods.pdhg import PDHG
from ._methods.step_sizes import StepRule, entry_steps, set_dual_steps, set_lipschitz
from ._methods.tseng import Tseng
from ._native import is_tracked
from ._operators import traits
from ._problem.model import Model
from ._problem.problem import Problem
from ._problem.state import Plan, State, Step
from ._settings import AUTO, GRADIENTS


def with_gradients(result: Result, model: Model, solved: Problem, last: Step, tol: float) -> None:
    """Make x, w and y of the result depend on the tensors of the model that require gradients.

    `solved` is the same problem as it was solved, which knows its norms and its scaling.
    """
    import torch

    problem, n = model.problem, model.problem.space.width
    z: Any = np.concatenate([last.x, last.y])
    if not is_tracked(_step(problem, z, 1.0, 1.0)):
        return
    reason = _why_no_gradient(result)
    start = z.like(z.data.clone().requires_grad_())
    with torch.no_grad():
        state = None if reason else _first_state(solved, problem, last)
    image: Any = _step(problem, start, *(entry_steps(solved, state) if state else (1.0, 1.0)))

    def transposed(a: Any) -> Array:
        return z.like(torch.autograd.grad(image.data, start.data, a.data, retain_graph=True)[0])

    class Solution(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, step: Any) -> Any:
            context.transposed = transposed
            return z.data.clone()

        @staticmethod
        def backward(context: Any, seed: Any) -> Any:
            if torch.is_grad_enabled():
                raise RuntimeError("splitkit gives no second derivatives; leave create_graph out")
            if state is None:
                raise RuntimeError(f"there is no gradient, since {reason}")
            return _solve_adjoint(solved, state, context.transposed, z.like(seed), tol).data

    x, y = np.split(z.like(Solution.apply(image.data)), [n])
    w = last.w + _change(problem.forward(x))
    p = last.p - _change(problem.adjoint(y) + _smooth(problem, x)) if model.moved else last.p
    result.update(x=problem.space.export(x), w=model.points(x, w), y=model.multipliers(x, p, y))


def _change(array: Any) -> Array:
    """Zeros, with the gradient of the array."""
    return array - array.like(array.data.detach())


def _smooth(problem: Problem, x: Array) -> Field:
    """C(x), never from the problem's cache, whose values have no gradients."""
    return problem.space.flat(problem.smooth(problem.space.typed(x))) if problem.smooth else 0.0


def _step(problem: Problem, z: Array, tau: Field, sigma: Field) -> Array:
    """T(z): a step of PDHG, or beside a smooth term one of Tseng's method, with no line search."""
    v, y = np.split(z, [problem.space.width])
    slope = problem.adjoint(y) + _smooth(problem, v)
    x, _ = problem.resolve_primal(v - tau * slope, tau)
    _, y = problem.resolve_dual(
        y / sigma + problem.forward(x if problem.smooth else 2 * x - v), 1 / sigma
    )
    if problem.smooth:
        x = x - tau * (problem.adjoint(y) + _smooth(problem, x) - slope)
    return np.concatenate([x, y])


def _why_no_gradient(result: Result) -> str | None:
    residual = max(result.primal_residual, result.dual_residual)
    is_cut_short = result.status in (Status.LIMIT, Status.STOPPED)
    if result.success or (is_cut_short and residual <= GRADIENTS.largest_residual):
        return None
    return f"the solver did not reach a solution. {result.message}"


def _first_state(solved: Problem, problem: Problem, last: Step) -> State:
    """A state with admissible steps at the solution."""
    n, m = solved.space.width, solved.dual_width
    state = State(np.concatenate([last.x, last.y]), n, m, None)
    state.sigma = np.ones(len(solved.terms))
    method = Tseng() if solved.smooth else PDHG()
    (method if solved.has_no_terms else Balanced(method)).start(solved, state)
    if not solved.has_no_terms:
        set_dual_steps(
            solved,
            state,
            np.clip(_secants(solved, last), state.sigma, GRADIENTS.longer * state.sigma),
        )
    if solved.smooth:
        rule, factors = state.find(StepRule), solved.metric.primal if solved.metric else 1.0
        set_lipschitz(
            solved, state, _jacobian_norm(problem, last.x, factors**0.5) or rule.lipschitz
        )
    return state


def _secants(problem: Problem, last: Step) -> list[float]:
    """‖yᵢ‖/‖wᵢ‖ in the metric, for each norm. It is the mean curvature, which suits as σᵢ."""
    roots = problem.metric.dual**0.5 if problem.metric else 1.0
    y, w = last.y / roots, last.w * roots
    return [
        length(y[term.place]) / (length(w[term.place]) or 1) * traits.is_norm(term.B)
        for term in problem.terms
    ]


def _jacobian_norm(problem: Problem, x: Any, roots: Field) -> float:
    """The norm of C′(x), scaled on both sides. The gradient of a product with C′ᵀ gives C′."""
    import torch

    with torch.enable_grad():
        point, seed = (own.clone().requires_grad_() for own in (x.data, x.data))
        image = _smooth(problem, x.like(point)).data
        if not image.requires_grad:
            raise RuntimeError("torch cannot differentiate smooth or C, so there is no gradient")
        (slope,) = torch.autograd.grad(
            image, point, seed, create_graph=True, materialize_grads=True
        )

    def product(output: Any, variable: Any, vector: Any) -> Array:
        (found,) = torch.autograd.grad(output, variable, (roots * vector).data, retain_graph=True)
        return roots * x.like(found)

    def normal(d: Array) -> Array:
        return product(image, point, product(slope, seed, d))

    return norm_bounds(normal, problem.space.random(0)).upper if slope.requires_grad else 0.0


class _AdjointStep(Method):
    """b ← D(∇ℓ + (∂T/∂z)ᵀD⁻¹b), where D holds the steps. So b = Da has the units of z."""

    def __init__(self, transposed: Callable[[Array], Array], seed: Array, steps: Array) -> None:
        self.transposed, self.seed, self.steps = transposed, seed, steps

    def step(self, problem: Problem, state: State) -> None:
        move = self.steps * (self.seed + self.transposed(state.z / self.steps)) - state.z
        # As in `Auto`, PDHG is over-relaxed in all but the last step of a round.
        is_plain = problem.smooth or (state.nit + 1) % GRADIENTS.anderson[1] == 0
        state.z += move if is_plain else AUTO.rho * move


def _solve_adjoint(
    problem: Problem, first: State, transposed: Callable[[Array], Array], seed: Any, tol: float
) -> Any:
    """Solve a = seed + transposed(a) by Anderson's method, or raise if it has no solution."""
    n, m = problem.space.width, problem.dual_width
    tau, sigma = entry_steps(problem, first)
    steps = np.concatenate([np.zeros_like(first.v) + tau, np.zeros_like(first.y) + sigma])
    if not (unit := float(abs(seed).max())):
        return seed
    seed, state = seed / unit, State(np.zeros_like(first.z), n, m, None)
    state.tau, state.sigma, state.shares = first.tau, first.sigma, first.shares
    depth, interval = GRADIENTS.anderson
    method = Anderson(_AdjointStep(transposed, seed, steps), depth=depth, interval=interval)
    method.max_bytes = max(method.max_bytes, GRADIENTS.least_copies * 2 * problem.vector_bytes)

    eps = float(np.finfo(seed.dtype).eps)
    target = max(min(tol or 1.0, GRADIENTS.loosest), GRADIENTS.tightest, GRADIENTS.rounding * eps)
    best, least, reviewed, review = seed, math.inf, math.inf, GRADIENTS.first_review
    while least > target and state.nit < GRADIENTS.most_steps:
        method.advance(problem, state, Plan(interval))
        a = state.z / steps
        residual = seed + transposed(a) - a
        error = math.sqrt(inner(residual, steps * residual) / inner(seed, steps * seed))
        if error < least:
            best, least = a, error
        if state.nit >= review or not math.isfinite(error):
            if not error < math.inf or least > GRADIENTS.progress * reviewed:
                break
            reviewed, review = least, 2 * review
    if least > max(GRADIENTS.loosest, GRADIENTS.slack * target):
        raise RuntimeError(_NOT_FINITE if least == math.inf else _NO_SOLUTION.format(least))
    return unit * best


_NOT_FINITE = (
    "there is no gradient, since the derivative of a prox or of K is not finite at the solution, "
    "as where singular values or eigenvalues repeat"
)
_NO_SOLUTION = (
    "there is no gradient, since the adjoint system has no solution: its relative residual stays "
    "at {:.1e}. Most likely the solution is not unique; add a small strongly convex term, such as "
    "pyproximal.L2(sigma=1e-3). Otherwise solve with a smaller tol"
)
