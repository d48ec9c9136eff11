"""The ``splitkit`` command."""

from argparse import Namespace
from collections.abc import Sequence

from .arguments import parse
from .console import CommandError, Exit, complain

# The modules of the `image` extra, and the packages that provide them.
_EXTRA = {
    "imagecodecs": "imagecodecs",
    "matplotlib": "matplotlib",
    "PIL": "pillow",
    "skimage": "scikit-image",
    "tifffile": "tifffile",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    try:
        arguments = parse(argv)
    except SystemExit as stop:  # after --help, --version or a usage error
        return int(stop.code or 0)
    try:
        return int(_run(arguments))
    except CommandError as error:
        complain("error", str(error))
    except ModuleNotFoundError as error:
        package = _EXTRA.get((error.name or "").partition(".")[0])
        if package is None:
            raise
        complain(
            "error",
            f"{package} is not installed; in splitkit's source folder run: "
            f'pip install ".[image]" (or anywhere: pip install {" ".join(_EXTRA.values())})',
        )
    except MemoryError:
        complain("error", "not enough memory; crop the image or split the stack")
    except KeyboardInterrupt:
        complain("interrupted", "nothing was written")
        return int(Exit.INTERRUPTED)
    return int(Exit.FAILED)


def _run(arguments: Namespace) -> Exit:
    # Imported here, so that --help need not wait for the solver, and Ctrl-C meanwhile is caught.
    if arguments.command == "demo":
        from .demo import demo

        return demo(arguments)
    from .restore import restore

    return restore(arguments)
