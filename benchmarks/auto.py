"""Count the products of `Auto` and of the fixed methods: ``python -m benchmarks.auto``."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import splitkit as sk

from .held_out import HELD_OUT
from .markdown import publish, table
from .suite import TUNING

FIXED = {"PDHG": (sk.PDHG, 1), "PDHG, 4/3": (sk.PDHG, 4 / 3), "PDSA": (sk.PDSA, 1.5)}
UNITS = [{"scale": 1e-6}, {"scale": 1e6}, {"gain": 1e-6}, {"gain": 1e6}]
FACTORISING = ("working-set", "pivoting", "newton", "admm")  # whose work is not in products


def products(res: sk.Result) -> int:
    return res.n_matvec + res.n_rmatvec


def cell(res: sk.Result) -> str:
    return f"{products(res):,}" if res.success else "–"


def fixed_runs(problem) -> list[sk.Result]:
    """With τ = σ from a known norm. Unchecked, as 4/3 is a limit, and only for minimisation."""
    norm = problem.norm()
    steps = [(kind, load**0.5 / norm) for kind, load in FIXED.values()]
    return [problem.solve(method=kind(tau=step, sigma=step), check=False) for kind, step in steps]


def compare(problems) -> str:
    rows, savings = [], []
    for name, make in problems.items():
        problem = make(np.random.default_rng(0))
        optimum, auto, fixed = problem.optimum(), problem.solve(), fixed_runs(problem)
        rescaled = [(problem.solve(**units), units) for units in UNITS]
        error = max(problem.error(res, optimum, **units) for res, units in [(auto, {}), *rescaled])
        change = max(max(res.nit / auto.nit, auto.nit / res.nit) for res, _ in rescaled)
        solved = all(res.success for res, _ in rescaled)
        saving = next((f"`{way}`" for way in FACTORISING if way in auto.method.name), None)
        if not saving:
            # A run that failed, early or at the cap, counts as the cap.
            costs = [products(res) if res.success else 200_000 for res in fixed]
            savings.append(np.divide(costs, products(auto)))
            saving = f"{savings[-1][0]:.1f}×"
        figures = saving, f"{error:.0e}", f"{change:.2f}×" if solved else "–"
        rows.append([name, *map(cell, [*fixed, auto]), *figures])
    means = ", ".join(f"{m:.1f}× against {n}" for m, n in zip(gmean(savings), FIXED, strict=True))
    header = ["Problem", *FIXED, "Auto", "Saving", "Error", "Other units"]
    return f"{table(header, rows)}\n\nThe geometric mean of the savings is {means}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    page = parser.parse_args().update
    warnings.simplefilter("ignore")  # of the cap, and CVXPY's of infinite bounds
    publish("tuning", compare(TUNING), page)
    publish("held-out", compare(HELD_OUT), page)


if __name__ == "__main__":
    main()
