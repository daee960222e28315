"""Sentences on a time course and on a permutation test."""

from itertools import groupby
from operator import itemgetter

import numpy as np

from npa.comparison.pipelines import Pipeline
from npa.statistics.inference import ALPHA
from npa.study.explanations import AMPLITUDE, Permutations, TimeCourse


def time_sentence(course: TimeCourse) -> str:
    source = "the amplitudes" if course["signal"] == AMPLITUDE else "the band powers"
    clusters = []
    for p, members in groupby(zip(course["cluster_p"], course["time"], strict=True), itemgetter(0)):
        times = [time for _, time in members]
        if p <= ALPHA:
            clusters.append(f"{times[0]:.2f} to {times[-1]:.2f} s (p = {p:.3f})")
    if not clusters:
        return f"From {source}, the cluster test finds no time at which the target can be decoded."
    best = int(np.argmax(course["score"]))
    return (
        f"From {source}, the score peaks at {course['time'][best]:.2f} s, with {course['score'][best]:.2f}. "
        f"The cluster test finds {' and '.join(clusters)}."
    )


def permutation_sentence(pipeline: Pipeline) -> str | None:
    """Give None unless its first seed has been tested."""
    found: Permutations | None = pipeline.runs[0].folder.explanation("permutations")
    if found is None:
        return None
    target = pipeline.target
    usual = target.span(*np.quantile(found["permuted"], [ALPHA / 2, 1 - ALPHA / 2]))
    return (
        f"In a permutation test, {pipeline.title} has p = {found['p']:.3g}. Its {target.title} is "
        f"{target.text(found['score'])}, and 95 % of {len(found['permuted'])} permutations have {usual}. "
        f"In those, {found['exchanged']}."
    )
