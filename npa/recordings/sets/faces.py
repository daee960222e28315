"""Faces against noise, the paper's data (Rousselet, Isotalus and Henderson 2018)."""

from pathlib import Path

from npa.recordings.source import Source, matching

_TRIGGERS = {f"{tens}{last}": name for tens in range(1, 12) for last, name in ((1, "face"), (2, "noise"))}


def find(root: Path | None) -> list[Source]:
    return [
        Source(match[1], path, match[2], events=_TRIGGERS)
        for path, match in matching(root, r"ft10_p(\d+)s(\d+)\.bdf", "ft10_p1/ft10_p1s1.bdf")
    ]
