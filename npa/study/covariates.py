"""What `data.covariates` predict alone, and what the EEG adds to them.

In each fold, one regression gets the covariates, and another gets the decoder's output too. For the training subjects
that output comes from the inner folds, so it is as good as a test subject's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from npa.design.covariates import covariates_of
from npa.design.design import Design
from npa.errors import InputError
from npa.statistics.errors import estimate_of
from npa.study.records import CovariateScores

_KNOTS = 4
_PENALTIES = np.logspace(-6, 3, 10)


def with_covariates(
    design: Design, inner: tuple[np.ndarray, np.ndarray] | None, test: np.ndarray, outputs: np.ndarray
) -> dict[str, list[list[float]]]:
    """Predict the `test` rows `alone` and `with_eeg`. `inner` has some training rows, and the outputs for those."""
    if inner is None:
        raise InputError("data.covariates needs inner folds, and there are too few training subjects for those.")
    train, targets, _ = _cases(design, *inner)
    tested, _, places = _cases(design, test, outputs)
    names = design.data.covariates
    predictions = {}
    for key, columns in (("alone", names), ("with_eeg", list(train))):
        regression = _regression(train[columns], names, bool(design.data.target)).fit(train[columns], targets)
        found = regression.predict(tested)[:, None] if design.data.target else regression.predict_proba(tested)
        predictions[key] = found[places].tolist()
    return predictions


def _cases(design: Design, rows: np.ndarray, outputs: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Give a row for each case that is scored, with its covariates and outputs; its target; and each window's case."""
    windows = design.windows.iloc[rows]
    cases = {"window": rows, "recording": windows.source, "person": windows.subject}[design.kind.unit]
    places = pd.factorize(np.asarray(cases))[0]
    firsts = np.unique(places, return_index=True)[1]
    means = pd.DataFrame(outputs).groupby(places).mean()
    if not design.data.target:
        logarithms = np.log(means.clip(lower=1e-12))
        means = logarithms.sub(logarithms.mean(axis=1), axis=0)
    covariates = covariates_of(design).iloc[windows.source.to_numpy()[firsts]].reset_index(drop=True)
    return covariates.join(means.add_prefix("\0output ")), design.targets[rows[firsts]], places


def _regression(table: pd.DataFrame, covariates: Sequence[str], of_number: bool) -> Any:
    """A numeric covariate enters as itself and as splines, so that the EEG gets no credit for a curve."""
    steps = []
    for at, (name, values) in enumerate(table.items()):
        transform = StandardScaler()
        if values.dtype == object:
            transform = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
        elif name in covariates:
            curves = [SplineTransformer(_KNOTS)] * (values.nunique() > _KNOTS)
            transform = make_pipeline(SimpleImputer(keep_empty_features=True), make_union(transform, *curves))
        steps.append((str(at), transform, [name]))
    model = RidgeCV(_PENALTIES) if of_number else LogisticRegression(class_weight="balanced", max_iter=1000)
    return make_pipeline(ColumnTransformer(steps), model)


def score_covariates(design: Design, table: pd.DataFrame, outputs: dict[str, np.ndarray]) -> CovariateScores:
    """Score both sets of `outputs` on a run's `table` of windows, and pair them by subject."""
    target, kind = design.target, design.kind
    alone, with_eeg = (target.score(target.with_outputs(table, outputs[key])) for key in ("alone", "with_eeg"))
    gains = {name: target.sign * (with_eeg[name][target.metric] - alone[name][target.metric]) for name in alone}
    return CovariateScores(
        names=design.data.covariates,
        alone=kind.summary(alone, design.sites)[target.metric],
        with_eeg=kind.summary(with_eeg, design.sites)[target.metric],
        gain=estimate_of(
            kind.independent(gains, design.sites), target.scale(alone), 0, -target.largest, target.largest
        ),
    )
