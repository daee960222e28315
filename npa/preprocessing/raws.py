"""The chain on Raw objects in memory. The input is never changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import torch
from torch import Tensor

from npa.errors import SEE_INSPECT, InputError, plural, warn
from npa.preprocessing.calibration import Calibration, Channels, by_recording, equalised
from npa.preprocessing.chain import Chain, Passage
from npa.preprocessing.marking import Marking, annotate
from npa.preprocessing.pieces import Cutter, Piece, good_stretches
from npa.preprocessing.steps.cleaning import Cleaner
from npa.recordings.channels.sensors import (
    choose_sensor,
    notes,
    required_signal_names,
    rows_of,
    sensor_of,
    signal_names,
)
from npa.recordings.channels.standard import normalise_channels, positioned
from npa.recordings.formats.trials import as_raw
from npa.recordings.spans import blank_dead_channels, is_fault, usable_spans
from npa.recordings.writing import check_writable, write
from npa.storage.files import PathLike, write_json

_NO_SIGNAL = "No usable signal: every sample is constant, NaN, faulty or marked BAD."


@dataclass(frozen=True)
class Processed:
    raws: list[mne.io.BaseRaw]
    passage: Passage

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the first recording, and the filter's JSON beside it."""
        path = Path(path)
        check_writable(path, overwrite, also=(path.with_suffix(".json"),))
        write(self.raws[0], path, overwrite=overwrite)
        extras = {"channels": self.passage.calibration.channels.names, "cleaning": self.passage.outline()}
        write_json(path.with_suffix(".json"), dict(self.passage.exported() or {}) | extras)


def process(
    raws: Sequence[mne.io.BaseRaw | mne.BaseEpochs],
    chain: Chain,
    eog: Sequence[str] | None = None,
    sensor: str | None = None,
) -> Processed:
    """Run `chain` on one person's recordings with one pooled calibration, so that differences between them survive.

    Each recording weighs the same in it.
    """
    if any(getattr(step, "learnable", False) for step in chain.steps):
        raise InputError("A learnable filter exists only inside a decoder. Use preprocess npa here.")
    if chain.function:
        raise InputError("A condition of your own is for a study. On one recording, call the function yourself.")
    if any(step.has_population for step in chain.steps):
        warn("This condition maps to other subjects' spectra. Outside a study there are none, so it changes little.")
    outputs = [as_raw(raw).load_data(verbose="error") for raw in raws]
    for raw in outputs:
        choose_sensor(raw.info, sensor)
    infos = [standard_info(raw) for raw in outputs]
    channels = _common_channels(infos, eog)
    chain.check(channels)
    pieces = []
    signal = []
    given_up = []
    for index, (raw, info) in enumerate(zip(outputs, infos, strict=True)):
        cutter = _marked(raw, info, channels, chain.marking)
        given_up += cutter.given_up
        for piece, samples in cutter.pieces(index):
            pieces.append(piece)
            signal.append(samples)
    count = sum(sum(map(is_fault, raw.annotations.description, raw.annotations.ch_names)) for raw in outputs)
    if count and chain.marking != "off":
        warn(f"{plural(count, 'bad span is', 'bad spans are')} annotated, and left out of all estimates.")
    channels = channels.with_bads(given_up)
    stretches = equalised(by_recording(good_stretches(pieces)))
    if not stretches:
        raise InputError(_NO_SIGNAL)

    passage = chain.run(Passage(Calibration(signal, stretches, channels)))
    results = list(passage.calibration.signal)
    keep_offset = all(step.keeps_offset for step in chain.steps)
    cleaner = passage.find(Cleaner)
    replaced = cleaner.matrix.diagonal() == 0 if cleaner else np.zeros(len(channels.names), bool)
    for index, (raw, info) in enumerate(zip(outputs, infos, strict=True)):
        own = [each for each in zip(pieces, signal, results, strict=True) if each[0].recording == index]
        _put_back(raw, _rows(info, channels.names), own, keep_offset, replaced)
        if cleaner and cleaner.interpolated:
            raw.info["bads"] = list(raws[index].info["bads"])
    return Processed(outputs, passage)


