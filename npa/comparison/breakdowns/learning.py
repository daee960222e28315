"""Would more subjects help? From pipelines that differ only in `folds.train_subjects`."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from npa.comparison.compare import Section, paired_difference
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import ComparisonRow, gain_in, score_in
from npa.statistics.inference import ALPHA


@dataclass(frozen=True)
class LearningCurve:
    name: str
    sizes: list[float]  # rising
    pipelines: list[Pipeline]
    rows: list[ComparisonRow]

    @property
    def sentences(self) -> list[str]:
        """The largest size against the one that is nearest to half of it."""
        half = int(np.argmin(np.abs(np.log(np.array(self.sizes[:-1]) * 2 / self.sizes[-1]))))
        largest = self.pipelines[-1]
        target = largest.target
        gain = paired_difference(target.sign * largest.differences(self.pipelines[half]), like=largest)
        ends = target.span(gain["difference_low"], gain["difference_high"], signed=True)
        rising = gain["p"] < ALPHA and gain["difference"] > 0
        points = (
            f"{target.text(score_in(row).mean, 2)} with {size:g}"
            for size, row in zip(self.sizes, self.rows, strict=True)
        )
        return [
            f"More subjects would probably help {self.name}."
            if rising
            else f"It is open whether more subjects would help {self.name}.",
            f"It scores {', '.join(points)} training subjects. From {self.sizes[half]:g} to {self.sizes[-1]:g} "
            f"it gained {target.text(gain['difference'], signed=True)} (95 % interval {ends}).",
        ]


def learning_curves(section: Section) -> list[LearningCurve]:
    """Return the learning curves, the highest first."""
    points: dict[str, dict[float, tuple[Pipeline, ComparisonRow]]] = defaultdict(dict)
    for pipeline, row in zip(section.pipelines, section.rows, strict=True):
        size = round(float(np.mean([len(fold["train_subjects"]) for fold in pipeline.results["folds"]])))
        others = {key: value for key, value in pipeline.settings.items() if key != "folds.train_subjects"}
        points[replace(pipeline, settings=others).title][size] = pipeline, row
    curves = [
        LearningCurve(name, sorted(own), [own[size][0] for size in sorted(own)], [own[size][1] for size in sorted(own)])
        for name, own in points.items()
        if len(own) > 1 and section.rows[0]["n_subjects"] > 1
    ]
    return sorted(curves, key=lambda curve: -gain_in(curve.rows[-1]).mean)
