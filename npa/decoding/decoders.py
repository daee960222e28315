"""From a model's settings to a torch module, and from a module to probabilities."""

import inspect
import pkgutil
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from npa.config.model import Model
from npa.decoding.alignment import adapts_to_people, align, as_person, calibrate
from npa.decoding.features import FeatureTable, Linear, Samples, table_of, tabulator
from npa.decoding.models.braindecode import Braindecode, Frozen
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.models.subjects import SubjectRegression
from npa.design.layout import Layout
from npa.errors import InputError
from npa.filters.learnable import LearnableAmplifier
from npa.loading.signal import Windows
from npa.recordings.channels.standard import info_from
from npa.spectra.fit import SpectralFit
from npa.storage.files import digest

_POOLED = "pooled."
_WINDOWS, _RATES = (1.0, 2.0, 4.0, 5.0, 8.0, 10.0, 30.0), (200.0, 250.0, 256.0)
_USUAL = ((4.0, 200.0), (5.0, 256.0), (30.0, 100.0))  # windows and rates that networks were published with


def build_decoder(
    model: Model, layout: Layout, n_times: int, classes: Sequence[str], start: SpectralFit | None = None
) -> nn.Module:
    """With `start`, a learnable amplifier with those parameters goes in front."""
    if model.code and model.own is None:
        raise InputError(f"The decoder {model.name} is your own. Give it to npa.train, npa.sweep or npa.predict.")
    if model.own and model.is_estimator:
        network: nn.Module = EstimatorDecoder(model.own.template, classes, layout.channels)
    else:
        kind = _class_of(model)
        if not (inspect.isclass(kind) and issubclass(kind, nn.Module)):
            raise InputError(f"{model.target} cannot be built: it is not a torch module.")
        kind = Frozen if kind is Braindecode and model.options.get("freeze") else kind
        build = partial(_built, kind, model, layout, classes)
        try:
            network = build(n_times, layout.sfreq)
        except InputError:
            raise
        except Exception as error:  # networks refuse a size, or fail to download a table, with errors of every kind
            name = model.options.get("architecture") or (model.name if model.code else model.target)
            raise InputError(
                f"{name} cannot be built for windows of {len(layout.channels)} channels and {n_times} samples at "
                f"{layout.sfreq:g} Hz: {' '.join(str(error).split())[:400].rstrip('.') or type(error).__name__}."
                + ("" if isinstance(error, OSError | ImportError) else _demands(build, n_times, layout.sfreq))
            ) from error
    if model.latent_alignment and not isinstance(network, Linear | EstimatorDecoder):
        align(network, torch.randn(2, len(layout.channels), n_times, generator=torch.Generator().manual_seed(0)))
    if model.pool_windows:
        vars(network)["pools_windows"] = True
    if start is None:
        return network.train()
    if isinstance(network, Linear | EstimatorDecoder):
        raise InputError(f"A learnable filter needs a decoder that is trained by gradients, unlike {model.name}.")
    return nn.Sequential(LearnableAmplifier(start, layout.sfreq), network).train()


def is_linear(model: Model) -> bool:
    """Tell, without building it, whether a decoder is a regression on features."""
    kind = _class_of(model)
    return inspect.isclass(kind) and issubclass(kind, Linear)


def _class_of(model: Model) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # braindecode's import
        return model.own.template if model.own else _imported(str(model.target))


def _built(
    kind: type[nn.Module], model: Model, layout: Layout, classes: Sequence[str], n_times: int, sfreq: float
) -> nn.Module:
    """A network is tried on two windows."""
    n_chans = len(layout.channels)
    parameters = inspect.signature(kind).parameters
    given: dict[str, Any] = {"n_chans": n_chans, "n_times": n_times, "n_outputs": len(classes), "sfreq": sfreq}
    if "chs_info" in parameters:
        given["chs_info"] = info_from(layout.channels, sfreq, layout.positions)["chs"]
    if issubclass(kind, FeatureRegression) and "classes" in parameters:
        given["classes"] = classes
    network = kind(**(_accepted(kind, given) if model.own else given), **model.options)
    if isinstance(network, Linear):
        recipe = None if str(model.target).startswith("npa.") else id(kind)  # a user's class may be redefined
        vars(network)["recipe"] = digest(model.target, model.options, classes, recipe)
        return network
    with torch.no_grad():
        shape = tuple(network.eval()(torch.zeros(2, n_chans, n_times)).shape)
    if shape != (2, len(classes)):
        raise ValueError(f"its output for 2 windows has shape {shape}, not one score per class")
    return network


