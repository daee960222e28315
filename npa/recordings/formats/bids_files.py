"""The sidecars that apply to a recording in a BIDS folder, and what channels.tsv says of its channels.

mne-bids finds sidecars by a glob that a bracket in the path defeats, and lends a recording those of a sibling. So
they are found here, by BIDS's inheritance principle.
"""

import re
from pathlib import Path, PureWindowsPath

import mne

from npa.findings.raising import warn_of
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.sensors import notes
from npa.recordings.formats.integrity import check_exists
from npa.recordings.tables import decode

_TYPES = {"EEG": "eeg", "ECOG": "ecog", "SEEG": "seeg", "DBS": "dbs", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"}
_TYPES |= dict.fromkeys(("EOG", "VEOG", "HEOG"), "eog") | {"GSR": "gsr", "TEMP": "temperature", "RESP": "resp"}
MISSING = ("", "n/a", "nan", "na")


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def sidecar(path: Path, ending: str) -> Path | None:
    """Return the nearest file that ends so and has no entity that the recording lacks, up to the
    top of the data set.
    """
    own = entities(path).items()
    path = path.absolute()
    top = next(
        (folder.parent for folder in path.parents if folder.name == f"sub-{entities(path).get('sub')}"), path.parent
    )
    for folder in path.parents:
        found = [
            file
            for file in folder.iterdir()
            if file.name.rpartition("_")[2] == ending and entities(file).items() <= own
        ]
        if found:
            return max(sorted(found), key=lambda file: len(entities(file)))
        if folder == top:
            break
    return None


def read_tsv(path: Path) -> list[dict[str, str]]:
    """BIDS's tables are split at tabs and nowhere else, so a lone quotation mark is text."""
    check_exists(path)
    lines = [line.split("\t") for line in decode(path).split("\n") if line.strip()]
    header, *rows = [[re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in line] for line in lines] or [[]]
    return [dict(zip(header, [*row, *[""] * len(header)], strict=False)) for row in rows]


def in_bids(path: Path) -> bool:
    return "sub" in entities(path) and path.exists() and path.absolute().parent.name in ("eeg", "ieeg", "meg")


def channels_file(path: Path) -> Path | None:
    return sidecar(path, "channels.tsv") if "sub" in entities(path) and path.exists() else None


def apply_channels(raw: mne.io.BaseRaw, rows: list[dict[str, str]], file: Path) -> None:
    spellings = {standard_name(name): name for name in raw.ch_names} | {name: name for name in raw.ch_names}
    present = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    kinds = {}
    strangers = []
    for row in rows:
        listed = row.get("name", "")
        declared = row.get("type", "").upper()
        name = spellings.get(listed) or spellings.get(standard_name(listed))
        bad = row.get("status", "").lower() == "bad"
        if name is None:
            strangers.append(f"{listed} (bad)" if bad else listed)
            continue
        if bad and name not in raw.info["bads"]:
            raw.info["bads"].append(name)
        if declared.lower() not in MISSING and not declared.startswith("MEG"):  # MEG files know their own sensors
            kinds[name] = _TYPES.get(declared, "misc")
            if declared != "EEG":
                notes(raw.info)["reasons"][name] = f"channels.tsv calls it {declared}"
    raw.set_channel_types(
        {name: kind for name, kind in kinds.items() if kind != present[name]}, on_unit_change="ignore"
    )
    if strangers:
        warn_of("listed_channels", file=file.name, channels=strangers)


def cells_of(path: Path) -> dict[str, str]:
    """Give a recording's rows of participants.tsv, sessions.tsv and scans.tsv. The nearest has the last word."""
    own = entities(path)
    names = {"participant_id": f"sub-{own.get('sub')}", "session_id": f"ses-{own.get('ses')}", "filename": path.stem}
    cells: dict[str, str] = {}
    for ending, (key, name) in zip(("participants.tsv", "sessions.tsv", "scans.tsv"), names.items(), strict=True):
        rows = read_tsv(table) if (table := sidecar(path, ending)) else []
        found = next((row for row in rows if PureWindowsPath(row.get(key, "")).stem == name), {})
        cells |= {title: cell for title, cell in found.items() if title != key}
    return cells
