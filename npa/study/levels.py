"""One pipeline at several levels of `adapt=`. They score different windows, and are compared on those in common."""

from collections.abc import Sequence
from functools import reduce
from itertools import takewhile
from pathlib import Path
from typing import cast

import pandas as pd

from npa.config.adaptation import LEVELS, baseline_among
from npa.config.run import Run
from npa.kinds.deciding import stored_kind
from npa.kinds.targets import stored_target
from npa.statistics.agreement import agreement
from npa.study.folder import LEVELS_FOLDER, RunFolder
from npa.study.records import Plan, Results, is_interleaved

_MOST_LOSING = 0.25  # of the subjects
_WINDOW = ["subject", "file", "onset", "label"]


def suited_levels(plan: Plan, run: Run) -> list[str]:
    """List the levels that a run's design and condition can have, and at which its score would mean what it says."""
    if not stored_kind(plan).own_scale or run.preprocess.time_varying or len(plan["windows"]) < 2:
        return [run.adapt]
    interleaved = is_interleaved(plan)
    stages = run.data.blocks and not run.data.equal_amounts and not run.data.target
    suited = {
        "none": not run.preprocess.personal,
        "baseline": not run.data.target and baseline_among(plan["classes"], run.data) is not None,
        "first": not stages,
        "labelled": interleaved and not run.model.is_estimator,
        "running": interleaved and not run.preprocess.personal and not run.model.is_estimator,
        "subject": True,
    }
    return [level for level in LEVELS if suited[level] or level == run.adapt]


def level_folder(folder: RunFolder, level: str) -> Path:
    """Say where `npa fit` keeps a run's cross-validation at another level."""
    return folder.path / LEVELS_FOLDER / level


def on_common_windows(runs: Sequence[tuple[RunFolder, Results]]) -> list[Results] | None:
    """Score the `runs` again, on the windows that all of them scored. Give None if many subjects would lose a class."""
    tables = [_predictions(folder) for folder, _ in runs]
    common = reduce(pd.MultiIndex.intersection, (table.index for table in tables))
    before, after = (windows.droplevel(["file", "onset"]).unique() for windows in (tables[0].index, common))
    losing = {subject for subject, _ in before.difference(after)}
    if len(losing) > _MOST_LOSING * len(runs[0][1]["subjects"]):
        return None
    return [
        _rescored(results, table[table.index.isin(common)]) for (_, results), table in zip(runs, tables, strict=True)
    ]


def _predictions(folder: RunFolder) -> pd.DataFrame:
    """A recording is known by its path below the folder that all share, as the data may have moved between runs."""
    table = folder.predictions()
    paths = {name: Path(name).parts for name in table.recording.unique()}
    shared = sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, zip(*paths.values(), strict=False)))
    files = table.recording.map({name: "/".join(parts[shared:]) for name, parts in paths.items()})
    table = table if "label" in table else table.assign(label="")
    return table.assign(file=files, onset=table.onset.round(6)).set_index(_WINDOW)


def _rescored(results: Results, table: pd.DataFrame) -> Results:
    classes = results["classes"]
    own_rule = any("votes" in scores for scores in results["subjects"].values())
    subjects = stored_target(results).score(table.reset_index(), own_rule)
    summary = stored_kind(results).summary(subjects, results.get("sites"))
    further = {"agreement": agreement(subjects, classes)} if "agreement" in results else {}
    return cast(Results, {**results, "subjects": subjects, "summary": summary, **further})
