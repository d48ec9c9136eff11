"""The resolvents that kernels know. A code chooses one, so no combination needs its own kernel."""

import functools
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._arrays import Array, Field, aligned
from .._operators.base import Inverse, Operator
from .._operators.norms import GroupNorm
from .._operators.separable import PARAMETERS, Separable
from .._operators.sets import Simplex
from .._space import Space
from .jit import kernel, piece, summing

TILE = 1024  # entries handled at a time: a few such runs fit in the first-level cache
SEPARABLE, GROUPS, SIMPLEX, CHANNELS = range(4)  # only the stencil knows the last


class Rule(NamedTuple):
    """An operator as plain data."""

    code: int
    inverse: bool
    components: int
    table: tuple[Array, ...]  # the parameters of `Separable`; a weight or radius is its slope


def column(field: Field, dtype: np.dtype) -> Array:
    """A parameter as kernels read it: its own array, or one tile of its one value."""
    array = (field if np.ndim(field) else _tile(float(field), dtype)).view()
    array.flags.writeable = False  # the same Numba type whether or not the user's array is
    return array


@functools.lru_cache(64)
def _tile(value: float, dtype: np.dtype) -> Array:
    return aligned(TILE, dtype, value)


def rule_for(operator: Operator, space: Space) -> Rule | None:
    """The rule of an operator, if kernels know it."""
    inverse = isinstance(operator, Inverse)
    operator = operator.base if isinstance(operator, Inverse) else operator
    if space.is_complex:
        return None
    if type(operator) is Separable:
        code, components, parameters = SEPARABLE, 1, operator
    elif type(operator) is GroupNorm:
        code, components, parameters = GROUPS, operator.components, Separable(slope=operator.weight)
    elif type(operator) is Simplex and operator.shape[operator.axis] == space.size:
        code, components, parameters = SIMPLEX, 1, Separable(slope=operator.radius)
    else:
        return None
    table = tuple(column(getattr(parameters, name), space.real) for name in PARAMETERS)
    return Rule(code, inverse, components, table)


@piece
def offset(parameter: Array, start: int, count: int) -> int:
    """Where a run of entries finds its parameter: in place, or in the one tile."""
    return uint64(start if start + count <= parameter.size else 0)


@piece
def clip(value: float, low: float, high: float) -> float:
    """Compiles to two vector instructions, and lets NaN through."""
    value = low if value < low else value
    return high if value > high else value


@piece
def shrinkage(squared: float, radius: float, one: float) -> float:
    """min(1, radius/√squared)."""
    ratio = radius / np.sqrt(squared)
    return ratio if ratio < one else one


@kernel
def resolve_separable(
    table: tuple[Array, ...], start: int, count: int, z: Array, step: Array, x: Array, u: Array
) -> None:
    """`Separable.pair` on one tile, whose parameters begin at `start`."""
    weight, centre, tilt, slope, kink, lower, upper = table
    one = z.dtype.type(1)
    i_weight, i_centre = offset(weight, start, count), offset(centre, start, count)
    i_tilt, i_slope = offset(tilt, start, count), offset(slope, start, count)
    i_kink, i_lower = offset(kink, start, count), offset(lower, start, count)
    i_upper = offset(upper, start, count)
    for j in range(uint64(count)):
        t, q, corner = step[j], weight[i_weight + j], kink[i_kink + j]
        damping = one / (one + t * q)
        smooth = (q * (z[j] - centre[i_centre + j]) + tilt[i_tilt + j]) * damping
        distance, radius = z[j] - t * smooth - corner, t * damping * slope[i_slope + j]
        moved = clip(distance, -radius, radius)
        free = distance - moved + corner
        point = clip(free, lower[i_lower + j], upper[i_upper + j])
        x[j] = point
        inside = free == point
        u[j] = (smooth if inside else one - one) + (moved if inside else z[j] - point) / t


@kernel
def _resolve_groups(
    weight: Array, skipped: int, components: int, z: Array, step: Array, x: Array, u: Array
) -> None:
    groups, one = z.size // components, z.dtype.type(1)
    for start in range(0, groups, TILE):
        count = min(TILE, groups - start)
        first, at, n = uint64(start), offset(weight, skipped + start, count), uint64(count)
        for j in range(first, first + n):  # the first component of x holds the factors meanwhile
            x[j] = 0
        for k in range(components):
            row = uint64(k * groups)
            for j in range(first, first + n):
                x[j] += z[row + j] * z[row + j]
        for j in range(n):
            x[first + j] = shrinkage(x[first + j], step[first + j] * weight[at + j], one)
        for k in range(components - 1, -1, -1):
            row = uint64(k * groups)
            for j in range(first, first + n):
                u[row + j] = x[j] * z[row + j]
            for j in range(row + first, row + first + n):
                x[j] = z[j] - u[j]
                u[j] /= step[j]


@summing
def _resolve_simplex(radius: float, z: Array, step: Array, x: Array, u: Array) -> None:
    """Michelot's method: Newton steps on the threshold, which end at the exact one."""
    top = z[0]
    for j in range(z.size):
        top = z[j] if z[j] > top else top
    threshold: float = -np.float64(radius)
    kept = z.size + 1.0
    while True:
        total, count = 0.0, 0.0
        for j in range(z.size):
            above = z[j] - top >= threshold
            total += z[j] - top if above else 0.0
            count += 1.0 if above else 0.0
        if not 0 < count < kept:
            break
        threshold, kept = (total - radius) / count, count
    for j in range(z.size):
        excess = z[j] - top - threshold
        x[j] = 0.0 if excess < 0 else excess
        u[j] = (z[j] - x[j]) / step[j]


@kernel
def resolve(rule: Rule, skipped: int, z: Array, step: Array, x: Array, u: Array) -> None:
    """`Operator.pair` by rule, past `skipped` entries or groups. It may overwrite z and step."""
    if rule.inverse:
        x, u = u, x
        for j in range(z.size):
            step[j] = z.dtype.type(1) / step[j]
            z[j] *= step[j]
    if rule.code == SEPARABLE:
        for start in range(0, z.size, TILE):
            tile = slice(start, min(start + TILE, z.size))
            at, count = skipped + start, tile.stop - start
            resolve_separable(rule.table, at, count, z[tile], step[tile], x[tile], u[tile])
    elif rule.code == GROUPS:
        _resolve_groups(rule.table[3], skipped, rule.components, z, step, x, u)
    else:
        _resolve_simplex(rule.table[3][0], z, step, x, u)
