"""Random designs whose signal carries no class. How often does one score, and is the cause then named?"""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import npa
from npa.errors import InputError
from npa.study.records import level_cautions

RATE = 128
SHAPES = ("files", "blocks", "runs of trials", "interleaved trials", "epochs per condition")
_CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "T7", "T8"]
_MORNING = datetime(2024, 1, 1, 9, tzinfo=UTC)


class Part(NamedTuple):
    """A file or a block of one class."""

    label: str
    seconds: int


@dataclass(frozen=True)
class NullDesign:
    shape: str
    parts: Sequence[Part]
    randomised: bool  # Each subject then has the parts in an order of their own.
    steps: dict[str, float]  # seconds from a trial of each class to the next
    drift: str  # none, ramp, wandering or settling
    fault: str  # none, or a channel that is flat or noisy during the first part
    n_subjects: int
    adapt: str
    balance: str
    recipe: str
    context: bool = False

    @property
    def causes(self) -> set[str]:
        """The origins of the confounds that could make it score."""
        causes = {"length"} if self.balance == "all" or len(set(self.steps.values())) > 1 else set()
        if self.drift != "none":
            causes |= {"time", "length"}
        if self.fault != "none":
            causes |= {"channels", "spans"}
        if min(self.steps.values()) < 1:
            causes.add("overlap")
        return causes


class Outcome(NamedTuple):
    above_chance: bool
    cautioned: bool
    named: bool  # whether a caution names something that the design has


def draw_design(rng: np.random.Generator, sound: bool = False) -> NullDesign:
    """Draw any design, or a `sound` one: in random order, with equal amounts and with nothing tied to a class."""
    classes = list("abcd"[: rng.integers(2, 5)])
    parts = [Part(label, int(rng.integers(24, 70))) for label in classes for _ in range(rng.integers(1, 3))]
    order = "randomised" if sound else rng.choice(["fixed", "mirrored", "randomised"])
    parts = [parts[at] for at in rng.permutation(len(parts))]
    if order == "mirrored":
        halves = [Part(label, int(rng.integers(14, 40))) for label in classes]
        parts = halves + halves[::-1]
    shape = str(rng.choice(SHAPES))
    steps = dict.fromkeys(classes, float(rng.choice([1.25, 2.0])))
    if "trials" in shape and not sound and rng.random() < 0.4:
        steps = {label: float(rng.choice([0.5, 1.25, 3.0])) for label in classes}
    return NullDesign(
        shape=shape,
        parts=parts,
        randomised=order == "randomised",
        steps=steps,
        drift=str(rng.choice(["none", "ramp", "wandering", "settling"])),
        fault="none" if sound else str(rng.choice(["none", "flat", "noisy"], p=[0.6, 0.2, 0.2])),
        n_subjects=int(rng.integers(8, 13)),
        adapt=str(rng.choice(["subject", "first", "none"])),
        balance="equal" if sound or rng.random() < 0.85 else "all",
        recipe=str(rng.choice(["raw", "bandpass", "best"], p=[0.5, 0.25, 0.25])),
    )


def recordings_of(design: NullDesign, rng: np.random.Generator) -> list[npa.Recording]:
    return [recording for subject in range(design.n_subjects) for recording in _of_subject(design, subject, rng)]


def train_on(design: NullDesign, recordings: Sequence[npa.Recording], **changes: Any) -> Any:
    """Run the design's recipe. Besides `best`, that is a decoder of each channel's power, which sees drift at once."""
    by_power = make_pipeline(FunctionTransformer(_power), StandardScaler(), LogisticRegression(class_weight="balanced"))
    recipe = {"experiment": "best"} if design.recipe == "best" else {"preprocess": design.recipe, "model": by_power}
    settings: dict[str, Any] = {
        "data.blocks": design.shape == "blocks",
        "data.window": 2.0 if design.shape in ("files", "blocks") else 1.0,
        "data.balance": design.balance,
        "preprocess.calibration": 5 * len(design.parts),
    }
    if design.context:
        settings["model.context"] = [6, 6]
    if design.adapt == "baseline":
        settings |= {"data.baseline": "a", "preprocess.calibration": 5}  # Every class loses as much.
    if design.adapt in ("labelled", "running") and design.recipe != "best":  # An estimator does not adapt.
        recipe["model"] = "bandpower"
        settings["model.bands"] = [[0, RATE / 2]]
    folds = {"name": "kfold", "n": 4, "validation": 0, "workers": 1}
    return npa.train(
        recordings, adapt=design.adapt, folds=folds, settings=settings, progress=False, **changes or recipe
    )


