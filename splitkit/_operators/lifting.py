"""A piecewise linear-quadratic function, written out for a method that factorises it."""

from typing import TYPE_CHECKING, NamedTuple

from .._linear.maps import MatrixLike

if TYPE_CHECKING:
    from .separable import Separable


class Piece(NamedTuple):
    """function(on_x·x + on_extra·t), where a missing `on_x` is I and a missing `on_extra` is 0."""

    function: "Separable"
    on_x: MatrixLike | None = None
    on_extra: MatrixLike | None = None


class Lifting(NamedTuple):
    """φ(x) as the least, over extra variables t, of cost(t) plus the sum of the pieces."""

    pieces: list[Piece]
    extra: int = 0
    cost: "Separable | None" = None
