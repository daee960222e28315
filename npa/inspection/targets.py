"""Which columns hold a number that a study could predict."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from npa.errors import InputError
from npa.recordings.formats.event_tables import spare_columns
from npa.recordings.sets.files import COLUMNS
from npa.recordings.tables import read_table
from npa.recordings.typed_numbers import as_numbers, plain_text

_FEWEST_VALUES = 5
_MOST_REPEATS = 3  # recordings for each value. With more, the values are codes of groups.
_MOST_CODES = 10
_NO_TARGETS = {"path", "run", *COLUMNS}


def is_continuous(cells: Sequence[str]) -> bool:
    given = pd.Series([text for text in map(plain_text, cells) if text], dtype=object)
    count = given.nunique()
    if count < _FEWEST_VALUES or as_numbers(given).isna().any():
        return False
    return count > _MOST_CODES or len(given) < _MOST_REPEATS * count


def continuous_columns(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Find them among the further columns of a manifest's `rows`."""
    names = dict.fromkeys(name for row in rows for name in row if name not in _NO_TARGETS)
    return [name for name in names if is_continuous([row.get(name, "") for row in rows])]


def target_of_table(file: Path) -> str | None:
    """Name the column of numbers in a table of times that names no event."""
    try:
        table = read_table(file)
    except InputError:  # Reading the recording says what is wrong with it.
        return None
    numeric = (
        title
        for title in spare_columns(table.header)
        if as_numbers(pd.Series([plain_text(row[table.header.index(title)]) for row in table.rows])).notna().any()
    )
    return next(numeric, None)
