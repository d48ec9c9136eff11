"""The monotone operator as users see it, and the public classes that wrap an `Operator`."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from .._arrays import Array, Field, as_array, as_field, as_number, complex_type, rounding
from .._native import Device, NativeArray, device_for, is_foreign, reading_for, unwrapped
from .._space import Space
from . import traits
from .base import Operator
from .black_box import BlackBox, overrides
from .transformed import regularise, scale, substitute, tilt
from .wrappers import Inverse, inverted


class MonotoneOperator(ABC):
    r"""A maximal monotone operator :math:`A`, known through its resolvent.

    Subclass it and write `resolvent`; nothing else is required. ``c * A`` scales an operator by
    a positive number, and ``A + q`` is :math:`x \mapsto A(x) + q`.

    Attributes
    ----------
    modulus : float
        A :math:`\mu \ge 0` with :math:`\langle Ax - Ay, x - y \rangle \ge \mu \|x - y\|^2`.
        Set it if you know one: it admits larger steps and faster methods.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> class Rotation(sk.MonotoneOperator):
    ...     def resolvent(self, x, step):
    ...         return np.linalg.solve([[1, -step], [step, 1]], x)
    >>> res = sk.solve_inclusion(Rotation() + [2, -1], None, x0=np.zeros(2))
    >>> res.x.round(4)
    array([1., 2.])
    """

    modulus: float = 0.0
    __array_ufunc__ = None  # so that `array + A` and `np.float64(2) * A` call our methods

    @abstractmethod
    def resolvent(self, x: Array, step: float) -> Array:
        r"""Return :math:`(I + \mathrm{step} \cdot A)^{-1} x`.

        Solvers pass a flat array of their own and a positive Python float.
        """

    def inverse(self) -> "MonotoneOperator":
        r"""Return :math:`A^{-1}`, by :math:`J_{tA^{-1}}(x) = x - t J_{A/t}(x/t)`."""
        return BuiltinOperator(inverted(self._as_operator()))

    def shift(self, offset: ArrayLike) -> "MonotoneOperator":
        r"""Return :math:`x \mapsto A(x - \mathrm{offset})`."""
        return BuiltinOperator(substitute(self._as_operator(), 1.0, -as_field(offset, "offset")))

    def plus_identity(self, weight: float) -> "MonotoneOperator":
        r"""Return :math:`x \mapsto A(x) + \mathrm{weight} \cdot x`, for a weight of 0 or more."""
        return BuiltinOperator(regularise(self._as_operator(), as_number(weight, "weight")))

    def __mul__(self, factor: float) -> "MonotoneOperator":
        factor = as_number(factor, "an operator's factor", positive=True)
        return BuiltinOperator(scale(self._as_operator(), factor))

    __rmul__ = __mul__

    def __add__(self, constant: ArrayLike) -> "MonotoneOperator":
        if isinstance(constant, MonotoneOperator):
            raise TypeError("a sum of operators has no resolvent; pass them as terms, B=[B1, B2]")
        slope = as_field(constant, "the constant added to an operator")
        return BuiltinOperator(tilt(self._as_operator(), slope))

    __radd__ = __add__

    def __sub__(self, constant: ArrayLike) -> "MonotoneOperator":
        return self + -as_field(constant, "the constant subtracted from an operator")

    def _as_operator(self) -> Operator:
        """The `Operator` that the solvers use, which here calls the user's `resolvent`."""
        name = type(self).__name__
        return BlackBox(self.resolvent, name, modulus=as_number(self.modulus, f"{name}.modulus"))


def _fit(operator: Operator, x: Array, name: str) -> tuple[Operator, np.dtype]:
    """The operator fitted to the shape and precision of x, and the type it computes in."""
    dtype = complex_type(x.dtype) if operator.has_complex_data() else x.dtype
    return operator.fit(Space(x.shape, dtype, _device_of(x)), name), dtype


def _device_of(x: Array) -> Device | None:
    return x.device if isinstance(x, NativeArray) else None


