"""A methods paragraph, generated from what the runs stored."""

from typing import Any

from npa.comparison.decoder_methods import describe_decoder
from npa.comparison.pipelines import FinishedRun, Pipeline, one_per_condition
from npa.config.data import CLIP
from npa.recordings.channels.sensors import UNITS
from npa.study.versions import stored_methods

_MOST_IN_FULL = 6
_INTERVALS = {
    "window": "Intervals are 95 % Student intervals over subjects.",
    "person": "The label belongs to the subject, so scores were computed across subjects, with bootstrap intervals.",
}
_OF_NUMBERS = (
    "The score was the mean absolute error of each subject{pooled}, beside that of a dummy that predicted the training "
    "subjects' mean. R² was taken against that dummy. A pipeline counted as better than the dummy only if it also beat "
    "the training subjects' median. Intervals are 95 % Student intervals over subjects, by the jackknife for R²."
)
_CONTROLS = {
    "none": ".",
    "noise": ". As a control, the samples were replaced by phase-randomised noise that was the same for all classes.",
    "shuffle_labels": ". As a control, the labels were shuffled.",
    "swap_classes": ". As a control, the classes were exchanged at random from subject to subject.",
    "removed": ". As a control, the samples were replaced by what the cleaning removed, added to phase-randomised "
    "noise with the cleaned signal's spectra.",
    "time": ". As a control, these were the two halves of the commonest class.",
}


def methods_paragraph(pipelines: list[Pipeline]) -> str:
    first = pipelines[0].runs[0]
    models = {pipeline.model: pipeline for pipeline in pipelines}
    seeds = " or ".join(map(str, sorted({len(pipeline.runs) for pipeline in pipelines})))
    versions = ", ".join(f"{name} {version}" for name, version in first.results["versions"].items())
    fitted = any(pipeline.runs[0].run.preprocess.parametric for pipeline in pipelines)
    spectral_model = ["The spectral model is that of Donoghue et al. 2020."] if fitted else []
    return " ".join(
        [
            _data(first),
            *_conditions(one_per_condition(pipelines)),
            *spectral_model,
            *map(_calibration, {pipeline.runs[0].adapt: pipeline.runs[0] for pipeline in pipelines}.values()),
            *(f"Decoder {name}: {describe_decoder(pipeline.runs[0])}" for name, pipeline in models.items()),
            _folds(first),
            *_confounds(first),
            f"Scores were averaged over {seeds} seed(s) within each subject.",
            _scores(first),
            *_covariates(first),
            "As folds share training subjects, standard errors were multiplied by √2 (after Nadeau and Bengio 2003)."
            if first.run.folds.across_subjects
            else "Standard errors were multiplied by √2 as across subjects, which is cautious here.",
            "Conditions were compared by two-sided t-tests with that correction, or by sign-flip tests where those "
            "gave the larger p, Holm-corrected over all comparisons of one metric; the effect size is Cohen's d_z.",
            f"Recordings were read with MNE-Python (Gramfort et al. 2013). Software: {versions}.",
        ]
    )


def _scores(finished: FinishedRun) -> str:
    if not finished.run.data.target:
        return _INTERVALS[finished.kind.unit]
    by_recording = finished.kind.unit == "recording"
    return _OF_NUMBERS.format(pooled=", from each recording's mean prediction" if by_recording else "")


def _covariates(finished: FinishedRun) -> list[str]:
    if not (names := finished.run.data.covariates):
        return []
    regression = "ridge" if finished.run.data.target else "logistic"
    return [
        f"In each fold, a {regression} regression predicted the target from {', '.join(names)}, with cubic splines for "
        "numbers. A second one also had the decoder's output, which for the training subjects was cross-validated "
        "among them. Their scores were paired by subject."
    ]


def _data(finished: FinishedRun) -> str:
    data, results = finished.run.data, finished.results
    unit = UNITS[results["layout"].get("sensor", "eeg")].name
    counts = [count for classes in results["windows"].values() for count in classes.values()]
    kept = sum(count["kept"] for count in counts)
    unusable = sum(count["unusable"] for count in counts)
    large = sum(count["amplitude"] for count in counts)
    surplus = sum(count.get("surplus", 0) for count in counts)
    tmin = results.get("tmin", data.tmin)
    if not results["events"] or data.blocks:
        placing = f"taken every {data.stride or data.window:g} s"
    else:
        placing = "at fixed delays after events" if data.offsets else f"starting {tmin:g} s from each event"
    return (
        f"The {finished.study_name} data ({len(results['subjects'])} subjects, {len(results['recordings'])} "
        "recordings) were "
        f"cut into {kept} windows of {data.window:g} s, {placing}, to decode {finished.target.described()}. "
        f"Another {unusable} were dropped for touching unusable signal"
        + (f", and {large} for exceeding {data.reject_uv:g} {unit} peak to peak" if data.reject_uv else "")
        + (f"; {surplus} more were left out, so that each subject gave equal amounts of every class" if surplus else "")
        + _CONTROLS[finished.run.control]
    )


