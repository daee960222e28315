"""A step that writes a piece's place among the subject's files into it."""

from dataclasses import dataclass, field

from npa.preprocessing.step import Calibrated, Step


@dataclass(frozen=True)
class Counting(Calibrated):
    seen: list[int] = field(default_factory=list)

    def __call__(self, piece):
        self.seen.append(1)
        return piece * len(self.seen)


class Leak(Step):
    def calibrate(self, calibration) -> Counting:
        return Counting()
