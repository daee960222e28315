"""The command that repeats a stored run, as a control."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from npa.comparison.pipelines import FinishedRun
from npa.config.composing import choices, compose
from npa.config.parsing import as_config, parse_config
from npa.config.run import Run

_GROUPS = ("data", "preprocess", "model", "folds")


def how_to_run(finished: FinishedRun, control: str, folder: Path) -> str:
    """Write the shell command for a control. The new run goes into `folder`, where `npa compare` finds it."""
    run = finished.run
    if run.needs_python:
        return f'npa.sweep(..., control=["none", "{control}"])'
    wanted = _config(run) | {"control": control}
    if not finished.conventions.current:  # its calibration is no longer offered
        return f"npa train -m ... control=none,{control}"
    chosen = {group: wanted[group]["name"] for group in _GROUPS if wanted[group]["name"] in choices(group)}
    chosen = {"data": "files"} | chosen  # which has the fewest keys to take back
    given = _config(parse_config(compose(chosen, None, {"data.window": run.data.window})))
    open_keys = ("window", "tmin", "balance") if run.data.blocks else ("window", "tmin")  # The recordings may decide.
    given["data"] |= {key: compose(chosen, None, {})["data"][key] for key in open_keys}
    words = [f"{group}={name}" for group, name in chosen.items()] + list(_overrides(given, wanted, ""))
    return shlex.join(["npa", "train", "-m", *words, f"output_dir={folder / 'controls'}"])


def _config(run: Run) -> dict[str, Any]:
    values = run.model_dump(mode="json", exclude={"logger": True, "overwrite": True, "folds": {"part", "parts"}})
    return values | {group: as_config(group, values[group]) for group in ("data", "model")}


def _overrides(given: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in wanted.items():
        if key in given and given[key] == value:
            continue
        if isinstance(value, dict) and isinstance(given.get(key), dict) and all(map(str.isidentifier, value)):
            yield from _overrides(given[key], value, f"{prefix}{key}.")
        else:
            fresh = key not in given or (isinstance(value, dict) and given[key] is not None)
            force = "++" if fresh else ""
            yield f"{force}{prefix}{key}={_in_hydras_words(value)}"
    if prefix:
        yield from (f"~{prefix}{key}" for key in given if key not in wanted)


def _in_hydras_words(value: Any) -> str:
    if isinstance(value, dict):
        keys = (re.sub(r"([\\()\[\]{}:=, \t])", r"\\\1", key) for key in value)
        return (
            "{"
            + ",".join(f"{key}:{_in_hydras_words(item)}" for key, item in zip(keys, value.values(), strict=True))
            + "}"
        )
    if isinstance(value, list):
        return f"[{','.join(map(_in_hydras_words, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z/_][\w/.-]*", value, re.ASCII) and value.lower() not in (
        "null",
        "true",
        "false",
        "inf",
        "nan",
    ):
        return value
    return '"' + value.replace("${", r"\${").replace('"', r"\"") + '"'
