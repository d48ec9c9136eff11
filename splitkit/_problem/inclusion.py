"""A problem as the user wrote it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, cast

from .._arrays import Array
from .._linear.recognition import LinearLike
from .._operators.recognition import OperatorLike
from .._operators.smooth import SmoothLike

Operators: TypeAlias = OperatorLike | Sequence[OperatorLike]  # one term, or a list of them
Linears: TypeAlias = LinearLike | Sequence[LinearLike | None] | None


class WrittenTerm(NamedTuple):
    """The B and K of one term, with their names for error messages."""

    B: OperatorLike
    K: LinearLike | None
    B_name: str
    K_name: str


@dataclass(frozen=True)
class Inclusion:
    """The arguments of an entry point, with their names for error messages."""

    A: OperatorLike
    B: Operators
    K: Linears
    C: SmoothLike
    names: tuple[str, str, str]  # of A, B and C
    conjugate: bool = False  # B was given as its inverse
    extra_residual: Callable[[Array, Array], float] | None = None  # of (x, y); `tol` bounds it too

    @property
    def listed(self) -> bool:
        """Whether the terms came as a list."""
        return isinstance(self.B, list | tuple)

    def terms(self) -> list[WrittenTerm]:
        """Each B with its K."""
        B, K, name = self.B, self.K, self.names[1]
        if not isinstance(B, list | tuple):
            if isinstance(K, list | tuple) and any(k is None or hasattr(k, "matvec") for k in K):
                raise ValueError(
                    f"K is a list of operators, so {name} must be a list of as many terms"
                )
            return [WrittenTerm(cast(OperatorLike, B), cast(LinearLike, K), name, "K")]
        if not B:
            raise ValueError(f"{name} is an empty list; pass None for no term")
        K = [None] * len(B) if K is None else K
        if not isinstance(K, list | tuple) or len(K) != len(B):
            raise ValueError(
                f"{name} has {len(B)} terms, so K must be a list of {len(B)} operators"
            )
        return [WrittenTerm(B[i], K[i], f"{name}[{i}]", f"K[{i}]") for i in range(len(B))]
