"""What npa sees in a recording, or in a folder of them, before any training."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.inspection.listing import list_files
from npa.inspection.results import Inspection, Inspections
from npa.inspection.targets import target_of_table
from npa.machine.terminal import progress_display
from npa.preprocessing.marking import Mark
from npa.preprocessing.raws import eeg_pieces, mark_bad_spans
from npa.recordings.channels.sensors import UNITS, notes, sensor_of, signal_names
from npa.recordings.events import annotated, find_events
from npa.recordings.formats.arrays import listed
from npa.recordings.formats.bids_files import in_bids, sidecar
from npa.recordings.formats.sidecars import read_bids
from npa.recordings.formats.trials import as_raw
from npa.recordings.reading import read, tidied
from npa.recordings.spans import is_bad, is_join
from npa.recordings.values import is_value
from npa.storage.files import PathLike
from npa.storage.ownership import check_new_manifest
from npa.windowing.headers import fingerprint_of


def inspect(
    path_or_raw: PathLike | mne.io.BaseRaw | mne.BaseEpochs | Sequence[PathLike],
    *,
    sfreq: float | None = None,
    units: str | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    channels: str | Sequence[str] | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    event_file: str | None = None,
    table: PathLike | None = None,
    key: str | None = None,
    label: str | None = None,
    subject: str | None = None,
    manifest: PathLike | None = None,
    progress: bool = False,
) -> Inspection | Inspections:
    """Show what npa sees: the rate, channels and why some are left out, units, events, joins, bad spans and warnings.

    Args:
        path_or_raw: A recording, which gives an Inspection. A folder, a list, or a pattern such as
            "adhd/{label}/{subject}.mat" gives Inspections, which also show where the files disagree, and their design.
            A file that cannot be read has an `error`, and stops nothing.
        sfreq, units, types, sensor, channels, variable, axes: As in `read`. They go into the manifest.
        event_file: Each recording's, from its folder, as in "{stem}_events.csv". It may use the pattern's fields.
        table: With a row per subject, whose columns go into the manifest.
        key: Its column with the subjects, where that is not clear.
        label: The column, of the table or the pattern, that has the class, or a number to predict.
        subject: Where numbers restart in each group, how to tell people apart, as in "{label}-{subject}".
        manifest: Where to write one.
        progress: Show what is being done.

    Example:
        >>> print(npa.inspect("epilepsy/signal-{subject}.edf", table="epilepsy/metadata.csv", label="Group"))
    """
    if isinstance(path_or_raw, mne.io.BaseRaw | mne.BaseEpochs):
        kind = type(path_or_raw).__name__
        return _inspect(kind, lambda: tidied(as_raw(path_or_raw), kind, types, sensor))
    if manifest is not None:
        check_new_manifest(Path(manifest))
    single = isinstance(path_or_raw, str | os.PathLike)
    paths: Any = [path_or_raw] if single else path_or_raw
    given = [Path(each).expanduser() for each in paths]
    with collect_findings() as findings:
        listing = list_files(
            given, None if table is None else Path(table).expanduser(), key, label, subject, event_file
        )
    options = {"channels": listed(channels), "variable": variable, "axes": listed(axes)}
    cells = {
        "sfreq": f"{sfreq:.10g}" if sfreq else None,
        "units": units,
        "types": "; ".join(map("=".join, (types or {}).items())),
    }
    cells |= {name: ",".join(value) if isinstance(value, list) else value for name, value in options.items()}
    needed = {name: str(cell) for name, cell in cells.items() if cell}
    rows = {str(path): row | needed for path, row in listing.rows.items()}
    found = Inspections([], rows, [*map(str, findings), *listing.notes], listing.guessed, listing.target)
    for path in filter(in_bids, listing.rows):  # A manifest reads events.tsv only where it is named.
        if not event_file and (events_file := sidecar(path, "events.tsv")):
            rows[str(path)]["event_file"] = str(events_file)
    with progress_display(progress) as show:
        for index, (path, row) in enumerate(listing.rows.items()):
            show("Reading the recordings", index / len(rows))
            events: dict[str, Any] = {"event_file": Path(row["event_file"]).absolute()} if event_file else {}
            if events and (target := target_of_table(Path(row["event_file"]))):
                events["target"] = target
                found = replace(found, target=target)
            found.recordings.append(inspect_file(path, sfreq, units, types, sensor, **options, **events))
    if manifest is not None:
        found.write_manifest(manifest)
    return found[0] if single and list(listing.rows) == given and manifest is None else found


def inspect_file(
    path: Path,
    sfreq: float | None = None,
    units: str | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    **options: Any,
) -> Inspection:
    """A file in a BIDS folder is read with its sidecars, as `data=bids` does. The `options` are those of `read`."""
    if in_bids(path) and units is None and not any(options.values()):
        return _inspect(str(path), lambda: read_bids(path, "trial_type", types=types, sensor=sensor))
    return _inspect(str(path), lambda: read(path, sfreq=sfreq, units=units, types=types, sensor=sensor, **options))


def _inspect(name: str, open_it: Callable[[], mne.io.BaseRaw]) -> Inspection:
    error = None
    with collect_findings() as findings:
        try:
            raw = open_it()
        except (InputError, OSError, MemoryError) as problem:
            return Inspection(name, error=str(problem) or "There is not enough memory to read it.")
        named = (event.name for event in find_events(raw) if not is_value(event))
        events = Counter(name for name in named if not (is_bad(name) or is_join(name)))
        try:
            mark_bad_spans(raw)
            size = _size(raw)
        except InputError as problem:
            error = str(problem)
            size = 0.0
    names = signal_names(raw.info)
    unit = UNITS[sensor_of(raw.info)]
    reasons = notes(raw.info)["reasons"]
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
        warnings=list(map(str, findings)),
        findings=findings,
        fingerprint=np.zeros((1, 1)) if error else fingerprint_of(raw, names),
    )


def _size(raw: mne.io.BaseRaw) -> float:
    length = round(raw.info["sfreq"])
    blocks = [piece.unfold(1, min(length, piece.shape[1]), length).std(2, correction=0) for piece in eeg_pieces(raw)]
    return float(torch.cat(blocks, dim=1).median())
