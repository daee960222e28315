"""The chains that a decoder's input goes through."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, Self

from npa.config.data import CLIP
from npa.preprocessing.chain import Chain
from npa.preprocessing.steps.scaling import InUnits


@dataclass(frozen=True)
class Chains:
    """`main` makes the decoder's input. Windows are rejected by their size after `rejection`, which only cleans."""

    main: Chain
    rejection: Chain | None = None
    baseline: tuple[int, int] | None = None  # the samples of each window whose mean it loses

    def to_dict(self) -> dict[str, Any]:
        main = self.main.to_dict() | {"baseline": list(self.baseline) if self.baseline else None}
        return {"main": main, "judge": self.rejection.to_dict() if self.rejection else None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        rejection = Chain.from_dict(stored["judge"]) if stored["judge"] else None
        baseline = stored["main"].get("baseline")
        return cls(Chain.from_dict(stored["main"]), rejection, tuple(baseline) if baseline else None)

    @property
    def clip(self) -> float:
        return inf if any(isinstance(step, InUnits) for step in self.main.steps) else CLIP

    @property
    def learnable(self) -> bool:
        """Whether the amplifier is left to the network, as its first layer."""
        return any(getattr(step, "learnable", False) for step in self.main.steps)

    @property
    def per_fold(self) -> bool:
        """Whether the prepared signal depends on who the training subjects are."""
        return self.main.fixed < len(self.main.steps)
