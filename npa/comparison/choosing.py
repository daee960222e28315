"""The score of tuning: each fold takes the pipeline that is best on its own validation subjects."""

from collections.abc import Sequence

import numpy as np

from npa.comparison.pipelines import Pipeline


def chosen_by_validation(pipelines: Sequence[Pipeline]) -> np.ndarray | None:
    """Give each subject's test score under their fold's choice, or None unless every fold has validation subjects.

    The mean `validation_score` over all folds is no such choice, as a fold's test subjects validate in the others.
    """
    runs = [run for pipeline in pipelines for run in pipeline.runs]
    folds = runs[0].results["folds"]
    tested = [fold["test_subjects"] for fold in folds]
    for run in runs:
        alike = [fold["test_subjects"] for fold in run.results["folds"]] == tested
        if not alike or run.results.get("validation_score") is None or len(run.folds) < len(folds):
            return None
    validation = np.array(
        [np.mean([[fold["validation_score"] for fold in run.folds] for run in each.runs], axis=0) for each in pipelines]
    )
    target = pipelines[0].target
    scores = {}
    for subjects, own in zip(tested, validation.T, strict=True):
        best = [
            pipelines[at] for at in np.flatnonzero(np.isclose(own, own[np.argmax(target.sign * own)], atol=0)).tolist()
        ]  # A tie is shared.
        for name in (name for name in subjects if all(name in each.subjects for each in best)):
            scores[name] = float(np.mean([each.subjects[name][target.metric] for each in best]))
    return pipelines[0].independent(scores)
