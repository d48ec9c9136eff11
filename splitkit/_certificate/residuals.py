"""The relative primal and dual residuals. They need only norms, so every check can afford them.

    primal = ‖Kᵢx − wᵢ‖ / max(‖Kᵢx‖, ‖wᵢ‖, 0.01·‖Kᵢ(±x)‖)
    dual = ‖p + K*y + Cx‖ / max(‖p‖, ‖Cx‖, ‖Kᵢ*yᵢ‖, 0.01·‖Kᵢ*(±yᵢ)‖, 0.01·‖C′(x)(±x)‖)

The worst term i and the worst unknown count. The signs ± are random, so those products do not
cancel, and they still give a scale where A or Kx is zero.
"""

import math

import numpy as np

from .._arrays import ARRAYS, Array, Field
from .._linear.maps import structure
from .._problem.finite_differences import response
from .._problem.problem import Metric, Problem
from .._problem.state import Square, Step
from .._settings import CERTIFICATE
from .._space import Space
from .scales import Scales


class ResidualNorms:
    """The residuals of one step, from one reduction over all processes.

    Each array has an entry for the dual residual of each unknown, then for the primal residual of
    each term. Products of C or of a matrix-free K with random signs are guessed unless `probe`.
    """

    def __init__(self, scales: Scales, step: Step, tol: float, *, probe: bool) -> None:
        self.scales, self.step, self.tol = scales, step, tol
        self.unknowns = n = len(scales.problem.unknowns)
        self.steps = np.empty(n + step.sigma.size)
        self.steps[:n], self.steps[n:] = step.taus, step.sigma
        norms = _norms(scales.problem, step, probe)
        self.user, self.scaled = norms[:, 0], norms[:, -1]
        residual, summand, uncancelled, _ = norms
        self.cancelled = max(CERTIFICATE.cancelled, scales.rounding / tol)
        ratios = residual / np.maximum(summand, self.cancelled * uncancelled)
        self.relative = np.fmax.reduce(ratios, initial=0)  # 0/0 is no error

        _, summand, uncancelled, variable = self.scaled
        if np.ndim(step.curvature):  # each entry of x has its own step, so measure τ·C′(x)x
            variable = variable.copy()
            variable[:n] = (self.steps * np.maximum(summand, uncancelled))[:n]
        # √(‖x‖²/τ + Σ‖yᵢ‖²/σᵢ) is the norm of the iterates in which a step is nonexpansive.
        self.iterate_norm = math.sqrt(variable @ (variable / self.steps))

    def rests_on_a_guess(self) -> bool:
        """Whether a guessed product with random signs may be the denominator of a residual."""
        problem, (_, summand, uncancelled, _) = self.scales.problem, self.user
        is_guessed = problem.smooth or not all(
            structure.squared_lengths(t.K) for t in problem.terms
        )
        return bool(is_guessed and (self.cancelled * uncancelled > summand).any())

    def worst(self, ratios: Array) -> tuple[float, float]:
        """The largest primal ratio, and the largest dual one."""
        dual, primal = np.maximum.reduceat(ratios, (0, self.unknowns)).tolist()
        return primal, dual

    def reported(self, stalled: bool) -> tuple[float, float]:
        """The primal and the dual residual, with an allowance for rounding.

        A step moves x by τ times the dual residual, and y by σ times the primal one. If that move
        is below the rounding error of the iterates, no step can lower the residual. It is then
        measured against that error over tol, so it passes, and the entrywise tests decide. The
        relative error is ε. It is the larger noise floor if the run has stalled, or if the
        residual is still about as large as its summands, which then all tend to zero.
        """
        scales, (residual, _, uncancelled, variable), n = self.scales, self.scaled, self.unknowns
        is_noisy = self.relative >= (0 if stalled else CERTIFICATE.cancelled)
        error = np.where(is_noisy, scales.noise_floor, scales.eps)
        if not self.step.scaled:  # a finisher's √(τσ)‖K‖ is not bounded, and magnifies the error
            forward = uncancelled[n:] / variable[:n].max()
            norms = np.fmax(forward, uncancelled[:n].max() / variable[n:].max())
            norms *= np.sqrt(self.step.tau * self.step.sigma)
            error *= norms.max(where=np.isfinite(norms), initial=1)
        moves = residual * np.sqrt(self.steps) / (error * self.iterate_norm)
        excused = np.fmin(self.relative, self.tol * moves)
        return self.worst(np.where(moves <= 1, excused, self.relative))


