"""A step of 256² deblurring on torch and JAX arrays, against PDHG written by hand in each.

    python -m benchmarks.native

Both sides take the same steps with the same blur, and the script checks that they agree. A step's
time is the difference between a long and a short run, so set-up and compilation are left out.
"""

import os
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import numpy as np
import pylops
import pyproximal
from skimage import data

import splitkit as sk

from .markdown import table
from .speed.__main__ import keep_freed_memory

SIZE, WEIGHT, STEP = 256, 0.01, 0.33
SHORT, LONG, REPEATS = 50, 2050, 3


def periodic_blur(xp, dtype):
    """A 9 by 9 Gaussian blur by FFT. It is the cheapest, so it hides the least of a step."""
    taps = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    centred = np.roll(np.pad(np.outer(taps, taps), (0, SIZE - 9)), (-4, -4), (0, 1))
    spectrum = xp.asarray(np.fft.rfft2(centred / centred.sum()).real.astype(dtype))
    return lambda x: xp.fft.irfft2(spectrum * xp.fft.rfft2(x))


def torch_step(torch, blur, b):
    def step(x, y, p):
        back = blur(y)
        back[:-1] -= p[0, :-1]
        back[1:] += p[0, :-1]
        back[:, :-1] -= p[1, :, :-1]
        back[:, 1:] += p[1, :, :-1]
        new = (x - STEP * back).clamp(0, 1)
        ahead = 2 * new - x
        y = (y + STEP * (blur(ahead) - b)) / (1 + STEP)
        slopes = torch.stack(
            [ahead.diff(dim=0, append=ahead[-1:]), ahead.diff(append=ahead[:, -1:])]
        )
        p = p + STEP * slopes
        return new, y, p / ((p * p).sum(0).sqrt() / WEIGHT).clamp(min=1)

    return step


def jax_step(xp, blur, b):
    import jax

    def step(x, y, p):
        rows, columns = xp.pad(p[0, :-1], ((1, 1), (0, 0))), xp.pad(p[1, :, :-1], ((0, 0), (1, 1)))
        back = blur(y) - xp.diff(rows, axis=0) - xp.diff(columns, axis=1)
        new = xp.clip(x - STEP * back, 0, 1)
        ahead = 2 * new - x
        y = (y + STEP * (blur(ahead) - b)) / (1 + STEP)
        slopes = [xp.diff(ahead, axis=0, append=ahead[-1:]), xp.diff(ahead, append=ahead[:, -1:])]
        p = p + STEP * xp.stack(slopes)
        return new, y, p / xp.maximum(xp.sqrt((p * p).sum(0)) / WEIGHT, 1)

    return jax.jit(step)


def compare(xp, make_step, blur, dtype):
    """The seconds of a step of splitkit, and of one written by hand."""
    b = blur(xp.asarray((data.camera()[::2, ::2] / 255).astype(dtype)))
    zero, step = 0 * b, make_step(xp, blur, b)

    def by_hand(steps):
        z = zero, zero, xp.stack([zero, zero])
        for _ in range(steps):
            z = step(*z)
        return np.asarray(z[0])

    def ours(steps):
        K = [sk.linear_operator(blur, blur, like=b), pylops.Gradient(b.shape, kind="forward")]
        f, method = [pyproximal.L2(b=b), pyproximal.L21(2, WEIGHT)], sk.PDHG(tau=STEP, sigma=STEP)
        res = sk.minimize(pyproximal.Box(0, 1), f, K, method=method, tol=0, maxiter=steps, norm=3)
        return np.asarray(res.x)

    assert abs(ours(SHORT) - by_hand(SHORT)).max() < 1e-4
    times = np.empty((REPEATS, 2, 2))
    for index in np.ndindex(times.shape):
        began = time.perf_counter()
        (ours, by_hand)[index[1]]((SHORT, LONG)[index[2]])
        times[index] = time.perf_counter() - began
    return np.diff(times.min(axis=0))[:, 0] / (LONG - SHORT)


def main():
    import jax
    import torch

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    keep_freed_memory()
    torch.set_num_threads(1)
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, xp, make_step in (("torch", torch, torch_step), ("JAX", jax.numpy, jax_step)):
        for dtype in ("float32", "float64"):
            ours, theirs = 1e3 * compare(xp, make_step, periodic_blur(xp, dtype), dtype)
            rows.append([name, dtype, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    print(table(["Library", "Type", "splitkit, ms", "By hand, ms", "Ratio"], rows))


if __name__ == "__main__":
    main()
