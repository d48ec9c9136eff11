"""The kinds of record that a stored state may name."""

from importlib import import_module

from .._problem.records import Record


def record_kinds() -> dict[str, type[Record]]:
    """Every kind by its name, including those of methods that this process has not yet used."""
    package = import_module("...", __name__)
    for name in package.__all__:  # a kind is registered when its module is loaded
        getattr(package, name)
    return Record.kinds
