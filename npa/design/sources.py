"""The recordings of a data set, in an order that owes nothing to their labels."""

import importlib
import inspect
import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from npa.config.data import Data
from npa.errors import InputError
from npa.recordings.source import Source, number_blind
from npa.windowing.sources import in_order, with_channel_choices


def find_sources(data: Data, given: Sequence[Source] | None = None) -> list[Source]:
    """The recordings of `data`, or the `given` ones, with its subject selection and event mapping applied."""
    sources = _listed(data) if given is None else list(given)
    present = {number_blind(source.subject): source.subject for source in sources}
    if missing := [name for name in [*(data.subjects or []), *data.exclude] if number_blind(name) not in present]:
        raise InputError(f"There is no subject {missing[0]}; the subjects are {', '.join(present.values())}.")
    wanted = set(present if data.subjects is None else map(number_blind, data.subjects))
    wanted -= set(map(number_blind, data.exclude))
    sources = [each for each in sources if number_blind(each.subject) in wanted]
    if present and not sources:
        raise InputError("data.subjects and data.exclude leave no subject.")
    if data.events:
        sources = [replace(each, events=data.events) if each.label is None else each for each in sources]
    if unlabelled := [each for each in sources if each.label is None and not each.events]:
        raise InputError(
            f"{unlabelled[0].path}: has no class. Give each recording a label, or map events to classes, "
            "as in 'data.events={1:house,2:face}'."
        )
    return in_order([with_channel_choices(each, data) for each in sources])


def _listed(data: Data) -> list[Source]:
    try:
        find = importlib.import_module(data.module).find
    except ModuleNotFoundError as error:
        raise InputError(f"There is no data set {data.name!r}: {error}.") from error
    if unknown := set(data.options) - set(inspect.signature(find).parameters):
        raise InputError(f"data={data.name} has no setting {', '.join(sorted(unknown))}.")
    # A set that must fetch its recordings to list them fetches only those of the chosen subjects.
    only = {"subjects": data.subjects} if "subjects" in inspect.signature(find).parameters else {}
    return find(Path(data.root).expanduser() if data.root else None, **data.options, **only)


def how_to_exclude(subject: str) -> str:
    """Say how to leave a subject out, for an error message. Hydra takes only plain names without quotes."""
    name = subject if re.fullmatch(r"[\w-]+", subject, re.ASCII) else json.dumps(subject, ensure_ascii=False)
    return f"leave the subject out with {shlex.quote(f'data.exclude=[{name}]')}"
