"""Each filter's gain over the band-pass, on every data set and over all of them."""

from collections.abc import Sequence

import numpy as np

from benchmarks.sets import OF_NUMBERS, SETS
from benchmarks.studies import TUNED_CUT_OFF
from npa.comparison.compare import Section
from npa.comparison.pipelines import Pipeline
from npa.statistics.inference import Interval, mean_interval

FILTERS = {
    "raw": "Raw",
    "highpass": "High-pass",
    "tuned": "Tuned band-pass",
    "npa": "NPA",
    "npa_spatial": "Spatial amplifier",
}
NETWORKS = {"lstm": "LSTM", "shallow": "Shallow"}
COMBINED = "All sets"
_SAME_PEOPLE = ("headset", "epilepsy")


def by_set(sections: Sequence[Section]) -> dict[str, Section]:
    """Put the sections in the order of the sets, under their short names."""
    found = {each.title.removeprefix("eegmmidb_"): each for each in sections}
    return {name: found[name] for name in SETS | OF_NUMBERS if name in found}


def pipelines_of(section: Section, model: str, condition: str, aligned: bool = True) -> list[Pipeline]:
    """Only the band-pass has several, of which the default comes first."""
    own = []
    for pipeline in section.pipelines:
        run = pipeline.runs[0].run
        if (run.model.name, run.preprocess.name, run.model.latent_alignment) == (model, condition, aligned):
            own.append(pipeline)
    return sorted(own, key=lambda each: each.runs[0].run.preprocess.l_freq or 0)


def tuned_scores(candidates: Sequence[Pipeline]) -> dict[str, float]:
    """Each subject's score under the one that did best on their fold's validation subjects."""
    scores: dict[str, float] = {}
    for at, fold in enumerate(candidates[0].results["folds"]):
        chosen = candidates[int(np.argmax([each.runs[0].folds[at]["validation_score"] for each in candidates]))]
        scores |= {name: chosen.subjects[name]["balanced_accuracy"] for name in fold["test_subjects"]}
    return scores


def gains(sections: Sequence[Section], model: str, condition: str, aligned: bool = True) -> dict[str, Interval]:
    """Give one filter's gain on each set, and on all of them if they are all the sets of classes."""
    found = {}
    for name, section in by_set(sections).items():
        if condition == "tuned" and name not in TUNED_CUT_OFF:
            continue
        band_passes = pipelines_of(section, model, "bandpass", aligned)
        base = band_passes[0]
        if condition == "tuned":
            tuned = tuned_scores(band_passes)
            gained = {subject: tuned[subject] - own["balanced_accuracy"] for subject, own in base.subjects.items()}
            found[name] = mean_interval(base.independent(gained))
        else:
            (pipeline,) = pipelines_of(section, model, condition, aligned)
            found[name] = base.interval(base.target.sign * pipeline.differences(base))
    return found | {COMBINED: _combined(found)} if set(by_set(sections)) == set(SETS) else found


def _combined(found: dict[str, Interval]) -> Interval:
    """The interval counts sets, as a new study is a new set. Two sets of the same people count once, by their mean."""
    means = [gain.mean for name, gain in found.items() if name not in _SAME_PEOPLE]
    means.append(float(np.mean([found[name].mean for name in _SAME_PEOPLE])))
    return mean_interval(means, widening=1)
