"""Anyone's own study, listed in a CSV manifest."""

import os
import re
from pathlib import Path
from typing import Any

from npa.errors import InputError
from npa.recordings.formats.arrays import listed
from npa.recordings.source import Source, existing
from npa.recordings.tables import check_spelling, read_manifest

COLUMNS = {
    "subject": ("subject", "subject_id", "participant", "participant_id"),
    "session": ("session",),
    "label": ("label", "class", "condition"),
    "events": ("events",),
    "sfreq": ("sfreq",),
    "units": ("units",),
    "types": ("types",),
    "channels": ("channels",),
    "variable": ("variable",),
    "axes": ("axes",),
    "event_file": ("event_file", "events_file"),
    "page_seconds": ("page_seconds",),
}


def find(root: Path | None) -> list[Source]:
    """`root` is the manifest, or a folder with a manifest.csv. docs/how-to/your-data.md has its columns."""
    expected = "a CSV manifest with the columns path, subject and label"
    manifest = existing(root, expected)
    if manifest.is_dir():
        workbook = manifest / "manifest.xlsx"
        manifest = manifest / "manifest.csv"
        manifest = existing(workbook if workbook.exists() and not manifest.exists() else manifest, expected)
    rows = read_manifest(manifest, COLUMNS, required=("subject",))
    for column in ("label", "session"):
        check_spelling(manifest, column, [row[column] for row in rows])
    return [source_of(row, f"{manifest}, line {row['line']}", manifest.parent) for row in rows]


def source_of(row: dict[str, Any], where: str, folder: Path) -> Source:
    """`row` has every key of COLUMNS, and the `others`."""
    events = _mapping(row["events"], f"{where}: events must look like '1=house; 2=face'")
    if events and row["label"]:
        raise InputError(f"{where}: has both a label and events. Keep one of them.")
    options: dict[str, Any] = {"units": row["units"]} if row["units"] else {}
    if row["sfreq"]:
        if not re.fullmatch(r"[1-9]\d+([.,]\d+)?", row["sfreq"]):
            raise InputError(f"{where}: sfreq must be a rate in Hz; got {row['sfreq']!r}.")
        options["sfreq"] = float(row["sfreq"].replace(",", "."))
    if types := _mapping(row["types"], f"{where}: types must look like 'X1=eeg; Leg=emg'"):
        options["types"] = types
    columns = {name: value for name, value in row["others"].items() if name not in ("seconds", "found")}  # inspect's
    path = Path(row["path"])
    label = row["label"] or None
    if row["channels"].isdecimal():  # their number, and not their names
        columns["channels"] = row["channels"]
    options |= {key: listed(row[key]) for key in ("channels", "axes") if row[key] and not row[key].isdecimal()}
    options |= {"variable": row["variable"]} if row["variable"] else {}
    if row["event_file"]:
        file = folder / Path(row["event_file"].replace("\\", "/")).expanduser()
        if not file.is_file():
            raise InputError(f"{where}: {row['event_file']!r} does not exist. Paths start at the manifest's folder.")
        options["event_file"] = os.path.relpath(file.parent.resolve() / file.name, path.parent.resolve())
    if row["page_seconds"]:
        if not re.fullmatch(r"\d+([.,]\d+)?", seconds := row["page_seconds"].removesuffix("s").strip()):
            raise InputError(f"{where}: page_seconds must be a length in seconds; got {row['page_seconds']!r}.")
        options |= {"page_seconds": float(seconds.replace(",", "."))} if row["event_file"] else {}
    return Source(row["subject"], path, row["session"], label, events, options=options, columns=columns)


def _mapping(text: str, complaint: str) -> dict[str, str]:
    pairs = [re.split(r"\s*=\s*", pair) for pair in re.split(r"\s*[;,|]\s*", text) if pair]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise InputError(f"{complaint}; got {text!r}.")
    return {pair[0]: pair[1] for pair in pairs}
