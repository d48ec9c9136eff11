"""A device of an array library, and the few things on which such libraries differ."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

_TYPES = ("bool", "int8", "uint8", "int16", "int32", "int64")
_TYPES += ("float32", "float64", "complex64", "complex128")  # type: ignore[assignment]
_UNDER_JAX = (
    "splitkit cannot run under jax.jit, jax.grad or jax.vmap, since it decides when to stop by "
    "reading values. Call it outside them: it compiles its own steps. For gradients of the "
    "solution, use torch"
)


def _is_tensor(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def _is_jax(value: object) -> bool:
    jax = sys.modules.get("jax")
    if jax and isinstance(value, jax.core.Tracer):
        return True
    return bool(jax) and isinstance(value, jax.Array)  # type: ignore[union-attr]


def _is_cupy(value: object) -> bool:
    return "cupy" in sys.modules and isinstance(value, sys.modules["cupy"].ndarray)


def is_foreign(value: object) -> bool:
    """Whether this is an array of a library other than NumPy."""
    if isinstance(value, np.ndarray | np.generic | float | int):
        return False
    is_standard = hasattr(type(value), "__array_namespace__")
    return is_standard or _is_tensor(value) or _is_jax(value) or _is_cupy(value)


def is_on_cpu(array: Any) -> bool:
    """Whether a foreign array lies in the host's memory."""
    if _is_tensor(array):
        return array.device.type == "cpu"
    if _is_jax(array):
        refuse_tracer(array)
        return all(device.platform == "cpu" for device in array.devices())
    try:
        np.asarray(array[(slice(0, 0),) * array.ndim])
    except (TypeError, ValueError, RuntimeError):
        return False
    return True


def needs_native(array: Any) -> bool:
    """Whether NumPy cannot serve for a foreign array."""
    return getattr(array, "requires_grad", False) or not is_on_cpu(array)


def refusal(what: str, remedy: str) -> ValueError:
    """The error for something that works only in the host's memory."""
    return ValueError(
        f'{what} needs NumPy arrays, so it cannot run with backend="native", which arrays on a '
        f"device and tensors that require gradients select; {remedy}"
    )


def refuse_tracer(array: Any) -> None:
    """Refuse an array that JAX is tracing, whose values cannot be read."""
    if "jax" in sys.modules and isinstance(array, sys.modules["jax"].core.Tracer):
        raise TypeError(_UNDER_JAX)


@dataclass(frozen=True)
class Device:
    """Where native arrays live. Its methods take and return the library's own arrays.

    Without `has_double`, a request for double precision gives single. Many devices have no double
    precision, and most others are slow in it.
    """

    library: str
    place: Any  # the library's own object for the device
    has_double: bool

    @classmethod
    def of(cls, array: Any) -> Self:
        """The device of a foreign array, in that array's precision."""
        import array_api_compat

        library = array_api_compat.array_namespace(array).__name__
        device = cls(library, array_api_compat.device(array), True)
        dtype = device.numpy_types.get(array.dtype, np.dtype(np.float32))
        if dtype.kind not in "fc":
            dtype = device._default("real floating")
        return replace(device, has_double=np.finfo(dtype).bits == 64)

    @cached_property
    def xp(self) -> Any:
        """The library's namespace, as the Array API standard defines it."""
        return sys.modules[self.library]

    def __reduce__(self) -> tuple[Any, ...]:
        return Device, (self.library, self.place, self.has_double)  # without the cached module

    @cached_property
    def is_torch(self) -> bool:
        """Whether the library is torch."""
        return self.library.endswith("torch")

    @cached_property
    def is_jax(self) -> bool:
        """Whether the library is JAX, whose arrays cannot be changed in place."""
        return self.library.startswith("jax")

    @property
    def records_gradients(self) -> bool:
        """Whether operations are now being recorded for automatic differentiation."""
        return self.is_torch and sys.modules["torch"].is_grad_enabled()

    @cached_property
    def numpy_types(self) -> dict[Any, np.dtype]:
        """NumPy's type for each of the library's."""
        own = np.dtype if self.is_jax or "cupy" in self.library else lambda n: getattr(self.xp, n)
        return {own(name): np.dtype(name) for name in _TYPES}

    @cached_property
    def _own_types(self) -> dict[np.dtype, Any]:
        return {ours: own for own, ours in self.numpy_types.items()}

    @cached_property
    def _array_type(self) -> Any:
        return (
            sys.modules["torch"].Tensor
            if self.is_torch
            else type(self.xp.zeros(1, dtype=self.own_type(bool)))
        )

    def _default(self, kind: str) -> np.dtype:
        place = None if self.is_torch else self.place  # its defaults are the same on all devices
        own = self.xp.__array_namespace_info__().default_dtypes(device=place)[kind]
        return self.numpy_types.get(own, np.dtype(np.float32))

    @cached_property
    def _index_type(self) -> np.dtype:
        return self._default("indexing")

    def allowed(self, dtype: DTypeLike) -> np.dtype:
        """The type that stands for this one on the device."""
        dtype = np.dtype(dtype)
        if dtype.kind in "iu":
            return self._index_type
        if self.has_double or dtype.kind == "b":
            return dtype
        return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)

    def own_type(self, dtype: DTypeLike) -> Any:
        """The library's object for the `allowed` type."""
        return self._own_types[self.allowed(dtype)]

    def full(self, shape: Any, value: complex, dtype: DTypeLike) -> Any:
        """An array of equal entries. A value beyond the range of the type becomes infinite."""
        with np.errstate(over="ignore"):
            value = self.allowed(dtype).type(value).item()
        return self.xp.full(shape, value, dtype=self.own_type(dtype), device=self.place)

    def upload(self, array: Any) -> Any:
        """A copy on the device of something that NumPy can read."""
        array = np.asarray(array)
        with np.errstate(over="ignore"):
            array = np.array(array, self.allowed(array.dtype), order="C")
        return self.xp.asarray(array, device=self.place)

    def adopt(self, array: Any) -> Any:
        """A foreign array on this device and in an allowed type, with no copy if it already is."""
        dtype = self.numpy_types.get(array.dtype) if isinstance(array, self._array_type) else None
        if (
            dtype is not None
            and dtype == self.allowed(dtype)
            and getattr(array, "device", self.place) == self.place
        ):
            return array
        theirs = Device.of(array)
        if theirs.library != self.library:
            if needs_native(array):
                raise TypeError(
                    f"the arrays come from both {_short(self.library)} and "
                    f"{_short(theirs.library)}; convert them to one library"
                )
            return self.upload(array)
        dtype = self.own_type(self.numpy_types.get(array.dtype, np.float32))
        array = self.xp.astype(array, dtype, copy=False)
        if theirs.place in (self.place, None):  # JAX gives none for an array that it traces
            return array
        import array_api_compat

        return array_api_compat.to_device(array, self.place)

    def download(self, array: Any) -> np.ndarray:
        """The entries in the host's memory, which the result may share with the array."""
        if self.is_torch:
            return array.detach().resolve_conj().resolve_neg().cpu().numpy()
        if _is_cupy(array):
            return array.get()
        return np.asarray(array) if self.is_jax else np.from_dlpack(array, device="cpu")


def _short(library: str) -> str:
    return library.removeprefix("array_api_compat.").partition(".")[0]
