"""What else than the signal tells the classes apart: the recordings' headers, their mains and further columns.

Each is tested by permuting the labels, between subjects or within each, and Holm's correction allows for their number.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from npa.design.design import Design
from npa.statistics.inference import ALPHA, holm

_PERMUTATIONS = 2000
_MISSING = {"", "n/a", "na", "nan", "none", "-"}
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
# The words of a column's name. Only those tell a second name for the label from a clinic that saw only patients.
_OF_LABELS = re.compile(r"\b(groups?|diagnos\w*|dx|labels?|class|condition|status|subtype|patients?)\b")
_OF_SUBJECTS = re.compile(r"\b(id|subject|sub|participant|number|no|nr|index|code|unnamed)\b")
_OF_CIRCUMSTANCES = re.compile(
    r"\b(site|cent(er|re)|clinic|hospital|lab|room|city|country|device|amplifier|system|cap|headset|scanner|sex|gender|"
    r"age|date|day|year|time|operator|technician|data ?set|study|session|batch|medicat\w*)\b"
)


class Confound(TypedDict):
    name: str
    score: float  # its balanced accuracy alone, on the study's folds
    p: float  # corrected


class Confounds(TypedDict):
    tested: list[str]
    found: list[Confound]
    repeats: list[str]  # columns that only repeat the label or the subject


class _Variable(NamedTuple):
    origin: str  # of those with one origin, only the strongest is named
    name: str
    values: pd.Series  # numbers, or text


def find_confounds(design: Design, measured: Mapping[str, pd.Series] | None = None) -> Confounds:
    """For a `design` with folds across subjects. A subject's class counts once, by its longest recording.

    `measured` has further things to test, by their names in a sentence: a number for each subject.
    """
    sizes = design.windows.groupby(["subject", "label", "source"], sort=False).size()
    rows = pd.DataFrame(
        sizes.groupby(level=[0, 1], sort=False).idxmax().tolist(), columns=["subject", "label", "source"]
    )
    variables, repeats = list(_of_headers(design, rows)), []
    variables += [_Variable(name, name, rows.subject.map(values)) for name, values in (measured or {}).items()]
    columns = [{"session": design.sources[at].session, **design.sources[at].columns} for at in rows.source]
    for name, cells in pd.DataFrame(columns).fillna("").items():
        if cells.nunique() > 1 and _repeats(name, cells, rows):
            repeats.append(name)
        else:
            variables += _of_column(name, cells)
    variables = [each for each in variables if each.values.nunique() > 1]
    draws = _permuted(rows, design.by_subject, max(_PERMUTATIONS, 100 * len(variables)))
    found: dict[str, Confound] = {}
    for variable, p in zip(variables, holm([_p_value(each.values, draws) for each in variables]), strict=True):
        to_beat = found[variable.origin]["score"] if variable.origin in found else 1 / len(design.classes)
        if p < ALPHA and (score := _score(variable.values, rows, design)) > to_beat:
            found[variable.origin] = Confound(name=variable.name, score=score, p=p)
    strongest = sorted(found.values(), key=lambda each: -each["score"])
    return Confounds(tested=[each.name for each in variables], found=strongest, repeats=repeats)


def confound_sentence(confound: Confound, n_classes: int) -> str:
    return (
        f"The classes can be told apart without any EEG, by {confound['name']}: alone it scores "
        f"{confound['score']:.2f} "
        f"on the same folds, where chance is {1 / n_classes:.2f} (corrected p = {confound['p']:.2g})."
    )


def _of_headers(design: Design, rows: pd.DataFrame) -> Iterator[_Variable]:
    headers = [design.headers[at] for at in rows.source]
    if design.by_subject:  # within a subject, the classes' amounts are the task's own
        seconds = pd.Series([each.seconds for each in design.headers], [each.subject for each in design.sources])
        yield _Variable("length", "the length of the recordings", rows.subject.map(seconds.groupby(level=0).sum()))
    for name, values in {
        "the sampling rate": [f"{each.sfreq:.4g}" for each in headers],
        "the list of channels": [f"{each.n_channels} {each.eeg}" for each in headers],
        "the filters in the headers": [
            f"{each.band[0]:g} {each.band[1] * (each.band[1] < each.sfreq / 2):g}" for each in headers
        ],
    }.items():
        yield _Variable(name, name, pd.Series(values))
    yield from _of_dates("in the headers", pd.Series([each.date for each in headers]))


def _of_column(name: str, cells: pd.Series) -> Iterator[_Variable]:
    given = cells[~cells.str.casefold().isin(_MISSING)]
    numbers = pd.to_numeric(given.str.replace(",", "."), errors="coerce")
    if len(given) and given.str.match(_DAY).all():
        yield from _of_dates(name, given.reindex(cells.index, fill_value=""))
    elif numbers.notna().all() and numbers.nunique() > 2:
        yield _Variable(name, f"the column {name}", numbers.reindex(cells.index).fillna(numbers.median()).astype(float))
        if numbers.nunique() <= len(cells) / 4:  # they may be codes
            yield _Variable(name, f"the column {name}", cells)
    else:
        yield _Variable(name, f"the column {name}", cells.str.casefold())


def _of_dates(origin: str, cells: pd.Series) -> Iterator[_Variable]:
    """The day is compared as text, so it does not matter whether the day or the month comes first."""
    days, kind = cells.str.extract(f"({_DAY})")[0], "birth" if re.search("birth|dob", origin, re.I) else "recording"
    yield _Variable(origin, f"the {kind} day ({origin})", days.fillna(""))
    clock = cells.str.extract(r"[ T](\d\d?):(\d\d)").astype(float)
    timed = {"time of day": clock[0] + clock[1] / 60}
    for form in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"):
        with suppress(ValueError):
            dates = pd.to_datetime(days.astype("string").str.replace("[/.]", "-", regex=True), format=form)
            timed["date" if days.nunique() > len(days) / 4 else "day"] = (dates - dates.min()).dt.days.astype(float)
            break
    for name, values in timed.items():
        if values.notna().any():
            yield _Variable(origin, f"the {kind} {name} ({origin})", values.fillna(values.median()))


def _repeats(name: str, cells: pd.Series, rows: pd.DataFrame) -> bool:
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).casefold()
    if _OF_CIRCUMSTANCES.search(words) or cells.str.match(_DAY).all():
        return False
    if rows.label.groupby(cells).nunique().max() == 1 and (
        _OF_LABELS.search(words) or cells.nunique() == rows.label.nunique()
    ):
        return True
    digits = [each.str.replace(r"\D", "", regex=True).str.lstrip("0") for each in (cells, rows.subject)]
    personal = cells.nunique() == rows.subject.nunique() == len(set(zip(cells, rows.subject, strict=True)))
    return personal and bool(_OF_SUBJECTS.search(words) or (digits[0] == digits[1]).all())


def _permuted(rows: pd.DataFrame, by_subject: bool, count: int) -> np.ndarray:
    """Each row's class (1 + count, rows), the true ones first."""
    targets, strata = pd.factorize(rows.label, sort=True)[0], pd.factorize(rows.subject)[0] * (not by_subject)
    order = np.argsort(strata + np.random.default_rng(0).random((count, len(rows))), axis=1)
    draws = np.empty((1 + count, len(rows)), int)
    draws[0], draws[1:, np.argsort(strata, kind="stable")] = targets, targets[order]
    return draws


