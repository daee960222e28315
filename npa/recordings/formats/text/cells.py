"""The cells of an export's column as numbers, times or markers. A column's index is the line in its file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from npa.errors import InputError

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_CLOCK = r"(\d+):(\d\d):(\d\d(?:[.,:]\d+)?)"


def is_text(column: pd.Series) -> bool:
    """Tell whether no cell begins as a number does."""
    return not pd.api.types.is_numeric_dtype(column) and not column.dropna().str.match("[-+\u2212]?[.,]?[0-9]").any()


def is_clock(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column) and bool(column.dropna().head(1).str.contains(":").any())


def clock_seconds(column: pd.Series) -> np.ndarray:
    parts = column.str.extract(_CLOCK)
    hours, minutes = (parts[index].astype(float).to_numpy() for index in (0, 1))
    seconds = 3600 * hours + 60 * minutes + parts[2].str.replace("[,:]", ".", regex=True).astype(float).to_numpy()
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=12 * 3600)
    return seconds


def markers(column: pd.Series, keep_zero: bool = False) -> np.ndarray:
    """Return the text of each cell, and "" where there is none. `2`, `2.0` and `02` are one marker."""
    which, values = pd.factorize(column)
    texts = [re.sub(r"^\+?0*(\d+)([.,]0*)?$", r"\1", str(value)) for value in values]
    texts = [*("" if text == "0" and not keep_zero else text for text in texts), ""]
    return np.array(texts, str if max(map(len, texts)) <= 2 else object)[which]  # short codes compare faster so


def numbers(column: pd.Series, path: Path, title: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    cells = column.dropna().str.replace("[ \t'’\u00a0\u202f\u2009]", "", regex=True).str.replace("\u2212", "-")
    if _comma_is_decimal(cells, path, title):
        cells = cells.str.replace(".", "").str.replace(",", ".")
    values = pd.to_numeric(cells.str.replace(",", ""), errors="coerce")
    if values.isna().any():
        line = values.index[values.isna()][0]
        raise InputError(
            f"{path}, line {line}: {column[line]!r} in column {title!r} is not a number. "
            "Correct it, or remove the column."
        )
    return values.reindex(column.index).to_numpy(float)


def _comma_is_decimal(cells: pd.Series, path: Path, title: str) -> bool:
    """Where both marks occur, the decimal one comes last. A comma alone is decimal, unless it could group thousands."""
    with_comma = cells[cells.str.contains(",")]
    if with_comma.empty:
        return False
    both = with_comma[with_comma.str.contains(".", regex=False)]
    if len(both):
        return both.iloc[0].rfind(",") > both.iloc[0].rfind(".")
    decimal = not cells.str.contains(".", regex=False).any()
    grouped = with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+").all()
    whole = cells.str.fullmatch(r"[-+]?[1-9]\d*").any()
    if (grouped and whole) if decimal else not grouped:
        raise InputError(
            f"{path}, line {with_comma.index[0]}: the comma in {with_comma.iloc[0]!r} (column {title!r}) may mark "
            "decimals or thousands. Save the file with decimal points and no thousands separators."
        )
    return decimal
