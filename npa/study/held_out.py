"""A fold's test windows, prepared as the level of `adapt=` promises."""

from typing import NamedTuple

import numpy as np

from npa.batching.windows import Windows
from npa.findings.raising import collect_findings
from npa.fitted.pipeline import FittedPipeline
from npa.loading.signal import PreparedSignal
from npa.loading.study import Study


class HeldOut(NamedTuple):
    windows: Windows  # all that the model decodes
    scored: np.ndarray  # the place among those of each test row of the design


def held_out(study: Study, signal: PreparedSignal, pipeline: FittedPipeline, rows: np.ndarray, control: str) -> HeldOut:
    """Take the test subjects at those `rows` through the code that calibrates and prepares a new person's recordings.

    The study's own `signal` serves where it is the same: if the level promises nothing else, or if nothing was cut.
    It also serves for what the cleaning removed, which no recording holds.
    """
    windows = signal.windows(rows)
    subjects = [subject for subject in study.preparer.subjects if subject.name in set(windows.units)]
    same = pipeline.adaptation.level == "none" and not any(subject.selection.has_blocks for subject in subjects)
    if same or not pipeline.adaptation.as_in_use or control == "removed":
        return HeldOut(study.within_parts(windows), np.arange(len(rows)))
    with collect_findings():  # The study has given them.
        prepared, scored = pipeline.as_in_use(subjects, study.design.windows.iloc[rows], signal.device)
    return HeldOut(study.within_parts(prepared.windows), scored)
