"""`npa.explain`, its parts one at a time, and the permutation test."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from npa.api.reopening import recordings_of, reopened
from npa.api.results import Comparison, Result
from npa.comparison.breakdowns.importance import importances_of
from npa.comparison.breakdowns.shares import SpectralShares, shares_of
from npa.comparison.compare import Comparison as Compared
from npa.comparison.compare import Section, compare, compare_alone
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.errors import InputError, check_choice, warn
from npa.explaining import permutations
from npa.explaining.measuring import measure
from npa.explaining.reopened import Reopened
from npa.explaining.usage import measure_usage
from npa.machine.terminal import progress_display
from npa.recordings.channels.sensors import UNITS
from npa.recordings.channels.standard import info_from
from npa.storage.files import PathLike
from npa.study.explanations import AMPLITUDE, POWER, Explanation, Pattern
from npa.study.stored import StoredRun

AnyStudy = Result | Comparison | PathLike
_NAMES = ["data", "model", "condition"]


@dataclass(frozen=True)
class _Opener:
    """Reopens the runs of a study, with the user's own code where a `Result` still has that."""

    study: AnyStudy
    data_root: PathLike | None
    device: str
    trust: bool
    progress: bool

    def compared(self) -> Compared:
        if isinstance(self.study, Result):
            return compare_alone(self.study.folder)
        return self.study if isinstance(self.study, Comparison) else compare(Path(self.study).expanduser())

    def best(self) -> Pipeline:
        chosen = chosen_pipelines(self.compared(), every=False)
        if len(chosen) > 1:
            titles = ", ".join(section.heading for section, _ in chosen)
            raise InputError(f"This comparison has several studies ({titles}). Give one run, or its folder.")
        return chosen[0][1]

    @contextmanager
    def open(self, finished: FinishedRun) -> Iterator[Reopened]:
        study = self.study
        results = [study] if isinstance(study, Result) else study.runs if isinstance(study, Comparison) else []
        own = next((result for result in results if result.folder == finished.folder.path), None)
        stored = reopened(finished, own, self.trust)
        with (
            progress_display(self.progress) as show,
            recordings_of(stored, own, self.data_root, self.trust, show) as (sources, cache),
        ):
            yield Reopened.of(stored, sources, self.device, cache, show)

    def measure(self, pipeline: Pipeline, name: Explanation) -> None:
        with self.open(pipeline.runs[0]) as run:
            measure(run, [name])


