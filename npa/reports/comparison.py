"""The page and figures of `npa compare`."""

import re
from pathlib import Path
from typing import Any

from npa.reports import score_figures, signal_figures
from npa.reports.page import embedded, render, write_page
from npa.study.compare import Comparison, Section
from npa.study.diagnostics import filter_table, one_per_condition
from npa.study.methods import methods_paragraph


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """report.html, and each figure as SVG and PNG under figures/."""
    write_report(comparison, folder / "report.html", folder / "figures")


def summary_html(comparison: Comparison) -> str:
    """The tables and their sentences, for a notebook."""
    return render("summary.html", sections=comparison.sections, combined=comparison.combined_sentences)


def write_report(comparison: Comparison, path: Path, figures: Path | None = None) -> Path:
    """The figures are in the page, and also in the folder `figures` if there is one."""
    sections = [_section(section, figures) for section in comparison.sections]
    write_page(
        path,
        "comparison.html",
        title="Which preprocessing decodes best?",
        sections=sections,
        combined=comparison.combined_sentences,
        unfinished=comparison.unfinished,
    )
    return path


def _section(section: Section, folder: Path | None) -> dict[str, Any]:
    arms, conditions = section.arms, one_per_condition(section.arms)
    classes = arms[0].runs[0].results["classes"]
    columns = len(conditions) if 3 <= len(conditions) <= 6 else 4
    figures = {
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
        "contrast": ("How the classes differ, and how one decoder fares.", signal_figures.class_contrast(arms[0])),
        "learned": (
            "The learnable filter of each fold: where it started (grey) and what it learned (blue).",
            signal_figures.learned_filters(arms),
        ),
    }
    stem = re.sub(r"\W+", "-", section.title).strip("-")
    return {
        "title": section.title,
        "rows": section.rows,
        "sentences": section.sentences,
        "chance": 1 / len(classes),
        "warnings": list(dict.fromkeys(message for arm in conditions for message in arm.runs[0].results["warnings"])),
        "figures": [
            (caption, embedded(figure, folder / f"{stem}-{name}" if folder else None))
            for name, (caption, figure) in figures.items()
            if figure
        ],
        "filters": filter_table(arms),
        "methods": methods_paragraph(arms),
    }
