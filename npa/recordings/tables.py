"""CSV, TSV and .xlsx files as people and spreadsheets save them. All text input is decoded here."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.workbooks import Rows, is_workbook, read_workbook

MOST_UNPACKED = 10**9  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMMENT = re.compile(r"#(?:\s|$)|%|```")
_ERROR = re.compile(r"#(N/A|NV|[A-ZÄÖÜÉ/0_]{3,}[!?]|GETTING_DATA)|Err:\d{3}|#{3,}")
_STRAY = re.compile("[\udc80-\udcff]")
_DELIMITERS = ",;\t|"
_LINES_TO_SNIFF = 50
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]  # trimmed, and as wide as the header
    lines: list[int]  # where each row is in the file


def read_table(path: Path, is_header: Callable[[list[str]], bool] | None = None) -> Table:
    """Finds the encoding, the delimiter and the header; skips titles, comments, empty rows and empty columns.

    Where the caller can tell its header, with `is_header`, any number of lines may stand above that.
    """
    if is_header is None:
        return _table(*next(_readings(path)), path)
    for numbered, delimiter in _readings(path):
        for at, (_, row) in enumerate(numbered):
            if is_header(row):
                return _table(numbered, delimiter, path, at)
    return read_table(path)


def read_rows(path: Path) -> Rows:
    """Read all rows that are neither empty nor comments, for a file that may have no header."""
    return next(_readings(path))[0]


def _readings(path: Path) -> Iterator[tuple[Rows, str]]:
    """Split the file by its likeliest delimiter first, and then by the others."""
    if is_workbook(path):
        rows = [(line, [_tidied(cell).strip() for cell in row]) for line, row in read_workbook(path)]
        yield _without_comments(rows), ","
        return
    text, likeliest = find_delimiter(decode(path))
    yield split_rows(text, likeliest, path), likeliest
    for delimiter in (_DELIMITERS + " ").replace(likeliest, ""):
        with suppress(csv.Error):
            yield _split(text, delimiter), delimiter


def refuse_errors(path: Path, cells: Iterable[tuple[int, str]]) -> None:
    """Refuse what a spreadsheet shows where a formula has failed. Each cell comes with its line."""
    for line, cell in cells:
        if _ERROR.fullmatch(cell):
            raise InputError(f"{path}, line {line}: has the spreadsheet error {cell}. Correct it, or remove the row.")


def without_error(cell: str) -> str:
    """In a side table, a failed formula is a missing value."""
    return "" if _ERROR.fullmatch(cell) else cell


def table_in(text: str, path: Path) -> Table:
    """Do the same with the decoded `text` of a file."""
    text, delimiter = find_delimiter(text)
    return _table(split_rows(text, delimiter, path), delimiter, path)


def _table(numbered: Rows, delimiter: str, path: Path, first: int | None = None) -> Table:
    if not numbered:
        raise InputError(f"{path}: is empty. A table needs a header and at least one row.")

    first = _header_index([row for _, row in numbered[:_LINES_TO_SNIFF]]) if first is None else first
    header = numbered[first][1]
    body = [(line, row) for line, row in numbered[first + 1 :] if row != header]
    if not body:
        raise InputError(f"{path}: has a header and no rows.")
    for line, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: has {len(row)} values under {len(header)} columns. "
                f"Put quotes around a value that contains {delimiter!r}."
            )
        row[:] = (row + [""] * len(header))[: len(header)]
    used = [index for index, name in enumerate(header) if name or any(row[index] for _, row in body)]
    rows = [row if len(used) == len(header) else [row[index] for index in used] for _, row in body]
    return Table([header[index] for index in used], rows, [line for line, _ in body])


def read_manifest(path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> list[dict[str, Any]]:
    """Rows that each name a recording. `columns` gives the headers accepted for each key.

    `path` comes back resolved against the manifest's folder, `line` says where the row is, and `others` has
    the cells of all further columns.
    """
    table = read_table(path)
    header = [re.sub(r"[\s_-]+", "_", name.casefold()) for name in table.header]
    positions = {}
    for key, accepted in {"path": ("path", "file", "filename", "file_name", "file_path"), **columns}.items():
        name = next((name for name in accepted if name in header), None)
        if name is None and key in ("path", *required):
            raise InputError(f"{path}: has no column {accepted[0]!r}; its header is {', '.join(table.header)}.")
        if name is not None and header.count(name) > 1:
            raise InputError(f"{path}: has two columns named {name!r}. Remove one.")
        positions[key] = None if name is None else header.index(name)

    rows: list[dict[str, Any]] = []
    for line, cells in zip(table.lines, table.rows, strict=True):
        cells = [re.sub(r"^'(?=\s*[-=+@])", "", cell) for cell in cells]  # which kept a spreadsheet from running it
        row: dict[str, Any] = {key: "" if at is None else cells[at] for key, at in positions.items()}
        refuse_errors(path, [(line, cell) for cell in row.values()])
        if blank := [key for key in ("path", *required) if not row[key]]:
            raise InputError(f"{path}, line {line}: the {blank[0]} is empty. Fill it in, or remove the row.")
        rows.append({key: " ".join(value.split()) for key, value in row.items()})
        rows[-1] |= {"path": str(_locate(path, line, row["path"])), "line": str(line)}
        further = (at for at, name in enumerate(table.header) if name and at not in positions.values())
        rows[-1]["others"] = {table.header[at]: without_error(" ".join(cells[at].split())) for at in further}
    for key in required:
        check_spelling(path, key, [row[key] for row in rows])
    return rows


def check_spelling(path: Path | str, column: str, values: Sequence[str]) -> None:
    """Refuse values that differ only in case or in leading zeros: as two subjects, one person would leak."""
    seen: dict[str, str] = {}
    for value in values:
        other = seen.setdefault(
            re.sub(r"(?<![\d.])0+(?=\d)|\.0*$", "", unicodedata.normalize("NFKC", value).casefold()), value
        )
        if other != value:
            raise InputError(f"{path}: {column} is spelled both {other!r} and {value!r}. Use one spelling.")


def _locate(manifest: Path, line: int, written: str) -> Path:
    spellings = (written, written.replace("\\", "/"), unicodedata.normalize("NFD", written.replace("\\", "/")))
    for spelling in spellings:
        candidate = manifest.parent / Path(spelling).expanduser()
        if candidate.exists():
            return candidate
    raise InputError(f"{manifest}, line {line}: {written!r} does not exist. Paths start at the manifest's folder.")


def find_delimiter(text: str) -> tuple[str, str]:
    """Return the text without a spreadsheet's line `sep=`, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?\s*?\n', text, re.IGNORECASE):
        return "\n" + text[declared.end() :], declared[1]
    start = "\n".join(text[:1_000_000].split("\n", _LINES_TO_SNIFF)[:_LINES_TO_SNIFF])
    return text, max(_DELIMITERS, key=lambda each: _tidiness(start, each))


