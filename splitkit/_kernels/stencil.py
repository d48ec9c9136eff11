"""Kernels for K = forward differences along one, two or three axes.

Arrays are flat, and a neighbour along an axis is `stride` entries on. The dual variable is zero
at the far edge of its axis and stays so, which makes K*y right across the ends of rows. Work goes
tile by tile: `primal_tile` and `dual_tile` are the two halves of a step.

Inner loops must stay simple enough for vector instructions: unsigned indices, and no loop over
axes inside them. The number of axes is part of the compiled type, so tests of it cost nothing.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from .._arrays import Array, aligned
from .jit import kernel, piece, summing
from .resolvents import GROUPS, SEPARABLE, TILE, Rule, clip, offset, resolve_separable, shrinkage
from .sweep import ETA, PULL, SIGMA, TAU, THETA, A, C

MOST_AXES = 3


class Grid(NamedTuple):
    """The differenced axes, slowest first."""

    size: int
    strides: tuple[int, ...]
    lengths: tuple[int, ...]
    gains: tuple[float, ...]  # 1/spacing
    channels: int | None  # adjacent entries that f couples; None spares compiling that code
    tile: int  # the most entries in a tile that cuts no point's channels apart


class Fields(NamedTuple):
    """The arrays of a sweep."""

    z: Array  # v, then y
    anchor: Array
    ahead: Array  # x + a(x − v), padded by one stride
    move: Array  # x − v, likewise; used only where c ≠ a
    x: Array
    p: Array
    w: Array
    y_tilde: Array


class Scratch(NamedTuple):
    """One thread's tiles."""

    argument: Array
    steps: Array
    point: Array
    slope: Array
    gains: Array  # for each axis a tile of 1/spacing, in which far edges are marked by zeros

    @classmethod
    def allocate(cls, grid: Grid, dtype: np.dtype) -> "Scratch":
        """Empty tiles, and the gains with no edge marked."""
        argument, steps, point, slope = aligned(4 * TILE, dtype).reshape(4, TILE)
        gains = np.repeat(grid.gains, TILE)
        return cls(argument, steps, point, slope, aligned(gains.size, dtype, gains))


@piece
def _divergence(grid: Grid, y: Array, i: int, back: int, inside: float) -> float:
    """(K*y)ᵢ. Before the first stride there is no entry behind, and `inside` is 0."""
    axes, size = len(grid.strides), uint64(grid.size)
    total = grid.gains[0] * (inside * y[i - back] - y[i])
    if axes > 1:
        total += grid.gains[1 % axes] * (y[size + i - uint64(grid.strides[1 % axes])] - y[size + i])
    if axes > 2:
        i += size + size
        total += grid.gains[-1] * (y[i - uint64(grid.strides[-1])] - y[i])
    return total


@piece
def _behind(grid: Grid, start: int, one: float) -> tuple[int, float]:
    """`back` and `inside` for a tile that lies on one side of the first stride."""
    return (uint64(grid.strides[0]), one) if start >= grid.strides[0] else (uint64(0), one - one)


@piece
def _mark_edges(grid: Grid, start: int, count: int, gains: Array, restore: bool) -> None:
    """Zero, or restore, the gains of those entries of a tile that lie at a far edge."""
    for k in range(len(grid.strides)):
        stride = grid.strides[k]
        period, gain = stride * grid.lengths[k], grid.gains[k] if restore else gains.dtype.type(0)
        edge = period - stride - start % period
        while edge < count:
            for j in range(uint64(max(edge, 0)), uint64(min(edge + stride, count))):
                gains[uint64(k * TILE) + j] = gain
            edge += period


@piece
def _difference(x: Array, stride: int, gains: Array, k: int, i: int, j: int) -> float:
    """(Kx)ᵢ along axis k, where entry i is entry j of its tile."""
    return gains[uint64(k * TILE) + j] * (x[i + uint64(stride)] - x[i])


@piece
def _pull(z: Array, anchor: Array, first: int, count: int, pull: float) -> None:
    for i in range(first, first + count):
        z[i] += pull * (anchor[i] - z[i])


