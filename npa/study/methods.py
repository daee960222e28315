"""A methods paragraph, generated from what the runs stored."""

from typing import Any

from npa.cleaning.blinks import BAND, SCORING_LOWPASS, VARIANCE_KEPT
from npa.decoding.batches import CLIP
from npa.spectra.fit import MIN_PEAK_HEIGHT, PEAK_THRESHOLD, PEAK_WIDTH_LIMITS
from npa.study.arms import Arm, Finished
from npa.study.diagnostics import one_per_condition

_DESIGNS = {
    "exact": "a Neural Power Amplifier (Doyle, Toussaint and Evans), as an FIR sampled from its ideal response",
    "paper": "a Neural Power Amplifier (Doyle, Toussaint and Evans), as the published Chebyshev and Remez filters",
    "whiten": "an FIR that inverts the fitted aperiodic background",
}


def methods_paragraph(arms: list[Arm]) -> str:
    first = arms[0].runs[0]
    models = {arm.model: arm for arm in arms}
    seeds = " or ".join(map(str, sorted({len(arm.runs) for arm in arms})))
    versions = ", ".join(f"{name} {version}" for name, version in first.results["versions"].items())
    return " ".join(
        [
            _data(first),
            *(f"Condition {arm.condition}: {_condition(arm.runs[0])}." for arm in one_per_condition(arms)),
            f"Every estimate was pooled over the recordings of one {first.run.data.fit_scope} and used no labels, "
            "but did use the held-out subjects' own signal.",
            *(f"Decoder {name}: {_model(arm.runs[0])}." for name, arm in models.items()),
            _folds(first),
            f"Scores were averaged over {seeds} seed(s) within each subject.",
            "The label belongs to the subject, so scores were computed across subjects, with bootstrap intervals."
            if first.results["subject_classes"]
            else "Intervals are 95 % Student intervals over subjects.",
            "Conditions were compared by two-sided sign-flip tests over subjects, Holm-corrected over all comparisons "
            "of one metric; the effect size is Cohen's d_z.",
            f"Software: {versions}.",
        ]
    )


def _data(finished: Finished) -> str:
    data, results = finished.run.data, finished.results
    counts = [count for classes in results["windows"].values() for count in classes.values()]
    kept, unusable, large = (sum(count[key] for count in counts) for key in ("kept", "unusable", "amplitude"))
    if not results["events"] or data.blocks:
        placing = f"taken every {data.stride or data.window:g} s"
    else:
        placing = "at fixed delays after events" if data.offsets else f"starting {data.tmin:g} s from each event"
    return (
        f"The {data.name} data ({len(results['subjects'])} subjects, {len(results['recordings'])} recordings) were "
        f"cut into {kept} windows of {data.window:g} s, {placing}, to decode {' against '.join(results['classes'])}. "
        f"Another {unusable} were dropped for touching unusable signal"
        + (f", and {large} for exceeding {data.reject_uv:g} µV peak to peak" if data.reject_uv else "")
        + (". As a control, the labels were shuffled." if finished.run.control != "none" else ".")
    )


def _condition(finished: Finished) -> str:
    run, layout = finished.run, finished.results["layout"]
    settings, outlines = run.preprocess, list(finished.results["preparation"].values())

    def share(key: str) -> str:
        return f"{sum(bool(each[key]) for each in outlines)} of {len(outlines)} {run.data.fit_scope}s"

    steps = [f"{len(layout['channels'])} channels at {layout['sfreq']:g} Hz, with their means removed"]
    if any(each["bad_channels"] for each in outlines):
        fate = "set to zero" if run.data.bad_channels == "zero" else "interpolated"
        steps.append(f"bad channels {fate} in {share('bad_channels')}")
    if settings.line_noise:
        steps.append(f"line noise removed by sinusoid regression where present ({share('mains')})")
    if settings.blinks:
        steps.append(
            f"one blink component removed where found ({share('blink')}; {BAND[0]:g}-{BAND[1]:g} Hz, PCA to "
            f"{VARIANCE_KEPT:.0%} of the variance, FastICA, matched to the eye signal below {SCORING_LOWPASS:g} Hz)"
        )
    if run.data.reference:
        steps.append("average reference")
    phase = "minimum-phase" if settings.causal else "zero-phase"
    if settings.filter == "passband":
        edges = [
            f"{name} at {edge:g} Hz"
            for name, edge in (("high-pass", settings.l_freq), ("low-pass", settings.h_freq))
            if edge
        ]
        steps.append(f"{phase} FIR {' and '.join(edges)}")
    elif settings.fitted:
        steps.append(f"{phase} filtering with {_fitted_filter(finished, outlines)}")
    else:
        steps.append("no filter")
    steps.append("Euclidean alignment" if run.align == "euclidean" else "each channel scaled to unit power")
    return "; ".join([*steps, f"windows {'detrended and ' if run.data.detrend else ''}clipped at ±{CLIP:g}"])


