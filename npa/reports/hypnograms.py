"""A stager's scored and predicted hypnograms, one above the other."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from npa.comparison.pipelines import FinishedRun
from npa.config.base import natural
from npa.reports.page import colour, literal, panels

_PER_FIGURE = 6  # recordings
_INCHES_PER_STAGE = 0.15
_FIRST = (r"(sleep )?(stage )?(w|a?wake)", r"(sleep )?(stage )?(r|rem)( sleep)?")  # from the top, as scorers draw them


def hypnogram_figures(finished: FinishedRun) -> Iterator[Figure]:
    """Draw every recording of a run of sleep stages, a few to a figure."""
    if not finished.results.get("stages"):
        return
    stages = sorted(finished.results["classes"], key=_depth)
    nights = list(finished.folder.predictions().groupby(["subject", "recording"], sort=False))
    for first in range(0, len(nights), _PER_FIGURE):
        some = nights[first : first + _PER_FIGURE]
        figure, axes = panels(len(some), 2, (5.2, 0.8 + _INCHES_PER_STAGE * (2 * len(stages) + 1)))
        for axis, ((subject, recording), pages) in zip(axes, some, strict=True):
            _draw(axis, pages.sort_values("onset"), stages, finished.run.data.stride or finished.run.data.window)
            agreement = (pages.label == pages.predicted).mean()
            axis.set_title(literal(f"{subject}, {PurePath(recording).name}: {agreement:.0%} agree"), fontsize=9)
        figure.supxlabel("minutes from the start of the recording", fontsize=10)
        yield figure


def _depth(stage: str) -> tuple[int, Any]:
    rank = next((at for at, pattern in enumerate(_FIRST) if re.fullmatch(pattern, stage, re.I)), len(_FIRST))
    return rank, natural(stage)


def _draw(axis: Any, pages: pd.DataFrame, stages: Sequence[str], step: float) -> None:
    onsets = pages.onset.to_numpy(float)
    ends = np.minimum(onsets + step, np.r_[onsets[1:], np.inf])
    gaps = np.r_[onsets[1:] - ends[:-1] > 0.01 * step, True]
    minutes = np.c_[onsets, ends, np.where(gaps, np.nan, ends)].ravel() / 60
    lower = len(stages) + 1
    for column, offset, shade in (("label", 0, "black"), ("predicted", lower, colour(0))):
        depths = pd.Index(stages).get_indexer(pages[column]) + offset
        axis.plot(minutes, np.repeat(depths, 3), color=shade, linewidth=1)
    axis.set_yticks([*range(len(stages)), *range(lower, lower + len(stages))], 2 * list(map(literal, stages)), size=7)
    axis.set_ylim(lower + len(stages) - 0.4, -0.6)
    axis.set_ylabel("predicted       scored", fontsize=8)