def _demands(build: Callable[[int, float], nn.Module], n_times: int, sfreq: float) -> str:
    """The nearest window or rate under which it can be built, if any. Advice is given only where it was tried."""
    seconds = n_times / sfreq
    reasons = Counter[str]()
    others = sorted(set(_WINDOWS) - {seconds}, key=lambda each: abs(each - seconds))
    trials = [(others[0], sfreq), (others[-1], sfreq), *((seconds, rate) for rate in _RATES)]
    trials += [*((window, sfreq) for window in others[1:-1]), *_USUAL]
    found = []
    for window, rate in trials:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                build(round(window * rate), rate)
        except Exception as error:  # as above
            reasons[str(error)] += 1
            if reasons[str(error)] == len(_RATES) + 2 == reasons.total():  # neither is the cause
                break
            continue
        found.append((window, rate))
        if (window, rate) != (others[-1], sfreq):  # the farthest window only shows whether length matters
            break
    if not found:
        return ""
    window, rate = found[-1]
    changes = []
    if window != seconds:
        changes.append(f"data.window={window:g}")
    if rate != sfreq:
        changes.append(f"data.sfreq={rate:g}")
    return f" It can be built with {' '.join(changes)}."


def _imported(target: str) -> type:
    try:
        return pkgutil.resolve_name(target)
    except Exception as error:  # a library that does not fit the installed versions can raise anything
        raise InputError(
            f"{target} cannot be imported ({error}). Check the name, and the installed versions."
        ) from error


def _accepted(kind: type, given: dict[str, Any]) -> dict[str, Any]:
    """A class of the user's need not take the sizes that it does not use."""
    parameters = inspect.signature(kind).parameters
    inherited = not any("__init__" in vars(each) for each in kind.__mro__[: kind.__mro__.index(nn.Module)])
    takes_all = not inherited and any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return {key: value for key, value in given.items() if takes_all or key in parameters}


def stored_state(decoder: nn.Module) -> dict[str, Tensor]:
    """Its state dict on the CPU, with a pooled reference if it has one."""
    pooled = decoder.pooled if isinstance(decoder, FeatureRegression) else None
    state = decoder.state_dict() | {_POOLED + key: value for key, value in (pooled or {}).items()}
    return {key: value.cpu() for key, value in state.items()}


def restore_state(decoder: nn.Module, state: dict[str, Tensor]) -> None:
    if isinstance(decoder, FeatureRegression):
        pooled = {key.removeprefix(_POOLED): value for key, value in state.items() if key.startswith(_POOLED)}
        decoder.pooled = pooled or None
        state = {key: value for key, value in state.items() if not key.startswith(_POOLED)}
    decoder.load_state_dict(state)


@torch.no_grad()
def probabilities(decoder: nn.Module, windows: Windows) -> np.ndarray:
    """Predict the probabilities (windows, classes)."""
    if isinstance(decoder, Linear):
        return from_table(decoder, table_of(decoder.to(windows.bank.device), windows))
    return predictor(decoder, windows)(windows.samples)


@torch.no_grad()
def from_table(decoder: nn.Module, table: FeatureTable) -> np.ndarray:
    return decoder(table.values).double().softmax(1).cpu().numpy()[table.row_of]


@torch.no_grad()
def predictor(decoder: nn.Module, windows: Windows) -> Callable[[Samples], np.ndarray]:
    """`probabilities` for any version of the windows."""
    decoder.to(windows.bank.device).eval()
    if isinstance(decoder, Linear):
        tabulate = tabulator(decoder, windows)
        return lambda samples: from_table(decoder, tabulate(samples))

    if isinstance(decoder, EstimatorDecoder):
        return lambda samples: decoder.probabilities(samples(windows.rows))
    return _network_predictor(decoder, windows)


def _network_predictor(network: nn.Module, windows: Windows) -> Callable[[Samples], np.ndarray]:
    """A network that adapts is calibrated once for each person, on their true windows and without weights."""
    parts: list[tuple[np.ndarray, list[Tensor]]] = [(windows.rows, [])]
    if adapts_to_people(network):
        parts = [
            (rows, calibrate(network, partial(windows.samples, windows.calibrating([unit])[0])))
            for unit, rows in windows.rows_by_unit().items()
        ]

    @torch.no_grad()
    def predict(samples: Samples) -> np.ndarray:
        logits = []
        for rows, statistics in parts:
            with as_person(network, statistics):
                logits += [network(x) for x in samples(rows)]
        return _probabilities_from(torch.cat(logits), windows.subjects if pools_windows(network) else None)

    return predict


def pools_windows(decoder: nn.Module) -> bool:
    """Tell whether a decoder gives all windows of a person one prediction."""
    return isinstance(decoder, SubjectRegression) or any(hasattr(each, "pools_windows") for each in decoder.modules())


def _probabilities_from(logits: Tensor, subjects: np.ndarray | None) -> np.ndarray:
    """Given the `subjects` of the windows, each window gets its subject's mean logits."""
    table = pd.DataFrame(logits.double().cpu().numpy())
    if subjects is not None:
        table = table.groupby(subjects).transform("mean")
    return torch.tensor(table.to_numpy()).softmax(1).numpy()
