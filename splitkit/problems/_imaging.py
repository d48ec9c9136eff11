"""Total-variation models of signals, images and volumes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from .._api import minimize
from .._arrays import (
    ARRAYS,
    Array,
    Field,
    as_array,
    as_count,
    as_number,
    as_weight,
    is_native,
    is_rearranged,
    real_type,
)
from .._linear.maps import Differences, LinearMap, Strain, probe
from .._linear.recognition import LinearLike, as_map
from .._loop.checkpoint import read_stored
from .._loop.options import CommonWithStart
from .._loop.result import Result
from .._native import active_device, on_host, wrapped
from .._operators.norms import ChannelNorm
from .._operators.recognition import HasProx, OperatorLike
from .._settings import AUTO
from .._space import Communicator, Space
from .._warnings import warn
from ..functions import KullbackLeibler
from ._arguments import Bounds, as_flag, box, on_their_device

_Penalty = tuple[OperatorLike, LinearLike]  # an f and its K
_MADE_REAL = (
    "bounds make x real, although Op or the data are complex, so any phase of the image is lost. "
    "Leave them out for a complex x, or pass a real x0 to confirm a real one"
)


@on_their_device
def denoise_tv(
    image: ArrayLike,
    weight: ArrayLike,
    *,
    isotropic: bool = True,
    channel_axis: int | None = None,
    coupled: bool = False,
    bounds: Bounds | None = None,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Minimise :math:`\frac12 \|x - \mathrm{image}\|^2 + \mathrm{weight} \cdot \mathrm{TV}(x)`.

    TV uses forward differences, zero at the far edge, in any number of dimensions.

    Parameters
    ----------
    image : array_like
        The noisy data. The masked entries of a masked array are inpainted.
    weight : float or array_like
        In the data's own units: about the deviation of the noise is a good start. An array in the
        shape of the image, with or without any channel axis, has a weight for each pixel. That
        multiplies the differences from the pixel to the next one along each axis.
    isotropic : bool, optional
        Sum the Euclidean lengths of the gradients, or else the sizes of their components.
    channel_axis : int, optional
        The axis of colour channels, which are treated one by one unless `coupled`.
    coupled : bool, optional
        Take one Euclidean norm over all channels of a pixel's gradient, or of each component if
        not `isotropic`. The channels then share their edges, which avoids colour fringes. For
        the same smoothing, raise the weight by about the root of the number of channels.
    bounds : (lower, upper), optional
        Bounds on x, each a number, an array or None.
    **common
        As for `splitkit.minimize`, with ``tol=1e-4`` and ``x0=image`` by default.

    Returns
    -------
    Result
        ``x`` has the shape of the image.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.denoise_tv([0, 0, 1, 1], 0.5).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])

    Coupled channels shrink a jump without changing its colour:

    >>> sk.problems.denoise_tv([[0, 0], [3, 4]], 0.5, channel_axis=1, coupled=True).x.round(2)
    array([[0.3, 0.4],
           [2.7, 3.6]])
    """
    if np.ma.is_masked(image):
        image, known = _filled(image, True, channel_axis)
        fit = pyproximal.L2(b=image, sigma=known**2)
    else:
        image = as_array(image, "image")
        fit = pyproximal.L2(b=image)
    tv = _total_variation(image.shape, weight, isotropic, channel_axis, coupled)
    return _restore(fit, tv, image, bounds, common)


