"""The figures of the README and the docs."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import npa
from benchmarks.studies import sections
from npa.reports.comparison import drawings
from npa.reports.page import colour, heat_map, panels
from npa.reports.signal_figures import class_contrast

# A file's name, and its study, data set and figure in `npa compare`.
_OF_STUDIES = {
    "preprocessing-eegmat": ("preprocessing", "eegmat", "scores"),
    "preprocessing-eegmmidb": ("preprocessing", "eegmmidb", "scores"),
    "spatial-eegmat": ("spatial", "eegmat", "differences"),
    "p300": ("p300", "p300", "scores"),
    "components": ("components", "eegmat", "differences"),
    "psd": ("psd", "eegmat", "fits"),
    "paper": ("paper", "simulated", "erp"),
}
# The studies whose figure is of one pipeline, on their first data set.
_OF_PIPELINES = {"eyes": "bandpass channels=all with shallow", "best": "npa_spatial with best"}


def draw_study(study: str, folder: Path, out: Path) -> None:
    for name, (source, title, kind) in _OF_STUDIES.items():
        if source == study:
            (section,) = (each for each in sections(study, folder) if each.title == title)
            _save(drawings(section)[kind][1], out / f"{name}.png")
    if study in _OF_PIPELINES:
        adapted = [each for each in sections(study, folder) if each.run.adapt == "subject"]
        pipeline = next(
            pipeline for each in adapted for pipeline in each.pipelines if pipeline.name == _OF_PIPELINES[study]
        )
        _save(class_contrast(pipeline), out / f"{study}.png")


def draw_examples(data: Path, out: Path) -> None:
    _save(_before_and_after(data), out / "before-after.png")
    _save(_spatial(data), out / "spatial.png")


def photograph_tutorial(page: Path, out: Path) -> None:
    """Give the commands of `page`, and take a picture of each part of the report. This needs Chromium."""
    from playwright.sync_api import sync_playwright

    commands = [line for line in page.read_text().splitlines() if line.startswith("npa ")]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        script, environment = " && ".join(commands), os.environ | {"PATH": path}
        subprocess.run(script, shell=True, cwd=scratch, check=True, env=environment, stdout=subprocess.DEVNULL)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("google-chrome"))
        tab = browser.new_page(viewport={"width": 1150, "height": 800})
        tab.goto(Path(scratch, "runs/tutorial/report.html").as_uri())
        tab.add_style_tag(content="section { padding: 1px 1.5rem 0.5rem } h2 { margin-top: 1rem }")
        for name in ("answer", "trust", "quality", "used"):
            tab.locator(f"#{name}").screenshot(path=out / f"report-{name}.png")


def _save(figure: Figure | None, path: Path) -> None:
    if figure is None:
        raise SystemExit(f"The study has no figure for {path.name}.")
    figure.savefig(path, dpi=110)


def _before_and_after(data: Path) -> Figure:
    raw = npa.read(next(data.glob("eegmmidb/**/S001R02.edf")))
    figure, axes = panels(2, size=(4.2, 2.8))
    for axis, title, signal in zip(axes, ("before", "after NPA"), (raw, npa.preprocess(raw, "npa")), strict=True):
        freqs, power = npa.psd(signal.get_data("eeg", units="uV"), raw.info["sfreq"], fmin=1, fmax=45)
        axis.loglog(freqs, power.mean(0), color=colour(0))
        axis.set(title=title, xlabel="Hz", ylabel="µV²/Hz")
    return figure


def _spatial(data: Path) -> Figure:
    raw = npa.read(data / "eegmat/Subject00_1.edf")
    figure, axes = panels(4, 2, (4.6, 3.6))
    axes[1].sharey(axes[0])
    signals = {"before": raw, "after": npa.preprocess(raw, "npa_spatial")}
    for (title, signal), above, below in zip(signals.items(), axes[:2], axes[2:], strict=True):
        eeg = signal.copy().pick("eeg")
        freqs, power = npa.psd(eeg.get_data(units="uV"), raw.info["sfreq"], fmin=1, fmax=40)
        above.semilogy(freqs, power.T, color=colour(0), linewidth=0.6, alpha=0.6)
        above.set(title=title, xlabel="Hz", ylabel="µV²/Hz")
        alpha = np.corrcoef(eeg.filter(8, 13, verbose="error").get_data())
        image = heat_map(below, alpha, eeg.ch_names, eeg.ch_names, cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(image, label="r at 8-13 Hz", shrink=0.8)
    return figure
