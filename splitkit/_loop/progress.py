"""What follows a run from outside: the clock and Ctrl-C, the history, and the progress bar."""

import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._settings import LOOP
from .options import Options


class Clock:
    """Keeps the time limit, and sizes calls so that a run can be stopped promptly."""

    def __init__(self, limit: float | None = None) -> None:
        self.began, self.limit = time.perf_counter(), limit
        self.longest = 1  # steps in one call
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        """Seconds since the call began."""
        return time.perf_counter() - self.began

    @property
    def expired(self) -> bool:
        """Whether the time limit has passed."""
        return self.limit is not None and self.elapsed >= self.limit

    def must_stop(self) -> bool:
        """Whether the time limit has passed, or Ctrl-C was pressed."""
        return self.interrupted or self.expired

    def note(self, steps: int, since: float) -> None:
        """Size the next call from the speed of one that took so many steps, from `since` on."""
        now = self.elapsed
        allowed = (
            LOOP.longest_call if self.limit is None else min(LOOP.longest_call, self.limit - now)
        )
        self.longest = max(1, math.ceil(allowed * steps / max(now - since, 1e-9)))

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a flag, so that the step in progress ends cleanly."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def handle(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class History:
    """One row for each check."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float | None]] = []

    def add(self, row: dict[str, float | None]) -> None:
        """Keep one check."""
        self.rows.append(row)

    def columns(self) -> OptimizeResult:
        """The rows as an array for each field, with NaN for an unknown objective or gap."""
        return OptimizeResult(
            {
                key: np.array([np.nan if row[key] is None else row[key] for row in self.rows])
                for key in self.rows[0]
            }
        )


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
        if self.is_pending and (is_asked or (self.clock.elapsed >= LOOP.bar_delay and not is_last)):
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
        """The part of the way to the nearest end: a limit, or tol, counted in digits."""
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
