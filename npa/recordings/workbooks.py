"""The cells of an .xlsx workbook as text. Each is its value, whatever its format hides, and dates are in ISO form."""

import re
import warnings
import zipfile
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from npa.errors import InputError
from npa.findings.raising import warn_of

MOST_UNPACKED = 50_000_000  # bytes
_MOST_CELLS = 2_000_000
_FIRST_YEAR = 1904  # Workbooks count their days from 1900 or from here.
_PADDED = re.compile(r"([^#0,.]*)(0+)")

Rows = list[tuple[int, list[str]]]  # each with its number in the sheet


def is_workbook(path: Path) -> bool:
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def read_workbook(path: Path) -> Rows:
    """Read the first visible sheet that holds anything."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())  # No member unpacks to more than it states.
    if size > MOST_UNPACKED:
        raise InputError(f"{path}: unpacks to over {MOST_UNPACKED / 1e6:g} MB. Save the table by itself, or as CSV.")
    try:
        values = _sheets(path, formulas=False)
        written = _sheets(path, formulas=True)
    except InputError:
        raise
    except Exception as error:  # A damaged archive or its XML fails in many ways.
        raise InputError(f"{path}: is a damaged workbook ({error}). Save it again, or as CSV.") from error
    filled = [name for name, rows in written.items() if rows]
    if not filled:
        return []
    if filled[1:]:
        warn_of("further_sheets", file=path.name, used=filled[0], others=filled[1:])
    cells = values[filled[0]]
    if lacking := [place for place, cell in written[filled[0]].items() if cell.data_type == "f" and place not in cells]:
        raise InputError(f"{path}, row {lacking[0][0]}: has a formula without a value. Open the workbook, and save it.")
    return _rows(cells)


def _sheets(path: Path, formulas: bool) -> dict[str, dict[tuple[int, int], Any]]:
    """Give each visible sheet's filled cells by row and column, with their `formulas` or else with their values."""
    from openpyxl import load_workbook

    sheets: dict[str, dict[tuple[int, int], Any]] = {}
    count = 0
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # of the features that it does not read
        with closing(load_workbook(file, read_only=True, data_only=not formulas, keep_links=False)) as book:
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                sheet.reset_dimensions()  # Many programs state them wrongly.
                own = sheets[sheet.title] = {}
                for row in sheet.iter_rows():
                    count += max(1, len(row))
                    if count > _MOST_CELLS:
                        raise InputError(f"{path}: spans over {_MOST_CELLS:,} cells. Save the table by itself.")
                    own |= {(cell.row, cell.column): cell for cell in row if _is_filled(cell)}  # type: ignore[misc]
    return sheets


def _is_filled(cell: Any) -> bool:
    return cell.value is not None or cell.data_type == "str"  # The last is a formula whose value is empty text.


def _rows(cells: dict[tuple[int, int], Any]) -> Rows:
    columns = {column: at for at, column in enumerate(sorted({column for _, column in cells}))}
    rows: dict[int, list[str]] = {}
    for (row, column), cell in cells.items():
        rows.setdefault(row, [""] * len(columns))[columns[column]] = _as_text(cell.value, cell.number_format)
    return list(rows.items())


def _as_text(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, datetime) and value.year <= _FIRST_YEAR:  # a time of day that has run past midnight
        return str(value.time())
    if isinstance(value, datetime):
        return value.isoformat(" ") if value.time() != time() or "h" in form.lower() else str(value.date())
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    # A subject that shows as 007 or S07 is called so in the files' names.
    if value % 1 == 0 and value >= 0 and (parts := _PADDED.fullmatch(re.sub(r"\[.*?\]|[_*].", "", form.split(";")[0]))):
        return re.sub(r'["\\]', "", parts[1]) + f"{int(value):0{len(parts[2])}}"
    return str(value) if isinstance(value, int) else f"{value:.15g}"
