"""Composite pylops operators in which real and complex stages mix.

A real stage has an adjoint for real entries only: given complex ones it raises, or casts where
its product does not. So each is wrapped, and pylops itself still puts the stages together.
"""

import copy
from collections.abc import Iterator
from typing import Any

import pylops

from ..._arrays import Array, working_type
from ..maps import DeclaredReal

_COMPOSITES = (
    *("Block", "BlockDiag", "HStack", "Kronecker", "LinearOperator", "VStack"),
    *(f"_{kind}LinearOperator" for kind in ("Adjoint", "Conj", "Power", "Product")),
    *(f"_{kind}LinearOperator" for kind in ("Scaled", "Sum", "Transposed")),
)


class _RealStage(pylops.LinearOperator):
    """Composites call `matvec` or `_matvec` as they please, and a subclass may replace either."""

    def __init__(self, stage: pylops.LinearOperator) -> None:
        super().__init__(dtype=stage.dtype, shape=stage.shape)
        layout = stage.shape[1:], stage.shape[:1], working_type(stage.dtype)
        self.public = DeclaredReal(stage.matvec, stage.rmatvec, *layout)
        self.private = DeclaredReal(stage._matvec, stage._rmatvec, *layout)
        self.public.is_stage = self.private.is_stage = True

    def matvec(self, x: Array) -> Array:
        return self.public.forward(x)

    def rmatvec(self, y: Array) -> Array:
        return self.public.adjoint(y)

    def _matvec(self, x: Array) -> Array:
        return self.private.forward(x)

    def _rmatvec(self, y: Array) -> Array:
        return self.private.adjoint(y)


def with_mixable_stages(K: Any) -> Any:
    """K, or if it mixes real and complex stages a copy with the same product and a true adjoint."""
    is_mixed = _stages(K) and len(set(map(_is_complex, _within(K)))) > 1
    return _rebuilt(K) if is_mixed else K


def _stages(K: Any) -> dict[str, list[pylops.LinearOperator]]:
    """The operators within a composite, by the attribute that holds them."""
    kind = type(K)
    if not (kind.__module__.startswith("pylops.") and kind.__name__ in _COMPOSITES):
        return {}
    held = {key: v if isinstance(v, list | tuple) else [v] for key, v in vars(K).items()}
    found = {
        key: [v for v in own if isinstance(v, pylops.LinearOperator)] for key, own in held.items()
    }
    return {key: stages for key, stages in found.items() if stages}


def _within(K: Any) -> Iterator[Any]:
    """K and all its stages, at any depth."""
    yield K
    for stage in {id(stage): stage for own in _stages(K).values() for stage in own}.values():
        yield from _within(stage)


def _is_complex(K: pylops.LinearOperator) -> bool:
    """`Diagonal` is declared real by default, whatever it holds."""
    return K.dtype.kind == "c" or getattr(K, "complex", False) is True


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_rebuilt, value))
    if not isinstance(value, pylops.LinearOperator):
        return value
    if not any(map(_is_complex, _within(value))):
        return _RealStage(value)
    twin = copy.copy(value)
    vars(twin).update({key: _rebuilt(getattr(value, key)) for key in _stages(value)})
    return twin
