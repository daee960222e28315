"""The design that a manifest's rows make, in a few lines."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median

from npa.config.data import Data, Folds
from npa.design.confounds import find_confounds
from npa.design.design import plan_design
from npa.design.sources import in_order
from npa.errors import InputError, plural
from npa.findings.raising import collect_findings
from npa.inspection.listing import some
from npa.inspection.targets import continuous_columns
from npa.machine.cache import Cache
from npa.recordings.sets.files import COLUMNS, source_of
from npa.recordings.tables import check_spelling

Row = Mapping[str, str]


def design_lines(
    rows: Sequence[Row], seconds: Sequence[float], events: Counter[str], target: str | None
) -> Iterator[str]:
    classes_of = defaultdict(set)
    lengths = defaultdict(list)
    for row, length in zip(rows, seconds, strict=True):
        classes_of[row["subject"]].add(row["label"])
        lengths[row["label"]].append((row["subject"], length))
    start = f"{plural(len(classes_of), 'subject')} in {plural(len(rows), 'recording')}"
    try:
        for column in ("subject", "label"):
            check_spelling("Mend this before training", column, [row[column] for row in rows])
    except InputError as error:
        yield str(error)
    if target:
        yield f"{start}, {sum(seconds) / 60:.1f} min in all. The column {target} holds numbers, which npa can predict."
        return
    if "" in lengths:
        yield (
            f"{start}, {sum(seconds) / 60:.1f} min in all. No file has a label, so the classes must come from "
            "events: choose those, and the windows' data.tmin and data.window."
        )
        yield f"Events: {some([f'{name} ({count})' for name, count in events.most_common()], 20)}."
        for name in continuous_columns(rows):
            yield f"The column {name} holds numbers. To predict it, give {_target_word(name)} in place of data.events."
        return
    several = sum(len(own) > 1 for own in classes_of.values())
    if not several:
        yield f"{start}. Each subject has one class."
    else:
        yield (
            f"{start}. {'Each subject has' if several == len(classes_of) else f'{several} of them have'} several "
            "classes."
        )
        yield "If those are different people, whose numbers restart in each group, add --subject '{label}-{subject}'."
    for label, own in sorted(lengths.items())[:12]:
        people, times = zip(*own, strict=True)
        yield (
            f"{label}: {plural(len(set(people)), 'subject')}, {sum(times) / 60:.1f} min, a median of "
            f"{median(times):.0f} s a file."
        )
    if len(lengths) > 1 and len(classes_of) > 1:
        yield _differences(rows)


def next_command(
    manifest: Path, rows: Sequence[Row], events: Counter[str], same_channels: bool, target: str | None
) -> str:
    words = ["npa", "train", "data=files", f"data.root={manifest}", "experiment=best"]
    if not same_channels:
        words.append("data.channels=common")
    if target:
        return f"{shlex.join(words)} {_target_word(target)}"
    if not all(row["label"] or row["events"] for row in rows):
        names = [name if name.isalnum() else repr(name) for name, _ in events.most_common(6)] or ["EVENT"]
        words.append("data.events={" + ",".join(f"{name}:{name}" for name in names) + "}")
    return shlex.join(words)


def _target_word(column: str) -> str:
    """A column is found whatever signs lie between its words, so the name needs no quotes."""
    return "data.target=" + re.sub(r"\W+", "_", column).strip("_")


def _differences(rows: Sequence[Row]) -> str:
    """Say how the classes' files differ, by the test that a study makes."""
    try:
        with collect_findings() as findings:  # Those about the files have been listed.
            cells = [
                dict.fromkeys(COLUMNS, "")
                | dict(row)
                | {"others": {key: row[key] for key in row if key not in (*COLUMNS, "path")}}
                for row in rows
            ]
            sources = in_order([source_of(each, "The manifest", Path()) for each in cells])
            design = plan_design(Data(name="files", channels="common", sfreq=None, window=0.5), sources, Cache())
            confounds = find_confounds(design.with_folds(Folds(validation=0)))
    except InputError as error:
        return f"The classes' files were not compared. {error}"
    if listed := "; ".join(f"{each['name']}, which alone scores {each['score']:.2f}" for each in confounds["found"]):
        sentences = [f"The classes' files differ in {listed}."]
    else:
        others = "other further column" if confounds["untested"] else "further column"
        sentences = [
            f"The classes' files do not differ detectably in length, rate, channels, filters, date or any {others}."
        ]
    if confounds["untested"]:
        sentences.append(f"Not tested: {'; '.join(confounds['untested'])}.")
    sentences += [str(finding) for finding in findings if finding.kind == "unread_cells"]
    return " ".join(sentences)
