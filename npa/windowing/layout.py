"""The channels and the rate that the recordings of a data set have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from npa.config.data import Data
from npa.errors import SEE_INSPECT, InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.names import standard_name
from npa.recordings.source import Source
from npa.windowing.headers import Header


@dataclass(frozen=True)
class Layout:
    eeg: list[str]  # what is read and cleaned
    channels: list[str]  # what the decoder gets
    sfreq: float
    positions: dict[str, list[float]]
    sensor: str = "eeg"
    # These three describe the recordings, so that a new one can be held against them.
    references: dict[str, str] = field(default_factory=dict)  # those on which all files' channel names agree
    lowest_sfreq: float | None = None
    size: float | None = None  # the usual standard deviation of a few seconds, in µV or fT
    band_of_chosen: bool = False  # Only `channels` narrow the band that is fitted. In earlier releases, all EEG did.


def common_layout(sources: Sequence[Source], headers: Sequence[Header], data: Data) -> Layout:
    """Channels are matched by name. Differing sets are refused, unless `data.channels` says what to use."""
    for source, header in zip(sources, headers, strict=True):
        if header.sensor != headers[0].sensor:
            raise InputError(
                f"{source.path}: holds {header.sensor}, and {sources[0].path.name} {headers[0].sensor}. A study takes "
                f"one sensor type; choose it with data.sensor. {SEE_INSPECT}"
            )
    eog = [standard_name(name) for name in data.eog or []]
    sets = [[name for name in header.eeg if name not in eog] for header in headers]
    shared = [name for name in sets[0] if all(name in names for names in sets)]
    wanted = data.subsets.get(data.channels, data.channels) if isinstance(data.channels, str) else data.channels
    if isinstance(wanted, str) and wanted not in ("all", "common"):
        choices = ", ".join(dict.fromkeys(["all", "common", *data.subsets]))
        raise InputError(f"data.channels must be a list such as [O1,O2], or one of {choices}; got {wanted!r}.")
    if isinstance(wanted, list):
        channels = list(dict.fromkeys(name if name in sets[0] else standard_name(name) for name in wanted))
        for source, header in zip(sources, headers, strict=True):
            check_channels(source, header.eeg, channels)
    else:
        channels = shared
        for source, names in zip(sources, sets, strict=True):
            if wanted != "common" and set(names) != set(sets[0]):
                lacks = ", ".join(sorted(set(sets[0]) - set(names))) or "none"
                adds = ", ".join(sorted(set(names) - set(sets[0]))) or "none"
                raise InputError(
                    f"{source.path}: its channels differ from those of {sources[0].path.name} (missing: {lacks}; "
                    f"extra: {adds}). Use data.channels=common for the {len(shared)} that all recordings have. "
                    f"{SEE_INSPECT}"
                )
    if not channels or not set(channels) <= set(shared):
        raise InputError("data.channels leaves no EEG channel that all recordings have, or names one of data.eog.")
    sfreq = data.sfreq or min(header.sfreq for header in headers)
    positions = {name: place for name, place in headers[0].positions.items() if name in shared}
    references = {
        name: reference
        for name, reference in headers[0].references.items()
        if name in shared and all(header.references.get(name) == reference for header in headers)
    }
    _warn_of_mixed_references(sources, headers, channels)
    sizes = [header.size for header in headers if header.size]
    lowest_sfreq = min(header.sfreq for header in headers)
    size = median(sizes) if sizes else None
    return Layout(shared, channels, sfreq, positions, headers[0].sensor, references, lowest_sfreq, size, True)


def _warn_of_mixed_references(sources: Sequence[Source], headers: Sequence[Header], channels: Sequence[str]) -> None:
    """C3-M2 and C3-M1 are both called C3, and are different signals."""
    for name in channels:
        files = {
            reference: (f"{name}-{reference}", source.path.name)
            for source, header in zip(sources, headers, strict=True)
            if (reference := header.references.get(name))
        }
        if len(files) > 1:
            (first, file), (second, other), *_ = files.values()
            warn_of("mixed_references", first=first, file=file, second=second, other=other)
            return


def check_channels(source: Source, present: Sequence[str], needed: Sequence[str]) -> None:
    if missing := [name for name in needed if name not in present]:
        raise InputError(
            f"{source.path}: lacks the channels {', '.join(missing)}; it has {', '.join(present)}. {SEE_INSPECT}"
        )
