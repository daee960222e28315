"""The further columns of a manifest, read as people type them: as numbers, dates, times of day or categories."""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from npa.findings.raising import warn_of
from npa.recordings.typed_numbers import as_numbers, plain_text

_MOST = 0.6  # of a column's cells decide what it holds
_MONTHS = (  # in English, German, French, Spanish, Italian, Dutch and Portuguese
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|[-+]\d\d:?\d\d)?")
_NUMERIC_DAY = re.compile(r"(\d{1,4})[-/.] ?(\d\d?)[-/.] ?(\d{1,4})")
# The words of a column's name. Only those tell a second name for the label from a clinic that saw only patients.
_OF_LABELS = re.compile(r"\b(groups?|diagnos\w*|dx|labels?|class|condition|status|subtype|patients?)\b")
_OF_SUBJECTS = re.compile(r"\b(id|subject|sub|participant|number|no|nr|index|code|unnamed)\b")
_OF_NUISANCES = re.compile(
    r"\b(site|cent(er|re)|clinic|hospital|lab|room|city|country|device|amplifier|system|cap|headset|scanner|sex|gender|"
    r"age|date|day|year|time|operator|technician|data ?set|study|session|run|order|batch|medicat\w*)\b"
)


class Reading(NamedTuple):
    """One way to read a column, with a number or a text for each recording."""

    name: str
    values: pd.Series


def readings_of(name: str, cells: pd.Series) -> list[Reading]:
    """Read a column in every way that suits it. Text that hardly ever repeats cannot be tested, and gives none."""
    texts = cells.map(plain_text)
    given = texts[texts != ""]
    if given.empty:
        return []
    title = f"the column {name}"
    dated = given.map(lambda text: bool(_days(text) or _CLOCK.search(text)))
    if dated.mean() >= _MOST:
        _warn_of_unread(name, "dates or times", cells[given.index[~dated]])
        return list(readings_of_dates(name, texts))
    numbers = as_numbers(given)
    if numbers.notna().mean() < _MOST or numbers.nunique() <= 2:
        testable = given.nunique() <= max(2, 0.75 * len(given))
        return [Reading(title, texts)] if testable else []
    _warn_of_unread(name, "numbers", cells[given.index[numbers.isna()]])
    readings = [Reading(title, numbers.reindex(cells.index).fillna(numbers.median()))]
    if given.nunique() <= len(cells) / 4:  # They may be codes.
        readings.append(Reading(title, texts))
    return readings


def readings_of_dates(origin: str, cells: pd.Series) -> Iterator[Reading]:
    """Read the day, the date and the time of day. Where the day or the month may come first, both are tried."""
    kind = "birth" if re.search("birth|dob|born", origin, re.I) else "recording"
    days = [_days(text) for text in cells]
    orders = {order for own in days for order in own}
    coverage = {order: sum(order in own for own in days) for order in sorted(orders)}
    tried: list[pd.Series] = []
    for order in (order for order, count in coverage.items() if count == max(coverage.values())):
        dates = pd.Series([own.get(order, next(iter(own.values()), np.nan)) for own in days], cells.index, float)
        if not tried:
            yield Reading(f"the {kind} day ({origin})", dates.map(str))
        if not any(dates.equals(earlier) for earlier in tried):
            name = "date" if dates.nunique() > len(dates) / 4 else "day"
            yield Reading(f"the {kind} {name} ({origin})", dates.fillna(dates.median()))
        tried.append(dates)
    hours = cells.map(_hour).astype(float)
    if hours.notna().any():
        yield Reading(f"the {kind} time of day ({origin})", hours.fillna(hours.median()))


def repeats_label_or_subject(name: str, cells: pd.Series, rows: pd.DataFrame) -> bool:
    """Tell whether a column only gives the `label` or the `subject` of the `rows` another name."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).casefold()
    if _OF_NUISANCES.search(words) or all(_days(plain_text(cell)) for cell in cells):
        return False
    follows_label = rows.label.groupby(cells).nunique().max() == 1
    if follows_label and (_OF_LABELS.search(words) or cells.nunique() == rows.label.nunique()):
        return True
    personal = cells.nunique() == rows.subject.nunique() == len(set(zip(cells, rows.subject, strict=True)))
    return personal and bool(_OF_SUBJECTS.search(words) or _digits(cells).equals(_digits(rows.subject)))


def _digits(cells: pd.Series) -> pd.Series:
    return cells.str.replace(r"\D", "", regex=True).str.lstrip("0").astype(object)


def _warn_of_unread(column: str, form: str, cells: pd.Series) -> None:
    if len(cells):
        shown = [repr(cell) for cell in cells.unique()[:3]]
        warn_of("unread_cells", column=column, form=form, count=len(cells), cells=shown)


def _hour(text: str) -> float:
    if not (found := _CLOCK.search(text)):
        return np.nan
    hour = int(found[1])
    if found[3]:
        hour = hour % 12 + (12 if found[3] == "p" else 0)
    return hour + int(found[2]) / 60


def _days(text: str) -> dict[str, float]:
    """Read a date as a count of days, under each order of day, month and year that gives a valid one."""
    text = _CLOCK.sub(" ", text)
    if found := _NUMERIC_DAY.search(text):
        first, second, third = found.groups()
        parts = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) > 2:
            parts = dict.fromkeys(parts, (first, second, third))
    elif found := re.fullmatch(r"((?:19|20)\d\d)[-/](\d\d)", text):
        parts = dict.fromkeys(("dmy", "mdy"), (found[1], found[2], "15"))
    else:
        parts = _with_month_name(text)
    days = {order: _day(*own) for order, own in parts.items()}
    return {order: day for order, day in days.items() if day is not None}


def _with_month_name(text: str) -> dict[str, tuple[str, str, str]]:
    numbers = re.findall(r"\d+", text)
    # Beside a single number, only English names count: "set 2" is no day in September.
    names = [f" {each}" if len(numbers) > 1 else f" {each.split()[0]}" for each in _MONTHS]
    words = re.findall(r"[a-z]{3,}", text)
    months = [number for word in words for number, own in enumerate(names, 1) if f" {word}" in own]
    if not months or len(numbers) not in (1, 2):
        return {}
    if len(numbers) == 1:  # It is a year or a day.
        numbers = ["15", numbers[0]] if int(numbers[0]) > 31 else [numbers[0], "2000"]
    day, year = sorted(numbers, key=lambda number: len(number) > 2)
    return dict.fromkeys(("dmy", "mdy"), (year, str(months[-1]), day))  # A weekday such as mar. comes first.


def _day(year: str, month: str, day: str) -> float | None:
    century = 0 if len(year) > 2 else 2000 if int(year) < 50 else 1900
    try:
        return float(date(century + int(year), int(month), int(day)).toordinal())
    except ValueError:
        return None
