"""The columns of `data.covariates`, as numbers or categories."""

import pandas as pd

from npa.design.design import Design
from npa.errors import InputError
from npa.recordings.typed_numbers import as_numbers, plain_text, target_numbers
from npa.recordings.values import column_named

_MOST = 0.6  # of a column's cells decide whether it holds numbers


def covariates_of(design: Design) -> pd.DataFrame:
    """Give a row for each recording. A number that is missing is NaN, and a missing category is a category."""
    names = design.data.covariates
    if names and design.kind.unit == "window" and not design.data.target:
        raise InputError(
            "data.covariates is for groups of people and for numbers. Here each person has several classes, which "
            "nothing about the person can tell apart."
        )
    table = pd.DataFrame([dict(source.columns) for source in design.sources]).fillna("")
    covariates = {}
    for name in names:
        if (title := column_named(name, list(table))) is None:
            known = ", ".join(table) or "none"
            raise InputError(f"data.covariates names {name!r}, and the recordings' further columns are: {known}.")
        texts = table[title].map(plain_text)
        if texts.nunique() < 2:
            raise InputError(f"The covariate {name} is the same for every recording. Leave it out.")
        if as_numbers(texts[texts != ""]).notna().mean() >= _MOST:
            places = [str(source.path) for source in design.sources]
            covariates[name] = pd.Series(target_numbers(table[title].tolist(), places, title))
        else:
            covariates[name] = texts.astype(object)
    return pd.DataFrame(covariates)
