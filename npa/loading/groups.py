"""A study's recordings, sorted into the groups that share a calibration."""

from collections.abc import Sequence
from itertools import groupby

import pandas as pd
import torch

from npa.errors import InputError
from npa.loading.cache import Cache
from npa.loading.design import Block, find_blocks
from npa.loading.headers import Header
from npa.loading.layout import Layout
from npa.loading.preparation import Group
from npa.loading.settings import Data
from npa.loading.weighing import EqualAmounts, Everything, Weighted
from npa.loading.windows import window_samples
from npa.preprocessing.settings import Preprocess
from npa.recordings.source import Source
from npa.spectra.calibration import MIN_SECONDS


def make_groups(
    sources: Sequence[Source],
    headers: Sequence[Header],
    planned: pd.DataFrame,
    layout: Layout,
    data: Data,
    preprocess: Preprocess,
    adapt: str,
    cache: Cache,
    device: torch.device,
) -> list[tuple[Group, pd.DataFrame]]:
    """Each group with its `planned` windows, whose `source` then counts within the group."""
    if preprocess.time_varying and adapt in ("first", "none"):
        raise InputError(f"A time-varying filter is fitted to all of a subject's signal, which adapt={adapt} forbids.")

    def name_of(index: int) -> str:
        session = sources[index].session if data.fit_scope == "session" else ""
        return "/".join(filter(None, (sources[index].subject, session)))

    groups = []
    for name, members in groupby(range(len(sources)), name_of):
        indices = list(members)
        own = slice(indices[0], indices[-1] + 1)
        windows = planned[planned.source.isin(indices)]
        windows = windows.assign(source=windows.source - indices[0]).reset_index(drop=True)
        blocks = None if data.balance == "all" else find_blocks(windows, sources[own], data)
        equal = blocks if data.balance == "equal" else None
        first = None
        if adapt == "first":
            count = len({block.kind for block in equal if block.rows}) or 1 if equal else len(indices)
            first = preprocess.calibration / count
            if preprocess.fitted and first < MIN_SECONDS:
                raise InputError(
                    f"Subject {name} has {count} {'classes' if equal else 'recordings'}, and a fit needs "
                    f"{MIN_SECONDS:g} s from each. Set preprocess.calibration={MIN_SECONDS * count:g} or more."
                )
        weighing = Everything(first)
        if equal:
            n_times = window_samples(data, layout.sfreq)
            weighing = EqualAmounts(first, planned=_in_blocks(windows, equal, sources[own]), n_times=n_times)
        elif blocks:
            weighing = Weighted(first, blocks=blocks)
        groups.append((Group(name, sources[own], headers[own], layout, data, cache, device, weighing), windows))
    return groups


def _in_blocks(windows: pd.DataFrame, blocks: Sequence[Block], sources: Sequence[Source]) -> pd.DataFrame:
    """Without their labels."""
    rows = {
        row: (number, block.kind, sources[block.recording].session)
        for number, block in enumerate(blocks)
        for row in block.rows
    }
    places = pd.DataFrame(list(rows.values()), list(rows), ["block", "kind", "session"])
    return windows[["source", "onset"]].join(places)