def _p_value(values: pd.Series, draws: np.ndarray) -> float:
    """Of Kruskal and Wallis's statistic for numbers, and of Pearson's chi-squared for text."""
    if values.dtype == float:
        x = (values.rank() - values.rank().mean()).to_numpy()[:, None]
    else:
        x = pd.get_dummies(values).to_numpy(float)
        x = x / np.sqrt(x.sum(0))
    statistic = sum(((draws == each) @ x) ** 2 / np.sum(draws[0] == each) for each in np.unique(draws[0])).sum(1)
    return float(np.mean(statistic >= statistic[0] * (1 - 1e-9)))


def _score(values: pd.Series, rows: pd.DataFrame, design: Design) -> float:
    """A vote among the training subjects with the same value, or for numbers, the class with the nearest mean rank."""
    hits = pd.Series(np.nan, rows.index)
    for fold in design.folds:
        train, test = (rows[rows.subject.isin(each)] for each in (fold.train_subjects, fold.test_subjects))
        if values.dtype == float:
            known, counts = np.unique(values[train.index], return_counts=True)
            ranks = pd.Series(np.interp(values, known, counts.cumsum() - counts / 2), rows.index)
            votes = pd.DataFrame({name: -abs(ranks - own.mean()) for name, own in ranks.groupby(train.label)})
        else:
            shares = pd.crosstab(values[train.index], train.label, normalize="columns")
            votes = shares.reindex(values, fill_value=0).set_axis(rows.index)
        chosen = votes.eq(votes.max(axis=1), axis=0)
        hits[test.index] = [chosen.at[row, label] / chosen.loc[row].sum() for row, label in test.label.items()]
    return float(hits.groupby(rows.label).mean().mean())
