"""A BIDS data set of EEG, iEEG or MEG."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from npa.errors import InputError, check_choice
from npa.findings.raising import warn_of
from npa.recordings.formats.bids_files import cells_of, entities, sidecar
from npa.recordings.formats.sidecars import read_bids
from npa.recordings.source import Source, existing, number_blind
from npa.recordings.tables import decode, read_table, without_error
from npa.recordings.values import column_named

_DATATYPES = ("eeg", "ieeg", "meg")
_RECORDING = re.compile(r"sub-.*_(eeg|ieeg|meg)\.(edf|bdf|vhdr|set|fif|ds|con|sqd|mefd)", re.IGNORECASE)
_ENTITIES = {"task": "task", "session": "ses", "run": "run"}


def find(
    root: Path | None,
    task: str | Sequence[str] | None = None,
    label: str | None = None,
    labels: Mapping[str, str] | None = None,
    column: str = "trial_type",
    datatype: str | None = None,
    columns: Sequence[str] = (),
) -> list[Source]:
    """`label` is where a whole recording's class comes from: task, session, run or a column of participants.tsv.

    `labels` renames those values, and leaves the others out. `column` of events.tsv names the events. `datatype` is
    eeg, ieeg or meg; by default the first of those that the set has. The `columns` that a study asks for are also
    looked up in sessions.tsv and scans.tsv.
    """
    root = existing(root, "the top folder of a BIDS data set")
    everything = _recordings(root, datatype)
    tasks = [str(each) for each in ([task] if isinstance(task, str | int) else task or [])]
    found = [path for path in everything if not tasks or entities(path).get("task") in tasks]
    if not found:
        others = ", ".join(sorted({entities(path).get("task", "") for path in everything})) or "none"
        raise InputError(f"{root}: has no recordings{f' of task {task}' if task else ''}. Its tasks: {others}.")

    people = _participants(root, None if label in _ENTITIES else label)
    renamed = {number_blind(str(key)): str(value) for key, value in (labels or {}).items()}
    sources = []
    values = set()
    for path in found:
        own = entities(path)
        value = None
        known = people.get(number_blind(own["sub"]), {})
        if label is not None:
            value = own.get(_ENTITIES[label]) if label in _ENTITIES else known.get(label)
            if value is None or value in ("", "n/a"):
                warn_of("no_label", file=path.name, label=label)
                continue
            values.add(value)
            if renamed and (value := renamed.get(number_blind(value))) is None:
                continue
        cells = {name: cell for name, cell in known.items() if name != label}
        of_scan = cells_of(path) if columns else {}
        cells |= {title: of_scan[title] for name in columns if (title := column_named(name, of_scan))}
        sources.append(replace(source(path, own["sub"], column, own.get("ses", ""), value), columns=cells))
    if not sources:
        raise InputError(
            f"{root}: data.label={label} leaves no recording. Its values: {', '.join(sorted(values)) or 'none'}."
        )
    return sources


def source(path: Path, subject: str, column: str, session: str = "", label: str | None = None) -> Source:
    beside = sorted(file for file in path.parent.iterdir() if file.suffix in (".tsv", ".json"))
    applying = filter(None, (sidecar(path, ending) for ending in ("channels.tsv", "events.tsv")))
    inherited = [file for file in applying if file.parent != path.absolute().parent]
    return Source(
        subject, path, session, label, reader=read_bids, options={"column": column}, sidecars=(*beside, *inherited)
    )


def _recordings(root: Path, datatype: str | None) -> list[Path]:
    """Links whose content has not been fetched are listed too, so that using one is an error."""
    found: dict[str, list[Path]] = {name: [] for name in _DATATYPES}
    subjects = (
        folder for folder in root.iterdir() if folder.name.startswith("sub-") and folder.name != "sub-emptyroom"
    )
    for folder, folders, files in (step for subject in subjects for step in os.walk(subject, followlinks=True)):
        for name in (*folders, *files):
            match = _RECORDING.fullmatch(name)
            own = entities(Path(name))
            first_part = int(own.get("split", 1)) == 1
            if match and first_part and own.get("acq") not in ("calibration", "crosstalk"):
                found[match[1].lower()].append(Path(folder, name))
    if datatype is not None:
        check_choice("data.datatype", datatype, _DATATYPES)
        return sorted(found[datatype])
    present = [name for name in _DATATYPES if found[name]]
    if len(present) > 1:
        warn_of("several_datatypes", file=root.name, datatypes=present, used=present[0])
    return sorted(found[present[0]]) if present else []


def _participants(root: Path, needed: str | None) -> dict[str, dict[str, str]]:
    """Return each subject's row. `sub-8` there is `sub-08` too."""
    path = root / "participants.tsv"
    if needed is None and (not path.exists() or len(decode(path).strip().splitlines()) < 2):
        return {}
    table = read_table(path)
    ids = [at for at, name in enumerate(table.header) if name == "participant_id"] or [0]
    if needed is not None and needed not in table.header:
        raise InputError(f"data.label must be task, session, run or one of {', '.join(table.header)}; got {needed!r}.")
    at = next((at for at in ids if all(row[at].startswith("sub-") for row in table.rows)), ids[0])
    people: dict[str, dict[str, str]] = {}
    for line, row in zip(table.lines, table.rows, strict=True):
        cells = {
            name: without_error(cell)
            for index, (name, cell) in enumerate(zip(table.header, row, strict=True))
            if index not in ids
        }
        known = people.setdefault(number_blind(row[at].removeprefix("sub-")), cells)
        if needed is not None and known.get(needed) != cells.get(needed):
            raise InputError(
                f"{path}, line {line}: lists {row[at]} again, with another {needed}. Keep one of the rows."
            )
    return people
