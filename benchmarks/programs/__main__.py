"""Time solvers on the public sets: ``python -m benchmarks.programs FOLDER``."""

import argparse
import os
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy is imported

import numpy as np
from matplotlib.figure import Figure

from splitkit._auto import auto
from splitkit._finishers import conic
from splitkit._finishers.interior_point import InteriorPoint

from ..markdown import publish, table
from . import Program, cones
from .peers import LINEAR_ONLY, SECONDS, SOLVERS

SETS = {"lp": "LPs", "qp": "QPs", "infeasible": "infeasible"}
SHIFT = 0.01  # seconds


def attempt(solve, program, limit=SECONDS) -> tuple[float, bool]:
    """The seconds, infinite unless it is right in time; and whether its status is false."""
    began = time.perf_counter()
    status, x = solve(program)
    seconds, is_feasible = time.perf_counter() - began, np.isfinite(program.optimum)
    if status == "solved" and is_feasible:
        is_right = abs(program.value(x) - program.optimum) <= 1e-4 * max(abs(program.optimum), 1)
    else:
        is_right = not is_feasible and status == (
            "unbounded" if program.optimum < 0 else "infeasible"
        )
    is_false = not is_right and status in ("solved", "infeasible", "unbounded")
    return seconds if is_right and seconds <= limit else np.inf, is_false


def draw(times: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    """The share of each set that a solver has solved within a factor of the quickest."""
    figure, factors = Figure(figsize=(10, 3.2), layout="constrained"), np.geomspace(1, 1e4, 400)
    for axes, (name, columns) in zip(
        figure.subplots(1, 3, sharey=True), times.items(), strict=True
    ):
        quickest = np.min(list(columns.values()), axis=0)
        for solver, seconds in columns.items():
            shares = np.mean(
                np.isfinite(seconds) & (seconds <= factors[:, None] * quickest), axis=1
            )
            colour, width = f"C{list(SOLVERS).index(solver)}", 2.5 if solver == "splitkit" else 1.2
            axes.semilogx(factors, shares, color=colour, linewidth=width, label=solver)
        axes.set(title=SETS[name], xlabel="time over the quickest solver's")
    figure.axes[0].set(ylabel="share solved", ylim=(0, 1.02))
    figure.axes[0].legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=100)


def cone_programs(folder: Path) -> str:
    """The seconds of each solver on each cone program, and what ended splitkit's run."""
    rows, totals = [], np.zeros((2, len(cones.SOLVERS)), int)
    for program in map(cones.ConeProgram.read, sorted(folder.glob("*.npz"))):
        outcomes = [attempt(solve, program, cones.SECONDS) for solve in cones.SOLVERS.values()]
        cells = ["false" if bad else f"{t:.2f}" if t < np.inf else "–" for t, bad in outcomes]
        totals += [[t < np.inf for t, _ in outcomes], [bad for _, bad in outcomes]]
        rows.append([program.name, *cells, cones.LAST["by"] if outcomes[0][0] < np.inf else ""])
    rows += [["**right**", *totals[0], ""], ["**false**", *totals[1], ""]]
    return table(["Seconds", *cones.SOLVERS, "splitkit ended with"], rows)


def finishers(sets: dict[str, list[Program]]) -> str:
    """The programs that splitkit solves if it has only one of its two interior-point finishers."""
    rows, at_once = [], replace(conic.CONIC, first_step=0)
    for name, kind in (("its own", InteriorPoint), ("Clarabel", conic.Conic)):
        with patch.object(auto, "FINISHERS", [kind]), patch.object(conic, "CONIC", at_once):
            runs = [[attempt(SOLVERS["splitkit"], p)[0] for p in own] for own in sets.values()]
        rows.append([name, *map(summary, runs)])
    return table(["Solved (seconds)", *(f"{len(sets[key])} {SETS[key]}" for key in SETS)], rows)


def summary(seconds) -> str:
    """The count of those that are solved, and the shifted geometric mean of all times."""
    mean = np.exp(np.log(np.minimum(seconds, SECONDS) + SHIFT).mean()) - SHIFT
    return f"{np.isfinite(seconds).sum()} ({mean:.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.programs", description=__doc__)
    parser.add_argument("folder", type=Path, help="with the subfolders lp, qp and infeasible")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    parser.add_argument("--cones", action="store_true", help="the folder holds cone programs")
    args = parser.parse_args()
    if args.cones:
        publish("cones", cone_programs(args.folder), args.update)
        return
    sets = {
        name: list(map(Program.read, sorted(args.folder.glob(f"{name}/*.npz")))) for name in SETS
    }
    times, rows = {name: {} for name in SETS}, []
    for solver, solve in SOLVERS.items():
        try:
            solve(sets["lp"][0])  # imports and compiles
        except ImportError as error:
            rows.append([solver, f"skipped: needs {error.name}", "", "", ""])
            continue
        cells, false = [], 0
        for name, programs in sets.items():
            if name == "qp" and solver in LINEAR_ONLY:
                cells.append("")
                continue
            seconds, wrong = np.array([attempt(solve, program) for program in programs]).T
            times[name][solver], false = seconds, false + int(wrong.sum())
            cells.append(summary(seconds))
        rows.append([solver, *cells, str(false)])
    figures = args.update.parent / "figures" if args.update else Path("build")
    figures.mkdir(exist_ok=True)
    draw(times, figures / "programs.png")
    header = ["Solved (seconds)", *(f"{len(sets[name])} {SETS[name]}" for name in SETS), "False"]
    publish("programs", table(header, rows), args.update)
    publish("finishers", finishers(sets), args.update)


if __name__ == "__main__":
    main()
