"""What predicting from a run's folder assumes of new recordings, as they calibrate their own decoder."""

from collections.abc import Sequence

import pandas as pd

from npa.errors import plural, warn
from npa.findings.raising import warn_of
from npa.preparing.subject import Subject
from npa.recordings.source import Source
from npa.study.records import Plan
from npa.windowing.stages import is_stage, keys_of

_TOLERANCE = 0.15  # in the share of any class
_FEWEST_WINDOWS = 5  # of a file that limits the calibration of longer ones
_ADVICE = "`npa fit` makes a decoder that does not adapt to the signal that it decodes."


def warn_of_assumed_shares(plan: Plan, windows: pd.DataFrame) -> None:
    """Say what a decoder that adapts assumes, unless the labels of one person's `windows` show that it holds."""
    kept = pd.DataFrame([{label: count["kept"] for label, count in own.items()} for own in plan["windows"].values()])
    expected = kept.sum() / kept.sum().sum()
    calibrating = windows[windows.weight.notna()] if windows.weight.notna().any() else windows
    found = calibrating.label.value_counts(normalize=True).reindex(expected.index, fill_value=0)
    if (found - expected).abs().max() > _TOLERANCE or not found.any():
        shares = ", ".join(f"{label} {100 * share:.0f} %" for label, share in expected.items())
        warn(
            "The decoder is calibrated on the recordings that it decodes, so it assumes that each person's hold the "
            f"classes in about the shares of the training ({shares}). Otherwise its probabilities are biased, and in a "
            f"recording of one state it finds all classes. {_ADVICE}"
        )


def warn_of_assumed_range() -> None:
    warn(
        "The decoder is calibrated on the recordings that it decodes, so it assumes that each person's go through "
        f"about the values of the training. Otherwise its predictions are biased. {_ADVICE}"
    )


def warn_of_short_file(subject: Subject) -> None:
    """Name a file that is so short that equal amounts leave the others next to no calibration."""
    if not subject.selection.cuts_classes or any(source.label != "" for source in subject.sources):
        return
    counts = subject.windows.groupby("recording").size()
    if counts.min() < _FEWEST_WINDOWS <= counts.max() / 2:
        warn(
            f"{counts.idxmin()} is the shortest file, with {plural(counts.min(), 'window')}, and no file gives more "
            f"than that to the calibration. Leave it out. {_ADVICE}"
        )


def warn_of_known_subjects(plan: Plan, sources: Sequence[Source], folds: Sequence[int]) -> None:
    """Warn if those `folds` were trained on a subject whose recordings are among the `sources`."""
    owners = {each["digest"]: each["subject"] for each in plan["recordings"]}
    for subject in dict.fromkeys(owners[source.digest] for source in sources if source.digest in owners):
        tested_in = next((at for at, fold in enumerate(plan["folds"]) if subject in fold["test_subjects"]), None)
        if tested_in is None:  # They had no usable window.
            continue
        if "part" in plan["folds"][tested_in]:
            warn(f"These decoders were trained on parts of the recordings of subject {subject}.")
        elif list(folds) != [tested_in]:
            warn(f"These decoders have seen subject {subject}, so they will look too good. --fold {tested_in} has not.")


def warn_of_unknown_stages(subject: Subject) -> None:
    """A night that is scored in other words than the run's keeps only the stages on which the two agree."""
    for source, header in zip(subject.sources, subject.headers, strict=True):
        stages = {event.name for event in header.events if event.duration > 0 and is_stage(event.name)}
        if source.events and (unknown := sorted(stages - keys_of(stages, source.events).keys())):
            warn_of("unknown_stages", file=source.path.name, events=unknown)
