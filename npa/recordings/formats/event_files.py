"""Events in a file beside the recording: MNE's list of them, annotations, XML or a table."""

import re
from functools import partial
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.clock import Clock
from npa.recordings.events import Event, find_events, silence_triggers
from npa.recordings.formats.annotations import (
    as_table_of_annotations,
    is_annotation_file,
    read_annotation_file,
)
from npa.recordings.formats.event_tables import bare_pages, events_of_table, heads_events
from npa.recordings.formats.integrity import annotations_beside, check_exists, events_beside
from npa.recordings.formats.pages import events_of_pages
from npa.recordings.formats.scoring_xml import is_xml, read_scoring
from npa.recordings.spans import is_bad, is_join
from npa.recordings.tables import read_table, table_in

_OF_MNE = re.compile(r".*(\.fif|\.fif\.gz|\.eve|\.lst|[-_]eve\.txt)", re.IGNORECASE)


def add_events_beside(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the events of the files with the recording's name, unless it has events of those names itself."""
    for file in (*events_beside(path), *annotations_beside(path)):
        theirs = _events_in(raw, file)
        own = find_events(raw)
        if {each.name for each in theirs}.isdisjoint(each.name for each in own):
            _annotate(raw, theirs, file)
        elif not _rounded(theirs) <= _rounded(own):
            warn_of("own_events", file=path.name)


def _rounded(events: list[Event]) -> set[tuple[float, str]]:
    return {(round(each.onset, 2), each.name) for each in events}


def replace_events(
    raw: mne.io.BaseRaw, file: Path, page_seconds: float | None = None, target: str | None = None
) -> None:
    """The recording's bad spans and joins stay."""
    check_exists(file)
    events = _events_in(raw, file, page_seconds, target)
    own = raw.annotations
    own.delete([at for at, name in enumerate(own.description) if not (is_bad(name) or is_join(name))])
    silence_triggers(raw, f"the events come from {file.name}")
    _annotate(raw, events, file)


def _of_mne(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    """Its samples count from the start of the acquisition, which may lie before the file's first."""
    try:
        rows = mne.read_events(file, verbose="error").tolist()
    except Exception as error:  # as for recordings
        raise InputError(f"{file}: is no list of events that MNE can read ({error}).") from error
    return [Event((sample - raw.first_samp) / raw.info["sfreq"], 0.0, str(code)) for sample, _, code in rows]


def _events_in(
    raw: mne.io.BaseRaw, file: Path, page_seconds: float | None = None, target: str | None = None
) -> list[Event]:
    """Give a file's events at their times in the signal."""
    if is_annotation_file(file):
        return read_annotation_file(raw, file)
    if _OF_MNE.fullmatch(file.name):
        return _of_mne(raw, file)
    if is_xml(file):
        return Clock.of(raw).placed(read_scoring(file, page_seconds), file.name)
    if text := as_table_of_annotations(raw, file):
        return events_of_table(raw, table_in(text.table, file), file, page_seconds, text.shift, target)
    if not target and (pages := bare_pages(raw, file)):
        return events_of_pages(Clock.of(raw), pages, page_seconds, file)
    return events_of_table(
        raw, read_table(file, partial(heads_events, target=target)), file, page_seconds, None, target
    )


def _annotate(raw: mne.io.BaseRaw, events: list[Event], file: Path) -> None:
    if not events:
        raise InputError(f"{file}: none of its rows names an event. Fill in the column of their names.")
    seconds = raw.n_times / raw.info["sfreq"]
    inside = []
    for onset, length, name in events:
        if -0.5 / raw.info["sfreq"] < onset < seconds or onset < 0 < onset + length:
            inside.append(Event(max(onset, 0), min(length + min(onset, 0), seconds - max(onset, 0)), name))
    if 2 * len(inside) <= len(events):
        raise InputError(
            f"{file}: {len(inside)} of its {len(events)} events lie in the recording's {seconds:g} s. Check that it is "
            "that recording's, and the unit of its times."
        )
    if lost := len(events) - len(inside) - sum(each.onset >= seconds and each.name.endswith("?") for each in events):
        warn_of("events_outside", file=file.name, count=lost)  # A hypnogram's unscored tail is no loss.
    onsets, lengths, names = zip(*inside, strict=True)
    raw.annotations.append(np.add(onsets, raw.first_time), lengths, list(names))
