"""`npa.predict`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from npa.api.results import Result
from npa.api.user_decoders import is_network
from npa.config.run import Run
from npa.config.user_code import UserDecoder
from npa.errors import InputError
from npa.preparing.user_function import Function
from npa.recordings.recording import Recording, Signal, as_sources
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.study.folder import RunFolder
from npa.study.predict import as_in_training, predict_sources, source_for
from npa.study.records import Plan
from npa.study.stored import StoredRun


def predict(
    result: Result | PathLike,
    files: Sequence[PathLike | Signal | Recording] | PathLike | Signal,
    *,
    fold: int | None = None,
    separate: bool = False,
    sfreq: float | None = None,
    preprocess: Function | None = None,
    model: Any = None,
    trust: bool = False,
    device: str = "auto",
    balance: str | None = None,
) -> pd.DataFrame:
    """Apply a run's chain and decoders to new recordings.

    A folder holds none of your own code. A `Result` still has it; with a folder, give it again.

    Args:
        result: What `train` gave, one of a sweep's `runs`, or a run's folder.
        files: One person's paths, Raws or Epochs, which share one calibration. Recordings name their own subjects,
            and their labels say only which files share a class.
        fold: The fold whose decoder to use. By default, the mean probability of all.
        separate: Each file is another person's.
        sfreq: Their rate in Hz, for an export without a time column.
        preprocess: Your function, if the run had one.
        model: Your module's class; or your fitted estimators, one per fold, as in `Result.estimators`.
        trust: Import a model or a step from outside npa and braindecode, if the run names one.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
        balance: By default every window is predicted, and equal amounts of the classes decide only what calibrates;
            a new file without a label counts as a class of its own. "equal" keeps only the windows that a study would
            score, as runs before format version 4 do by default. With "all", all the signal calibrates.

    Returns:
        A row per window: `recording`, `onset` in seconds, `predicted`, and a `p_<class>` per class. Where the label
        belongs to the subject, also the `subject`, the `decision` for them, and its `decision_probability`. After a
        study of blocks, a recording without any blocks is predicted throughout.
    """
    folder = result.folder if isinstance(result, Result) else Path(result).expanduser()
    plan = RunFolder(folder).plan()
    run = Run.parse(plan["config"])
    if isinstance(result, Result):
        preprocess = preprocess or result.function
        own = result.run.model.own
        if model is None and own:
            model = own.template if is_network(own.template) else result.estimators
    if bool(run.preprocess.function) != (preprocess is not None):
        name = run.preprocess.function_name
        raise InputError(
            f"{folder}: " + (f"give its function {name} as preprocess=." if name else "has no function of yours.")
        )
    if model is not None:
        run = run.model_copy(update={"model": run.model.with_own(_own_decoder(model, run, plan))})

    stored = StoredRun(RunFolder(folder), plan, run, preprocess)
    if not trust:
        stored.refuse_foreign_code()
    given: Any = [files] if isinstance(files, str | os.PathLike | Signal | Recording) else list(files)
    table = predict_sources(stored, _sources(given, stored, separate, sfreq), fold, device, balance)
    table.attrs["window"] = run.data.window
    return table


def _own_decoder(model: Any, run: Run, plan: Plan) -> UserDecoder:
    if not run.model.code:
        raise InputError(f"The decoder {run.model.name} is stored with its run, so there is no use for model=.")
    if not run.model.is_estimator:
        if not is_network(model):
            raise InputError(f"model must be the class of the network {run.model.name}.")
        return UserDecoder(model)
    if not isinstance(model, list | tuple) or len(model) != len(plan["folds"]):
        raise InputError(
            f"model must be the {len(plan['folds'])} fitted estimators of the run, from Result.estimators."
        )
    return UserDecoder(model[0], fitted=dict(enumerate(model)))


def _sources(given: Sequence[Any], stored: StoredRun, separate: bool, sfreq: float | None) -> list[Source]:
    recordings = [
        each if isinstance(each, Recording) else Recording(each, f"person {index + 1}" if separate else "given")
        for index, each in enumerate(given)
    ]
    sources = []
    for recording, source in zip(recordings, as_sources(recordings), strict=True):
        known = source if source.generated else source_for(source.path, stored, separate, sfreq)
        events = source.events if recording.events else {}
        session = source.session or known.session
        named = replace(known, subject=source.subject, session=session, label=source.label, events=events)
        sources.append(as_in_training(named, stored))
    return sources
