"""A BIDS data set, through mne-bids."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import mne

from npa.errors import InputError, warn
from npa.recordings.reading import opened
from npa.recordings.source import Source, existing
from npa.recordings.tables import read_table

_EXTENSIONS = (".edf", ".bdf", ".vhdr", ".set")


def find(
    root: Path | None,
    task: str | Sequence[str] | None = None,
    label: str | None = None,
    labels: Mapping[str, str] | None = None,
    column: str = "trial_type",
) -> list[Source]:
    """`label` is where a whole recording's class comes from: task, session, run or a column of participants.tsv.

    `labels` renames those values, and leaves the others out. `column` of events.tsv names the events.
    """
    from mne_bids import find_matching_paths

    root = existing(root, "the top folder of a BIDS data set")
    everything = find_matching_paths(root, suffixes="eeg", extensions=_EXTENSIONS, ignore_nosub=True)
    tasks = [str(each) for each in ([task] if isinstance(task, str | int) else task or [])]
    found = [each for each in everything if not tasks or each.task in tasks]
    if not found:
        others = ", ".join(sorted({each.task for each in everything})) or "none"
        raise InputError(f"{root}: has no EEG recordings{f' of task {task}' if task else ''}. Its tasks: {others}.")

    groups = _participants(root, label) if label not in (None, "task", "session", "run") else None
    renamed = {str(key): str(value) for key, value in (labels or {}).items()}
    sources = []
    for each in sorted(found, key=str):
        value = None
        if label is not None:
            value = getattr(each, label) if groups is None else groups.get(each.subject)
            if value in (None, "", "n/a"):
                warn(f"{each.basename} has no {label}, and is left out.")
                continue
            if renamed and (value := renamed.get(value)) is None:
                continue
        sources.append(source(each.fpath, each.subject, column, each.session or "", value))
    return sources


def source(path: Path, subject: str, column: str, session: str = "", label: str | None = None) -> Source:
    sidecars = tuple(sorted(file for file in path.parent.iterdir() if file.suffix in (".tsv", ".json")))
    return Source(subject, path, session, label, reader=read_bids, options={"column": column}, sidecars=sidecars)


def read_bids(path: Path, column: str, preload: bool = True) -> mne.io.BaseRaw:
    """With the channel types and bad channels of channels.tsv, and the events in `column` of events.tsv."""
    from mne_bids import get_bids_path_from_fname, read_raw_bids

    def load() -> mne.io.BaseRaw:
        location = get_bids_path_from_fname(path.absolute())
        raw = read_raw_bids(location)
        events = location.find_matching_sidecar("events", ".tsv", on_error="ignore")
        if events is None or not raw.annotations:
            return raw
        table = read_table(Path(events))
        if column not in table.header:
            warn(f"{Path(events).name} has no column {column!r}; set data.column to one of {', '.join(table.header)}.")
            return raw
        rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
        rows = [row for row in rows if "n/a" not in (row["onset"], row[column])]
        breaks = [name.lower().startswith(("bad", "boundary", "edge")) for name in raw.annotations.description]
        raw.annotations.delete([index for index, keep in enumerate(breaks) if not keep])
        raw.annotations.append(
            [float(row["onset"]) + raw.first_time for row in rows],
            [float(row["duration"].replace("n/a", "0")) for row in rows],
            [row[column] for row in rows],
        )
        return raw

    return opened(path, load, preload)


def _participants(root: Path, column: str) -> dict[str, str]:
    table = read_table(root / "participants.tsv")
    if column not in table.header:
        raise InputError(f"data.label must be task, session, run or one of {', '.join(table.header)}; got {column!r}.")
    return {row[0].removeprefix("sub-"): row[table.header.index(column)] for row in table.rows}
