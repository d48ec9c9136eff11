"""``splitkit denoise`` and ``splitkit inpaint``."""

import math
from argparse import Namespace

import numpy as np

from .._arrays import Array
from .console import CommandError, Exit, complain, say
from .formats import format_to_write, read_pictures
from .formats.base import Request
from .formats.conversion import Conversion
from .mask import read_mask
from .output import Output
from .picture import Picture
from .smoothing import Tally, smooth


def restore(arguments: Namespace) -> Exit:
    """Check everything that can fail, and only then solve and write."""
    output = Output(arguments.output, force=arguments.force)
    target = format_to_write(arguments.output)
    pictures = read_pictures(arguments.input, Request(arguments.max_pixels, arguments.axes))
    conversion = Conversion(pictures, target)
    masks, notes = [], [note for picture in pictures for note in picture.notes] + conversion.notes
    for picture in pictures:
        known, more = _check(arguments, picture)
        masks.append(known)
        notes += more
    if arguments.weight:
        output.rehearse(lambda file: conversion.write(file, pictures))
    for note in dict.fromkeys(notes):
        complain("note", note)

    tally = Tally()
    if arguments.weight:
        pictures = [smooth(arguments, *pair, tally) for pair in zip(pictures, masks, strict=True)]
    output.write(lambda file: conversion.write(file, pictures))

    if not arguments.quiet:
        content = "; ".join(dict.fromkeys(map(_describe, pictures, masks)))
        summary = tally if tally.solves else "weight 0 leaves the pixels as they are"
        say(f"wrote {output.path} ({content}): {summary}")
    if tally.success:
        return Exit.OK
    remedy = "raise --maxiter or --tol" if tally.steps == arguments.maxiter else "raise --tol"
    complain(
        "not converged",
        f"{output.path} holds the last iterate, which misses --tol {arguments.tol:g}; {remedy}",
    )
    return Exit.NOT_CONVERGED


def _check(arguments: Namespace, picture: Picture) -> tuple[Array | None, list[str]]:
    """Refuse what cannot be solved. Otherwise return where the picture is known, and notes."""
    known: Array | None = None
    notes: list[str] = []
    if arguments.command == "inpaint":
        known, notes = read_mask(
            arguments.mask, picture, arguments.max_pixels, invert=arguments.invert_mask
        )
        if arguments.weight == 0 and not known.all():
            raise CommandError("--weight 0 would fill in nothing; give a small one, such as 0.01")
    if arguments.weight:
        values = picture.values() if known is None else picture.values()[known]
        _require_finite(arguments, values)
        notes += _weigh(arguments, picture, values)
    return known, notes


def _require_finite(arguments: Namespace, values: Array) -> None:
    if count := np.count_nonzero(~np.isfinite(values)):
        if arguments.command == "inpaint":
            remedy = f"mark them as missing in {arguments.mask}"
        else:
            remedy = "fill them with splitkit inpaint and a mask that is black there"
        raise CommandError(f"{arguments.input} has NaN or infinite values ({count}); {remedy}")


def _weigh(arguments: Namespace, picture: Picture, values: Array) -> list[str]:
    """Data that use little of their format's range, as int64 arrays do, are easily flattened."""
    weight = picture.unit * arguments.weight
    if math.isinf(max(2 * weight, picture.unit * (arguments.second_weight or 0))):
        raise CommandError("--weight or --second-weight is too large; try 0.1")
    if picture.limits and 0 < (span := np.ptp(values)) < weight:
        return [
            f"--weight is relative to the full range of {picture.bits} bits, so it means "
            f"{weight:.4g} levels, but the image spans only {span:g} and may come out flat"
        ]
    return []


def _describe(picture: Picture, known: Array | None) -> str:
    filled = "" if known is None else f", {1 - known.mean():.1%} filled in"
    return f"{picture.size}, {picture.kind}{filled}"