@piece
def _relax(v: Array, ahead: Array, i: int, x: float, theta: float, a: float) -> None:
    old = v[i]
    ahead[i] = x + a * (x - old)
    v[i] = old + theta * (x - old)


@piece
def primal_tile(
    grid: Grid, fields: Fields, g: Rule, plain: bool, row: Array, start: int, count: int,
    emit: bool, scratch: Scratch,
) -> None:  # fmt: skip
    """x and v⁺. A `plain` g is a square with one weight, between two numbers."""
    v, y, ahead, x = fields.z, fields.z[grid.size :], fields.ahead, scratch.point
    one, tau, theta, a = v.dtype.type(1), row[TAU], row[THETA], row[A]
    n, first = uint64(count), uint64(start)
    back, inside = _behind(grid, start, one)
    weight, centre, _, _, _, lower, upper = g.table
    at, low, high = offset(centre, start, count), lower[0], upper[0]
    gain, inverse = weight[0] / (one + tau * weight[0]), one / tau
    if emit:
        x, p = fields.x[start:], fields.p[start:]
    else:
        p = scratch.slope
    if not plain:
        argument, steps = scratch.argument, scratch.steps
        for j in range(n):
            argument[j] = v[first + j] - tau * _divergence(grid, y, first + j, back, inside)
            steps[j] = tau
        resolve_separable(g.table, start, count, argument, steps, x, p)
    elif emit:
        for j in range(n):
            point = v[first + j] - tau * _divergence(grid, y, first + j, back, inside)
            slope = (point - centre[at + j]) * gain
            free = point - tau * slope
            x[j] = clip(free, low, high)
            p[j] = slope + (free - x[j]) * inverse
    # A plain g takes one loop, with the same bits whether or not this step is emitted. There are
    # two of them, since a store under a condition would keep the loop scalar.
    if plain and row[C] == a:
        for j in range(n):
            point = v[first + j] - tau * _divergence(grid, y, first + j, back, inside)
            free = point - tau * ((point - centre[at + j]) * gain)
            _relax(v, ahead, first + j, clip(free, low, high), theta, a)
    elif plain:
        for j in range(n):
            point = v[first + j] - tau * _divergence(grid, y, first + j, back, inside)
            free = clip(point - tau * ((point - centre[at + j]) * gain), low, high)
            fields.move[first + j] = free - v[first + j]
            _relax(v, ahead, first + j, free, theta, a)
    else:
        for j in range(n if row[C] != a else uint64(0)):
            fields.move[first + j] = x[j] - v[first + j]
        for j in range(n):
            _relax(v, ahead, first + j, x[j], theta, a)
    if row[PULL] != 0:
        _pull(v, fields.anchor, first, n, row[PULL])


@piece
def _trial(
    grid: Grid, y: Array, ahead: Array, gains: Array, sigma: float, i: int, j: int
) -> tuple[float, ...]:
    """The components of y + σK·ahead at entry i, and the square of their length."""
    axes, size = len(grid.strides), uint64(grid.size)
    t0 = y[i] + sigma * _difference(ahead, grid.strides[0], gains, 0, i, j)
    t1 = t2 = y.dtype.type(0)
    squared = t0 * t0
    if axes > 1:
        t1 = y[size + i] + sigma * _difference(ahead, grid.strides[1 % axes], gains, 1, i, j)
        squared += t1 * t1
    if axes > 2:
        t2 = y[size + size + i] + sigma * _difference(ahead, grid.strides[-1], gains, 2, i, j)
        squared += t2 * t2
    return t0, t1, t2, squared


@kernel
def _project_groups(
    grid: Grid, y: Array, ahead: Array, gains: Array, weight: Array, sigma: float, eta: float,
    start: int, count: int,
) -> None:  # fmt: skip
    """y ← y + η(ỹ − y), where ỹ is the trial projected onto a ball."""
    axes, size, at = len(grid.strides), uint64(grid.size), offset(weight, start, count)
    for j in range(uint64(count)):
        i = uint64(start) + j
        t0, t1, t2, squared = _trial(grid, y, ahead, gains, sigma, i, j)
        factor = shrinkage(squared, weight[at + j], y.dtype.type(1))
        y[i] += eta * (factor * t0 - y[i])
        if axes > 1:
            y[size + i] += eta * (factor * t1 - y[size + i])
        if axes > 2:
            y[size + size + i] += eta * (factor * t2 - y[size + size + i])


