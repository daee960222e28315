"""Scored nights in the layout of Sleep-EDF (Kemp et al. 2000)."""

from pathlib import Path

from npa.errors import InputError, check_choice
from npa.recordings.formats.integrity import annotations_beside
from npa.recordings.source import Source, matching

_STUDIES = {"cassette": "SC4", "telemetry": "ST7"}
_CLASSES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM"}
STAGES = {f"Sleep stage {code}": stage for code, stage in _CLASSES.items()}


def find(root: Path | None, study: str = "cassette") -> list[Source]:
    """SC4ssN is night N of subject ss, so a night is a session."""
    check_choice("data.study", study, _STUDIES)
    prefix = _STUDIES[study]
    sources = []
    for path, match in matching(root, rf"{prefix}(\d\d)(\d)\w\w-PSG\.edf", f"{prefix}001E0-PSG.edf"):
        if not (hypnograms := annotations_beside(path)):
            raise InputError(f"{path}: has no hypnogram beside it, such as {path.name[:7]}C-Hypnogram.edf.")
        sources.append(Source(match[1], path, match[2], events=STAGES, options={"event_file": hypnograms[0].name}))
    return sources
