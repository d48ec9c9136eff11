"""Products of K and K* with traced vectors."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._linear.maps import LinearMap, MatrixLike, Product, Row, Stencil, compressed_rows, structure
from ..._problem.term import Term
from ..._settings import TRACING
from .expressions import ZERO, Constant, Load, Mask, Node, operation
from .program import Routine, Run, Traced, concatenate


class Image(Traced):
    """Kx, together with x. Then aKx + bKv is traced as K(ax + bv), which reads less memory."""

    def __init__(self, K: LinearMap, x: Traced) -> None:
        super().__init__(x.program, local_product(K, x, False).runs)
        self.K, self.x = K, x.copy()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:  # type: ignore[override]
        others = [each for each in inputs if not isinstance(each, Image)]
        is_sum = ufunc in (np.add, np.subtract) and not others
        is_multiple = ufunc is np.multiply and [getattr(a, "size", 1) for a in others] == [1]
        if keywords or not (is_sum or is_multiple):
            return super().__array_ufunc__(ufunc, method, *inputs, **keywords)
        return Image(self.K, ufunc(*(a.x if isinstance(a, Image) else a for a in inputs)))


def local_product(K: Any, x: Traced, is_adjoint: bool) -> Traced:
    """Kx or K*x, for a K that `is_local`."""
    if isinstance(K, Row):
        return _by_blocks(K, K.blocks, local_product, x, is_adjoint)
    if isinstance(K, Product):
        first, second = (K.outer, K.inner) if is_adjoint else (K.inner, K.outer)
        return local_product(second, local_product(first, x, is_adjoint), is_adjoint)
    if stencil := structure.stencil(K):
        return stencil_product(stencil.transposed() if is_adjoint else stencil, x)
    return K.forward(x)  # a real diagonal is its own adjoint


def product(term: Term, x: Traced, is_adjoint: bool, *, inline: bool = True) -> Traced:
    """Trace `Term.forward` or `Term.adjoint`, as formulas if possible and otherwise as a call."""
    K, program = term.K, x.program
    size = term.domain.width if is_adjoint else term.space.width
    is_real = not (term.domain.is_complex or term.space.is_complex)
    if is_real and (inline or (program.device and structure.is_diagonal(K))):
        if structure.is_local(K):
            return local_product(K, x, is_adjoint)
        if isinstance(K, Row):
            return _by_blocks(K, term.blocks, product, x, is_adjoint)
        matrix = structure.entries(K)
        limit = math.inf if sparse.issparse(matrix) else TRACING.max_dense_entries
        if matrix is not None and matrix.size <= limit:
            routine = _product_routine(matrix.T if is_adjoint else matrix, program.dtype)
            return program.call(routine, [x], [size])[0]
    method = term.adjoint if is_adjoint else term.forward
    return program.call(lambda x: [method(x)], [x], [size])[0]


def _by_blocks(
    K: Row, blocks: Sequence[Any], apply: Callable[..., Traced], x: Traced, is_adjoint: bool
) -> Traced:
    zeros = partial(x.program.vector, 0)
    if is_adjoint:
        sized = zip(blocks, K.sizes, strict=True)
        return concatenate([apply(block, x, True) if block else zeros(n) for block, n in sized])
    placed = zip(blocks, K.places, strict=True)
    return sum((apply(block, x[at], False) for block, at in placed if block), zeros(K.shape[0]))


def _product_routine(matrix: MatrixLike, dtype: np.dtype) -> Routine:
    m, n = matrix.shape
    if sparse.issparse(matrix):
        values, starts, columns = compressed_rows(matrix, dtype)
        return Routine("sparse_product", (m, starts, columns, values))
    transpose = np.ascontiguousarray(matrix.T, dtype)
    return Routine("dense_product", (m, n, transpose, np.empty(n, np.int64)))


def stencil_product(stencil: Stencil, x: Traced) -> Traced:
    """Trace the taps as shifted loads. Taps of equal range and size share a product and a mask."""
    dims, places = stencil.dims, [x.program.place(field) for field in x.split(stencil.columns)]
    strides = [math.prod(dims[axis + 1 :]) for axis in range(len(dims))]
    groups: dict[tuple[int, tuple[range, ...], float], list[tuple[float, Node]]] = defaultdict(list)
    for factor, (row, *target), (column, *source) in stencil.taps:
        box = tuple(range(n)[cut] for n, cut in zip(dims, target, strict=True))
        if all(box):
            axes = zip(dims, source, box, strides, strict=True)
            shift = sum((range(n)[cut].start - at.start) * stride for n, cut, at, stride in axes)
            groups[row, box, abs(factor)].append((factor, Load(places[column], shift)))

    fields: list[Node] = [ZERO] * stencil.rows
    for (row, box, gain), ((sign, node), *rest) in groups.items():
        for factor, load in rest:
            node = _add(node, factor / sign, load)
        node = operation("multiply", Constant(float(gain)), node)
        for n, span, stride in zip(dims, box, strides, strict=True):
            if len(span) < n:
                period = n * stride % math.prod(dims)
                mask = Mask(span.start * stride, span.stop * stride, period, stencil.start)
                node = operation("mask", node, mask)
        fields[row] = _add(fields[row], sign, node)
    return Traced(x.program, (Run(node, places[0].size) for node in fields))


def _add(total: Node, sign: float, node: Node) -> Node:
    return operation("add" if sign > 0 else "subtract", total, node)
