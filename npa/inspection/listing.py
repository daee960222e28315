"""The rows of a manifest, from the files' names and a table. No recording is opened here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from npa.errors import InputError, plural
from npa.inspection.joining import join_table
from npa.inspection.patterns import filled, is_pattern, match_pattern
from npa.inspection.targets import continuous_columns, is_continuous
from npa.recordings.formats.bids_files import cells_of, in_bids
from npa.recordings.formats.text.cells import MISSING
from npa.recordings.listing import recordings_under
from npa.recordings.sets.files import COLUMNS
from npa.recordings.values import column_named

_RESERVED = {"path", "file", "filename", "file_name", "file_path", "seconds", "found"}
_RESERVED |= {name for names in COLUMNS.values() for name in names} - {"session", "label", "class", "condition"}


@dataclass(frozen=True)
class Listing:
    rows: dict[Path, dict[str, str]]  # each file's subject, label and further columns
    guessed: bool  # whether the subjects are only guessed from the paths
    notes: list[str] = field(default_factory=list)  # what did not match
    target: str | None = None  # the column that was given as the label, if it holds a continuous measure


def list_files(
    paths: Sequence[Path],
    table: Path | None,
    key: str | None,
    label: str | None,
    subject: str | None,
    event_file: str | None,
) -> Listing:
    """`subject` and `event_file` are templates over the fields, and `label` is the column that has the class."""
    rows = dict[Path, dict[str, str]]()
    missed = list[Path]()
    for path in paths:
        found, others = match_pattern(path) if is_pattern(path) else ({each: {} for each in recordings_under(path)}, [])
        rows, missed = rows | found, missed + others
    tables = {table.resolve()} if table else set()
    guessed = subject is None and not all("subject" in row for row in rows.values())
    for path, row in rows.items():
        row["subject"] = filled(subject, row, "subject") if subject else row.get("subject") or _guessed_subject(path)
        if event_file:
            row["event_file"] = str(
                path.parent / filled(event_file, row | {"stem": path.name.rpartition(".")[0]}, "event_file")
            )
            tables.add(Path(row["event_file"]).resolve())
    rows = {path: row for path, row in rows.items() if path.resolve() not in tables}
    missed = [path for path in dict.fromkeys(missed) if path not in rows and path.resolve() not in tables]
    notes = []
    if missed:
        notes.append(f"The pattern misses {plural(len(missed), 'file')}: {some(list(map(str, missed)))}.")
    if table:
        notes += _join(rows, table, key, label)
    target = None if label is None else _take_labels(rows, label)
    if not any(row.get("label") for row in rows.values()):
        _add_bids_numbers(rows)
    return Listing(rows, guessed, notes, target)


def some(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ("; " if any(", " in item for item in items) else ", ").join(items[:most]) + more or "none"


def _join(rows: dict[Path, dict[str, str]], table: Path, key: str | None, label: str | None) -> list[str]:
    subjects = list(dict.fromkeys(row["subject"] for row in rows.values()))
    joined = join_table(table, list(filter(None, subjects)) or ["{subject}"], key)
    for row in rows.values():
        own = set(row)
        for name, cell in joined.cells.get(row["subject"], {}).items():
            spelled = re.sub(r"[\s_-]+", "_", name.casefold())
            if spelled == "label" and label is None and "label" not in own:
                row["label"] = "" if cell.casefold() in MISSING else cell
            else:  # it must not pass for one of the manifest's own columns
                row[f"table_{name}" if spelled in _RESERVED | {"label"} | own else name] = cell
    rowless = [name for name in subjects if name not in joined.cells]
    notes = []
    if rowless:
        notes.append(f"{table.name} has no row for {plural(len(rowless), 'subject')}: {some(rowless)}.")
    if joined.unused:
        notes.append(f"No file matches {plural(len(joined.unused), 'row')} of {table.name}: {some(joined.unused)}.")
    return notes


def _take_labels(rows: dict[Path, dict[str, str]], label: str) -> str | None:
    """A column of continuous numbers stays as it is, and its name is returned."""
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    if (name := column_named(f"table_{label}", columns) or column_named(label, columns)) is None:
        raise InputError(f"There is no column {label!r} for the label; there are {', '.join(columns)}.")
    if name != "label" and is_continuous([row.get(name, "") for row in rows.values()]):
        return name
    for row in rows.values():
        cell = row.pop(name, "")
        row["label"] = "" if cell.casefold() in set(MISSING) - {"none"} else re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)
    return None


def _add_bids_numbers(rows: dict[Path, dict[str, str]]) -> None:
    """Add the continuous columns that a BIDS folder has for its participants, sessions and scans."""
    known = {path: cells_of(path) for path in rows if in_bids(path)}
    for name in continuous_columns(list(known.values())):
        for path, cells in known.items():
            rows[path].setdefault(name, cells.get(name, ""))


def _guessed_subject(path: Path) -> str:
    """Guess the subject from the file's name, or else from the nearest folder's."""
    for part in reversed(path.parts[-4:]):
        if found := re.search(r"sub-([^_/.]+)|(?<![a-z])(?:subject|subj|sub|participant|s|p)[ _-]?(\d+)", part, re.I):
            return found[1] or found[2]
    return ""
