"""The runs of a local sweep, one after the other."""

from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from npa.config.run import Run
from npa.findings.record import Finding
from npa.machine.processes import Notify, Outcome
from npa.machine.terminal import Milestone, Progress
from npa.machine.workers import Pool, run_tasks
from npa.recordings.source import Source
from npa.study import run as runs


class SweepJob(NamedTuple):
    """The arguments of `run_study`."""

    run: Run
    folder: Path
    sources: Sequence[Source] | None = None
    earlier: Sequence[Finding] = ()


def run_sweep(
    jobs: Sequence[SweepJob], progress: Progress, on_findings: Callable[[list[Finding]], None]
) -> Generator[Outcome, None, None]:
    """Give each job's results or error, as it finishes. `on_findings` gets each finding once."""
    said = set[str]()

    def announce(findings: list[Finding]) -> None:
        on_findings([each for each in findings if str(each) not in said])
        said.update(map(str, findings))

    def work(index: int, device: torch.device, notify: Notify) -> Any:
        def show(task: str, share: float) -> None:
            numbered = len(jobs) > 1 and isinstance(task, Milestone)
            progress(Milestone(f"{task} (run {index + 1} of {len(jobs)})") if numbered else task, share)

        run, folder, sources, earlier = jobs[index]
        return runs.run_study(run, folder, show, None, sources, earlier, announce)

    return run_tasks(work, range(len(jobs)), Pool([torch.device("cpu")], torch.get_num_threads()))
