"""A recording as a user hands it to a study: an MNE object or a file, with its subject and its classes."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
import xxhash

from npa.errors import InputError
from npa.recordings.channels.sensors import notes
from npa.recordings.events import Event, annotated
from npa.recordings.formats.trials import as_raw
from npa.recordings.reading import tidied
from npa.recordings.source import Source
from npa.recordings.tables import check_spelling
from npa.recordings.typed_numbers import target_numbers
from npa.recordings.values import GIVEN, value_events
from npa.storage.files import PathLike, digest

Signal: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
_SAMPLES_PER_READ = 1 << 16


@dataclass(frozen=True)
class Recording:
    """One recording of a study. npa never changes it.

    Args:
        data: A Raw, Epochs or a path.
        subject: The person. Folds never split one, unless they are `session` or `within`.
        label: The class of the whole recording, which is cut into sliding windows.
        events: Instead of a label, the class of each event, as in {"1": "house", "2": "face"}. For Epochs without
            either, the events are their own classes.
        session: For `folds="session"`.
        columns: What else is known of it, as in {"age": 31, "site": "Oslo"}. npa tests whether that tells the classes
            apart, and `folds="site"` holds out one value at a time.
        target: Instead of a label, a number to predict: one for the whole recording, or a list with one for each trial
            or event. A DataFrame gives spans of time, with the columns `onset` and `duration` in seconds and one of
            numbers. A name stands for a column of `columns`, or of the Epochs' metadata.

    Example:
        >>> npa.Recording(raw, subject="01", label="rest")
    """

    data: Signal | PathLike
    subject: str | int
    _: KW_ONLY
    label: str | int | None = None
    events: Mapping[Any, Any] | None = None
    session: str | int = ""
    columns: Mapping[str, Any] | None = None
    target: float | str | Sequence[float] | np.ndarray | pd.Series | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.data, Signal | str | os.PathLike):
            raise InputError(f"A Recording takes an MNE Raw, Epochs or a path; got {type(self.data).__name__}.")
        if self.label is not None and self.events:
            raise InputError(f"A recording of subject {self.subject} has both a label and events. Keep one of them.")
        if self.label is not None and self.target is not None:
            raise InputError(f"A recording of subject {self.subject} has both a label and a target. Keep one of them.")
        if self.events is not None and not isinstance(self.events, Mapping):
            raise InputError(f'events must map events to classes, as in {{"1": "house"}}; got {self.events!r}.')


def as_sources(recordings: Sequence[Recording]) -> list[Source]:
    """An object in memory is named after its file, or else after its place in the list."""
    for key in ("subject", "label"):
        values = [str(getattr(each, key)) for each in recordings if getattr(each, key) is not None]
        check_spelling("The recordings", key, values)
    sources = []
    seen = Counter[str]()
    for index, each in enumerate(recordings):
        events = {str(event): str(label) for event, label in (each.events or {}).items()}
        label = None if each.label is None else str(each.label)
        columns, metadata, spans = _tables_of(each)
        source = partial(
            Source,
            str(each.subject),
            session=str(each.session),
            label=label,
            columns=columns,
            metadata=metadata,
            spans=spans,
        )
        if not isinstance(each.data, Signal):
            sources.append(source(Path(each.data).expanduser(), events=events))
            continue
        if isinstance(each.data, mne.BaseEpochs) and label is None:
            names = {str(code): name for name, code in each.data.event_id.items()}
            events = {names.get(event, event): label for event, label in events.items()}
            events = events or {name: name for name in each.data.event_id}
        file = file_of(each.data)
        name = Path(file).name if file else f"recording-{index:04d}"
        seen[name] += 1
        path = Path(name if seen[name] == 1 else f"{name} ({seen[name]})")
        raw = as_raw(each.data, copy=False)
        options = {"content": content_digest(raw)}
        clock = digest(str(raw.info["meas_date"]), raw.first_time, notes(raw.info).get("origins"))
        reader = partial(_opened, each.data)
        sources.append(source(path, events=events, reader=reader, options=options, generated=True, clock=clock))
    return sources


def target_name(recordings: Sequence[Recording]) -> str | None:
    """Name the target of the `recordings`, if any has one."""
    targets = [each.target for each in recordings if each.target is not None]
    names = [each for each in targets if isinstance(each, str)]
    names += [_value_column(each) for each in targets if isinstance(each, pd.DataFrame)]
    return next(iter(names), GIVEN) if targets else None


def _tables_of(recording: Recording) -> tuple[dict[str, str], dict[str, list[str]], list[Event]]:
    """Give a Source's `columns`, `metadata` and `spans`."""
    columns = dict(zip(map(str, recording.columns or {}), as_cells((recording.columns or {}).values()), strict=True))
    metadata = metadata_cells(recording.data) if isinstance(recording.data, mne.BaseEpochs) else {}
    spans = []
    target = recording.target
    if isinstance(target, pd.DataFrame):
        title = _value_column(target)
        numbers = target_numbers(as_cells(target[title]), [f"Subject {recording.subject}"] * len(target), title)
        onsets, durations = (target[key].astype(float).tolist() for key in ("onset", "duration"))
        spans = [Event(*times, title) for times in zip(onsets, durations, strict=True)]
        spans += value_events(onsets, durations, numbers)
    elif isinstance(target, Iterable) and not isinstance(target, str):
        metadata[GIVEN] = as_cells(np.ravel(np.asarray(target, object)))
    elif target is not None and not isinstance(target, str):
        columns[GIVEN] = as_cells([target])[0]
    return columns, metadata, spans


def _value_column(spans: pd.DataFrame) -> str:
    others = [name for name in spans.columns if name not in ("onset", "duration")]
    if len(others) != 1 or len(spans.columns) != 3:
        raise InputError(f"A target's table needs the columns onset, duration and one more; got {list(spans.columns)}.")
    return others[0]


def metadata_cells(epochs: mne.BaseEpochs) -> dict[str, list[str]]:
    return {} if epochs.metadata is None else {str(name): as_cells(cells) for name, cells in epochs.metadata.items()}


def as_cells(values: Iterable[Any]) -> list[str]:
    return ["" if pd.isna(value) else str(value) for value in values]


def file_of(signal: Signal) -> PathLike | None:
    """Return the file that a Raw was read from, if any."""
    return next(iter(getattr(signal, "filenames", ())), None)


def content_digest(raw: mne.io.BaseRaw) -> str:
    """Hash every sample, annotation and channel setting that npa reads. When it was recorded does not count."""
    state = xxhash.xxh3_128()
    for start in range(0, raw.n_times, _SAMPLES_PER_READ):
        state.update(raw.get_data(start=start, stop=min(raw.n_times, start + _SAMPLES_PER_READ)).tobytes())
    info = raw.info.copy()
    channels = [info[key] for key in ("ch_names", "bads", "sfreq", "highpass", "lowpass")]
    places = [channel["loc"][:3] for channel in info["chs"]]
    marks = annotated(raw), list(raw.annotations.ch_names)
    noted = {key: value for key, value in notes(info).items() if key not in ("origins", "references")}
    return digest(state.hexdigest(), channels, info.get_channel_types(), places, marks, noted)


def _opened(signal: Signal, path: Path, preload: bool, content: str, **choices: Any) -> mne.io.BaseRaw:
    return tidied(as_raw(signal), path.name, **choices)
