"""Optional tracking with Weights & Biases. The CSV curves are written either way."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from npa.errors import InputError
from npa.study.records import Results
from npa.study.scores import METRICS
from npa.study.settings import Run


class Tracker:
    def __init__(self, remote: Any = None) -> None:
        self._remote = remote

    def epoch(self, curve: str, scores: dict[str, float]) -> None:
        if self._remote is not None:
            self._remote.define_metric(f"{curve}/*", step_metric=f"{curve}/epoch")
            self._remote.log({f"{curve}/{name}": value for name, value in scores.items()})

    def results(self, results: Results) -> None:
        if self._remote is not None:
            import wandb

            columns = [*METRICS, "n_windows"]
            rows = [[subject, *map(scores.get, columns)] for subject, scores in results["subjects"].items()]
            self._remote.log({"subjects": wandb.Table(["subject", *columns], rows)})
            self._remote.summary.update({name: each["mean"] for name, each in results["summary"].items()})


def check_logger(run: Run) -> None:
    if run.logger.name == "wandb" and not importlib.util.find_spec("wandb"):
        raise InputError("logger=wandb needs the extra: pip install '.[wandb]'.")


@contextmanager
def tracking(run: Run, folder: Path) -> Iterator[Tracker]:
    """One W&B run, finished on the way out: otherwise the runs of a sweep would merge into one."""
    if run.logger.name != "wandb":
        yield Tracker()
        return
    import wandb

    try:
        remote = wandb.init(
            **run.logger.model_dump(exclude={"name", "group"}),
            group=run.logger.group or folder.resolve().parent.name,
            name=folder.name,
            config=run.model_dump(mode="json"),
            dir=folder,
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off"),
        )
    except wandb.Error as error:
        raise InputError(f"W&B could not start ({error}). Run `wandb login`, or add logger.mode=offline.") from error
    with remote:
        yield Tracker(remote)
