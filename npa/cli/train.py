"""`npa train`: Hydra composes the config, and typed settings go on from here."""

import os
import sys
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from npa.cli.display import console, print_scores, print_warnings, progress_display
from npa.decoding.settings import Data, Model, Preprocess
from npa.errors import InputError
from npa.storage import shipped, write_text
from npa.study.settings import Run


def train(overrides: list[str]) -> None:
    _register()
    settings = dict(each.split("=", 1) for each in overrides if "=" in each)
    if "output_dir" in settings and "hydra.sweep.dir" not in settings:  # in a sweep, it holds a folder per run
        at = overrides.index(f"output_dir={settings['output_dir']}")
        overrides = [*overrides[:at], f"hydra.sweep.dir={settings['output_dir']}", *overrides[at:]]
    # Hydra reads sys.argv itself, and prints tracebacks unless it is told to raise.
    saved, sys.argv = sys.argv, ["npa train", *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(shipped("configs")), "config", version_base="1.3")(_job)()
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        lines = str(error).split("Config search path")[0].strip().splitlines()
        hint = "See `npa train --help` for the keys."
        lines = [hint if line.startswith("To append") else line.strip() for line in lines if "://" not in line]
        options = getattr(error, "options", None)
        raise InputError(
            f"{lines[0]}. Choose from {', '.join(options)}." if options else ". ".join(filter(None, lines))
        ) from error
    finally:
        sys.argv = saved


def _register() -> None:
    """The settings' own defaults are the base of the config, and experiments/ is its `experiment` group."""
    defaults = Run(data=Data(name=""), preprocess=Preprocess(), model=Model(name="", target="")).model_dump(mode="json")
    for group in ("data", "model"):  # their YAML files hold the options beside the common keys
        del defaults[group]["options"]
    defaults["model"]["_target_"] = None
    del defaults["model"]["target"]
    store = ConfigStore.instance()
    store.store("settings", defaults)
    for path in shipped("experiments").glob("*.yaml"):
        store.store(path.stem, yaml.safe_load(path.read_text(encoding="utf-8")), group="experiment", package="_global_")


def parse_config(config: DictConfig) -> Run:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    del values["output_dir"]
    data_dir, data = values.pop("data_dir"), values["data"]
    folder = (data["finder"] or data["name"]).rpartition(".")[2]
    if data["root"] is None and data_dir is not None and folder != "simulated":
        data["root"] = str(Path(str(data_dir), folder))
    return Run.parse(values | {"data": _with_options(data, Data), "model": _model(values["model"])})


def _with_options(values: dict[str, Any], kind: type[Data | Model]) -> dict[str, Any]:
    known = {key: value for key, value in values.items() if key in kind.model_fields}
    return known | {"options": {key: value for key, value in values.items() if key not in known}}


def _model(values: dict[str, Any]) -> dict[str, Any]:
    values = {("target" if key == "_target_" else key): value for key, value in values.items()}
    members = {name: _model(each) for name, each in values.get("members", {}).items() if each}
    return _with_options(values | {"members": members}, Model)


def _job(config: DictConfig) -> None:
    """One run. In a sweep a failure is reported here, and Hydra raises it again once the other jobs are done."""
    sweep = HydraConfig.get().sweep.dir if HydraConfig.get().mode == RunMode.MULTIRUN else None
    run = parse_config(config)
    folder = (
        Path(str(config.output_dir))
        if config.output_dir is not None and not sweep
        else Path(str(sweep or "runs"), run.folder_name())
    )
    folder = folder.expanduser()
    try:
        with progress_display() as progress:
            progress("Loading", 0)
            from npa.study.run import run_study

            results = run_study(run, folder, progress, print_warnings)
    except Exception as error:
        if sweep:
            write_text(folder / "failed.txt", f"{error}\n")
            console().print(f"{folder.name} failed: {error}")
        raise
    if results is None:
        console().print(f"Part {run.folds.part} is done. The job that finishes last writes {folder / 'results.json'}")
        return
    print_scores(results)
    console().print(f"Results: {folder / 'results.json'}")
    if sweep:
        console().print(f"After the sweep: npa compare {sweep}")
