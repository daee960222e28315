"""OpenViBE's CSV. Its time column has the rate in its title, and three columns list each row's stimulations."""

import re
from pathlib import Path

import pandas as pd

from npa.errors import InputError
from npa.recordings.events import Event
from npa.recordings.formats.text import cells
from npa.recordings.formats.text.sheet import Sheet

_TIME = re.compile(r"time: ?(\d+(?:\.\d+)?) ?hz", re.IGNORECASE)
_STIMULATIONS = ("event id", "event date", "event duration")


def without_stimulations(sheet: Sheet, path: Path) -> tuple[Sheet, list[tuple[int, Event]]]:
    """Give the sheet as any other export, and its events, each as its row and its time from that row's."""
    if not sheet.titles or not (rate := _TIME.fullmatch(sheet.titles[0])):
        return sheet, []
    titles = [title.casefold() for title in sheet.titles]
    kept = [at for at, title in enumerate(titles) if at and title not in _STIMULATIONS]
    plain = Sheet(
        ["time (s)", *(sheet.titles[at] for at in kept)], [sheet.columns[at] for at in (0, *kept)], float(rate[1])
    )
    listed = pd.DataFrame({title: sheet.columns[titles.index(title)] for title in _STIMULATIONS if title in titles})
    if "event id" not in listed:
        return plain, []
    times = cells.numbers(sheet.columns[0], path, sheet.titles[0])
    events = []
    for line, texts in listed[listed["event id"].notna()].iterrows():
        row = listed.index.get_loc(line)
        codes = str(texts["event id"]).split(":")
        try:
            dates = _numbers(texts.get("event date"), len(codes), times[row])
            lengths = _numbers(texts.get("event duration"), len(codes), 0.0)
            for code, date, length in zip(codes, dates, lengths, strict=True):
                events.append((row, Event(date - times[row], length, code.strip().removesuffix(".0"))))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: its events and dates do not match. Export it again.") from error
    return plain, events


def _numbers(cell: object, count: int, default: float) -> list[float]:
    return [default] * count if pd.isna(cell) else [float(part.replace(",", ".")) for part in str(cell).split(":")]
