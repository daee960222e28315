"""`npa train`: Hydra composes the config, and typed settings go on from here."""

import os
import sys
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from npa.cli.display import only_own_warnings, print_scores, print_warnings
from npa.cli.overrides import as_typed, flags_last, for_hydra
from npa.config.parsing import default_config, parse_config
from npa.config.run import Run
from npa.errors import InputError
from npa.machine.terminal import console, progress_display
from npa.storage.files import digest, shipped, write_text

_deferred: list[tuple[Run | Exception, Path]] = []  # a local sweep's jobs, which share one display and its warnings


@only_own_warnings()
def train(overrides: list[str]) -> None:
    _register()
    sweep = not {"-m", "--multirun"}.isdisjoint(overrides)
    overrides = [for_hydra(override, sweep) for override in flags_last(overrides)]
    keys = [each.partition("=")[0] for each in overrides]
    if "output_dir" in keys and "hydra.sweep.dir" not in keys:  # in a sweep, it holds a folder per run
        at = keys.index("output_dir")
        overrides.insert(at, overrides[at].replace("output_dir", "hydra.sweep.dir", 1))
    # Hydra reads sys.argv itself, and prints tracebacks unless it is told to raise.
    saved = sys.argv
    sys.argv = ["npa train", *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(shipped("configs")), "config", version_base="1.3")(_job)()
        if _deferred:
            _run_deferred()
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if isinstance(error, OverrideParseException):
            raise InputError(
                f"{as_typed(error.override)}: is not a setting like key=value "
                f"({as_typed(str(error).splitlines()[0])}). Put "
                """quotes around a name with brackets or signs, as in "data.events={'go (left)':left}"."""
            ) from error
        lines = as_typed(str(error)).split("Config search path")[0].strip().splitlines()
        hint = "See `npa train --help` for the keys."
        lines = [hint if line.startswith("To append") else line.strip() for line in lines if "://" not in line]
        options = getattr(error, "options", None)
        raise InputError(
            f"{lines[0]}. Choose from {', '.join(options)}." if options else ". ".join(filter(None, lines))
        ) from error
    except RuntimeError as error:
        if type(error).__module__.startswith("submitit") or "srun" in str(error):
            reason = str(error).strip().splitlines()[0]
            raise InputError(f"SLURM: {reason} Finished folds are kept; give the same command to go on.") from error
        raise
    finally:
        sys.argv = saved
        _deferred.clear()


@cache
def _register() -> None:
    """The settings' own defaults are the base of the config, and experiments/ is its `experiment` group."""
    store = ConfigStore.instance()
    store.store("settings", default_config())
    for path in shipped("experiments").glob("*.yaml"):
        store.store(path.stem, yaml.safe_load(path.read_text(encoding="utf-8")), group="experiment", package="_global_")


def _has_gpu(launcher: Any) -> bool:
    """Whether the job has asked SLURM for one."""
    counts = (launcher.get(key) for key in ("gpus_per_node", "gpus_per_task"))
    return any(counts) or "gpu" in str(launcher.get("gres"))


@only_own_warnings()  # A launcher runs it in a process of its own.
def _job(config: DictConfig) -> float | None:
    """Carry out one run. Return its validation score for an optimising sweeper, which must never see test scores.

    In a sweep a failure is reported here, and Hydra raises it again once the other jobs are done.
    """
    own = HydraConfig.get()
    sweep = str(own.sweep.dir) if own.mode == RunMode.MULTIRUN else None
    folder = Path(sweep or "", f"invalid-{digest(list(own.overrides.task))[:6]}")  # until the settings give a name
    try:
        values: Any = as_typed(OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        if sweep and _has_gpu(own.launcher) and values["trainer"]["accelerator"] == "auto":
            values["trainer"]["accelerator"] = "cuda"
        run = parse_config(values)
        chosen = own.run.dir if config.output_dir is None else config.output_dir
        unnamed = sweep or (config.output_dir is None and chosen == ".")
        folder = (Path(sweep or "runs", run.folder_name()) if unnamed else Path(str(chosen))).expanduser()
        if sweep and _is_plain(own):
            _deferred.append((run, folder))
            return None
        with progress_display() as progress:
            progress("Loading", 0)
            from npa.study.run import run_study

            announce = partial(print_warnings, stored=str(folder / "results.json"))
            results = run_study(run, folder, progress, on_findings=announce)
    except Exception as error:
        if sweep:
            _note_failure(folder, error)
        if sweep and _is_plain(own):
            _deferred.append((error, folder))
            return None
        raise
    _print_outcome(run, folder, results, bool(sweep))
    if results and not sweep and config.report:
        _write_report(folder)
    return results.get("validation_score") if results else None


def _is_plain(own: Any) -> bool:
    """Tell whether nothing waits for a job's return value, and no launcher places it."""
    plugins = (str(own.launcher.get("_target_")), str(own.sweeper.get("_target_")))
    return not own.callbacks and all(each.startswith("hydra._internal.core_plugins.") for each in plugins)


def _run_deferred() -> None:
    """A job that fails stops no other, and the first failure is raised at the end."""
    errors: list[BaseException] = [run for run, _ in _deferred if isinstance(run, Exception)]
    if valid := [(run, folder) for run, folder in _deferred if isinstance(run, Run)]:
        with progress_display() as progress:
            progress("Loading", 0)
            from npa.study.sweeping import SweepJob, run_sweep

            announce = partial(print_warnings, stored="each run's results.json")
            with closing(run_sweep([SweepJob(*each) for each in valid], progress, announce)) as outcomes:
                for index, results, error in outcomes:
                    if error:
                        errors.append(error)
                        _note_failure(valid[index][1], error)
                    else:
                        _print_outcome(*valid[index], results, in_sweep=True)
    if errors:
        raise errors[0]


def _note_failure(folder: Path, error: BaseException) -> None:
    write_text(folder / "failed.txt", f"{error}\n")
    console().print(f"{folder.name} failed: {error}")


def _print_outcome(run: Run, folder: Path, results: Any, in_sweep: bool) -> None:
    if results is None:
        console().print(f"Part {run.folds.part} is done. The job that finishes last writes {folder / 'results.json'}")
        return
    print_scores(results)
    console().print(f"Results: {folder / 'results.json'}")
    if in_sweep:
        console().print(f"After the sweep: npa compare {folder.parent}")


def _write_report(folder: Path) -> None:
    """The run has succeeded, whatever becomes of its report."""
    from npa.comparison.compare import compare_alone
    from npa.reports.comparison import write_report

    try:
        console().print(f"Report: {write_report(compare_alone(folder), folder / 'report.html')}")
    except InputError as error:
        print_warnings([f"No report was written: {error}"])
