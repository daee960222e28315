"""A recording with all its BIDS sidecars: channels, events and electrodes."""

from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.clock import Clock
from npa.recordings.events import Event
from npa.recordings.formats.bids_files import MISSING, read_tsv, sidecar
from npa.recordings.reading import load_as_listed, opened
from npa.recordings.spans import is_bad, is_join
from npa.recordings.typed_numbers import target_numbers
from npa.recordings.values import column_named, value_events


def read_bids(
    path: Path,
    column: str,
    preload: bool = True,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    target: str | None = None,
) -> mne.io.BaseRaw:
    """The events are those in `column` of events.tsv, with the numbers of its column `target` if it has one."""

    def with_sidecars() -> mne.io.BaseRaw:
        raw = load_as_listed(path)
        events = sidecar(path, "events.tsv")
        if events:
            _apply_events(raw, read_tsv(events), column, events, target)
        if any(file.name.endswith("_electrodes.tsv") for file in path.parent.iterdir()):
            _apply_positions(raw, path)
        return raw

    return opened(path, with_sidecars, preload, types, sensor)


def _apply_events(raw: mne.io.BaseRaw, rows: list[dict[str, str]], column: str, file: Path, target: str | None) -> None:
    if not rows:
        return
    if "onset" not in rows[0]:
        raise InputError(f"{file}: has no column 'onset'. Its columns must be separated by tabs.")
    title = target and column_named(target, rows[0])
    usual = [name for name in ("trial_type", "value") if name in rows[0] and name != title]
    if title and column not in rows[0] and not usual:
        rows = [row | {column: title} for row in rows]
    if column not in rows[0]:
        warn_of("no_event_column", file=file.name, column=column, columns=list(rows[0]))
        if not usual:
            return
        column = usual[0]
    # The file's own bad spans and joins stay. Its other annotations are what events.tsv replaces.
    raw.annotations.delete(
        [at for at, name in enumerate(raw.annotations.description) if not (is_bad(name) or is_join(name))]
    )
    events = []
    timeless = 0
    numbers = np.full(len(rows), np.nan)
    if title:
        places = [f"{file}, line {line}" for line in range(2, len(rows) + 2)]
        numbers = target_numbers([row[title] for row in rows], places, title)
    for row, number in zip(rows, numbers, strict=True):
        names = {row[key] for key in usual if is_bad(row[key]) or is_join(row[key])}
        names |= {row[column]} if row[column].lower() not in MISSING else set()
        onset = _seconds(row["onset"], file)
        timeless += bool(names) and np.isnan(onset)
        if not np.isnan(onset):
            duration = np.nan_to_num(_seconds(row.get("duration", ""), file))
            events += [Event(onset, duration, name) for name in sorted(names)]
            events += value_events([onset], [duration], number[None])
    if timeless:
        warn_of("events_without_onset", file=file.name, count=timeless)
    if events := Clock.of(raw).placed(events, file.name):
        onsets, durations, descriptions = zip(*events, strict=True)
        raw.annotations.append(np.add(onsets, raw.first_time), durations, descriptions)


def _seconds(text: str, file: Path) -> float:
    try:
        return np.nan if text.lower() in MISSING else float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{file}: {text!r} is not a time in seconds. Correct it, or write n/a.") from None


def _apply_positions(raw: mne.io.BaseRaw, path: Path) -> None:
    from mne_bids import get_bids_path_from_fname, read_raw_bids

    if path.parent.name != "eeg":
        return
    try:
        montage = read_raw_bids(get_bids_path_from_fname(path.absolute()), on_ch_mismatch="reorder").get_montage()
    except Exception as error:  # positions only refine the maps and the blink's place
        warn_of("unusable_electrodes", file=path.name, reason=" ".join(str(error).split())[:120])
        return
    if montage is not None:
        raw.set_montage(montage, on_missing="ignore")
