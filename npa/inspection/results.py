"""What `npa.inspect` gives: one recording or several, as objects, as text and as a draft manifest."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median_high

from npa.errors import InputError
from npa.preprocessing.marking import Mark
from npa.storage.files import PathLike, save_csv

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
            yield "events", _some([f"{name} ({count})" for name, count in self.events.items()], 40)
            yield "joins", _some([f"{onset:.2f} s" for onset in self.joins])
            yield "bad spans", _some([_span(mark) for mark in self.bad_spans])
        yield from (("warning", message) for message in self.warnings)
        if self.error:
            yield "error", self.error


@dataclass(frozen=True, repr=False)
class Inspections:
    """Several recordings. It can be iterated and indexed."""

    recordings: list[Inspection]

    def __len__(self) -> int:
        return len(self.recordings)

    def __getitem__(self, index: int) -> Inspection:
        return self.recordings[index]

    def __repr__(self) -> str:
        return "\n\n".join([*map(repr, self.recordings), self.summary()])

    @property
    def disagreements(self) -> list[str]:
        """Where the readable recordings differ. Each line names those that depart from most of the others."""
        read_well = [each for each in self.recordings if not each.error]
        lines = []
        for title, aspect in _ASPECTS.items():
            groups = _grouped(read_well, list(map(aspect, read_well)))
            lines += [
                f"{title}: {value} in {_some(groups[value])}, against {next(iter(groups))}."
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
        failed = sum(bool(each.error) for each in self.recordings)
        start = f"{len(self) - failed} of {len(self)} recordings can be used."
        differences = self.disagreements
        return (
            "\n  ".join([f"{start} They differ:", *differences])
            if differences
            else f"{start} They agree in rate, channels and events."
        )

    def write_manifest(self, path: PathLike) -> None:
        """Draft a manifest of the readable recordings at `path`, with `label` or `events` left to fill in."""
        path = Path(path)
        if path.exists():
            raise InputError(f"{path}: exists already. Choose another name for the manifest.")
        rows = []
        for each in (each for each in self.recordings if not each.error):
            relative = Path(os.path.relpath(each.name, path.parent)).as_posix()
            row = {"path": relative if relative[0].isalnum() or relative[0] == "." else f"./{relative}"}
            row |= {"subject": _subject(relative), "label": "", "events": "", "seconds": f"{each.seconds:.0f}"}
            rows.append(row | {"found": "; ".join(f"{name} ({count})" for name, count in each.events.items())})
        if not rows:
            raise InputError(f"{path}: was not written, as no recording can be used.")
        save_csv(rows, path)


def _span(mark: Mark) -> str:
    where = f" on {_some(mark.channels, 4)}" if mark.channels else ""
    return f"{mark.description} at {mark.onset:.1f} s for {mark.duration:.1f} s{where}"


def _some(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ("; " if any(", " in item for item in items) else ", ").join(items[:most]) + more or "none"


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
    return [f"Other {title} in {_some(names)}: {difference}." for difference, names in groups.items() if difference]


def _difference(own: Sequence[str], usual: set[str]) -> str:
    parts = {"lacks": sorted(usual - set(own)), "adds": [name for name in own if name not in usual]}
    return "; ".join(f"{verb} {_some(names)}" for verb, names in parts.items() if names)


def _subject(path: str) -> str:
    """A guess from the path, or nothing."""
    found = re.search(r"sub-([^_/.]+)|(?<![a-z])(?:subject|subj|sub|participant|s|p)[ _-]?(\d+)", path, re.IGNORECASE)
    return (found[1] or found[2]) if found else ""