class BuiltinOperator(MonotoneOperator):
    """A `MonotoneOperator` that hands the solvers a whole `Operator`, with all its protocols."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.modulus = operator, operator.modulus

    def _build(self) -> Operator:
        return self if isinstance(self, Operator) else self._operator  # `Affine` is its own

    def resolvent(self, x: Array, step: float) -> Array:
        x = as_array(x, "x")
        operator, dtype = _fit(self._build(), x, "the operator")
        point, _ = operator.resolve(x.astype(dtype).ravel(), as_number(step, "step", positive=True))
        return unwrapped(point.astype(dtype, copy=False).reshape(x.shape))

    def _as_operator(self) -> Operator:
        overridden = getattr(self.resolvent, "__func__", None) is not BuiltinOperator.resolvent
        return super()._as_operator() if overridden else self._build()


class Function(ProxOperator, ABC):
    """A pyproximal function whose methods all call the same `Operator` that the solvers use."""

    def __init__(self, *, hasgrad: bool = False) -> None:
        super().__init__(None, hasgrad)
        with reading_for(device_for([self], "native")):
            self._build()  # refuses bad parameters at once

    @abstractmethod
    def _build(self) -> Operator:
        """The `Operator` for the object's present attributes."""

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__.pop("_fitted", None)
        super().__setattr__(name, value)

    def _at(self, x: ArrayLike) -> tuple[Operator, Array, tuple[int, ...]]:
        """The operator fitted to x, x flattened, and its shape. The fit is cached between calls."""
        x = as_array(x, "x", nan=True)
        key, operator, dtype = self.__dict__.get("_fitted", (None, None, None))
        if key != (x.shape, x.dtype) or _device_of(x):  # a tensor may have changed in place
            operator, dtype = _fit(self._build(), x, type(self).__name__)
            if not _device_of(x):
                self.__dict__["_fitted"] = (x.shape, x.dtype), operator, dtype
        return operator, x.astype(dtype, copy=False).reshape(-1), x.shape

    def _step(self, tau: ArrayLike, operator: Operator, x: Array) -> Field:
        step = as_field(tau, "tau")
        if np.iscomplexobj(step) or np.any(step <= 0):
            raise ValueError("tau must be positive")
        if np.size(step) == 1:
            return float(np.ravel(step)[0])
        step = step.reshape(-1).astype(x.real.dtype)
        if step.size != x.size or np.any(operator.block_minimum(step) != step):
            raise ValueError(
                f"tau must be one number, or one for each of the {x.size} entries that is the "
                f"same wherever {type(self).__name__} couples them"
            )
        return operator.own_step(step)

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at `x`, which is ``inf`` outside the domain."""
        operator, x, _ = self._at(x)
        return _extended_value(operator, x)

    def conjugate(self, y: ArrayLike) -> float:
        r"""Return :math:`f^*(y) = \sup_x \langle x, y \rangle - f(x)`, which may be ``inf``."""
        operator, y, _ = self._at(y)
        return _extended_value(Inverse(operator), y)

    def prox(self, x: ArrayLike, tau: ArrayLike) -> Array:
        r"""Return :math:`\mathrm{prox}_{\tau f}(x)`, in the shape and precision of `x`."""
        operator, x, shape = self._at(x)
        return unwrapped(operator.resolve(x, self._step(tau, operator, x))[0].reshape(shape))

    def proxdual(self, x: ArrayLike, tau: ArrayLike) -> Array:
        r"""Return :math:`\mathrm{prox}_{\tau f^*}(x)`, in the shape and precision of `x`."""
        if overrides(self, "prox"):
            return super().proxdual(x, tau)
        operator, x, shape = self._at(x)
        step = self._step(tau, operator, x)
        return unwrapped(inverted(operator).resolve(x, step)[0].reshape(shape))

    def postcomposition(self, sigma: float) -> ProxOperator:
        """Return ``sigma * f``. Unlike pyproximal's, it takes an integer too."""
        return self.chain(sigma) if is_foreign(sigma) else super().postcomposition(float(sigma))


class SmoothFunction(Function):
    """A `Function` with a gradient. Any other inherits `grad` of its Moreau envelope."""

    def __init__(self) -> None:
        super().__init__(hasgrad=True)

    def grad(self, x: ArrayLike) -> Array:
        """Return the gradient, in the shape and precision of `x`; NaN outside the domain."""
        operator, x, shape = self._at(x)
        return unwrapped(traits.gradient(operator, x).reshape(shape))


def _extended_value(operator: Operator, x: Array) -> float:
    """φ(x), which is ∞ if x lies outside the domain by more than rounding error."""
    value = traits.value(operator, x)
    assert value is not None
    return value if traits.domain_scaling(operator, x) >= 1 - rounding(x) else math.inf
