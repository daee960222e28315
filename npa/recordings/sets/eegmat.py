"""Rest against mental arithmetic (Zyma et al. 2019)."""

from pathlib import Path

from npa.recordings.source import Source, matching


def find(root: Path | None) -> list[Source]:
    return [
        Source(match[1], path, label="rest" if match[2] == "1" else "arithmetic")
        for path, match in matching(root, r"Subject(\d+)_([12])\.edf", "Subject00_1.edf")
    ]
