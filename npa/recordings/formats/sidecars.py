"""A recording with its BIDS sidecars: channel types, bad channels, units and events.

mne-bids finds sidecars by a glob that a bracket in the path defeats, and lends a recording those of a sibling. So
they are found here, by BIDS's inheritance principle, and mne-bids reads only the electrodes' positions.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.sensors import notes
from npa.recordings.formats.integrity import check_exists
from npa.recordings.reading import load, opened
from npa.recordings.spans import is_bad, is_join
from npa.recordings.tables import decode

_TYPES = {"EEG": "eeg", "ECOG": "ecog", "SEEG": "seeg", "DBS": "dbs", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"}
_TYPES |= dict.fromkeys(("EOG", "VEOG", "HEOG"), "eog") | {"GSR": "gsr", "TEMP": "temperature", "RESP": "resp"}
_MISSING = ("", "n/a", "nan", "na")


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def sidecar(path: Path, ending: str) -> Path | None:
    """The nearest file that ends so and has no entity that the recording lacks, up to the top of the data set."""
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


def read_bids(
    path: Path, column: str, preload: bool = True, types: Mapping[str, str] | None = None, sensor: str | None = None
) -> mne.io.BaseRaw:
    """The events are those in `column` of events.tsv."""

    def with_sidecars() -> mne.io.BaseRaw:
        listed = sidecar(path, "channels.tsv")
        events = sidecar(path, "events.tsv")
        channels = read_tsv(listed) if listed else []
        raw = load(path, unit_hints={row.get("name", ""): row.get("units", "") for row in channels})
        if listed:
            _apply_channels(raw, channels, listed)
        if events:
            _apply_events(raw, read_tsv(events), column, events)
        if any(file.name.endswith("_electrodes.tsv") for file in path.parent.iterdir()):
            _apply_positions(raw, path)
        return raw

    return opened(path, with_sidecars, preload, types, sensor)


def _apply_channels(raw: mne.io.BaseRaw, rows: list[dict[str, str]], file: Path) -> None:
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
        if declared.lower() not in _MISSING and not declared.startswith("MEG"):  # MEG files know their own sensors
            kinds[name] = _TYPES.get(declared, "misc")
            if declared != "EEG":
                notes(raw.info)["reasons"][name] = f"channels.tsv calls it {declared}"
    raw.set_channel_types(
        {name: kind for name, kind in kinds.items() if kind != present[name]}, on_unit_change="ignore"
    )
    if strangers:
        warn_of("listed_channels", file=file.name, channels=strangers)


def _apply_events(raw: mne.io.BaseRaw, rows: list[dict[str, str]], column: str, file: Path) -> None:
    if not rows:
        return
    if "onset" not in rows[0]:
        raise InputError(f"{file}: has no column 'onset'. Its columns must be separated by tabs.")
    usual = [name for name in ("trial_type", "value") if name in rows[0]]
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
    for row in rows:
        names = {row[key] for key in usual if is_bad(row[key]) or is_join(row[key])}
        names |= {row[column]} if row[column].lower() not in _MISSING else set()
        onset = _seconds(row["onset"], file)
        timeless += bool(names) and np.isnan(onset)
        if not np.isnan(onset):
            duration = np.nan_to_num(_seconds(row.get("duration", ""), file))
            events += [(onset + raw.first_time, duration, name) for name in sorted(names)]
    if timeless:
        warn_of("events_without_onset", file=file.name, count=timeless)
    if events:
        raw.annotations.append(*zip(*events, strict=True))


def _seconds(text: str, file: Path) -> float:
    try:
        return np.nan if text.lower() in _MISSING else float(text.replace(",", "."))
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
