"""Time splitkit beside its peers, and measure its steps, memory and compiling."""

import argparse
import ctypes
import os
import platform
import warnings
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy is imported

from ..markdown import publish
from . import composed, costs, peers

COSTS = {
    "steps": costs.step_times,
    "composed": composed.compare,
    "scaling": costs.scaling,
    "compiling": costs.first_calls,
}


def keep_freed_memory() -> None:
    """Else a peer's temporaries may fault in their pages at each step, depending on what ran."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, mallopt = -1, -4, ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, -1)
        mallopt(mmap_max, 0)


def main() -> None:
    parts = ["peers", *COSTS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--problem", default="", help="only the problems with this word in the name"
    )
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    args = parser.parse_args()
    if not any(args.problem in title for title in peers.CONTESTS):
        parser.error(f"--problem must be part of one of: {'; '.join(peers.CONTESTS)}")
    if args.update and args.problem:
        parser.error("--update publishes the whole table, so it takes no --problem")
    figures = args.update.parent / "figures" if args.update else Path("build")
    figures.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")  # the search runs every solver short of convergence
    keep_freed_memory()
    for name in args.only:
        tables = (
            COSTS[name]() if name in COSTS else peers.compare(figures / "peers.png", args.problem)
        )
        publish(name, tables, args.update)


if __name__ == "__main__":
    main()
