"""What the parts of a run remember between steps, and the keys under which it is stored."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .._arrays import ARRAYS, Array

Kind = TypeVar("Kind", bound="Record")
_EMPTY = np.empty(0)


def stored(key: str, default: object = _EMPTY, *, is_small: bool = False) -> Any:
    """A field of a record, which checkpoints store under `key`. By default it is an empty array.

    An array lies on the device of the iterates, unless it `is_small`, as a step for each term is.
    """
    metadata = {"key": key, "is_small": is_small}
    return field(default_factory=lambda: copy.copy(default), metadata=metadata)


@dataclass(eq=False)
class Record:
    """The memory of one part of a run. It holds the record of the part that it wraps, as `inner`.

    A subclass is a dataclass of numbers, strings, lists of those, arrays and records. It states its
    `key`, and makes each field with `stored`. Users' checkpoints hold these keys, so they never
    change, while the names of the class and of its fields may.
    """

    inner: "Record | None" = field(default=None, kw_only=True, metadata={"key": "inner"})
    key: ClassVar[str] = "Record"
    kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls, *, key: str) -> None:
        if Record.kinds.get(key, cls).__module__ != cls.__module__:
            raise TypeError(f"two records have the key {key}, so checkpoints would mix them")
        cls.key, Record.kinds[key] = key, cls

    def __getstate__(self) -> dict[str, Any]:
        """The fields by their keys, as checkpoints and pickles store them."""
        return {own.metadata["key"]: getattr(self, own.name) for own in dataclasses.fields(self)}

    def __setstate__(self, by_key: dict[str, Any]) -> None:
        """Take the fields from their keys. One that was added since then gets its default."""
        names = {own.metadata["key"]: own.name for own in dataclasses.fields(self)}
        type(self).__init__(self, **{names[key]: value for key, value in by_key.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.key, self.__getstate__())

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

    def copy(self, move: Callable[[Array], Array] = lambda array: array) -> Self:
        """A copy that shares nothing with the original. `move` takes its vectors to a device."""
        copies: dict[str, Any] = {}
        for own in dataclasses.fields(self):
            if isinstance(value := getattr(self, own.name), Record):
                copies[own.name] = value.copy(move)
            elif isinstance(value, (ARRAYS, list)):
                stays = isinstance(value, list) or own.metadata["is_small"]
                copies[own.name] = (value if stays else move(value)).copy()  # type: ignore[arg-type]
        return dataclasses.replace(self, **copies)


def kind_of(key: str) -> type[Record]:
    """The kind of record with this key, even if this process has not yet used its method."""
    if key not in Record.kinds and key != Record.key:
        package = __import__(__name__.partition(".")[0])
        for name in package.__all__:  # a kind is registered when its module is loaded
            getattr(package, name)
    return Record.kinds.get(key, Record)


def restore(key: str, by_key: dict[str, Any]) -> Record:
    """The record that was stored under these keys."""
    record = kind_of(key)()
    record.__setstate__(by_key)
    return record


def nest(kinds: Sequence[type[Record]], inner: Record, kept: Record | None) -> Record:
    """Records of the given kinds around `inner`: those in `kept` carry over, the rest are new.

    A kind that `inner` already has is shared with it.
    """
    for kind in reversed(kinds):
        if inner.find(kind) is None:
            old = kept and kept.find(kind)
            inner = dataclasses.replace(old, inner=inner) if old else kind(inner=inner)
    return inner
