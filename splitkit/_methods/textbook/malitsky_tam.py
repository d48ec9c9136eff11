"""The resolvent splitting of Malitsky and Tam, for 0 ∈ A₁x + … + Aₙx with only n − 1 variables.

    x₁ = J_{τA₁}(z₁),    xᵢ = J_{τAᵢ}(zᵢ − zᵢ₋₁ + xᵢ₋₁),    xₙ = J_{τAₙ}(x₁ + xₙ₋₁ − zₙ₋₁)
    zᵢ⁺ = zᵢ + γ(xᵢ₊₁ − xᵢ)

A₁ is A, and the others are the terms of B. Each zᵢ starts at x0, and the answer is x₁.

Malitsky and Tam, "Resolvent splitting for sums of monotone operators with minimal lifting", Math.
Program. 201, 2023.
"""

import numpy as np

from ..._arrays import as_number
from ..._problem.problem import Problem
from ..._problem.state import State
from ..base import Method


class MalitskyTam(Method):
    """It converges for every τ > 0 and γ in (0, 1). For two operators it is Douglas-Rachford."""

    name = "malitsky-tam"
    rescalable = False

    def __init__(self, *, gamma: float = 0.5, tau: float = 1.0) -> None:
        super().__init__(tau=as_number(tau, "tau", positive=True))
        self.gamma = as_number(gamma, "gamma", positive=True)

    def start(self, problem: Problem, state: State) -> None:
        if not all(term.is_direct for term in problem.terms):
            raise ValueError('malitsky-tam needs K=None, the identity, in each term; use "pdhg"')
        if problem.check and self.gamma >= 1:
            raise ValueError(f"gamma must be below 1, not {self.gamma}; or pass check=False")
        state.tau = self.tau or 1.0
        state.sigma = 1 / state.tau
        state.memory["z"] = np.tile(state.v, (len(problem.terms), 1))

    def step(self, problem: Problem, state: State) -> None:
        tau, z = state.tau, state.memory["z"]
        x, p = problem.resolve_primal(z[0], tau)
        xs, ys = [x], [p]
        for i, following in enumerate([*z[1:], x]):
            point, slope = problem.resolve_term(i, following - z[i] + xs[-1], tau)
            xs, ys = [*xs, point], [*ys, slope]

        Kx = problem.forward(x)
        state.record(x, p, np.concatenate(xs[1:]), np.concatenate(ys[1:]), Kx)
        state.v, state.y, state.Kv = x, state.y_tilde, Kx
        state.memory["z"] = z + self.gamma * np.diff(np.stack(xs), axis=0)
