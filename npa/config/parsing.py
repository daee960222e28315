"""Between the config's tree of plain values and a run's typed settings. The command line and Python both end here."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from npa.config.data import Data
from npa.config.model import Model
from npa.config.preprocess import Preprocess
from npa.config.run import Run


def default_config() -> dict[str, Any]:
    """Return the settings' own defaults, in the shape of the config."""
    defaults = Run(data=Data(name=""), preprocess=Preprocess(), model=Model(name="", target="")).model_dump(mode="json")
    for group in ("data", "model"):  # their YAML files hold the options beside the common keys
        del defaults[group]["options"]
    defaults["model"]["_target_"] = defaults["model"].pop("target") or None
    return defaults


def parse_config(config: dict[str, Any]) -> Run:
    values = {key: value for key, value in config.items() if key not in ("output_dir", "report", "data_dir")}
    data = _with_options(values["data"], Data)
    module = Data.among({key: data[key] for key in ("name", "finder")}).module
    folder = module.rpartition(".")[2]
    if data["root"] is None and config["data_dir"] is not None and folder != "simulated":
        data["root"] = str(Path(str(config["data_dir"]), folder))
    if data["window"] is None:  # a set may know the length of its own trials
        with suppress(ModuleNotFoundError):
            window = getattr(import_module(module), "window", None)
            data["window"] = window(**data["options"]) if window else None
    if folder in ("files", "recordings") or None in (data["tmin"], data["balance"]):
        unset = [key for key in ("window", "tmin", "balance") if data[key] is None]
        data = {key: value for key, value in data.items() if key not in unset} | {"unset": unset}
    return Run.parse(values | {"data": data, "model": _model(values["model"])})


def as_config(group: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a `group`'s settings as the config has them."""
    renamed = {"target": "_target_"} if group == "model" else {}
    config = {renamed.get(key, key): value for key, value in fields.items() if key != "options"}
    if config.get("members"):
        config["members"] = {name: as_config(group, member) for name, member in config["members"].items()}
    return config | fields.get("options", {})


def _with_options(values: dict[str, Any], kind: type[Data | Model]) -> dict[str, Any]:
    known = {key: value for key, value in values.items() if key in kind.model_fields}
    return known | {"options": {key: value for key, value in values.items() if key not in known}}


def _model(values: dict[str, Any]) -> dict[str, Any]:
    values = {("target" if key == "_target_" else key): value for key, value in values.items()}
    members = {name: _model(each) for name, each in values.get("members", {}).items() if each}
    return _with_options(values | {"members": members}, Model)
