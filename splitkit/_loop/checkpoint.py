"""Checkpoint files, written atomically and read only for the problem that they came from."""

import os
import time
from pathlib import Path

from .._arrays import Array
from .._problem.problem import Problem
from .archive import read_archive, write_archive
from .fingerprint import fingerprint, matches
from .saved_state import SavedState, check_layout

_SHORTEST_WAIT = 0.1  # seconds between two writes
_WAIT_PER_WRITE = 30  # so that writing takes about 3% of a run


def _own_path(path: object, problem: Problem, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        wanted = "a Result, its state or a path" if name == "resume" else "a path"
        raise TypeError(f"{name} must be {wanted}, not {type(path).__name__}")
    team = problem.team
    return Path(path) if team.size == 1 else Path(f"{os.fspath(path)}.{team.rank}-of-{team.size}")


class Checkpointer:
    """Writes the state to one path, as often as is cheap."""

    def __init__(self, path: object, problem: Problem) -> None:
        self.path = _own_path(path, problem, "checkpoint")
        if self.path.is_dir() or not os.access(self.path.parent, os.W_OK):
            raise ValueError(f"checkpoint {self.path} is no file in a folder that can be written")
        if self.path.exists() and self.path.stat().st_size and not _is_checkpoint(self.path):
            raise ValueError(f"checkpoint {self.path} holds something else; choose another path")
        self.team, self.fingerprint = problem.team, fingerprint(problem)
        self.next_write = 0.0

    @property
    def due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() >= self.next_write

    def write(self, saved: SavedState) -> None:
        """Replace the file in one step, so that a kill leaves the old one or the new one."""
        began = time.monotonic()
        partial = _partial(self.path)
        try:
            with partial.open("wb") as file:
                write_archive(file, saved, self.fingerprint)
                file.flush()
                os.fsync(file.fileno())
            self.team.sum(0)  # no process replaces its file until all have written theirs
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)
        now = time.monotonic()
        self.next_write = now + max(_SHORTEST_WAIT, _WAIT_PER_WRITE * (now - began))


def _partial(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def _is_checkpoint(path: Path) -> bool:
    """Whether the file begins as ours do; a damaged one may be replaced."""
    with path.open("rb") as file:
        start = file.read(35)
    return start.startswith(b"PK") and start.endswith(b"z.npy")


def read_checkpoint(path: object, problem: Problem) -> SavedState:
    """The state in a file, if it is whole, readable by this release, and of this problem."""
    file, team = _own_path(path, problem, "resume"), problem.team
    saved, theirs = _newest(file, problem) if team.size > 1 else read_archive(file)
    check_layout(saved, problem)
    if not matches(problem, theirs):
        raise ValueError(
            f"resume: {file} comes from another problem, with other data, weights or operators; "
            "resume the same problem, or start again without resume"
        )
    if len(set(team.gather((saved.nit, saved.method)))) > 1:
        raise ValueError(f"resume: the ranks' files of {path} come from different runs or steps")
    return saved


def _newest(file: Path, problem: Problem) -> tuple[SavedState, Array]:
    """A kill between the renamings of two processes leaves the newest file of one as partial."""

    def attempt(path: Path) -> tuple[int, tuple[SavedState, Array] | None]:
        try:
            content = read_archive(path)
        except ValueError:
            return -1, None
        return content[0].nit, content

    steps, content = attempt(file)
    newest = max(problem.team.gather(steps))
    if steps < newest and (pending := attempt(_partial(file)))[0] == newest:
        _partial(file).replace(file)
        content = pending[1]
    return content or read_archive(file)  # which raises the cause
