"""The keys of what a run stores and a comparison gives. docs/reference.md explains them."""

from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

if TYPE_CHECKING:  # these import torch, and comparing runs needs none
    from npa.loading.quality import Quality
    from npa.loading.windows import WindowCount
    from npa.preprocessing.step import Outline


class KnownRecording(TypedDict):
    name: str
    subject: str
    session: str
    digest: str
    options: dict[str, Any]
    label: NotRequired[str | None]


class StoredLayout(TypedDict):
    eeg: list[str]
    channels: list[str]
    sfreq: float
    positions: dict[str, list[float]]
    sensor: NotRequired[str]


class Plan(TypedDict):
    """run.json. Version 1 has no `quality`, and study/versions.py makes its `chains` and `methods`."""

    format_version: int
    identity: NotRequired[str]
    config: dict[str, Any]
    chains: NotRequired[dict[str, Any]]
    methods: NotRequired[list[str]]  # a clause per step that ran
    versions: dict[str, str]
    device: str
    data_digest: str
    recordings: list[KnownRecording]
    event_locked: NotRequired[bool]
    balanced: NotRequired[int]  # how many subjects or sessions had their classes as files or blocks
    events: dict[str, str]
    tmin: NotRequired[float]  # seconds from an event to the start of its window
    classes: list[str]
    subject_classes: dict[str, int] | None
    layout: StoredLayout
    folds: list[dict[str, Any]]  # the fields of each Fold
    windows: "dict[str, dict[str, WindowCount]]"
    quality: "NotRequired[dict[str, Quality]]"
    preparation: "dict[str, Outline]"
    warnings: list[str]


class Estimate(TypedDict):
    mean: Any  # None where the metric is not defined
    ci95: list[Any]
    ci95_uncorrected: list[Any]  # as if the folds shared no training subjects: too narrow
    above_chance: bool | None  # whether ci95 lies above it
    detectable: float | None  # the distance from chance that the study would find 4 times in 5


class SubjectScores(TypedDict):
    balanced_accuracy: float | None  # None for a subject with one class, where others have several
    accuracy: float
    auc: float | None
    n_windows: int
    confusion: list[list[float]]
    mean_probability: list[float]


class Results(Plan):
    """results.json"""

    subjects: dict[str, SubjectScores]
    summary: dict[str, Estimate]
    validation_score: NotRequired[float | None]  # the folds' mean; None unless each had validation subjects


class FoldRecord(TypedDict):
    """fold.json"""

    probabilities: list[list[float]]
    curves: list[dict[str, Any]]
    initial_filter: Any  # the fields of a SpectralFit, or None
    learned_filters: list[dict[str, Any]]
    device: NotRequired[str]
    validation_score: NotRequired[float]  # the balanced accuracy on the fold's validation subjects


class Checkpoint(TypedDict):
    """checkpoint.pt"""

    weights: dict[str, dict[str, Any]]  # a state dict per member of the model
    initial_filter: Any
    population: NotRequired[dict[str, Any] | None]


class UsedPart(TypedDict):
    """An item of `parts` in usage.json."""

    kind: str  # band, region or time
    name: str
    detail: str
    drops: dict[str, float]  # in each subject's balanced accuracy, without this part


class ComparisonRow(TypedDict, total=False):
    """A line of comparison.csv. Differences are from `reference`: in balanced accuracy, or with `auc_` in AUC."""

    data: str
    model: str
    condition: str
    n_subjects: int
    n_seeds: int
    balanced_accuracy: float
    balanced_accuracy_low: float
    balanced_accuracy_high: float
    auc: float | None
    auc_low: float | None
    auc_high: float | None
    reference: str | None
    difference: float | None
    difference_low: float | None
    difference_high: float | None
    effect_size: float | None
    p: float | None
    p_holm: float | None
    auc_difference: float | None
    auc_difference_low: float | None
    auc_difference_high: float | None
    auc_effect_size: float | None
    auc_p: float | None
    auc_p_holm: float | None
    verdict: str
    adapt: str
    scheme: str
    chance: float
    above_chance: bool | None
    auc_above_chance: bool | None
    detectable_above_chance: float | None
    detectable_difference: float | None
    auc_detectable_difference: float | None
    p_uncorrected: float | None
    auc_p_uncorrected: float | None
    expected_if_chosen: float | None  # for the best pipeline of a data set


class CombinedRow(TypedDict):
    """A line of combined.csv: one condition against its reference, over several data sets."""

    model: str
    condition: str
    reference: str
    adapt: str  # and the scheme, unless it is across subjects
    data: list[str]
    n_subjects: int
    difference: float
    effect_size: float | None
    z: float  # Stouffer's, which is positive where the condition is the better one
    p: float
    p_holm: float
