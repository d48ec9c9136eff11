"""A problem as the user wrote it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, cast

from .._arrays import Array, VectorLike
from .._linear.recognition import LinearLike
from .._operators.recognition import OperatorLike
from .._operators.smooth import SmoothLike

Operators: TypeAlias = OperatorLike | Sequence[OperatorLike]  # one term, or a list of them
Row: TypeAlias = Sequence[LinearLike | None]  # a block for each unknown, or a map for each term
Linears: TypeAlias = LinearLike | Row | Sequence[Row] | None
Smooths: TypeAlias = SmoothLike | Sequence[SmoothLike] | Callable[[list[Array]], Sequence[Array]]
Start: TypeAlias = VectorLike | Sequence[VectorLike | None] | None


class WrittenTerm(NamedTuple):
    """The B and K of one term, with their names for error messages."""

    B: OperatorLike
    K: LinearLike | None
    B_name: str
    K_name: str


@dataclass(frozen=True)
class Inclusion:
    """The arguments of an entry point, with their names for error messages."""

    A: Operators
    B: Operators
    K: Linears
    C: Smooths
    names: tuple[str, str, str]  # of A, B and C
    conjugate: bool = False  # B was given as its inverse
    extra_residual: Callable[[Array, Array], float] | None = None  # of (x, y); `tol` bounds it too

    @property
    def listed(self) -> bool:
        """Whether the terms came as a list."""
        return isinstance(self.B, list | tuple)

    @property
    def has_several(self) -> bool:
        """Whether the unknowns came as a list, so that each K is a row of blocks."""
        return isinstance(self.A, list | tuple)

    @property
    def unknowns(self) -> list[OperatorLike]:
        """The A of each unknown."""
        if not isinstance(self.A, list | tuple):
            return [cast(OperatorLike, self.A)]
        if not self.A:
            raise ValueError(
                f"{self.names[0]} is an empty list; it needs an entry for each unknown"
            )
        return list(self.A)

    def terms(self) -> list[WrittenTerm]:
        """Each B with its K."""
        B, K, name = self.B, self.K, self.names[1]
        if not isinstance(B, list | tuple):
            listed = isinstance(K, list | tuple) and any(
                k is None or hasattr(k, "matvec") for k in K
            )
            if listed and not self.has_several:
                raise ValueError(
                    f"K is a list of operators, so {name} must be a list of as many terms"
                )
            return [WrittenTerm(cast(OperatorLike, B), cast(LinearLike, K), name, "K")]
        if not B:
            raise ValueError(f"{name} is an empty list; pass None for no term")
        K = [None] * len(B) if K is None else K
        if not isinstance(K, list | tuple) or len(K) != len(B):
            kind = "rows of blocks" if self.has_several else "operators"
            raise ValueError(f"{name} has {len(B)} terms, so K must be a list of {len(B)} {kind}")
        return [WrittenTerm(B[i], K[i], f"{name}[{i}]", f"K[{i}]") for i in range(len(B))]
