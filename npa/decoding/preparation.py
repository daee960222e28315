"""One subject's recordings, read, cleaned, filtered and scaled, one piece at a time and through the cache.

Nothing here sees a label. Every estimate is pooled over the subject's files, so that file boundaries cannot
write a label into the signal either.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.signal import resample_poly
from torch import Tensor

from npa.cleaning.cleaner import fit_cleaner
from npa.decoding.cache import Cache
from npa.decoding.conditions import default_fit_range, design_filter
from npa.decoding.layout import Layout, check_channels
from npa.decoding.scaling import scaling_matrix
from npa.decoding.settings import Data, Preprocess
from npa.decoding.signal_file import SignalFile
from npa.errors import InputError, collect_warnings
from npa.recordings.channels import info_from, standard_name
from npa.recordings.events import find_events
from npa.recordings.source import Source
from npa.recordings.spans import blank_dead_channels, usable_spans
from npa.spectra.density import pooled_psd

_SHORTEST_PIECE = 0.25  # seconds
_VALUES_PER_READ = 1 << 24


@dataclass(frozen=True)
class Prepared:
    """`record["pieces"]` has, per piece of `signal`, its recording's index, its start in seconds and its length."""

    signal: SignalFile
    record: dict[str, Any]


@dataclass(frozen=True)
class Group:
    """The recordings that share one cleaning model, filter and scale: a subject's, or a session's."""

    name: str
    sources: Sequence[Source]
    headers: Sequence[dict[str, Any]]
    layout: Layout
    data: Data
    cache: Cache
    device: torch.device

    def bytes_needed(self, preprocess: Preprocess, align: str) -> int:
        """Of cache, for the entries that are not there yet. Those that are there are marked as in use."""
        samples = sum(header["n_times"] / header["sfreq"] for header in self.headers) * self.layout.sfreq
        entries = {
            self.cache.path("cleaned", self._cleaned_key(preprocess)): len(self.layout.eeg),
            self.cache.path("filtered", self._filtered_key(preprocess, align)): len(self.layout.channels),
        }
        if self.data.reject_uv is not None:
            entries[self.cache.path("cleaned", self._cleaned_key(Preprocess()))] = len(self.layout.eeg)
        self.cache.used.update(entries)
        return round(4 * samples * sum(n_chans for entry, n_chans in entries.items() if not entry.exists()))

    def cleaned(self, preprocess: Preprocess) -> Prepared:
        entry = self.cache.fetch(
            "cleaned", self._cleaned_key(preprocess), lambda folder: self._clean(folder, preprocess)
        )
        return self._prepared(*entry, self.layout.eeg)

    def filtered(self, preprocess: Preprocess, align: str) -> Prepared:
        key = self._filtered_key(preprocess, align)
        entry = self.cache.fetch("filtered", key, lambda folder: self._filter(folder, preprocess, align))
        return self._prepared(*entry, self.layout.channels)

    def _prepared(self, folder: Path, record: dict[str, Any], names: list[str]) -> Prepared:
        lengths = [length for _, _, length in record["pieces"]]
        return Prepared(SignalFile(folder / "signal.f32", len(names), lengths, self.device), record)

    def _cleaned_key(self, preprocess: Preprocess) -> Any:
        data = self.data.model_dump(include={"eog", "reference", "bad_channels"})
        layout = (self.layout.eeg, self.layout.sfreq, self.layout.positions)
        return [source.digest for source in self.sources], layout, data, preprocess.line_noise, preprocess.blinks

    def _filtered_key(self, preprocess: Preprocess, align: str) -> Any:
        data = self.data.model_dump(include={"fit_range", "detrend"})
        return self._cleaned_key(preprocess), self.layout.channels, data, preprocess.model_dump(exclude={"name"}), align

    def _clean(self, folder: Path, preprocess: Preprocess) -> dict[str, Any]:
        names, sfreq = self.layout.eeg, self.layout.sfreq
        if self.data.eog is None:
            kinds = [header["kinds"] for header in self.headers]
            eog = [name for name in kinds[0] if all(each.get(name) == "eog" for each in kinds)]
        else:
            eog = [standard_name(name) for name in self.data.eog]
        loaded = SignalFile(folder / "loaded.f32", len(names) + len(eog), device=self.device)
        pieces, events = [], []
        for index, source in enumerate(self.sources):
            with collect_warnings():  # the header's record has them
                raw = source.open()
            check_channels(source, raw.ch_names, [*names, *eog])
            events.append(find_events(raw))
            for start, piece in _resampled_pieces(raw, names, eog, sfreq):
                loaded.append(piece)
                pieces.append((index, start, piece.shape[1]))
                del piece
            if not pieces or pieces[-1][0] != index:
                raise InputError(f"{source.path}: has no usable signal; it is constant, NaN or marked BAD throughout.")

        info = info_from(names, sfreq, self.layout.positions)
        info["bads"] = [name for name in names if any(name in header["bads"] for header in self.headers)]
        cleaner = fit_cleaner(
            loaded,
            loaded.lengths,
            info,
            eog,
            line_noise=preprocess.line_noise,
            blinks=preprocess.blinks,
            bad_channels=self.data.bad_channels,
            reference=self.data.reference,
        )
        signal = SignalFile(folder / "signal.f32", len(names))
        for piece in loaded:
            signal.append(cleaner(piece[: len(names)]))
        before = _spectra(loaded, sfreq)[1][: len(names)]
        SignalFile(folder / "before.f32", len(names)).append(before)
        loaded.path.unlink()
        return {"pieces": pieces, "events": events, "cleaning": cleaner.summary()}

    def _filter(self, folder: Path, preprocess: Preprocess, align: str) -> dict[str, Any]:
        cleaned, names, sfreq = self.cleaned(preprocess), self.layout.channels, self.layout.sfreq
        pieces, lengths = Rows(cleaned.signal, [self.layout.eeg.index(name) for name in names]), cleaned.signal.lengths
        fit_range = self.data.fit_range or default_fit_range(
            max(header["highpass"] for header in self.headers),
            min(sfreq / 2, *(header["lowpass"] for header in self.headers)),
        )
        bads = cleaned.record["cleaning"]["bad_channels"] if self.data.bad_channels == "zero" else []
        if set(names) <= set(bads):
            raise InputError(f"All of the chosen channels are flat or bad: {', '.join(names)}.")
        condition = design_filter(pieces, lengths, sfreq, names, preprocess, fit_range, bads)
        signal = SignalFile(folder / "signal.f32", len(names), device=self.device)
        for piece in pieces:
            signal.append(condition(piece))
        del piece
        freqs, after = _spectra(signal, sfreq)
        (before,) = SignalFile(cleaned.signal.path.with_name("before.f32"), len(self.layout.eeg), [len(freqs)])
        spectra = {"freqs": freqs, "before": before[pieces.picks].mean(0), "after": after.mean(0)}
        matrix = scaling_matrix(signal, sfreq, align, self.data.detrend)
        signal.transform(matrix)
        return cleaned.record | {"filter": condition.to_dict(), "spectra": spectra, "scaling": matrix}


