"""What a decoder knows of its training. None of it names a subject or a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from npa.errors import warn


@dataclass(frozen=True)
class Provenance:
    study: str
    condition: str
    model: str
    n_subjects: int
    n_windows: int
    scheme: str  # of the cross-validation behind its scores
    versions: dict[str, str]  # of npa and its libraries
    confounds: list[str] = field(default_factory=list)  # what else than EEG told the classes apart
    usually_bad: list[str] = field(default_factory=list)  # the channels that half of the subjects or more lacked
    recordings: list[str] = field(default_factory=list)  # a hash of each training recording
    seconds: float = 0.0  # of windows, that the median subject gave

    def warn_of_bad_channels(self, name: object, bads: Iterable[str], used: Sequence[str]) -> None:
        """Doubt the predictions where a channel that most training subjects had is bad."""
        if lost := [channel for channel in used if channel in bads and channel not in self.usually_bad]:
            warn(
                f"{name}: the decoder was trained with {', '.join(lost)}, which is flat or bad here. Its predictions "
                "may be wrong, however sure they look. Train one without it, with data.channels."
            )
