"""Plain arrays as recordings. What a file leaves open is found where only one choice fits, or else asked for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import permutations
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.names import standard_names
from npa.recordings.channels.units import assumed_scale
from npa.recordings.formats.containers import Variable, loaded, variables_in
from npa.recordings.formats.fieldtrip import read_fieldtrip
from npa.recordings.formats.trials import joined

_RATE = re.compile(r"(.*\.)?(fs|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?))", re.IGNORECASE)
_NAMES = re.compile(r".*(ch(an\w*|_?names?)|labels?|electrodes?|clab)\w*", re.IGNORECASE)
_ONE_NAME = re.compile(r"(.*\.)?(ch|chan|channel|electrode)s?(_?(label|name)s?)?", re.IGNORECASE)
_CLASSES = re.compile(r"(.*\.)?(y|labels?|stages?|targets?|class(es)?)", re.IGNORECASE)
_AXES = ("trials", "channels", "time")
_MOST_CHANNELS = 512
_SHORTEST_SECONDS = 0.5
_SMOOTH, _ROUGH = 0.5, 0.2  # correlations between neighbours along time, and along trials


@dataclass(frozen=True)
class ArrayChoices:
    channels: Sequence[str] | None = None
    variable: str | None = None
    axes: Sequence[str] | None = None


def listed(names: str | Sequence[str] | None) -> list[str] | None:
    """Take names from a list, or from text such as "Fp1, Fp2"."""
    if isinstance(names, str):
        names = re.split(r"[,;|]" if re.search(r"[,;|]", names) else r"\s+", names)
    return None if names is None else [name for each in names if (name := str(each).strip(" []'\""))] or None


def read_array(path: Path, sfreq: float | None, guess_units: bool, choices: ArrayChoices) -> mne.io.BaseRaw:
    variables = variables_in(path)
    known = {each.name for each in variables}
    owners = [name.removesuffix(".trial") for name in known if name.endswith(".trial")]
    if not choices.variable and any({f"{owner}.label", f"{owner}.time"} <= known for owner in owners):
        return read_fieldtrip(path, guess_units)
    chosen = _signal(path, variables, choices)
    names = _names(path, choices.channels, _own_names(variables, chosen))
    sfreq = _rate(path, variables, sfreq)
    x = loaded(path, chosen)
    if np.iscomplexobj(x):
        raise InputError(f"{path}: {chosen} holds complex numbers, and is no signal.")
    classes = {each.shape[0]: each for each in variables if each is not chosen and _holds_classes(each)}
    if x.ndim == 2:
        x = _with_lone_channel(path, chosen, x, names, choices.axes, classes)
    x = x[None] if x.ndim == 1 else x.transpose(_order(path, chosen, x, names, sfreq, choices.axes, classes))
    x = np.array(x, float, order="C")
    if names and len(names) != x.shape[-2]:
        raise InputError(f"{path}: {len(names)} channels are named, and {chosen} has {x.shape[-2]}.")
    if names and len(set(names)) < len(names):
        raise InputError(f"{path}: two channels are named {next(each for each in names if names.count(each) > 1)}.")
    if guess_units:
        x *= assumed_scale(x if x.ndim == 2 else x[0], path.name)
    info = mne.create_info(list(names) if names else x.shape[-2], sfreq, "eeg")
    if x.ndim == 2:
        return mne.io.RawArray(x, info)
    raw = joined(list(x), info, ["trial"] * len(x), [0.0] * len(x))
    if len(x) in classes:
        seconds = x.shape[2] / sfreq
        labels = [f"{code:g}" for code in np.ravel(classes[len(x)].load())]
        raw.annotations.append(seconds * np.arange(len(x)), seconds, labels)
    return raw


def _names(path: Path, given: Sequence[str] | None, own: list[str] | None) -> Sequence[str] | None:
    """Given names replace a file's own, unless those are the same electrodes in another order."""
    if not given or not own:
        return given or own
    wanted = standard_names(given)
    present = standard_names(own)
    if wanted != present and len(set(wanted) & set(present)) > len(own) / 2:
        warn_of("own_channel_names", file=path.name)
        return own
    return given


def _holds_classes(variable: Variable) -> bool:
    return variable.numeric and len(variable.shape) == 1 and bool(_CLASSES.fullmatch(variable.name))


def _with_lone_channel(
    path: Path,
    chosen: Variable,
    x: np.ndarray,
    names: Sequence[str] | None,
    axes: Sequence[str] | None,
    classes: Collection[int],
) -> np.ndarray:
    """Give trials of one channel their third axis back, and leave any other array with two as it is.

    `classes` are the lengths of the file's lists of classes.
    """
    has_lone_axis = len(chosen.stored) == 3
    if axes and len(axes) == 3:
        lone = list(axes).index("channels") if "channels" in axes else 0
        return x.reshape(chosen.stored) if has_lone_axis else np.expand_dims(x, lone)
    if axes or (names and len(names) > 1):
        return x
    if names:
        return x[:, None]
    if (has_lone_axis and chosen.stored[0] > 1) or min(x.shape) in classes:
        raise InputError(
            f"{path}: the axes of {chosen} are not clear, as it may hold trials of one channel. Give `channels`, or "
            "`axes`, such as trials,time,channels."
        )
    return x


