"""Typed settings of the data, the preprocessing and the training. Light to import, so mistakes are caught at once.

The defaults here are the defaults of the config; docs/reference.md explains each key.
"""

from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)
from typing_extensions import TypedDict

from npa.errors import InputError, check_choice
from npa.storage import shipped

Band = tuple[NonNegativeFloat, PositiveFloat]

BANDS = {"delta": (1.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, 50.0)}


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def parse(cls, values: Any) -> Self:
        """From a mapping; a wrong value becomes an InputError that names its key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
            message = first["msg"].removeprefix("Value error, ")
            got = "" if isinstance(first["input"], dict) else f"; got {first['input']!r}"
            raise InputError(f"{key or 'Settings'}: {message}{got}.") from None


class Data(Settings):
    """A data set and its windows. These settings are the same for every condition of a comparison."""

    name: str
    root: str | None = None
    finder: str | None = None  # a module with a `find`; by default npa.recordings.sets.<name>
    options: dict[str, Any] = {}  # for `find`
    subjects: list[str] | None = None
    channels: list[str] | str = "all"  # names, a key of `subsets`, `all` or `common`
    subsets: dict[str, list[str]] = {}
    eog: list[str] | None = None
    sfreq: PositiveFloat | None = 128.0
    window: PositiveFloat = 2.0
    stride: PositiveFloat | None = None
    tmin: float = 0.0
    events: dict[str, str] | None = None
    offsets: dict[str, list[float]] = {}
    blocks: bool = False
    fit_range: Band | None = None
    fit_scope: Literal["subject", "session"] = "subject"
    reference: Literal["average"] | None = None
    bad_channels: Literal["zero", "interpolate"] = "zero"
    detrend: bool = False
    reject_uv: PositiveFloat | None = None


class FitOptions(TypedDict, total=False):
    """Departures from the paper's settings, under `fit_spectrum`'s names."""

    mode: Literal["knee", "fixed"]
    peak_width_limits: Band
    max_n_peaks: NonNegativeInt
    min_peak_height: NonNegativeFloat
    peak_threshold: NonNegativeFloat


class Preprocess(Settings):
    """One condition."""

    name: str = "custom"
    filter: Literal["none", "passband", "exact", "paper", "whiten"] = "exact"
    line_noise: bool | Annotated[float, Field(gt=10)] = True
    blinks: bool = True
    l_freq: PositiveFloat | None = None
    h_freq: PositiveFloat | None = None
    psd: Literal["multitaper", "welch"] = "multitaper"
    fit: FitOptions = {}
    per_channel: bool = False
    aperiodic: bool = True
    peaks: NonNegativeFloat = 1.0
    without: Literal["delta", "theta", "alpha", "beta", "gamma"] | Band | None = None
    time_varying: bool = False
    varying_window: PositiveFloat = 20.0
    causal: bool = False
    calibration: PositiveFloat = 30.0
    learnable: bool = False

    @property
    def fitted(self) -> bool:
        return self.filter not in ("none", "passband")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fitted_only = ["psd", "fit", "per_channel", "aperiodic", "peaks", "without", "time_varying", "learnable"]
        changed = [key for key in fitted_only if getattr(self, key) != type(self).model_fields[key].default]
        if changed and not self.fitted:
            raise ValueError(f"{changed[0]} needs a fitted filter, such as preprocess=npa")
        if (self.filter == "passband") != (self.l_freq is not None or self.h_freq is not None):
            raise ValueError("l_freq and h_freq belong to preprocess=bandpass and highpass, which need one of them")
        if self.learnable and (self.filter != "exact" or self.causal or set(changed) - {"learnable", "psd", "fit"}):
            raise ValueError("learnable goes with plain preprocess=npa only")
        if self.causal and (self.time_varying or self.filter == "none"):
            raise ValueError("causal needs a filter that does not vary in time")
        if not self.aperiodic and not self.peaks:
            raise ValueError("with aperiodic=false and peaks=0, nothing would pass")
        return self

    @classmethod
    def named(cls, condition: "str | Preprocess", **changes: Any) -> "Preprocess":
        """A condition of configs/preprocess, with `changes`."""
        if isinstance(condition, Preprocess):
            return cls.parse(condition.model_dump() | changes)
        files = {path.stem: path for path in sorted((shipped("configs") / "preprocess").glob("*.yaml"))}
        check_choice("preprocess", condition, files)
        return cls.parse(yaml.safe_load(files[condition].read_text(encoding="utf-8")) | changes)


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

    @property
    def decoders(self) -> dict[str, "Model"]:
        """A single model is an ensemble of one."""
        return self.members or {self.name: self}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.target is None) == (not self.members):
            raise ValueError("a model has either a target or members")
        return self


class Training(Settings):
    max_epochs: PositiveInt = 12
    batch_size: Annotated[int, Field(ge=2)] = 32
    batches_per_epoch: PositiveInt | None = None
    min_batches: PositiveInt = 8  # per epoch: a small study goes through its windows several times
    schedule: Literal["cosine", "constant"] = "cosine"
    keep: Literal["best", "last"] = "last"
    patience: PositiveInt | None = None
    augment: bool = False
    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    precision: Literal["32-true", "16-mixed", "bf16-mixed"] = "32-true"
    memory_gb: PositiveFloat | None = None


class Folds(Settings):
    name: Literal["loso", "kfold"] = "loso"
    n: Annotated[int, Field(ge=2)] = 5
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.1
    seed: NonNegativeInt = 0
    parts: PositiveInt = 1
    part: NonNegativeInt = 0

    @model_validator(mode="after")
    def _part_exists(self) -> Self:
        if self.part >= self.parts:
            raise ValueError(f"part counts from 0 and must be under parts, which is {self.parts}")
        return self