def split_rows(text: str, delimiter: str, path: Path) -> Rows:
    """Yield each row that is neither empty nor a comment, with its line."""
    try:
        return _split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error}). Look for a quote that is not closed.") from error


def decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet workbook. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_mixed(content, encoding, path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Export it as CSV.")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return _tidied(text)


def _tidied(text: str) -> str:
    return text.replace("\x1a", "") if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def _unpacked(content: bytes, path: Path) -> bytes:
    """A small gzip file can hold more than any memory."""
    parts = []
    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while size <= MOST_UNPACKED and (part := file.read(1 << 24)):
                parts.append(part)
                size += len(part)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a damaged or truncated gzip file ({error}). Copy it again.") from error
    if size > MOST_UNPACKED:
        raise InputError(f"{path}: unpacks to over {MOST_UNPACKED / 1e9:g} GB. If that is right, unpack it yourself.")
    return b"".join(parts)


def _decode_mixed(content: bytes, encoding: str, path: Path) -> str:
    """Return a file in a legacy code page, or UTF-8 into which a few such bytes have strayed."""
    if encoding != "utf-8":
        raise InputError(
            f"{path}: begins as {encoding.upper()} and breaks off. Copy it again, or save it as CSV UTF-8."
        )
    text = content.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays:
        warn_of("stray_bytes", file=path.name, count=strays)
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    if re.search(rb"[\x80-\xff]{3}", content):  # Western text has an accent here and there
        raise InputError(f"{path}: is in a code page that cannot be told from its bytes. Save it as CSV UTF-8.")
    warn_of("not_utf8", file=path.name)
    return content.decode("cp1252", errors="replace")


def _split(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return _without_comments(rows)


def _without_comments(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    """A bare `#` above a column of numbers is that column's title, and begins no comment."""
    filled = [(line, row) for line, row in rows if any(row)]
    kept: Rows = []
    for (line, row), (_, below) in pairwise([*filled, (0, [""])]):
        titles_numbers = row[0] == "#" and below[0].isdecimal() and sum(map(bool, row)) >= max(2, sum(map(bool, below)))
        if not COMMENT.match(row[0]) or (titles_numbers and not (kept and sum(map(bool, kept[-1][1])) >= len(row))):
            kept.append((line, row))
    return kept


def _header_index(rows: list[list[str]]) -> int:
    """Return the first row that fills about as many cells as the rows usually do; titles fill fewer."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = max(Counter(filled).items(), key=lambda item: (item[1], item[0]))[0]
    return next(index for index, count in enumerate(filled) if count >= usual - (not rows[index][0]))


def _tidiness(text: str, delimiter: str) -> tuple[int, bool]:
    """Count how many rows share one width above 1. Decimal commas split the rows but not the header, and so lose."""
    try:
        widths = Counter(len(row) for _, row in _split(text, delimiter) if len(row) > 1)
    except csv.Error:
        return 0, False
    return max(widths.values(), default=0), delimiter != ","