@on_their_device
def inpaint_tv(
    image: ArrayLike,
    known: ArrayLike,
    weight: ArrayLike,
    *,
    isotropic: bool = True,
    channel_axis: int | None = None,
    coupled: bool = False,
    bounds: Bounds | None = None,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Fill in an image by total variation.

    Minimise :math:`\frac12 \|\mathrm{known} \circ (x - \mathrm{image})\|^2 + w\,\mathrm{TV}(x)`.

    Parameters
    ----------
    image : array_like
        The data. Entries that are not known are ignored, and may be NaN.
    known : array_like
        True where the image is known, or a confidence between 0 and 1. It has the shape of the
        image, with or without the channel axis.
    weight : float or array_like
        :math:`w`, in the data's own units. A small one keeps the known entries almost unchanged.
    isotropic, channel_axis, coupled, bounds, **common
        As for `denoise_tv`. The unknown entries start at the mean of the known ones.

    Returns
    -------
    Result
        ``x`` has the shape of the image.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.problems.inpaint_tv([2, np.nan, np.nan, 2], [1, 0, 0, 1], 0.1).x.round(3)
    array([2., 2., 2., 2.])
    """
    start, known = _filled(image, known, channel_axis)
    tv = _total_variation(start.shape, weight, isotropic, channel_axis, coupled)
    return _restore(pyproximal.L2(b=start, sigma=known**2), tv, start, bounds, common)


@on_their_device
def reconstruct_tv(
    Op: LinearLike | Sequence[LinearLike],
    data: ArrayLike | Sequence[ArrayLike],
    weight: ArrayLike,
    *,
    shape: tuple[int, ...] | None = None,
    isotropic: bool = True,
    noise: Literal["gaussian", "poisson"] = "gaussian",
    bounds: Bounds | None = None,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Minimise :math:`\frac12 \|\mathrm{Op}\,x - \mathrm{data}\|^2 + w\,\mathrm{TV}(x)`.

    This is deblurring, tomography or MRI, according to `Op`. A step costs one product with it
    and one with its adjoint. If `Op` is costly, the default method takes few steps, and does much
    work on the total variation in each.

    Parameters
    ----------
    Op : pylops or SciPy operator, or a dense or sparse matrix
        The forward model. A list of them splits it into subsets, such as groups of views.
    data : array_like
        The measurements, or a list with those of each subset. Integers are converted to the
        precision of `Op`, or to float64 if ``tol`` is below 1e-5. If the data or `Op` are complex,
        then x is complex too, unless you pass `bounds` or a real ``x0``.
    weight : float or array_like
        The weight :math:`w` of the total variation. With Gaussian noise, data that are c times
        larger need a weight that is c times larger.
    shape : tuple of int, optional
        The shape of x, by default that of ``x0`` or else ``Op.dims``. Give it if `Op` acts on flat
        vectors, or else x is a 1-D signal.
    noise : {"gaussian", "poisson"}, optional
        With ``"poisson"`` the data are counts, which may be zero. The fit is then
        `~splitkit.functions.KullbackLeibler`, :math:`\sum m - c + c \log(c/m)` for
        :math:`m = \mathrm{Op}\,x`, and :math:`x \ge 0` holds beside any `bounds`. A good weight
        falls as the counts grow: for a blur, try 0.2 over the root of a typical count.
    isotropic, bounds, **common
        As for `denoise_tv`. The start is zero, or for counts the flat image with their total.

    Returns
    -------
    Result
        ``w`` and ``y`` are lists: for the data of each subset, then for the gradient.

    Examples
    --------
    >>> import numpy as np, splitkit as sk
    >>> sk.problems.reconstruct_tv(2 * np.eye(4), [0, 0, 2, 2], 2.0).x.round(3)
    array([0.25, 0.25, 0.75, 0.75])
    >>> sk.problems.reconstruct_tv(np.eye(4), [0, 0, 10, 10], 0.5, noise="poisson").x.round(2)
    array([0., 0., 8., 8.])
    """
    if not isinstance(noise, str) or noise.lower() not in ("gaussian", "poisson"):
        raise ValueError(f'noise must be "gaussian" or "poisson", not {noise!r}')
    subsets, x0 = _subsets(Op, data), common.pop("x0", None)
    x0 = None if x0 is None else as_array(x0, "x0")
    models = [subset.model for subset in subsets]
    if shape is None:
        grid = max((model.dims for model in models), key=len)
        shape = x0.shape if x0 is not None and np.squeeze(x0).ndim > 1 else grid
        side = math.isqrt(shape[0])
        if shape == (side * side,) and side >= AUTO.least_image_side:
            advice = f"For an image pass shape=({side}, {side}), and for a signal shape={shape}"
            warn(f"Op acts on flat vectors, so x is taken for a 1-D signal. {advice}", UserWarning)
    shape = tuple(as_count(n, "shape") for n in np.atleast_1d(shape))
    for model, _, label, _ in subsets:
        _require_grid(shape, model.dims, "shape (or that of x0)", f"Op{label} takes")
    norm, D = _total_variation(shape, weight, isotropic)
    common.setdefault("tol", AUTO.imaging_tol)
    real = _precision(subsets, common) if x0 is None else real_type(x0.dtype)
    subsets = [own._replace(data=own.data.astype(real)) if own.is_whole else own for own in subsets]
    start = Space(shape, real, active_device()).zeros(shape)
    if noise.lower() == "poisson":
        g = box((None, None) if bounds is None else bounds, shape, "bounds", least=0.0)
        counts, sums = np.sum([_totals(*subset[:3]) for subset in subsets], axis=0)
        start += counts / sums if sums > 0 else 0
        start = np.clip(start, g.lower, g.upper).astype(start.dtype, copy=False)
        fits = [KullbackLeibler(subset.data) for subset in subsets]
    else:
        g = None if bounds is None else box(bounds, shape, "bounds")
        fits = [pyproximal.L2(b=subset.data) for subset in subsets]
        if x0 is None and any(map(_has_complex_adjoint, subsets)):
            if bounds is None:
                start = start + 0j
            else:
                warn(_MADE_REAL, UserWarning)
    common["x0"] = _start(x0, start)
    del start  # on a large volume, each copy counts
    return minimize(g, [*fits, norm], [*models, D], **common)


class _Subset(NamedTuple):
    """A forward model with its flat data, and their index as an error message prints it."""

    model: LinearMap
    data: Array
    label: str
    is_whole: bool  # the data were integers


def _subsets(Op: Any, data: Any) -> list[_Subset]:
    """The pairs of Op and data. A list of rows of numbers is one matrix, and no list of subsets."""
    if not (isinstance(Op, list | tuple) and Op and len(getattr(Op[0], "shape", ())) == 2):
        return [_subset(Op, data, "")]
    data = wrapped(data)
    if not isinstance(data, (list, tuple, ARRAYS)) or len(data) != len(Op):
        raise ValueError(f"Op is a list of {len(Op)} subsets, so data must be a list of as many")
    return [_subset(Op[i], data[i], f"[{i}]") for i in range(len(Op))]


def _subset(Op: LinearLike, data: ArrayLike, label: str) -> _Subset:
    model, values = as_map(Op, f"Op{label}"), as_array(data, f"data{label}")
    _require_grid(values.shape, model.dimsd, f"the shape of data{label}", f"Op{label} gives")
    is_whole = (wrapped(data) if is_native(data) else np.asarray(data)).dtype.kind in "biu"
    return _Subset(model, values.reshape(-1), label, is_whole)


def _precision(subsets: list[_Subset], common: CommonWithStart) -> np.dtype:
    """That of the data and of any stored Op. Integers take that of Op, if it can resolve tol."""
    reals = []
    for model, data, _, is_whole in subsets:
        stated = real_type(np.dtype(model.precision or model.declared))
        reals.append(
            stated if is_whole else np.result_type(data.real, model.precision or data.real)
        )
    real = np.result_type(*reals)
    if real == np.float32 and any(subset.is_whole for subset in subsets):
        if saved := read_stored(common.get("resume"), Communicator())[0]:
            return saved.z.dtype
        if 0 < as_number(common["tol"], "tol") < AUTO.single_tol:
            return np.dtype(float)
    return real


def _has_complex_adjoint(subset: _Subset) -> bool:
    """The adjoint of a real FFT is real, whatever it is given."""
    model, data, *_ = subset
    is_complex = model.is_complex or np.iscomplexobj(data)
    return is_complex and np.iscomplexobj(model.adjoint(data + 0j))


def _totals(model: LinearMap, counts: Array, label: str) -> tuple[float, float]:
    """The sum of the counts, and that of a flat image. It refuses counts that no image gives."""
    if np.iscomplexobj(counts) or np.any(counts < 0):
        raise ValueError(
            f'with noise="poisson", data{label} must be counts, which are real and not negative; '
            "pass them as they were measured, with nothing subtracted"
        )
    sums = model.forward(np.ones(model.shape[1], counts.dtype))
    if np.iscomplexobj(sums):
        raise ValueError(
            f'with noise="poisson", Op{label} must give real means; wrap it in pylops.Real'
        )
    blind = (counts > 0) & (sums == 0)
    if blind.any() and (blind := blind & (model.forward(probe(model.shape[1])) == 0)).any():
        raise ValueError(
            f"data{label} has counts in {blind.sum()} entries where Op{label} is zero for every "
            f"image (the first is entry {blind.argmax()}), so no image explains them; set them to 0"
        )
    return float(counts.sum(dtype=float)), float(sums.sum(dtype=float))


def _restore(
    fit: HasProx, tv: _Penalty, image: Array, bounds: Bounds | None, common: CommonWithStart
) -> Result:
    g = fit if bounds is None else pyproximal.Sum([fit, box(bounds, image.shape, "bounds")])
    common.setdefault("tol", AUTO.imaging_tol)
    common["x0"] = _start(common.get("x0"), image)
    return minimize(g, *tv, **common)


def _start(x0: ArrayLike | None, default: Array) -> Array:
    """x0 or else the default, in the shape of the default, and complex if that is."""
    x0 = default if x0 is None else as_array(x0, "x0")
    _require_grid(x0.shape, default.shape, "the shape of x0", "the image has")
    return (x0 + 0j if np.iscomplexobj(default) else x0).reshape(default.shape)


def _require_grid(shape: tuple[int, ...], needed: tuple[int, ...], name: str, why: str) -> None:
    """Refuse a shape that is neither the needed one nor a flattened form of it."""
    if math.prod(shape) != math.prod(needed) or is_rearranged(shape, needed):
        raise ValueError(f"{name} is {shape}, but {why} {needed}; make them agree")


def _channel(channel_axis: int | None, ndim: int) -> int | None:
    if channel_axis is None:
        return None
    if not isinstance(channel_axis, int | np.integer) or not -ndim <= channel_axis < ndim:
        raise ValueError(
            f"channel_axis must be an axis of the {ndim}-D image, not {channel_axis!r}"
        )
    return channel_axis % ndim


def _gradient(shape: tuple[int, ...], channel: int | None) -> Differences:
    axes = tuple(axis for axis in range(len(shape)) if axis != channel)
    if not axes:
        raise ValueError("image needs at least one axis, not counting any channel_axis")
    return Differences(shape, axes, (1.0,) * len(axes))


def _total_variation(
    shape: tuple[int, ...],
    weight: Any,
    isotropic: bool,
    channel_axis: int | None = None,
    coupled: bool = False,
) -> _Penalty:
    """The f and K with f(Kx) = weight·TV(x)."""
    channel, is_coupled = _channel(channel_axis, len(shape)), as_flag(coupled, "coupled")
    if is_coupled and channel is None:
        raise ValueError("coupled=True needs channel_axis, the axis of the channels to couple")
    D, weight = _gradient(shape, channel), _by_pixel(weight, shape, channel, is_coupled)
    components = len(D.axes) if isotropic else 1  # of the gradient, in one group
    if np.ndim(weight):
        weight = np.tile(weight.reshape(-1), len(D.axes) // components)
    if is_coupled and channel is not None:
        before = len(D.axes) // components * math.prod(shape[:channel])
        if before > 1:
            fold = components, before, shape[channel], math.prod(shape[channel + 1 :])
            return ChannelNorm(weight=weight, fold=fold), D
        components *= shape[channel]
    return pyproximal.L21(components, weight) if components > 1 else pyproximal.L1(weight), D


def _by_pixel(weight: Any, shape: tuple[int, ...], channel: int | None, is_coupled: bool) -> Field:
    """One weight, or one for each pixel; and for each channel too, unless those are coupled."""
    if not np.ndim(wrapped(weight)) or np.size(wrapped(weight)) == 1:
        return as_number(weight, "weight")
    weight = as_weight(weight, "weight")
    if channel is not None and weight.ndim == len(shape) - 1:
        weight = np.expand_dims(weight, channel)
    one_channel = tuple(1 if axis == channel else n for axis, n in enumerate(shape))
    needed = one_channel if is_coupled else shape
    if weight.shape not in (one_channel, needed):
        pixels = tuple(n for axis, n in enumerate(shape) if axis != channel)
        raise ValueError(
            f"weight has shape {weight.shape}; give one number, or one for each pixel, in the "
            f"shape {pixels}"
        )
    return np.broadcast_to(weight, needed)


def _filled(image: ArrayLike, known: ArrayLike, channel_axis: int | None) -> tuple[Array, Array]:
    """The image with the mean in its unknown and masked entries, and the confidence in each."""
    masked = np.ma.getmask(image) if np.ma.isMaskedArray(image) else False
    data = np.ma.getdata(image) if np.ma.isMaskedArray(image) else image
    image = as_array(data, "image", nan=True)
    known = _confidence(known, image, channel_axis) * ~np.asarray(masked)
    if not (seen := known > 0).any():
        why = "image is masked everywhere" if np.all(masked) else "known is false everywhere"
        raise ValueError(f"{why}, so there is nothing to inpaint from")
    values = image[np.asarray(seen, like=image) if is_native(image) else on_host(seen)]
    return np.where(seen, image, as_array(values, "image, where it is known,").mean()), known


def _confidence(known: ArrayLike, image: Array, channel_axis: int | None) -> Array:
    """Return `known` in the shape and precision of the image."""
    known, channel = as_array(known, "known"), _channel(channel_axis, image.ndim)
    if channel is not None and known.ndim == image.ndim - 1:
        known = np.expand_dims(known, channel)
    one_channel = tuple(1 if axis == channel else n for axis, n in enumerate(image.shape))
    if known.shape not in ((), image.shape, one_channel):
        raise ValueError(f"known has shape {known.shape}, but the image has shape {image.shape}")
    if np.iscomplexobj(known) or known.min() < 0 or known.max() > 1:
        raise ValueError("known must lie between 0 and 1; for a mask of 0 and 255 pass mask > 0")
    return np.broadcast_to(known.astype(image.real.dtype), image.shape)


@on_their_device
def denoise_tgv(
    image: ArrayLike,
    weight: float,
    second_weight: float,
    *,
    channel_axis: int | None = None,
    **common: Unpack[CommonWithStart],
) -> Result:
    r"""Denoise by second-order total generalised variation, which keeps ramps as well as edges.

    .. math:: \min_{x, v} \; \tfrac12 \|x - \mathrm{image}\|^2
              + \mathrm{weight} \sum |\nabla x - v| + \mathrm{second\_weight} \sum |Ev|

    :math:`\nabla` takes forward differences in any number of dimensions, and
    :math:`Ev = (\nabla v + \nabla v^T)/2`. The sums are over points, of the Euclidean and the
    Frobenius norm. No difference crosses the edge, so an affine image stays as it is.

    Parameters
    ----------
    image : array_like
        The noisy data. The masked entries of a masked array are inpainted.
    weight : float
        The weight of the jumps, in the data's own units, as for `denoise_tv`.
    second_weight : float
        The weight of the kinks. Twice `weight` is a good start.
    channel_axis : int, optional
        The axis of colour channels, which are treated one by one.
    **common
        As for `splitkit.minimize`, with ``tol=1e-4`` and ``x0=image`` by default.

    Returns
    -------
    Result
        ``x`` has the shape of the image, and ``slope`` is :math:`v`, with the axis of each
        component first. ``w`` and ``y`` are lists: for the jumps, then for the kinks.

    Examples
    --------
    >>> import splitkit as sk
    >>> sk.problems.denoise_tgv([0, 1, 2, 3], 0.5, 1.0, tol=1e-8).x.round(3) + 0
    array([0., 1., 2., 3.])
    """
    is_masked = np.ma.is_masked(image)
    image, known = _filled(image, True, None) if is_masked else (as_array(image, "image"), 1.0)
    weight, second_weight = as_number(weight, "weight"), as_number(second_weight, "second_weight")
    D = _gradient(image.shape, _channel(channel_axis, image.ndim))
    E = Strain(D)
    norms = [
        pyproximal.L21(K.dimsd[0], own) if D.axes[1:] else pyproximal.L1(own)
        for K, own in ((D, weight), (E, second_weight))
    ]

    keywords: dict[str, Any] = {"tol": AUTO.imaging_tol, **common}
    starts = [_start(keywords.pop("x0", None), image), None]
    if callable(callback := keywords.get("callback")):
        keywords["callback"] = lambda now: callback(_with_image(now))
    g = [pyproximal.L2(b=image, sigma=known), None]
    return _with_image(minimize(g, norms, [[D, -1], [None, E]], starts, **keywords))


def _with_image(res: Result) -> Result:
    """The result, with only the first unknown as its x."""
    res["x"], res["slope"] = res["x"]
    res["g_multipliers"] = res["g_multipliers"] and res["g_multipliers"][0]
    if "x_mean" in res:
        res["x_mean"] = res["x_mean"][0]
    return res
