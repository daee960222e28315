"""How a new file is read for a stored decoder: as the run's files of its kind were, unless it knows better itself."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.recordings.reading import read
from npa.study.records import KnownRecording, Plan

_SHARED = ("channels", "sfreq", "units", "variable", "axes", "types")


def options_as_in_training(path: Path, plan: Plan) -> dict[str, Any]:
    """Give the options of `read` that all of the run's files with that extension had."""
    alike = [each for each in plan["recordings"] if Path(each["name"]).suffix.lower() == path.suffix.lower()]
    if not alike:
        return {}
    first = alike[0]["options"]
    agreed = [key for key in _SHARED if key in first and all(each["options"].get(key) == first[key] for each in alike)]
    options = {key: first[key] for key in agreed}
    if "channels" in options and set(_channels_without("channels", path, options)) & set(plan["layout"]["eeg"]):
        del options["channels"]
    if "sfreq" in options and _channels_without("sfreq", path, options):
        del options["sfreq"]
    if events := _event_file(path, alike):
        options["event_file"] = events
    return options


def _channels_without(key: str, path: Path, options: dict[str, Any]) -> list[str]:
    """List the file's channels, if it can be read without that option and without a guess about its rate."""
    try:
        with collect_findings() as findings:
            raw = read(path, preload=False, **{name: value for name, value in options.items() if name != key})
    except InputError:
        return []
    return [] if any(each.kind == "unit_of_times" for each in findings) else raw.ch_names


def _event_file(path: Path, known: Sequence[KnownRecording]) -> str | None:
    """Find the file whose name follows from that of `path` as those of the run's event files did from theirs."""
    for recording in known:
        if not (events := recording["options"].get("event_file")):
            continue
        events = Path(events)
        start = os.path.commonprefix([recording["name"], events.name])  # noqa: RUF071 - letter by letter
        ending = recording["name"].removeprefix(start)
        candidate = events.with_name(path.name.removesuffix(ending) + events.name.removeprefix(start))
        if start and path.name.endswith(ending) and (path.parent / candidate).is_file():
            return str(candidate)
    return None
