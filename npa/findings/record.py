"""A finding: something that bears on how far a result can be trusted."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

REMARK = "remark"  # the kind of a finding that came as plain text, such as a warning of a user's step


class Topic(StrEnum):
    """The headings under which a report lists findings, in their order."""

    DESIGN = "Study design"
    LOST_SIGNAL = "Lost signal"
    BAD_CHANNELS = "Bad channels"
    BLINKS = "Blinks"
    CLEANING = "Cleaning"
    FILTERS = "Spectral fits and filters"
    TRAINING = "Training"
    HARDWARE = "Hardware"
    READING = "Reading the files"
    OTHER = "Other"


class Weight(StrEnum):
    """How much a finding matters, which decides where a report shows it."""

    CAUTION = "caution"  # The answer warns of it.
    NOTICE = "notice"  # The answer mentions it.
    NOTE = "note"  # It is listed under its topic.


@dataclass(frozen=True)
class Finding:
    """Code goes by the `kind`, the `weight` and the `figures`. The `text` is for readers, and is stored as it is."""

    kind: str
    text: str
    topic: Topic = Topic.OTHER
    weight: Weight = Weight.NOTE
    subjects: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # The text is about the first of them.
    figures: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        sentence = self.text
        if self.subjects:
            noun = "Subject" if len(self.subjects) == 1 else "Subjects"
            sentence = f"{noun} {', '.join(self.subjects)}: {sentence}"
        if others := self.files[1:]:
            sentence = f"{sentence} Likewise in {len(others)} more: {', '.join(others)}."
        return sentence

    def about(self, subject: str) -> Self:
        """Return the same finding as one that holds for `subject`."""
        return replace(self, subjects=[subject])


def as_finding(given: Finding | str) -> Finding:
    """Take plain text for a remark."""
    return given if isinstance(given, Finding) else Finding(REMARK, given)
