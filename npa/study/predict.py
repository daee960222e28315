"""A finished run's preprocessing and decoders, applied to new recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from npa.config.data import BALANCE_CHOICES, Data
from npa.config.run import Run
from npa.decoding.alignment import adapts_to_people
from npa.design.headers import read_header
from npa.design.kinds.deciding import stored_kind
from npa.design.sources import in_order, with_channel_choices
from npa.errors import InputError, check_choice, warn
from npa.machine.cache import Cache
from npa.machine.devices import own_generators
from npa.recordings.events import same_event
from npa.recordings.sets import bids
from npa.recordings.source import Source
from npa.statistics.people import decided
from npa.storage.files import PathLike
from npa.study.assumptions import warn_of_assumed_shares, warn_of_missing_channels
from npa.study.folder import RunFolder
from npa.study.new_files import options_as_in_training
from npa.study.records import Plan
from npa.study.run import with_probabilities
from npa.study.stored import StoredRun


def predict(
    run_dir: PathLike,
    files: Sequence[PathLike],
    *,
    fold: int | None = None,
    separate: bool = False,
    sfreq: float | None = None,
    trust: bool = False,
    device: str = "auto",
    balance: str | None = None,
) -> list[dict[str, Any]]:
    """Apply a run's stored chain and decoders to new recordings.

    Args:
        run_dir: The folder of one run.
        files: One person's recordings, which share one calibration as in training.
        fold: The fold whose decoder to use. By default, the mean probability of all.
        separate: Each file is another person's.
        sfreq: Their rate in Hz, for an export without a time column.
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
    folder = RunFolder(Path(run_dir))
    plan = folder.plan()
    stored = StoredRun(folder, plan, Run.parse(plan["config"]))
    if not trust:
        stored.refuse_foreign_code()
    sources = [source_for(Path(file), plan, separate, sfreq) for file in files]
    return predict_sources(stored, sources, fold, trust, device, balance)


@own_generators()
def predict_sources(
    stored: StoredRun, sources: Sequence[Source], fold: int | None, trust: bool, device: str, balance: str | None
) -> list[dict[str, Any]]:
    stored = _under(balance, stored)
    plan = stored.plan
    run = stored.run
    path = stored.folder.path
    if not sources:
        raise InputError("Give one recording at least.")
    if run.model.code and run.model.own is None:
        raise InputError(f"{path}: its decoder is your own, and is not stored. Give it to npa.predict as model=.")
    if not trust:
        stored.refuse_foreign_code()
    if fold is not None and fold not in range(len(plan["folds"])):
        raise InputError(f"{path}: has folds 0 to {len(plan['folds']) - 1}; got {fold}.")
    chosen = list(range(len(plan["folds"]))) if fold is None else [fold]

    sources = in_order([with_channel_choices(source, run.data) for source in sources])
    _warn_of_pitfalls(sources, plan, chosen)
    if run.data.blocks:
        sources = [_whole_if_unscored(source, run) for source in sources]
    outputs, cast = [], []
    for study, ensemble in stored.folds(chosen, sources, device):
        windows = study.signal.windows(np.arange(len(study.design.windows)))
        outputs.append(ensemble.probabilities(windows))
        if plan["format_version"] > 2 and (own := ensemble.own_decisions(windows.samples())) is not None:
            cast.append(np.eye(len(plan["classes"]))[own])
    warn_of_missing_channels(plan, study)
    if any(map(adapts_to_people, ensemble.decoders)):
        warn_of_assumed_shares(plan, study)
    if surplus := sum(count.get("surplus", 0) for each in study.counts.values() for count in each.values()):
        advice = "Without --balance, every window is predicted."
        if plan["format_version"] < 4:
            advice = "--balance all predicts every window, from a calibration that is less like the training subjects'."
        warn(f"As in training, the recordings are cut to equal amounts, which leaves out {surplus} windows. {advice}")
    probability = np.mean(outputs, 0)
    table = study.design.windows[["recording", "onset"]]
    decisions = np.array(list(map(decided, np.mean(cast, 0), probability))) if cast else None
    rows = with_probabilities(table, probability, plan["classes"], decisions)
    if stored.kind.unit == "person" and plan["format_version"] > 2:
        for subject, places in study.design.windows.groupby("subject").indices.items():
            mean = probability[places].mean(0)
            at = decided(None if decisions is None else np.bincount(decisions[places], minlength=len(mean)), mean)
            for place in places:
                rows[place] |= {"subject": subject, "decision": plan["classes"][at], "decision_probability": mean[at]}
    return rows