@kernel
def _emit_groups(
    grid: Grid, y: Array, ahead: Array, w: Array, y_tilde: Array, weight: Array, sigma: float,
    start: int, count: int, scratch: Scratch,
) -> None:  # fmt: skip
    """Write out the w and ỹ that `_project_groups` passes over."""
    n, first, at = uint64(count), uint64(start), offset(weight, start, count)
    gains, factor, one = scratch.gains, scratch.point, y.dtype.type(1)
    for j in range(n):
        squared = _trial(grid, y, ahead, gains, sigma, first + j, j)[3]
        factor[j] = shrinkage(squared, weight[at + j], one)
    for k in range(len(grid.strides)):
        own, stride, step = uint64(k * grid.size) + first, grid.strides[k], one / sigma
        for j in range(n):
            trial = y[own + j] + sigma * _difference(ahead, stride, gains, k, first + j, j)
            y_tilde[own + j] = factor[j] * trial
            w[own + j] = (one - factor[j]) * trial * step


@kernel
def _project_channels(
    channels: int | None, grid: Grid, fields: Fields, weight: float, sigma: float, eta: float,
    start: int, count: int, emit: bool, scratch: Scratch,
) -> None:  # fmt: skip
    """`_emit_groups` and `_project_groups`, for groups that span the channels of a point."""
    if channels is None:
        return
    y, ahead, gains, factor = fields.z[grid.size :], fields.ahead, scratch.gains, scratch.point
    n, first, width, one = uint64(count), uint64(start), uint64(channels), y.dtype.type(1)
    squares, w, y_tilde = scratch.slope, fields.w, fields.y_tilde
    for j in range(n):
        squares[j] = _trial(grid, y, ahead, gains, sigma, first + j, j)[3]
    points, totals = n // width, scratch.argument
    for i in range(points):
        totals[i] = 0
    for c in range(width):
        for i in range(points):
            totals[i] += squares[i * width + c]
    for i in range(points):
        totals[i] = shrinkage(totals[i], weight, one)
    for c in range(width):
        for i in range(points):
            factor[i * width + c] = totals[i]
    for k in range(len(grid.strides)):
        own, stride, step = uint64(k * grid.size) + first, grid.strides[k], one / sigma
        for j in range(n if emit else uint64(0)):
            trial = y[own + j] + sigma * _difference(ahead, stride, gains, k, first + j, j)
            y_tilde[own + j] = factor[j] * trial
            w[own + j] = (one - factor[j]) * trial * step
        for j in range(n):
            trial = y[own + j] + sigma * _difference(ahead, stride, gains, k, first + j, j)
            y[own + j] += eta * (factor[j] * trial - y[own + j])


@piece
def dual_tile(
    grid: Grid, fields: Fields, f: Rule, plain: bool, row: Array, start: int, count: int,
    emit: bool, scratch: Scratch,
) -> None:  # fmt: skip
    """w and y⁺. A `plain` f that is separable is a 1-norm."""
    y, ahead, weight = fields.z[grid.size :], fields.ahead, f.table[3]
    argument, steps, w, y_tilde, gains = scratch
    sigma, eta, step = row[SIGMA], row[ETA], y.dtype.type(1) / row[SIGMA]
    n, first = uint64(count), uint64(start)
    _mark_edges(grid, start, count, gains, False)
    if f.code == GROUPS:
        if emit:
            _emit_groups(
                grid, y, ahead, fields.w, fields.y_tilde, weight, sigma, start, count, scratch
            )
        _project_groups(grid, y, ahead, gains, weight, sigma, eta, start, count)
    elif f.code != SEPARABLE:
        _project_channels(
            grid.channels, grid, fields, weight[0], sigma, eta, start, count, emit, scratch
        )
    for k in range(len(grid.strides)):
        own, stride = uint64(k * grid.size) + first, grid.strides[k]
        if emit:
            w, y_tilde = fields.w[k * grid.size + start :], fields.y_tilde[k * grid.size + start :]
        if f.code == SEPARABLE and (emit or not plain):
            for j in range(n):
                argument[j] = y[own + j] * step + _difference(ahead, stride, gains, k, first + j, j)
                steps[j] = step
            resolve_separable(f.table, k * grid.size + start, count, argument, steps, w, y_tilde)
        if f.code == SEPARABLE and plain:
            at = offset(weight, k * grid.size + start, count)
            for j in range(n):
                trial = y[own + j] + sigma * _difference(ahead, stride, gains, k, first + j, j)
                y[own + j] += eta * (clip(trial, -weight[at + j], weight[at + j]) - y[own + j])
        elif f.code == SEPARABLE:
            for j in range(n):
                y[own + j] += eta * (y_tilde[j] - y[own + j])
        if row[C] != row[A]:
            extra = eta * sigma * (row[C] - row[A])
            for j in range(n):
                y[own + j] += extra * _difference(fields.move, stride, gains, k, first + j, j)
        if row[PULL] != 0:
            _pull(fields.z, fields.anchor, uint64(grid.size) + own, n, row[PULL])
    _mark_edges(grid, start, count, gains, True)


