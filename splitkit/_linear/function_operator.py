"""A linear operator made from functions of shaped arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops

from .._arrays import as_array, complex_type
from .._native import Device, is_foreign, put, reading_for, refusal, unwrapped, wrapped
from .autodiff import adjoint_of, with_gradients
from .maps import LinearMap
from .maps.foreign import Foreign

Function = Callable[[Any], Any]


def linear_operator(
    forward: Function, adjoint: Function | None = None, *, like: Any
) -> pylops.LinearOperator:
    r"""Make a linear operator from a function of shaped arrays, such as a torch module.

    The adjoint satisfies :math:`\mathrm{Re}\langle Kx, y \rangle = \mathrm{Re}\langle x, K^* y
    \rangle`. For torch and JAX it is found by automatic differentiation. The solvers test that
    identity before the first step, so they refuse a function that is not linear.

    Parameters
    ----------
    forward : callable
        ``forward(x)`` returns Kx, in any shape. It must be linear, so a module may have no bias.
    adjoint : callable, optional
        ``adjoint(y)`` returns :math:`K^* y`, for a y in the shape of Kx. Only torch and JAX can do
        without it.
    like : array
        An array that `forward` takes. Its library, device, shape and type become those of x, and
        its entries are not used. Unless it is a NumPy array, a solve with this operator runs on
        that device and returns such arrays.

    Returns
    -------
    pylops.LinearOperator
        Pass it as K, or as the ``Op`` of a function. ``K @ x`` and ``K.H @ y`` apply it.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> K = sk.linear_operator(np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], like=np.zeros(3))
    >>> sk.minimize(None, pyproximal.L2(b=np.array([1.0, 3.0, 6.0])), K).x.round(3)
    array([1., 2., 3.])
    """
    if not callable(forward) or not (adjoint is None or callable(adjoint)):
        raise TypeError("forward and adjoint must be functions of an array")
    device = Device.of(like) if is_foreign(like) else None
    if adjoint is None and not (device and (device.is_torch or device.is_jax)):
        raise TypeError(
            "adjoint is needed, since only torch and JAX can find it; pass the function that "
            "applies the adjoint, or an array of torch or JAX as like"
        )
    with reading_for(device):
        x = np.zeros_like(as_array(like, "like", nan=True))
    image = _checked(forward(unwrapped(x.copy())), None, "forward", device)
    return FunctionOperator(forward, adjoint, unwrapped(x), image.shape, (x.dtype, image.dtype))


def _checked(value: Any, shape: tuple[int, ...] | None, name: str, device: Device | None) -> Any:
    """What one of the user's functions returned, as a NumPy or a native array."""
    if device and not is_foreign(value):
        raise TypeError(f"{name} returned {type(value).__name__}; it must return an array like x")
    array = put(value, device) if device else np.asarray(value)
    if array.dtype.kind not in "fc":
        raise TypeError(f"{name} must return one array of floating-point numbers")
    if shape is not None and array.size != math.prod(shape):
        raise ValueError(f"{name} returned the shape {array.shape}, but it must return {shape}")
    return array


class FunctionOperator(pylops.LinearOperator):
    """What `linear_operator` returns. Its products take flat arrays, as those of pylops do."""

    def __init__(
        self,
        forward: Function,
        adjoint: Function | None,
        like: Any,
        dimsd: tuple[int, ...],
        types: tuple[np.dtype, np.dtype],
    ) -> None:
        dtype = complex_type(types[0]) if types[1].kind == "c" else types[0]
        super().__init__(dtype=dtype, dims=tuple(like.shape) or (1,), dimsd=dimsd or (1,))
        self._functions, self._like, self._types = (forward, adjoint), like, types
        self._shapes = tuple(like.shape), dimsd

    @property
    def is_foreign(self) -> bool:
        """Whether its functions take the arrays of a library other than NumPy."""
        return is_foreign(self._like)

    def as_map(self, device: Device | None, name: str) -> LinearMap:
        """The map for one solve. The next needs its own, as a module's weights may have changed."""
        if device and not self.is_foreign:
            raise refusal(name, "give linear_operator one of your own arrays as like")
        device = device or (Device.of(self._like) if self.is_foreign else None)
        forward, adjoint = self._functions
        adjoint = adjoint or adjoint_of(forward, self._like)
        if device and device.is_torch:
            forward, adjoint = with_gradients(forward, adjoint, self._like)

        def flat(function: Function, takes: Any, gives: Any, role: str) -> Function:
            def product(x: Any) -> Any:
                image = function((device.xp if device else np).reshape(x, takes))
                return unwrapped(_checked(image, gives, f"the {role} of {name}", device))

            return product

        products = (
            flat(forward, *self._shapes, "forward"),
            flat(adjoint, *self._shapes[::-1], "adjoint"),
        )
        return Foreign(products, (self.dims, self.dimsd), self._types, device)

    def _matvec(self, x: Any) -> Any:
        return unwrapped(self.as_map(None, "K").forward(wrapped(x)))

    def _rmatvec(self, y: Any) -> Any:
        return unwrapped(self.as_map(None, "K").adjoint(wrapped(y)))
