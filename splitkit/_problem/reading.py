"""Read the user's arguments, and find the shape and the type of x from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .._arrays import Array, VectorLike, as_array, complex_type, real_type
from .._linear.maps import LinearMap, compose, structure
from .._linear.recognition import LinearLike, as_map
from .._native import Device
from .._operators.base import Operator
from .._operators.recognition import OperatorLike, as_operator
from .._operators.smooth import SmoothLike, SmoothTerm
from .._operators.sums import Part, parts_of
from .._operators.wrappers import inverted
from .._settings import SET_UP
from .._space import Space
from .model import Model

Operators: TypeAlias = OperatorLike | Sequence[OperatorLike]  # one term, or a list of them
Row: TypeAlias = Sequence[LinearLike | None]  # a block for each unknown, or a map for each term
Linears: TypeAlias = LinearLike | Row | Sequence[Row] | None
Smooths: TypeAlias = SmoothLike | Sequence[SmoothLike] | Callable[[list[Array]], Sequence[Array]]
Start: TypeAlias = VectorLike | Sequence[VectorLike | None] | None
T = TypeVar("T")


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
                    f"K is a list of operators, so {name} must be a list of as many terms; "
                    "in Solver.update, include the terms that have not changed"
                )
            return [WrittenTerm(cast(OperatorLike, B), cast(LinearLike, K), name, "K")]
        if not B:
            raise ValueError(f"{name} is an empty list; pass None for no term")
        K = [None] * len(B) if K is None else K
        if not isinstance(K, list | tuple) or len(K) != len(B):
            kind = "rows of blocks" if self.has_several else "operators"
            raise ValueError(f"{name} has {len(B)} terms, so K must be a list of {len(B)} {kind}")
        return [WrittenTerm(B[i], K[i], f"{name}[{i}]", f"K[{i}]") for i in range(len(B))]


class Reader:
    """Turns the user's objects into operators and maps. A subclass reads one MPI rank's part."""

    device: Device | None = None  # of the solve, or None for NumPy

    def once(self, read: Callable[[Any, str], T], source: Any, name: str, purpose: str = "") -> T:
        """read(source, name). A subclass may keep the result, by the name and the purpose."""
        return read(source, name)

    def operator(self, source: OperatorLike, name: str) -> Operator:
        """An operator on x."""
        return self.once(as_operator, source, name)

    def term(self, term: WrittenTerm) -> Part:
        """The operator and the map of a term."""
        B = self.once(as_operator, term.B, term.B_name)
        return B, None if term.K is None else self.once(as_map, term.K, term.K_name)

    def smooth(self, source: SmoothLike, name: str) -> SmoothTerm:
        """The smooth term."""
        return self.once(SmoothTerm.read, source, name)

    def start(self, x0: VectorLike) -> Array:
        """The entries of x0."""
        return as_array(x0, "x0")

    def space(self, start: Array | None, terms: list[Part], *, probe: bool) -> Space:
        """The space of x: that of the start, or else the one that the terms imply."""
        if start is not None:
            return Space(start.shape, start.dtype, self.device)
        dtype = natural_type(terms, probe=probe)
        return Space(natural_shape(terms), dtype, self.device)

    def confirm(self, model: Model) -> None:
        """Refuse a model on which the processes disagree."""


class Reading(NamedTuple):
    """The operators of a problem, and the space and the start of x."""

    unknowns: list[tuple[Operator, str]]  # the A of each, and its name
    terms: list[Part]
    smooth: SmoothTerm | None
    space: Space
    start: Array | None


def read_one(inclusion: Inclusion, x0: Any, reader: Reader, *, probe: bool) -> Reading:
    """Read a problem with one unknown, or the part of one that `reader` holds."""
    written, (A_name, _, C_name) = inclusion.terms(), inclusion.names
    A = reader.operator(inclusion.unknowns[0], A_name)
    pairs = [(inverted(B) if inclusion.conjugate else B, K) for B, K in map(reader.term, written)]
    smooth = None if inclusion.C is None else reader.smooth(cast(SmoothLike, inclusion.C), C_name)
    start = None if x0 is None else reader.start(x0)

    everything = [*pairs, (A, None), *([(smooth.operator, None)] if smooth else [])]
    space = reader.space(start, everything, probe=probe)
    check_range([*data_of(everything), *([] if start is None else [start])], space)
    start = None if start is None else space.load(start, "x0")
    return Reading([(A, A_name)], pairs, smooth, space, start)


def natural_shape(terms: list[Part]) -> tuple[int, ...]:
    """The shape that K takes, else that of the user's arrays, else what a function implies."""
    taken = [K.dims for _, K in terms if K]
    implied = [(B, shape) for B, _ in terms if (shape := B.natural_shape())]
    stated = [s for B, s in implied if any(a.shape == s and a.size > 1 for a in B.data())]
    shapes = taken or stated or [shape for _, shape in implied]
    if not shapes:
        raise ValueError("nothing tells the size of x; pass x0, for example numpy.zeros(n)")
    size = math.prod(taken[0]) if taken else max(map(math.prod, shapes))
    return max((shape for shape in shapes if math.prod(shape) == size), key=len)


