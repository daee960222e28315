"""The figures of the README and the docs."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import npa
from benchmarks.explanations import shares_figure
from benchmarks.gains import COMBINED, FILTERS, NETWORKS, by_set, gains
from benchmarks.studies import sections
from npa.comparison.compare import Section
from npa.reports.comparison import drawings
from npa.reports.page import colour, heat_map, panels

_PHOTOGRAPHS = {part: ("tutorial", part) for part in ("answer", "trust", "quality", "used")}
_PHOTOGRAPHS |= {"groups": ("clinic", "answer"), "multiverse": ("multiverse", "answer")}


def draw_study(study: str, folder: Path, out: Path) -> None:
    if study == "filters":
        _save(_gains(sections(study, folder)), out / "gains.png")
    elif study == "shares":
        _save(shares_figure(folder), out / "shares.png")
    elif study == "paper":
        (simulated,) = (each for each in sections(study, folder) if each.title == "simulated")
        _save(drawings(simulated)["erp"][1], out / "paper.png")
    elif study == "multiverse":
        _save(drawings(sections(study, folder)[0])["multiverse"][1], out / "multiverse.png")


def draw_examples(data: Path, out: Path) -> None:
    _save(_before_and_after(data), out / "before-after.png")
    _save(_spatial(data), out / "spatial.png")


def photograph_reports(docs: Path, out: Path) -> None:
    """Give the commands of the pages that show a report, and take its pictures. This needs Chromium."""
    from playwright.sync_api import sync_playwright

    names = "tutorials/first-study.md", "how-to/groups.md", "how-to/cleaning.md"
    pages = "".join((docs / name).read_text() for name in names)
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        _give_commands(pages, scratch)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("google-chrome"))
        tab = browser.new_page(viewport={"width": 1150, "height": 800})
        for name, (study, part) in _PHOTOGRAPHS.items():
            tab.goto(Path(scratch, "runs", study, "report.html").as_uri())
            hidden = "#answer details" if part == "answer" else "#used h4:nth-of-type(3), #used h4:nth-of-type(3) ~ *"
            tab.add_style_tag(content=f"section {{ padding: 0.5rem 1.5rem }} {hidden} {{ display: none }}")
            tab.locator(f"#{part} > details").first.evaluate("folded => folded.open = true")
            tab.locator(f"#{part}").screenshot(path=out / f"report-{name}.png")


def draw_replay(docs: Path, out: Path) -> None:
    """Give the commands of the second tutorial, and keep their figure."""
    with tempfile.TemporaryDirectory() as scratch:
        _give_commands((docs / "tutorials/live-decoder.md").read_text().partition("<!-- needs")[0], scratch)
        shutil.copy(Path(scratch, "replay.png"), out)


def _give_commands(text: str, folder: str) -> None:
    script = " && ".join(line for line in text.splitlines() if line.startswith("npa "))
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    subprocess.run(script, shell=True, cwd=folder, check=True, env=environment, stdout=subprocess.DEVNULL)


def _save(figure: Figure | None, path: Path) -> None:
    if figure is None:
        raise SystemExit(f"The study has no figure for {path.name}.")
    figure.savefig(path, dpi=110)


def _gains(studies: Sequence[Section]) -> Figure:
    figure, axes = panels(2 * len(FILTERS), len(FILTERS), (2.0, 2.9), sharex=True, sharey=True)
    titles = [*by_set(studies), COMBINED]
    for row, (model, decoder) in enumerate(NETWORKS.items()):
        own = axes[row * len(FILTERS) :]
        for axis, name in zip(own, FILTERS, strict=False):
            for title, gain in gains(studies, model, name).items():
                at = titles.index(title)
                shade = colour(0) if gain.low > 0 else colour(1) if gain.high < 0 else "#666666"
                axis.plot([gain.low, gain.high], [at, at], color=shade, linewidth=3 if title == COMBINED else 1.5)
                axis.plot(gain.mean, at, "D" if title == COMBINED else "o", color=shade, markersize=5)
            axis.axvline(0, color="black", linewidth=0.8, linestyle=":", zorder=0)
            axis.set_yticks(range(len(titles)), titles)
            axis.set(title="" if row else FILTERS[name], ylim=(len(titles) - 0.4, -0.6))
        own[0].set_ylabel(decoder, fontweight="bold")
    figure.supxlabel("gain in balanced accuracy over the band-pass", fontsize=11)
    return figure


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
