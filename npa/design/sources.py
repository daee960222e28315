"""The recordings of a data set, in an order that owes nothing to their labels."""

import importlib
import inspect
import json
import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from npa.config.data import Data
from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.source import Source, number_blind
from npa.windowing.sources import in_order, with_channel_choices
from npa.windowing.targets import with_target


def find_sources(data: Data, given: Sequence[Source] | None = None) -> list[Source]:
    """Return the recordings of `data`, or the `given` ones, with its subject selection and event mapping applied."""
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
        sources = [replace(each, events=data.events) if each.label is None or data.target else each for each in sources]
    if data.target:
        sources = _with_values(with_target(sources, data.target), data.target)
    elif unlabelled := [each for each in sources if each.label is None and not each.events]:
        raise InputError(
            f"{unlabelled[0].path}: has no class. Give each recording a label, or map events to classes, "
            "as in 'data.events={1:house,2:face}'. For a column of numbers, set data.target."
        )
    return in_order([with_channel_choices(each, data) for each in sources])


def _with_values(sources: list[Source], target: str) -> list[Source]:
    """Leave out the recordings whose cell is empty."""
    kept = [source for source in sources if source.value is None or not math.isnan(source.value)]
    if not kept:
        raise InputError(f"The column {target} is empty for every recording. Fill it in, or change data.target.")
    if len(kept) < len(sources):
        warn_of("empty_targets", count=len(sources) - len(kept), total=len(sources), what="recordings", column=target)
    return kept


def _listed(data: Data) -> list[Source]:
    try:
        find = importlib.import_module(data.module).find
    except ModuleNotFoundError as error:
        raise InputError(f"There is no data set {data.name!r}: {error}.") from error
    if unknown := set(data.options) - set(inspect.signature(find).parameters):
        raise InputError(f"data={data.name} has no setting {', '.join(sorted(unknown))}.")
    # A set that must fetch its recordings to list them fetches only those of the chosen subjects.
    only = {"subjects": data.subjects} if "subjects" in inspect.signature(find).parameters else {}
    if find.__module__ == "npa.recordings.sets.bids":
        only["columns"] = [*filter(None, [data.target]), *data.covariates]
    return find(Path(data.root).expanduser() if data.root else None, **data.options, **only)


def how_to_exclude(subject: str) -> str:
    """Say how to leave a subject out, for an error message. Hydra takes only plain names without quotes."""
    name = subject if re.fullmatch(r"[\w-]+", subject, re.ASCII) else json.dumps(subject, ensure_ascii=False)
    return f"leave the subject out with {shlex.quote(f'data.exclude=[{name}]')}"
