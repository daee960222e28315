"""A run's folds, trained side by side. Each has its own seed, so it comes out the same wherever it runs."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from npa.decoding.decoders import probabilities, stored_state
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.settings import OWN_ESTIMATOR
from npa.decoding.training import starting_filter, train_decoder
from npa.errors import InputError
from npa.loading.cohort import Progress, silent
from npa.loading.folds import Fold
from npa.loading.processes import Tell, inside_worker
from npa.loading.study_data import StudyData
from npa.loading.workers import Crew, hire, limited_threads, side_by_side
from npa.records import dumped
from npa.storage import plain, save_csv
from npa.study.folder import RunFolder
from npa.study.plan import Demand
from npa.study.records import Checkpoint, FoldRecord
from npa.study.scores import mean_balanced_accuracy
from npa.study.settings import Run
from npa.study.tracking import Tracker

_GIVE_UP_AFTER = 3  # failed folds: the cause is then no accident
_SAME_WITHIN = 1e-4  # between two trainings' probabilities
_CERTAIN = 0.99


class Epoch(NamedTuple):
    member: str
    scores: dict[str, float]
    share: float  # of the fold


class _Trained(NamedTuple):
    record: FoldRecord
    checkpoint: Checkpoint
    estimator: Any


@dataclass(frozen=True)
class Assignment:
    run: Run
    data: StudyData
    folds: Sequence[Fold]
    folder: RunFolder


def train_folds(assignment: Assignment, mine: Sequence[int], demand: Demand, tracker: Tracker, show: Progress) -> None:
    """Those of `mine` that are unfinished. One that fails does not stop the others."""
    run, data, count = assignment.run, assignment.data, len(assignment.folds)
    shares = {index: float(assignment.folder.fold(index) is not None) for index in mine}
    left = [index for index in mine if not shares[index]]
    crew = _crew(assignment, demand, len(left))
    if len(crew.devices) > 1 and data.device.type != "cpu":
        data.move_to(data.device, 0)  # the workers need its memory
        torch.cuda.empty_cache()

    def work(index: int, device: torch.device, tell: Tell) -> Any:
        if inside_worker():
            data.progress = silent
            if not data.prepared:  # no fork, so on a CPU it is the mapped files that the workers share
                data.move_to(device, 0 if device.type == "cpu" else 1 / crew.devices.count(device))
        with assignment.folder.lock(f"fold-{index}"):  # the same command may be running twice
            return None if assignment.folder.fold(index) else _store(assignment, index, _train(assignment, index, tell))

    def report() -> None:
        current = min((index for index in mine if shares[index] < 1), default=mine[-1])
        show(f"Fold {current + 1} of {count}, on {crew}", sum(shares.values()) / len(mine))

    def hear(index: int, epoch: Epoch) -> None:
        tracker.epoch(index, epoch.member, epoch.scores)
        shares[index] = min(epoch.share, 0.999)
        report()

    failures = {}
    if left:
        report()
    with closing(side_by_side(work, left, crew, hear)) as outcomes:
        for index, estimator, error in outcomes:
            shares[index] = 1
            report()
            if estimator is not None and run.model.own:
                run.model.own.fitted[index] = estimator
            if error:
                failures[index] = error
            if len(failures) >= _GIVE_UP_AFTER:
                break
    if failures:
        index, error = min(failures.items())
        if not isinstance(error, InputError):
            raise error
        raise InputError(f"Fold {index + 1} of {count} failed: {error} Finished folds are kept.") from error


def repeats(assignment: Assignment, demand: Demand, show: Progress) -> bool:
    """Whether a finished fold comes out the same when it is trained again.

    No hash of a user's code could see every helper, constant or file that it depends on. Certain predictions can agree
    by luck, so after those the next fold is tried too.
    """
    if not assignment.run.has_users_code:
        return True
    for index in range(len(assignment.folds)):
        if record := assignment.folder.fold(index):
            show(f"Repeating fold {index + 1}, to see that your code is the same", 0)
            with limited_threads(_crew(assignment, demand, 1).threads):
                now = np.array(_train(assignment, index, lambda note: None).record["probabilities"])
            if np.abs(now - record["probabilities"]).max() > _SAME_WITHIN:
                return False
            if now.max(1).mean() < _CERTAIN and np.ptp(now, axis=0).max() > 10 * _SAME_WITHIN:
                break
    return True


def _crew(assignment: Assignment, demand: Demand, tasks: int) -> Crew:
    run, device = assignment.run, assignment.data.device
    if run.folds.workers is None and str(run.model.target).startswith(OWN_ESTIMATOR):
        return Crew([device], torch.get_num_threads())  # it may have its own jobs, or refuse to be pickled
    effort = demand.effort * tasks
    return hire(run.folds.workers, device, tasks=tasks, of=len(assignment.folds), effort=effort, memory=demand.memory)


def _store(assignment: Assignment, index: int, trained: _Trained) -> Any:
    """Returns the user's estimator as it was fitted, which cannot be stored."""
    if trained.record["curves"]:
        save_csv(trained.record["curves"], assignment.folder.fold_path(index) / "curves.csv")
    assignment.folder.save_fold(index, trained.checkpoint, trained.record)
    return trained.estimator


def _train(assignment: Assignment, index: int, tell: Tell) -> _Trained:
    run, data, fold = assignment.run, assignment.data, assignment.folds[index]
    members = run.model.decoders_for(data.event_locked)
    validating = data.rows(fold.val_subjects)
    curves: list[dict[str, Any]] = []
    weights, tested, validated, learned = {}, [], [], []
    for number, (name, model) in enumerate(members.items()):

        def on_epoch(scores: dict[str, float], name: str = name, number: int = number) -> None:
            curves.append({"model": name, **scores})
            tell(Epoch(name, scores, (number + scores["epoch"] / run.trainer.max_epochs) / len(members)))

        seed = int(np.random.SeedSequence([run.seed, index, number]).generate_state(1)[0])
        data.select(fold, seed)
        decoder = train_decoder(model, data, seed, on_epoch)
        tested.append(probabilities(decoder, data, data.test_rows(fold)))
        if len(validating):
            validated.append(probabilities(decoder, data, validating))
        weights[name] = stored_state(decoder)
        if run.preprocess.learnable:
            learned.append(decoder[0].fit.to_dict())  # type: ignore[index]
    if not np.isfinite(tested).all():
        raise InputError("Training diverged: the predictions are not finite. Lower model.lr.")
    start, votes = starting_filter(data), [model.weight for model in members.values()]
    initial = plain(start.to_dict()) if start else None
    record: FoldRecord = {
        "probabilities": np.average(tested, 0, votes).tolist(),
        "curves": curves,
        "initial_filter": initial,
        "learned_filters": learned,
        "device": data.device.type,
    }
    if validated:
        predicted = np.average(validated, 0, votes).argmax(1)
        record["validation_score"] = mean_balanced_accuracy(data.windows.iloc[validating], predicted, data.classes)
    population = dumped(data.population) if data.population else None
    checkpoint: Checkpoint = {"weights": weights, "initial_filter": initial, "population": population}
    return _Trained(record, checkpoint, decoder.estimator if isinstance(decoder, EstimatorDecoder) else None)
