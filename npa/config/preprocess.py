"""The settings of one preprocessing condition."""

from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator
from typing_extensions import TypedDict

from npa.config.base import DRIFT_CORNER, Band, Corner, Settings
from npa.config.user_code import UserCode
from npa.errors import check_choice
from npa.storage.files import shipped

ComponentClass = Literal["eye", "muscle", "heart", "line_noise", "channel_noise", "other"]  # ICLabel's, but brain
PrepCriterion = Literal["deviation", "hf_noise", "correlation", "ransac"]


class FitOptions(TypedDict, total=False):
    """Departures from the paper's settings, under `fit_spectrum`'s names."""

    mode: Literal["knee", "fixed"]
    peak_width_limits: Band
    max_n_peaks: NonNegativeInt
    min_peak_height: NonNegativeFloat
    peak_threshold: NonNegativeFloat
    plausible: bool


class Preprocess(Settings):
    """One condition. docs/reference/config.md explains each field, as `preprocess.<field>`."""

    name: str = "custom"
    filter: Literal["none", "passband", "exact", "paper", "whiten", "spatial", "monge", "stma"] = "exact"
    line_noise: bool | Annotated[float, Field(gt=10)] = True
    blinks: bool = True
    artefacts: Literal["none", "iclabel", "asr", "asr_iclabel", "autoreject"] = "none"
    iclabel_classes: list[ComponentClass] = ["eye", "muscle", "heart", "line_noise", "channel_noise"]
    iclabel_threshold: Annotated[float, Field(ge=0, le=1)] = 0.8
    asr_cutoff: PositiveFloat = 20.0
    bad_channels: Literal["none", "prep"] = "none"
    prep_criteria: Annotated[list[PrepCriterion], Field(min_length=1)] = ["deviation", "hf_noise", "correlation"]
    prep_bad_time: Annotated[float, Field(gt=0, lt=1)] = 0.1  # PREP's own 0.01 is a single second of a short recording
    reference: Literal["recorded", "average", "csd"] | Annotated[list[str], Field(min_length=1)] = "recorded"
    baseline: tuple[float, float] | None = None  # seconds from the event
    drift: Corner = DRIFT_CORNER  # for fitted filters, as the others are high-passes or nothing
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
    colour: Literal["auto", "white", "pink", "mean"] = "auto"
    peak_boost: NonNegativeFloat = 0.0
    function: str | None = None  # a UserCode, set by npa.train and npa.sweep
    steps: list[dict[str, Any]] = []  # further steps of the chain: each has a `_target_`, and its own settings

    @property
    def function_name(self) -> str | None:
        code = UserCode.parse(self.function)
        return code.name if code else None

    @property
    def fitted(self) -> bool:
        return self.filter not in ("none", "passband")

    @property
    def parametric(self) -> bool:
        """Whether the filter comes from a model of the spectrum, with an exponent and peaks."""
        return self.filter in ("exact", "paper", "whiten")

    @property
    def equalises(self) -> bool:
        """Whether it gives everyone the same background spectrum."""
        return self.filter in ("whiten", "spatial", "monge", "stma")

    @property
    def personal(self) -> bool:
        """Whether it has a cleaner that only a person's own signal can calibrate."""
        return self.artefacts != "none" or self.bad_channels != "none"

    @property
    def changes_signal(self) -> bool:
        cleans = self.line_noise or self.blinks or self.personal or self.reference != "recorded"
        return bool(self.filter != "none" or cleans or self.steps)

    @field_validator("reference", mode="before")
    @classmethod
    def _one_channel(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value.lower() if value.lower() in ("recorded", "average", "csd") else [value]
        return "recorded" if value is None else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fitted_only = ["psd", "fit", "per_channel", "aperiodic", "peaks", "without", "time_varying", "learnable"]
        changed = [key for key in fitted_only if getattr(self, key) != type(self).model_fields[key].default]
        if changed and not self.parametric:
            raise ValueError(f"{changed[0]} needs a fitted filter with a model of the spectrum, such as preprocess=npa")
        if (self.colour != "auto" or self.peak_boost) and self.filter != "spatial":
            raise ValueError("colour and peak_boost belong to preprocess=npa_spatial")
        if self.causal and self.filter in ("spatial", "monge", "stma"):
            raise ValueError(f"the {self.filter} filter has no causal form")
        if not self.fitted and self.drift not in (None, type(self).model_fields["drift"].default):
            raise ValueError("drift needs a fitted filter, such as preprocess=npa; a band has l_freq instead")
        has_edge = self.l_freq is not None or self.h_freq is not None
        if self.filter == ("none" if has_edge else "passband"):
            raise ValueError("l_freq and h_freq need a filter, unlike raw; and bandpass and highpass need one of them")
        if self.baseline and self.baseline[0] >= self.baseline[1]:
            raise ValueError("baseline must end after it starts, as in [-0.2,0]")
        if self.learnable and (self.filter != "exact" or self.causal or set(changed) - {"learnable", "psd", "fit"}):
            raise ValueError("learnable goes with plain preprocess=npa only")
        if self.causal and (self.time_varying or self.filter == "none"):
            raise ValueError("causal needs a filter that does not vary in time")
        if not self.aperiodic and not self.peaks:
            raise ValueError("with aperiodic=false and peaks=0, nothing would pass")
        return self

    @classmethod
    def named(cls, condition: "str | Preprocess", **changes: Any) -> "Preprocess":
        """Return the `condition` of that name in configs/preprocess, such as "npa", with `changes` to any of its
        fields.
        """
        if isinstance(condition, Preprocess):
            return cls.parse(condition.model_dump() | changes)
        files = {path.stem: path for path in sorted((shipped("configs") / "preprocess").glob("*.yaml"))}
        check_choice("preprocess", condition, files)
        return cls.parse(yaml.safe_load(files[condition].read_text(encoding="utf-8")) | changes)
