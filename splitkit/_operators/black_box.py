"""Operators that call the user's own resolvent, value, conjugate or gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._arrays import Array, Field, inner, rounding
from .._native import NativeArray, is_foreign, put, refusal, unwrapped, wrapped
from .._settings import BLACK_BOX
from .._space import Cut, Space
from .base import Operator, Pair
from .wrappers import Wrapper

Value = float | Array | None  # what a user's function returns; an indicator gives a bool
Call = Callable[..., Any]  # a user's method, which takes x and perhaps a step
Reshaper = Callable[[Call], Call]  # makes such a method take flat arrays

_OWN_LIBRARY = "write it with the functions of your arrays' library"
_LIBRARIES = ("pyproximal.", "pylops_mpi.", "splitkit.")


def overrides(source: object, *methods: str) -> bool:
    """Whether a user's subclass, or the object itself, has replaced any of these methods."""
    ancestors = type(source).__mro__
    library = next((cls for cls in ancestors if cls.__module__.startswith(_LIBRARIES)), object)
    return any(
        getattr(type(source), name, None) is not getattr(library, name, None)
        # Python looks for special methods in the class alone.
        or (name in getattr(source, "__dict__", ()) and not name.startswith("__"))
        for name in methods
    )


def copied(value: Any, z: Array, name: str) -> Array:
    """A copy of what a user's function returned for z, on the device of z."""
    if not isinstance(z, NativeArray):
        return np.array(value)
    if isinstance(value, list | tuple) and any(map(is_foreign, value)):
        value = list(map(wrapped, value))
    elif not (is_foreign(value) or isinstance(value, NativeArray)):
        raise refusal(f"{name}, which returned {type(value).__name__},", _OWN_LIBRARY)
    return put(value, z.device).copy()


def returned(value: ArrayLike, z: Array, name: str) -> Array:
    """A copy of what a user's function returned for z, in the shape and type of z."""
    x = copied(value, z, name)
    if x.size != z.size or x.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} returned {x.dtype} of shape {x.shape} for an input of shape {z.shape}; "
            "it must return numbers in the same shape"
        )
    if x.dtype.kind == "c" and z.dtype.kind != "c":
        if abs(x.imag).max() > BLACK_BOX.rounding * abs(x.real).max():
            raise ValueError(f"{name} returned complex values; pass a complex x0")
        x = x.real
    return x.reshape(-1).astype(z.dtype, copy=False)


def prox_of(source: Any, adapt: Reshaper) -> Call:
    """The object's prox; by Moreau's identity, if only its proxdual is its own."""
    if overrides(source, "prox") or not overrides(source, "proxdual"):
        return adapt(source.prox)
    proxdual = adapt(source.proxdual)

    def prox(x: Any, tau: float) -> Array:
        return (z := wrapped(x)) - tau * returned(proxdual(x / tau, 1 / tau), z, "proxdual")

    return prox


def evaluated(function: Callable[[Array], Value] | None, x: Array) -> Value:
    """The result of a user's function on a copy of x, or None if it is missing or unimplemented."""
    try:
        value = wrapped(function(unwrapped(x.copy()))) if function else None
    except NotImplementedError:
        return None
    return (
        (value.all() if value.dtype == bool else value.sum()).item()
        if isinstance(value, NativeArray)
        else value
    )


def as_value(value: Value) -> float | None:
    """A user's value as a number, leaving out any indicator."""
    if isinstance(value, bool | np.bool_):  # how pyproximal writes an indicator
        return 0.0
    return None if value is None else float(np.real(np.sum(value)))


@dataclass(frozen=True, eq=False)
class BlackBox(Operator):
    """A user's resolvent. It is given copies, so it cannot overwrite the solver's arrays."""

    solve: Callable[[Array, float], ArrayLike]
    name: str
    evaluate: Callable[[Array], Value] | None = None
    modulus: float = 0.0
    is_gradient: bool = False
    defect: str | None = None
    is_uncoupled: bool = False  # it acts on each entry alone
    evaluate_conjugate: Callable[[Array], Value] | None = None

    is_black_box = True

    def is_local(self, cut: Cut) -> bool:
        return self.is_uncoupled

    def resolve(self, z: Array, step: Field) -> Pair:
        step, name = float(step), f"the resolvent or prox of {self.name}"
        x = returned(self.solve(unwrapped(z.copy()), step), z, name)
        return x, (z - x) / step

    def slope_at(self, x: Array, step: float) -> Field:
        return abs(self.resolve(x, step)[1])

    def value(self, x: Array) -> float | None:
        return as_value(evaluated(self.evaluate, x))

    def domain_scaling(self, x: Array) -> float:
        value = evaluated(self.evaluate, x)
        return float(value) if isinstance(value, bool | np.bool_) else 1.0

    def _conjugate(self, u: Array) -> float | None:
        """The result of the user's `conjugate`, with ∞ for False or NaN."""
        with np.errstate(all="ignore"):
            result = evaluated(self.evaluate_conjugate, u)
        if isinstance(result, bool | np.bool_):
            return 0.0 if result else math.inf
        value = as_value(result)
        return value if value is None or math.isfinite(value) else math.inf

    def conjugate(self, u: Array) -> float | None:
        value = self._conjugate(u)
        if value is None:
            return None
        # A slip in the formula, or a forgotten domain, would falsify the gap.
        with np.errstate(all="ignore"):
            return None if self._breaks_equality(u) or self._is_too_low(u, value) else value

    def _breaks_equality(self, z: Array) -> bool:
        """Whether the Fenchel-Young equality fails at the point of the graph with x + u = z."""
        z = z if z.any() else np.ones_like(z)  # at zero even a wrong formula tends to be right
        x, u = self.resolve(z, 1.0)
        value, conjugate = self.value(x), self._conjugate(self.dual_domain_scaling(u) * u)
        if value is None or conjugate is None:
            return True
        size = abs(value) + abs(conjugate) + inner(z, z) + inner(x, x)
        return abs(value + conjugate - inner(x, u)) > math.sqrt(rounding(z)) * size

    def _is_too_low(self, u: Array, conjugate: float) -> bool:
        """Whether ⟨x, u⟩ − φ(x) exceeds the claimed φ*(u), at an x that nearly maximises it."""
        step = BLACK_BOX.long_step
        x, _ = self.resolve(step * u, step)
        value = self.value(x) or 0.0
        size = abs(value) + abs(conjugate) + inner(abs(x), abs(u))
        noise = math.sqrt(rounding(u)) * size + rounding(u) * step * inner(u, u)
        return inner(x, u) - value > conjugate + noise

    def dual_domain_scaling(self, u: Array) -> float:
        if self._conjugate(u) != math.inf:
            return 1.0
        if self._conjugate(0 * u) == math.inf:
            return 0.0
        # Near a solution 1 − t is tiny, so the bisection is of its logarithm.
        outside, inside = 2 * rounding(u), 1.0
        for _ in range(BLACK_BOX.bisections):
            middle = math.sqrt(outside * inside)
            if self._conjugate((1 - middle) * u) == math.inf:
                outside = middle
            else:
                inside = middle
        return 1 - inside

    def fit(self, space: Space, name: str) -> Operator:
        return self.replace(name=f"{name} ({self.name})")


