"""The runs of a local sweep, overlapped where that pays."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch

from npa.config.run import Run
from npa.decoding.predictors.choosing import preload
from npa.design.headers import read_header
from npa.design.sources import find_sources
from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.findings.record import Finding
from npa.machine.cache import Cache
from npa.machine.devices import pick_device
from npa.machine.processes import Notify, Outcome, allow_workers
from npa.machine.terminal import Milestone, Progress, silent
from npa.machine.workers import Pool, in_background, lanes, run_tasks
from npa.preprocessing.conditions import build_chain
from npa.recordings.source import Source
from npa.study import run as runs
from npa.study.plan import plan_run, resolve_settings


class SweepJob(NamedTuple):
    """The arguments of `run_study`."""

    run: Run
    folder: Path
    sources: Sequence[Source] | None = None
    earlier: Sequence[Finding] = ()


def run_sweep(
    jobs: Sequence[SweepJob], progress: Progress, on_findings: Callable[[list[Finding]], None]
) -> Generator[Outcome, None, None]:
    """Each job's results or error, as it finishes. The scores are those of the jobs run one by one.

    `on_findings` gets each finding once.
    """
    pool = _pool(jobs)
    said = set[str]()
    if overlapped := len(pool.devices) > 1:
        with nullcontext() if "lightning" in sys.modules else in_background(partial(_fill_cache, jobs[:2])):
            for job in jobs:
                _preload(job.run)

    def work(index: int, device: torch.device, notify: Notify) -> Any:
        if overlapped:
            allow_workers()
        run, folder, sources, earlier = jobs[index]
        return runs.run_study(run, folder, lambda task, share: notify((task, share)), None, sources, earlier, notify)

    def on_note(index: int, note: Any) -> None:
        if isinstance(note, list):
            on_findings([each for each in note if str(each) not in said])
            said.update(map(str, note))
            return
        task, share = note
        if len(jobs) > 1 and isinstance(task, Milestone):
            task = Milestone(f"{task} (run {index + 1} of {len(jobs)})")
        progress(task, share)

    return run_tasks(work, range(len(jobs)), pool, on_note)


def _pool(jobs: Sequence[SweepJob]) -> Pool:
    """A user's code and a W&B run stay in this process. Whatever is wrong here, the job itself will report."""
    first = jobs[0]
    samples = 0.0
    alone = Pool([torch.device("cpu")], torch.get_num_threads())
    if len(jobs) == 1 or any(
        each.run.has_users_code or each.run.logger.name != "csv" or each.run.folds.workers == 1 for each in jobs
    ):
        return alone
    try:
        with collect_findings():
            devices = {pick_device(each.run.trainer.accelerator) for each in jobs}
            for job in {each.run.data.model_dump_json(): each for each in jobs}.values():
                cache = Cache(job.run.cache.dir, job.run.cache.max_gb)
                headers = [read_header(source, cache) for source in job.sources or find_sources(job.run.data)]
                samples = max(
                    samples, sum(len(each.eeg) * each.seconds * (job.run.data.sfreq or each.sfreq) for each in headers)
                )
    except (InputError, OSError):
        return alone
    return (
        lanes(first.run.folds.workers, devices.pop(), jobs=len(jobs), samples=samples) if len(devices) == 1 else alone
    )


def _fill_cache(jobs: Sequence[SweepJob], notify: Notify) -> None:
    """Prepare the signals of some jobs."""
    with collect_findings():  # Each job gives its own.
        for job in jobs:
            run, sources = resolve_settings(job.run, job.sources, silent)
            preparer = plan_run(run, silent, sources)[1]
            preparer.check_resources()
            preparer.fill_cache()


def _preload(run: Run) -> None:
    """What a job imports late, so that each lane need not."""
    with suppress(InputError, ImportError, AttributeError, ValueError, OSError), collect_findings():
        build_chain(run.preprocess).preload()
        preload(run.model, torch.device("cpu"))
