"""The score at each held-out site."""

from typing import NamedTuple

import numpy as np

from npa.comparison.pipelines import Pipeline
from npa.statistics.scores import Estimate, summarise


class SiteScore(NamedTuple):
    site: str
    n_subjects: int
    score: Estimate  # the headline score, with an interval over its subjects
    only: str | None  # its one class, if it has no other; the score is then a hit rate


def site_scores(pipeline: Pipeline) -> list[SiteScore]:
    sites = pipeline.results.get("sites") or {}
    scores = []
    for site in dict.fromkeys(sites[name] for name in pipeline.subjects if sites):
        own = {name: each for name, each in pipeline.subjects.items() if sites[name] == site}
        confusions = [each["confusion"] for each in own.values() if "confusion" in each]
        present = np.flatnonzero(np.sum(confusions, axis=(0, 2)) if confusions else [])
        if len(present) == 1:
            score = summarise(own, None)["balanced_accuracy"]
            scores.append(SiteScore(site, len(own), score, pipeline.results["classes"][present[0]]))
        else:
            scores.append(SiteScore(site, len(own), pipeline.kind.summary(own)[pipeline.target.metric], None))
    return scores
