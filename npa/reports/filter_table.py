"""How well the spectra were fitted, and how far the conditions' filters agree."""

from pathlib import Path
from typing import Any

import numpy as np

from npa.comparison.pipelines import Pipeline, one_per_condition
from npa.filters.amplifier import FORMAT_VERSION, Amplifier
from npa.filters.response import r_squared
from npa.findings.raising import collect_findings
from npa.storage.files import read_json


def filter_table(pipelines: list[Pipeline]) -> list[dict[str, Any]]:
    """Give each fitted condition's medians over subjects, and how each subject's filter differs from the first
    condition's.
    """
    rows: list[dict[str, Any]] = []
    first = None
    for pipeline in one_per_condition(pipelines):
        outlines = pipeline.results["preparation"]
        if not pipeline.runs[0].run.preprocess.parametric:
            continue
        values = {
            key: np.array([each.get(key) for each in outlines.values()])
            for key in ("fit_r_squared", "filter_r_squared", "exponent")
        }
        gains = list(map(_mean_gain, pipeline.runs[0].folder.filters()))
        first = first or (pipeline.condition_title, values["exponent"], gains)
        row: dict[str, Any] = {"condition": pipeline.condition_title} | {
            key: float(np.median(each)) for key, each in values.items()
        }
        comparable = bool(rows) and len(gains) == len(first[2]) == len(outlines)
        agreement = list(map(r_squared, first[2], gains)) if comparable else None
        rows.append(
            row
            | {
                "against": first[0] if agreement else None,
                "exponent_difference": float(np.median(np.abs(values["exponent"] - first[1]))) if agreement else None,
                "response_r_squared": float(np.median(agreement)) if agreement else None,
                "worst_response_r_squared": min(agreement) if agreement else None,
            }
        )
    return rows


def _mean_gain(path: Path) -> np.ndarray:
    with collect_findings():  # the run has stored them
        amplifier = Amplifier.from_dict(read_json(path, FORMAT_VERSION))
    return np.atleast_2d(amplifier.response(np.linspace(0, amplifier.sfreq / 2, 513))).mean(0)
