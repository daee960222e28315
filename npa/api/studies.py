"""`npa.train` and `npa.sweep`. An argument that is None has the command line's default."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

from npa.api.comparing import comparison_of
from npa.api.jobs import Job, Named, as_data, make_job, processed, with_function
from npa.api.results import Comparison, Result, TemporaryFolder
from npa.config.composing import swept_by
from npa.config.data import Data, Folds
from npa.config.model import Model, Training
from npa.config.preprocess import Preprocess
from npa.config.run import Run
from npa.errors import InputError
from npa.findings.raising import collect_findings, pass_on
from npa.findings.record import Finding
from npa.loading.controls.noise import with_noise
from npa.machine.cache import Cache
from npa.machine.terminal import Progress, progress_display
from npa.preparing.user_function import Function
from npa.recordings.recording import Recording
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.study.sweeping import SweepJob, run_sweep

Recordings = Sequence[Recording] | PathLike | Data
Condition = str | Preprocess | Function
Decoder = str | Model | type | Any


def train(
    data: Recordings | None = None,
    *,
    preprocess: Condition | None = None,
    model: Decoder | None = None,
    experiment: str | None = None,
    folds: str | Folds | Mapping[str, Any] | None = None,
    trainer: str | Training | Mapping[str, Any] | None = None,
    adapt: str | None = None,
    align: str | None = None,
    control: str | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    output_dir: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Train and score one pipeline, as `python train.py` does. The inputs are not changed.

    Args:
        data: A list of Recordings, a manifest's path, a Data, or a set's name such as "eegmmidb".
        preprocess: A condition's name or settings, or a function from a Raw to a Raw of the same length.
        model: A model's name or settings; a scikit-learn classifier on (windows, channels, times), which is cloned
            per fold; or a torch module's class, which may take n_chans, n_times, n_outputs and sfreq.
        experiment: A recipe, such as "best".
        folds: "loso", "kfold", "site", "session" or "within", or settings such as {"name": "kfold", "n": 4}.
        trainer: A name, or settings such as {"max_epochs": 20}.
        adapt, align, control, seed: As in docs/reference/config.md.
        settings: Any other keys of the config, as in {"data.window": 1.0}; times are in seconds.
        output_dir: The run's folder. Finished folds in it are kept. By default a temporary one, which lasts as long
            as the result.
        overwrite: Replace another run in that folder.
        progress: Show what is being done.

    Example:
        >>> result = npa.train(recordings, preprocess="npa", model="lstm")
    """
    if swept_by(experiment):
        raise InputError(f"The experiment {experiment} has several runs. Give it to npa.sweep.")
    named = {"data": as_data(data), "preprocess": preprocess, "model": model, "folds": folds, "trainer": trainer}
    named |= {"adapt": adapt, "align": align, "control": control, "seed": seed, "overwrite": overwrite}
    job = make_job({key: value for key, value in named.items() if value is not None} | dict(settings or {}), experiment)
    (result,) = _run_all([job], output_dir, progress, together=False)
    return result


