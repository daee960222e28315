"""One recording of a data set, not yet read."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import mne
import numpy as np

from npa.errors import InputError
from npa.machine.code import code_of
from npa.recordings.channels.sensors import sensor_of, signal_names
from npa.recordings.events import CLAIMED, Event, same_event
from npa.recordings.formats.bids_files import channels_file
from npa.recordings.formats.integrity import annotations_beside, check_exists, companions, events_beside, header_for
from npa.recordings.reading import read
from npa.recordings.spans import is_bad, is_join
from npa.storage.files import digest, file_digest


class Substitute(Protocol):
    def key(self) -> Any:
        """Give what identifies it in the cache."""

    def samples(self, raw: mne.io.BaseRaw, names: Sequence[str]) -> np.ndarray:
        """Give the samples (channels, time) in volts, for the channels `names` of `raw`."""


@dataclass(frozen=True)
class Source:
    """Either the whole recording has one `label`, or `events` maps event names to classes."""

    subject: str
    path: Path
    session: str = ""
    label: str | None = None
    events: Mapping[str, str] = field(default_factory=dict)
    reader: Callable[..., mne.io.BaseRaw] = read
    options: Mapping[str, Any] = field(default_factory=dict)  # for `reader`
    sidecars: tuple[Path, ...] = ()  # other files that `reader` looks at
    generated: bool = False  # `options` identify it, and `path` is only its name
    processed: Path | None = None  # an .npz of what the user's own function made of it, named by its hash
    columns: Mapping[str, str] = field(default_factory=dict)  # what else is known of it, such as an age or a site
    triggers: bool = True  # whether codes on a trigger channel count as events, beside the annotations
    delay: float = 0.0  # seconds by which its annotations follow the events that they stand for
    former_names: Mapping[str, str] = field(default_factory=dict)  # of channels, under which a stored run knows them
    noise: Substitute | None = None  # what takes the place of its samples, under control=noise
    clock: str = ""  # for an object in memory, a hash of when it was recorded, which its digest leaves out
    signal_channels: Sequence[str] = ()  # those that a stored decoder reads, whatever they are taken for today
    arranged: Callable[[mne.io.BaseRaw], mne.io.BaseRaw] | None = None  # gives it the channels of a fitted decoder
    value: float | None = None  # of a target that the whole recording has
    spans: Sequence[Event] = ()  # the values of a target over time, where they were given in Python
    metadata: Mapping[str, Sequence[str]] = field(default_factory=dict)  # columns with a cell for each event or trial

    def open(self) -> mne.io.BaseRaw:
        raw = self.reader(self.path, preload=False, **self.options)
        if former := {name: old for name, old in self.former_names.items() if name in raw.ch_names}:
            raw.rename_channels(former, verbose="error")
        if others := [name for name in self.signal_channels if name in set(raw.ch_names) - set(signal_names(raw.info))]:
            raw.set_channel_types(dict.fromkeys(others, sensor_of(raw.info)), on_unit_change="ignore")
        raw = self.arranged(raw) if self.arranged else raw
        keys = self._reserved_events
        claimed = [name for name in set(raw.annotations.description) if any(same_event(name, key) for key in keys)]
        raw.annotations.rename({name: CLAIMED + name for name in claimed})
        return raw

    @property
    def _reserved_events(self) -> list[str]:
        """The events with a class whose names would otherwise mark a bad span or a join."""
        return [key for key in self.events if is_bad(key) or is_join(key)]

    @cached_property
    def context(self) -> list[Any]:
        """What decides how it is read, besides its `digest`, which stored runs know it by."""
        beside = []
        if not self.generated and self.reader is read:
            beside = [channels_file(self.path), *annotations_beside(self.path)]
        return [self._reserved_events, list(self.signal_channels), [file_digest(file) for file in beside if file]]

    @cached_property
    def reader_code(self) -> Any:
        """What identifies a `reader` of the user's own. npa's have none."""
        return code_of(self.reader)

    @cached_property
    def digest(self) -> str:
        """Changes with any byte that the recording is read from, and not with its name or its labels."""
        if self.generated:
            return digest(self.options)
        return digest([file_digest(file) for file in self.files()], self.options)

    def files(self) -> list[Path]:
        """Return all that it is read from."""
        check_exists(self.path)
        events = []
        if named := self.options.get("event_file"):
            events = [self.path.parent / Path(named).expanduser()]
        elif self.reader is read:
            events = events_beside(self.path)
        header = header_for(self.path)
        return [file for file in (header, *companions(header), *self.sidecars, *events) if file.exists()]

    @property
    def former_digest(self) -> str:
        """Its digest before format version 3, which read no events from beside a recording."""
        if self.generated or not (beside := events_beside(self.path)):
            return self.digest
        return digest([file_digest(file) for file in self.files() if file not in beside], self.options)


def number_blind(name: str) -> str:
    """`1` and `01` are one subject, or one run."""
    return str(int(name)) if name.isdecimal() else name


def existing(root: Path | None, expected: str) -> Path:
    if root is None:
        raise InputError(f"This data set needs data.root=PATH, pointing to {expected}.")
    if not root.exists():
        raise InputError(f"{root}: does not exist. Point data.root to {expected}.")
    return root


def matching(root: Path | None, pattern: str, example: str) -> Iterator[tuple[Path, re.Match[str]]]:
    """Return the files under `root` whose path ends in `pattern`, in any letter case. There must be one at least."""
    expected = f"a folder with files like {example}"
    walk = os.walk(existing(root, expected), followlinks=True)
    paths = sorted(Path(folder, name) for folder, _, names in walk for name in names if not name.startswith("."))
    found = [(path, match) for path in paths if (match := re.search(f"(?:^|/){pattern}$", path.as_posix(), re.I))]
    if not found:
        raise InputError(f"{root}: holds no recordings of this data set. Point data.root to {expected}.")
    return iter(found)