def _norms(problem: Problem, step: Step, probe: bool) -> Array:
    """The norms of a residual, its largest summand, its product with random signs, and xⱼ or yᵢ.

    Each of the four has a row in the user's units, and a second one in the metric if there is one.
    """
    sums = None
    if step.kernel and not probe and _knows_lengths(problem):
        sums = step.kernel.squares(_squares, step)
    if sums is None:
        sums = np.array([_value(*square) for square in _squares(problem, step, probe)])
    n, terms = len(problem.unknowns), len(problem.terms)
    sums = problem.comm.sum(sums).reshape(-1, n * (5 + 3 * terms) + 4 * terms)
    dual = sums[:, : -4 * terms].reshape(len(sums), n, -1)
    primal = sums[:, -4 * terms :].reshape(len(sums), terms, 4)
    norms = np.empty((4, len(sums), n + terms))
    norms[0, :, :n], norms[0, :, n:] = dual[..., 0], primal[..., 0]
    norms[1, :, :n] = np.maximum(dual[..., 2], dual[..., 3::3].max(2))
    norms[1, :, n:] = np.maximum(primal[..., 2], primal[..., 3])
    norms[2, :, :n], norms[2, :, n:] = dual[..., 4::3].max(2), dual[..., 5::3].sum(1)
    norms[3, :, :n], norms[3, :, n:] = dual[..., 1], primal[..., 1]
    return np.sqrt(norms)


def _value(space: Space, vector: Array | None, weights: Field) -> float:
    if vector is None:
        return 0.0
    if not isinstance(weights, ARRAYS):
        return weights * space.dot(vector, vector)
    if weights.size != vector.size:  # one weight for each complex entry
        weights = np.repeat(weights, 2)
    return space.dot(vector, weights * vector)


def _squares(problem: Problem, step: Step, probe: bool = False) -> list[Square]:
    """The squared norms that `_norms` needs. A kernel may trace this, and find them in one pass.

    Each unknown has r, x, p, Cx and C′(x)(±x), and for each term Kᵢ(±x), Kᵢ*yᵢ and Kᵢ*(±yᵢ). Then
    each term has Kᵢx − wᵢ, yᵢ, Kᵢx and wᵢ. The list is repeated in the metric, if there is one.
    """
    space, metric = problem.space, problem.metric if step.scaled else None
    Kx = step.Kx if step.Kx.size else problem.forward(step.x)
    adjoints = [term.adjoint_at(step) for term in problem.terms]
    Cx, C_signed = problem.apply_smooth(step.x) if problem.smooth else None, None
    r, d = sum(adjoints, step.p if Cx is None else step.p + Cx), Kx - step.w
    if Cx is not None and probe:
        C_signed = response(problem, step.x, Cx, step.x, 0)
    elif Cx is not None:  # admissible steps have τ‖C′‖ < 2
        C_signed = step.x * (2 / step.tau if step.curvature is None else step.curvature)

    squares: list[Square] = []
    for scaled in (None, metric) if metric else (None,):
        for j, at in enumerate(space.places):
            T = scaled.primal[at] if scaled else 1.0
            squares += Square(space, r[at], T), Square(space, step.x[at], 1 / T)
            squares += [Square(space, a if a is None else a[at], T) for a in (step.p, Cx, C_signed)]
            for i, Kty in enumerate(adjoints):
                forward, adjoint = _with_random_signs(problem, step, i, j, scaled, probe)
                squares += forward, Square(space, Kty[at], T), adjoint
        for term in problem.terms:
            at = term.place
            S = scaled.dual[at] if scaled else 1.0
            squares += Square(term.space, d[at], S), Square(term.space, step.y[at], 1 / S)
            squares += Square(term.space, Kx[at], S), Square(term.space, step.w[at], S)
    return squares


def _knows_lengths(problem: Problem) -> bool:
    """Whether no norm is guessed from the steps, which change after a kernel has traced them."""
    blocks = (block for term in problem.terms for block in term.blocks if block)
    return all(structure.squared_lengths(block.K) for block in blocks)


def _with_random_signs(
    problem: Problem, step: Step, i: int, j: int, scaled: Metric | None, probe: bool
) -> tuple[Square, Square]:
    """‖Kᵢⱼ(±xⱼ)‖² and ‖Kᵢⱼ*(±yᵢ)‖². In a metric, the second is that of the whole row of blocks.

    The mean of ‖K(±x)‖² over all signs is Σ‖column k‖²xₖ², which needs no product.
    """
    space, term = problem.space, problem.terms[i]
    at, block = space.places[j], term.blocks[j]
    x, y = step.x[at], step.y[term.place]
    rows: Field
    columns: Field
    if scaled:
        (rows, columns), reals = scaled.squared_lengths[i], 1 + space.is_complex
        columns = columns[at.start // reals : at.stop // reals]
    elif block is None:
        return Square(space, None), Square(space, None)
    elif lengths := structure.squared_lengths(block.K):
        rows, columns = lengths
    elif probe:
        Kx = block.forward(np.copysign(x, block.domain.random(3)))
        Kty = block.adjoint(np.copysign(y, block.space.random(4)))
        return Square(term.space, Kx), Square(space, Kty)
    else:  # admissible steps have τσ‖K‖² < 4
        tau = step.tau * (1 if step.shares is None else step.shares[j])
        rows = columns = 4 / (tau * float(step.sigma[i]))
    return Square(space, x, columns), Square(term.space, y, rows)
