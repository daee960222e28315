"""A finished run's preprocessing and decoders, applied to new recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from npa.decoding.datamodule import EEGDataModule
from npa.decoding.decoders import build_decoder, probabilities
from npa.decoding.layout import Layout, in_order
from npa.decoding.settings import Training
from npa.errors import InputError, warn
from npa.recordings.sets import bids
from npa.recordings.source import Source
from npa.spectra.fit import SpectralFit
from npa.storage import PathLike
from npa.study.folder import RunFolder
from npa.study.run import with_probabilities
from npa.study.settings import Run

_OWN_MODELS = ("npa.decoding.models.", "braindecode.models.")


def predict(
    run_dir: PathLike,
    files: Sequence[PathLike],
    *,
    fold: int | None = None,
    separate: bool = False,
    sfreq: float | None = None,
    trust: bool = False,
) -> list[dict[str, Any]]:
    """A row per window, with the mean probabilities of all folds' decoders or those of one `fold`.

    The files are one person's, and share one fit and scale as in training; with `separate`, each is another person's.
    Loading a model from outside npa and braindecode imports code that the run names, so that needs `trust`.
    """
    folder = RunFolder(Path(run_dir))
    plan = folder.plan()
    run = Run.parse(plan["config"])
    members = run.model.decoders
    if foreign := [
        model.target for model in members.values() if not (trust or str(model.target).startswith(_OWN_MODELS))
    ]:
        raise InputError(f"{run_dir}: its model is {foreign[0]}. If you trust that code, add --trust.")
    if fold is not None and fold not in range(len(plan["folds"])):
        raise InputError(f"{run_dir}: has folds 0 to {len(plan['folds']) - 1}; got {fold}.")
    chosen = list(range(len(plan["folds"]))) if fold is None else [fold]
    checkpoints = [folder.checkpoint(index) for index in chosen]

    sources = in_order([_source(Path(file), plan, separate, sfreq) for file in files])
    _warn_of_pitfalls(sources, plan, chosen)
    layout = Layout(**plan["layout"])
    data = EEGDataModule(run.data, run.preprocess, Training(), align=run.align, sources=sources, layout=layout)
    data.setup()
    outputs = []
    for checkpoint in checkpoints:
        start = checkpoint["initial_filter"] and SpectralFit(**checkpoint["initial_filter"])
        for name, model in members.items():
            decoder = build_decoder(model, layout, data.n_times, len(plan["classes"]), start)
            decoder.load_state_dict(checkpoint["weights"][name])
            outputs.append(probabilities(decoder, data, np.arange(len(data.windows))))
    mean = np.average(outputs, 0, [model.weight for model in members.values()] * len(checkpoints))
    return with_probabilities(data.windows[["recording", "onset"]], mean, plan["classes"])


def _source(path: Path, plan: dict[str, Any], separate: bool, sfreq: float | None) -> Source:
    """A recording that the run knows is read as it was then, which reproduces the stored predictions."""
    subject = str(path) if separate else "given"
    first = plan["recordings"][0]["options"]
    source = Source(subject, path, options={} if sfreq is None else {"sfreq": sfreq})
    if "column" in first and path.name.startswith("sub-") and path.exists():
        source = bids.source(path, subject, first["column"])
    session = ""
    for known in (each for each in plan["recordings"] if each["name"] == path.name):
        if (twin := replace(source, options=known["options"])).digest == known["digest"]:
            source, session = twin, known["session"]
            break
    return replace(source, session=session, label=None if plan["events"] else "", events=plan["events"])


def _warn_of_pitfalls(sources: list[Source], plan: dict[str, Any], chosen: list[int]) -> None:
    owners = {each["digest"]: each["subject"] for each in plan["recordings"]}
    for subject in dict.fromkeys(owners[source.digest] for source in sources if source.digest in owners):
        own = next(index for index, fold in enumerate(plan["folds"]) if subject in fold["test_subjects"])
        if chosen != [own]:
            warn(f"These decoders have seen subject {subject}, so they will look too good. --fold {own} has not.")
    if not plan["events"] and not plan["subject_classes"] and len({each.subject for each in sources}) == len(sources):
        warn(
            "In training, each subject's filter and scale came from all classes together. A single file of one class "
            "is scaled differently, and its probabilities are biased: give all of a person's recordings together."
        )
