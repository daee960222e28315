"""The settings of one preprocessing condition."""

from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator
from typing_extensions import TypedDict

from npa.config.base import DRIFT_CORNER, Band, Corner, Settings
from npa.config.user_code import UserCode
from npa.errors import check_choice
from npa.storage.files import shipped


class FitOptions(TypedDict, total=False):
    """Departures from the paper's settings, under `fit_spectrum`'s names."""

    mode: Literal["knee", "fixed"]
    peak_width_limits: Band
    max_n_peaks: NonNegativeInt
    min_peak_height: NonNegativeFloat
    peak_threshold: NonNegativeFloat
    plausible: bool


class Preprocess(Settings):
    """One condition. docs/reference.md explains each field, as `preprocess.<field>`."""

    name: str = "custom"
    filter: Literal["none", "passband", "exact", "paper", "whiten", "spatial", "monge"] = "exact"
    line_noise: bool | Annotated[float, Field(gt=10)] = True
    blinks: bool = True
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
    colour: Literal["auto", "white", "mean"] = "auto"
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
        return self.filter in ("whiten", "spatial", "monge")

    @property
    def changes_signal(self) -> bool:
        return bool(self.filter != "none" or self.line_noise or self.blinks or self.steps)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fitted_only = ["psd", "fit", "per_channel", "aperiodic", "peaks", "without", "time_varying", "learnable"]
        changed = [key for key in fitted_only if getattr(self, key) != type(self).model_fields[key].default]
        if changed and not self.parametric:
            raise ValueError(f"{changed[0]} needs a fitted filter with a model of the spectrum, such as preprocess=npa")
        if (self.colour != "auto" or self.peak_boost) and self.filter != "spatial":
            raise ValueError("colour and peak_boost belong to preprocess=npa_spatial")
        if self.causal and self.filter in ("spatial", "monge"):
            raise ValueError(f"the {self.filter} filter has no causal form")
        if not self.fitted and self.drift not in (None, type(self).model_fields["drift"].default):
            raise ValueError("drift needs a fitted filter, such as preprocess=npa; a band has l_freq instead")
        has_edge = self.l_freq is not None or self.h_freq is not None
        if self.filter != "spatial" and (self.filter == "passband") != has_edge:
            raise ValueError(
                "l_freq and h_freq belong to preprocess=npa_spatial, bandpass and highpass; the last two need one"
            )
        if self.learnable and (self.filter != "exact" or self.causal or set(changed) - {"learnable", "psd", "fit"}):
            raise ValueError("learnable goes with plain preprocess=npa only")
        if self.causal and (self.time_varying or self.filter == "none"):
            raise ValueError("causal needs a filter that does not vary in time")
        if not self.aperiodic and not self.peaks:
            raise ValueError("with aperiodic=false and peaks=0, nothing would pass")
        return self

    @classmethod
    def named(cls, condition: "str | Preprocess", **changes: Any) -> "Preprocess":
        """The `condition` of that name in configs/preprocess, such as "npa", with `changes` to any of its fields."""
        if isinstance(condition, Preprocess):
            return cls.parse(condition.model_dump() | changes)
        files = {path.stem: path for path in sorted((shipped("configs") / "preprocess").glob("*.yaml"))}
        check_choice("preprocess", condition, files)
        return cls.parse(yaml.safe_load(files[condition].read_text(encoding="utf-8")) | changes)
