"""Run every contest, and draw the ratios."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from ..markdown import table
from . import conditioning, imaging, matrices
from .race import race

CONTESTS = {
    "512² denoising, to 1e-4": partial(imaging.denoising, isotropic=True),
    "512² anisotropic, to 1e-4": partial(imaging.denoising, isotropic=False),
    "256² deblurring, to 1e-4": imaging.deblurring,
    "256² tomography, to 1e-4": imaging.tomography,
    "1000×2000 LASSO, to 1e-10": partial(matrices.dense_lasso, 1000, 2000, 100),
    "5000×20000 sparse LASSO, to 1e-10": matrices.sparse_lasso,
    "20×10 LASSO, to 1e-10": partial(matrices.dense_lasso, 20, 10, 3),
    "100² game, to 1e-9": partial(matrices.game, 100, 1e-9),
    "600² game, to 1e-6": partial(matrices.game, 600, 1e-6),
    "trend, order 2, n = 2,000, to 1e-6": partial(conditioning.trend_filtering, 2000, 2),
    "trend, order 3, n = 2,000, to 1e-6": partial(conditioning.trend_filtering, 2000, 3),
    "trend, order 2, n = 100,000, to 1e-6": partial(conditioning.trend_filtering, 100_000, 2),
    "128² obstacle, to 1e-8": conditioning.membrane,
    "256² mirrored deblurring, to 1e-4": conditioning.mirrored_deblurring,
}


def compare(figure: Path, word: str = "") -> str:
    """The table of the contests whose title holds `word`."""
    rows, ratios = [], {}
    for title in (title for title in CONTESTS if word in title):
        contest = CONTESTS[title]()
        for entrant in contest.entrants:
            try:
                finish = race(contest, entrant)
            except ImportError as error:
                rows.append(["", entrant.name, f"skipped: needs {error.name}", "", "", ""])
                continue
            if first := entrant is contest.entrants[0]:
                ours = finish.seconds
            ratio = f"{'' if finish.reached else '> '}{finish.seconds / ours:.3g}×"
            figures = [finish.setting, f"{finish.error:.1e}", f"{finish.seconds:.3g}"]
            rows.append([title * first, entrant.name, *figures, "" if first else ratio])
            if not first:
                ratios[f"{title}: {entrant.name}"] = finish.seconds / ours, ratio
    draw(ratios, figure)
    return table(["Problem", "Solver", "Setting", "Error", "Seconds", "Ratio"], rows)


def draw(ratios: dict[str, tuple[float, str]], path: Path) -> None:
    figure = Figure(figsize=(8, 1 + 0.26 * len(ratios)), layout="constrained")
    axes, (values, labels) = figure.subplots(), zip(*ratios.values(), strict=True)
    colours = ["tab:blue" if value >= 1 else "tab:red" for value in values]
    bars = axes.barh(list(ratios), [value - 1 for value in values], left=1, color=colours)
    axes.bar_label(bars, labels, padding=3)
    axes.set(xscale="log", xlim=(min(*values, 1) / 3, max(values) * 4))
    axes.set_xlabel("its time over splitkit's, at equal accuracy")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)
