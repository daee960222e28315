"""`npa.explain`."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from npa.api.reopening import recordings_of, reopened
from npa.api.results import Comparison, Result
from npa.comparison.breakdowns.importance import importances_of
from npa.comparison.compare import Comparison as Compared
from npa.comparison.compare import Section, compare, compare_alone
from npa.comparison.pipelines import Pipeline
from npa.errors import InputError
from npa.machine.terminal import progress_display
from npa.storage.files import PathLike
from npa.study.usage import measure_usage


def explain(
    study: Result | Comparison | PathLike,
    *,
    every: bool = False,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """How far the held-out score drops without each band, scalp region and part of the window.

    Nothing is trained, but the recordings are needed. The drops are kept with each run, and later reports show them.

    Args:
        study: What `train`, `sweep` or `compare` gave, or the folder of a run or of a sweep. Only the first two still
            have your own code, and recordings that were objects.
        every: Explain every pipeline, and not only the best one of each data set.
        data_root: Where the recordings are now, if they have moved.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
        trust: Import a model, a step or a finder from outside npa and braindecode, if a stored run names one.
        progress: Show what is being done.

    Returns:
        A row per pipeline and part: `kind`, `name`, `detail`, and the `drop` in balanced accuracy, whose 95 % interval
        is from `low` to `high`.

    Example:
        >>> npa.explain(npa.train("simulated", model="waveform")).nlargest(3, "drop")
    """
    results = [study] if isinstance(study, Result) else study.runs if isinstance(study, Comparison) else []
    own = {result.folder: result for result in results}
    if isinstance(study, Result):
        compared = compare_alone(study.folder)
    else:
        compared = study if isinstance(study, Comparison) else compare(Path(study).expanduser())
    rows = []
    with progress_display(progress) as show:
        for section, pipeline in chosen_pipelines(compared, every):
            for finished in pipeline.runs:
                stored = reopened(finished, own.get(finished.folder.path), trust)
                with recordings_of(stored, own.get(finished.folder.path), data_root, trust, show) as (sources, cache):
                    measure_usage(stored, sources, device, cache, show)
            names = {"data": section.title, "model": pipeline.model, "condition": pipeline.condition}
            rows += [names | asdict(drop) for drop in importances_of(pipeline)]
    return pd.DataFrame(rows)


def chosen_pipelines(comparison: Compared, every: bool) -> list[tuple[Section, Pipeline]]:
    sections = [section for section in comparison.sections if section.run.control == "none"]
    if not sections:
        raise InputError(f"{comparison.folder}: holds only controls, whose decoders have nothing to use.")
    if any(section.run.data.target for section in sections):
        raise InputError(f"{comparison.folder}: predicts a number, and `npa explain` measures drops in accuracy.")
    return [(each, pipeline) for each in sections for pipeline in (each.pipelines if every else each.best[:1])]
