"""The chain on Raw objects in memory. The input is never changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import torch
from torch import Tensor

from npa.errors import InputError
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.chain import Chain, Passage
from npa.preprocessing.pieces import Piece, cut, usable_stretches
from npa.recordings.channels import eeg_names, normalise_channels, positioned
from npa.recordings.spans import blank_dead_channels, usable_spans
from npa.recordings.writing import check_writable, write
from npa.storage import PathLike, write_json

_NO_SIGNAL = "No usable signal: every sample is constant, NaN or marked BAD."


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


def process(raws: Sequence[mne.io.BaseRaw], chain: Chain, eog: Sequence[str] | None = None) -> Processed:
    """Run `chain` on one person's recordings with one pooled calibration, so that differences between them survive."""
    if any(getattr(step, "learnable", False) for step in chain.steps):
        raise InputError("A learnable filter exists only inside a decoder. Use preprocess npa here.")
    outputs = [raw.copy().load_data(verbose="error") for raw in raws]
    infos = [standard_info(raw) for raw in outputs]
    channels = _common_channels(infos, eog)
    pieces, signal = [], []
    for index, (raw, info) in enumerate(zip(outputs, infos, strict=True)):
        for piece, samples in cut(raw, _rows(info, [*channels.names, *channels.eog]), channels, index):
            pieces.append(piece)
            signal.append(samples)
    stretches = usable_stretches(pieces)
    if not stretches:
        raise InputError(_NO_SIGNAL)

    passage = chain.run(Passage(Calibration(signal, stretches, channels)))
    results = list(passage.calibration.signal)
    keep_offset = all(step.keeps_offset for step in chain.steps)
    for index, (raw, info) in enumerate(zip(outputs, infos, strict=True)):
        own = [each for each in zip(pieces, signal, results, strict=True) if each[0].recording == index]
        _put_back(raw, _rows(info, channels.names), own, keep_offset)
    return Processed(outputs, passage)


def eeg_pieces(raw: mne.io.BaseRaw) -> list[Tensor]:
    """The usable stretches of all EEG channels, as they are."""
    if not (names := eeg_names(raw.info)):
        raise InputError(f"There is no EEG among the channels {', '.join(raw.ch_names)}.")
    data = raw.get_data(names)
    blank_dead_channels(data)
    pieces = [torch.from_numpy(data[:, start:stop]) for start, stop in usable_spans(raw, data)]
    if not pieces:
        raise InputError(_NO_SIGNAL)
    return pieces


def standard_info(raw: mne.io.BaseRaw) -> mne.Info:
    """The channels as `npa.read` would see them, so that an ECG typed as EEG stays out of a Raw from elsewhere."""
    empty = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose="error")
    with mne.use_log_level("error"):
        normalise_channels(empty)
    return empty.info


def _common_channels(infos: Sequence[mne.Info], eog: Sequence[str] | None) -> Channels:
    first = infos[0]
    names, sfreq, listed = eeg_names(first), first["sfreq"], ", ".join(first["ch_names"])
    if not names:
        raise InputError(f"There is no EEG among the channels {listed}.")
    if any(set(eeg_names(info)) != set(names) or info["sfreq"] != sfreq for info in infos):
        raise InputError("Recordings that share one filter need the same EEG channels and sampling rate.")
    shared = set.intersection(*(set(info["ch_names"]) for info in infos))
    if eog is None:
        kinds = dict(zip(first["ch_names"], first.get_channel_types(), strict=True))
        eog = [name for name, kind in kinds.items() if kind == "eog" and name in shared]
    if missing := [name for name in eog if name not in shared]:
        raise InputError(f"There is no channel {missing[0]!r}; the channels are {listed}.")
    bads = [name for name in names if any(name in info["bads"] for info in infos)]
    band = max(info["highpass"] for info in infos), min(info["lowpass"] for info in infos)
    return Channels(sfreq, names, list(eog), bads, positioned(first), band)


def _rows(info: mne.Info, names: Sequence[str]) -> list[int]:
    return [info["ch_names"].index(name) for name in names]


def _put_back(
    raw: mne.io.BaseRaw, rows: list[int], pieces: Sequence[tuple[Piece, Tensor, Tensor]], keep_offset: bool
) -> None:
    """Write the `pieces` (where, the chain's input, its output) over the `rows` of `raw`."""
    if not keep_offset:  # padding at the old offset would be a step beside the filtered signal
        raw.apply_function(lambda x: x * 0, rows, channel_wise=False)
    for piece, before, after in pieces:
        start = round(piece.onset * raw.info["sfreq"])
        span, samples = slice(start, start + piece.length), after.numpy()
        if keep_offset:
            taken_out = np.nan_to_num(raw[rows, span][0], posinf=0, neginf=0) - before[: len(rows)].numpy()
            samples = samples + taken_out
        raw[rows, span] = samples
