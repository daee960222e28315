"""Hypnograms that list a stage for each page, and no times."""

from collections.abc import Iterable
from pathlib import Path

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.clock import Clock
from npa.recordings.events import Event

Pages = list[tuple[int, str]]  # Each has its number from 0, and its stage. An unscored page has an empty one.

_USUAL_SECONDS = (30, 20, 60, 15, 10, 5, 4, 2, 1)
_SPARE_PAGES = 2


def events_of_pages(clock: Clock, pages: Pages, seconds: float | None, file: Path) -> list[Event]:
    """Give each run of pages of one stage, at its time in the signal. A page lasts so many `seconds`."""
    count = max(number for number, _ in pages) + 1

    def misfit(length: float) -> float:
        return min(abs(total / length - count) for total in (clock.seconds, clock.span))

    fitting = next((each for each in _USUAL_SECONDS if misfit(each) <= max(1, 0.02 * count)), None)
    fills = f" Pages of {fitting} s would fill the recording's {clock.seconds:g} s." if fitting else ""
    if seconds is None:
        codes = sorted({stage for _, stage in pages if stage})
        raise InputError(
            f"{file}: has a stage for each of {count} pages, and no times. State a page's length as page_seconds, in "
            f"npa.read or in a column of the manifest.{fills} Codes differ between laboratories, so say in `events` "
            f"what {', '.join(codes[:12])} mean, as in '{codes[0] if codes else 0}=W; ...'."
        )
    if misfit(seconds) > max(_SPARE_PAGES, 0.05 * count):
        if fitting:
            raise InputError(
                f"{file}: its {count} pages of {seconds:g} s last {count * seconds:g} s.{fills} Check page_seconds."
            )
        warn_of("pages_and_recording", file=file.name, count=count, page=seconds, seconds=clock.seconds)
    events = runs_of(pages, seconds)
    # Some programs show a pause as empty pages, and others skip it.
    skips_pauses = abs(clock.seconds - count * seconds) < abs(clock.span - count * seconds)
    return events if skips_pauses else clock.placed(events, file.name)


def runs_of(pages: Iterable[tuple[int, str]], seconds: float) -> list[Event]:
    """Join neighbouring pages of one stage, so that a window may be longer than a page."""
    runs: list[tuple[int, int, str]] = []
    for number, stage in sorted(pages):
        first = runs.pop()[0] if runs and runs[-1][1:] == (number, stage) else number
        runs.append((first, number + 1, stage))
    return [Event(first * seconds, (end - first) * seconds, stage) for first, end, stage in runs if stage]
