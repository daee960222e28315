"""The score at each held-out site."""

from typing import NamedTuple

import numpy as np

from npa.comparison.pipelines import Pipeline
from npa.statistics.scores import Estimate, summarise


class SiteScore(NamedTuple):
    site: str
    n_subjects: int
    score: Estimate  # the balanced accuracy, with an interval over its subjects
    only: str | None  # its one class, if it has no other; the score is then a hit rate


def site_scores(pipeline: Pipeline) -> list[SiteScore]:
    sites = pipeline.results.get("sites") or {}
    scores = []
    for site in dict.fromkeys(sites[name] for name in pipeline.subjects if sites):
        own = {name: each for name, each in pipeline.subjects.items() if sites[name] == site}
        present = np.flatnonzero(np.sum([each["confusion"] for each in own.values()], axis=(0, 2)))
        if len(present) == 1:
            score = summarise(own, None)["balanced_accuracy"]
            scores.append(SiteScore(site, len(own), score, pipeline.results["classes"][present[0]]))
        else:
            scores.append(SiteScore(site, len(own), pipeline.kind.summary(own)["balanced_accuracy"], None))
    return scores
