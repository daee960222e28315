"""What the recordings of a data set have in common, found out before any heavy work."""

import importlib
import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from npa.decoding.cache import Cache
from npa.decoding.settings import Data
from npa.errors import InputError, warn
from npa.recordings.channels import eeg_names, positioned, standard_name
from npa.recordings.source import Source

_FINGERPRINT_SAMPLES = 16
_SAME_WITHIN = 0.01  # of the signal's SD: wide enough for another format's rounding


@dataclass(frozen=True)
class Layout:
    eeg: list[str]  # what is read and cleaned
    channels: list[str]  # what the decoder gets
    sfreq: float
    positions: dict[str, list[float]]


def find_sources(data: Data) -> list[Source]:
    """The recordings of `data`, with its subject selection and event mapping applied."""
    module = data.finder or f"npa.recordings.sets.{data.name}"
    try:
        find = importlib.import_module(module).find
    except ModuleNotFoundError as error:
        raise InputError(f"There is no data set {data.name!r}: {error}.") from error
    if unknown := set(data.options) - set(inspect.signature(find).parameters):
        raise InputError(f"data={data.name} has no setting {', '.join(sorted(unknown))}.")
    sources: list[Source] = find(Path(data.root).expanduser() if data.root else None, **data.options)
    if data.subjects is not None:
        present = {_number_blind(source.subject): source.subject for source in sources}
        if missing := [name for name in data.subjects if _number_blind(name) not in present]:
            raise InputError(f"There is no subject {missing[0]}; the subjects are {', '.join(present.values())}.")
        sources = [each for each in sources if _number_blind(each.subject) in map(_number_blind, data.subjects)]
    if data.events:
        sources = [replace(each, events=data.events) if each.label is None else each for each in sources]
    if unlabelled := [each for each in sources if each.label is None and not each.events]:
        raise InputError(
            f"{unlabelled[0].path}: has no class. Give each recording a label, or map events to classes, "
            "as in 'data.events={1:house,2:face}'."
        )
    return in_order(sources)


def in_order(sources: Sequence[Source]) -> list[Source]:
    """By subject, session and name. The order comes from the names alone, never from the labels."""
    return sorted(
        sources,
        key=lambda each: (_natural(each.subject), each.subject, _natural(each.session), each.path.name, each.path),
    )


def read_header(source: Source, cache: Cache) -> dict[str, Any]:
    """Channels, rate, length and a fingerprint of the samples. Cached, so a warm run opens no recording."""

    def build(_: Path) -> dict[str, Any]:
        raw = source.open()
        if not (eeg := eeg_names(raw.info)):
            raise InputError(f"{source.path}: has no EEG among its channels {', '.join(raw.ch_names)}.")
        starts = (raw.n_times * np.array([1, 2, 3]) // 4).tolist()
        samples = np.hstack(
            [raw.get_data(sorted(eeg), at, min(at + _FINGERPRINT_SAMPLES, raw.n_times)) for at in starts]
        )
        samples -= samples.mean(1, keepdims=True)
        return {
            "eeg": eeg,
            "kinds": dict(zip(raw.ch_names, raw.get_channel_types(), strict=True)),
            "positions": positioned(raw.info),
            "n_times": raw.n_times,
            **{key: raw.info[key] for key in ("sfreq", "highpass", "lowpass", "bads")},
            "fingerprint": np.nan_to_num(samples / (np.nanstd(samples) or 1)).round(3),
        }

    return cache.fetch("header", source.digest, build)[1]


def without_duplicates(sources: Sequence[Source], headers: Sequence[dict[str, Any]]) -> list[int]:
    """Indices of the recordings to keep. The same signal under two subjects or two labels is an error."""
    kept: list[int] = []
    prints = [np.array(header["fingerprint"]) for header in headers]

    def same(a: int, b: int) -> bool:
        first, second = (headers[each]["fingerprint"][0][0] for each in (a, b))  # settles most pairs quickly
        if (
            abs(first - second) >= _SAME_WITHIN
            or headers[a]["n_times"] != headers[b]["n_times"]
            or prints[a].shape != prints[b].shape
        ):
            return False
        return sources[a].digest == sources[b].digest or bool(
            prints[a].any() and np.abs(prints[a] - prints[b]).max() < _SAME_WITHIN
        )

    for index, source in enumerate(sources):
        at = next((other for other in kept if same(other, index)), None)
        if at is None:
            kept.append(index)
            continue
        twin = sources[at]
        pair = f"{twin.path} and {source.path} are the same recording"
        if twin.subject != source.subject:
            raise InputError(f"{pair}, under subjects {twin.subject} and {source.subject}. Remove one.")
        if (twin.label, twin.events) != (source.label, source.events):
            raise InputError(f"{pair}, with different labels. Remove one.")
        warn(f"{pair}; it is used once.")
    return kept


def common_layout(sources: Sequence[Source], headers: Sequence[dict[str, Any]], data: Data) -> Layout:
    """Channels are matched by name. Differing sets are refused, unless `data.channels` says what to use."""
    eog = [standard_name(name) for name in data.eog or []]
    sets = [[name for name in header["eeg"] if name not in eog] for header in headers]
    shared = [name for name in sets[0] if all(name in names for names in sets)]
    wanted = data.subsets.get(data.channels, data.channels) if isinstance(data.channels, str) else data.channels
    if isinstance(wanted, str) and wanted not in ("all", "common"):
        choices = ", ".join(dict.fromkeys(["all", "common", *data.subsets]))
        raise InputError(f"data.channels must be a list such as [O1,O2], or one of {choices}; got {wanted!r}.")
    if isinstance(wanted, list):
        channels = list(dict.fromkeys(map(standard_name, wanted)))
        for source, header in zip(sources, headers, strict=True):
            check_channels(source, header["eeg"], channels)
    else:
        channels = shared
        for source, names in zip(sources, sets, strict=True):
            if wanted != "common" and set(names) != set(sets[0]):
                lacks, adds = (
                    ", ".join(sorted(set(a) - set(b))) or "none" for a, b in ((sets[0], names), (names, sets[0]))
                )
                raise InputError(
                    f"{source.path}: its channels differ from those of {sources[0].path.name} (missing: {lacks}; "
                    f"extra: {adds}). Use data.channels=common for the {len(shared)} that all recordings have."
                )
    if not channels or not set(channels) <= set(shared):
        raise InputError("data.channels leaves no EEG channel that all recordings have, or names one of data.eog.")
    sfreq = data.sfreq or min(header["sfreq"] for header in headers)
    return Layout(shared, channels, sfreq, {name: at for name, at in headers[0]["positions"].items() if name in shared})


def check_channels(source: Source, present: Sequence[str], needed: Sequence[str]) -> None:
    if missing := [name for name in needed if name not in present]:
        raise InputError(f"{source.path}: lacks the channels {', '.join(missing)}; it has {', '.join(present)}.")


def _number_blind(subject: str) -> str:
    return str(int(subject)) if subject.isdecimal() else subject


def _natural(text: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text))]
