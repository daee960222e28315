"""A person's calibration, recorded from a live stream."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil

import mne
import numpy as np

from npa.errors import InputError
from npa.fitted.decoder import Decoder
from npa.live.source import Arrival, LiveSource
from npa.recordings.recording import Recording

_SPARE = 1.1  # A little of the signal may be unusable.


def baseline_of(decoder: Decoder) -> tuple[str, float]:
    """Give the class that a baseline is, and the seconds of it to record."""
    if "baseline" not in decoder.pipelines:
        raise InputError(
            f"This decoder has no adapt=baseline; its levels are {', '.join(decoder.pipelines)}. Calibrate with "
            "--cued, or fit it with `npa fit --baseline CLASS`."
        )
    adaptation = decoder.pipelines["baseline"].adaptation
    return str(adaptation.baseline), _SPARE * adaptation.seconds


def recorded(
    source: LiveSource,
    arrivals: Iterator[Arrival],
    seconds: float,
    names: Sequence[str] | None,
    show: Callable[[float], None],
) -> tuple[mne.io.BaseRaw, list[tuple[float, str]], Arrival]:
    """Record the first `seconds` of a source, with its markers. What a gap took is NaN, and is made up for.

    Also give what has arrived beyond those seconds.
    """
    parts = []
    events = []
    missing = wanted = ceil(seconds * source.sfreq)
    while missing:
        arrival = next(arrivals)
        taken, beyond = np.split(arrival.samples, [missing], axis=1)
        parts += [np.full((len(taken), round(arrival.gap * source.sfreq)), np.nan), taken]
        events += arrival.events
        missing -= taken.shape[1]
        show(1 - missing / wanted)
    raw = source.as_raw(np.hstack(parts), names)
    return raw, events, Arrival(0.0, beyond, [event for event in events if event[0] >= raw.n_times / source.sfreq])


def cued(decoder: Decoder, raw: mne.io.BaseRaw, events: Sequence[tuple[float, str]]) -> Recording:
    """Annotate a recording with its markers. Unless they are trials, each begins a block that the next one ends."""
    inputs = decoder.inputs
    end = raw.n_times / raw.info["sfreq"]
    events = sorted(event for event in events if event[0] < end)
    stops = [*(onset for onset, _ in events[1:]), end]
    known = [
        (max(0, onset), 0 if inputs.event_locked else stop - max(0, onset), name)
        for (onset, name), stop in zip(events, stops, strict=False)
        if inputs.class_of(name) and (onset if inputs.event_locked else stop) >= 0
    ]
    if not known:
        heard = ", ".join(sorted({name for _, name in events})) or "none"
        wanted = ", ".join(dict.fromkeys([*inputs.events, *inputs.classes]))
        raise InputError(f"The calibration needs markers among {wanted}. Those that came: {heard}.")
    raw.set_annotations(mne.Annotations(*zip(*known, strict=True)), verbose="error")
    return Recording(raw, "live", events={name: inputs.class_of(name) for *_, name in known})
