"""The chains of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, Self

from npa.config.data import CLIP
from npa.config.preprocess import Preprocess
from npa.design.design import Design
from npa.errors import InputError
from npa.preprocessing.baseline import baseline_samples
from npa.preprocessing.chain import Chain
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.steps.scaling import InUnits, Scale


@dataclass(frozen=True)
class Chains:
    """`main` makes the decoder's input. Windows are rejected by their size after `judge`, which only cleans."""

    main: Chain
    judge: Chain | None = None
    baseline: tuple[int, int] | None = None  # the samples of each window whose mean it loses

    @classmethod
    def of(cls, design: Design, preprocess: Preprocess, align: str, adapt: str, volts: float | None = None) -> Self:
        """With `volts`, the signal is in that unit, and is not scaled."""
        if volts and align != "none":
            raise InputError("model.units keeps the signal's size, and align=euclidean changes it. Leave one out.")
        data, layout = design.data, design.layout
        shared: dict[str, Any] = {
            "reference": data.reference,
            "bad_channels": data.bad_channels,
            "bad_spans": data.bad_spans,
            "pooled": adapt == "none",
        }
        main = build_chain(
            preprocess,
            fit_range=data.fit_range,
            event_locked=design.kind.event_locked,
            channels=None if layout.channels == layout.eeg else layout.channels,
            pooled_scale=not design.kind.own_scale,
            scale=InUnits(volts=volts) if volts else Scale.parse({"align": align, "detrend": data.detrend}),
            **shared,
        )
        tmin = design.tmin if design.kind.event_locked and not data.offsets else None
        baseline = None
        if preprocess.baseline:
            baseline = baseline_samples(preprocess.baseline, tmin, design.n_times, layout.sfreq)
        return cls(main, build_chain(Preprocess(filter="none"), **shared) if data.reject_uv else None, baseline)

    def to_dict(self) -> dict[str, Any]:
        main = self.main.to_dict() | {"baseline": list(self.baseline) if self.baseline else None}
        return {"main": main, "judge": self.judge.to_dict() if self.judge else None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        judge = Chain.from_dict(stored["judge"]) if stored["judge"] else None
        baseline = stored["main"].get("baseline")
        return cls(Chain.from_dict(stored["main"]), judge, tuple(baseline) if baseline else None)

    @property
    def clip(self) -> float:
        return inf if any(isinstance(step, InUnits) for step in self.main.steps) else CLIP

    @property
    def per_fold(self) -> bool:
        """Whether the prepared signal depends on who the training subjects are."""
        return self.main.fixed < len(self.main.steps)
