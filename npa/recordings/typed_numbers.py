"""Numbers as people type them into a table."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from npa.errors import InputError

_MISSING = re.compile(r"[\W_]*|#?n[./ ]?[ad]\.?|nan|nat|none|null|unknown|missing|not (known|given|available|recorded)")
_NUMBER = r"[-+]?(?:\d{1,3}(?:[ ,.']\d{3})+(?:[.,]\d+)?(?!\d)|\d*[.,]?\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(
    rf"(?:[<>≤≥~≈=$€£]+|ca\.?|about|approx\.?|over|under)?\s*(?P<value>{_NUMBER})"
    rf"(?:\s*(?:-|–|to)\s*(?P<upper>{_NUMBER}))?(?P<unit>[^\d:]*)(?:(?P<months>\d+)\s*m[a-z]*\.?)?"
)


def plain_text(cell: str) -> str:
    """Drop the case, the accents and odd spaces. A cell that says that it is missing becomes empty."""
    letters = unicodedata.normalize("NFKD", cell.replace("−", "-"))
    text = " ".join("".join(each for each in letters if not unicodedata.combining(each)).casefold().split())
    return "" if _MISSING.fullmatch(text) else text.lstrip("'")


def as_numbers(texts: pd.Series) -> pd.Series:
    """Read `89+`, `>89`, `45 years`, `7y 3m`, `12,5` or `20-29` as numbers, and anything else as NaN."""
    found = [_QUANTITY.fullmatch(text) for text in texts]
    spelled = [each["value"] for each in found if each]
    # A comma before three digits may group thousands. One cell with another number of digits settles it.
    comma = any(re.search(r",(\d{1,2}|\d{4,})$|\.\d{3},|^[-+]?0?,", text) for text in spelled)
    values = []
    for each in found:
        ends = [_number(each[part], comma) for part in ("value", "upper") if each[part]] if each else [np.nan]
        months = int(each["months"] or 0) if each else 0
        values.append(np.mean(ends) + months / 12)
    return pd.Series(values, texts.index, float).replace([np.inf, -np.inf], np.nan)


def _number(text: str, decimal_comma: bool) -> float:
    text = re.sub("[ ']", "", text)
    if decimal_comma and "," in text:
        text = text.replace(".", "").replace(",", ".")
    elif text.count(".") > 1:
        text = text.replace(".", "")
    return float(pd.to_numeric(text.replace(",", ""), errors="coerce"))


def target_numbers(cells: Sequence[str], places: Sequence[str], column: str) -> np.ndarray:
    """Read a target's `cells`, with NaN for an empty one. `places` say where each is, for a refusal."""
    texts = pd.Series([plain_text(cell) for cell in cells], dtype=object)
    given = texts[texts != ""]
    numbers = as_numbers(given)
    for at in numbers.index[numbers.isna()][:1]:
        raise InputError(
            f"{places[at]}: {cells[at]!r} in the column {column} is no number. Correct it, or leave it empty. A "
            "column of classes belongs in `label`."
        )
    units = given.map(_unit)
    if len(stated := units[units != ""].drop_duplicates()) > 1:
        first, second = stated.index[:2]
        raise InputError(
            f"{places[second]}: {cells[second]!r} in the column {column} has another unit than {cells[first]!r}. Give "
            "all of them in one unit."
        )
    return numbers.reindex(texts.index).to_numpy(float)


def _unit(text: str) -> str:
    """Tell the unit by its first letters, so that `y`, `yrs` and `years` are one."""
    found = _QUANTITY.fullmatch(text)
    word = re.sub(r"[\W_]", "", found["unit"]) if found else ""
    return word[:2] if word.startswith("m") else word[:1]
