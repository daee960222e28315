"""A methods section, generated from what the runs stored."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from npa.comparison.model_methods import describe_model
from npa.comparison.names import capital
from npa.comparison.pipelines import FinishedRun, Pipeline, one_per_condition
from npa.comparison.statements import enumerated, joined
from npa.comparison.step_methods import describe_conditions
from npa.errors import plural
from npa.recordings.channels.sensors import UNITS

_LIBRARIES = {"torch": "PyTorch", "lightning": "Lightning", "mne": "MNE-Python", "numpy": "NumPy", "scipy": "SciPy"}
_INTERVALS = {
    "window": "The score was each subject's balanced accuracy. Its mean is given with a 95 % Student interval over "
    "subjects.",
    "person": "As each subject had one class, balanced accuracy was computed across subjects, with a 95 % bootstrap "
    "interval.",
}
_OF_NUMBERS = (
    "The score was the mean absolute error of each subject{pooled}, beside that of a dummy that predicted the training "
    "subjects' mean. R² was taken against that dummy. A pipeline counted as better than the dummy only if it also beat "
    "the training subjects' median. Intervals are 95 % Student intervals over subjects, by the jackknife for R²."
)
_CONTROLS = {
    "noise": "the samples were replaced by phase-randomised noise that was the same for all classes",
    "shuffle_labels": "the labels were shuffled",
    "swap_classes": "the classes were exchanged at random from subject to subject",
    "removed": "the samples were replaced by what the cleaning removed, added to phase-randomised noise with the "
    "cleaned signal's spectra",
    "time": "the two classes were the early and the late half of the commonest class",
}


class Paragraph(NamedTuple):
    title: str
    text: str


def methods_of(pipelines: Sequence[Pipeline]) -> list[Paragraph]:
    first = pipelines[0].runs[0]
    levels = {pipeline.runs[0].adapt: pipeline.runs[0] for pipeline in pipelines}
    models = {pipeline.model: pipeline for pipeline in pipelines}
    schemes = dict.fromkeys(" ".join(_folds(pipeline.runs[0])) for pipeline in pipelines)
    parts: list[tuple[str, Iterable[str]]] = [
        ("Data", _data(first)),
        ("Preprocessing", describe_conditions(one_per_condition(list(pipelines)))),
        *(("Calibration", _calibration(each)) for each in levels.values()),
        *((capital(f"{each.model_title} ").strip(), describe_model(each)) for each in models.values()),
        ("Cross-validation", schemes if len(schemes) == 1 else _schemes(models.values())),
        ("Statistics", [*_statistics(pipelines), *_covariates(first), *_confounds(first)]),
        ("Software", _software(first)),
    ]
    return [Paragraph(title, " ".join(sentences)) for title, sentences in parts]


def methods_paragraph(pipelines: Sequence[Pipeline]) -> str:
    """Give the methods as one text, without headings."""
    return " ".join(paragraph.text for paragraph in methods_of(pipelines))


def _data(finished: FinishedRun) -> Iterator[str]:
    data, results = finished.run.data, finished.results
    layout = results["layout"]
    counts: list[Any] = [count for classes in results["windows"].values() for count in classes.values()]
    kept, unusable, large, surplus = (
        sum(count.get(key, 0) for count in counts) for key in ("kept", "unusable", "amplitude", "surplus")
    )
    yield (
        f"The {finished.study_name} data comprised {plural(len(results['recordings']), 'recording')} from "
        f"{plural(len(results['subjects']), 'subject')}, with {plural(len(layout['eeg']), 'channel')}, and were "
        f"analysed at {layout['sfreq']:g} Hz."
    )
    tmin = results.get("tmin", data.tmin)
    if not results["events"] or data.blocks:
        placing = f"taken every {data.stride or data.window:g} s"
    elif data.offsets:
        placing = "at fixed delays after events"
    else:
        placing = (
            f"starting {abs(tmin):g} s {'before' if tmin < 0 else 'after'} each event" if tmin else "from each event"
        )
    task = f"predict {finished.target.described()}" if data.target else f"classify {joined(results['classes'])}"
    yield f"The task was to {task} from {plural(kept, 'window')} of {data.window:g} s, {placing}."
    if unusable:
        yield f"Another {plural(unusable, 'window was', 'windows were')} dropped for touching unusable signal."
    if data.reject_uv:
        unit = UNITS[layout.get("sensor", "eeg")].name
        yield f"A limit of {data.reject_uv:g} {unit} peak to peak rejected {plural(large, 'window')}."
    if surplus:
        yield f"To balance the classes, {plural(surplus, 'more window was', 'more windows were')} left out."
    if finished.run.control != "none":
        yield f"As a control, {_CONTROLS[finished.run.control]}."


def _calibration(finished: FinishedRun) -> Iterator[str]:
    run, adaptation = finished.run, finished.adaptation
    balanced = finished.results.get("balanced")
    yield finished.knowledge
    if adaptation.calibrates:
        yield f"Each estimate was made once per {run.data.unit}, and no preprocessing step saw a label."
    if balanced and run.data.equal_amounts:
        if finished.kind.unit == "person":
            yield "Beforehand, each recording was cut to the shortest that any group had at its rank by length."
        else:
            choice = "counted from their starts" if run.data.balance == "leading" else "chosen to be most alike in time"
            yield (
                f"The classes came as files or blocks in {balanced} of {len(finished.results['preparation'])} "
                f"{run.data.unit}s. These were first cut to stretches of the same lengths, {choice}, and each stretch "
                "was filtered by itself."
            )
        if adaptation.as_in_use:
            yield "That held for the training subjects only, as a test subject's recordings were filtered whole."
    if adaptation.apart:
        yield f"At least {adaptation.gap:g} s lay between a calibration and any scored window."


def _schemes(pipelines: Iterable[Pipeline]) -> Iterator[str]:
    for pipeline in pipelines:
        first, *rest = _folds(pipeline.runs[0])
        yield f"For {pipeline.model_title}, {first[0].lower()}{first[1:]}"
        yield from rest


def _folds(finished: FinishedRun) -> Iterator[str]:
    folds = finished.results["folds"]
    settings = finished.run.folds
    if settings.name == "session":
        yield "Cross-validation was within each subject, leaving one session out."
        return
    if settings.name == "within":
        yield (
            f"Cross-validation was within each subject, in up to {settings.n} folds of whole recordings or of "
            f"contiguous time, with {settings.gap:g} s between training and test windows."
        )
        return
    if settings.name == "site":
        yield (
            f"Cross-validation was leave-one-site-out, by the column {settings.by}, with jackknife intervals and "
            f"tests over the {len(folds)} sites."
        )
    elif settings.name == "loso":
        yield "Cross-validation was leave-one-subject-out."
    else:
        yield f"Cross-validation had {len(folds)} folds, grouped by subject."
    if most := max(len(fold["val_subjects"]) for fold in folds):
        aside = f"up to {most} further subjects" if most > 1 else "1 further subject"
        yield f"Each fold set aside {aside} for validation."
    yield from _shared_fits(folds)


def _shared_fits(folds: list[dict[str, Any]]) -> Iterator[str]:
    if shared := {tuple(fold["shared"]) for fold in folds if fold.get("shared")}:
        yield (
            f"The folds were divided into {len(shared)} sets. Whatever the preprocessing, the features and an "
            f"ensemble's weights took from training subjects was fitted once per set, to the {min(map(len, shared))} "
            "or more subjects that all of its folds trained on. Each fold then fitted its classifier to all of its "
            "training subjects."
        )


def _statistics(pipelines: Sequence[Pipeline]) -> Iterator[str]:
    first = pipelines[0].runs[0]
    if first.run.data.target:
        pooled = ", from each recording's mean prediction" if first.kind.unit == "recording" else ""
        yield _OF_NUMBERS.format(pooled=pooled)
    else:
        yield _INTERVALS[first.kind.unit]
    if (seeds := sorted({len(pipeline.runs) for pipeline in pipelines})) != [1]:
        yield f"Scores were first averaged over {joined(list(map(str, seeds)), 'or')} random seeds within each subject."
    if first.run.folds.across_subjects:
        yield "As folds share training subjects, standard errors were multiplied by √2 (after Nadeau and Bengio 2003)."
    else:
        yield "Standard errors were multiplied by √2 as across subjects, which is cautious here."
    if len(pipelines) > 1:
        yield (
            "Pipelines were compared by two-sided paired t-tests with that correction, or by sign-flip tests where "
            "those gave the larger p. Comparisons with the reference condition were Holm-corrected, and any others "
            "with the best pipeline were Bonferroni-corrected for all pairs."
        )


def _covariates(finished: FinishedRun) -> Iterator[str]:
    if names := finished.run.data.covariates:
        regression = "ridge" if finished.run.data.target else "logistic"
        yield (
            f"In each fold, a {regression} regression predicted the target from {joined(names)}, with cubic splines "
            "for numbers. A second one also had the decoder's output, which for the training subjects was "
            "cross-validated among them. Their scores were paired by subject."
        )


def _confounds(finished: FinishedRun) -> Iterator[str]:
    if not (confounds := finished.results.get("confounds")) or not confounds["tested"]:
        return
    what = "target" if finished.run.data.target else "class"
    permuted = finished.kind.unit == "person" or not finished.conventions.decodes_confounds
    tests = "permutation tests" if permuted else "decoding on the same folds and one-sided t-tests"
    yield (
        f"To look for confounds, {tests} with Holm's correction asked whether the {what} could be predicted from "
        f"{enumerated(list(dict.fromkeys(confounds['tested'])), 'or', numbered=False)}."
    )
    found = [each["name"] for each in confounds["found"]]
    yield f"It could be predicted from {joined(found)}." if found else "No confound was detected."


def _software(finished: FinishedRun) -> Iterator[str]:
    versions = [f"{_LIBRARIES.get(name, name)} {version}" for name, version in finished.results["versions"].items()]
    yield f"The analysis used {joined(versions)}. Recordings were read with MNE-Python (Gramfort et al. 2013)."