def sweep(
    data: Recordings | None = None,
    *,
    preprocess: Condition | Sequence[Condition] | Mapping[str, Condition] | None = None,
    model: Decoder | Sequence[Decoder] | Mapping[str, Decoder] | None = None,
    experiment: str | None = None,
    folds: str | Folds | Mapping[str, Any] | None = None,
    trainer: str | Training | Mapping[str, Any] | None = None,
    adapt: str | Sequence[str] | None = None,
    align: str | Sequence[str] | None = None,
    control: str | Sequence[str] | None = None,
    seeds: int | Sequence[int] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    reference: str | None = None,
    settings: Mapping[str, Any] | None = None,
    output_dir: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Comparison:
    """Run every combination on the same windows and folds, and compare them.

    Args:
        preprocess, model: As in `train`, or a list of those, or a dict that names each one.
        adapt, align, control, seeds: One value, or a list.
        vary: Other keys of the config, each with a list of values, as in {"data.channels": ["all", ["O1", "O2"]]}.
        reference: The condition that the others are compared with. By default the plainest one.
        output_dir: Gets a folder per run. Finished runs and folds in it are kept.
        data, experiment, folds, trainer, settings, overwrite, progress: As in `train`.

    Example:
        >>> npa.sweep(recordings, preprocess={"npa": "npa", "mine": my_function}, model="bandpower").table
    """
    listed = {
        "preprocess": preprocess,
        "model": model,
        "adapt": adapt,
        "align": align,
        "control": control,
        "seed": seeds,
    }
    fixed = {"data": as_data(data), "folds": folds, "trainer": trainer, "overwrite": overwrite}
    axes = swept_by(experiment) | {key: _alternatives(key, value) for key, value in listed.items() if value is not None}
    axes |= {key: [value] for key, value in fixed.items() if value is not None}
    axes |= {key: [value] for key, value in (settings or {}).items()}
    axes |= {key: _alternatives(key, values) for key, values in (vary or {}).items()}
    jobs = [make_job(dict(zip(axes, values, strict=True)), experiment) for values in product(*axes.values())]
    names = list(dict.fromkeys(job.run.preprocess.name for job in jobs))
    if reference is not None and reference.split()[0] not in names:
        raise InputError(f"There is no condition {reference!r}; there are {', '.join(names)}.")
    results = _run_all(jobs, output_dir, progress, together=True)
    folder = results[0].folder.parent
    return comparison_of(folder, reference, results)


def _alternatives(key: str, given: Any) -> list[Any]:
    values: list[Any]
    if isinstance(given, Mapping):
        values = [Named(str(name), value) for name, value in given.items()]
    else:
        values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError(f"The list for {key} is empty.")
    return values


def _run_all(jobs: Sequence[Job], output_dir: PathLike | None, progress: bool, together: bool) -> list[Result]:
    temporary = TemporaryFolder() if output_dir is None else None
    top = Path(temporary.name if temporary else str(output_dir)).expanduser()
    stored: dict[int, Any] = {}
    planned = []
    with progress_display(progress) as show, Cache(jobs[0].run.cache.dir).scratch() as scratch:
        # Every function runs first, so that one that fails does so before any training.
        prepared = _with_sources(jobs, scratch, show)
        for job, (sources, earlier) in zip(jobs, prepared, strict=True):
            run = with_function(job.run, job.function, sources) if job.function else job.run
            if job.function and run.control == "noise":  # the run keeps the study's name for the function
                noise = with_noise(job.sources(), run.data, run.seed, Cache(run.cache.dir))
                sources = processed(job.function, noise, scratch, show)
            planned.append(SweepJob(run, top / run.folder_name() if together else top, sources, earlier))
        with closing(run_sweep(planned, show, pass_on)) as outcomes:
            for outcome in outcomes:
                if outcome.error:
                    raise outcome.error
                stored[outcome.task] = outcome.value
    results = []
    for index, (job, (run, folder, *_)) in enumerate(zip(jobs, planned, strict=True)):
        if stored[index] is None:
            raise InputError(f"{folder}: this part is done. Run the other parts, and then open it with npa.compare.")
        settled = Run.parse(stored[index]["config"])
        run = run.model_copy(update={"adapt": settled.adapt, "data": settled.data})
        results.append(Result(folder, stored[index], run, job.function, temporary, job.given))
    return results


def _with_sources(jobs: Sequence[Job], scratch: Path, show: Progress) -> list[tuple[list[Source], list[Finding]]]:
    """Give each job its sources, with the warnings about them."""
    done: dict[tuple[int, str], tuple[list[Source], list[Finding]]] = {}
    keys = [(id(job.function), job.run.data.model_dump_json()) for job in jobs]
    for job, key in zip(jobs, keys, strict=True):
        if key not in done:
            with collect_findings() as findings:
                sources = job.sources()
            done[key] = processed(job.function, sources, scratch, show) if job.function else sources, findings
    return [done[key] for key in keys]