def explain(
    study: AnyStudy,
    *,
    every: bool = False,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure all that suits a study: the spectral shares, the patterns, the time course, and the drops by occlusion.

    The recordings are needed, and the decoders are not retrained. All is kept with each run, and later reports show it.

    Args:
        study: What `train`, `sweep` or `compare` gave, or the folder of a run or of a sweep. Only the first two still
            have your own code, and recordings that were objects.
        every: Explain every pipeline, and not only the best one of each data set.
        data_root: Where the recordings are now, if they have moved.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
        trust: Import a model, a step or a finder from outside npa and braindecode, if a stored run names one.
        progress: Show what is being done.

    Returns:
        A row per pipeline and occluded part: `kind`, `name`, `detail`, and the `drop` in balanced accuracy, whose 95 %
        interval is from `low` to `high`. A number has no drops.

    Example:
        >>> npa.explain(npa.train("simulated", model="waveform")).nlargest(3, "drop")
    """
    opener = _Opener(study, data_root, device, trust, progress)
    rows = []
    for section, pipeline in chosen_pipelines(opener.compared(), every):
        of_classes = pipeline.target.form == "classes"
        for finished in pipeline.runs if of_classes else pipeline.runs[:1]:
            with opener.open(finished) as run:
                if of_classes:
                    measure_usage(run)
                if finished is pipeline.runs[0]:
                    measure(run, ["shares", "patterns", "time_course"])
        rows += [_names(section, pipeline) | asdict(drop) for drop in importances_of(pipeline)]
    return pd.DataFrame(rows, columns=[*_NAMES, "kind", "name", "detail", "drop", "low", "high"])


def spectral_shares(
    study: AnyStudy,
    *,
    split: bool = False,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure how much of a decoder's separation comes from the aperiodic background, and how much from the rhythms.

    The held-out classes are filtered toward each other in one part of their spectra at a time. That uses their labels,
    to explain and never to score.

    Args:
        study: As in `explain`. Of several pipelines the best is taken, with its first seed.
        split: Also give the offset and the exponent, each band, and for trials the evoked response. The column `within`
            names the part that each belongs to. They are measured one at a time, and need not add up to it.
        data_root, device, trust, progress: As in `explain`.

    Returns:
        The `part` ("background", "rhythms" and "other"), its `share`, and the 95 % interval over people from `low` to
        `high`. The three add up to 1. If the decoder is not above chance or the fits are poor, there is a warning, and
        no row.

    Example:
        >>> npa.spectral_shares(result).set_index("part").share["rhythms"]
    """
    opener = _Opener(study, data_root, device, trust, progress)
    pipeline = opener.best()
    opener.measure(pipeline, "shares")
    found = shares_of(pipeline) or SpectralShares([])
    for caution in found.cautions:
        warn(caution)
    rows = [asdict(each) for each in found.shares if split or not each.within]
    return pd.DataFrame(rows, columns=["part", "share", "low", "high", *["within"] * split])


def patterns(
    study: AnyStudy,
    *,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> dict[str, mne.Evoked]:
    """Give the activation patterns (Haufe et al. 2014) of held-out people, in the channels as they were recorded.

    Args:
        study: As in `spectral_shares`.
        data_root, device, trust, progress: As in `explain`.

    Returns:
        An Evoked for each band, such as "alpha", and for trials one for the "amplitude" over time. Each is the change
        for one standard deviation more of the decoder's output: in volts, or as a share of the band's mean power. Its
        `comment` names the class of that output. With more than two classes, the keys are such as "alpha: N2".

    Example:
        >>> alpha = npa.patterns(result)["alpha"]
        >>> mne.viz.plot_topomap(alpha.data[:, 0], alpha.info)
    """
    opener = _Opener(study, data_root, device, trust, progress)
    pipeline = opener.best()
    opener.measure(pipeline, "patterns")
    results = pipeline.results
    info = info_from(results["layout"]["channels"], results["layout"]["sfreq"], results["layout"]["positions"])
    stored: list[Pattern] = pipeline.runs[0].folder.explanation("patterns")
    evokeds = {}
    for each in stored:
        name = f"{each['feature']}: {each['output']}" if len(results["classes"]) > 2 else each["feature"]
        unit, tmin = (
            (1 / UNITS[results["layout"].get("sensor", "eeg")].factor, results.get("tmin", 0.0))
            if each["feature"] == AMPLITUDE
            else (1, 0.0)
        )
        values = unit * np.array(each["values"])
        evokeds[name] = mne.EvokedArray(values, info, tmin, each["output"], len(results["subjects"]), verbose="error")
    return evokeds


def time_course(
    study: AnyStudy,
    *,
    signal: str = AMPLITUDE,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Decode trials at each time by itself, with a linear decoder in the run's folds, and test for clusters.

    Args:
        study: As in `spectral_shares`.
        signal: "amplitude" for evoked responses, or "power" for theta, alpha and beta in the 0.5 s around a time.
        data_root, device, trust, progress: As in `explain`.

    Returns:
        A row per `time`, in seconds from the event: the `score` with its 95 % interval from `low` to `high`, and the
        `cluster_p` of its cluster, which is 1 outside any. The score is the balanced accuracy, or for a number the
        share of a dummy's error that is gone. `attrs["matrix"]` has the scores (training times, test times).

    Example:
        >>> npa.time_course(result).query("cluster_p <= 0.05").time.min()
    """
    check_choice("signal", signal, (AMPLITUDE, POWER))
    opener = _Opener(study, data_root, device, trust, progress)
    pipeline = opener.best()
    if not pipeline.kind.event_locked:
        raise InputError("A time course needs trials that are locked to events, and this study's windows slide.")
    opener.measure(pipeline, "time_course")
    courses = pipeline.runs[0].folder.explanation("time_course")
    course = next((each for each in courses if each["signal"] == signal), None)
    if course is None:
        raise InputError("The time course of the power needs trials of a second or more, at a rate above 60 Hz.")
    table = pd.DataFrame({key: course[key] for key in ("time", "score", "low", "high", "cluster_p")})
    table.attrs["matrix"] = course["matrix"]
    return table


def permutation_test(
    study: AnyStudy,
    n_permutations: int = 199,
    *,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit each pipeline again and again to permuted targets, and compare its score with theirs.

    Networks are left out, with a warning. The result is kept with each run, and later reports show it.

    Args:
        study: As in `explain`. Each pipeline is tested with its first seed.
        n_permutations: The smallest p-value is one over this plus one.
        data_root, device, trust, progress: As in `explain`.

    Returns:
        A row per pipeline, with its `score` and its one-sided `p`, which is not corrected for the number of pipelines.

    Example:
        >>> npa.permutation_test(npa.train("simulated", model="waveform"), 99).p
    """
    permutations.check_count(n_permutations)
    opener = _Opener(study, data_root, device, trust, progress)
    chosen, refusals = [], []
    for section, pipeline in chosen_pipelines(opener.compared(), every=True):
        first = pipeline.runs[0]
        if obstacle := permutations.obstacle(StoredRun(first.folder, first.results, first.run)):
            refusals.append(f"{pipeline.name} gets no permutation test, because {obstacle}.")
        else:
            chosen.append((section, pipeline))
    if not chosen:
        raise InputError(f"{refusals[0]} control=shuffle_labels trains it once on permuted labels.")
    for refusal in refusals:
        warn(refusal)
    rows = []
    for section, pipeline in chosen:
        with opener.open(pipeline.runs[0]) as run:
            found = permutations.permutation_test(run, n_permutations)
        rows.append(_names(section, pipeline) | {"score": found["score"], "p": found["p"]})
    return pd.DataFrame(rows)


def chosen_pipelines(comparison: Compared, every: bool) -> list[tuple[Section, Pipeline]]:
    sections = [section for section in comparison.sections if section.run.control == "none"]
    if not sections:
        raise InputError(f"{comparison.folder}: holds only controls, whose decoders have nothing to use.")
    return [(each, pipeline) for each in sections for pipeline in (each.pipelines if every else each.best[:1])]


def _names(section: Section, pipeline: Pipeline) -> dict[str, object]:
    return dict(zip(_NAMES, (section.title, pipeline.model, pipeline.condition), strict=True))
