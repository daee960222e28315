"""The config for some choices, composed from the same files as on the command line.

Hydra's compose API needs global state, which a notebook or the user's own Hydra program may hold already. The shipped
files use little of Hydra, and a test compares every one of them with its result.
"""

import copy
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from npa.config.parsing import default_config
from npa.errors import InputError, check_choice
from npa.storage.files import shipped

GROUPS = ("data", "preprocess", "trainer", "model", "folds", "logger")
_OPEN = ("data.", "model.", "preprocess.fit.")  # these take keys that no default lists


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in _folder(group).glob("*.yaml"))


def compose(chosen: Mapping[str, str], experiment: str | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """`chosen` has a file's name per group, or "" for none, and `values` go last, under their dotted keys."""
    top = _read("", "config")
    own = _read("experiment", experiment) if experiment else {}
    names: dict[str, Any] = {}
    for entry in (*top["defaults"], *own.get("defaults", [])):
        if isinstance(entry, dict):
            names |= {group.removeprefix("override /"): name for group, name in entry.items()}
    config = merged(default_config(), _values(top))
    for group in GROUPS:
        if name := chosen.get(group, names[group]):
            config = merged(config, _group(group, name))
    config = merged(config, _values(own))
    for key, value in values.items():
        config = merged(config, _nested(config, key, value))
    return config


def swept_by(experiment: str | None) -> dict[str, list[Any]]:
    """Return the values that an experiment goes through, by key."""
    hydra = _read("experiment", experiment).get("hydra", {}) if experiment else {}
    return {key: yaml.safe_load(f"[{text}]") for key, text in hydra.get("sweeper", {}).get("params", {}).items()}


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both else value
    return result


def _folder(group: str) -> Path:
    return shipped("experiments") if group == "experiment" else shipped("configs") / group


def _read(group: str, name: str) -> dict[str, Any]:
    if group:
        check_choice(group, name, choices(group))
    text = (_folder(group) / f"{name}.yaml").read_text(encoding="utf-8")
    return copy.deepcopy(_parsed(text)) | {"_global_": text.startswith("# @package _global_")}


_parsed = cache(yaml.safe_load)  # A sweep reads the same few files for each of its jobs.


def _values(content: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in content.items() if key not in ("defaults", "hydra", "_global_")}


def _group(group: str, name: str) -> dict[str, Any]:
    content = _read(group, name)
    own: dict[str, Any] = {}
    for entry in content.get("defaults", []):
        other, _, place = entry.partition("@")
        if other != "_self_":
            included = _group(group, other)[group]
            own = merged(own, _at(place, included) if place else included)
    own = merged(own, _values(content))
    return own if content["_global_"] else {group: own}


def _at(key: str, value: Any) -> dict[str, Any]:
    first, _, rest = key.partition(".")
    return {first: _at(rest, value) if rest else value}


def _nested(config: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    node: Any = config
    for part in key.split("."):
        if not (isinstance(node, Mapping) and part in node) and not key.startswith(_OPEN):
            raise InputError(f"There is no setting {key}. docs/reference/config.md lists the keys.")
        node = node.get(part) if isinstance(node, Mapping) else None
    return _at(key, value)
