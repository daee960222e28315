"""braindecode's networks by name, pretrained or not, and as fixed features for a new head."""

import inspect
import warnings
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import torch
from torch import Tensor, nn

from npa.decoding.models.linear import FeatureRegression, Reference, WindowStream
from npa.decoding.pretrained import load_into, read_weights
from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.names import standard_name

_OF_THE_STUDY = ("n_chans", "n_times", "n_outputs", "sfreq", "chs_info", "input_window_seconds", "braindecode_version")
_INTERPOLATION = "interpolation_layer"  # It follows from the study's electrodes, and never from stored weights.
_MOST_LISTED = 6
_ATCNET_STEPS = 20  # after pooling, as published
_SAFE_TYPES = ("torch.nn.", "braindecode.modules.", "braindecode.functional.")


class Braindecode(nn.Module):
    """Windows are resampled to `rate`. `units` are the chain's business, and `digest` is that of the `weights`."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: list[dict[str, Any]],
        architecture: str = "EEGNet",
        weights: str | None = None,
        freeze: bool = False,
        rate: float | None = None,
        units: str | None = None,
        scaled: bool = True,
        digest: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        kind = architecture_named(architecture)
        saved = read_weights(str(weights)) if weights else None
        if saved:
            if digest not in (None, saved.digest):
                raise InputError(f"model.weights: {weights} changed during the run.")
            _check_channels(saved.config, [each["ch_name"] for each in chs_info], _is_interpolated(kind))
            options = {key: value for key, value in saved.config.items() if key not in _OF_THE_STUDY} | options
            rate = rate or saved.config.get("sfreq")
        self.n_times = round(n_times * (rate or sfreq) / sfreq)
        if scaled and not saved:
            options = _scaled_lengths(kind.__name__, self.n_times, rate or sfreq) | options
        self.blueprint = {"architecture": architecture, "freeze": freeze, "rate": rate, "scaled": False, **options}
        sizes = {"n_chans": n_chans, "n_times": self.n_times, "sfreq": float(rate or sfreq), "chs_info": chs_info}
        self.network = _built(kind, sizes | {"n_outputs": n_outputs}, options)
        self.outputs: list[str] = []
        if saved or freeze:
            with torch.no_grad(), torch.random.fork_rng([]):
                wider = _built(kind, sizes | {"n_outputs": n_outputs + 1}, options)
                x = torch.zeros(2, n_chans, self.n_times)
                self.network.eval()(x), wider.eval()(x)  # some layers take their size from the first input
            shapes = {key: value.shape for key, value in wider.state_dict().items()}
            keys = [key for key, value in self.network.state_dict().items() if shapes.get(key) != value.shape]
            self.outputs = sorted(
                {
                    key.partition(".parametrizations.")[0] if ".parametrizations." in key else key.rpartition(".")[0]
                    for key in keys
                }
            )
        if saved:
            load_into(self.network, saved.state, [*self.outputs, _INTERPOLATION])

    @staticmethod
    def preload(device: torch.device) -> None:
        import_module("braindecode.models")

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[2] != self.n_times:  # mirrored, so that the window's ends do not meet
            spectrum = torch.fft.rfft(torch.cat([x, x.flip(2)], 2).float(), norm="forward")
            x = torch.fft.irfft(spectrum, 2 * self.n_times, norm="forward")[..., : self.n_times].contiguous()
        scores = self.network(x)
        return scores.mean(2) if scores.ndim == 3 else scores  # a prediction per time step


class Frozen(FeatureRegression):
    """Logistic regression on what enters a network's head. Without weights, the network is one fixed random draw."""

    network: Braindecode

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: list[dict[str, Any]],
        C: float = 0.01,
        **options: Any,
    ) -> None:
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(0)
            network = Braindecode(n_chans, n_times, n_outputs, sfreq, chs_info, **options).eval().requires_grad_(False)
        super().__init__(
            _head_input(network, torch.zeros(2, n_chans, n_times)).shape[1], n_outputs, C, standardise=True
        )
        vars(self)["network"] = network  # no submodule, so that it stays out of each fold's checkpoint
        self.blueprint = network.blueprint | {"C": C}

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        return torch.cat([_head_input(self.network.to(x.device), x) for x in windows()])

    def frozen_weights(self) -> dict[str, Tensor]:
        return self.network.state_dict()

    def load_frozen_weights(self, weights: dict[str, Tensor]) -> None:
        self.network.load_state_dict(weights)


