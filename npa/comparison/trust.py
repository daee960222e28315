"""Whether to believe a section: its controls, and its warnings by kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scipy import stats

from npa.comparison.compare import Comparison, Section
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.comparison.rerun import how_to_run
from npa.comparison.rows import ComparisonRow, counted, gain_in
from npa.config.run import CONTROLS
from npa.findings.merging import across_subjects
from npa.findings.record import Finding, Topic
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
_OF_NUMBERS = {
    "noise": "The samples are replaced by noise that is the same for everyone, and all else is kept. An error under "
    "the dummy's means that the design or the preprocessing predicts the target by itself.",
    "shuffle_labels": "The values are shuffled after preprocessing. An error under the dummy's means that they leak "
    "into training. It cannot see a leak that is in the signal.",
    "removed": "The samples are replaced by what the cleaning took away, on top of noise. An error under the dummy's "
    "means that artefacts go with the target.",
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
        """Return the row of a study's pipeline, if it is among those `found`."""
        pairs = zip(self.pipelines, self.rows, strict=True)
        own = (row for other, row in pairs if other.recipe == pipeline.recipe)
        return next((row for row in own if row in self.found), None)


@dataclass(frozen=True)
class WarningKind:
    title: str
    findings: list[Finding]

    @property
    def n_subjects(self) -> int:
        return len({subject for finding in self.findings for subject in finding.subjects})


def clearly_above_chance(row: ComparisonRow, n_tried: int) -> bool:
    """Of many pipelines, some lie above chance by luck. This widens the interval for them, after Bonferroni."""
    if not row["above_chance"]:
        return False
    n = counted(row)[0]
    gain = gain_in(row)
    widening = stats.t.ppf(1 - ALPHA / 2 / n_tried, n - 1) / critical(n)
    return bool(gain.mean - widening * (gain.mean - gain.low) > 0)


def controls_of(section: Section, comparison: Comparison) -> list[Control]:
    """List the controls that suit a section's design. A control has none of its own."""
    if section.run.control != "none":
        return []
    suited = section.best[0].kind.controls(section.run.folds)
    cleaning = [each for each in section.pipelines if each.runs[0].run.preprocess.personal]
    if not cleaning:
        suited.discard("removed")
    controls = []
    for name, purpose in (_OF_NUMBERS if section.run.data.target else _PURPOSES).items():
        best = section.best[0]
        if name == "removed" and cleaning:  # the one that lost most to its cleaning has most to explain
            best = min(cleaning, key=lambda each: each.merit)
        ran = [each for each in comparison.sections if each.run.control == name and _same_study(each, section)]
        covered = any(pipeline.recipe == best.recipe for each in ran for pipeline in each.pipelines)
        if ran or name in suited:
            command = None if covered else how_to_run(best.runs[0], name, comparison.folder)
            controls.append(Control(name, purpose, ran, best, command))
    return controls


def is_subordinate(section: Section, comparison: Comparison) -> bool:
    """Whether it is the control of another section."""
    studies = [each for each in comparison.sections if each.run.control == "none"]
    return section.run.control != "none" and any(_same_study(section, each) for each in studies)


def warning_kinds(section: Section) -> Iterator[WarningKind]:
    """Sort the findings of all its pipelines by topic."""
    findings = across_subjects(each for pipeline in section.pipelines for each in pipeline.findings)
    findings = [each for each in findings if not _is_covered(each, findings)]
    for topic in Topic:
        if own := [each for each in findings if each.topic == topic]:
            yield WarningKind(topic, own)


def _is_covered(finding: Finding, others: Sequence[Finding]) -> bool:
    """Tell whether another pipeline says the same of more files."""
    files = set(finding.files)
    return bool(files) and any(other.kind == finding.kind and files < set(other.files) for other in others)


def _same_study(control: Section, study: Section) -> bool:
    names = [
        {each["name"] for each in section.pipelines[0].runs[0].results["recordings"]} for section in (control, study)
    ]
    alike = (
        len(
            {
                (each.pipelines[0].runs[0].set_title, each.run.folds.suffix, each.run.data.target)
                for each in (control, study)
            }
        )
        == 1
    )
    windows = [{_scored(pipeline.runs[0]) for pipeline in section.pipelines} for section in (control, study)]
    return alike and names[0] == names[1] and not windows[0].isdisjoint(windows[1])


def _scored(finished: FinishedRun) -> tuple[str, str]:
    """Return the settings that give a study several sections."""
    return (
        finished.run.data.balance,
        finished.adapt if finished.adaptation.apart or finished.run.adapt == "first" else "",
    )
