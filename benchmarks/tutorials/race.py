"""splitkit by default, against PrimalDual with the best of five step ratios."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual

import splitkit as sk

from ..speed.race import least_time

TOL = 1e-4
RATIOS = (1e-2, 1.0, 1e-4, 1e2, 1e4)  # τ/σ, the likeliest first
PATIENCE = 4  # times splitkit's time, after which a ratio is given up
_INTERVAL = 5  # steps between two looks at the peer's objective


class Peer(NamedTuple):
    """g(x) + f(Kx) as PrimalDual takes it, on one flat vector."""

    g: pyproximal.ProxOperator
    f: pyproximal.ProxOperator
    K: pylops.LinearOperator
    x0: np.ndarray | None = None


class Tutorial(NamedTuple):
    solve: Callable[..., sk.Result]  # takes the common keywords
    peer: Peer
    objective: Callable[[np.ndarray], float]  # of a flat x, made feasible; it judges both solvers


class Finish(NamedTuple):
    seconds: float
    steps: int
    ratio: float | None = None  # None if no ratio reached the objective


def flat(x: Any) -> np.ndarray:
    return np.concatenate([np.ravel(part) for part in x]) if isinstance(x, list) else np.ravel(x)


def packed(g: list, f: Any, K: list, sizes: list[int]) -> Peer:
    """A problem in blocks, packed into one vector as a user of pyproximal would pack it."""
    f, K = (f, K) if isinstance(f, list) else ([f], [K])
    rows = []
    for row in K:
        blocks = [
            block * pylops.Identity(n) if np.isscalar(block) else block
            for block, n in zip(row, sizes, strict=True)
        ]
        height = next(block.shape[0] for block in blocks if block is not None)
        zeros = (pylops.Zero(height, n) for n in sizes)
        rows.append([zero if own is None else own for own, zero in zip(blocks, zeros, strict=True)])
    own = pyproximal.VStack([part or pyproximal.Quadratic() for part in g], nn=sizes)
    return Peer(own, pyproximal.VStack(f, nn=[row[0].shape[0] for row in rows]), pylops.Block(rows))


class _Ended(Exception):
    """Leaves PrimalDual, which has no other way out."""


def _run(tutorial: Tutorial, norm: float, ratio: float, target: float, limit: float) -> Finish:
    """One run of the peer. The clock stands still while the objective is evaluated."""
    g, f, K, x0 = tutorial.peer
    seconds, steps = 0.0, 0

    def watch(x: np.ndarray) -> None:
        nonlocal seconds, steps, began
        seconds, steps = seconds + time.perf_counter() - began, steps + 1
        if seconds > limit:
            raise _Ended(Finish(limit, steps))
        if steps % _INTERVAL == 0 and tutorial.objective(x) <= target:
            raise _Ended(Finish(seconds, steps, ratio))
        began = time.perf_counter()

    tau, sigma = math.sqrt(ratio) / norm, 0.99 / math.sqrt(ratio) / norm
    x0 = np.zeros(K.shape[1]) if x0 is None else flat(x0)
    began = time.perf_counter()
    try:
        PrimalDual(g, f, K, x0, tau, sigma, niter=10**6, callback=watch)
    except _Ended as ended:
        return ended.args[0]
    return Finish(limit, steps)


def race(tutorial: Tutorial) -> tuple[Finish, Finish]:
    """splitkit to `TOL`, and the quickest run of the peer to the objective that this gives."""
    res = tutorial.solve(tol=TOL)  # which also compiles
    if not res.success:
        raise RuntimeError(res.message)
    ours = Finish(least_time(lambda: tutorial.solve(tol=TOL)), res.nit)
    target, norm = tutorial.objective(flat(res.x)), sk.operator_norm(tutorial.peer.K)
    _run(tutorial, norm, 1.0, math.inf, math.inf)  # the peer may compile too
    best = Finish(PATIENCE * ours.seconds, 0)
    for ratio in RATIOS:
        finish = _run(tutorial, norm, ratio, target, best.seconds)
        if finish.ratio or not best.ratio:
            best = finish
    return ours, best
