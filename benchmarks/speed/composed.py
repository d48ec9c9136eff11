"""What a step costs when a user composes the problem, or chooses another form of T_P."""

from functools import partial

import numpy as np
import pylops
import pyproximal as pp

import splitkit as sk

from ..markdown import table
from .costs import seconds_per_step

SIDE, WEIGHT = 256, 0.1
rng = np.random.default_rng(0)
IMAGE, COLOUR = rng.random(SIDE**2), rng.random((SIDE, SIDE, 3))
GRADIENT = pylops.Gradient((SIDE, SIDE), kind="forward")
FIT, TV, BOX = pp.L2(b=IMAGE), pp.L21(2, WEIGHT), pp.Box(0, 1)


def ours(solve, *arguments, method="pdhg", steps=1000, **keywords):
    def run(count):
        solve(*arguments, method=method, tol=0, maxiter=count, workers=1, check=False, **keywords)

    return run, steps


def theirs(g, f, K, steps=50):
    start = np.zeros(K.shape[1])
    solve = partial(pp.optimization.primaldual.PrimalDual, g, f, K, start, 0.2, 0.2)
    return lambda count: solve(niter=count), steps


def small_norms(sizes):
    fit = pp.L2(b=rng.standard_normal(sum(sizes)))
    stack = pp.VStack([pp.Euclidean(WEIGHT) for _ in sizes], nn=list(sizes))
    return ours(sk.minimize, fit, stack, steps=20_000)


def own_ratios() -> str:
    denoise = partial(ours, sk.minimize, FIT, TV, GRADIENT)
    blocks = rng.uniform(0.5, 1, SIDE**2), 0, 0, rng.uniform(0.05, 0.1, 2 * SIDE**2)
    numbers = sk.FixedPoint(sk.BlockMatrix(1, 0.05, 0.05, 0.1), 0.3, 0.3)
    diagonal = sk.FixedPoint(sk.BlockMatrix(*blocks), 0.3, 0.3)
    runs = {
        "the one-term step": denoise(),
        "the PDSA step": denoise(method="pdsa"),
        "one `L21`": ours(sk.minimize, pp.L2(b=IMAGE[:4000]), pp.L21(4, WEIGHT), steps=20_000),
        "bounds, a fit and TV as separate terms": ours(
            sk.minimize, BOX, [FIT, TV], [None, GRADIENT]
        ),
        "the same, with the fit as `smooth=`": ours(sk.minimize, BOX, TV, GRADIENT, smooth=FIT),
        "`ModifiedPDSA`": denoise(method="modified-pdsa"),
        "`FixedPoint`, with numbers as blocks": denoise(method=numbers),
        "`FixedPoint`, with diagonal blocks": denoise(method=diagonal),
        "a `VStack` of 1,000 norms of 4 entries": small_norms([4] * 1000),
        "the same, of 1 to 7 entries": small_norms(rng.integers(1, 8, 1000).tolist()),
    }
    names, times = list(runs), seconds_per_step(list(runs.values()))
    rows = [
        [name, f"{1e3 * t:.3g}", names[base], f"{t / times[base]:.2f}×"]
        for name, t, base in zip(names[3:], times[3:], [0, 0, 1, 1, 1, 2, 2], strict=True)
    ]
    return table(["One step", "ms", "Over", "Ratio"], rows)


def tgv_for_pyproximal():
    n = SIDE**2
    D0, D1 = (pylops.FirstDerivative((SIDE, SIDE), axis, kind="forward") for axis in (0, 1))
    one, none, half = pylops.Identity(n), pylops.Zero(n), 0.5**0.5
    jumps = [[D0, -one, none], [D1, none, -one]]
    kinks = [[none, D0, none], [none, half * D1, half * D0], [none, none, D1]]
    g = pp.VStack([FIT, pp.Box()], nn=[n, 2 * n])
    f = pp.VStack([TV, pp.L21(3, 2 * WEIGHT)], nn=[2 * n, 3 * n])
    return theirs(g, f, pylops.Block(jumps + kinks), steps=20)


def coupled_for_pyproximal():
    channels = np.moveaxis(COLOUR, -1, 0)
    K = pylops.VStack([pylops.FirstDerivative(channels.shape, a, kind="forward") for a in (1, 2)])
    return theirs(pp.L2(b=channels.ravel()), pp.L21(6, WEIGHT), K, steps=20)


def pyproximal_ratios() -> str:
    functions, image = sk.functions, IMAGE.reshape(SIDE, SIDE)
    labels, counts = IMAGE > 0.5, rng.poisson(20 * IMAGE)
    patches, eights = np.tile(np.arange(SIDE**2) // 4, 2), np.arange(2 * SIDE**2) // 8
    models = {
        "`KullbackLeibler` and TV": (functions.KullbackLeibler(counts), TV),
        "`Quantile` and TV": (functions.Quantile(IMAGE, 0.3), TV),
        "`Hinge` and TV": (functions.Hinge(labels), TV),
        "`Logistic` and TV": (functions.Logistic(labels), TV),
        "a fit and `HuberL21`": (FIT, functions.HuberL21(2, WEIGHT, 0.05)),
        "a fit and `GroupNorm` over patches": (FIT, functions.GroupNorm(patches, WEIGHT)),
        "the same, with each derivative's own groups": (FIT, functions.GroupNorm(eights, WEIGHT)),
    }
    colour = {"channel_axis": -1, "coupled": True, "steps": 200}
    pairs = {
        "TGV": (
            ours(sk.problems.denoise_tgv, image, WEIGHT, 2 * WEIGHT, steps=200),
            tgv_for_pyproximal(),
        ),
        "coupled colour TV": (
            ours(sk.problems.denoise_tv, COLOUR, WEIGHT, **colour),
            coupled_for_pyproximal(),
        ),
    }
    for name, model in models.items():
        pairs[name] = ours(sk.minimize, *model, GRADIENT, steps=500), theirs(*model, GRADIENT)
    times = seconds_per_step([run for pair in pairs.values() for run in pair]).reshape(-1, 2)
    rows = [
        [name, f"{1e3 * own:.3g}", f"{1e3 * peer:.3g}", f"{peer / own:.1f}×"]
        for name, (own, peer) in zip(pairs, times, strict=True)
    ]
    return table(["One step", "splitkit, ms", "pyproximal, ms", "Ratio"], rows)


def compare() -> str:
    return own_ratios() + "\n\n" + pyproximal_ratios()
