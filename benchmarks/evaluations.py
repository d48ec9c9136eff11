"""Count the evaluations of F on variational inequalities: ``python -m benchmarks.evaluations``."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import splitkit as sk

from .equilibria import PROBLEMS, Inequality
from .markdown import publish, table

TOL, MOST = 1e-8, 200_000


def extragradient(problem: Inequality, target: float, growth: float) -> int:
    """Korpelevich's method with Khobotov's backtracking; its test for stopping is free."""
    F, project = problem.F, problem.project
    x, step, count = problem.x0, 1.0, 0
    while count < MOST:
        Fx, count = F(x), count + 1
        if np.linalg.norm(x - project(x - Fx)) <= target:
            return count
        while True:
            trial = project(x - step * Fx)
            Ftrial, count = F(trial), count + 1
            if step * np.linalg.norm(Ftrial - Fx) <= 0.8 * np.linalg.norm(trial - x):
                break
            step /= 2
        x, step = project(x - step * Ftrial), step * growth
    return MOST


def solve(problem: Inequality, **keywords) -> sk.Result:
    cone = sk.NormalCone(problem.region)
    return sk.solve_inclusion(cone, None, x0=problem.x0, C=problem.F, **keywords)


def compare() -> str:
    rows, ratios = [], []
    for name, make in PROBLEMS.items():
        problem = make()
        auto, tseng = solve(problem, tol=TOL), solve(problem, tol=TOL, method="tseng")
        error = problem.error(auto.x)
        # Auto often ends far below its tolerance, which the peer is not asked to match.
        target = max(error, TOL * min(problem.error(problem.x0), 1))
        peer = min(extragradient(problem, target, growth) for growth in (1, 1.05, 1.2))
        ratios.append(peer / auto.nfev)
        counts = [f"{res.nfev:,}" if res.success else "–" for res in (tseng, auto)]
        shown = f"{peer:,}" if peer < MOST else "–"
        rows.append([name, problem.x0.size, shown, *counts, f"{ratios[-1]:.1f}×", f"{error:.0e}"])
    header = ["Problem", "Unknowns", "Extragradient", "`Tseng`", "`Auto`", "Saving", "Residual"]
    return f"{table(header, rows)}\n\nThe geometric mean of the savings is {gmean(ratios):.1f}×."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    page = parser.parse_args().update
    warnings.simplefilter("ignore")  # of the cap, and of the peer's overflows
    publish("evaluations", compare(), page)


if __name__ == "__main__":
    main()