@dataclass(frozen=True)
class Rows:
    """Some channels of every piece of a file."""

    signal: SignalFile
    picks: list[int]

    def __iter__(self) -> Iterator[Tensor]:
        leading = self.picks == list(range(len(self.picks)))
        return (piece[: len(self.picks)] if leading else piece[self.picks] for piece in self.signal)


def _resampled_pieces(raw: Any, names: list[str], eog: list[str], sfreq: float) -> Iterator[tuple[float, Tensor]]:
    """The usable stretches, each without its mean and at the rate `sfreq`, with their start in seconds."""
    picks = [raw.ch_names.index(name) for name in (*names, *eog)]
    data = np.empty((len(picks), raw.n_times), np.float32)
    step = _VALUES_PER_READ // len(picks)
    for start in range(0, raw.n_times, step):
        data[:, start : start + step] = raw.get_data(picks, start, min(start + step, raw.n_times))
    blank_dead_channels(data)
    np.nan_to_num(data[len(names) :], copy=False, posinf=0, neginf=0)
    native = raw.info["sfreq"]
    ratio = Fraction(sfreq / native).limit_denominator(20_000)
    for start, stop in usable_spans(raw, data[: len(names)]):
        if stop - start >= _SHORTEST_PIECE * native:
            piece = data[:, start:stop]
            piece -= piece.mean(1, keepdims=True, dtype=np.float64).astype(np.float32)
            if ratio != 1:
                piece = resample_poly(piece, ratio.numerator, ratio.denominator, axis=1, padtype="antireflect")
            yield start / native, torch.from_numpy(piece)


def _spectra(signal: SignalFile, sfreq: float) -> tuple[np.ndarray, Tensor]:
    """For the report, in µV²/Hz."""
    freqs, power = pooled_psd(signal, sfreq, "welch", min(round(2 * sfreq), max(signal.lengths)), n_overlap=0)
    return freqs, power * 1e12
