"""What the settings of a data set say about each of its recordings."""

from collections.abc import Sequence
from dataclasses import replace

from npa.config.base import natural
from npa.config.data import Data
from npa.errors import InputError
from npa.recordings.source import Source


def with_channel_choices(source: Source, data: Data) -> Source:
    """`data.types` and `data.sensor` as options of its reader. A recording's own types go before the study's."""
    types = data.types | dict(source.options.get("types", {}))
    chosen = {key: value for key, value in (("types", types), ("sensor", data.sensor)) if value}
    if chosen and data.name == "simulated":
        raise InputError("data.types and data.sensor are for recordings that are read from files.")
    return replace(source, options={**source.options, **chosen}) if chosen else source


def in_order(sources: Sequence[Source]) -> list[Source]:
    """Sort recordings by subject, session and name. The order comes from the names alone, never from the labels."""
    return sorted(
        sources,
        key=lambda each: (natural(each.subject), each.subject, natural(each.session), each.path.name, each.path),
    )


def unit_of(source: Source, data: Data) -> str:
    """Name what shares its calibration: its subject, or under `data.fit_scope=session` its session."""
    return "/".join(filter(None, (source.subject, source.session if data.fit_scope == "session" else "")))
