"""Optional tracking with Weights & Biases. The CSV curves are written either way."""

import importlib.util
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from npa.config.run import Run
from npa.errors import InputError
from npa.kinds.targets import stored_target
from npa.storage.files import read_json, write_json
from npa.study.folder import RunFolder
from npa.study.records import Results


class Tracker:
    """`results` are those of the whole run, once there are any."""

    def __init__(self, remote: Any = None) -> None:
        self.remote = remote
        self.results: Results | None = None

    def epoch(self, fold: int, member: str, scores: Mapping[str, Any]) -> None:
        if self.remote is not None:
            curve = f"fold{fold}_{member}"
            self.remote.define_metric(f"{curve}/*", step_metric=f"{curve}/epoch")
            self.remote.log({f"{curve}/{name}": value for name, value in scores.items() if name != "model"})


def check_logger(run: Run) -> None:
    if run.logger.name == "wandb" and not importlib.util.find_spec("wandb"):
        raise InputError("logger=wandb needs the extra: pip install '.[wandb]'.")


@contextmanager
def tracking(run: Run, folder: RunFolder) -> Iterator[Tracker]:
    """A run's folder has one W&B run, which every job goes on with.

    Jobs that write to it at once would lose each other's steps. So those of a split run take turns, after training.
    """
    if run.logger.name != "wandb":
        yield Tracker()
    elif run.folds.parts == 1:
        with _remote(run, folder, Tracker()) as tracker:
            yield tracker
    else:
        tracker = Tracker()
        yield tracker
        with folder.lock("wandb"):
            _send_finished_folds(run, folder, tracker)


def _send_finished_folds(run: Run, folder: RunFolder, tracker: Tracker) -> None:
    """Send the curves that W&B lacks. A job that was requeued has sent none, so a file lists those that were sent."""
    ledger = folder.path / "wandb" / f"sent-{folder.identity()}.json"
    sent = read_json(ledger, 1)["folds"] if ledger.exists() else []
    with _remote(run, folder, tracker):
        for index in range(len(folder.plan()["folds"])):
            if index not in sent and (record := folder.fold(index)):
                for scores in record["curves"]:
                    tracker.epoch(index, scores["model"], scores)
                sent.append(index)
    write_json(ledger, {"format_version": 1, "folds": sent})


@contextmanager
def _remote(run: Run, folder: RunFolder, tracker: Tracker) -> Iterator[Tracker]:
    """Finished on the way out: otherwise the runs of a sweep would merge into one."""
    import wandb

    try:
        tracker.remote = wandb.init(
            **run.logger.model_dump(exclude={"name", "group"}),
            id=folder.identity(),
            resume="allow",
            allow_val_change=True,
            group=run.logger.group or folder.path.resolve().parent.name,
            name=folder.path.name,
            config=run.model_dump(mode="json"),
            dir=folder.path,
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off"),
        )
    except wandb.Error as error:
        raise InputError(f"W&B could not start ({error}). Run `wandb login`, or add logger.mode=offline.") from error
    with tracker.remote as remote:
        yield tracker
        if results := tracker.results:
            columns = [*stored_target(results).columns, "n_windows"]
            rows = [[subject, *map(scores.get, columns)] for subject, scores in results["subjects"].items()]
            remote.log({"subjects": wandb.Table(["subject", *columns], rows)})
            remote.summary.update({name: each["mean"] for name, each in results["summary"].items()})
