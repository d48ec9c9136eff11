"""Call a solver, and put its result in the command's terms."""

import time
import warnings
from collections.abc import Callable

from .._loop.result import Result, Status
from .._warnings import ConvergenceWarning
from .console import CommandError


def solve(solver: Callable[..., Result], *data: object, **settings: object) -> tuple[Result, float]:
    """A result that converged or reached a limit, and the seconds that it took."""
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = solver(*data, **settings)
    except ValueError as error:
        raise CommandError(str(error)) from error
    if result.status == Status.STOPPED:
        raise KeyboardInterrupt
    if result.status not in (Status.CONVERGED, Status.LIMIT):
        raise CommandError(f"the solver failed, and nothing was written. {result.message}")
    return result, time.perf_counter() - began