def _fitted_filter(finished: Finished, outlines: list[dict[str, Any]]) -> str:
    settings = finished.run.preprocess
    defaults = {
        "mode": "knee",
        "peak_width_limits": PEAK_WIDTH_LIMITS,
        "min_peak_height": MIN_PEAK_HEIGHT,
        "peak_threshold": PEAK_THRESHOLD,
    }
    ranges = sorted({"{:.3g}-{:.3g} Hz".format(*each["fit_range"]) for each in outlines})
    variations = {
        ", without its aperiodic part": not settings.aperiodic,
        f", with peak gains times {settings.peaks:g}": settings.peaks != 1,
        f", without the peaks in {settings.without}": settings.without,
        f", refitted in windows of {settings.varying_window:g} s": settings.time_varying,
        f", calibrated on the first {settings.calibration:g} s": settings.causal,
        ", trained with the decoder from the training subjects' fits": settings.learnable,
    }
    return (
        _DESIGNS[settings.filter]
        + "".join(text for text, holds in variations.items() if holds)
        + f", from the specparam model of {'each channel’s' if settings.per_channel else 'the channel-mean'} "
        + f"{'7-taper multitaper' if settings.psd == 'multitaper' else 'Welch'} spectrum "
        + f"({' or '.join(ranges)}, {_listed(defaults | dict(settings.fit.items()))})"
    )


def _model(finished: Finished) -> str:
    trainer, parts = finished.run.trainer, []
    for model in finished.run.model.decoders.values():
        name = str(model.target).rpartition(".")[2]
        name = "ShallowFBCSPNet, its lengths scaled to the sampling rate" if name == "Shallow" else name
        text = f"{name} ({_listed(model.options) or 'default settings'})"
        text += f" at weight {model.weight:g}" if finished.run.model.members else ""
        if str(model.target).startswith("npa.decoding.models.linear."):
            parts.append(f"{text}, a class-weighted logistic regression")
            continue
        batches = trainer.batches_per_epoch or f"at least {trainer.min_batches}"
        parts.append(
            f"{text}, trained with class-weighted cross-entropy by {'SGD' if model.optimizer == 'sgd' else 'AdamW'} "
            f"({trainer.schedule} learning rate from {model.lr:g}, weight decay {model.weight_decay:g}, precision "
            f"{trainer.precision}) for {trainer.max_epochs} epochs of {batches} batches of up to {trainer.batch_size}"
            + (", with random channel gains and channel dropout" if trainer.augment else "")
            + (
                f", stopping after {trainer.patience} epochs without a lower validation loss"
                if trainer.patience
                else ""
            )
            + (
                ", keeping the epoch of lowest validation loss"
                if trainer.keep == "best"
                else ", keeping the last epoch"
            )
        )
    return ("the weighted mean probability of " if len(parts) > 1 else "") + "; and ".join(parts)


def _folds(finished: Finished) -> str:
    folds = finished.results["folds"]
    kind = "leave-one-subject-out" if finished.run.folds.name == "loso" else f"{len(folds)}-fold, grouped by subject"
    most = max(len(fold["val_subjects"]) for fold in folds)
    validation = (
        f"up to {most} further subject(s) per fold held out for validation" if most else "no validation subjects"
    )
    return f"Cross-validation was {kind}, with {validation}."


def _listed(options: dict[Any, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in options.items())
