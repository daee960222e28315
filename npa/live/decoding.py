"""`npa live`: decode an LSL stream, and publish the predictions as a stream of their own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npa.errors import InputError, warn
from npa.fitted.decoder import Decoder
from npa.fitted.streaming.stream import SKIPPED, DecoderStream
from npa.live.calibrating import baseline_of, cued, recorded
from npa.live.monitor import monitor
from npa.live.source import Arrival, LiveSource
from npa.machine.terminal import console, progress_display
from npa.recordings.lsl import Inlet, library
from npa.recordings.recording import Recording

_BUDGET = 1.0  # seconds of computing for one arrival, after which its other windows are skipped


@dataclass(frozen=True)
class LiveOptions:
    """`npa live --help` explains each."""

    kind: str | None = None
    markers: str | None = None
    channels: Sequence[str] | None = None
    units: str | None = None
    interpolate: bool = False
    baseline: bool = False
    cued: float | None = None
    save: Path | None = None
    out: str | None = None
    log: Path | None = None
    step: float | None = None
    look_ahead: float | None = None
    duration: float = inf
    timeout: float = 10.0
    overwrite: bool = False


def decode_live(decoder: Decoder, name: str, options: LiveOptions) -> None:
    """Go on until `options.duration` seconds have been decoded, or until the user interrupts it."""
    _check(decoder, options)
    say = console().print
    inlet = Inlet.of_signal(name, options.timeout, options.kind)
    if too_slow := decoder.inputs.too_slow(inlet.info.sfreq):
        raise InputError(f"The stream {name!r}: {too_slow}")
    markers = Inlet.of_markers(options.markers, options.timeout) if options.markers else None
    outlet = _outlet(decoder, options.out or f"{name}-decoded")
    source = LiveSource(inlet, markers, options.units, options.timeout, say)
    mix = source.mixing(decoder.expects, options.channels, options.interpolate)
    arrivals = source.arrivals()
    origin = 0.0
    if options.baseline or options.cued:
        decoder, beyond = _calibrated(decoder, source, arrivals, options)
        arrivals = chain([beyond], arrivals)
        origin = source.seconds - beyond.samples.shape[1] / source.sfreq
        mix = source.mixing(decoder.expects, options.channels, options.interpolate)
    stream = decoder.stream(source.sfreq, step=options.step, look_ahead=options.look_ahead)
    say(f"Decoding {name} at adapt={decoder.adapt}, as {options.out or f'{name}-decoded'}. {stream!r}")
    outputs = ["predicted"] if decoder.target else [f"p_{each}" for each in decoder.classes]
    with monitor(decoder.classes, options.log) as show:
        for arrival in arrivals:
            events = [(onset - origin, marker) for onset, marker in arrival.events]
            for row in _rows(stream, arrival._replace(samples=mix(arrival.samples), events=events), options.duration):
                stamp = source.stamp_at(origin + row["onset"] + decoder.window)
                outlet.push_sample(np.array([row[key] for key in outputs], np.float32), stamp)
                show(row | {"stamp": stamp, "delay": library().local_clock() - stamp})
            if stream.seconds >= options.duration:
                return


def _check(decoder: Decoder, options: LiveOptions) -> None:
    """Refuse what can be refused before anyone is wired up and waiting."""
    if options.baseline and options.cued:
        raise InputError("Calibrate with either --baseline or --cued.")
    if options.cued is not None and not 0 < options.cued < inf:
        raise InputError(f"--cued takes the seconds to record; got {options.cued}.")
    if options.save and not (options.baseline or options.cued):
        raise InputError("--save writes the calibrated decoder, so it needs --baseline or --cued.")
    if (options.cued or decoder.inputs.event_locked) and not options.markers:
        cause = "--cued needs markers" if options.cued else "This decoder's windows are locked to events"
        raise InputError(f"{cause}. Name their LSL stream with --markers.")
    if options.baseline:
        baseline_of(decoder)
    elif not options.cued:
        decoder.stream(step=options.step, look_ahead=options.look_ahead)


def _calibrated(
    decoder: Decoder, source: LiveSource, arrivals: Iterator[Arrival], options: LiveOptions
) -> tuple[Decoder, Arrival]:
    """Give the person's decoder, and the signal that has arrived beyond the calibration."""
    label, seconds = (None, options.cued) if options.cued else baseline_of(decoder)
    task = f"Calibrating on {seconds:.0f} s of {label or 'cued signal'}"
    with progress_display() as progress:
        progress(task, 0)
        raw, events, beyond = recorded(source, arrivals, seconds, options.channels, partial(progress, task))
    recording = Recording(raw, "live", label=label) if label else cued(decoder, raw, events)
    decoder = decoder.calibrate(recording, adapt="baseline" if label else None, interpolate=options.interpolate)
    if options.save:
        console().print(f"Wrote {decoder.save(options.save, options.overwrite)}")
    return decoder, beyond


def _outlet(decoder: Decoder, name: str) -> Any:
    """A sample has the time stamp of its window's end, and is NaN where there is no decision."""
    lsl = library()
    channels = decoder.classes or [str(decoder.target)]
    kind = "Predictions" if decoder.target else "Probabilities"
    info = lsl.StreamInfo(name, kind, len(channels), 0.0, "float32", f"npa-{name}")
    info.set_channel_names(channels)
    return lsl.StreamOutlet(info)


def _rows(stream: DecoderStream, arrival: Arrival, duration: float) -> list[dict[str, Any]]:
    tables = [stream.gap(min(arrival.gap, duration - stream.seconds))] if arrival.gap else []
    left = max(0.0, duration - stream.seconds) * stream.sfreq
    samples = arrival.samples[:, : None if left == inf else int(np.ceil(left))]
    tables.append(stream(samples, arrival.events, _BUDGET))
    rows = [row for table in tables if len(table) for row in _records(table)]
    if skipped := sum(row["problem"] == SKIPPED for row in rows):
        warn(f"Decoding fell behind, and skipped {skipped} windows. A larger --step gives it more time.")
    return rows


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [dict(zip(table.columns, values, strict=True)) for values in table.itertuples(index=False)]
