"""The page and figures of `npa compare`."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from npa.ownership import check_figures, check_replaceable
from npa.reports import score_figures, signal_figures
from npa.reports.interval_figures import drops_figure, paired_differences
from npa.reports.page import embedded, render, write_page
from npa.study.answer import Answer, answers
from npa.study.citations import cited_in
from npa.study.compare import Comparison, Section
from npa.study.diagnostics import filter_table, one_per_condition
from npa.study.drops import drops_of, usage_sentences
from npa.study.methods import methods_paragraph
from npa.study.quality_table import CRITERIA, quality_table
from npa.study.trust import controls_of, warning_kinds

Drawings = dict[str, tuple[str, Figure | None]]  # by name, with their captions

_NAMES = r"(differences|scores|curves|confusion|fits|spectra|erp|contrast|learned|used(-\d+)?)"


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """report.html, and each figure as SVG and PNG under figures/."""
    write_report(comparison, folder / "report.html", folder / "figures")


def summary_html(comparison: Comparison) -> str:
    """The answers and the tables, for a notebook."""
    return render("summary.html", answers=answers(comparison), combined=comparison.combined_sentences)


def write_report(comparison: Comparison, path: Path, figures: Path | None = None) -> Path:
    """The figures are in the page, and also in the folder `figures` if there is one."""
    check_replaceable(path)
    found = answers(comparison)
    stems = [re.sub(r"\W+", "-", answer.title).strip("-") for answer in found]
    if figures:
        check_figures(figures, [f"{re.escape(stem)}-{_NAMES}" for stem in stems], path)

    def part(answer: Answer, stem: str) -> dict[str, Any]:
        return _part(answer, comparison, lambda name, figure: embedded(figure, figures and figures / f"{stem}-{name}"))

    arms = [arm for answer in found if not answer.subordinate for arm in answer.section.arms]
    in_python = any(arm.runs[0].run.needs_python for arm in arms)
    write_page(
        path,
        "comparison.html",
        title="Which pipeline decodes best?" if len(arms) > 1 else "Does this pipeline decode?",
        parts=list(map(part, found, stems)),
        combined=comparison.combined_sentences,
        unfinished=comparison.unfinished,
        criteria=CRITERIA,
        run_controls=None if in_python else shlex.join(["npa", "compare", str(comparison.folder), "--controls"]),
        explain="npa.explain(study)" if in_python else shlex.join(["npa", "explain", str(comparison.folder)]),
    )
    return path


def _part(answer: Answer, comparison: Comparison, embed: Callable[[str, Figure], str]) -> dict[str, Any]:
    section = answer.section
    drawn = {name: (caption, embed(name, figure)) for name, (caption, figure) in drawings(section).items() if figure}
    used: list[dict[str, Any]] = []
    for arm in sorted(section.arms, key=lambda arm: arm is not section.best[0]):
        if drops := drops_of(arm):
            picture = embed("used" + f"-{len(used) + 1}" * bool(used), drops_figure(drops))
            used.append(
                {"name": arm.name, "sentences": usage_sentences(arm, drops), "drops": drops, "picture": picture}
            )
    methods = methods_paragraph(section.arms)
    return {
        "answer": answer,
        "section": section,
        "differences": drawn.pop("differences"),
        "figures": list(drawn.values()),
        "controls": controls_of(section, comparison),
        "warnings": list(warning_kinds(section)),
        "old": any(arm.runs[0].results["format_version"] == 1 for arm in section.arms),
        "weighted": any(
            arm.runs[0].run.data.balance == "weighted" and arm.runs[0].results.get("balanced") for arm in section.arms
        ),
        "quality": quality_table(section),
        "used": used,
        "filters": filter_table(section.arms),
        "methods": methods,
        "sources": cited_in(methods),
    }


def drawings(section: Section) -> Drawings:
    arms, conditions = section.arms, one_per_condition(section.arms)
    classes = arms[0].runs[0].results["classes"]
    columns = len(conditions) if 3 <= len(conditions) <= 6 else 4
    return {
        "differences": paired_differences(section),
        "scores": (
            "Each grey line is a held-out subject. Diamonds are means, with their 95 % intervals.",
            score_figures.paired_scores(section),
        ),
        "curves": (
            "Training (blue) and validation (orange) subjects, a line per fold, for the first seed.",
            score_figures.training_curves(arms, columns),
        ),
        "confusion": (
            "Share of each true class, pooled over subjects and seeds.",
            score_figures.confusion_matrices(arms, columns),
        ),
        "fits": ("r² of each subject's spectral fit and filter.", signal_figures.fit_quality(conditions)),
        "spectra": (
            "The mean spectrum before cleaning and after filtering, ahead of scaling.",
            signal_figures.spectra(conditions),
        ),
        "erp": (
            f"Variance-normalised ERP, {classes[0]} minus {classes[1]}: a line per channel, averaged over subjects.",
            signal_figures.erp_differences(conditions),
        ),
        "contrast": (
            "How the classes differ, and how the best pipeline fares.",
            signal_figures.class_contrast(section.best[0]),
        ),
        "learned": (
            "The learnable filter of each fold: where it started (grey) and what it learned (blue).",
            signal_figures.learned_filters(arms),
        ),
    }