def _signal(path: Path, variables: Sequence[Variable], choices: ArrayChoices) -> Variable:
    count = len(choices.channels or ())
    wanted = (choices.variable or "").strip("/").replace("/", ".")
    fitting = [each for each in variables if each.numeric and 1 <= len(each.shape) <= 3 and min(each.shape)]
    if wanted:
        fitting = [each for each in fitting if each.name == wanted or fnmatchcase(each.name, wanted)]
    else:
        fitting = [each for each in fitting if max(each.shape) > max(count, 16) and not _holds_classes(each)]
        lines = [each for each in fitting if len(each.shape) == 1]
        fitting = lines if count == 1 and lines else [each for each in fitting if len(each.shape) > 1]
        fitting = [each for each in fitting if count in each.shape] or fitting
    if len(fitting) == 1:
        return fitting[0]
    shown = "; ".join(map(str, (fitting or variables)[:12])) or "nothing"
    if fitting:
        raise InputError(f"{path}: several variables could be the signal: {shown}. Name one as `variable`.")
    what = f"array of numbers named {choices.variable!r}" if wanted else "array of numbers with two or three axes"
    raise InputError(f"{path}: has no {what}, and is no FieldTrip structure. It holds {shown}.")


def _own_names(variables: Sequence[Variable], signal: Variable) -> list[str] | None:
    for each in variables:
        if _NAMES.fullmatch(each.name) and not each.numeric and len(each.shape) == 1 and each.shape[0] in signal.shape:
            names = [name.decode() if isinstance(name, bytes) else name for name in np.ravel(each.load()).tolist()]
            if all(isinstance(name, str) for name in names) and len(set(names)) == each.shape[0]:
                return [name.strip() for name in names]
    lone = [each for each in variables if _ONE_NAME.fullmatch(each.name) and not each.numeric and not each.shape]
    if len(lone) == 1 and (len(signal.shape) == 1 or (len(signal.shape) == 2 and len(signal.stored) == 3)):
        name = np.ravel(lone[0].load()).tolist()[0]
        return [(name.decode() if isinstance(name, bytes) else str(name)).strip()]
    return None


def _rate(path: Path, variables: Sequence[Variable], given: float | None) -> float:
    stated = {
        float(np.squeeze(each.load()))
        for each in variables
        if each.numeric and not each.shape and _RATE.fullmatch(each.name)
    }
    if given and stated and given not in stated:
        warn_of("given_rate", file=path.name, stated=min(stated), given=given)
    if not given and (len(stated) != 1 or not min(stated) > 0):
        raise InputError(f"{path}: does not state its rate. Give sfreq, in Hz.")
    return given or stated.pop()


def _order(
    path: Path,
    chosen: Variable,
    x: np.ndarray,
    names: Sequence[str] | None,
    sfreq: float,
    axes: Sequence[str] | None,
    n_trials: Collection[int],
) -> tuple[int, ...]:
    """Return the places of the trials, if there are any, the channels and time.

    `n_trials` are likely numbers of those.
    """
    roles = _AXES[-x.ndim :]
    if axes:
        if sorted(axes) != sorted(roles):
            raise InputError(f"{path}: axes must be {','.join(roles)} in the order of {chosen}; got {','.join(axes)}.")
        return tuple(map(list(axes).index, roles))
    orders = [
        order
        for order in permutations(range(x.ndim))
        if (x.shape[order[-2]] == len(names) if names else x.shape[order[-2]] <= _MOST_CHANNELS)
    ]
    if not orders and names:
        raise InputError(f"{path}: {len(names)} channels are named, and no axis of {chosen} has that size.")
    orders = [order for order in orders if x.shape[order[-1]] >= _SHORTEST_SECONDS * sfreq] or orders
    orders = [order for order in orders if x.ndim == 3 and x.shape[order[0]] in n_trials] or orders
    if len(orders) == 2 and x.ndim == 3 and orders[0][1] == orders[1][1]:  # a signal is smooth only along time
        smoothness = [_smoothness(x.transpose(order)) for order in orders]
        if max(smoothness) > _SMOOTH and min(smoothness) < _ROUGH:
            return orders[int(np.argmax(smoothness))]
    if len(orders) != 1:
        hint = "" if names else "`channels`, or "
        raise InputError(f"{path}: the axes of {chosen} are not clear. Give {hint}`axes`, such as {','.join(roles)}.")
    return orders[0]


def _smoothness(x: np.ndarray) -> float:
    part = np.nan_to_num(x[:256, :8, :256].astype(float))
    part -= part.mean(2, keepdims=True)
    return float(np.sum(part[..., 1:] * part[..., :-1]) / (np.square(part).sum() or 1))
