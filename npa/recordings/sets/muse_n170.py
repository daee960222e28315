"""Faces against houses on a Muse headband (NeuroTechX EEG-Notebooks)."""

from pathlib import Path

from npa.recordings.source import Source, matching


def find(root: Path | None) -> list[Source]:
    return [
        Source(match[1], path, match[2], events={"1": "house", "2": "face"})
        for path, match in matching(root, r"subject(\d+)/session(\d+)/[^/]+\.csv", "subject1/session1/data.csv")
    ]
