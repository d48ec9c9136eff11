"""Run the README's examples, and draw its picture from them: ``python -m benchmarks.readme``."""

import re
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]


def run_examples() -> dict:
    """The variables that the examples define."""
    names, text = {}, (ROOT / "README.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names


def main() -> None:
    names, figure = run_examples(), Figure(figsize=(10, 3.3), layout="constrained")
    *pictures, plot = figure.subplots(1, 3, width_ratios=[1, 1, 1.25])
    images = {"blurred and noisy": names["blurred"], "reconstructed": names["image"].x}
    for axes, (title, image) in zip(pictures, images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    for name, res in names["runs"].items():
        residuals = list(map(max, res.history.primal_residual, res.history.dual_residual))
        plot.semilogy(res.history.nit, residuals, label=name)
    plot.set(title="three methods on a LASSO", xlabel="steps", ylabel="relative residual")
    plot.legend()
    figure.savefig(ROOT / "docs" / "figures" / "readme.png", dpi=100)


if __name__ == "__main__":
    main()
