"""Read a Lab Streaming Layer stream, and publish its amplified twin."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import torch

from npa.config.base import DRIFT_CORNER
from npa.errors import InputError, warn
from npa.filters.amplifier import Amplifier
from npa.filters.drift import DriftStream
from npa.recordings.channels.kinds import kind_of
from npa.recordings.channels.names import standard_name
from npa.recordings.lsl import POLL_SECONDS, Inlet, library
from npa.spectra.calibration import MIN_SECONDS


def relay(
    name: str,
    *,
    out: str | None = None,
    calibration: float = 30.0,
    refresh: float | None = None,
    design: str = "exact",
    per_channel: bool = False,
    drift: float | None = DRIFT_CORNER,
    duration: float = math.inf,
    timeout: float = 10.0,
    kind: str | None = None,
    say: Callable[[str], None] = lambda message: None,
) -> None:
    """Fit the first `calibration` seconds of the stream `name`, then publish the next `duration` seconds as `out`.

    Time stamps, units and channels that are not EEG pass unchanged. `kind` is the stream's type, if several
    have that name.
    """
    lsl = library()
    if calibration < MIN_SECONDS:
        raise InputError(f"The calibration must last {MIN_SECONDS:g} s at least; got {calibration:g} s.")
    inlet = Inlet.of_signal(name, timeout, kind, recover=True)
    source, described = inlet.info, inlet.described
    labels = described["names"] or [None] * source.n_channels
    names = [standard_name(label or str(index)) for index, label in enumerate(labels)]
    declared = described["types"] or [None] * len(names)
    eeg = [at for at, kind in enumerate(declared) if (kind or "eeg").lower() == "eeg" == kind_of(names[at], names)]
    if not eeg:
        raise InputError(f"The stream {name!r} has no EEG among its channels {', '.join(names)}.")

    twin = lsl.StreamInfo(
        out or f"{name}-npa", source.stype, source.n_channels, source.sfreq, "float32", f"npa-{source.source_id}"
    )
    for field, values in described.items():
        if values and all(values):
            getattr(twin, f"set_channel_{field}")(values)
    outlet = lsl.StreamOutlet(twin)

    say(f"Calibrating on {calibration:g} s of {name} ({len(eeg)} EEG channels at {source.sfreq:g} Hz)")
    chunks = _chunks(inlet, timeout)
    first = []
    missing = math.ceil(calibration * source.sfreq)
    while missing:
        samples, stamps = next(chunks)
        first.append(samples[:missing, eeg])
        if len(samples) > missing:  # What has arrived beyond the calibration is published.
            chunks = chain([(samples[missing:], stamps[missing:])], chunks)
        missing -= len(first[-1])
    signal = np.concatenate(first).T
    offset = signal.mean(1, keepdims=True)
    steady = DriftStream(source.sfreq, drift)(torch.from_numpy(signal)) if drift else signal - offset
    amplifier = Amplifier.from_signal(steady, source.sfreq, design, per_channel=per_channel)
    stream = amplifier.stream(refresh, calibration, drift)
    stream(signal - offset)  # fills the filter's memory, so the output starts without a transient
    say(f"Publishing {twin.name}; its delay at 10 Hz is {np.median(stream.delay(10)) * 1000:.0f} ms")

    count = 0
    while count < duration * source.sfreq:
        samples, stamps = next(chunks)
        samples[:, eeg] = stream(samples[:, eeg].T - offset).T
        if len(samples) == 1:
            outlet.push_sample(samples[0].astype(np.float32), stamps[0])
        else:
            outlet.push_chunk(samples.astype(np.float32), stamps)
        count += len(samples)


def _chunks(inlet: Inlet, timeout: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Give chunks (samples, channels) and their time stamps.

    A lost sample repeats the one before, as NaN would never fade.
    """
    last = np.zeros(inlet.info.n_channels)
    heard = time.monotonic()
    while True:
        samples, stamps = inlet.pull()
        if not len(stamps):
            if time.monotonic() - heard > timeout:
                raise InputError(f"The stream {inlet.name!r} has sent nothing for {timeout:g} s. Check its source.")
            time.sleep(POLL_SECONDS)
            continue
        heard = time.monotonic()
        for row in np.flatnonzero(~np.isfinite(samples).all(1)):
            warn("The stream holds NaN samples; the sample before stands in for each.")
            samples[row] = np.where(np.isfinite(samples[row]), samples[row], samples[row - 1] if row else last)
        last = samples[-1].copy()
        yield samples, stamps
