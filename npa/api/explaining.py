"""`npa.explain`."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from npa.api.jobs import processed
from npa.api.results import Comparison, Result
from npa.comparison.breakdowns.importance import importances_of
from npa.comparison.compare import Comparison as Compared
from npa.comparison.compare import Section, compare, compare_alone
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.design.sources import find_sources
from npa.errors import InputError
from npa.machine.cache import Cache
from npa.machine.terminal import Progress, progress_display
from npa.storage.files import PathLike
from npa.study.stored import StoredRun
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
                _measure(finished, own.get(finished.folder.path), data_root, device, trust, show)
            names = {"data": section.title, "model": pipeline.model, "condition": pipeline.condition}
            rows += [names | asdict(drop) for drop in importances_of(pipeline)]
    return pd.DataFrame(rows)


def chosen_pipelines(comparison: Compared, every: bool) -> list[tuple[Section, Pipeline]]:
    sections = [section for section in comparison.sections if section.run.control == "none"]
    if not sections:
        raise InputError(f"{comparison.folder}: holds only controls, whose decoders have nothing to use.")
    return [(each, pipeline) for each in sections for pipeline in (each.pipelines if every else each.best[:1])]


def _measure(
    finished: FinishedRun, result: Result | None, root: PathLike | None, device: str, trust: bool, show: Progress
) -> None:
    run = result.run if result else finished.run
    if not result and run.needs_python:
        raise InputError(
            f"{finished.folder.path}: needs your own code or objects, which are not stored. "
            "Give npa.explain what npa.train or npa.sweep returned."
        )
    if result and run.model.is_estimator:
        _ = result.estimators  # refuses a resumed run
    stored = StoredRun(finished.folder, finished.results, run)
    if not (result or trust):
        stored.refuse_foreign_code()
    if result and result.given:
        sources = find_sources(run.data, result.given.sources)
    else:
        sources = stored.recordings(root, trust or bool(result))
    # Someone else's run does not get to say where files are written.
    cache = Cache(run.cache.dir) if result or trust else Cache()
    with cache.scratch() as scratch:
        if result and result.function:
            sources = processed(result.function, sources, scratch, show)
        measure_usage(stored, sources, device, cache, show)
