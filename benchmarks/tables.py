"""The tables of the docs, from the stored studies."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks import studies
from benchmarks.gains import COMBINED, FILTERS, NETWORKS, by_set, gains, pipelines_of
from benchmarks.levels import TUNED_ON
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.compare import Section
from npa.comparison.names import capital
from npa.statistics.inference import Interval
from npa.statistics.scores import summarise
from npa.study.folder import RunFolder

Rows = Iterator[list[str]]  # the header comes first
_PUBLISHED = [  # on eegmmidb's imagined left and right fist
    ["A shallow network (Dose et al. 2018)", "0.80, second-hand", "Not checked", "Nothing"],
    ["EEGNet (Wang et al. 2020)", "0.82", "105 people, five folds", "Nothing"],
    ["EEGSym (Pérez-Velasco et al. 2022)", "0.89", "Trained on other sets first", "Not checked"],
]


def table(name: str, folder: Path) -> list[str]:
    """A study's lines of Markdown."""
    if name in studies.TRIALS:
        return studies.stored(name, folder)
    makers = {
        "filters": _filters,
        "filters_of_numbers": _filters_of_numbers,
        "alignment": _alignment,
        "best": _best,
        "networks": _networks,
        "sites": _sites,
        "forms": _forms,
        "paper": _paper,
        "multiverse": _multiverse,
    }
    from_runs = {"imagery": _imagery, "field": _field, "headlines": _headlines, "unseen": _unseen}
    header, *rows = from_runs[name](folder) if name in from_runs else makers[name](studies.sections(name, folder))
    return [_line(header), "|---" * len(header) + "|", *map(_line, rows)]


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _interval(mean: float, low: float, high: float, *, form: str = ".2f") -> str:
    """An end keeps its sign however small it is, as that says whether the interval holds zero."""
    return f"{mean:{form}} ({low:{form}} to {high:{form}})".replace("-0.00 (", "+0.00 (")


def _score(row: Any, key: str = "balanced_accuracy", form: str = ".2f") -> str:
    return _interval(row[key], row[f"{key}_low"], row[f"{key}_high"], form=form)


def _gain(gain: Interval, digits: int = 2) -> str:
    """Give the mean and the half-width of its interval, in bold if that excludes zero."""
    text = f"{round(gain.mean, digits) + 0:+.{digits}f}±{gain.high - gain.mean:.{digits}f}"
    return f"**{text}**" if gain.low > 0 or gain.high < 0 else text


def _filters(sections: Sequence[Section]) -> Rows:
    yield ["Network", "Set", "Band-pass", *FILTERS.values()]
    for model, title in NETWORKS.items():
        columns = [gains(sections, model, condition) for condition in FILTERS]
        for name, section in by_set(sections).items():
            score = pipelines_of(section, model, "bandpass")[0].scores.mean()
            yield [title, name, f"{score:.2f}", *(_gain(each[name]) if name in each else "" for each in columns)]
        yield [title, f"**{COMBINED}**", "", *(_gain(each[COMBINED]) for each in columns)]


def _filters_of_numbers(sections: Sequence[Section]) -> Rows:
    filters = {name: title for name, title in FILTERS.items() if name != "tuned"}
    yield ["Set", "Band-pass", *filters.values()]
    for name, aligned in (("infants", True), ("anaesthesia", True), ("anaesthesia", False)):
        section = by_set(sections)[name]
        error = pipelines_of(section, "lstm", "bandpass", aligned)[0].scores.mean()
        digits = 3 if error < 1 else 1
        cells = [_gain(gains([section], "lstm", each, aligned)[name], digits) for each in filters]
        yield [name if aligned else f"{name}, without latent alignment", f"{error:.{digits}f}", *cells]


def _alignment(sections: Sequence[Section]) -> Rows:
    conditions = ("npa", "npa_spatial")
    yield ["Network", *(FILTERS[each] for each in conditions)]
    for model, title in NETWORKS.items():
        yield [title, *(_gain(gains(sections, model, each, aligned=False)["headset"]) for each in conditions)]


def _rows(sections: Sequence[Section]) -> dict[tuple[str, str, str, str], Any]:
    """By data set, condition, control and adapt."""
    return {
        (run.data.title, run.preprocess.name, run.control, run.adapt): row
        for section in sections
        for pipeline, row in zip(section.pipelines, section.rows, strict=True)
        for run in [pipeline.runs[0].run]
    }


def _headlines(folder: Path) -> Rows:
    yield ["Set", "Filter", "Score", "On noise"]
    names = iter(studies.stored("headlines", folder))
    for name, condition, settings in studies.HEADLINES:
        pair = [RunFolder(folder / "runs" / next(names)).results() for _ in range(2)]
        by_control = {each["config"]["control"]: each["summary"]["balanced_accuracy"] for each in pair}
        estimates = by_control["none"], by_control["noise"]
        title = FILTERS[condition] + (", without the line noise" if settings else "")
        yield [name, title, *(_interval(each["mean"], *each["ci95"]) for each in estimates)]


