"""Each filter's gain over the band-pass, on every data set and over all of them."""

from collections.abc import Sequence

import numpy as np

from benchmarks.studies import SETS
from npa.comparison.compare import Section
from npa.comparison.pipelines import Pipeline
from npa.statistics.inference import Interval, mean_interval

FILTERS = {
    "raw": "Raw",
    "tuned": "Tuned band-pass",
    "npa": "NPA",
    "stma": "STMA",
    "npa_spatial": "Spatial amplifier",
}
COMBINED = "All sets"


def band_passes(section: Section, model: str) -> list[Pipeline]:
    """The default comes first."""
    own = [each for each in section.pipelines if each.model == model and each.condition.startswith("bandpass")]
    return sorted(own, key=lambda each: each.runs[0].run.preprocess.l_freq or 0)


def tuned_scores(candidates: Sequence[Pipeline]) -> dict[str, float]:
    """Each subject's score under the one that did best on their fold's validation subjects."""
    scores: dict[str, float] = {}
    for at, fold in enumerate(candidates[0].results["folds"]):
        chosen = candidates[int(np.argmax([each.runs[0].folds[at]["validation_score"] for each in candidates]))]
        scores |= {name: chosen.subjects[name]["balanced_accuracy"] for name in fold["test_subjects"]}
    return scores


def gains(sections: Sequence[Section], model: str) -> dict[str, dict[str, Interval]]:
    """By filter and set. The combined interval counts the sets, as a new study is a new set."""
    found: dict[str, dict[str, Interval]] = {name: {} for name in FILTERS}
    for section in sorted(sections, key=lambda each: list(SETS).index(each.title)):
        base = (candidates := band_passes(section, model))[0]
        tuned = tuned_scores(candidates)
        differences = {each.condition: each.differences(base) for each in section.pipelines if each.model == model}
        differences["tuned"] = base.independent(
            {name: tuned[name] - own["balanced_accuracy"] for name, own in base.subjects.items()}
        )
        for name, by_set in found.items():
            by_set[section.title] = mean_interval(differences[name])
    for by_set in found.values():
        by_set[COMBINED] = mean_interval([each.mean for each in by_set.values()], widening=1)
    return found
