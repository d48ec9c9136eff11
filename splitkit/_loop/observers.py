"""What watches a run from outside: the clock, Ctrl-C and the history."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.optimize import OptimizeResult

_LONGEST_CALL = 0.4  # seconds in compiled code before Python looks at the clock and at Ctrl-C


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

    def note(self, steps: int, since: float) -> None:
        """Learn the pace from a call that began at `since`."""
        now = self.elapsed
        allowed = _LONGEST_CALL if self.limit is None else min(_LONGEST_CALL, self.limit - now)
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
        """The rows as an array for each field, with NaN for an unknown objective."""
        return OptimizeResult(
            {
                key: np.array([np.nan if row[key] is None else row[key] for row in self.rows])
                for key in self.rows[0]
            }
        )
