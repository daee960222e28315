"""What npa sees in a recording, or in a folder of them, before any training."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import torch

from npa.errors import InputError, collect_warnings
from npa.inspection.results import Inspection, Inspections
from npa.preprocessing.marking import Mark
from npa.preprocessing.raws import eeg_pieces, mark_bad_spans
from npa.recordings.channels.sensors import UNITS, notes, sensor_of, signal_names
from npa.recordings.events import annotated, find_events
from npa.recordings.formats.sidecars import entities, read_bids
from npa.recordings.formats.trials import as_raw
from npa.recordings.listing import recordings_under
from npa.recordings.reading import read, tidied
from npa.recordings.spans import is_bad, is_join
from npa.storage.files import PathLike


def inspect(
    path_or_raw: PathLike | mne.io.BaseRaw | mne.BaseEpochs | Sequence[PathLike],
    *,
    sfreq: float | None = None,
    units: str | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
) -> Inspection | Inspections:
    """What npa sees: the rate, channels and why some are left out, units, events, joins, bad spans and warnings.

    Args:
        path_or_raw: A recording, which gives an Inspection. A folder or a list gives Inspections, which also show
            where the files disagree. A file that cannot be read has an `error`, and stops nothing.
        sfreq, units, types, sensor: As in `read`.

    Example:
        >>> print(npa.inspect("sub-01.edf"))
    """
    if isinstance(path_or_raw, mne.io.BaseRaw | mne.BaseEpochs):
        kind = type(path_or_raw).__name__
        return _inspect(kind, lambda: tidied(as_raw(path_or_raw), kind, types, sensor))
    single = isinstance(path_or_raw, str | os.PathLike)
    paths: Any = [path_or_raw] if single else path_or_raw
    given = [Path(each).expanduser() for each in paths]
    files = [file for path in given for file in recordings_under(path)]
    found = [inspect_file(file, sfreq, units, types, sensor) for file in files]
    return found[0] if single and files == given else Inspections(found)


def inspect_file(
    path: Path,
    sfreq: float | None = None,
    units: str | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
) -> Inspection:
    """A file in a BIDS folder is read with its sidecars, as `data=bids` does."""
    if "sub" in entities(path) and path.is_file() and path.parent.name in ("eeg", "ieeg", "meg") and units is None:
        return _inspect(str(path), lambda: read_bids(path, "trial_type", types=types, sensor=sensor))
    return _inspect(str(path), lambda: read(path, sfreq=sfreq, units=units, types=types, sensor=sensor))


def _inspect(name: str, open_it: Callable[[], mne.io.BaseRaw]) -> Inspection:
    error = None
    with collect_warnings() as messages:
        try:
            raw = open_it()
        except (InputError, OSError, MemoryError) as problem:
            return Inspection(name, error=str(problem) or "There is not enough memory to read it.")
        events = Counter(event.name for event in find_events(raw) if not (is_bad(event.name) or is_join(event.name)))
        try:
            mark_bad_spans(raw)
            size = _size(raw)
        except InputError as problem:
            error, size = str(problem), 0.0
    names, unit, reasons = signal_names(raw.info), UNITS[sensor_of(raw.info)], notes(raw.info)["reasons"]
    kinds = {name: kind for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if name not in names}
    marks = [
        Mark(*event, list(channels)) for event, channels in zip(annotated(raw), raw.annotations.ch_names, strict=True)
    ]
    other_sensor = "npa works on one sensor type at a time"
    return Inspection(
        name=name,
        error=error,
        sfreq=raw.info["sfreq"],
        seconds=raw.n_times / raw.info["sfreq"],
        band=(raw.info["highpass"], raw.info["lowpass"]),
        sensor=sensor_of(raw.info),
        channels=names,
        bad_channels=[name for name in names if name in raw.info["bads"]],
        left_out={
            name: (kind, other_sensor if kind in UNITS else reasons.get(name, "the file says so"))
            for name, kind in kinds.items()
        },
        unit=unit.name,
        size=size * unit.factor,
        events=dict(sorted(events.items())),
        joins=[mark.onset for mark in marks if is_join(mark.description) and mark.onset > 1.5 / raw.info["sfreq"]],
        bad_spans=[mark for mark in marks if is_bad(mark.description)],
        warnings=messages,
    )


def _size(raw: mne.io.BaseRaw) -> float:
    length = round(raw.info["sfreq"])
    blocks = [piece.unfold(1, min(length, piece.shape[1]), length).std(2, correction=0) for piece in eeg_pieces(raw)]
    return float(torch.cat(blocks, dim=1).median())
