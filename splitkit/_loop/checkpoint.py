"""Checkpoint files, written atomically and read only for the problem that they came from."""

import json
import os
import re
import shutil
import stat
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._arrays import ARRAYS, Array
from .._native import on_host
from .._problem.problem import Problem
from .._problem.records import Record, restore
from .._settings import LOOP
from .._space import Communicator, Space
from .._warnings import warn
from .result import Result
from .saved_state import SavedState, layout_of, migrate

FORMAT, VERSION = "splitkit-checkpoint", 3
_HEADER_FIELDS = ("tau", "nit", "products", "layout", "method", "evaluations", "form")
_MEMBER = re.compile(r"(z|sigma|fingerprint|shares|header|(memory|state)\..*)\.npy", re.DOTALL)


def write_archive(file: IO[bytes], saved: SavedState, fingerprint: Array) -> None:
    """Write a state."""
    arrays = {"z": saved.z, "sigma": saved.sigma, "fingerprint": fingerprint}
    arrays |= {} if saved.shares is None else {"shares": saved.shares}

    def encoded(fields: dict[str, Any], path: str) -> dict[str, Any]:
        """The fields as JSON, but for arrays, which become members."""
        plain = {}
        for name, value in fields.items():
            if isinstance(value, ARRAYS):
                arrays[f"{path}.{name}"] = value
            elif isinstance(value, Record):
                plain[name] = {"kind": value.key} | encoded(value.__getstate__(), f"{path}.{name}")
            else:
                plain[name] = value
        return plain

    header = {"format": FORMAT, "version": VERSION, "memory": encoded(saved.memory, "memory")}
    header |= encoded({"records": saved.records}, "state")
    header |= {key: getattr(saved, key) for key in _HEADER_FIELDS}
    text = json.dumps(header, default=_as_number)
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(name + ".npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, on_host(array), allow_pickle=False)


def _as_number(value: object) -> object:
    if not isinstance(value, np.generic):
        raise TypeError(
            f"state.memory holds a {type(value).__name__} where a checkpoint cannot store it; give "
            "each number, string or array a key of its own"
        )
    return value.item()


def is_archive(file: Path) -> bool:
    """Whether the header shows a checkpoint of a version up to this one, with nothing added."""
    with file.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive, archive.open("header.npy") as member:
                header = json.loads(np.lib.format.read_array(member, allow_pickle=False).tobytes())
                is_known = header["format"] == FORMAT and 1 <= header["version"] <= VERSION
                return is_known and all(map(_MEMBER.fullmatch, archive.namelist()))
        except Exception:  # a foreign file may raise anything
            return False


def read_archive(file: Path) -> tuple[SavedState, Array]:
    """The state and the fingerprint in a file of any version up to this one."""
    if not file.is_file():
        raise ValueError(f"resume: there is no file {file}; leave resume out for the first run")
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        kind, version = header["format"], int(header["version"])
        if kind == FORMAT and version <= VERSION:
            return _state(header, arrays), arrays["fingerprint"]
    except Exception as error:  # damage shows as almost any exception of zipfile, zlib or NumPy
        raise ValueError(
            f"resume: {file} is damaged, or is no splitkit checkpoint ({type(error).__name__}); "
            "use another copy, or start again without resume and with a new checkpoint path"
        ) from error
    if kind != FORMAT:
        raise ValueError(f"resume: {file} is no splitkit checkpoint")
    raise ValueError(
        f"resume: {file} has format version {version}, newer than the {VERSION} that this "
        "release reads; upgrade splitkit"
    )


def _state(header: dict[str, Any], arrays: dict[str, Array]) -> SavedState:
    def members(path: str) -> dict[str, Array]:
        return {k.removeprefix(path): a for k, a in arrays.items() if k.startswith(path)}

    def decoded(plain: dict[str, Any], path: str) -> Record:
        kind = plain.pop("kind")
        fields: dict[str, Any] = {k: a for k, a in members(f"{path}.").items() if "." not in k}
        for name, value in plain.items():
            fields[name] = decoded(value, f"{path}.{name}") if isinstance(value, dict) else value
        return restore(kind, fields)

    fields = {key: header[key] for key in _HEADER_FIELDS if key in header}
    memory = header["memory"] | members("memory.")
    if header["version"] == 1:
        fields["method"], records, memory = migrate(fields["method"], memory)
    else:
        records = decoded(header["records"], "state.records")
    fields |= {"z": arrays["z"], "sigma": arrays["sigma"], "shares": arrays.get("shares")}
    return SavedState(None, None, records=records, memory=memory, **fields)


_DRAFT = ".splitkit-partial"  # a kill leaves a draft cut short, so only its name shows it as ours
_OLD_DRAFT = ".partial"  # of earlier releases; read, but never written


def _own_path(path: object, comm: Communicator, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        wanted = "a Result, its state or a path" if name == "resume" else "a path"
        raise TypeError(f"{name} must be {wanted}, not {type(path).__name__}")
    return Path(path) if comm.size == 1 else Path(f"{os.fspath(path)}.{comm.rank}-of-{comm.size}")


class Checkpointer:
    """Writes the state to one path, as often as is cheap."""

    def __init__(self, path: object, problem: Problem) -> None:
        self.name = _own_path(path, problem.comm, "checkpoint")
        self.path = _followed(self.name)
        self.draft = Path(f"{self.path}{_DRAFT}")
        try:
            self._require_ours()
            self._new_draft().close()
            self.draft.unlink()
        except OSError as error:
            raise ValueError(
                f"checkpoint {self.name} cannot be written ({error.strerror}); name a file in a "
                "folder that exists and can be written"
            ) from error
        self.comm, self.fingerprint = problem.comm, fingerprint(problem)
        self.next_write, self.has_warned = 0.0, False

    @property
    def due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() >= self.next_write

    def write(self, saved: SavedState) -> None:
        """Replace the file in one step, so that a kill leaves the old one or the new one.

        A full disk or a lost folder must not cost the run, so it only brings a warning.
        """
        began = time.monotonic()
        try:
            # No process replaces its file until all have written theirs.
            if not self.comm.sum(not self._succeeds(lambda: self._write_draft(saved))):
                self._succeeds(lambda: self.draft.replace(self.path))
        finally:
            with suppress(OSError):
                self.draft.unlink()
        now = time.monotonic()
        self.next_write = now + max(
            LOOP.checkpoint_wait, LOOP.checkpoint_wait_per_write * (now - began)
        )

    def _write_draft(self, saved: SavedState) -> None:
        with self._new_draft() as file:
            write_archive(file, saved, self.fingerprint)
            file.flush()
            os.fsync(file.fileno())
        self._require_ours()  # another program may have written there meanwhile
        if self.path.exists():
            shutil.copymode(self.path, self.draft)

    def _succeeds(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except OSError as error:
            if not self.has_warned:
                self.has_warned = True
                warn(
                    f"checkpoint {self.name} could not be written ({error.strerror or error}), so "
                    "it may be missing or out of date. The run goes on and tries again; its result "
                    "can still be passed as resume",
                    UserWarning,
                )
            return False
        return True

    def _new_draft(self) -> IO[bytes]:
        self.draft.unlink(missing_ok=True)
        return self.draft.open("xb")

    def _require_ours(self) -> None:
        """Refuse anything but a checkpoint, or an empty file such as tempfile makes."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"checkpoint {self.name} is no ordinary file; choose another path")
        if status.st_size and not is_archive(self.path):
            raise ValueError(
                f"checkpoint {self.name} holds something else, or a checkpoint that is damaged or "
                "of a newer release; choose another path, or delete the file"
            )


def _followed(path: Path) -> Path:
    """Where a path leads, through any links and whatever the working folder becomes."""
    return Path(os.path.realpath(path))


def read_stored(resume: object, comm: Communicator) -> tuple[SavedState | None, Array | None]:
    """The state that `resume` holds or names, if any; and from a file, its fingerprint."""
    saved = resume["state"] if isinstance(resume, Result) else resume
    if saved is None or isinstance(saved, SavedState):
        return saved, None
    file = _own_path(saved, comm, "resume")
    saved, theirs = _newest(file, comm) if comm.size > 1 else read_archive(file)
    if len(set(comm.gather((saved.nit, saved.method)))) > 1:
        raise ValueError(f"resume: the ranks' files of {resume} come from different runs or steps")
    return saved, theirs


def check_stored(saved: SavedState, theirs: Array | None, problem: Problem) -> None:
    """Refuse a state with other sizes or types, or a file with another fingerprint."""
    if saved.layout != layout_of(problem):
        raise ValueError(
            f"resume comes from another problem: its variables are {saved.layout}, and these are "
            f"{layout_of(problem)}. Resume the same problem, or pass x0 and y0 for a warm start"
        )
    # Format 1 evaluated C even outside the domain of A.
    ours = (fingerprint(problem, confined=way) for way in (True, False))
    if theirs is not None and not any(_agree(problem, own, theirs) for own in ours):
        raise ValueError(
            "resume: the file comes from another problem, with other data, weights or operators; "
            "resume the same problem, or start again without resume"
        )


def _newest(file: Path, comm: Communicator) -> tuple[SavedState, Array]:
    """A kill between the renamings of two processes leaves the newest file of one as a draft."""

    def attempt(path: Path) -> tuple[int, tuple[SavedState, Array] | None]:
        try:
            content = read_archive(path)
        except ValueError:
            return -1, None
        return content[0].nit, content

    steps, content = attempt(file)
    newest = max(comm.gather(steps))
    for draft in (Path(f"{_followed(file)}{suffix}") for suffix in (_DRAFT, _OLD_DRAFT)):
        if steps < newest and (pending := attempt(draft))[0] == newest:
            draft.replace(_followed(file))
            steps, content = pending
    return content or read_archive(file)  # which raises the cause


def fingerprint(problem: Problem, *, confined: bool = True) -> Array:
    """What each operator does to fixed vectors: a row of ⟨image, probe⟩ and ‖image‖² for each.

    The vectors come from a formula, since random streams may change between releases of NumPy.
    """

    def ramp(width: int, rate: float) -> Array:
        values = np.cos(rate * np.arange(1, width + 1) ** 1.5)
        return problem.space.put(values.astype(problem.space.real))

    def digest(space: Space, vector: Array) -> list[float]:
        return [space.dot(vector, ramp(space.width, 2.0)), space.dot(vector, vector)]

    x, rows = ramp(problem.space.width, 1.0), []
    for term in problem.terms:
        rows.append(digest(term.space, term.forward(x)))
    if problem.smooth:
        point = problem.onto_domain(abs(x)) if confined else abs(x)
        rows.append(digest(problem.space, problem.apply_smooth(point, "probe")))
    spaces = [problem.space, *(term.space for term in problem.terms)]
    for operator, space in zip(problem.operators(), spaces, strict=True):
        for size in (1e-6, 1.0, 1e6):  # a weight or a bound shows only at its own scale
            pair = operator.resolve(space.typed(size * ramp(space.width, 1.0)), 1.0)
            rows += [digest(space, space.flat(vector)) for vector in pair]
    return problem.comm.sum(rows)


def _agree(problem: Problem, ours: Array, theirs: Array) -> bool:
    if ours.shape != theirs.shape:
        return False
    sizes = np.sqrt([ours[:, 1], theirs[:, 1]])
    slack = np.finfo(problem.space.real).eps ** (2 / 3) * sizes.max(axis=0)
    return not np.any((abs(ours[:, 0] - theirs[:, 0]) > slack) | (np.ptp(sizes, axis=0) > slack))
