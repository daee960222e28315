"""The settings of a decoder and of its training."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, PrivateAttr, model_validator

from npa.config.base import Settings
from npa.config.user_code import UserCode, UserDecoder
from npa.errors import InputError

BRAINDECODE = "npa.decoding.models.braindecode.Braindecode"
_TUNABLE_FIELDS = ("optimizer", "lr", "weight_decay", "latent_alignment", "pool_windows")
_FIXED_OPTIONS = ("units", "weights", "freeze", "estimator")  # They decide the signal, the stored files or the family.
_LEAST_SHARE = 0.25  # of its windows, which even the largest study draws in an epoch


class Training(Settings):
    max_epochs: PositiveInt = 12
    batch_size: Annotated[int, Field(ge=2)] = 32
    batches_per_epoch: PositiveInt | None = None
    usual_windows: PositiveInt | None = 1000  # An epoch is one pass in a study of this size, or else in any.
    min_batches: PositiveInt = 8  # per epoch: a small study goes through its windows several times
    schedule: Literal["cosine", "constant"] = "cosine"
    keep: Literal["best", "last"] = "last"
    patience: PositiveInt | None = None
    augment: bool = False
    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    precision: Literal["32-true", "16-mixed", "bf16-mixed"] = "32-true"
    memory_gb: PositiveFloat | None = None

    @property
    def inference_batch_size(self) -> int:
        return min(2 * self.batch_size, 128)

    def batches_in(self, n_windows: int, ranks: int = 1) -> int:
        """Count the steps of an epoch in a study of that many training windows. They grow with its square root.

        Several `ranks` share them out.
        """
        drawn = float(n_windows)
        if self.usual_windows is not None:
            drawn = max(math.sqrt(n_windows * self.usual_windows), _LEAST_SHARE * n_windows)
        return self.batches_per_epoch or max(self.min_batches, round(drawn / ranks / self.batch_size))


class Model(Settings):
    """A decoder and its optimiser, or an ensemble of `members`."""

    name: str
    target: str | None = None  # dotted path of a torch module with braindecode's constructor arguments
    options: dict[str, Any] = {}
    optimizer: Literal["adamw", "sgd"] = "adamw"
    lr: PositiveFloat = 1e-3
    weight_decay: NonNegativeFloat = 0.0
    latent_alignment: bool | None = None  # Features are standardised per person. An ensemble's overrules its members'.
    pool_windows: bool = False  # In a study of groups, all windows of a person get the mean of a network's logits.
    members: dict[str, "Model"] = {}
    weight: PositiveFloat = 1.0  # as a member
    event_locked: bool = False  # as a member: it sits out unless the windows are locked to events
    by_subject: bool | None = None  # as a member: it takes part only where the label belongs to the subject, or not
    predicts: Literal["classes", "number"] | None = None  # as a member: it takes part only for such a target
    most_channels: PositiveInt | None = None  # as a member: it sits out where there are more
    combine: Literal["mean", "stacked"] = "mean"  # the members
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}  # settings that each fold chooses among
    centring: Literal["person", "session", "training", "auto"] = "person"  # whose means its features are relative to
    context: tuple[NonNegativeFloat, NonNegativeFloat] | None = None  # seconds before and after; stages have a default

    _own: UserDecoder | None = PrivateAttr(None)

    @property
    def own(self) -> UserDecoder | None:
        return self._own

    @property
    def code(self) -> UserCode | None:
        """If it was given as an object, and not by its dotted path."""
        return UserCode.parse(self.target)

    @property
    def is_estimator(self) -> bool:
        return self.code is not None and self.code.kind == "estimator"

    @property
    def pretrained(self) -> bool:
        return any(each.target == BRAINDECODE and each.options.get("weights") for each in self.decoders.values())

    @property
    def volts_per_unit(self) -> float | None:
        """Where a network of braindecode's states the units of its input."""
        units = self.options.get("units") if self.target == BRAINDECODE else None
        if units is None:
            return None
        if not (found := re.fullmatch(r"(\d*\.?\d*[1-9]\d*)? ?([muµμn]?)V", str(units))):
            raise InputError(f"model.units must be like V, uV or 100uV; got {units!r}.")
        return float(found[1] or 1) * {"": 1, "m": 1e-3, "n": 1e-9}.get(found[2], 1e-6)

    def with_own(self, own: UserDecoder) -> Self:
        """Return a copy that carries the user's code."""
        copy = self.model_copy()
        copy._own = own
        return copy

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Give a copy with one choice from its grid."""
        fields = {key: value for key, value in settings.items() if key in _TUNABLE_FIELDS}
        options = self.options | {key: value for key, value in settings.items() if key not in fields}
        chosen = self.parse(self.model_dump() | fields | {"options": options, "grid": {}})
        chosen._own = self._own
        return chosen

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """Every combination of the values in its grid. Without a grid, there is one that changes nothing."""
        return [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]

    @property
    def decoders(self) -> dict[str, "Model"]:
        """A single model is an ensemble of one."""
        overruling = {} if self.latent_alignment is None else {"latent_alignment": self.latent_alignment}
        members = {name: member.model_copy(update=overruling) for name, member in self.members.items()}
        return members or {self.name: self}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.target is None) == (not self.members):
            raise ValueError("a model has either a target or members")
        if any(member.volts_per_unit for member in self.members.values()):
            raise ValueError("the members of an ensemble share their input, so none can have units of its own")
        if any(member.context or member.centring != "person" for member in self.members.values()):
            raise ValueError("context and centring hold for a whole ensemble, so set model.context or model.centring")
        if self.grid and self.members:
            raise ValueError(
                f"each member has a grid of its own, such as model.members.{next(iter(self.members))}.grid"
            )
        fixed = {*type(self).model_fields, "_target_", *_FIXED_OPTIONS} - set(_TUNABLE_FIELDS)
        if refused := fixed & set(self.grid):
            raise ValueError(
                f"{min(refused)} cannot be in a grid, which takes a model's own settings; sweep it with -m"
            )
        return self
