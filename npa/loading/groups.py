"""A study's recordings, sorted into the groups that share a calibration."""

from collections.abc import Sequence
from itertools import groupby

import pandas as pd
import torch

from npa.errors import InputError
from npa.loading.cache import Cache
from npa.loading.design import find_blocks
from npa.loading.headers import Header
from npa.loading.layout import Layout
from npa.loading.preparation import Group
from npa.loading.settings import Data
from npa.loading.weighing import Weighing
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
        windows = windows.assign(source=windows.source - indices[0])
        first = preprocess.calibration / len(indices) if adapt == "first" else None
        if first is not None and preprocess.fitted and first < MIN_SECONDS:
            raise InputError(
                f"Subject {name} has {len(indices)} recordings, and a fit needs {MIN_SECONDS:g} s from each. "
                f"Set preprocess.calibration={MIN_SECONDS * len(indices):g} or more."
            )
        blocks = None if adapt == "duration" else find_blocks(windows, sources[own], data)
        group = Group(name, sources[own], headers[own], layout, data, cache, device, Weighing(blocks, first))
        groups.append((group, windows))
    return groups