def _whole_if_unscored(source: Source, run: Run) -> Source:
    """Windows slide through all of a recording that has none of the run's blocks."""
    names = {event.name for event in read_header(source, Cache()).events_of(source)}
    if not source.events or any(same_event(name, key) for name in names for key in source.events):
        return source
    if run.data.equal_amounts and run.adapt != "none":
        warn(
            f"{source.path.name} is unscored, so all of it calibrates, where in training equal amounts of each class "
            "did. Unless its classes are about as common as each other, train with data.balance=all or adapt=none."
        )
    return replace(source, label="", events={})


def _under(balance: str | None, stored: StoredRun) -> StoredRun:
    """Settle which windows are predicted. A run of an earlier format keeps the rules of its time."""
    earlier = stored.plan["format_version"] < 4
    stored = replace(stored, every_window=not earlier and balance != "equal")
    if balance is None:
        return stored
    check_choice("balance", balance, BALANCE_CHOICES)
    settings = stored.run.data.model_copy(update={"balance": "leading" if earlier and balance == "equal" else balance})
    return replace(stored, run=stored.run.model_copy(update={"data": settings}))


def source_for(path: Path, plan: Plan, separate: bool, sfreq: float | None) -> Source:
    """A recording that the run knows is read as it was then, which reproduces the stored predictions."""
    subject = str(path) if separate else "given"
    first = plan["recordings"][0]["options"]
    options = options_as_in_training(path, plan) | ({} if sfreq is None else {"sfreq": sfreq})
    source = Source(subject, path, options=options)
    if "column" in first and path.name.startswith("sub-") and path.exists():
        source = bids.source(path, subject, first["column"])
    session = ""
    for known in (each for each in plan["recordings"] if each["name"] == path.name):
        twin = replace(source, options=known["options"])
        if known["digest"] in (twin.digest, twin.former_digest):
            source = twin
            session = known["session"]
            break
    return as_in_training(replace(source, session=session), plan)


def as_in_training(source: Source, plan: Plan) -> Source:
    """Cut at the run's events, or else into sliding windows. A label only says which files share a class."""
    data = Data.parse(plan["config"]["data"])
    known = next((each for each in plan["recordings"] if each["digest"] == source.digest), None)
    label = None if plan["events"] else ""
    if data.equal_amounts:
        label = known.get("label") if known else label
        label = label if source.label is None else source.label
        if label is not None and stored_kind(plan).unit == "person":  # A person's files have one class.
            label = "unknown"
    from_moabb = data.module.endswith(".moabb") and plan["format_version"] > 2
    events = plan["events"] if label is None else {}
    session = source.session or (known["session"] if known and data.equal_amounts else "")
    return replace(source, label=label, events=events, session=session, triggers=not from_moabb)


def _warn_of_pitfalls(sources: list[Source], plan: Plan, chosen: list[int]) -> None:
    owners = {each["digest"]: each["subject"] for each in plan["recordings"]}
    for subject in dict.fromkeys(owners[source.digest] for source in sources if source.digest in owners):
        own = next(index for index, fold in enumerate(plan["folds"]) if subject in fold["test_subjects"])
        if "part" in plan["folds"][own]:
            warn(f"These decoders were trained on parts of the recordings of subject {subject}.")
        elif chosen != [own]:
            warn(f"These decoders have seen subject {subject}, so they will look too good. --fold {own} has not.")
    one_file_each = len({each.subject for each in sources}) == len(sources)
    if one_file_each and not plan["events"] and stored_kind(plan).own_scale and plan["config"]["adapt"] != "none":
        warn(
            "In training, each subject's filter and scale came from all classes together. A single file of one class "
            "is scaled differently, and its probabilities are biased: give all of a person's recordings together."
        )
