"""What a step of the chain is: settings that are calibrated on some signal, and then applied to any piece."""

import inspect
import math
import pkgutil
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, TypedDict, get_type_hints

import numpy as np
import torch
from torch import Tensor

from npa.config.base import Settings
from npa.errors import InputError, naming
from npa.preprocessing.calibration import Calibration, Channels
from npa.storage.records import restored

OWN_STEPS = "npa.preprocessing.steps."


class Stage(IntEnum):
    """Where a step goes. Within a stage, a user's steps follow npa's own."""

    CLEAN = 1  # on all channels; in a study, conditions that agree up to here share the result
    FILTER = 2
    SCALE = 3


class Outline(TypedDict, total=False):
    """What the steps found in one subject's signal. A user's step may add keys of its own."""

    mains: dict[str, float] | None
    blink: dict[str, Any] | None
    bad_channels: list[str]
    drift: float
    exponent: float
    fit_r_squared: float
    filter_r_squared: float
    shrinkage: float | None
    fit_range: Sequence[float]
    prep: list[str]  # the channels that were interpolated
    prep_skipped_noise: bool
    iclabel: dict[str, Any]  # of how many `components`, the classes of those `removed`, and their share of the `power`
    asr: dict[str, float]  # the shares of the `time` that was changed, and of the `power` that was removed
    autoreject: dict[str, float]  # the share of the channels' seconds that was `repaired`


class Horizon(NamedTuple):
    """How many samples before and after a sample its output depends on."""

    before: int = 0
    after: int = 0

    @classmethod
    def of_kernel(cls, n_taps: int, causal: bool = False) -> "Horizon":
        return cls(n_taps - 1, 0) if causal else cls(n_taps // 2, n_taps // 2)


class Calibrated:
    """What a step has learned. As a dataclass of plain values and `Array`s, it can be stored without further code."""

    def __call__(self, piece: Tensor) -> Tensor:
        """Turn a continuous `piece` (channels, time) into one of the same length. The input is left as it is."""
        raise NotImplementedError

    def after(self, channels: Channels) -> Channels:
        """Return the rows of the output, given those of the input."""
        return channels

    def horizon(self) -> Horizon | None:
        """Say how much signal a stream must give it around a window. Without an answer, it cannot stream."""
        return None

    def outline(self) -> Outline:
        return {}

    def exported(self) -> Mapping[str, Any] | None:
        """Return the filter that a user can load again, if this is one."""
        return None


class Overwriting(Calibrated):
    """A calibrated step that can write over its input.

    A study's pieces are its own to use up, so a long one is in memory once.
    """

    takes_stacks: ClassVar[bool] = False  # whether `overwrite` also takes many trials as (trials, channels, time)

    def __call__(self, piece: Tensor) -> Tensor:
        return self.overwrite(piece.clone(memory_format=torch.contiguous_format))

    def overwrite(self, piece: Tensor) -> Tensor:
        raise NotImplementedError


class Step(Settings):
    """Its fields are its settings. Runs store them, so a new field's default must keep the old behaviour."""

    stage: ClassVar[Stage] = Stage.FILTER
    lazy: ClassVar[bool] = False  # so cheap that applying it at each reading beats storing its output
    learns: ClassVar[bool] = True  # whether `calibrate` looks at the samples
    late_imports: ClassVar[Sequence[str]] = ()  # modules that take long to import, and that `calibrate` needs

    def check(self, channels: Channels) -> None:
        """Refuse, before any work, what the step could not do with a recording of these `channels`."""

    def calibrate(self, calibration: Calibration) -> Calibrated:
        """Learn from `calibration`, and from nothing else. Annotate the result with its own class."""
        raise NotImplementedError

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        """Return a clause for the methods paragraph. There is an outline per `unit`: a subject, or a session."""
        return f"the step {self!r}"

    @property
    def instead_of_streaming(self) -> str:
        """Say why it cannot stream and what to train instead, in case its calibrated step has no `horizon`."""
        return (
            f"the step {type(self).__name__} does not say how much signal it needs. Give its calibrated step a "
            "`horizon`, as docs/contributing.md shows, or train without it."
        )

    @property
    def keeps_offset(self) -> bool:
        """Whether a channel's level still means something afterwards."""
        return False

    def draws_on(self, names: Sequence[str]) -> Sequence[str]:
        """List those of the channels `names` without which its output on the others would mean something else."""
        users_cleaning = self.stage == Stage.CLEAN and not type(self).__module__.startswith(OWN_STEPS)
        return names if users_cleaning else []

    @property
    def highest_frequency(self) -> float:
        """The frequency in Hz above which it lets nothing pass."""
        return math.inf

    @property
    def has_population(self) -> bool:
        return type(self).survey is not Step.survey

    def survey(self, calibration: Calibration) -> np.ndarray:
        """Return one subject's contribution to the population part. A step has such a part if it defines this."""
        raise NotImplementedError

    def pool(self, surveys: np.ndarray) -> np.ndarray:
        """Return the population part, from the `surveys` (subjects, ...) of a fold's training subjects."""
        return surveys.mean(0)

    def measure(self, calibration: Calibration) -> Any:
        """Return all that `calibrate` and `survey` need of the samples.

        A study then takes it once for all its folds.
        """

    def combine(self, measures: Sequence[Any]) -> Any:
        """What `measure` would give for several subjects who weigh the same."""
        raise NotImplementedError

    def restore(self, stored: Mapping[str, Any]) -> Calibrated:
        return restored(get_type_hints(self.calibrate)["return"], stored)

    def to_dict(self) -> dict[str, Any]:
        return {"_target_": f"{type(self).__module__}.{type(self).__qualname__}", **self.model_dump(mode="json")}

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Step":
        """This imports the module that `_target_` names."""
        target = str(stored.get("_target_"))
        try:
            kind = pkgutil.resolve_name(target)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"The step {target} cannot be imported ({error}). A step needs a _target_ such as my_module.MyStep, "
                "whose folder is on PYTHONPATH."
            ) from error
        if not (inspect.isclass(kind) and issubclass(kind, Step)):
            raise InputError(f"{target} is not a step. Derive it from npa.preprocessing.step.Step.")
        with naming(target):
            return kind.parse({key: value for key, value in stored.items() if key != "_target_"})


def share(outlines: Sequence[Outline], key: str, unit: str) -> str:
    """Say, for `describe`, in how many outlines `key` is set."""
    return f"{sum(bool(each.get(key)) for each in outlines)} of {len(outlines)} {unit}s"
