"""``splitkit denoise`` and ``splitkit inpaint``."""

import sys
from argparse import Namespace
from functools import partial

import numpy as np

from .._arrays import Array
from .._loop.result import Result
from .console import CommandError, Exit, complain, say
from .formats import convert, format_to_write, read_picture
from .mask import read_mask
from .output import Output
from .picture import Picture
from .solving import describe, solve


def restore(arguments: Namespace) -> Exit:
    """Check everything that can fail, and only then solve and write."""
    output = Output(arguments.output, force=arguments.force)
    target = format_to_write(arguments.output)
    picture = convert(read_picture(arguments.input, arguments.max_pixels), target)
    known, notes = None, picture.notes
    if arguments.command == "inpaint":
        known, mask_notes = read_mask(
            arguments.mask, picture, arguments.max_pixels, invert=arguments.invert_mask
        )
        notes = notes + mask_notes
        if arguments.weight == 0 and not known.all():
            raise CommandError("--weight 0 would fill in nothing; give a small one, such as 0.01")

    result, summary = None, "weight 0 leaves the pixels as they are"
    if arguments.weight:
        _require_finite(arguments, picture, known)
        output.rehearse(lambda file: target.write(file, picture))
    for note in notes:
        complain("note", note)
    if arguments.weight:
        result, seconds = _solve(arguments, picture, known)
        picture, summary = picture.with_values(result.x), describe(result, seconds)
    output.write(lambda file: target.write(file, picture))

    if not arguments.quiet:
        filled = "" if known is None else f", {1 - known.mean():.1%} filled in"
        say(f"wrote {output.path} ({picture.size}, {picture.kind}{filled}): {summary}")
    if result is None or result.success:
        return Exit.OK
    remedy = "raise --maxiter or --tol" if result.nit == arguments.maxiter else "raise --tol"
    complain(
        "not converged",
        f"{output.path} holds the last iterate, which misses --tol {arguments.tol:g}; {remedy}",
    )
    return Exit.NOT_CONVERGED


def _require_finite(arguments: Namespace, picture: Picture, known: Array | None) -> None:
    bad = ~np.isfinite(picture.pixels[..., picture.colour_channels])
    if known is None:
        remedy = "fill them with splitkit inpaint and a mask that is black there"
    else:
        bad, remedy = bad & known, f"mark them as missing in {arguments.mask}"
    if count := np.count_nonzero(bad):
        raise CommandError(f"{arguments.input} has NaN or infinite values ({count}); {remedy}")


def _solve(arguments: Namespace, picture: Picture, known: Array | None) -> tuple[Result, float]:
    from ..problems import denoise_tgv, denoise_tv  # slow, so faults in the files are told first

    unit = picture.limits[1] - picture.limits[0] if picture.limits else 1
    values, weight = picture.values(), unit * arguments.weight
    if picture.limits:
        _note_large_weight(weight, picture, values if known is None else values[known])
    grey = values.shape[-1] == 1
    if known is not None:  # masked entries are inpainted
        values = np.ma.masked_array(values, np.broadcast_to(~known, values.shape))
    image = values[..., 0] if grey else values
    run = partial(
        solve,
        channel_axis=None if grey else -1,
        tol=arguments.tol,
        maxiter=arguments.maxiter,
        progress=not arguments.quiet and sys.stderr.isatty(),
    )
    if arguments.tgv:
        second = arguments.second_weight or 2 * arguments.weight
        return run(denoise_tgv, image, weight, unit * second)
    coupled = arguments.coupled and not grey
    return run(denoise_tv, image, weight, isotropic=not arguments.anisotropic, coupled=coupled)


def _note_large_weight(weight: float, picture: Picture, values: Array) -> None:
    """Data that use little of their format's range, as int64 arrays do, are easily flattened."""
    if 0 < (span := np.ptp(values)) < weight:
        complain(
            "note",
            f"--weight is relative to the full range of {picture.bits} bits, so it means "
            f"{weight:.4g} levels, but the image spans only {span:g} and may come out flat",
        )
