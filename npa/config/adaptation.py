"""The levels of `adapt=`: what a new person gives, and what a decoder does with it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

from npa.config.data import Data
from npa.config.preprocess import Preprocess
from npa.errors import InputError

LEVELS = ("none", "baseline", "first", "labelled", "running", "subject")  # from the least that is given to the most
TIMED = ("baseline", "first", "labelled")  # They take `preprocess.calibration` seconds.
UNCALIBRATED = ("none", "running")  # Their preprocessing comes from the training subjects alone.

# Where a model's statistics come from: the training subjects, a person's calibration, the same drawn toward the
# training subjects' as it is short, drawn farther still, or the windows that it has decoded so far.
Statistics = Literal["pooled", "personal", "shrunk", "shrunk_far", "running"]

_BASELINES = re.compile(
    r"rest(ing)?([ _-]?state)?|base[ _-]?line|idle|relax(ed)?|(eyes[ _-]?)?open(ed)?|eo", re.IGNORECASE
)


@dataclass(frozen=True)
class Adaptation:
    """How a decoder is calibrated for a person."""

    level: str  # a value of `adapt=`
    seconds: float  # of the calibration, at the levels that limit it
    fits_filter: bool  # whether a spectrum is fitted, which needs a few seconds in one piece
    # A test subject's recordings are decoded whole, each by itself, as a new person's are. That does not hold where the
    # decoded signal is also the calibration, for groups of people, or for what earlier releases trained.
    as_in_use: bool = False
    gap: float = 0.0  # seconds between the calibration and any scored window
    baseline: str | None = None  # the class that calibrates at that level
    first_session: bool = False  # Only a person's first session calibrates, and only the later ones are scored.
    from_start: bool = False  # The first seconds calibrate whatever their classes, as blocks are not made equal.
    # A recording that is decoded whole loses the mean of so many first seconds, as a training subject's cut did. The
    # mean of all of it would lie farther off in a longer file, and so tell files of different lengths apart.
    offset_seconds: float | None = None

    @classmethod
    def of(cls, level: str, preprocess: Preprocess, data: Data, classes: Sequence[str], gap: float) -> Self:
        """Settle it for a study in which each subject has several `classes`."""
        baseline = baseline_among(classes, data)
        if level == "baseline" and baseline is None:
            raise InputError(f"adapt=baseline needs data.baseline, which is one of {', '.join(classes)}.")
        first_session = data.fit_scope == "first_session" and level not in UNCALIBRATED
        as_in_use = level != "subject" or first_session
        baseline = baseline if level == "baseline" else None
        return cls(level, preprocess.calibration, preprocess.fitted, as_in_use, gap, baseline, first_session)

    @property
    def calibrates(self) -> bool:
        return self.level not in UNCALIBRATED

    @property
    def apart(self) -> bool:
        """Whether the signal that calibrates is kept apart from the signal that is scored."""
        return self.as_in_use and self.calibrates

    @property
    def statistics(self) -> Statistics:
        if not self.calibrates:
            return "pooled" if self.level == "none" else "running"
        if self.apart and self.level == "labelled":
            return "shrunk_far"
        return "shrunk" if self.apart and self.level in TIMED else "personal"

    def gives(self, data: Data, interleaved: bool) -> str:
        """Say what a new person gives, for a sentence. `interleaved` classes are trials in mixed order."""
        if self.level == "none":
            return "nothing"
        if self.level == "running":
            return "nothing, and the decoder follows their past trials"
        if self.level == "baseline":
            return f"{self.seconds:g} s of {self.baseline}"
        if self.from_start:
            values = ", with values to learn from" if self.level == "labelled" else ""
            return f"the first {self.seconds:g} s of their recording{values}"
        if self.level in TIMED:
            amount = f"{self.seconds:g} s, shared equally among the classes"
            if interleaved and self.as_in_use:
                amount = f"their first {self.n_windows(data)} trials"
            elif interleaved:
                amount = f"{self.seconds:g} s from the starts of their recordings"
            return f"{amount}, with labels to learn from" if self.level == "labelled" else amount
        session = f"a session with every class{', trimmed by its labels' if data.trim else ''}"
        session = "a whole session" if data.target else session
        return f"{session}, before the later ones" if self.first_session else f"{session}, which is decoded afterwards"

    def n_windows(self, data: Data) -> int:
        """Count the trials that fill its seconds."""
        return max(1, round(self.seconds / data.window))


def baseline_among(classes: Sequence[str], data: Data) -> str | None:
    """Give the class `data.baseline`, or else the one class whose name says that it is a state of rest."""
    if data.baseline is not None and data.baseline not in classes:
        raise InputError(f"data.baseline must be one of {', '.join(classes)}; got {data.baseline!r}.")
    named = [name for name in classes if _BASELINES.fullmatch(name)]
    return data.baseline or (named[0] if len(named) == 1 else None)
