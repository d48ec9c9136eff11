"""A function written out in separable pieces, for a method that factorises it."""

from typing import TYPE_CHECKING, NamedTuple

from .._arrays import Field
from .._linear.maps import MatrixLike

if TYPE_CHECKING:
    from .separable import Separable


class Curved(NamedTuple):
    """A `Separable` with corners that stay round, as Newton's path rounds them on its way.

    Each |d| at a kink becomes 2s·log(2·cosh(d/2s)) for the `softness` s, and each lower bound
    adds −pressure·log(x − lower).
    """

    base: "Separable"
    softness: Field = 0.0
    pressure: Field = 0.0

    def moved(self, offset: Field) -> "Curved":
        """φ(x + offset), apart from a constant."""
        return self._replace(base=self.base.moved(offset))

    def scaled(self, factor: float) -> "Curved":
        """factor·φ."""
        return Curved(self.base.scaled(factor), self.softness, factor * self.pressure)


class Piece(NamedTuple):
    """function(on_x·x + on_extra·t), where a missing `on_x` is I and a missing `on_extra` is 0."""

    function: "Separable | Curved"
    on_x: MatrixLike | None = None
    on_extra: MatrixLike | None = None


class Lifting(NamedTuple):
    """φ(x) as the least, over extra variables t, of cost(t) plus the sum of the pieces."""

    pieces: list[Piece]
    extra: int = 0
    cost: "Separable | None" = None
