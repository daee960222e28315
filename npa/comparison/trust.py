"""Whether to believe a section: its controls, and its warnings by kind."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from scipy import stats

from npa.comparison.compare import Comparison, Section
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.comparison.rerun import how_to_run
from npa.comparison.rows import ComparisonRow, counted
from npa.config.run import CONTROLS
from npa.errors import by_text
from npa.statistics.inference import ALPHA, critical

_PURPOSES = {
    "noise": "The samples are replaced by noise that is the same for all classes, and all else is kept. A score above "
    "chance means that the design or the preprocessing tells the classes apart by itself.",
    "shuffle_labels": "The labels are shuffled after preprocessing. A score above chance means that they leak into "
    "training. It cannot see a leak that is in the signal.",
    "swap_classes": "The classes are exchanged in half of the subjects, after preprocessing. A score above chance "
    "means that labels leak into training. It cannot see a leak that is in the signal.",
    "removed": "The samples are replaced by what the cleaning took away, on top of noise. A score above chance means "
    "that artefacts go with the class, so that part of the score without that cleaning is theirs.",
    "time": "The early half of one class is decoded against its late half. This is what drift alone can score.",
}
IN_THE_ANSWER = ("The classes can be told apart without", "To have equal amounts")  # the starts of such warnings
_KINDS = {  # the first pattern that a warning has decides
    "Study design": (
        r"one class|lacks a class|one file or one block|same recording|two classes|less than a window|Events "
        r"last|different limits"
    ),
    "Lost signal": r"of the signal is good|of its windows|samples are missing|too short for the filter",
    "Bad channels": r"Bad or flat|Left out of the mean spectrum",
    "Blinks": r"blink",
    "Cleaning": r"PREP|ASR|ICLabel",
    "Spectral fits and filters": r"\bfit|exponent|Remez|knee|filter passes",
    "Training": r"^\w*Warning: |^The estimator",
    "Hardware": r"\bCPU\b",
    "Reading the files": r"",
}


@dataclass(frozen=True)
class Control:
    name: str
    purpose: str
    sections: list[Section]  # none if it has not run
    target: Pipeline  # the one that most needs it
    command: str | None  # for that, if it has not had it

    @property
    def title(self) -> str:
        return CONTROLS[self.name]

    @property
    def pipelines(self) -> list[Pipeline]:
        return [pipeline for section in self.sections for pipeline in section.pipelines]

    @property
    def rows(self) -> list[ComparisonRow]:
        return [row for section in self.sections for row in section.rows]

    @property
    def found(self) -> list[ComparisonRow]:
        return [row for row in self.rows if clearly_above_chance(row, len(self.rows))]

    def failure_of(self, pipeline: Pipeline) -> ComparisonRow | None:
        """The row of a study's pipeline, if it is among those `found`."""
        pairs = zip(self.pipelines, self.rows, strict=True)
        own = (row for other, row in pairs if other.recipe == pipeline.recipe)
        return next((row for row in own if row in self.found), None)


@dataclass(frozen=True)
class WarningKind:
    title: str
    messages: dict[str, list[str]]  # with the subjects that each is about

    @property
    def n_subjects(self) -> int:
        return len({subject for subjects in self.messages.values() for subject in subjects})


def clearly_above_chance(row: ComparisonRow, n_tried: int) -> bool:
    """Of many pipelines, some lie above chance by luck. This widens the interval for them, after Bonferroni."""
    if not row["above_chance"]:
        return False
    n, mean = counted(row)[0], row["balanced_accuracy"]
    widening = stats.t.ppf(1 - ALPHA / 2 / n_tried, n - 1) / critical(n)
    return bool(mean - widening * (mean - row["balanced_accuracy_low"]) > row["chance"])


def controls_of(section: Section, comparison: Comparison) -> list[Control]:
    """Those that suit its design. A control has none of its own."""
    if section.run.control != "none":
        return []
    best = section.best[0]
    unsuited = {"swap_classes": not section.run.folds.across_subjects, "time": best.results["subject_classes"]}
    cleaning = [each for each in section.pipelines if each.runs[0].run.preprocess.personal]
    unsuited["removed"] = not cleaning
    controls = []
    for name, purpose in _PURPOSES.items():
        best = section.best[0]
        if name == "removed" and cleaning:  # the one that lost most to its cleaning has most to explain
            best = min(cleaning, key=lambda each: each.scores.mean())
        ran = [each for each in comparison.sections if each.run.control == name and _same_study(each, section)]
        covered = any(pipeline.recipe == best.recipe for each in ran for pipeline in each.pipelines)
        if ran or not unsuited.get(name):
            command = None if covered else how_to_run(best.runs[0], name, comparison.folder)
            controls.append(Control(name, purpose, ran, best, command))
    return controls


def is_subordinate(section: Section, comparison: Comparison) -> bool:
    """Whether it is the control of another section."""
    studies = [each for each in comparison.sections if each.run.control == "none"]
    return section.run.control != "none" and any(_same_study(section, each) for each in studies)


def warning_kinds(section: Section) -> Iterator[WarningKind]:
    kinds: dict[str, dict[str, list[str]]] = {title: {} for title in _KINDS}
    messages = [message for pipeline in section.pipelines for message in pipeline.results["warnings"]]
    messages = [message for message in messages if not message.startswith(IN_THE_ANSWER)]
    texts = by_text(messages)
    for text, subjects in texts.items():
        if any(other.startswith(f"{text} ") and set(subjects) <= set(names) for other, names in texts.items()):
            continue  # another pipeline says the same, and more
        kinds[next(title for title, pattern in _KINDS.items() if re.search(pattern, text))][text] = subjects
    return (WarningKind(title, messages) for title, messages in kinds.items() if messages)


def _same_study(control: Section, study: Section) -> bool:
    names = [
        {each["name"] for each in section.pipelines[0].runs[0].results["recordings"]} for section in (control, study)
    ]
    alike = (control.run.data.title, control.run.folds.suffix) == (study.run.data.title, study.run.folds.suffix)
    windows = [{_scored(pipeline.runs[0]) for pipeline in section.pipelines} for section in (control, study)]
    return alike and names[0] == names[1] and not windows[0].isdisjoint(windows[1])


def _scored(finished: FinishedRun) -> tuple[str, bool]:
    """The settings that give a study several sections."""
    return finished.run.data.balance, finished.run.adapt == "first"
