"""The noise control: a study's own design, with samples that cannot carry its classes.

A template is put together from a subject's recordings, whatever their classes. Mirrored, and with random phases that
are the same for all channels, it gives Gaussian noise with its spectra, channel mixing and drift. Each recording gets a
draw of its own. Where the label belongs to the subject, everyone has the same template. Where all signal is kept, the
noise's loudness wanders as the template's does, since that is how unequal amounts can score.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from npa.config.data import Data
from npa.design.design import plan_design
from npa.design.headers import read_header
from npa.errors import NoSignalError
from npa.findings.raising import collect_findings
from npa.machine.cache import Cache
from npa.preprocessing.calibration import Channels
from npa.preprocessing.pieces import Cutter
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.sensors import rows_of
from npa.recordings.source import Source
from npa.windowing.headers import Header
from npa.windowing.layout import Layout, check_channels

_MOST_DONORS = 8  # with more, each would be too short to show its drift
_EDGE_SECONDS = 0.5
_STEADY_SECONDS = 5  # A shorter change of loudness is a burst, and no drift.
_USED = 0.75  # of a draw, which is periodic: its end would lead back to its start


@dataclass(frozen=True)
class Template:
    donors: Sequence[Source]
    channels: Channels
    seconds: float
    cache: Cache

    def key(self) -> Any:
        return [(donor.digest, donor.reader_code) for donor in self.donors], vars(self.channels), self.seconds

    def signal(self) -> np.ndarray:
        """Give the template's signal (channels, time) in volts."""

        def build(folder: Path) -> dict[str, Any]:
            parts = [part for donor in self.donors for part in self._share_of(donor)]
            if not parts:
                raise NoSignalError("No usable signal is left to make noise from. Check the recordings.")
            whole = joined(parts, self.channels.sfreq)
            sfreq = self.channels.sfreq
            seconds = fft.prev_fast_len(max(1, int(whole.shape[1] / sfreq)), real=True)  # quick at any usual rate
            (folder / "template.f32").write_bytes(whole[:, : round(seconds * sfreq)].astype(np.float32).tobytes())
            return {}

        path = self.cache.fetch("noise", self.key(), build)[0] / "template.f32"
        return np.fromfile(path, np.float32).reshape(len(self.channels.names) + len(self.channels.eog), -1)

    def _share_of(self, donor: Source) -> list[np.ndarray]:
        """Good signal from its start."""
        with collect_findings():  # the header has them
            raw = donor.open()
        names, parts = [*self.channels.names, *self.channels.eog], []
        check_channels(donor, raw.ch_names, names)
        left = round(self.seconds / len(self.donors) * self.channels.sfreq)
        for piece, samples in Cutter(raw, rows_of(raw, names), self.channels, "mend").pieces(0):
            for start, stop in piece.good:
                if left > 0:
                    parts.append(samples[:, start : min(stop, start + left)].numpy().copy())
                    left -= stop - start
        return parts


@dataclass(frozen=True)
class Noise:
    """One recording's draw."""

    template: Template
    seed: list[int]
    wanders: bool = False

    def key(self) -> Any:
        return self.template.key(), self.seed, self.wanders

    def samples(self, raw: mne.io.BaseRaw, names: Sequence[str]) -> np.ndarray:
        """A channel that the template lacks follows its first. Constant channels and NaN stay as they are."""
        template = self.template.signal()
        channels = self.template.channels
        rate = raw.info["sfreq"]
        rows = {name: row for row, name in enumerate([*channels.names, *channels.eog])}
        draw = drawing(template.shape[1], channels.sfreq, raw.n_times, rate, self.seed)
        noise = raw.get_data(rows_of(raw, names))
        for name, own in zip(names, noise, strict=True):
            finite = np.isfinite(own)
            if finite.any() and np.ptp(own[finite]) > 0:
                channel = template[rows.get(name, 0)]
                gain = _wandering_gain(channel, channels.sfreq, raw.times, self.seed) if self.wanders else 1
                own[finite] = (gain * draw(channel))[finite]
        return noise


def _wandering_gain(channel: np.ndarray, sfreq: float, times: np.ndarray, seed: list[int]) -> np.ndarray:
    """Draw a gain at the `times` that changes as slowly and as far as the loudness of the template's `channel`."""
    step = round(sfreq)
    changes = np.diff(channel.astype(float), prepend=channel[0])
    spreads = changes[: len(changes) // step * step].reshape(-1, step).std(1)
    if len(spreads) < _STEADY_SECONDS or not spreads.all():
        return np.ones(len(times))
    loudness = median_filter(np.log(spreads), _STEADY_SECONDS, mode="reflect")
    seconds = np.arange(int(times[-1]) + 2)
    gain = np.exp(np.interp(times, seconds, drawing(len(loudness), 1, len(seconds), 1, [*seed, 1])(loudness)))
    return gain / np.sqrt(np.mean(gain**2))


def drawing(
    length: int, sfreq: float, n_times: int, rate: float, seed: list[int]
) -> Callable[[np.ndarray], np.ndarray]:
    """Make the function from a template's channel, of that `length` at `sfreq`, to its noise of `n_times` at `rate`."""
    period = max(4, round(2 * length * rate / sfreq))
    used = int(_USED * period)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((-(-n_times // used), length + 1)))

    def draw(channel: np.ndarray) -> np.ndarray:
        source = channel.astype(float)
        spectrum = fft.rfft(np.r_[source, source[::-1]] - source.mean(), norm="forward")
        return joined(fft.irfft(spectrum * phases, period, norm="forward")[:, None, :used], rate)[0, :n_times]

    return draw


def with_noise(sources: Sequence[Source], data: Data, seed: int, cache: Cache) -> list[Source]:
    """Return the `sources` of a study, with their samples replaced and all else kept."""
    with collect_findings():  # the study gives them
        design = plan_design(data, sources, cache)
        headers = [read_header(source, cache) for source in sources]
    layout = design.layout
    shared = not design.kind.own_stand_ins
    pools: dict[str, list[tuple[Source, Header]]] = {}
    for source, header in zip(sources, headers, strict=True):
        pools.setdefault("" if shared else source.subject, []).append((source, header))
    templates = {name: _template(pool, layout, data, cache) for name, pool in pools.items()}
    wanders = data.balance == "all" and not shared
    return [
        replace(each, noise=Noise(templates["" if shared else each.subject], [seed, int(each.digest, 16)], wanders))
        for each in sources
    ]


def _template(pool: Sequence[tuple[Source, Header]], layout: Layout, data: Data, cache: Cache) -> Template:
    """Make a template as long as the longest recording, so that it drifts as far."""
    chosen = np.unique(np.linspace(0, len(pool) - 1, _MOST_DONORS).round().astype(int))
    eog = [name for name in pool[0][1].eog if all(name in header.eog for _, header in pool)]
    eog = eog if data.eog is None else list(map(standard_name, data.eog))
    channels = Channels(layout.sfreq, layout.eeg, eog, [], {}, (0, layout.sfreq / 2), layout.sensor)
    return Template([pool[at][0] for at in chosen], channels, max(header.seconds for _, header in pool), cache)


def joined(parts: Iterable[np.ndarray], sfreq: float) -> np.ndarray:
    """`parts` (channels, time) in a row, each going on at the level where the one before ended."""
    edge = max(1, round(_EDGE_SECONDS * sfreq))
    row = list[np.ndarray]()
    for part in parts:
        level = row[-1][:, -edge:].mean(1, keepdims=True) if row else 0
        row.append(part - part[:, :edge].mean(1, keepdims=True) + level)
    return np.hstack(row)
