"""The page and figures of `npa compare`."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from npa.comparison.answer import Answer, answers
from npa.comparison.breakdowns.learning import learning_curves
from npa.comparison.breakdowns.quality_table import CRITERIA, quality_table
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.breakdowns.timing import permutation_sentence
from npa.comparison.breakdowns.use import level_scores
from npa.comparison.citations import cited_in
from npa.comparison.compare import Comparison, Section
from npa.comparison.methods import methods_of
from npa.comparison.pipelines import Pipeline, one_per_condition
from npa.comparison.rows import score_in
from npa.comparison.trust import controls_of, warning_kinds
from npa.reports import erp_figures, number_figures, score_figures, signal_figures
from npa.reports.explanations import FIGURE_NAMES, explanation_part
from npa.reports.filter_table import filter_table
from npa.reports.hypnograms import hypnogram_figures
from npa.reports.interval_figures import effects_figure, paired_differences
from npa.reports.multiverse_figure import multiverse_figure
from npa.reports.page import embedded, render, shown_width, write_page
from npa.reports.ranking_table import ranking_table
from npa.storage.ownership import check_figures, check_replaceable
from npa.study.levels import suited_levels

Drawings = dict[str, tuple[str, Figure | None]]  # by name, with their captions

_MOST_DRAWN = 18
_NAMES = (
    r"(differences|scores|curves|confusion|fits|spectra|erp|contrast|learned|roc|learning|calibration|multiverse"
    rf"|predicted|series|responses|hypnograms-\d+|{FIGURE_NAMES})"
)


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """report.html, and each figure as SVG, PNG and CSV under figures/."""
    write_report(comparison, folder / "report.html", folder / "figures")


def summary_html(comparison: Comparison) -> str:
    """Return the answers and the tables, for a notebook."""
    return render("summary.html", answers=answers(comparison), combined=comparison.combined_sentences)


def write_report(comparison: Comparison, path: Path, figures: Path | None = None) -> Path:
    """The figures are in the page, and also in the folder `figures` if there is one."""
    check_replaceable(path)
    found = answers(comparison)
    stems = [re.sub(r"\W+", "-", answer.section.title).strip("-") for answer in found]
    if figures:
        check_figures(figures, [f"{re.escape(stem)}-{_NAMES}" for stem in stems], path)

    def part(answer: Answer, stem: str) -> dict[str, Any]:
        return _part(answer, comparison, lambda name, figure: embedded(figure, figures and figures / f"{stem}-{name}"))

    pipelines = [each for answer in found if not answer.subordinate for each in answer.section.pipelines]
    in_python = any(pipeline.runs[0].run.needs_python for pipeline in pipelines)
    write_page(
        path,
        "comparison.html",
        title="Which pipeline decodes best?" if len(pipelines) > 1 else "Does this pipeline decode?",
        parts=list(map(part, found, stems)),
        combined=comparison.combined_sentences,
        unfinished=comparison.unfinished,
        criteria=CRITERIA,
        score_in=score_in,
        compare=None if in_python else shlex.join(["npa", "compare", str(comparison.folder)]),
        explain="npa.explain(study)" if in_python else shlex.join(["npa", "explain", str(comparison.folder)]),
    )
    return path


def _part(answer: Answer, comparison: Comparison, embed: Callable[[str, Figure], str]) -> dict[str, Any]:
    section = answer.section
    figures = {name: (caption, figure) for name, (caption, figure) in drawings(section).items() if figure}
    drawn = {name: (caption, embed(name, figure)) for name, (caption, figure) in figures.items()}
    used: list[dict[str, Any]] = []
    for pipeline in sorted(section.pipelines, key=lambda pipeline: pipeline is not section.best[0]):
        if explained := explanation_part(pipeline, embed, f"-{len(used) + 1}" if used else ""):
            used.append(explained)
    methods = methods_of(section.pipelines)
    best = section.best[0].runs[0]
    levels = level_scores(section) if section.run.control == "none" else []
    curve = score_figures.calibration_figure(levels)
    fit = (
        "npa.fit(result)"
        if best.run.needs_python
        else shlex.join(["npa", "fit", str(best.folder.path), "--out", "decoder.npa"])
    )
    return {
        "answer": answer,
        "section": section,
        "ranking": ranking_table(section),
        "learning": drawn.pop("learning", None),
        "multiverse": drawn.pop("multiverse", None),
        "roc": drawn.pop("roc", None),
        "hypnograms": [
            embed(f"hypnograms-{number}", figure) for number, figure in enumerate(hypnogram_figures(best), 1)
        ]
        if not answer.subordinate
        else [],
        "target": section.target,
        "of_number": [drawn.pop(name) for name in ("predicted", "series") if name in drawn],
        "levels": levels,
        "unmeasured": [
            level
            for level in suited_levels(best.results, best.run)
            if level not in {each.run.run.adapt for each in levels}
        ],
        "calibration": curve and embed("calibration", curve),
        "fit": fit,
        "people": section.best[0].people,
        "sites": site_scores(section.best[0]),
        "confounds": section.best[0].results.get("confounds"),
        "figures": [(*each, shown_width(figures[name][1])) for name, each in drawn.items()],
        "controls": controls_of(section, comparison),
        "warnings": list(warning_kinds(section)),
        "old": not all(pipeline.runs[0].conventions.measures_quality for pipeline in section.pipelines),
        "rules": {each.runs[0].run.data.balance for each in section.pipelines if each.results.get("balanced")},
        "earlier": not all(pipeline.runs[0].conventions.current for pipeline in section.pipelines),
        "quality": quality_table(section),
        "used": used,
        "permutations": list(filter(None, map(permutation_sentence, section.pipelines))),
        "filters": filter_table(section.pipelines),
        "methods": methods,
        "sources": cited_in(" ".join(paragraph.text for paragraph in methods)),
    }


def drawings(section: Section) -> Drawings:
    """Of a large grid, only the best pipelines get figures of their own."""
    many = section.effects and len(section.pipelines) > _MOST_DRAWN
    pipelines = sorted(section.pipelines, key=lambda each: -each.merit)[:4] if many else section.pipelines
    conditions = one_per_condition(pipelines)
    title = section.target.title
    columns = len(conditions) if 3 <= len(conditions) <= 6 else 4
    common: Drawings = {
        "differences": effects_figure(section.effects, pipelines[0])
        if many and section.effects
        else paired_differences(section),
        "multiverse": (
            f"Every pipeline in order of its {title}, with its 95 % interval, and its choices beneath.",
            multiverse_figure(section, section.effects) if section.effects else None,
        ),
        "learning": (
            f"{title.capitalize()} by the number of training subjects, with 95 % intervals.",
            score_figures.learning_figure(learning_curves(section)),
        ),
        "roc": (
            "The ROC curve over people. The diamond marks the decisions of the table.",
            score_figures.roc_curves(section.best[0]) if section.run.control == "none" else None,
        ),
        "scores": (
            "Each grey line is a held-out subject. Diamonds are means, with their 95 % intervals.",
            None if many else score_figures.paired_scores(section),
        ),
        "curves": (
            "Training (blue) and validation (orange) subjects, a line per fold, for the first seed.",
            score_figures.training_curves(pipelines, columns),
        ),
        "fits": ("r² of each subject's spectral fit and filter.", signal_figures.fit_quality(conditions)),
        "spectra": (
            "The mean spectrum before cleaning and after filtering, ahead of scaling.",
            signal_figures.spectra(conditions),
        ),
        "learned": (
            "The learnable filter of each fold: where it started (grey) and what it learned (blue).",
            signal_figures.learned_filters(pipelines),
        ),
    }
    return common | (_of_number(section) if section.run.data.target else _of_classes(section, pipelines, columns))


def _of_classes(section: Section, pipelines: list[Pipeline], columns: int) -> Drawings:
    conditions = one_per_condition(pipelines)
    return {
        "confusion": (
            "Share of each true class, pooled over subjects and seeds.",
            score_figures.confusion_matrices(pipelines, columns),
        ),
        "responses": erp_figures.class_responses(section.best[0]),
        "erp": erp_figures.erp_differences(conditions),
        "contrast": (
            "How the classes differ, and how the best pipeline fares.",
            signal_figures.class_contrast(section.best[0]),
        ),
    }


def _of_number(section: Section) -> Drawings:
    best = section.best[0].runs[0]
    return {
        "predicted": (
            f"Each dot is a held-out {best.kind.unit}. Diamonds are mean errors in ranges of the target. Every decoder "
            "that is not perfect predicts low values too high and high ones too low, so an error correlates with the "
            "target, and with all that goes with it.",
            number_figures.predicted_against_true(best),
        ),
        "series": (
            "True (black) and predicted (blue) values, in recordings from the lowest error to the highest.",
            number_figures.over_time(best),
        ),
    }