def mark_bad_spans(raw: mne.io.BaseRaw) -> None:
    """Annotate the faults of `raw`, and list as bad the channels that are faulty most of the time. In place."""
    info = standard_info(raw)
    _marked(raw, info, _common_channels([info], None), "mark")


def eeg_pieces(raw: mne.io.BaseRaw, only: Sequence[str] | None = None) -> list[Tensor]:
    """Return the usable stretches of the EEG channels, as they are.

    Given `only` some, the others' faults do not count.
    """
    names = required_signal_names(raw.info)
    data = raw.get_data(rows_of(raw, names))
    blank_dead_channels(data)
    spans = usable_spans(raw, data, only)
    if only is not None and list(only) != names:
        data = data[[names.index(name) for name in only]]
    pieces = [torch.from_numpy(data[:, start:stop]) for start, stop in spans]
    if not pieces:
        raise InputError(_NO_SIGNAL)
    return pieces


def standard_info(raw: mne.io.BaseRaw) -> mne.Info:
    """Return the channels as `npa.read` would see them, so that an ECG typed as EEG stays out of a
    Raw from elsewhere.
    """
    if notes(raw.info)["settled"]:
        return raw.info.copy()
    empty = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose="error")
    with mne.use_log_level("error"):
        normalise_channels(empty)
    return empty.info


def _common_channels(infos: Sequence[mne.Info], eog: Sequence[str] | None) -> Channels:
    first = infos[0]
    names = required_signal_names(first)
    sfreq = first["sfreq"]
    listed = ", ".join(first["ch_names"])
    if any(set(signal_names(info)) != set(names) or info["sfreq"] != sfreq for info in infos):
        raise InputError("Recordings that share one filter need the same EEG channels and sampling rate.")
    shared = set.intersection(*(set(info["ch_names"]) for info in infos))
    if eog is None:
        kinds = dict(zip(first["ch_names"], first.get_channel_types(), strict=True))
        eog = [name for name, kind in kinds.items() if kind == "eog" and name in shared]
    if missing := [name for name in eog if name not in shared]:
        raise InputError(f"There is no channel {missing[0]!r}; the channels are {listed}. {SEE_INSPECT}")
    bads = [name for name in names if any(name in info["bads"] for info in infos)]
    band = max(info["highpass"] for info in infos), min(info["lowpass"] for info in infos)
    return Channels(sfreq, names, list(eog), bads, positioned(first), band, sensor_of(first))


def _marked(raw: mne.io.BaseRaw, info: mne.Info, channels: Channels, marking: Marking) -> Cutter:
    cutter = Cutter(raw, _rows(info, [*channels.names, *channels.eog]), channels, marking)
    if marking != "off":
        annotate(raw, _rows(info, channels.names), cutter.faults)
    given_up = [raw.ch_names[row] for row in _rows(info, cutter.given_up)]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *given_up]))
    return cutter


def _rows(info: mne.Info, names: Sequence[str]) -> list[int]:
    return [info["ch_names"].index(name) for name in names]


def _put_back(
    raw: mne.io.BaseRaw,
    rows: list[int],
    pieces: Sequence[tuple[Piece, Tensor, Tensor]],
    keep_offset: bool,
    replaced: np.ndarray,
) -> None:
    """Write the `pieces` (where, the chain's input, its output) over the `rows` of `raw`.

    With `keep_offset`, only the chain's own change is made: means and faults stay, except on `replaced` channels.
    """
    if not keep_offset:  # padding at the old offset would be a step beside the filtered signal
        raw.apply_function(lambda x: x * 0, rows, channel_wise=False)
    for piece, before, after in pieces:
        start = round(piece.onset * raw.info["sfreq"])
        span = slice(start, start + piece.length)
        samples = after.numpy()
        if keep_offset:
            given = np.nan_to_num(raw[rows, span][0], posinf=0, neginf=0)
            changed = given + (samples - before[: len(rows)].numpy())
            samples = np.where(replaced[:, None], samples + given.mean(1, keepdims=True), changed)
        raw[rows, span] = samples