@dataclass(frozen=True, eq=False)
class Differentiable(Operator):
    """A function known by its value and gradient.

    Its prox is found by L-BFGS. The pair (x, ∇φ(x)) is on the graph however that ends, so the
    certificate stays exact.
    """

    function: Callable[[Array], float]
    derivative: Callable[[Array], ArrayLike]
    shape: tuple[int, ...] | None = None

    is_gradient = is_smooth = True
    real_only = "a function given by its value and gradient"

    def natural_shape(self) -> tuple[int, ...] | None:
        return self.shape

    def fit(self, space: Space, name: str) -> Operator:
        if space.device and type(self) is Differentiable:
            raise refusal(f"the prox of {name}", "pass that function as smooth=")
        return super().fit(space, name)

    def resolve(self, z: Array, step: Field) -> Pair:
        def objective(x: Array) -> tuple[float, Array]:
            moved = x - z
            slope = step * np.ravel(self.derivative(x.copy())) + moved
            return step * float(self.function(x.copy())) + inner(moved, moved) / 2, slope

        exact = {"ftol": 0, "gtol": 0, "maxiter": BLACK_BOX.lbfgs_iterations}
        x = optimize.minimize(objective, z, jac=True, method="L-BFGS-B", options=exact).x
        # Comparing values finds only half the digits of x. A root of the gradient gives the rest.
        limits = {"ftol": BLACK_BOX.polish_tol, "maxfev": BLACK_BOX.polish_evaluations}
        with np.errstate(divide="ignore", invalid="ignore"):  # x may be a root already
            polished = optimize.root(lambda x: objective(x)[1], x, method="df-sane", options=limits)
        x = polished.x if polished.success else x
        return x, self.gradient(x)

    def gradient(self, x: Array) -> Array:
        slope = copied(self.derivative(unwrapped(x.copy())), x, "smooth or C")
        if slope.size != x.size:
            raise ValueError(
                f"smooth or C returned shape {slope.shape} for an x of shape {x.shape}"
            )
        return slope.reshape(-1)

    def value(self, x: Array) -> float | None:
        return float(self.function(unwrapped(x.copy())))


@dataclass(frozen=True, eq=False)
class ForwardMap(Differentiable):
    """A user's map that is only evaluated in forward steps, and never resolved."""

    is_known_gradient: bool = True

    real_only = ""

    def gradient(self, x: Array) -> Array:
        try:
            return super().gradient(x)
        except ArithmeticError:  # how Python's own numbers overflow
            return np.full_like(x, np.nan)

    def value(self, x: Array) -> float | None:
        try:
            with np.errstate(all="ignore"):
                return None if self.function is None else super().value(x)
        except NotImplementedError:
            return None


@dataclass(frozen=True, eq=False)
class Revalued(Wrapper):
    """The operator `base` with a value that the user computes.

    That value may be of another function, so the conjugate and reformulation of `base` are dropped.
    """

    evaluate: Callable[[Array], Value]

    keeps = Wrapper.keeps | {"is_finite", "is_constraint", "is_polyhedral", "is_symmetric"}
    keeps |= {"is_smooth", "gradient", "smoothness", "as_affine", "slope_at", "typical_scales"}
    keeps |= {"domain_scaling", "onto_domain", "domain_support", "recession", "dual_slack"}
    keeps |= {"minimisers", "grows_with_sizes", "normal", "allowed_steps", "matrix_order"}
    copies = Wrapper.copies | {"modulus"}

    def value(self, x: Array) -> float | None:
        return as_value(evaluated(self.evaluate, x))
