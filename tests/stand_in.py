"""An accelerator for machines without one. It computes on the CPU, and refuses what CUDA would refuse.

Torch cannot unregister it, so only a process of its own imports this module.
"""

import fcntl
import functools
import importlib
import os

import torch
from torch.utils import _pytree, backend_registration

aten = torch.ops.aten


class Backend(backend_registration._DummyBackendModule):
    def get_rng_state(self, device=None):
        return torch.get_rng_state()

    def set_rng_state(self, state, device=None):
        torch.set_rng_state(state)

    def get_amp_supported_dtype(self):
        return [torch.bfloat16, torch.float16]


backend_registration._setup_privateuseone_for_python_backend("standin", Backend())
DEVICE = torch.device("standin", 0)
TAKES_HOST_INDICES = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
TAKES_HOST_SCALARS = (aten.fill_, aten.masked_fill, aten.masked_fill_, *TAKES_HOST_INDICES)
TRANSFERS = (aten.copy_, aten._to_copy, aten._copy_from)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_cuda = True

    @staticmethod
    def __new__(cls, values):
        layout = values.shape, values.stride(), values.storage_offset()
        tensor = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=values.dtype, device=DEVICE)
        tensor.host = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return compute(operator, *args, **kwargs or {})

    def __repr__(self):
        return f"OnDevice({self.host})"

    def __format__(self, form):
        return format(self.host, form)

    def __deepcopy__(self, memo):
        return self.detach().clone().requires_grad_(self.requires_grad)

    def tolist(self):
        return self.host.tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("A tensor on a device is no NumPy array.")
        return self.host.numpy(force=True)


def obey_cuda(operator, args, kwargs):
    family = operator.overloadpacket
    if family in (aten._fft_r2c, aten._fft_c2c, aten._fft_c2r) and args[0].dtype in (torch.half, torch.bfloat16):
        raise RuntimeError("An FFT in half precision.")
    if family is aten._linalg_eigh and args[0].dtype == torch.float32:
        raise RuntimeError("cuSOLVER's eigh is not safe in float32.")
    if family in TRANSFERS:
        return
    operands = [args[0], *args[2:3]] if family in TAKES_HOST_INDICES else _pytree.tree_leaves((args, kwargs))
    scalars_pass = torch.Tag.pointwise in operator.tags or family in TAKES_HOST_SCALARS
    target = args[0] if operator._schema.is_mutable or family in TAKES_HOST_INDICES else None
    for each in operands:
        on_host = isinstance(each, torch.Tensor) and not isinstance(each, OnDevice)
        if on_host and (each.ndim or each is target or not scalars_pass):
            raise RuntimeError(f"{operator} got tensors on two devices.")


@functools.cache
def take_the_card():
    """With STAND_IN_EXCLUSIVE, the path of a lock, it stays with the first process that computes on it."""
    if lock := os.environ.get("STAND_IN_EXCLUSIVE"):
        try:
            fcntl.flock(os.open(lock, os.O_CREAT | os.O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable") from None


def compute(operator, /, *args, **kwargs):
    take_the_card()
    if operator.overloadpacket is aten._conj:  # a wrapper cannot carry the lazy kind
        return OnDevice(args[0].host.conj_physical())
    obey_cuda(operator, args, kwargs)
    wrappers = {}

    def lower(value):
        if isinstance(value, torch.Tensor):
            inner = getattr(value, "host", value)
            wrappers[id(inner)] = value
            return inner
        return torch.device("cpu") if isinstance(value, torch.device) else value

    def lift(values):
        if not operator._schema.is_mutable or id(values) not in wrappers:
            return OnDevice(values)
        changed = wrappers[id(values)]
        if (changed.shape, changed.stride()) != (values.shape, values.stride()):
            with torch.no_grad():
                changed.data = OnDevice(values)
        return changed

    result = operator(*_pytree.tree_map(lower, args), **_pytree.tree_map(lower, kwargs))
    return result if kwargs.get("device") == torch.device("cpu") else _pytree.tree_map_only(torch.Tensor, lift, result)


def transfer(source, target, non_blocking=False):
    getattr(target, "host", target).copy_(getattr(source, "host", source))
    return target


def lstm_cell(from_input, from_hidden, cell, input_bias=None, hidden_bias=None):
    """Only accelerators have this kernel. Under autocast, cuDNN's would run in float16."""
    if torch.is_autocast_enabled(DEVICE.type):
        raise RuntimeError("An LSTM under autocast.")
    gates = from_input + from_hidden if input_bias is None else from_input + from_hidden + input_bias + hidden_bias
    admit, keep, candidate, show = gates.chunk(4, 1)
    cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
    return show.sigmoid() * cell.tanh(), cell, cell


EVERY_OPERATOR = torch.library.Library("_", "IMPL")
EVERY_OPERATOR.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
KERNELS = torch.library.Library("aten", "IMPL")
KERNELS.impl("_copy_from", transfer, "PrivateUse1")
KERNELS.impl("_thnn_fused_lstm_cell", lstm_cell, "AutogradPrivateUse1")
for creator in (
    *(aten.empty.memory_format, aten.empty_strided.default, aten.eye.default, aten.eye.m, aten.triu_indices.default),
    *(aten.arange.default, aten.arange.start, aten.arange.start_step, aten.linspace.default),
    aten._local_scalar_dense.default,
):
    KERNELS.impl(creator, lambda *args, creator=creator, **kwargs: compute(creator, *args, **kwargs), "PrivateUse1")


def install():
    """From now on, npa takes it for the machine's GPU."""
    import lightning.pytorch as pl

    from npa.machine import devices

    class Accelerator(pl.accelerators.CPUAccelerator):
        def setup_device(self, device):
            pass

    def trainer(accelerator, devices, precision, plugins, **options):
        if accelerator == "cpu":
            return pl.Trainer(accelerator=accelerator, devices=devices, precision=precision, plugins=plugins, **options)
        if precision != "32-true":
            plugins = [*plugins, pl.plugins.MixedPrecision(precision, accelerator)]
        return pl.Trainer(
            strategy=pl.strategies.SingleDeviceStrategy(DEVICE, Accelerator()), plugins=plugins, **options
        )

    devices.pick_device = lambda accelerator: torch.device("cpu") if accelerator == "cpu" else DEVICE
    importlib.import_module("npa.decoding.trainer").Trainer = trainer