@kernel
def wavefront(
    grid: Grid, fields: Fields, rules: tuple[Rule, Rule], plain: tuple[bool, bool],
    schedule: Array, emit: bool, scratch: Scratch,
    low: int, low_slope: int, high: int, high_slope: int,
) -> None:  # fmt: skip
    """All steps of a schedule in one pass over [low, high), each a stride behind the last.

    The ends move by their slopes at each step: inwards for a band that a thread has to itself,
    outwards for the seam that is left between two bands.
    """
    lag, depth, tile = grid.strides[0], len(schedule), grid.tile
    for front in range(low, high + depth * (lag + max(high_slope, 0)), tile):
        for t in range(depth):
            row, last = schedule[t], emit and t == depth - 1
            begin, end = low + t * low_slope, high + t * high_slope
            start, stop = max(front - t * lag, begin), min(front - t * lag + tile, end)
            while start < stop:
                count = min(stop, lag) - start if start < lag else stop - start
                primal_tile(grid, fields, rules[0], plain[0], row, start, count, last, scratch)
                start += count
            start = max(front - (t + 1) * lag, begin + min(low_slope, 0))
            count = min(front - (t + 1) * lag + tile, end + min(high_slope, 0)) - start
            if count > 0:
                dual_tile(grid, fields, rules[1], plain[1], row, start, count, last, scratch)


@summing
def residual_sums(
    grid: Grid, x: Array, p: Array, w: Array, y: Array, sums: Array, gains: Array,
    start: int, end: int,
) -> None:  # fmt: skip
    """Add ‖Kx‖², ‖w‖², ‖Kx − w‖², ‖y‖², ‖K*y‖², ‖x‖², ‖p‖², ‖p + K*y‖² of a band; x is padded."""
    lag, wide = grid.strides[0], np.float64
    while start < end:
        count = min(start + TILE, end, lag if start < lag else end) - start
        n, first = uint64(count), uint64(start)
        back, inside = _behind(grid, start, x.dtype.type(1))
        KxKx = ww = primal = yy = KtyKty = xx = pp = dual = 0.0
        _mark_edges(grid, start, count, gains, False)
        for k in range(len(grid.strides)):
            own, stride = uint64(k * grid.size) + first, grid.strides[k]
            for j in range(n):
                Kx, point = wide(_difference(x, stride, gains, k, first + j, j)), wide(w[own + j])
                KxKx += Kx * Kx
                ww += point * point
                primal += (Kx - point) * (Kx - point)
                yy += wide(y[own + j]) * y[own + j]
        _mark_edges(grid, start, count, gains, True)
        for i in range(first, first + n):
            Kty, slope = wide(_divergence(grid, y, i, back, inside)), wide(p[i])
            KtyKty += Kty * Kty
            xx += wide(x[i]) * x[i]
            pp += slope * slope
            dual += (slope + Kty) * (slope + Kty)
        for k, value in enumerate((KxKx, ww, primal, yy, KtyKty, xx, pp, dual)):
            sums[k] += value
        start += count
