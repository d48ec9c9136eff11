"""The error and the cost of the gradient of a loss in a TV weight, on 64² images.

    python -m benchmarks.gradients

The loss is the squared distance from the clean image. The truth is a central difference of NumPy
solves at tol=1e-10.
"""

import time

import numpy as np
import pylops
import torch

import splitkit as sk

from .instances import noisy, photo
from .markdown import table

clean = photo(64)
blur = pylops.signalprocessing.Convolve2D(clean.shape, np.ones((5, 5)) / 25, offset=(2, 2))
P = sk.problems
MODELS = {  # the data, the weight and the solver
    "denoising": (noisy(clean, 0.1), 0.05, P.denoise_tv),
    "anisotropic": (noisy(clean, 0.1), 0.2, lambda *a, **k: P.denoise_tv(*a, isotropic=False, **k)),
    "deblurring": (
        noisy(blur @ clean, 0.02),
        0.01,
        lambda *a, **k: P.reconstruct_tv(blur, *a, **k),
    ),
}
RUNS = [("float32", 1e-4), ("float64", 1e-4), ("float64", 1e-6)]


def truth(data, weight, solve):
    moved = (solve(data, weight * (1 + h), tol=1e-10, maxiter=1e6).x for h in (1e-4, -1e-4))
    up, down = (np.sum((x - clean) ** 2) for x in moved)
    return (up - down) / (2e-4 * weight)


def main():
    torch.set_num_threads(1)
    rows = []
    for name, (data, value, solve) in MODELS.items():
        expected = truth(data, value, solve)
        for dtype, tol in RUNS:
            weight, began = torch.tensor(value, requires_grad=True), time.perf_counter()
            x = solve(torch.tensor(data.astype(dtype)), weight, tol=tol).x
            solved = time.perf_counter()
            ((x - torch.tensor(clean)) ** 2).sum().backward()
            times = (f"{own:.2f}" for own in (solved - began, time.perf_counter() - solved))
            error = abs(float(weight.grad) / expected - 1)
            rows.append([name, dtype, f"{tol:.0e}", f"{error:.0e}", *times])
    print(table(["Model", "Type", "`tol`", "Relative error", "Solve, s", "Gradient, s"], rows))


if __name__ == "__main__":
    main()
