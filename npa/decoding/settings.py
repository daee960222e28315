"""The settings of a decoder. The others here are at their released import path."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, PrivateAttr, model_validator

from npa.loading.settings import Data, Folds, Training
from npa.preprocessing.settings import Preprocess
from npa.settings import Settings

__all__ = ["Data", "Folds", "Model", "Preprocess", "Training"]

# How a `target` begins whose code exists only in the user's process.
OWN_ESTIMATOR, OWN_NETWORK = "estimator:", "network:"


@dataclass
class OwnDecoder:
    """The user's estimator or module class. Nothing of it is stored but a network's weights."""

    template: Any
    fitted: dict[int, Any] = field(default_factory=dict)  # an estimator per fold


class Model(Settings):
    """A decoder and its optimiser, or an ensemble of `members`."""

    name: str
    target: str | None = None  # dotted path of a torch module with braindecode's constructor arguments
    options: dict[str, Any] = {}
    optimizer: Literal["adamw", "sgd"] = "adamw"
    lr: PositiveFloat = 1e-3
    weight_decay: NonNegativeFloat = 0.0
    members: dict[str, "Model"] = {}
    weight: PositiveFloat = 1.0  # as a member
    event_locked: bool = False  # as a member: it sits out unless the windows are locked to events

    _own: OwnDecoder | None = PrivateAttr(None)

    @property
    def own(self) -> OwnDecoder | None:
        return self._own

    @property
    def is_own(self) -> bool:
        return str(self.target).startswith((OWN_ESTIMATOR, OWN_NETWORK))

    def with_own(self, own: OwnDecoder) -> Self:
        """A copy that carries the user's code."""
        copy = self.model_copy()
        copy._own = own
        return copy

    @property
    def decoders(self) -> dict[str, "Model"]:
        """A single model is an ensemble of one."""
        return self.members or {self.name: self}

    def decoders_for(self, event_locked: bool) -> dict[str, "Model"]:
        """The decoders that suit the design. If none does, all of them."""
        suited = {name: model for name, model in self.decoders.items() if event_locked or not model.event_locked}
        return suited or self.decoders

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.target is None) == (not self.members):
            raise ValueError("a model has either a target or members")
        return self
