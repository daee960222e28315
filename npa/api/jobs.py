"""From the arguments of `npa.train` and `npa.sweep` to runs that are ready to start."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from npa.api.user_decoders import decoder_settings
from npa.config.base import Settings
from npa.config.composing import GROUPS, choices, compose
from npa.config.data import Data
from npa.config.model import Model
from npa.config.parsing import as_config, parse_config
from npa.config.preprocess import Preprocess
from npa.config.run import Run
from npa.config.user_code import UserCode, UserDecoder
from npa.design.sources import find_sources
from npa.errors import InputError, check_choice
from npa.machine.terminal import Progress
from npa.preparing.user_function import Function, name_of, run_function
from npa.recordings.recording import Recording, Signal, as_sources, target_name
from npa.recordings.source import Source
from npa.storage.files import digest, plain


@dataclass(frozen=True)
class Named:
    """A condition or a model, under the name that the user gave it."""

    name: str | None
    value: Any


@dataclass(frozen=True)
class Given:
    """The user's Recordings, which are hashed once for all runs."""

    recordings: Sequence[Recording]
    sources: Sequence[Source]


@dataclass(frozen=True)
class Job:
    run: Run
    given: Given | None
    function: Function | None

    def sources(self) -> list[Source]:
        return find_sources(self.run.data, self.given.sources if self.given else None)


def as_data(data: Any) -> Any:
    """Turn a list of Recordings into `Given`, and leave anything else as it is."""
    if isinstance(data, Signal | Recording):
        data = [data]
    if data is None or isinstance(data, str | os.PathLike | Data):
        return data
    recordings = list(data) if isinstance(data, Sequence | Iterator) else [data]
    if not recordings or not all(isinstance(each, Recording) for each in recordings):
        raise InputError(
            "data must be a list of npa.Recording(raw, subject=..., label=...), a manifest, npa.Data or a name."
        )
    return Given(recordings, as_sources(recordings))


def make_job(arguments: Mapping[str, Any], experiment: str | None) -> Job:
    """`arguments` are by config key. A group's value is a name, settings, or the user's own."""
    chosen: dict[str, str] = {}
    values: dict[str, Any] = {}
    function = own = given = None
    for key, argument in arguments.items():
        name, value = (argument.name, argument.value) if isinstance(argument, Named) else (None, argument)
        if key not in GROUPS:
            continue
        if isinstance(value, Given):
            given, chosen[key] = value, "files"
            values["data.name"] = "recordings"
        elif key == "data" and isinstance(value, str | os.PathLike) and value not in choices(key):
            if not Path(value).expanduser().exists():
                raise InputError(
                    f"data must be a manifest that exists, or one of {', '.join(choices(key))}; got {value!r}."
                )
            chosen[key] = "files"
            values["data.root"] = str(value)
        elif isinstance(value, str):
            chosen[key] = value
        elif isinstance(value, Settings | Mapping):
            _take_settings(key, value, chosen, values)
        elif key == "preprocess" and callable(value):
            function = value
            chosen[key] = "raw"
            name = name or name_of(value)
        elif key == "model":
            own = UserDecoder(value)
            chosen[key] = ""
            values |= decoder_settings(name, value)
        else:
            raise InputError(f"{key} must be one of {', '.join(choices(key))}, or its settings; got {value!r:.80}.")
        if name:
            values[f"{key}.name"] = name
    values |= {key: plain(value) for key, value in arguments.items() if key not in GROUPS}
    if given and not values.get("data.target") and (column := target_name(given.recordings)):
        values["data.target"] = column
    run = parse_config(compose(chosen, experiment, values))
    if given and own:
        own.labels = [label for each in given.recordings for label in [each.label, *(each.events or {}).values()]]
    if given and "data.sfreq" not in values:
        _check_rates(given.recordings)
    return Job(run.model_copy(update={"model": run.model.with_own(own)}) if own else run, given, function)


def processed(function: Function, sources: Sequence[Source], folder: Path, progress: Progress) -> list[Source]:
    done = []
    for index, source in enumerate(sources):
        progress(f"Applying {name_of(function)}", index / len(sources))
        done.append(run_function(function, source, folder))
    return done


def with_function(run: Run, function: Function, sources: Sequence[Source]) -> Run:
    """Return the run, told apart from that of any other output of the function."""
    output = digest([source.processed and source.processed.stem for source in sources])[:12]
    code = UserCode("function", name_of(function), output)
    return run.model_copy(update={"preprocess": Preprocess.named(run.preprocess, function=str(code))})


def _take_settings(
    group: str, settings: Settings | Mapping[str, Any], chosen: dict[str, str], values: dict[str, Any]
) -> None:
    """A Preprocess or a Model is whole. What other settings leave open comes from the file of their name."""
    whole = isinstance(settings, Preprocess | Model)
    fields = (
        settings.model_dump(mode="json", exclude_unset=not whole) if isinstance(settings, Settings) else plain(settings)
    )
    if whole or (group == "data" and "name" in fields and fields["name"] not in choices(group)):
        chosen[group] = ""
    elif "name" in fields:
        check_choice(group, fields["name"], choices(group))
        chosen[group] = fields["name"]
    values |= {f"{group}.{key}": value for key, value in as_config(group, fields).items()}


def _check_rates(recordings: Sequence[Recording]) -> None:
    """In objects that a script has made, two rates more often mean a step that was left out than a choice."""
    rates = {each.data.info["sfreq"]: each.subject for each in recordings if isinstance(each.data, Signal)}
    if len(rates) > 1:
        listed = ", ".join(f"{rate:g} Hz (subject {subject})" for rate, subject in rates.items())
        raise InputError(
            f'The recordings have mixed sampling rates: {listed}. Resample them with settings={{"data.sfreq": 128}}.'
        )
