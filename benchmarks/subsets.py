"""Passes over the data that SPDHG, PDHG and Auto take on tomography, to 1e-3 in the objective.

A pass is one projection and one back-projection of all views. The projectors count their own
calls, so norm estimates, adjoint tests and checks are included. No method is given a step.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pylops
import pyproximal as pp
from scipy.sparse.linalg import LinearOperator

import splitkit as sk

from .instances import noisy, photo, projector
from .markdown import publish, table

ERROR = 1e-3
SEEDS = range(3)


@dataclass
class Scan:
    """½‖Rx − data‖² + weight·TV(x) on x ≥ 0, with the views dealt out to the subsets in turn."""

    size: int
    views: int
    subsets: int
    noise: float
    weight: float
    picture: str = "shepp_logan_phantom"

    def __post_init__(self):
        self.R = projector(self.size, self.views)
        self.data = noisy(self.R @ photo(self.size, self.picture).ravel(), self.noise)
        self.D = pylops.Gradient((self.size, self.size), kind="forward")
        self.rows_used = 0

    def objective(self, x):
        lengths = np.hypot(*(self.D @ x.ravel()).reshape(2, -1))
        return np.sum((self.R @ x.ravel() - self.data) ** 2) / 2 + self.weight * lengths.sum()

    def counted(self, matrix):
        def product(M):
            def apply(x):
                self.rows_used += matrix.shape[0]
                return M @ x

            return apply

        return LinearOperator(matrix.shape, product(matrix), product(matrix.T), dtype=float)

    def solve(self, subsets: int, **common):
        views = np.arange(self.data.size).reshape(self.views, -1)
        rows = [views[i::subsets].ravel() for i in range(subsets)]
        f = [*(pp.L2(b=self.data[own]) for own in rows), pp.L21(2, self.weight)]
        K = [*(self.counted(self.R[own]) for own in rows), self.D]
        return sk.minimize(pp.Box(0), f, K, **common)

    @cached_property
    def optimum(self) -> float:
        res = self.solve(1, tol=1e-4)
        assert res.success
        return self.objective(res.x)

    def passes(self, method) -> float:
        """Only SPDHG gets the subsets; the others are quicker with the data in one term."""
        target = self.optimum * (1 + ERROR)

        def stop(res):
            if self.objective(res.x) <= target:
                raise StopIteration

        is_stochastic = method == "spdhg" or isinstance(method, sk.SPDHG)
        self.rows_used = 0
        res = self.solve(self.subsets if is_stochastic else 1, method=method, callback=stop)
        assert self.objective(res.x) <= target
        return self.rows_used / (2 * self.data.size)


def scans(size: int) -> dict[str, Scan]:
    """The noise and the weight grow with the length of a ray."""
    k = size / 64
    return {
        "phantom": Scan(size, 120, 20, 0.5 * k, 2 * k),
        "phantom, more subsets": Scan(size, 120, 60, 0.5 * k, 2 * k),
        "phantom, low noise": Scan(size, 120, 30, 0.1 * k, 0.2 * k),
        "phantom, strong TV": Scan(size, 120, 30, k, 20 * k),
        "photograph": Scan(size, 120, 40, 0.5 * k, 2 * k, "camera"),
        "phantom, few views": Scan(size, 20, 20, 0.05 * k, 0.1 * k),
    }


def compare(size: int) -> str:
    rows = []
    for name, scan in scans(size).items():
        ours = max(scan.passes(sk.SPDHG(seed=seed)) for seed in SEEDS)
        others = [scan.passes(method) for method in ("pdhg", sk.Balanced(sk.PDHG()), "auto")]
        counts = [f"{count:.0f}" for count in (ours, *others)]
        rows.append(
            [f"{size}² {name}", scan.views, scan.subsets, *counts, f"{others[0] / ours:.1f}×"]
        )
    methods = ["SPDHG", "PDHG", "Balanced PDHG", "Auto"]
    return table(["Scan", "Views", "Subsets", *methods, "PDHG / SPDHG"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=64, help="the width of the image")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sk.ConvergenceWarning)
    publish("subsets", compare(arguments.size), arguments.update)


if __name__ == "__main__":
    main()