def _best(sections: Sequence[Section]) -> Rows:
    yield ["Set", "Score", "On noise", "`adapt=none`", "Time alone", "Without any EEG"]
    rows = _rows(sections)
    results = {each.title: each.pipelines[0].results for each in sections}
    for name in studies.SETS:
        metric = "auc" if name in (*studies.GROUPS, "p300") else "balanced_accuracy"
        own = {key[2:]: _score(row, metric) for key, row in rows.items() if key[0] == name}
        adapt = "none" if name in studies.GROUPS else "subject"
        confounds = results[name].get("confounds")
        found = [f"{each['name']}: {each['score']:.2f}" for each in confounds["found"]] if confounds else []
        yield [
            f"{name}, AUC" if metric == "auc" else f"{name}, chance 0.25" if name == "ssvep" else name,
            own["none", adapt],
            own["noise", adapt],
            "the same" if adapt == "none" else own["none", "none"],
            own.get(("time", adapt), ""),
            "; ".join(found) or "nothing found",
        ]


def _networks(sections: Sequence[Section]) -> Rows:
    yield ["Set", "`best_network`", "Minus `best`"]
    for name, section in by_set(sections).items():
        by_model = {pipeline.runs[0].run.model.name: pipeline for pipeline in section.pipelines}
        linear, network = (by_model[recipe] for recipe in studies.RECIPES)
        yield [name, f"{network.scores.mean():.3f}", _gain(linear.interval(network.differences(linear)), 3)]


def _imagery(folder: Path) -> Rows:
    yield ["Input", "Pipeline", "All people", "Those whom nothing was tuned on"]
    studied = product(studies.IMAGERY, studies.RECIPES)
    for (title, recipe), name in zip(studied, studies.stored("imagery", folder), strict=True):
        everyone = RunFolder(folder / "runs" / name).results()["subjects"]
        later = {subject: scores for subject, scores in everyone.items() if subject > studies.LAST_TUNED_ON}
        estimates = [summarise(people, None)["balanced_accuracy"] for people in (everyone, later)]
        yield [title, f"`{recipe}`", *(_interval(each["mean"], *each["ci95"], form=".3f") for each in estimates)]


def _unseen(folder: Path) -> Rows:
    yield ["Pipeline", "The five who were tuned on", "The other four"]
    for recipe, name in zip(studies.RECIPES, studies.stored("unseen", folder), strict=True):
        everyone = RunFolder(folder / "runs" / name).results()["subjects"]
        groups = [{key: own for key, own in everyone.items() if (key in TUNED_ON) == tuned} for tuned in (True, False)]
        estimates = [summarise(people, None)["balanced_accuracy"] for people in groups]
        yield [f"`{recipe}`", *(_interval(each["mean"], *each["ci95"], form=".3f") for each in estimates)]


def _field(folder: Path) -> Rows:
    yield ["Decoder", "Score", "Split", "What it knew of the held-out person"]
    for recipe, name in zip(studies.RECIPES, studies.stored("imagery", folder), strict=False):
        score = RunFolder(folder / "runs" / name).results()["summary"]["balanced_accuracy"]["mean"]
        yield [f"`{recipe}`", f"{score:.2f}", "100 people, five folds", "Their signal, without labels"]
    yield from _PUBLISHED


def _sites(sections: Sequence[Section]) -> Rows:
    yield ["Tested on", "Subjects", "Trained on the other set", "On both"]
    across, mixed = sorted((each.best[0] for each in sections), key=lambda best: not best.results["sites"])
    sites = across.results["sites"] or {}
    for each in site_scores(across):
        own = {name: mixed.subjects[name] for name in across.subjects if sites[name] == each.site}
        rates = each.score, summarise(own, None)["balanced_accuracy"]
        yield [each.site, str(each.n_subjects), *(_interval(rate["mean"], *rate["ci95"]) for rate in rates)]


def _forms(sections: Sequence[Section]) -> Rows:
    yield ["Form", "`preprocess=`", "Score", "Minus NPA", "p (Holm)"]
    for pipeline, row in zip(sections[0].pipelines, sections[0].rows, strict=True):
        paired = ["", ""] if row["p"] is None else [_score(row, "difference", "+.3f"), f"{row['p_holm']:.2g}"]
        title = capital(pipeline.condition_title + " ").strip()
        yield [title, f"`{row['condition']}`", f"{row['balanced_accuracy']:.2f}", *paired]


def _paper(sections: Sequence[Section]) -> Rows:
    yield ["Set", *(f"`{row['condition']}`" for row in sections[0].rows)]
    for section in sections:
        yield [section.title, *(f"{row['balanced_accuracy']:.2f}" for row in section.rows)]


def _multiverse(sections: Sequence[Section]) -> Rows:
    yield ["Change", "Effect on balanced accuracy (95 % interval)"]
    for each in sections[0].effects.main if sections[0].effects else []:
        yield [capital(each.label), _score(each.row, "effect", "+.3f")]
