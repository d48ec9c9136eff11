"""Time models from tutorials beside pyproximal's PrimalDual, at the same objective."""

import argparse
import importlib
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy is imported

from ..markdown import publish, table
from .race import Tutorial, race

HEADER = ["Model", "Steps", "Seconds", "PrimalDual's τ/σ", "Its steps", "Its seconds", "Ratio"]


def models() -> dict[str, Callable[..., Tutorial]]:
    """The ``MODELS`` of every module in this package."""
    found: dict[str, Callable[..., Tutorial]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            found |= getattr(importlib.import_module(f"{__package__}.{module.name}"), "MODELS", {})
    return found


def row(title: str, tutorial: Tutorial) -> list[str]:
    ours, peer = race(tutorial)
    ratio, more = (f"{peer.ratio:g}", "") if peer.ratio else ("none in time", "> ")
    theirs = [f"{peer.steps:,}", f"{peer.seconds:.3g}", f"{peer.seconds / ours.seconds:.3g}×"]
    return [title, f"{ours.steps:,}", f"{ours.seconds:.3g}", ratio, *(more + own for own in theirs)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tutorials", description=__doc__)
    parser.add_argument("--problem", default="", help="only the models with this word in the name")
    parser.add_argument("--size", type=int, help="another side for the images, for a quick trial")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="refresh docs/benchmarks.md")
    args = parser.parse_args()
    chosen = {title: model for title, model in models().items() if args.problem in title}
    if not chosen:
        parser.error(f"--problem must be part of one of: {'; '.join(models())}")
    if args.update and (args.size or args.problem):
        parser.error("--update publishes the whole table, so it takes no --size or --problem")
    size = [args.size] if args.size else []
    rows = [row(title, model(*size)) for title, model in chosen.items()]
    publish("tutorials", table(HEADER, rows), args.update)


if __name__ == "__main__":
    main()
