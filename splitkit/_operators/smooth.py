"""Single-valued terms that are evaluated, not resolved: gradients and cocoercive operators."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, as_number, complex_type
from .._linear.maps import LinearMap
from .._linear.recognition import as_map
from .._space import Space
from .affine import Affine
from .base import Operator
from .composite import Part, parts_of, require_columns, total
from .differentiable import Differentiable
from .monotone import MonotoneOperator
from .recognition import as_operator, pyproximal_class


class Cocoercive:
    r"""A map :math:`C` with :math:`\langle Cx - Cy, x - y \rangle \ge \|Cx - Cy\|^2 / \beta`.

    The gradient of a convex function is one, with :math:`\beta` its Lipschitz constant. Pass it
    as ``smooth=`` or ``C=``.

    Parameters
    ----------
    fn : callable or pyproximal function
        ``fn(x)`` evaluates the map on a flat array. A function with ``grad`` stands for its
        gradient.
    lipschitz : float, optional
        :math:`\beta`. Without it, the solver estimates it at the start, and raises it whenever
        the iterates show a larger one.
    value : callable, optional
        The function whose gradient is `fn`, for ``res.fun``.

    Examples
    --------
    >>> import numpy as np, pyproximal, splitkit as sk
    >>> C = sk.Cocoercive(lambda x: x - [3.0, 0.5], lipschitz=1.0)
    >>> sk.minimize(pyproximal.L1(), None, x0=np.zeros(2), smooth=C).x.round(4)
    array([2., 0.])
    """

    def __init__(
        self,
        fn: Any,
        lipschitz: float | None = None,
        *,
        value: Callable[[Array], float] | None = None,
    ) -> None:
        if not callable(fn) and not hasattr(fn, "grad"):
            raise TypeError(f"fn must be a function of x, not {type(fn).__name__}")
        self.fn, self.value = fn, value
        self.lipschitz = None if lipschitz is None else as_number(lipschitz, "lipschitz")


class SmoothTerm:
    """Σ Mⱼ*∇φⱼ(Mⱼx), read from whatever was given as ``smooth=`` or ``C=``."""

    def __init__(self, source: Any, name: str) -> None:
        self.name = name
        self.lipschitz: float | None = getattr(source, "lipschitz", None)
        if self.lipschitz is not None:
            self.lipschitz = as_number(self.lipschitz, f"{name}.lipschitz")
        self.operator = self._read(source)
        self.parts: list[Part] = parts_of(self.operator)
        for part, _ in self.parts:
            if not part.is_smooth:
                raise ValueError(
                    f"{name} is not differentiable, or its gradient is unknown; "
                    "pass it as one of the terms, f=[..., it] with K=[..., None]"
                )

    def _read(self, source: Any) -> Operator:
        value: Any = None
        if isinstance(source, Cocoercive):
            source, value = source.fn, source.value
        if pyproximal_class(source) not in (None, "ProxOperator") or isinstance(
            source, MonotoneOperator | Operator
        ):
            return as_operator(source, self.name)
        if hasattr(source, "grad"):
            owner = getattr(source.grad, "__qualname__", "")
            if owner == "ProxOperator.grad":  # the gradient of a smoothing, not of the function
                raise ValueError(f"{self.name} has no grad of its own; define one, or pass it as f")
            value = value or (source if callable(source) else None)
            return _Explicit(value, source.grad)
        if callable(source) and not hasattr(source, "matvec"):
            return _Explicit(value, source)
        return Affine(as_map(source, self.name))

    def fit(self, space: Space) -> None:
        """Check the term against the space of x."""
        parts = parts_of(self.operator, space.size)
        require_columns(parts, space.size, self.name)
        self.spaces = [_image(part, M, space) for part, M in parts]
        self.parts = [
            (part.fit(own, self.name), M) for (part, M), own in zip(parts, self.spaces, strict=True)
        ]
        if self.lipschitz is None and len(self.parts) == 1 and self.parts[0][1] is None:
            known = space.team.gather(self.parts[0][0].smoothness())
            if np.inf in known:
                raise ValueError(
                    f"{self.name} is not cocoercive, so it cannot be a forward term; "
                    "pass it as one of the terms, B=[..., Affine(M, q)] with K=[..., None]"
                )
            self.lipschitz = None if None in known else max(known)

    def __call__(self, x: Array) -> Array:
        return sum(  # type: ignore[return-value]
            M.adjoint(part.gradient(M.forward(x))) if M else part.gradient(x)
            for part, M in self.parts
        )

    @property
    def is_quadratic(self) -> bool:
        """Whether the gradient is affine and symmetric, so that Lanczos finds β once for all."""
        return all(part.is_quadratic for part, _ in self.parts)

    def value(self, x: Array) -> float | None:
        """The value of the function on this process, where it is known."""
        return self._total([part.value(M.forward(x) if M else x) for part, M in self.parts])

    def floor(self) -> float | None:
        """A lower bound of `value`, where one is known."""
        zeros = (np.zeros(own.size, own.dtype) for own in self.spaces)
        return self._total([part.floor(z) for (part, _), z in zip(self.parts, zeros, strict=True)])

    def _total(self, values: list[float | None]) -> float | None:
        return total(v and v * own.share for v, own in zip(values, self.spaces, strict=True))


class _Explicit(Differentiable):
    """A user's map, which is only ever evaluated."""

    real_only = False

    def value(self, x: Array) -> Any:
        try:
            return None if self.function is None else super().value(x)
        except NotImplementedError:
            return None


def _image(part: Operator, M: LinearMap | None, space: Space) -> Space:
    """The space that a part acts on."""
    if M is None:
        return space
    is_complex = space.is_complex or M.is_complex or part.has_complex_data()
    dtype = complex_type(space.real) if is_complex else space.real
    return space.image(M, dtype)
