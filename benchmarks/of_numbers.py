"""The sets whose target is a number, and the error rate of the test against the dummy."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import npa
from benchmarks.sets import study_of
from npa.statistics.errors import dummies, score_errors, summarise_errors
from npa.statistics.inference import ALPHA, corrected_p

_RECIPES: dict[str, dict[str, Any]] = {
    "`best`": {"experiment": "best"},
    "`best_network`": {"experiment": "best_network"},
    "`plain`": {"model": "plain", "preprocess": "bandpass"},
}
_PAST_MINUTE = {"model.context": [60, 0]}
_LAST_TUNED_ON = "case16"


def errors(data: Path, folder: Path) -> Iterator[str]:
    """Give the lines of the table of mean absolute errors."""
    yield "| Pipeline | infants, years | anaesthesia | The cases that nothing was tuned on |"
    yield "|---" * 4 + "|"
    for title, pipeline in _RECIPES.items():
        infants = _results("infants", data, folder, pipeline, {})
        anaesthesia = _results("anaesthesia", data, folder, pipeline, _PAST_MINUTE)
        others = summarise_errors({name: own for name, own in anaesthesia["subjects"].items() if name > _LAST_TUNED_ON})
        summaries = (infants["summary"], ".3f"), (anaesthesia["summary"], ".1f"), (others, ".1f")
        yield f"| {title} | {' | '.join(_with_interval(summary['mae'], form) for summary, form in summaries)} |"
    yield f"| The dummy | {' | '.join(_with_interval(summary['dummy_mae'], form) for summary, form in summaries)} |"


def _results(name: str, data: Path, folder: Path, pipeline: dict[str, Any], settings: dict[str, Any]) -> Any:
    study = study_of(name, data, folder)
    study["settings"] |= settings
    return npa.sweep(**study, **pipeline, output_dir=folder / "runs", progress=False).runs[0].results


def _with_interval(estimate: Any, form: str) -> str:
    return f"{estimate['mean']:{form}} ({estimate['ci95'][0]:{form}} to {estimate['ci95'][1]:{form}})"


def null_study(seed: int) -> tuple[bool, bool]:
    """Draw a study without an effect, and fit two ridges on its folds, each to features of its own.

    Say whether the first is found better than the dummy, and whether the two are found to differ.
    """
    rng = np.random.default_rng(seed)
    n_subjects = int(rng.integers(8, 41))
    varies = bool(rng.integers(2))
    subjects = np.repeat(
        np.arange(n_subjects), rng.integers(20, 60, n_subjects) if varies else rng.integers(1, 4, n_subjects)
    )
    values = rng.normal(size=n_subjects)[subjects] + rng.normal(0, 1 if varies else 0.3, len(subjects))
    values = np.exp(rng.choice([0.1, 0.5, 1]) * values) * 10.0 ** rng.integers(-3, 4)
    recordings = subjects if varies else np.arange(len(subjects))
    table = pd.DataFrame({"subject": subjects, "recording": recordings, "target": values})
    table["fold"] = folds = subjects % rng.choice([5, n_subjects])
    n_features, penalty = rng.integers(1, 30), 10.0 ** rng.integers(0, 5)
    scores = []
    for _ in range(2):
        features = rng.normal(size=(n_subjects, n_features))[subjects] + rng.normal(size=(len(subjects), n_features))
        outputs = np.zeros((len(table), 3))
        for tested in (folds == fold for fold in np.unique(folds)):
            trained = subjects[~tested]
            model = Ridge(penalty).fit(features[~tested], values[~tested], 1 / np.bincount(trained)[trained])
            outputs[tested, 0] = model.predict(features[tested])
            outputs[tested, 1:] = dummies(values[~tested], trained)
        table[["predicted", "dummy", "median"]] = outputs
        scores.append(score_errors(table))
    summary = summarise_errors(scores[0])
    differences = np.array([own["mae"] - scores[1][name]["mae"] for name, own in scores[0].items()])
    return bool(summary["mae"]["above_chance"]), corrected_p(differences / summary["dummy_mae"]["mean"]) < ALPHA


def error_rates(count: int = 400) -> Iterator[str]:
    better, differ = np.mean([null_study(seed) for seed in range(count)], axis=0)
    yield f"| Of {count} studies | Stated | Found |"
    yield "|---|---|---|"
    yield f"| Better than the dummy | {ALPHA / 2:.1%} | {better:.1%} |"
    yield f"| Two pipelines differ | {ALPHA:.1%} | {differ:.1%} |"
