"""What `npa.inspect` gives: one recording or several, as objects, as text and as a draft manifest."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import median_high

import numpy as np

from npa.errors import InputError, plural
from npa.findings.merging import merged
from npa.findings.record import Finding
from npa.inspection.listing import some
from npa.inspection.overview import design_lines, next_command
from npa.inspection.targets import continuous_columns, is_continuous
from npa.preprocessing.marking import Mark
from npa.storage.files import PathLike, save_csv
from npa.storage.ownership import check_new_manifest
from npa.windowing.headers import same_samples

MOST_IN_FULL = 8  # recordings
_MOST_LISTED = 12
_OTHER_SIZE = 30.0  # a factor that points to wrong units
_ASPECTS: dict[str, Callable[["Inspection"], str]] = {
    "Rate": lambda each: f"{each.sfreq:g} Hz",
    "Sensor": lambda each: each.sensor,
    "Band": lambda each: "{:.3g}-{:g} Hz".format(*each.band),
}


@dataclass(frozen=True, repr=False)
class Inspection:
    """One recording. Where `error` is set, it could not be read, or has no signal to work on."""

    name: str
    error: str | None = None
    sfreq: float = 0.0
    seconds: float = 0.0
    band: tuple[float, float] = (0.0, 0.0)  # Hz, by its header
    sensor: str = ""
    channels: list[str] = field(default_factory=list)  # those that npa works on
    bad_channels: list[str] = field(default_factory=list)
    left_out: dict[str, tuple[str, str]] = field(default_factory=dict)  # each one's type, and why
    unit: str = ""
    size: float = 0.0  # the median channel's SD within a second, in `unit`
    events: dict[str, int] = field(default_factory=dict)
    joins: list[float] = field(default_factory=list)  # seconds
    bad_spans: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fingerprint: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)), compare=False)  # a few samples
    findings: list[Finding] = field(default_factory=list)  # the warnings as records

    def __repr__(self) -> str:
        return "\n".join([self.name, *(f"  {title:<13}{text}" for title, text in self._lines())])

    def _lines(self) -> Iterator[tuple[str, str]]:
        if self.sfreq:
            yield "signal", "{:g} Hz, {:.1f} s, holds {:.3g}-{:g} Hz".format(self.sfreq, self.seconds, *self.band)
            yield f"{self.sensor} ({len(self.channels)})", ", ".join(self.channels)
            yield "units", f"{self.unit}; the median channel varies by {self.size:.3g}"
            alike = defaultdict(list)
            for name, why in self.left_out.items():
                alike[why].append(name)
            yield from (("left out", f"{', '.join(names)}: {kind}, as {why}") for (kind, why), names in alike.items())
            yield "bad channels", ", ".join(self.bad_channels) or "none"
            yield "events", some([f"{name} ({count})" for name, count in self.events.items()], 40)
            yield "joins", some([f"{onset:.2f} s" for onset in self.joins])
            yield "bad spans", some([_span(mark) for mark in self.bad_spans])
        yield from (("warning", message) for message in self.warnings)
        if self.error:
            yield "error", self.error


@dataclass(frozen=True, repr=False)
class Inspections:
    """Several recordings. It can be iterated and indexed."""

    recordings: list[Inspection]
    rows: dict[str, dict[str, str]] = field(default_factory=dict)  # each one's cells in a manifest, by its name
    notes: list[str] = field(default_factory=list)  # files that a pattern misses, and rows that match no file
    guessed: bool = True  # whether the subjects are only guessed from the paths
    target: str | None = None  # a column of numbers that was given as the label, or that the event files have

    def __len__(self) -> int:
        return len(self.recordings)

    def __getitem__(self, index: int) -> Inspection:
        return self.recordings[index]

    def __repr__(self) -> str:
        blocks = map(repr, self.recordings) if len(self) <= MOST_IN_FULL else filter(None, [self.exceptions()])
        return "\n\n".join([*blocks, self.summary()])

    def exceptions(self) -> str:
        """Describe the first usable recording in full, and of the others only what is wrong."""
        failed = [f"Error: {each.error}" for each in self.recordings if each.error]
        lines = [repr(replace(each, warnings=[])) + "\n" for each in self.recordings if not each.error][:1]
        lines += failed[:_MOST_LISTED]
        if len(failed) > _MOST_LISTED:
            lines.append(f"And {len(failed) - _MOST_LISTED} more errors.")
        for finding in merged(finding for each in self.recordings for finding in each.findings):
            others = len(finding.files) - 1
            lines.append(f"Warning: {finding.text} Likewise in {others} more." if others > 0 else f"Warning: {finding}")
        if spoiled := [Path(each.name).name for each in self.recordings if each.bad_spans]:
            lines.append(f"{plural(len(spoiled), 'recording has', 'recordings have')} bad spans: {some(spoiled, 6)}.")
        return "\n".join(lines)

    @cached_property
    def copies(self) -> list[list[Inspection]]:
        """The sets of files that hold one and the same recording."""
        sets: list[list[Inspection]] = []
        for each in (each for each in self.recordings if not each.error):
            if own := next((own for own in sets if same_samples(own[0].fingerprint, each.fingerprint)), None):
                own.append(each)
            else:
                sets.append([each])
        return [own for own in sets if len(own) > 1]

    @property
    def disagreements(self) -> list[str]:
        """Where the readable recordings differ. Each line names those that depart from most of the others."""
        read_well = [each for each in self.recordings if not each.error]
        lines = []
        for title, aspect in _ASPECTS.items():
            groups = _grouped(read_well, list(map(aspect, read_well)))
            lines += [
                f"{title}: {value} in {some(groups[value])}, against {next(iter(groups))}."
                for value in list(groups)[1:]
            ]
        lines += _odd_sets("channels", read_well, [each.channels for each in read_well])
        lines += _odd_sets("events", read_well, [list(each.events) for each in read_well])
        usual = median_high(each.size for each in read_well) if read_well else 0
        for each in read_well:
            if not usual / _OTHER_SIZE <= each.size <= usual * _OTHER_SIZE:
                lines.append(f"Size: {each.size:.3g} {each.unit} in {Path(each.name).name}, against {usual:.3g}.")
        return lines

    def summary(self) -> str:
        """How many can be used, where they differ, and the design that they make."""
        start = f"{len(self._usable)} of {len(self)} recordings can be used."
        differences = self.disagreements
        agreement = "They differ:" if differences else "They agree in rate, channels and events."
        more = [f"And {len(differences) - _MOST_LISTED} more."] if len(differences) > _MOST_LISTED else []
        lines = ["\n  ".join([f"{start} {agreement}", *differences[:_MOST_LISTED], *more]), *self.notes]
        for own in self.copies:
            kept = [each.name for each in own if any(each is other for other in self._usable)]
            fate = f"Only {kept[0]} is kept." if kept else "Their labels differ, so none is kept."
            lines.append(f"The same recording: {' = '.join(each.name for each in own)}. {fate}")
        if unlabelled := [each.name for each in self.recordings if self._lacks_label(each)]:
            lines.append(f"Without a label, and left out: {some(unlabelled)}.")
        rows = [self._row(each) for each in self._usable]
        if rows and all(row["subject"] for row in rows):
            lines += ["", *design_lines(rows, [each.seconds for each in self._usable], self._events, self._target)]
        return "\n".join(lines)

    def write_manifest(self, path: PathLike) -> None:
        """Write a manifest of the usable recordings at `path`. Without a pattern or a table, it is only a draft."""
        path = Path(path).expanduser()
        check_new_manifest(path)
        rows = []
        for each in self._usable:
            rows.append(row := self._row(each))
            for key in {"path", "event_file"} & set(row):
                row[key] = _relative(Path(row[key]), path.parent)
            if not (row["label"] or row["events"] or self._target):
                row["seconds"] = f"{each.seconds:.0f}"
                row["found"] = "; ".join(f"{name} ({count})" for name, count in each.events.items())
        if not rows:
            raise InputError(f"{path}: was not written, as no recording can be used.")
        save_csv(rows, path)

    def command(self, manifest: PathLike) -> str:
        """Return the one that trains on its `manifest`."""
        same = len({frozenset(each.channels) for each in self._usable}) == 1
        return next_command(Path(manifest), list(map(self._row, self._usable)), self._events, same, self._target)

    @cached_property
    def _usable(self) -> list[Inspection]:
        dropped: set[int] = set()
        for own in self.copies:
            agree = len({self._row(each)["label"] for each in own}) == 1
            dropped |= set(map(id, own[1:] if agree else own))
        return [each for each in self.recordings if not (each.error or id(each) in dropped or self._lacks_label(each))]

    @property
    def _target(self) -> str | None:
        """The number to predict: the one that was named or found with the times, or one where no class is in sight."""
        rows = list(map(self._row, self._usable))
        if self.target or is_continuous([row["label"] for row in rows]):
            return self.target or "label"
        holders = Counter(name for each in self._usable for name in each.events if name.casefold() != "discontinuity")
        has_classes = sum(2 * count >= len(rows) for count in holders.values()) > 1 or any(
            row["label"] or row["events"] for row in rows
        )
        return None if has_classes else next(iter(continuous_columns(rows)), None)

    @property
    def _events(self) -> Counter[str]:
        return sum((Counter(each.events) for each in self._usable), Counter())

    def _row(self, recording: Inspection) -> dict[str, str]:
        return {"path": recording.name, "subject": "", "label": "", "events": ""} | self.rows.get(recording.name, {})

    def _lacks_label(self, recording: Inspection) -> bool:
        return not self._row(recording)["label"] and any(row.get("label") for row in self.rows.values())


def _relative(file: Path, folder: Path) -> str:
    """A `..` leads elsewhere from a folder that is a link."""
    text = os.path.relpath(file, folder)
    if not (folder / text).exists() or not (folder / text).samefile(file):
        text = os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
    return ("" if text[0].isalnum() or text[0] == "." else "./") + Path(text).as_posix()


def _span(mark: Mark) -> str:
    where = f" on {some(mark.channels, 4)}" if mark.channels else ""
    return f"{mark.description} at {mark.onset:.1f} s for {mark.duration:.1f} s{where}"


def _grouped(recordings: Sequence[Inspection], values: Sequence[str]) -> dict[str, list[str]]:
    """File names by their value, the commonest first."""
    groups = defaultdict(list)
    for each, value in zip(recordings, values, strict=True):
        groups[value].append(Path(each.name).name)
    return dict(sorted(groups.items(), key=lambda item: -len(item[1])))


def _odd_sets(title: str, recordings: Sequence[Inspection], sets: Sequence[Sequence[str]]) -> list[str]:
    counts = Counter(name for own in sets for name in own)
    usual = {name for name, count in counts.items() if count > len(sets) / 2}
    groups = _grouped(recordings, [_difference(own, usual) for own in sets])
    return [f"Other {title} in {some(names)}: {difference}." for difference, names in groups.items() if difference]


def _difference(own: Sequence[str], usual: set[str]) -> str:
    parts = {"lacks": sorted(usual - set(own)), "adds": [name for name in own if name not in usual]}
    return "; ".join(f"{verb} {some(names)}" for verb, names in parts.items() if names)
