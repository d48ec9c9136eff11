"""What the parts of a run remember between steps."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

Kind = TypeVar("Kind", bound="Record")


@dataclass(eq=False)
class Record:
    """The typed memory of one part, which holds that of the part it wraps.

    A subclass is a dataclass of numbers, strings, lists of those, arrays and records, each with a
    default. Checkpoints store them under the names of the class and of its fields, so renaming
    either needs a migration.
    """

    inner: "Record | None" = field(default=None, kw_only=True)
    kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        if Record.kinds.get(cls.__name__, cls).__module__ != cls.__module__:
            raise TypeError(f"two records are named {cls.__name__}, so checkpoints would mix them")
        Record.kinds[cls.__name__] = cls

    def __iter__(self) -> Iterator["Record"]:
        record: Record | None = self
        while record is not None:
            yield record
            record = record.inner

    def find(self, kind: type[Kind]) -> Kind | None:
        """The outermost record of a kind."""
        record: Record | None = self
        while record is not None and not isinstance(record, kind):
            record = record.inner
        return record

    def copy(self) -> Self:
        """A copy that shares nothing with the original."""
        mutable = Record | np.ndarray | list
        copies: dict[str, Any] = {
            name: v.copy() for name, v in vars(self).items() if isinstance(v, mutable)
        }
        return dataclasses.replace(self, **copies)


def nest(kinds: Sequence[type[Record]], inner: Record, kept: Record | None) -> Record:
    """Records of the given kinds around `inner`: those in `kept` carry over, the rest are new.

    A kind that `inner` already has is shared with it.
    """
    for kind in reversed(kinds):
        if inner.find(kind) is None:
            old = kept and kept.find(kind)
            inner = dataclasses.replace(old, inner=inner) if old else kind(inner=inner)
    return inner