def natural_type(terms: list[Part], *, probe: bool) -> np.dtype:
    """The precision of the data, else the one that K declares; complex if x has to be."""
    parts, stored = _exact(terms), _stored_types(terms)
    declared = [real_type(K.declared) for _, K in parts if K and K.declared is not None]
    real = np.result_type(*(stored or declared or [np.dtype(float)]))
    return complex_type(real) if any(_makes_x_complex(B, K, probe) for B, K in parts) else real


def _stored_types(terms: list[Part]) -> list[np.dtype]:
    stored = [real_type(array.dtype) for array in data_of(terms)]
    return stored + [K.precision for _, K in _exact(terms) if K and K.precision is not None]


def data_precision(terms: list[Part]) -> float:
    """The machine epsilon of the coarsest array among the data."""
    return max((float(np.finfo(dtype).eps) for dtype in set(_stored_types(terms))), default=0.0)


def data_of(terms: list[Part]) -> list[Array]:
    """The arrays that define the operators."""
    return [array for part, _ in _exact(terms) for array in part.data()]


def _exact(terms: list[Part]) -> list[Part]:
    return [(part, compose(M, K)) for B, K in terms for part, M in parts_of(B)]


def _makes_x_complex(B: Operator, K: LinearMap | None, probe: bool) -> bool:
    if not (B.has_complex_data() or (K and K.is_complex)):
        return False
    # A real FFT is declared complex, yet its adjoint is real.
    return not (K and probe) or np.iscomplexobj(K.adjoint(np.full(K.shape[0], 1 + 1j)))


def check_range(data: list[Array], space: Space) -> None:
    """Refuse data whose squares would overflow or vanish, since norms would then be wrong."""
    limit = SET_UP.largest_single if space.real == np.float32 else SET_UP.largest_double
    reals = [part for a in data for part in ((a.real, a.imag) if np.iscomplexobj(a) else (a,))]
    sizes = [max(abs(float(a.min())), abs(float(a.max()))) for a in reals if a.size]
    sizes = [size for own in space.comm.gather(sizes) for size in own if 0 < size < np.inf]
    if sizes and (max(sizes) < 1 / limit or min(sizes) > limit):
        raise ValueError(
            f"the data are of size {max(sizes):.0e}, beyond what {space.real} can square; rescale "
            f"them to between {1 / limit:.0e} and {limit:.0e}"
        )


def is_beyond_single(maps: list[LinearMap], space: Space) -> bool:
    """Whether x is in single precision, and a row or column of K is too long or short for that.

    A step is about the inverse of a squared length, and is itself multiplied by the data. So the
    squared length may take only half of the exponent's range.
    """
    if space.real != np.float32:
        return False
    limit = float(np.finfo(np.float32).max) ** 0.5
    squares = (own for K in maps for own in structure.squared_lengths(K) or ())
    return any(np.any((own > limit) | ((own > 0) & (own < 1 / limit))) for own in squares)
