"""The keys of what a run stores. docs/reference/files.md explains them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

from npa.config.adaptation import Statistics
from npa.findings.record import Finding
from npa.findings.wording import UNSUITED_LEVELS
from npa.statistics.people import People
from npa.statistics.scores import Estimate, SubjectScores
from npa.storage.records import dumped, restored

if TYPE_CHECKING:  # these import torch, and comparing runs needs none
    from npa.design.confounds import Confounds
    from npa.loading.quality import Quality, WindowCount
    from npa.preprocessing.step import Outline


class KnownRecording(TypedDict):
    name: str
    subject: str
    session: str
    digest: str
    options: dict[str, Any]
    label: NotRequired[str | None]
    limit: NotRequired[int | None]  # the most windows that it gave, where groups were made alike in length


class StoredLayout(TypedDict):
    eeg: list[str]
    channels: list[str]
    sfreq: float
    positions: dict[str, list[float]]
    sensor: NotRequired[str]
    references: NotRequired[dict[str, str]]
    lowest_sfreq: NotRequired[float | None]
    size: NotRequired[float | None]
    band_of_chosen: NotRequired[bool]


class Plan(TypedDict):
    """run.json. Version 1 has no `quality`, and study/versions.py makes what else earlier versions lack."""

    format_version: int
    identity: NotRequired[str]
    config: dict[str, Any]
    adaptation: NotRequired[dict[str, Any]]  # the fields of its Adaptation
    chains: NotRequired[dict[str, Any]]
    methods: NotRequired[list[str]]  # a clause per step that ran
    versions: dict[str, str]
    code: NotRequired[str]  # a hash of npa's source, its libraries' versions and a finder's readers
    device: str
    study_name: NotRequired[str]
    data_digest: str
    recordings: list[KnownRecording]
    event_locked: NotRequired[bool]
    balanced: NotRequired[int]  # how many subjects or sessions had their classes as files or blocks
    events: dict[str, str]
    tmin: NotRequired[float]  # seconds from an event to the start of its window
    stages: NotRequired[bool]  # whether the classes are stages of sleep
    context: NotRequired[list[float]]  # the seconds before and after a window that its prediction used
    classes: list[str]  # For a number, this is its name alone.
    unit: NotRequired[str]  # what has a class or a value: a window, a recording or a person
    subject_classes: dict[str, int] | None
    sites: NotRequired[dict[str, str] | None]  # each subject's, under folds=site
    confounds: "NotRequired[Confounds | None]"
    layout: StoredLayout
    folds: list[dict[str, Any]]  # the fields of each Fold
    windows: "dict[str, dict[str, WindowCount]]"
    quality: "NotRequired[dict[str, Quality]]"
    preparation: "dict[str, Outline]"
    warnings: list[str]  # the sentences of the findings
    findings: list[dict[str, Any]]  # the fields of each Finding


class CovariateScores(TypedDict):
    """The run's headline score from `data.covariates` alone, and from those together with the EEG."""

    names: list[str]
    alone: Estimate
    with_eeg: Estimate
    gain: Estimate  # how much better the second is. It is `above_chance` if the EEG adds anything.


class Results(Plan):
    """results.json"""

    subjects: dict[str, SubjectScores]
    summary: dict[str, Estimate]
    agreement: NotRequired[dict[str, float | None]]  # with more than two classes: kappa, macro_f1, recall_<class>
    people: NotRequired[People]  # where the label belongs to the subject
    validation_score: NotRequired[float | None]  # the folds' mean; None unless each had validation subjects
    covariates: NotRequired[CovariateScores]
    choices: NotRequired[list[dict[str, Any]]]  # for each fold, the settings that its training subjects chose


CurvePoint = dict[str, Any]  # The `model` and the `epoch`, with a loss and a balanced accuracy for each stage that ran.


class FoldRecord(TypedDict):
    """fold.json"""

    probabilities: list[list[float]]  # For a number, each row has the predicted value.
    covariates: NotRequired[dict[str, list[list[float]]]]  # the same from the covariates: `alone` and `with_eeg`
    decisions: NotRequired[list[int]]  # a user's estimator's own
    curves: list[CurvePoint]
    initial_filter: Any  # the fields of a SpectralFit, or None
    learned_filters: list[dict[str, Any]]
    device: NotRequired[str]
    warnings: NotRequired[list[str]]  # of its training
    findings: NotRequired[list[dict[str, Any]]]
    stacking: NotRequired[dict[str, float]]  # each member's weight
    choices: NotRequired[dict[str, Any]]  # the settings that its training subjects chose, by their dotted keys
    validation_score: NotRequired[float]  # the headline score on the fold's validation subjects


class Checkpoint(TypedDict):
    """checkpoint.pt"""

    weights: dict[str, dict[str, Any]]  # a state dict per member of the model
    initial_filter: Any
    statistics: NotRequired[Statistics]
    population: NotRequired[dict[str, Any] | None]
    blueprints: NotRequired[dict[str, dict[str, Any]]]  # the options that build a member without its pretrained files
    stacking: NotRequired[dict[str, float]]
    choices: NotRequired[dict[str, Any]]  # the fields of its Choices


class UsedPart(TypedDict):
    """An item of `parts` in usage.json."""

    kind: str  # band, region or time
    name: str
    detail: str
    drops: dict[str, float]  # in each subject's balanced accuracy, without this part


class StoredFindings(TypedDict):
    warnings: list[str]
    findings: list[dict[str, Any]]


def stored_findings(findings: Sequence[Finding]) -> StoredFindings:
    """Give the two keys under which a run keeps its findings."""
    return {"warnings": list(map(str, findings)), "findings": list(map(dumped, findings))}


def findings_in(stored: Plan | FoldRecord) -> list[Finding]:
    """Read the findings of a run or of one fold."""
    return [restored(Finding, each) for each in stored.get("findings", [])]


def is_interleaved(plan: Plan) -> bool:
    """Tell whether a run's classes were trials in mixed order, and not files or blocks."""
    return bool(plan["events"]) and not plan["config"]["data"]["blocks"] and not plan.get("balanced")


def level_cautions(plan: Plan) -> list[str]:
    """Give the cautions that a run has for its level of `adapt=`, and not for its design."""
    return [finding.text for finding in findings_in(plan) if finding.kind in UNSUITED_LEVELS]
