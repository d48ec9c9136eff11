"""The progress bar."""

import math
import sys
import warnings
from typing import Any

from .observers import Clock
from .options import Options

_PATIENCE = 3.0  # seconds before a bar that nobody asked for
_LAYOUT = "{percentage:3.0f}%|{bar}| {desc}"


class ProgressBar:
    """Shows how near a run is to its end. Until it appears, it only looks at the clock."""

    def __init__(self, options: Options, clock: Clock, *, muted: bool) -> None:
        self.options, self.clock = options, clock
        self.is_pending = not muted and (options.progress is None or bool(options.progress))
        self.bar: Any = None
        self.first = self.residual = math.nan

    def note(self, residual: float) -> None:
        """Take the residual of a check."""
        self.residual = residual
        if not 0 < self.first < math.inf:
            self.first = residual

    def show(self, steps: int, *, is_last: bool = False) -> None:
        """Draw the bar, if it is due."""
        is_asked = bool(self.options.progress)
        if self.is_pending and (is_asked or (self.clock.elapsed >= _PATIENCE and not is_last)):
            self.is_pending = False
            if is_asked or _is_watched():
                self.bar = _open(self._text(steps), self._share(steps), leave=is_asked)
        if self.bar is not None:
            self.bar.set_description_str(self._text(steps), refresh=False)
            # The certificate asks more than a small residual, so only the end fills the bar.
            share = self._share(steps) if is_last else min(self._share(steps), 0.99)
            self.bar.update(max(0, share - self.bar.n))

    def close(self) -> None:
        """Leave a bar that was asked for, and clear any other."""
        if self.bar is not None:
            self.bar.close()

    def _text(self, steps: int) -> str:
        text = f"step {steps}, {self.clock.elapsed:.0f} s"
        if math.isnan(self.residual):
            return text
        return f"residual={self.residual:.1e}, tol={self.options.tol:g}, {text}"

    def _share(self, steps: int) -> float:
        """Of the way to whichever end is nearest: a limit, or tol, counted in digits."""
        tol, limit = self.options.tol, self.clock.limit
        shares = [steps / self.options.maxiter, self.clock.elapsed / limit if limit else 0]
        if tol and self.residual <= tol:
            return 1.0
        if 0 < tol < self.residual < self.first < math.inf:
            shares.append(math.log(self.first / self.residual) / math.log(self.first / tol))
        return min(1.0, max(shares))


def _is_watched() -> bool:
    """Whether standard error goes to a notebook or a terminal."""
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _open(text: str, share: float, *, leave: bool) -> Any:
    with warnings.catch_warnings(action="ignore"):  # that a notebook has no widgets
        from tqdm.auto import tqdm

    return tqdm(
        desc=text,
        total=1,
        initial=min(share, 0.99),
        leave=leave,
        bar_format=_LAYOUT,
        miniters=0,
        nrows=20,  # else tqdm draws nothing on a terminal that does not know its size
    )
