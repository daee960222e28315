"""A table of subjects, joined to their files."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from npa.errors import InputError
from npa.recordings.tables import Table, read_table, without_error
from npa.recordings.values import column_named

_OF_SUBJECTS = re.compile(r"(?i)subj|particip|patient|person|\bsub\b|(?:^|[\W_])(?:id|code|nr|no|name)(?:$|[\W_])")


@dataclass(frozen=True)
class Joined:
    cells: dict[str, dict[str, str]]  # of each subject who has a row
    unused: list[str]  # the keys of rows that match no file


def join_table(path: Path, subjects: Collection[str], key: str | None) -> Joined:
    """Join a table on the column `key`, which by default is the one that has the subjects' names."""
    table = read_table(path)
    wanted = {_plain(name) for name in subjects}
    at = _key_column(path, table, wanted, key)
    others = [index for index, name in enumerate(table.header) if name and name != table.header[at]]
    if twice := [table.header[index] for index in others if table.header.count(table.header[index]) > 1]:
        raise InputError(f"{path}: has two columns named {twice[0]!r}. Remove one.")
    rows: dict[str, dict[str, str]] = {}
    for line, row in zip(table.lines, table.rows, strict=True):
        cells = {table.header[index]: without_error(" ".join(row[index].split())) for index in others}
        if _plain(row[at]) in wanted and rows.setdefault(_plain(row[at]), cells) != cells:
            raise InputError(f"{path}, line {line}: lists {row[at]} again, with other values. Keep one row a subject.")
    unused = [
        row[at] or f"line {line}"
        for line, row in zip(table.lines, table.rows, strict=True)
        if _plain(row[at]) not in wanted
    ]
    return Joined({name: rows[_plain(name)] for name in subjects if _plain(name) in rows}, unused)


def _key_column(path: Path, table: Table, wanted: set[str], key: str | None) -> int:
    columns = [[_plain(row[at]) for row in table.rows] for at in range(len(table.header))]
    places = [at for at, name in enumerate(table.header) if _OF_SUBJECTS.search(name)]
    if key is not None:
        if (name := column_named(key, table.header)) is None:
            raise InputError(f"{path}: has no column {key!r}; its header is {', '.join(table.header)}.")
        places = [at for at, each in enumerate(table.header) if each == name]
    elif not places:  # a column that only counts the rows would match numbered files by accident
        places = [at for at, name in enumerate(table.header) if name and wanted <= set(columns[at])]
    hits = {at: len(wanted & set(columns[at])) for at in places}
    best = [at for at in places if hits[at] == max(hits.values()) > 0]
    if not best:
        raise InputError(
            f"{path}: no column has the subjects' names, such as {min(wanted)}; its header is "
            f"{', '.join(table.header)}. "
            "Let {subject} cover what the table has, or name the column as `key`."
        )
    if any(columns[at] != columns[best[0]] for at in best):
        raise InputError(
            f"{path}: {' and '.join(table.header[at] for at in best)} could name the subjects. Give `key`."
        )
    return best[0]


def _plain(name: str) -> str:
    """`sub-08`, `08` and `8.0` are one subject."""
    return re.sub(r"^sub-|(?<!\d)0+(?=\d)|[.,]0+$", "", re.sub(r"[.,]0+$", "", name.strip().lstrip("'").casefold()))
