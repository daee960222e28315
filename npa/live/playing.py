"""One recording, played through a decoder's stream in chunks."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from npa.fitted.decoder import Decoder
from npa.fitted.streaming.stream import DecoderStream, joined
from npa.live.detections import IDLE
from npa.preparing.subject import Subject
from npa.recordings.channels.sensors import rows_of
from npa.recordings.events import annotated
from npa.recordings.spans import is_join, samples_of
from npa.windowing.stages import keys_of

_CHUNK_SECONDS = 20.0


class Played(NamedTuple):
    rows: pd.DataFrame  # the stream's, with the `true` class or value if the recording has any
    blocks: pd.DataFrame  # the `label`, `start` and `stop` of each true block or trial
    seconds: float


def play(decoder: Decoder, subject: Subject, stream: DecoderStream, show: Callable[[float], None]) -> Played:
    """Annotations of bad spans play no part, as a live signal has none. A join between two pieces is a cut."""
    (source,), (header,) = subject.sources, subject.headers
    raw = source.open()
    channels = rows_of(raw, stream.channels)
    cuts = {samples_of(event, header.sfreq)[0] for event in annotated(raw) if is_join(event.name)}
    regular = range(0, raw.n_times, round(_CHUNK_SECONDS * header.sfreq))
    edges = sorted({*regular, *(cut for cut in cuts if cut < raw.n_times), raw.n_times})
    planned = subject.windows
    names = planned.label.where(planned.label != "", decoder.inputs.classes[0])
    tables = [stream(np.zeros((len(channels), 0)), zip(planned.onset - decoder.inputs.data.tmin, names, strict=True))]
    for start, stop in pairwise(edges):
        if start in cuts:
            stream.cut()
        tables.append(stream(raw.get_data(channels, start, stop)))
        show(stop / raw.n_times)
    rows = joined([*tables, stream.end()], tables[0])
    if decoder.target:
        return Played(_with_values(rows, planned, decoder.window), _blocks(decoder, subject).iloc[:0], header.seconds)
    blocks = _blocks(decoder, subject)
    return Played(_with_classes(rows, blocks, decoder.window) if len(blocks) else rows, blocks, header.seconds)


def _blocks(decoder: Decoder, subject: Subject) -> pd.DataFrame:
    """Blocks of one class that touch each other are one, as the pages of a stage are."""
    (source,), (header,) = subject.sources, subject.headers
    columns = ["label", "start", "stop"]
    if decoder.inputs.event_locked or decoder.inputs.data.offsets:
        trials = subject.windows[subject.windows.label != ""]
        earliest = trials.onset - (decoder.inputs.data.tmin if decoder.inputs.event_locked else 0)
        return trials.assign(start=earliest, stop=trials.onset + decoder.window)[columns]
    if source.label is not None:
        return pd.DataFrame([(source.label, 0.0, header.seconds)] if source.label else [], columns=columns)
    events = sorted(header.events_of(source))
    keys = keys_of((event.name for event in events), source.events)
    spans = [(source.events[keys[name]], onset, onset + length) for onset, length, name in events if name in keys]
    table = pd.DataFrame(spans, columns=columns)
    begins = (table.label != table.label.shift()) | (table.start > table.stop.shift() + 2 / header.sfreq)
    return table.groupby(begins.cumsum()).agg({"label": "first", "start": "min", "stop": "max"})


def _with_classes(rows: pd.DataFrame, blocks: pd.DataFrame, window: float) -> pd.DataFrame:
    """A window has the class of its trial, or of the block that its middle lies in."""
    true = np.full(len(rows), IDLE, object)
    middles = rows.onset.to_numpy() + window / 2
    for label, start, stop in blocks.itertuples(index=False):
        own = np.abs(middles + window / 2 - stop) < 1e-6 if "event" in rows else (start <= middles) & (middles < stop)
        true[own] = label
    return rows.assign(true=true)


def _with_values(rows: pd.DataFrame, planned: pd.DataFrame, window: float) -> pd.DataFrame:
    """A window has the value of the nearest of `predict`'s windows, if that is within half a window."""
    known = planned.dropna(subset="value").sort_values("onset")[["onset", "value"]].rename(columns={"value": "true"})
    return pd.merge_asof(rows, known, on="onset", direction="nearest", tolerance=window / 2) if len(known) else rows
