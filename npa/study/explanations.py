"""What `npa explain` and a permutation test leave in a run's folder, each in a JSON file of its name."""

from typing import Literal, TypedDict

Explanation = Literal["shares", "patterns", "time_course", "permutations"]
AMPLITUDE = "amplitude"
POWER = "power"


class Shares(TypedDict):
    obstacle: str | None  # why there are none, as a clause
    separations: dict[str, dict[str, float]]  # each subject's: "intact", and after each part was made alike


class Pattern(TypedDict):
    feature: str  # a band, or the amplitude
    output: str  # the class or the number whose output it covaries with
    values: list[list[float]]  # (channels, times). A band has one time.


class TimeCourse(TypedDict):
    signal: str  # the amplitude, or the power
    time: list[float]
    score: list[float]
    low: list[float]
    high: list[float]
    cluster_p: list[float]
    matrix: list[list[float]]  # (training times, test times)
    exchanged: str


class Permutations(TypedDict):
    score: float
    permuted: list[float]
    p: float
    exchanged: str
