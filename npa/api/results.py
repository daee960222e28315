"""What a study gives back in Python: tables, figures and a report."""

import shutil
import weakref
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING, Any

import pandas as pd

from npa.comparison import compare as study
from npa.comparison.answer import answers
from npa.config.run import Run
from npa.errors import InputError, check_choice
from npa.kinds.targets import stored_target
from npa.statistics.agreement import agreement
from npa.storage.files import PathLike
from npa.study.folder import RunFolder
from npa.study.records import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from npa.api.jobs import Given
    from npa.preparing.user_function import Function


def _drawing(module: str) -> Any:
    """Figures of filters need torch, and a table does not."""
    return import_module(f"npa.reports.{module}")


class TemporaryFolder:
    """Removed with the last result that refers to it. TemporaryDirectory would warn of that."""

    def __init__(self) -> None:
        self.name = mkdtemp(prefix="npa-")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)


@dataclass(frozen=True, repr=False)
class Result:
    """One run. `results` is what results.json holds, and `folder` has all that the command line would write."""

    folder: Path
    results: Results
    run: Run
    function: "Function | None" = None
    _temporary: TemporaryFolder | None = None  # holds the folder, if the user named none
    given: "Given | None" = None  # the recordings, if they were objects

    def __repr__(self) -> str:
        run = self.run
        target = stored_target(self.results)
        low, high = self.results["summary"][target.metric]["ci95"]
        ends = "" if low is None else f" ({target.span(low, high)})"
        return (
            f"<Result {run.data.name}, {run.preprocess.name}, {run.model.name}, {run.folds.scheme}, adapt={run.adapt}: "
            f"{target.title} {target.text(self.score)}{ends}>"
        )

    def _repr_html_(self) -> str:
        return _drawing("comparison").summary_html(self._alone())

    @property
    def score(self) -> float:
        """The mean balanced accuracy, or for a number the mean absolute error."""
        return self.results["summary"][stored_target(self.results).metric]["mean"]

    @property
    def table(self) -> pd.DataFrame:
        """A row per subject. With more than two classes it also has kappa, macro F1 and each class's recall."""
        table = pd.DataFrame.from_dict(self.results["subjects"], orient="index")
        subjects = self.results["subjects"]
        further = [agreement({name: own}, self.results["classes"]) for name, own in subjects.items()]
        table = table[[*stored_target(self.results).columns, "n_windows"]].join(pd.DataFrame(further, list(subjects)))
        return table.rename_axis("subject").reset_index()

    @property
    def people(self) -> pd.DataFrame:
        """Where the label belongs to the subject: a row per person, with the decision for them."""
        if "people" not in self.results:
            raise InputError("There is a decision per person only where each subject has one class.")
        return pd.DataFrame(self.results["people"]["table"])

    @property
    def predictions(self) -> pd.DataFrame:
        """A row per window."""
        return RunFolder(self.folder).predictions()

    @property
    def estimators(self) -> list[Any]:
        """The user's estimator as each fold fitted it. They are not stored, so a resumed run has none."""
        fitted = self.run.model.own.fitted if self.run.model.own else {}
        if len(fitted) < len(self.results["folds"]):
            raise InputError(
                "This result has no fitted estimators: only a run that was trained whole in this process does."
            )
        return [fitted[index] for index in sorted(fitted)]

    def plot(self) -> "Figure":
        """Plot each subject's score."""
        figure, (axis,) = _drawing("page").panels(1, size=(6, 3.4))
        _drawing("score_figures").draw_subject_scores(axis, self._alone().sections[0].pipelines[0])
        return figure

    def report(self, path: PathLike) -> Path:
        """Write a self-contained HTML page to `path`."""
        return _drawing("comparison").write_report(self._alone(), Path(path))

    def _alone(self) -> study.Comparison:
        return study.compare_alone(self.folder)


@dataclass(frozen=True, repr=False)
class Comparison(study.Comparison):
    """Several runs. A sweep also has each one's `Result` in `runs`."""

    runs: list[Result] = field(default_factory=list)

    def _repr_html_(self) -> str:
        return _drawing("comparison").summary_html(self)

    @property
    def answer(self) -> str:
        """The sentences with which the report opens."""
        return "\n\n".join(f"{each.title}: {' '.join(each.sentences)}" for each in answers(self))

    @property
    def table(self) -> pd.DataFrame:
        """A row per pipeline, with the columns of comparison.csv."""
        return pd.DataFrame(self.rows)

    @property
    def effects(self) -> pd.DataFrame:
        """Where two settings or more vary, a row per effect, with the columns of effects.csv."""
        return pd.DataFrame(self.effect_rows)

    def plot(self, data: str | None = None) -> "Figure":
        """Plot each subject's score under each pipeline.

        `data` is a value of the table's column; by default the first.
        """
        sections = {section.title: section for section in self.sections}
        if data is not None:
            check_choice("data", data, sections)
        return _drawing("score_figures").paired_scores(sections[data] if data else self.sections[0])

    def report(self, path: PathLike) -> Path:
        """Write a self-contained HTML page to `path`."""
        return _drawing("comparison").write_report(self, Path(path))
