"""Each setting's mean effect over all the others, where a sweep varies two or more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from npa.comparison.breakdowns.factors import Factor, changes_of, contrast, factors_of
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import EffectRow
from npa.kinds.targets import Target
from npa.statistics.inference import ALPHA, corrected_p, holm


class Effect(NamedTuple):
    """The effect of one change (factor, from, to), or the interaction of two."""

    changes: Sequence[tuple[Factor, str, str]]
    values: np.ndarray  # per subject, or per held-out site
    row: EffectRow
    target: Target

    @property
    def detected(self) -> bool:
        return self.row["p_holm"] < ALPHA

    @property
    def label(self) -> str:
        return ", by ".join(
            f"{factor.title}: {factor.readable(after)} against {factor.readable(before)}"
            for factor, before, after in self.changes
        )

    @property
    def size(self) -> str:
        ends = self.target.span(self.row["effect_low"], self.row["effect_high"], signed=True)
        return f"{self.target.text(self.row['effect'], signed=True)} (95 % interval {ends})"


@dataclass(frozen=True)
class Effects:
    factors: list[Factor]
    main: list[Effect]
    interactions: list[Effect]

    @property
    def rows(self) -> list[EffectRow]:
        return [each.row for each in (*self.main, *self.interactions)]

    @property
    def sentences(self) -> Iterator[str]:
        unclear, unpaired = [], []
        for factor in self.factors:
            own = [each for each in self.main if each.changes[0][0] is factor]
            if found := [each for each in own if each.detected]:
                yield f"{_capital(factor.title)} matters: {'; '.join(map(_cost, found))}."
            elif own:
                unclear.append(
                    (factor, max(abs(each.row[end]) for each in own for end in ("effect_low", "effect_high")))
                )
            elif "folds.train_subjects" not in factor.keys:
                unpaired.append(factor.title)
        if unclear:
            target = self.main[0].target
            reach = ", ".join(f"{factor.title} (within ±{target.text(limit)})" for factor, limit in unclear)
            yield f"Over the other settings, no effect was detected for {reach}."
        for each in (each for each in self.interactions if each.detected):
            (factor, before, after), (other, first, second) = each.changes
            yield (
                f"{_capital(factor.title)} and {other.title} interact: the effect of {factor.readable(after)} against "
                f"{factor.readable(before)} changes by {each.size} from {other.readable(first)} to "
                f"{other.readable(second)}."
            )
        if unpaired:
            yield (
                f"No two pipelines differ only in {' or '.join(unpaired)}, so that effect cannot be told from the "
                "others."
            )


def effects_of(title: str, pipelines: Sequence[Pipeline]) -> Effects | None:
    """Holm's correction covers all main effects together, and all interactions together."""
    factors = factors_of(pipelines)
    tested = [each for each in factors if "folds.train_subjects" not in each.keys]  # it has the learning curve
    if len(tested) < 2:
        return None
    scores = np.array([each.scores for each in pipelines])
    if scores.shape[1] < 2:
        return None
    changes = [changes_of(factors, each) for each in tested]
    pairs = [pair for first, second in combinations(changes, 2) for pair in product(first, second)]
    main = _tested(title, factors, scores, pipelines[0], [[change] for own in changes for change in own])
    return Effects(factors, main, _tested(title, factors, scores, pipelines[0], pairs)) if main else None


def _tested(
    title: str,
    factors: Sequence[Factor],
    scores: np.ndarray,
    like: Pipeline,
    wanted: Sequence[Sequence[tuple[Factor, str, str]]],
) -> list[Effect]:
    effects = []
    for changes in wanted:
        weights, cells = contrast(factors, changes)
        if not cells:
            continue
        values = (weights @ scores / like.scale).round(12) * like.scale
        widest = like.target.largest * 2 ** (len(changes) - 1)  # An interaction is a difference of differences.
        mean, low, high = np.clip(like.interval(values), -widest, widest).tolist()
        row = EffectRow(
            data=title,
            kind="main" if len(changes) == 1 else "interaction",
            setting=" x ".join(factor.setting for factor, _, _ in changes),
            level=" x ".join(after for _, _, after in changes),
            reference=" x ".join(before for _, before, _ in changes),
            n_cells=cells,
            n=len(values),
            effect=mean,
            effect_low=low,
            effect_high=high,
            p=corrected_p(values / like.scale),
            p_holm=1.0,
        )
        effects.append(Effect(changes, values, row, like.target))
    for each, adjusted in zip(effects, holm([each.row["p"] for each in effects]), strict=True):
        each.row["p_holm"] = adjusted
    return effects


def _cost(effect: Effect) -> str:
    factor, before, after = effect.changes[0]
    row = effect.row
    low, high = sorted(abs(end) for end in (row["effect_low"], row["effect_high"]))
    target = effect.target
    change = "gains" if target.sign * row["effect"] > 0 else "costs"
    size = f"{target.text(abs(row['effect']))} (95 % interval {target.span(low, high)})"
    return f"against {factor.readable(before)}, {factor.readable(after)} {change} {size}"


def _capital(text: str) -> str:
    return text.replace("the ", "The ", 1) if text.startswith("the ") else f"The setting {text}"
