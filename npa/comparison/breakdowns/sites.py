"""The score at each held-out site."""

from typing import NamedTuple

from npa.comparison.pipelines import Pipeline
from npa.statistics.scores import Estimate, summarise


class SiteScore(NamedTuple):
    site: str
    n_subjects: int
    score: Estimate  # the balanced accuracy, with an interval over its subjects
    only: str | None  # its one class, if it has no other; the score is then a hit rate


def site_scores(pipeline: Pipeline) -> list[SiteScore]:
    sites, groups, scores = pipeline.results.get("sites") or {}, pipeline.results["subject_classes"], []
    for site in dict.fromkeys(sites[name] for name in pipeline.subjects if sites):
        own = {name: each for name, each in pipeline.subjects.items() if sites[name] == site}
        classes = {pipeline.results["classes"][groups[name]] for name in own} if groups else set()
        only = classes.pop() if len(classes) == 1 else None
        scores.append(SiteScore(site, len(own), summarise(own, None if only else groups)["balanced_accuracy"], only))
    return scores
