"""Simulated devices, which refuse to hand large arrays to NumPy and count what is read."""

from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

LARGEST_READ = 256  # entries


def note_read(device, size):
    assert size <= LARGEST_READ or not device.is_watched, f"{size} entries went to the host"
    device.reads += 1


def strict(name="device1", dtype=np.float64):
    """A second device of array-api-strict, whose arrays cannot be read by `numpy.asarray`."""
    import array_api_strict as xp

    place = xp.Device(name)
    device = SimpleNamespace(xp=xp, dtype=dtype, reads=0, is_watched=False, keywords={})
    device.put = lambda a: xp.asarray(in_precision(a, dtype), device=place)
    device.get = lambda a: np.from_dlpack(a, device="cpu")
    device.holds = lambda a: a.device == place
    kind = type(xp.zeros(1))

    def counting(method):
        original = getattr(kind, method)

        def read(self, *arguments, **keywords):
            note_read(device, self.size)
            return original(self, *arguments, **keywords)

        return read

    ways = {way: counting(way) for way in ("__dlpack__", "__float__", "__bool__", "__int__")}
    device.context = lambda: mock.patch.multiple(kind, **ways)
    return device


def torch_device(dtype=np.float64):
    """Tensors that claim to be on the meta device, and keep their entries in a hidden tensor."""
    torch = pytest.importorskip("torch")
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves, tree_map_only

    meta, cpu = torch.device("meta"), torch.device("cpu")
    device = SimpleNamespace(xp=torch, dtype=dtype, reads=0, is_watched=False, keywords={})
    waits = {torch.Tag.dynamic_output_shape, torch.Tag.data_dependent_output}

    class Remote(torch.Tensor):
        __torch_function__ = torch._C._disabled_torch_function_impl

        @staticmethod
        def __new__(cls, hidden):
            assert dtype == np.float64 or hidden.dtype not in (torch.float64, torch.complex128)
            layout = {"strides": hidden.stride(), "storage_offset": hidden.storage_offset()}
            self = cls._make_wrapper_subclass(
                cls, hidden.shape, dtype=hidden.dtype, device=meta, **layout
            )
            self.hidden = hidden
            return self

        @classmethod
        def __torch_dispatch__(cls, function, types, arguments=(), keywords=None):
            return run(function, arguments, keywords or {})

    def run(function, arguments, keywords):
        tensors = [t for t in tree_leaves((arguments, keywords)) if isinstance(t, torch.Tensor)]
        remote = [t for t in tensors if isinstance(t, Remote)]
        target = keywords.get("device", meta if remote else cpu)
        assert not remote or all(isinstance(t, Remote) or not t.ndim for t in tensors), function
        if remote and (target == cpu or waits & set(function.tags)):
            note_read(device, remote[0].numel() if target == cpu else 1)
        arguments, keywords = tree_map_only(Remote, lambda t: t.hidden, (arguments, keywords))
        result = function(
            *arguments, **keywords | ({"device": cpu} if "device" in keywords else {})
        )
        if target == cpu:
            return result
        return tree_map_only(torch.Tensor, lambda t: Remote(t.resolve_conj()), result)

    class Creation(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            return run(function, arguments, keywords or {})

    device.put = lambda a: Remote(torch.tensor(in_precision(a, dtype)))
    device.get = lambda a: a.detach().cpu().numpy()
    device.holds = lambda a: isinstance(a, Remote)
    device.context = Creation
    return device


def jax_device():
    """JAX on the CPU, in its default single precision."""
    xp = pytest.importorskip("jax.numpy")
    device = SimpleNamespace(xp=xp, dtype=np.float32, reads=0, keywords={"backend": "native"})
    device.put = lambda a: xp.asarray(in_precision(a, np.float32))
    device.get, device.holds = np.asarray, lambda a: isinstance(a, xp.ndarray)
    device.context = nullcontext
    return device


def in_precision(array, dtype):
    array = np.asarray(array)
    if array.dtype.kind not in "fc":
        return array.astype(np.int32) if array.dtype.kind == "i" else array
    return array.astype(np.result_type(dtype, 1j) if array.dtype.kind == "c" else dtype)


@contextmanager
def watched(device):
    """Within this context no large array may go to the host."""
    device.is_watched = True
    try:
        yield
    finally:
        device.is_watched = False


DEVICES = {
    "strict": strict,
    "strict-single": lambda: strict("no_float64", np.float32),
    "torch": torch_device,
    "torch-single": lambda: torch_device(np.float32),
    "jax": jax_device,
}
