"""The relative entropy of x with respect to a prior."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Field, rounding
from .._settings import OPERATORS
from . import traits
from .base import Operator, Pair
from .conic_form import ConicProgram, Expression, constant
from .separable import Separable
from .traits import Ray, TypicalScales


@dataclass(frozen=True, eq=False)
class RelativeEntropy(Operator):
    """Σ weight·(x·log(x/prior) − x + prior), on x ≥ 0."""

    prior: Field
    weight: Field

    entrywise = is_gradient = is_local = is_smooth = is_constraint = True
    real_only = "Entropy"

    def resolve(self, z: Array, step: Field) -> Pair:
        # With t = step·weight, the s = log(x/t) of the prox solves exp(s) + s = a. Newton's method
        # falls to that root from a start above it, and never forms an exponential that overflows.
        t, wide = step * self.weight + np.zeros_like(z, dtype=float), z.astype(float)
        shift = np.log(self.prior / t)
        a = wide / t + shift
        s = np.minimum(a, np.log(np.maximum(a, 1)))
        for _ in range(OPERATORS.entropy_steps):
            s = s - ((power := np.exp(s)) + s - a) / (power + 1)
        return (t * np.exp(s)).astype(z.dtype), (self.weight * (s - shift)).astype(z.dtype)

    def gradient(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.weight * np.log(x / self.prior)

    def onto_domain(self, z: Array, step: float) -> Array:
        return np.maximum(z, 0)

    def domain(self) -> Operator:
        return Separable(lower=0.0)

    def domain_scaling(self, x: Array) -> float:
        return float(x.min() >= -rounding(x) * abs(x).max())

    def domain_support(self, d: Array) -> Ray:
        return traits.domain_support(self.domain(), d)

    def value(self, x: Array) -> float:
        if not self.domain_scaling(x):
            return math.inf
        x = np.maximum(x.astype(float), 0)
        excess = x - self.prior
        with np.errstate(all="ignore"):
            near = abs(excess) < self.prior / 2  # where the two terms nearly cancel
            logs = np.where(near, np.log1p(excess / self.prior), np.log(x / self.prior))
            return float((self.weight * (np.where(x > 0, x * logs, 0) - excess)).sum())

    def conjugate(self, u: Array) -> float:
        with np.errstate(over="ignore"):
            return float((self.weight * self.prior * np.expm1(u.astype(float) / self.weight)).sum())

    def dual_slack(self, u: Array) -> Field:
        return math.inf

    def minimisers(self) -> tuple[Field, Field]:
        return self.prior, self.prior

    def slope_at(self, x: Array, step: float) -> Field:
        return self.weight

    def typical_scales(self) -> TypicalScales:
        return TypicalScales(self.prior, curvature=self.weight / float(np.mean(self.prior)))

    def scaled(self, factor: float) -> Operator:
        return self.replace(weight=factor * self.weight)

    def conic_form(self, program: ConicProgram, u: Expression, factor: float) -> bool:
        # A tiny prior belongs in the cost, as its logarithm; in the cone it would count as zero.
        t, unit = program.variables(u.size), float(np.mean(self.prior))
        program.require_exponential(t, u, constant(np.full(u.size, unit)))  # t ≤ −u·log(u/unit)
        program.add_cost(u * (np.log(unit / self.prior) - 1) - t, factor * self.weight)
        return True
