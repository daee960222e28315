"""What the linear decoders make of windows. Features that no fold changes are computed once, and kept with the bank."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.decoding.models.linear import FeatureRegression, Reference
from npa.decoding.models.subjects import SubjectRegression
from npa.loading.signal import Windows

Linear = FeatureRegression | SubjectRegression
Samples = Callable[[np.ndarray], Iterable[Tensor]]  # the windows at some rows, batch by batch

_of_decoders: WeakKeyDictionary[Linear, dict[Any, Tensor]] = WeakKeyDictionary()  # those that serve one fold


class FeatureTable(NamedTuple):
    values: Tensor  # for the decoder's `fit` and `forward`: a row per window, or per subject
    row_of: np.ndarray  # each window


def reference_of(decoder: FeatureRegression, windows: Windows, units: Sequence[str]) -> Reference:
    rows, shares = windows.calibrating(units)
    weights = torch.as_tensor(shares / shares.sum()).float().to(windows.bank.device)
    reference = decoder.centre(partial(windows.samples, rows), weights)
    if not decoder.standardise:
        return reference
    parts = [windows.calibrating([name])[0] for name in units]
    values = torch.cat([_extracted(decoder, windows, own, reference) for own in parts])
    return reference | decoder.moments(
        values, weights[torch.as_tensor(np.searchsorted(rows, np.concatenate(parts))).to(weights.device)]
    )


def table_of(decoder: Linear, windows: Windows) -> FeatureTable:
    fixed = isinstance(decoder, SubjectRegression) or not (decoder.pooled is not None or decoder.learns)
    known = _memory(decoder, windows, fixed)
    parts = []
    for name, rows in _parts(decoder, windows):
        if (key := ("features", getattr(decoder, "recipe", ""), rows.tobytes())) not in known:
            if isinstance(decoder, SubjectRegression):
                known[key] = _extractor(decoder, windows, name, rows)(windows.samples)
            else:
                reference = _reference(decoder, windows, name)
                known[key] = decoder.standardised(_extracted(decoder, windows, rows, reference, not fixed), reference)
        parts.append(known[key])
    return _table(decoder, windows, parts)


def _memory(decoder: Linear, windows: Windows, for_all_folds: bool) -> dict[Any, Tensor]:
    return (
        windows.bank.features if for_all_folds and hasattr(decoder, "recipe") else _of_decoders.setdefault(decoder, {})
    )


def _extracted(
    decoder: FeatureRegression, windows: Windows, rows: np.ndarray, reference: Reference, keep: bool = True
) -> Tensor:
    """The same rows first serve a reference, and then a table. Where no reference enters, they serve every fold."""
    lasting = not decoder.learns and type(decoder).centre is FeatureRegression.centre
    known = _memory(decoder, windows, lasting)
    key = ("values", getattr(decoder, "recipe", ""), rows.tobytes())
    if key not in known:
        known[key] = decoder.extract(partial(windows.samples, rows), reference)
    return known[key] if keep else known.pop(key)


def _reference(decoder: FeatureRegression, windows: Windows, name: str) -> Reference:
    """A decoder that has a `pooled` one from its training subjects uses that for everyone."""
    if decoder.pooled is None:
        return reference_of(decoder, windows, [name])
    return {key: value.to(windows.bank.device) for key, value in decoder.pooled.items()}


def tabulator(decoder: Linear, windows: Windows) -> Callable[[Samples], FeatureTable]:
    """`table_of` for any version of the windows. The calibration stays that of the true ones."""
    extractors = [_extractor(decoder, windows, name, rows) for name, rows in _parts(decoder, windows)]
    return lambda samples: _table(decoder, windows, [extract(samples) for extract in extractors])


def _parts(decoder: Linear, windows: Windows) -> list[tuple[str, np.ndarray]]:
    names = windows.subjects if isinstance(decoder, SubjectRegression) else windows.units
    codes, found = pd.factorize(names)
    return list(zip(found, np.split(windows.rows, np.flatnonzero(np.diff(codes)) + 1), strict=True))


def _extractor(decoder: Linear, windows: Windows, name: str, rows: np.ndarray) -> Callable[[Samples], Tensor]:
    if isinstance(decoder, SubjectRegression):
        return lambda samples: decoder.summary(partial(samples, rows))[None]
    reference = _reference(decoder, windows, name)
    return lambda samples: decoder.features(partial(samples, rows), reference)


def _table(decoder: Linear, windows: Windows, parts: Sequence[Tensor]) -> FeatureTable:
    per_subject = isinstance(decoder, SubjectRegression)
    return FeatureTable(
        torch.cat(list(parts)), pd.factorize(windows.subjects)[0] if per_subject else np.arange(len(windows.rows))
    )
