"""The two halves of a step, for sweeps that keep Kv.

With a known resolvent a half goes tile by tile, so that each array is read once. Around an unknown
one, Python calls the parts on whole arrays.
"""

from .._arrays import Array
from .jit import kernel
from .resolvents import SIMPLEX, TILE, Rule, resolve
from .sweep import ETA, TAU, THETA, A, C


@kernel
def primal_argument(row: Array, metric: Array, v: Array, Kty: Array, z: Array, step: Array) -> None:
    """z = v − τK*y, with the step τ; an empty metric is all ones."""
    tau, scaled = row[TAU], metric.size > 0
    for j in range(v.size):
        t = tau * metric[j] if scaled else tau
        step[j] = t
        z[j] = v[j] - t * Kty[j]


@kernel
def dual_argument(
    row: Array, sigma: float, metric: Array, y: Array, Kv: Array, Kx: Array, z: Array, step: Array
) -> None:
    """z = y/σ + K(x + a(x − v)), with the step 1/σ."""
    a, inverse = row[A], y.dtype.type(1) / sigma
    if metric.size:
        for j in range(y.size):
            step[j] = inverse / metric[j]
    else:
        for j in range(y.size):
            step[j] = inverse
    for j in range(y.size):
        z[j] = y[j] * step[j] + Kx[j] + a * (Kx[j] - Kv[j])


@kernel
def relax_dual(
    row: Array, sigma: float, metric: Array, y: Array, y_tilde: Array, Kv: Array, Kx: Array
) -> None:
    """y ← y + η(ỹ − y) + ησ(c − a)K(x − v), and Kv ← Kv + θK(x − v)."""
    theta, eta, scaled = row[THETA], row[ETA], metric.size > 0
    extra = eta * sigma * (row[C] - row[A])
    for j in range(y.size):
        gain, move = extra * metric[j] if scaled else extra, Kx[j] - Kv[j]
        y[j] += eta * (y_tilde[j] - y[j]) + gain * move
        Kv[j] += theta * move


@kernel
def move_towards(z: Array, target: Array, fraction: float) -> None:
    """z ← z + fraction·(target − z)."""
    for j in range(z.size):
        z[j] += fraction * (target[j] - z[j])


@kernel
def _copy(source: Array, target: Array) -> None:
    for j in range(target.size):
        target[j] = source[j]


@kernel
def primal_half(
    rule: Rule, row: Array, metric: Array, v: Array, Kty: Array, x: Array, p: Array, room: Array
) -> None:
    """x, p and v⁺."""
    width = v.size if rule.code == SIMPLEX or rule.components > 1 else TILE
    for start in range(0, v.size, width):
        count = min(width, v.size - start)
        tile, z, step = slice(start, start + count), room[0][:count], room[1][:count]
        primal_argument(row, metric[tile], v[tile], Kty[tile], z, step)
        resolve(rule, start, z, step, x[tile], p[tile])
        move_towards(v[tile], x[tile], row[THETA])


@kernel
def dual_half(
    rule: Rule, row: Array, sigma: float, metric: Array, y: Array, Kv: Array, Kx: Array, w: Array,
    y_tilde: Array, emit: bool, room: Array,
) -> None:  # fmt: skip
    """y⁺ and Kv⁺, and if `emit` also w and ỹ. A tile holds all components of its groups."""
    groups = y.size // rule.components
    width = groups if rule.code == SIMPLEX else TILE // 2
    z, step, point, slope = room[0], room[1], room[2], room[3]
    for start in range(0, groups, width):
        count = min(width, groups - start)
        for k in range(rule.components):
            at, own = slice(k * groups + start, k * groups + start + count), k * count
            dual_argument(row, sigma, metric[at], y[at], Kv[at], Kx[at], z[own:], step[own:])
        size = rule.components * count
        resolve(rule, start, z[:size], step[:size], point[:size], slope[:size])
        for k in range(rule.components):
            at, own = slice(k * groups + start, k * groups + start + count), k * count
            relax_dual(row, sigma, metric[at], y[at], slope[own:], Kv[at], Kx[at])
            if emit:
                _copy(point[own:], w[at])
                _copy(slope[own:], y_tilde[at])
