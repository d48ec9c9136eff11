"""What a step of denoising costs in time and memory, and what the first call costs."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pylops
import pyproximal as pp

import splitkit as sk

from ..markdown import table
from .imaging import WEIGHT
from .race import timed

ROUNDS = 5


def pyproximal_denoise(image, steps):
    K, step = pylops.Gradient(image.shape, kind="forward"), 0.99 / 8**0.5
    g, f = pp.L2(b=image.ravel()), pp.L21(2, WEIGHT)
    return pp.optimization.primaldual.PrimalDual(g, f, K, image.ravel(), step, step, niter=steps)


def denoise(image, steps, *, method="pdhg", workers=1, **common):
    limits = {"tol": 0, "maxiter": steps, "workers": workers}
    return sk.problems.denoise_tv(image, WEIGHT, method=method, **limits, **common)


def seconds_per_step(runs):
    """For each (run, steps), the time that `steps` more steps add, checks included.

    The runs take turns, so that a busy spell of the machine falls on all alike.
    """
    times = [
        [
            [timed(partial(run, n))[0] for n in (steps // 5, steps // 5 + steps)]
            for run, steps in runs
        ]
        for _ in range(ROUNDS)
    ]
    return np.diff(np.min(times, axis=0)).ravel() / [steps for _, steps in runs]


def copy(arrays, steps):
    for _ in range(steps):
        np.copyto(*arrays)


def step_times() -> str:
    columns = []
    for size, steps in ((512, 500), (2048, 50)):
        image = np.random.default_rng(0).random((size, size))
        runs = {
            "pyproximal's `PrimalDual`": (partial(pyproximal_denoise, image), steps // 10),
            "PDHG in NumPy": (partial(denoise, image, backend="numpy"), steps // 10),
            "copying x, both parts of y and the data": (
                partial(copy, np.ones((2, 4, size, size))),
                steps,
            ),
            "PDHG": (partial(denoise, image), steps),
            "PDSA": (partial(denoise, image, method="pdsa"), steps),
            "PDHG in float32": (partial(denoise, image.astype(np.float32)), steps),
            "PDHG on two threads": (partial(denoise, image, workers=2), steps),
        }
        times = seconds_per_step(list(runs.values()))
        columns += [[f"{1e3 * t:.3g}" for t in times], [f"{t / times[3]:.2f}×" for t in times]]
    header = ["One step", "512², ms", "Over PDHG", "2048², ms", "Over PDHG"]
    return table(header, zip(runs, *columns, strict=True))


def peak_memory(volume, **limits):
    tracemalloc.start()
    sk.problems.denoise_tv(volume, WEIGHT, **limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / volume.nbytes


def scaling() -> str:
    rows = []
    for side in (100, 215, 320):
        volume = np.random.default_rng(0).random((side,) * 3, np.float32)
        (seconds,) = seconds_per_step([(partial(denoise, volume, method="auto"), 50)])
        peaks = (f"{peak_memory(volume, **own):.2f}" for own in ({"tol": 0, "maxiter": 200}, {}))
        rows.append([f"{side}³ = {volume.size:.1e}", f"{1e9 * seconds / volume.size:.2f}", *peaks])
    header = ["Unknowns", "ns per unknown and step", "Memory over the data, `tol=0`", "By default"]
    return table(header, rows)


FIRST_CALL = """
import time, numpy as np, splitkit as sk
data, problems = np.random.default_rng(0).random((64, 64)), sk.problems
for _ in range(2):
    began = time.perf_counter()
    assert problems.{}.success
    print(time.perf_counter() - began)
"""
CALLS = {
    "64² `denoise_tv`": "denoise_tv(data, 0.1)",
    "64² `denoise_tgv`": "denoise_tgv(data, 0.1, 0.2)",
    "12² `denoise_tv`": "denoise_tv(data[:12, :12], 0.1)",
    "64² `lasso`": "lasso(data, data[0], 0.1)",
}


def first_calls() -> str:
    rows = []
    for name, call in CALLS.items():
        times = subprocess.check_output([sys.executable, "-c", FIRST_CALL.format(call)]).split()
        rows.append([name, *(f"{float(seconds):.3f}" for seconds in times)])
    return table(["Seconds", "First call", "Second call"], rows)
