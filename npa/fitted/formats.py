"""How a decoder reads a new file: as its training files of that format were read, unless the file knows better."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import mne

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.recordings.channels.sensors import signal_names, usual_size
from npa.recordings.reading import read
from npa.recordings.sets import bids
from npa.recordings.source import Source
from npa.windowing.layout import Layout

_SHARED = ("channels", "sfreq", "units", "variable", "axes", "types")
_SIZE_OF_EEG = 20.0  # µV, for a decoder that did not note the size of its training signal


@dataclass(frozen=True)
class EventFile:
    """A rule for a recording's event file: it is in `folder`, and its name ends otherwise than the recording's."""

    recording_ending: str
    ending: str
    folder: str  # from the recording's
    general: bool = True  # Several subjects follow the rule, so it holds nothing of any one of them.
    page_seconds: float | None = None

    def beside(self, path: Path) -> str | None:
        candidate = Path(self.folder, path.name.removesuffix(self.recording_ending) + self.ending)
        found = path.name.endswith(self.recording_ending) and (path.parent / candidate).is_file()
        return str(candidate) if found else None


@dataclass(frozen=True)
class Formats:
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # of `read`, for each extension
    event_files: list[EventFile] = field(default_factory=list)
    event_column: str | None = None  # of events.tsv, after a study of a BIDS folder
    triggers: bool = True  # whether codes on a trigger channel count as events
    # The rest keeps an earlier release's way of reading, for a decoder that it trained.
    former_names: dict[str, str] = field(default_factory=dict)
    signal_channels: list[str] = field(default_factory=list)
    from_event: bool = True  # Time in a trial counts from its event, even where the trial lacks it.

    @classmethod
    def of(cls, recordings: Sequence[Mapping[str, Any]]) -> Self:
        """Find what the training `recordings` have in common. Each has a `name`, a `subject` and `options`."""
        by_extension = defaultdict(list)
        for recording in recordings:
            by_extension[Path(recording["name"]).suffix.lower()].append(recording["options"])
        options = {
            extension: {
                key: first[key] for key in _SHARED if key in first and all(o.get(key) == first[key] for o in others)
            }
            for extension, (first, *others) in by_extension.items()
        }
        agreed = {extension: shared for extension, shared in options.items() if shared}
        return cls(agreed, _event_files(recordings), recordings[0]["options"].get("column"))

    def portable(self) -> Self:
        """Leave out the rules that could name a subject, or a place on the disk that it was trained on."""
        rules = [
            rule for rule in self.event_files if rule.general and not os.path.isabs(os.path.expanduser(rule.folder))
        ]
        return replace(self, event_files=rules)

    def source(self, path: Path, subject: str, layout: Layout, sfreq: float | None = None) -> Source:
        """Say how to read the file at `path`. `sfreq` is its rate, where it states none."""
        if self.event_column is not None and path.name.startswith("sub-") and path.exists():
            return bids.source(path, subject, self.event_column)
        options = dict(self.options.get(path.suffix.lower(), {}))
        if "channels" in options and set(_channels_without("channels", path, options)) & set(layout.eeg):
            del options["channels"]
        if "sfreq" in options and _channels_without("sfreq", path, options):
            del options["sfreq"]
        if sfreq is not None:
            options["sfreq"] = sfreq
        if "units" in options and _has_its_own_unit(path, options, layout):
            del options["units"]
        if rule := next((rule for rule in self.event_files if rule.beside(path)), None):
            options["event_file"] = rule.beside(path)
            options |= {"page_seconds": rule.page_seconds} if rule.page_seconds else {}
        return Source(subject, path, options=options)

    def applied(self, source: Source) -> Source:
        """Add what holds for every recording, whether it is a file or an object."""
        return replace(
            source, triggers=self.triggers, former_names=self.former_names, signal_channels=self.signal_channels
        )


def _event_files(recordings: Sequence[Mapping[str, Any]]) -> list[EventFile]:
    """A folder that only one subject's event files are in is that person's, and is never searched for another's."""
    followers = defaultdict(set)
    for recording in recordings:
        if events := recording["options"].get("event_file"):
            name = recording["name"]
            events = Path(events)
            if start := os.path.commonprefix([name, events.name]):  # noqa: RUF071 - letter by letter
                rule = EventFile(name.removeprefix(start), events.name.removeprefix(start), str(events.parent))
                rule = replace(rule, page_seconds=recording["options"].get("page_seconds"))
                followers[rule].add(recording["subject"])
    alone = len({recording["subject"] for recording in recordings}) == 1
    rules = [replace(rule, general=len(subjects) > 1) for rule, subjects in followers.items()]
    return [rule for rule in rules if rule.general or alone or rule.folder == "."]


def _read_without(key: str, path: Path, options: Mapping[str, Any]) -> mne.io.BaseRaw | None:
    """Open the file without one of the `options`, if that works without a guess about its rate."""
    try:
        with collect_findings() as findings:
            raw = read(path, preload=False, **{name: value for name, value in options.items() if name != key})
    except InputError:
        return None
    return None if key in ("channels", "sfreq") and any(each.kind == "unit_of_times" for each in findings) else raw


def _channels_without(key: str, path: Path, options: Mapping[str, Any]) -> list[str]:
    raw = _read_without(key, path, options)
    return [] if raw is None else raw.ch_names


def _has_its_own_unit(path: Path, options: Mapping[str, Any], layout: Layout) -> bool:
    """Tell whether the file, read as it says, is nearer to the training signal's size than in the training's unit.

    The training files may have stated no unit or a wrong one, and the new file may share that fault or not. Units lie
    a thousand times apart, so the size settles it.
    """
    distances = []
    for left_out in ("units", ""):
        raw = _read_without(left_out, path, options)
        size = None if raw is None else usual_size(raw, signal_names(raw.info))
        distances.append(abs(math.log(size / (layout.size or _SIZE_OF_EEG))) if size else math.inf)
    return distances[0] < distances[1] - 1