def architecture_named(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from braindecode.models.util import interpolated_models_dict, models_dict, non_classification_models

    registry = models_dict | interpolated_models_dict
    known = {each.casefold(): each for each in registry}
    if (found := known.get(str(name).casefold())) is None:
        close = [known[each] for each in get_close_matches(str(name).casefold(), known)]
        choices = close or [each for each in sorted(registry) if each not in non_classification_models]
        raise InputError(f"braindecode has no model.architecture {name!r}. It has {', '.join(choices)}.")
    if found in non_classification_models:
        raise InputError(f"braindecode's {found} is no classifier: it does not give one score per class.")
    return registry[found]


def _is_interpolated(kind: Any) -> bool:
    return hasattr(kind, "_TARGET_CHS_INFO")


def _scaled_lengths(architecture: str, n_times: int, sfreq: float) -> dict[str, int]:
    """Two networks have lengths that suit only 4 s at 250 Hz, and learn nothing from a short window with them.

    EEGConformer would pool it into a single token. ATCNet would stop pooling, and see only its last few samples.
    """
    if architecture == "EEGConformer":
        pool = max(2, round(min(0.3 * sfreq, n_times / 7)))
        stride = max(1, round(min(0.06 * sfreq, pool / 2)))
        return {"filter_time_length": max(2, round(0.1 * sfreq)), "pool_time_length": pool, "pool_time_stride": stride}
    if architecture == "ATCNet":
        first = max(1, round((n_times / _ATCNET_STEPS) ** 0.5))
        return {
            "conv_block_kernel_length_1": max(2, round(0.256 * sfreq)),
            "conv_block_pool_size_1": first,
            "conv_block_pool_size_2": -(-n_times // (_ATCNET_STEPS * first)),
        }
    return {}


def _built(kind: Any, sizes: dict[str, Any], options: dict[str, Any]) -> nn.Module:
    """braindecode imports a class that an option names, so only its own and torch's may be named."""
    from braindecode.models.base import resolve_type_kwargs

    backbone = kind.__base__ if _is_interpolated(kind) else kind  # A wrapper's signature hides its options.
    parameters = {**inspect.signature(backbone.__init__).parameters, **inspect.signature(kind.__init__).parameters}
    for key, value in options.items():
        names_a_class = key in parameters and isinstance(parameters[key].default, type) and isinstance(value, str)
        if names_a_class and not value.startswith(_SAFE_TYPES):
            raise InputError(f"The network's {key} is {value}, and npa imports only torch's and braindecode's layers.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = resolve_type_kwargs(backbone, dict(options))
        return kind.from_config({key: value for key, value in sizes.items() if key in parameters} | options)


def _check_channels(config: dict[str, Any], names: list[str], interpolated: bool) -> None:
    """Weights for as many other electrodes have the right shapes, so only their names can tell."""
    theirs = [standard_name(str(each.get("ch_name"))) for each in config.get("chs_info") or []]
    if interpolated or len(theirs) != len(names):
        return
    spelled = {standard_name(name).casefold(): name for name in names}
    wanted = [spelled.get(name.casefold()) for name in theirs]
    if None in wanted:
        places = [at for at, name in enumerate(wanted) if name != names[at]][:_MOST_LISTED]
        warn_of("other_electrodes", theirs=[theirs[at] for at in places], ours=[names[at] for at in places])
    elif wanted != names:
        listed = ",".join(filter(None, wanted))
        raise InputError(
            f"model.weights were trained on these channels in another order. Add 'data.channels=[{listed}]'."
        )


@torch.no_grad()
def _head_input(network: Braindecode, x: Tensor) -> Tensor:
    layers = dict(network.network.named_modules())
    taken = list[Tensor]()
    final = layers.get("final_layer")
    whole = final is not None and not isinstance(final, nn.ModuleList | nn.Identity)
    hooks = [
        layers[name].register_forward_pre_hook(lambda _, inputs: taken.append(inputs[0].reshape(len(x), -1)))
        for name in (["final_layer"] if whole else network.outputs)
    ]
    try:
        network(x)
    finally:
        for hook in hooks:
            hook.remove()
    if not taken:
        raise InputError(f"model.freeze finds no head in {type(network.network).__name__}.")
    return torch.cat(taken, 1).float()
