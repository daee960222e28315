"""Runs before format version 4 stored their findings only as sentences. This is the one place that reads wording."""

import re
from collections.abc import Iterable, Iterator

from npa.findings.record import REMARK, Finding, Topic, Weight
from npa.findings.wording import CONFOUND, LEFT_OUT

_TOPICS = {  # The first pattern that a sentence has decides.
    Topic.DESIGN: r"one class|lacks a class|one file or one block|same recording|two classes|less than a window"
    r"|Events last|different limits",
    Topic.LOST_SIGNAL: r"of the signal is good|of its windows|samples are missing|too short for the filter",
    Topic.BAD_CHANNELS: r"Bad or flat|Left out of the mean spectrum",
    Topic.BLINKS: r"blink",
    Topic.CLEANING: r"PREP|ASR|ICLabel",
    Topic.FILTERS: r"\bfit|exponent|Remez|knee|filter passes",
    Topic.TRAINING: r"^\w*Warning: |^The estimator",
    Topic.HARDWARE: r"\bCPU\b",
    Topic.READING: r"",
}


def findings_from(sentences: Iterable[str]) -> Iterator[Finding]:
    """Make a record of each stored sentence, with its words as they are and without figures."""
    for sentence in sentences:
        if sentence.startswith("The classes can be told apart without"):
            yield Finding(CONFOUND, sentence, Topic.DESIGN, Weight.CAUTION)
        elif sentence.startswith("To have equal amounts"):
            yield Finding(LEFT_OUT, sentence, Topic.DESIGN, Weight.NOTICE)
        else:
            named = re.fullmatch(r"Subject (.+?): (.*)", sentence)
            text = named[2] if named else sentence
            topic = next(topic for topic, pattern in _TOPICS.items() if re.search(pattern, text))
            yield Finding(REMARK, text, topic, subjects=named[1].split(", ") if named else [])
