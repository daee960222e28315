"""The tables of docs/results.md, from the stored studies."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks import studies
from npa.study.compare import Section
from npa.study.diagnostics import filter_table

_PLAIN = ["raw", "highpass", "bandpass", "npa", "npa_paper", "whiten"]


def all_tables(folder: Path) -> dict[str, list[str]]:
    """Lines of Markdown, under the names of their markers in the page."""

    def sections(name: str) -> list[Section]:
        return compared(name, folder).sections

    return {
        "preprocessing": _conditions(sections("preprocessing"), _PLAIN, "npa"),
        "spatial": _conditions(sections("spatial"), ["bandpass", "npa", "monge", "npa_spatial"], "npa_spatial"),
        "rivals": _table(["Condition", "`lstm` on eegmat"], _rivals(*sections("rivals"))),
        "p300": _conditions(sections("p300"), [*_PLAIN[:2], *_PLAIN[3:], "monge", "npa_spatial"], "highpass", "auc"),
        "components": _components(sections("components")),
        "psd": _table(
            [
                "Data",
                "Fit r², multitaper / Welch",
                "Exponents differ by",
                "r² between the filters (worst)",
                "Score, Welch minus multitaper",
            ],
            map(_psd, sections("psd")),
        ),
        "eyes": _conditions(
            sections("eyes"), [f"bandpass channels={name}" for name in ("all", "front", "centre", "back")]
        ),
        "paper": _conditions(sections("paper"), [*_PLAIN[:3], "npa_paper"]),
        "best": _table(
            ["Data", "`adapt=subject`", "`first`", "`none`", "`subject`, with `preprocess=raw`"],
            _best(sections("best"), sections("best_raw")),
        ),
        "best_elsewhere": _table(
            ["Data", "Leaving one subject out"],
            ([each.title, _score(each.rows[0])] for each in sections("best_elsewhere")),
        ),
        "controls": _table(
            ["Data", "Decoder", "`control=swap_classes`", "`control=time`"], _controls(sections("controls"))
        ),
    } | {name: studies.stored(name, folder) for name in studies.TRIALS}


compared = cache(studies.comparison)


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
    multitaper, welch = filter_table(section.arms)
    return [
        section.title,
        f"{multitaper['fit_r_squared']:.3f} / {welch['fit_r_squared']:.3f}",
        f"{welch['exponent_difference']:.2f}",
        f"{welch['response_r_squared']:.3f} ({welch['worst_response_r_squared']:.2f})",
        _difference(section.rows[1]),
    ]


def _best(levels: Sequence[Section], raws: Sequence[Section]) -> Iterator[list[str]]:
    for raw in raws:
        own = {row["adapt"]: row for each in levels if each.run.data.title == raw.title for row in each.rows}
        metric, title = ("auc", "p300, AUC") if raw.title == "p300" else ("balanced_accuracy", raw.title)
        yield [title, *(_score(row, metric) for row in (own["subject"], own["first"], own["none"], raw.rows[0]))]


def _controls(sections: Sequence[Section]) -> Iterator[list[str]]:
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for section in sections:
        for row in section.rows:
            cells.setdefault((section.run.data.title, row["model"]), {})[section.run.control] = _score(row)
    for (data, model), scores in sorted(cells.items()):
        yield [data, f"`{model}`", scores.get("swap_classes", ""), scores.get("time", "")]