def outcome_of(seed: int, sound: bool = False, adapt: str | None = None, context: bool = False) -> Outcome:
    """Draw a design and run it, at the level that was drawn or else at `adapt`.

    With `context`, its classes are blocks that are kept whole, as context is off for most other designs.
    """
    rng = np.random.default_rng([seed, sound])
    design = draw_design(rng, sound)
    design = replace(design, adapt=adapt or design.adapt)
    design = replace(design, shape="blocks", balance="all", context=True) if context else design
    results = train_on(design, recordings_of(design, rng)).results
    origins = {confound["origin"] for confound in results["confounds"]["found"]}
    above_chance = results["summary"]["balanced_accuracy"]["above_chance"]
    unsuited = bool(level_cautions(results))
    named = bool(origins & design.causes) or (unsuited and (design.drift, design.fault) != ("none", "none"))
    return Outcome(above_chance, bool(origins) or unsuited, named)


def null_designs() -> Iterator[str]:
    """Give the lines of a table that counts the outcomes."""
    yield "| Designs | Drawn | Refused | With a caution | Above chance | Above chance, and the cause not named |"
    yield "|---|---|---|---|---|---|"
    rows: list[tuple[str, dict[str, Any], int]] = [("Any", {}, 200), ("Sound, in random order", {"sound": True}, 100)]
    rows += [(f"Any, at `adapt={level}`", {"adapt": level}, 40) for level in ("baseline", "labelled", "running")]
    rows.append(("Whole blocks, with context", {"context": True}, 40))
    for title, changes, count in rows:
        drawn = Parallel(-1)(delayed(_in_a_cache_of_its_own)(seed, **changes) for seed in range(count))
        outcomes = [each for each in drawn if each]
        cautioned = sum(each.cautioned for each in outcomes)
        above = [each for each in outcomes if each.above_chance]
        unnamed = sum(not each.named for each in above)
        yield f"| {title} | {count} | {count - len(outcomes)} | {cautioned} | {len(above)} | {unnamed} |"


def _in_a_cache_of_its_own(seed: int, **changes: Any) -> Outcome | None:
    """It is for a worker process, whose settings it changes."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NPA_CACHE"] = folder
        try:
            return outcome_of(seed, **changes)
        except InputError as refusal:
            print(f"Design {seed} with {changes} was refused: {refusal}", flush=True)
            return None


def _power(windows: np.ndarray) -> np.ndarray:
    return np.log((windows**2).mean(2) + 1e-3)


def _of_subject(design: NullDesign, subject: int, rng: np.random.Generator) -> Iterator[npa.Recording]:
    order = rng.permutation(len(design.parts)) if design.randomised else np.arange(len(design.parts))
    parts = [design.parts[at] for at in order]
    edges = np.cumsum([0, *(part.seconds for part in parts)])
    x = _signal(design, edges, rng)
    if design.fault != "none":
        faulty = int(np.argmin(order))
        x[rng.integers(2), edges[faulty] * RATE : edges[faulty + 1] * RATE] *= 0 if design.fault == "flat" else 10
    if design.shape == "files":
        for part, start in zip(parts, edges.tolist(), strict=False):
            raw = _raw(x[:, start * RATE : (start + part.seconds) * RATE])
            raw.set_meas_date(_MORNING + timedelta(seconds=start))
            yield npa.Recording(raw, subject, label=part.label)
        return
    labels = [part.label for part in parts]
    marks = mne.Annotations(edges[:-1], np.diff(edges), labels)
    if design.shape != "blocks":
        marks = _trials(design, parts, rng)
    raw = _raw(x).set_annotations(marks)
    if design.shape != "epochs per condition":
        yield npa.Recording(raw, subject, events={label: label for label in labels})
        return
    epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), 0, 1, baseline=None, preload=True)
    yield from (npa.Recording(epochs[label], subject) for label in sorted(set(labels)))


def _trials(design: NullDesign, parts: Sequence[Part], rng: np.random.Generator) -> mne.Annotations:
    labels = [part.label for part in parts for _ in range(int((part.seconds - 2) / design.steps[part.label]))]
    interleaved = design.shape == "interleaved trials" or (design.shape == "epochs per condition" and design.randomised)
    if interleaved:
        labels = rng.permutation(labels).tolist()
    steps = [design.steps[label] for label in labels]
    return mne.Annotations(1 + np.cumsum(steps) - steps, 0, labels)


def _signal(design: NullDesign, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make white noise for a whole session, with its drift. Electrodes settle anew in each file."""
    shape = len(_CHANNELS), edges[-1] * RATE
    x = rng.standard_normal(shape)
    times = np.arange(shape[1]) / RATE
    if design.drift == "ramp":
        return x * 1.6 ** (times / edges[-1])
    if design.drift == "wandering":
        return x + 0.1 * rng.standard_normal(shape).cumsum(1)
    if design.drift == "settling":
        starts = edges[np.searchsorted(edges, times, "right") - 1] if design.shape == "files" else 0
        return x * (1 + np.exp((starts - times) / 10))
    return x


def _raw(x: np.ndarray) -> mne.io.BaseRaw:
    return mne.io.RawArray(1e-5 * x, mne.create_info(_CHANNELS, RATE, "eeg"), verbose="error")
