"""Tables and warnings in the terminal."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table

from npa.errors import NpaWarning
from npa.findings.merging import merged, summed_up
from npa.findings.record import Finding, as_finding
from npa.machine.terminal import console

if TYPE_CHECKING:
    from npa.comparison.compare import Section
    from npa.study.records import Results


def print_warnings(findings: Iterable[Finding | str], stored: str | None = None) -> None:
    """Print each warning once. If all are `stored` in a file, those of one kind about many people take one line."""
    given = merged(map(as_finding, findings))
    for line in summed_up(given, stored) if stored else map(str, given):
        console(stderr=True).print(f"Warning: {line}")


@contextmanager
def only_own_warnings() -> Iterator[None]:
    """Print npa's warnings as its own lines. Those of libraries are for their developers, unless -W asks for them."""
    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("ignore")
        warnings.simplefilter("default", NpaWarning)
        warnings.showwarning = lambda message, *_, **__: print_warnings([str(message)])
        yield


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(
            *("-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        )
    console().print(table)


def print_standings(section: "Section") -> None:
    """Print a section's pipelines from the best to the worst."""

    def interval(row: Mapping[str, Any], key: str, sign: str = "") -> str | None:
        ends = (row[key], row[f"{key}_low"], row[f"{key}_high"])
        return None if None in ends else "{} ({} to {})".format(*(f"{end:{sign}.3f}" for end in ends))

    console().print(f"{section.heading}: {section.rows[0]['n_subjects']} subjects, means with 95 % intervals")
    second, heading = ("r2", "R²") if section.run.data.target else ("auc", "AUC")
    rows = []
    for row in (each.row for each in section.standings):
        scores = interval(row, section.target.metric), interval(row, second), interval(row, "from_best", "+")
        rows.append([row["model"], row["condition"], row["adapt"], row["n_seeds"], *scores, row["from_best_p"]])
    header = ["model", "condition", "adapt", "seeds", section.target.title, heading, "minus the best", "corrected p"]
    print_table(header, rows)


def print_scores(results: "Results") -> None:
    from npa.config.knowledge import knowledge_of  # other commands start without pydantic
    from npa.config.run import CONTROLS, Run
    from npa.kinds.deciding import stored_kind
    from npa.kinds.targets import stored_target
    from npa.study.records import is_interleaved
    from npa.study.versions import stored_adaptation

    config, summary = results["config"], results["summary"]
    title = ", ".join(config[group]["name"] for group in ("data", "preprocess", "model"))
    run = Run.parse(config)
    control = f", {CONTROLS[config['control']]}" if config["control"] != "none" else ""
    target = stored_target(results)
    chance = f"{target.baseline_has} {target.text(target.chance(results['subjects']), 2)}"
    console().print(
        f"{title}, seed {config['seed']}{control}{run.folds.suffix}, trained on {results['device']} ({chance})"
    )
    means = [summary[key] for key in target.columns]
    rows = [
        [name, *map(scores.get, target.columns), scores["n_windows"]] for name, scores in results["subjects"].items()
    ]
    rows.append(["mean", *(each["mean"] for each in means), ""])
    intervals = [None if each["ci95"][0] is None else "{:.3f}-{:.3f}".format(*each["ci95"]) for each in means]
    print_table(["subject", *target.columns.values(), "windows"], [*rows, ["95 % interval", *intervals, ""]])
    score = summary[target.metric]
    verdict = f"{target.beats} {target.baseline}"
    if not score["above_chance"]:
        reach = (
            f"; the study could have detected {score['detectable']:.2g} {target.beats} it"
            if score["detectable"]
            else ""
        )
        verdict = f"not detectably {verdict}{reach}"
    console().print(f"{target.title.capitalize()} is {verdict}.")
    if added := results.get("covariates"):
        steps = {"alone": added["alone"], "with the EEG": added["with_eeg"], "gain": added["gain"]}
        ends = {name: None if each["ci95"][0] is None else target.span(*each["ci95"]) for name, each in steps.items()}
        lines = [[name, target.text(each["mean"]), ends[name]] for name, each in steps.items()]
        print_table([", ".join(added["names"]), target.title, "95 % interval"], lines)
    if scores := results.get("agreement"):
        print_table(["over all windows", ""], [[name.replace("_", " ", 1), value] for name, value in scores.items()])
    if people := results.get("people"):
        rates = {"balanced accuracy": people["balanced_accuracy"], "AUC": people["auc"]}
        rates |= {f"{name} found": rate for name, rate in people["hit_rates"].items()}
        cells = [[name, rate["mean"], "{:.3f}-{:.3f}".format(*rate["ci95"])] for name, rate in rates.items()]
        print_table(["one decision per person", "", "95 % interval"], cells)
    console().print(
        knowledge_of(stored_adaptation(results), run.data, is_interleaved(results), not stored_kind(results).own_scale)
    )
