"""The shares of the background and the rhythms in a decoder's separation, over people."""

from dataclasses import dataclass

import numpy as np

from npa.comparison.pipelines import Pipeline
from npa.config.base import BANDS
from npa.statistics.inference import mean_interval
from npa.study.explanations import Shares

_WITHIN = {"offset": "background", "exponent": "background", **dict.fromkeys(BANDS, "rhythms"), "evoked": "other"}
_MUCH = 0.3


@dataclass(frozen=True)
class Share:
    """A share with its corrected 95 % interval. One that lies `within` another was measured by itself."""

    part: str
    share: float
    low: float
    high: float
    within: str = ""


@dataclass(frozen=True)
class SpectralShares:
    shares: list[Share]  # "background", "rhythms" and "other", each followed by those within it
    obstacle: str | None = None

    def __getitem__(self, part: str) -> Share:
        return next(each for each in self.shares if each.part == part)

    @property
    def cautions(self) -> list[str]:
        if self.obstacle:
            return [f"There are no shares of background and rhythms, because {self.obstacle}."]
        return [
            f"The evoked response accounts for {each.share:.2f} of the separation. Where it varies between trials, "
            "some of it passes for background or for a slow rhythm."
            for each in self.shares
            if each.part == "evoked" and each.share > _MUCH
        ]

    @property
    def sentences(self) -> list[str]:
        if self.obstacle:
            return self.cautions
        background, rhythms = (
            f"{each.share:z.2f} (95 % interval {each.low:.2f} to {each.high:.2f})"
            for each in (self["background"], self["rhythms"])
        )
        sentences = [
            f"The aperiodic background accounts for {background} of the decoder's separation, and the rhythms for "
            f"{rhythms}. Neither explains the remaining {self['other'].share:z.2f}."
        ]
        for whole in ("background", "rhythms"):
            top = max((each for each in self.shares if each.within == whole), key=lambda each: each.share)
            if self[whole].low > 0 and top.low > 0:
                name = top.part if top.part in BANDS else f"the {top.part}"
                sentences.append(f"Of the {whole}, {name} counts most, with {top.share:.2f}.")
        return sentences + self.cautions


def shares_of(pipeline: Pipeline) -> SpectralShares | None:
    """Give those of its first seed, or None unless they have been measured."""
    stored: Shares | None = pipeline.runs[0].folder.explanation("shares")
    if stored is None or stored["obstacle"]:
        return stored and SpectralShares([], stored["obstacle"])
    left = {part: pipeline.independent(values) for part, values in stored["separations"].items()}
    intact = left["intact"]
    if not intact.mean() > 0 or not mean_interval(intact / intact.mean()).low > 0:
        return SpectralShares([], "the decoder's outputs do not separate the targets clearly")
    # A decoder that saturates loses little until both are gone. So each gets the mean of going first and going second.
    taken = {
        "background": (intact - left["background"] + left["rhythms"] - left["both"]) / 2,
        "rhythms": (intact - left["rhythms"] + left["background"] - left["both"]) / 2,
        "other": left["both"],
    }
    shares = []
    for whole, values in taken.items():
        shares.append(_share(whole, values, intact))
        parts = [part for part, within in _WITHIN.items() if within == whole and part in left]
        shares += [_share(part, intact - left[part], intact, whole) for part in parts]
    return SpectralShares(shares)


def _share(part: str, taken: np.ndarray, intact: np.ndarray, within: str = "") -> Share:
    """Take the ratio of the means. Its interval is the delta method's."""
    ratio = taken.mean() / intact.mean()
    share, low, high = mean_interval(ratio + (taken - ratio * intact) / intact.mean())
    return Share(part, share, float(low), float(high), within)
