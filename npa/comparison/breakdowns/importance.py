"""What `npa explain` measured, over subjects and seeds."""

from dataclasses import dataclass

import numpy as np

from npa.comparison.pipelines import Pipeline
from npa.statistics.inference import mean_interval

KINDS = {"band": "band", "region": "region", "side": "side of a region", "time": "part of the window"}


@dataclass(frozen=True)
class Importance:
    """A drop in balanced accuracy, with its corrected 95 % interval."""

    kind: str
    name: str
    detail: str
    drop: float
    low: float
    high: float

    @property
    def label(self) -> str:
        return f"{self.name} ({self.detail})" if self.kind == "band" else self.name


def importances_of(pipeline: Pipeline) -> list[Importance]:
    """Empty unless it has been measured."""
    seeds = list(filter(None, (each.folder.usage() for each in pipeline.runs)))
    subjects = list(pipeline.subjects)
    drops = []
    for parts in zip(*seeds, strict=True):
        values = np.mean([[part["drops"][subject] for subject in subjects] for part in parts], axis=0)
        mean, low, high = np.clip(
            mean_interval(pipeline.independent(dict(zip(subjects, values, strict=True)))), -1, 1
        ).tolist()
        drops.append(Importance(parts[0]["kind"], parts[0]["name"], parts[0]["detail"], mean, low, high))
    return drops


def usage_sentences(pipeline: Pipeline, drops: list[Importance]) -> list[str]:
    sentences = []
    run = pipeline.runs[0].run
    for kind, noun in KINDS.items():
        if own := [each for each in drops if each.kind == kind]:
            top = max(own, key=lambda each: each.drop)
            size = f"{top.drop:.3f} (95 % interval {top.low:.3f} to {top.high:.3f})"
            unsure = "" if top.low > 0 else " That cannot be told from no drop."
            sentences.append(
                f"The {noun} whose removal lowers the score most is {top.label}, by {size}.{unsure}"
                if top.drop > 0
                else f"The score does not drop without any one {noun}."
            )
    if run.preprocess.filter == "spatial" or run.align != "none":
        sentences.append("This pipeline mixes channels, so a region here is only roughly a place on the scalp.")
    return sentences