def _calibration(finished: FinishedRun) -> str:
    run = finished.run
    balanced = finished.results.get("balanced")
    used = finished.knowledge
    cut = ""
    if balanced and run.data.equal_amounts:
        choice = "counted from their starts" if run.data.balance == "leading" else "chosen to be most alike in time"
        cut = (
            f" Before any estimate, the classes' files or blocks were cut to stretches of the same lengths, {choice}, "
            "and each stretch was filtered by itself."
        )
    if cut and finished.kind.unit == "person":
        cut = " Before any estimate, each recording was cut to the shortest that any group had at its rank by length."
    adaptation = finished.adaptation
    if cut and adaptation.as_in_use:
        cut += " That held for the training subjects; a test subject's recordings were filtered whole, as in use."
    if adaptation.apart:
        cut += f" At least {adaptation.gap:g} s lay between a calibration and any scored window."
    if not adaptation.calibrates:
        return f"{used}{cut}"
    pooled = (
        f"Every estimate was pooled over the calibration of one {run.data.unit}, and no preprocessing step saw a label"
    )
    weighed = f"classes came as files or blocks in {balanced} of {len(finished.results['preparation'])}"
    return f"{used} {pooled}; {weighed if balanced else 'all signal was weighed by time'}.{cut}"


def _conditions(conditions: list[Pipeline]) -> list[str]:
    """Many conditions share most of their steps, which are then said once, and numbered."""
    steps = {each.condition: _steps(each.runs[0]) for each in conditions}
    if len(steps) <= _MOST_IN_FULL:
        return [f"Condition {name}: {'; '.join(own)}." for name, own in steps.items()]
    numbers = {step: at for at, step in enumerate(dict.fromkeys(step for own in steps.values() for step in own), 1)}
    return [
        f"The conditions were made of these steps: {'; '.join(f'[{at}] {step}' for step, at in numbers.items())}.",
        *(f"Condition {name}: steps {', '.join(str(numbers[step]) for step in own)}." for name, own in steps.items()),
    ]


def _steps(finished: FinishedRun) -> list[str]:
    layout = finished.results["layout"]
    read = f"{len(layout['eeg'])} channels at {layout['sfreq']:g} Hz, with their means removed"
    windows = f"windows {'detrended and ' if finished.run.data.detrend else ''}clipped at ±{CLIP:g}"
    if finished.run.model.volts_per_unit:
        windows = f"windows {'detrended and ' if finished.run.data.detrend else ''}not clipped"
    if baseline := finished.run.preprocess.baseline:
        windows = "the mean from {:g} to {:g} s subtracted from each window; ".format(*baseline) + windows
    return [read, *stored_methods(finished.results), windows]


def _confounds(finished: FinishedRun) -> list[str]:
    if not (confounds := finished.results.get("confounds")) or not confounds["tested"]:
        return []
    found = "; ".join(each["name"] for each in confounds["found"]) or "none"
    what = "target" if finished.run.data.target else "class"
    permuted = finished.kind.unit == "person" or not finished.conventions.decodes_confounds
    tests = "Permutation tests" if permuted else "Decoding on the same folds and one-sided t-tests"
    return [
        f"{tests} with Holm's correction asked whether the {what} follows from "
        f"{'; '.join(dict.fromkeys(confounds['tested']))}"
        f". It followed from {found}."
    ]


def _folds(finished: FinishedRun) -> str:
    folds = finished.results["folds"]
    settings = finished.run.folds
    if settings.name == "session":
        return "Cross-validation was within each subject, leaving one session out."
    if settings.name == "within":
        return (
            f"Cross-validation was within each subject, in up to {settings.n} folds of whole recordings or of "
            f"contiguous time, with {settings.gap:g} s between training and test windows."
        )
    kind = "leave-one-subject-out" if finished.run.folds.name == "loso" else f"{len(folds)}-fold, grouped by subject"
    if settings.name == "site":
        kind = (
            f"leave-one-site-out, by the column {settings.by}, with jackknife intervals and tests over the "
            f"{len(folds)} sites"
        )
    most = max(len(fold["val_subjects"]) for fold in folds)
    validation = (
        f"up to {most} further subject(s) per fold held out for validation" if most else "no validation subjects"
    )
    return f"Cross-validation was {kind}, with {validation}.{_shared_fits(folds)}"


def _shared_fits(folds: list[dict[str, Any]]) -> str:
    shared = {tuple(fold["shared"]) for fold in folds if fold.get("shared")}
    if not shared:
        return ""
    return (
        f" The folds were divided into {len(shared)} sets. Whatever the preprocessing, the features and an ensemble's "
        f"weights took from training subjects was fitted once per set, to the {min(map(len, shared))} or more subjects "
        "that all of its folds trained on. Each fold then fitted its classifier to all of its training subjects."
    )
