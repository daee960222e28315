"""The tables of docs/results.md, from the stored studies."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks import studies
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.compare import Section
from npa.reports.filter_table import filter_table
from npa.statistics.scores import summarise

_PLAIN = ["raw", "highpass", "bandpass", "npa", "npa_paper", "whiten"]
_REGIONS = ["all", "front", "centre", "back"]
_BEST = ["Data", "`adapt=subject`", "`first`", "`none`", "`subject`, with `preprocess=raw`"]
_PSD = [
    "Data",
    "Fit r², multitaper / Welch",
    "Exponents differ by",
    "r² between the filters (worst)",
    "Score, Welch minus multitaper",
]


def table(name: str, folder: Path) -> list[str]:
    """A study's lines of Markdown."""
    if name in studies.TRIALS:
        return studies.stored(name, folder)
    sections = studies.sections(name, folder)
    makers = {
        "preprocessing": lambda: _conditions(sections, _PLAIN, "npa"),
        "spatial": lambda: _conditions(sections, ["bandpass", "npa", "monge", "npa_spatial"], "npa_spatial"),
        "rivals": lambda: _table(["Condition", "`lstm` on eegmat"], _rivals(*sections)),
        "p300": lambda: _conditions(sections, [*_PLAIN[:2], *_PLAIN[3:], "monge", "npa_spatial"], "highpass", "auc"),
        "components": lambda: _components(sections),
        "psd": lambda: _table(_PSD, map(_psd, sections)),
        "eyes": lambda: _conditions(sections, [f"bandpass channels={each}" for each in _REGIONS]),
        "paper": lambda: _conditions(sections, [*_PLAIN[:3], "npa_paper"]),
        "best": lambda: _table(_BEST, _best(sections)),
        "best_elsewhere": lambda: _table(
            ["Data", "Leaving one subject out"], ([each.title, _score(each.rows[0])] for each in sections)
        ),
        "sites": lambda: _table(["Tested on", "Subjects", "Trained on the other set", "On both"], _sites(sections)),
        "controls": lambda: _table(
            ["Data", "Decoder", "`control=swap_classes`", "`control=time`"], _controls(sections)
        ),
    }
    return makers[name]()


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    first, *rest = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return [first, "|---" * len(header) + "|", *rest]


def _score(row: Any, key: str = "balanced_accuracy", form: str = ".2f") -> str:
    return f"{row[key]:{form}} ({row[key + '_low']:{form}} to {row[key + '_high']:{form}})"


def _difference(row: Any, prefix: str = "") -> str:
    return "" if row["difference"] is None else _score(row, prefix + "difference", "+.3f")


def _conditions(
    sections: Sequence[Section], names: Sequence[str], contrast: str | None = None, metric: str = "balanced_accuracy"
) -> list[str]:
    """A column per condition, and last, `contrast` against the reference."""
    rows, prefix = [], "auc_" * (metric == "auc")
    for section in sections:
        for model in dict.fromkeys(row["model"] for row in section.rows):
            own: dict[str, Any] = {row["condition"]: row for row in section.rows if row["model"] == model}
            rows.append([section.title, f"`{model}`", *(f"{own[name][metric]:.2f}" for name in names)])
            if contrast:
                rows[-1] += [_difference(own[contrast], prefix), f"{own[contrast][prefix + 'p_holm']:.2g}"]
    last = [f"{contrast} minus {names[0]}", "p (Holm)"] if contrast else []
    return _table(["Data", "Decoder", *(name.rpartition("=")[2] for name in names), *last], rows)


def _rivals(section: Section) -> Iterator[list[str]]:
    names = {
        "bandpass": "`preprocess=bandpass preprocess.blinks=false`",
        "whiten": "`preprocess=whiten align=euclidean`",
    }
    return ([names[row["condition"].split()[0]], _score(row)] for row in section.rows)


def _components(sections: Sequence[Section]) -> list[str]:
    rows = [
        [
            f"`{rows[0]['condition']}`",
            *(cell for row in rows for cell in (f"{row['balanced_accuracy']:.2f}", _difference(row))),
        ]
        for rows in zip(*(section.rows for section in sections), strict=True)
    ]
    return _table(["Condition", *(cell for section in sections for cell in (section.title, "Minus `npa`"))], rows)


def _psd(section: Section) -> list[str]:
    multitaper, welch = filter_table(section.pipelines)
    return [
        section.title,
        f"{multitaper['fit_r_squared']:.3f} / {welch['fit_r_squared']:.3f}",
        f"{welch['exponent_difference']:.2f}",
        f"{welch['response_r_squared']:.3f} ({welch['worst_response_r_squared']:.2f})",
        _difference(section.rows[1]),
    ]


def _best(sections: Sequence[Section]) -> Iterator[list[str]]:
    sets: dict[str, dict[str, Any]] = {}
    for section in sections:
        for row in section.rows:
            column = "raw" if row["condition"].startswith("raw") else section.run.adapt
            sets.setdefault(section.run.data.title, {})[column] = row
    for name, own in sets.items():
        metric, title = ("auc", "p300, AUC") if name == "p300" else ("balanced_accuracy", name)
        yield [title, *(_score(own[column], metric) for column in ("subject", "first", "none", "raw"))]


def _sites(sections: Sequence[Section]) -> Iterator[list[str]]:
    across, mixed = sorted((each.best[0] for each in sections), key=lambda best: not best.results["sites"])
    for each in site_scores(across):
        own = {
            name: mixed.subjects[name] for name in across.subjects if (across.results["sites"] or {})[name] == each.site
        }
        rates = each.score, summarise(own, None)["balanced_accuracy"]
        yield [
            each.site,
            str(each.n_subjects),
            *("{:.2f} ({:.2f} to {:.2f})".format(r["mean"], *r["ci95"]) for r in rates),
        ]


def _controls(sections: Sequence[Section]) -> Iterator[list[str]]:
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for section in sections:
        for row in section.rows:
            cells.setdefault((section.run.data.title, row["model"]), {})[section.run.control] = _score(row)
    for (data, model), scores in sorted(cells.items()):
        yield [data, f"`{model}`", scores.get("swap_classes", ""), scores.get("time", "")]
