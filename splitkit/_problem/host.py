"""The seam between building a problem and the processes that hold it."""

from .._arrays import Array, VectorLike, as_array
from .._linear.recognition import as_map
from .._operators.base import Operator
from .._operators.composite import Part
from .._operators.recognition import OperatorLike, as_operator
from .._operators.smooth import SmoothLike, SmoothTerm
from .._space import Space
from .inclusion import WrittenTerm
from .model import Model
from .unknown import natural_shape, natural_type


class Host:
    """Reads the user's objects as this process holds them: here, whole."""

    def operator(self, source: OperatorLike, name: str) -> Operator:
        """An operator on x."""
        return as_operator(source, name)

    def term(self, term: WrittenTerm) -> Part:
        """The operator and the map of a term."""
        B = as_operator(term.B, term.B_name)
        return B, None if term.K is None else as_map(term.K, term.K_name)

    def smooth(self, source: SmoothLike, name: str) -> SmoothTerm:
        """The smooth term."""
        return SmoothTerm.read(source, name)

    def start(self, x0: VectorLike) -> Array:
        """The entries of x0."""
        return as_array(x0, "x0")

    def space(self, start: Array | None, terms: list[Part], *, probe: bool) -> Space:
        """That of x: as the start has it, or else as the terms imply."""
        if start is not None:
            return Space(start.shape, start.dtype)
        dtype = natural_type(terms, probe=probe)
        return Space(natural_shape(terms), dtype)

    def confirm(self, model: Model) -> None:
        """Refuse a model on which the processes disagree."""
