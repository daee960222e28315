"""The one owner of the features that linear models have computed from windows."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch
import xxhash
from torch import Tensor

T = TypeVar("T")


@dataclass
class FeatureCache:
    """Values under a key made of hashes of all that went into them: samples, settings and learned tensors.

    What no training subject has a say in is `lasting`, and serves every fold. The rest serves one fit.
    """

    lasting: dict[Hashable, Any] = field(default_factory=dict)
    passing: dict[Hashable, Any] = field(default_factory=dict)

    def get(self, key: tuple[str | None, ...], compute: Callable[[], T], lasting: bool) -> T:
        """Look a value up, or `compute` it. One whose `key` has an unknown part is not kept."""
        if None in key:
            return compute()
        known = self.lasting if lasting else self.passing
        if key not in known:
            known[key] = compute()
        return known[key]

    def start_fit(self) -> None:
        """Free what served only the fit before."""
        self.passing.clear()


def content_of(tensors: Mapping[str, Tensor]) -> str:
    """Hash the names, shapes and values of some `tensors`."""
    state = xxhash.xxh3_128()
    for name, values in sorted(tensors.items()):
        state.update(f"{name} {tuple(values.shape)} {values.dtype}".encode())
        state.update(values.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy().data)
    return state.hexdigest()
