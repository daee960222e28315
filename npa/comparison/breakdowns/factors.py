"""A section's pipelines as a factorial design: which settings vary, and which pipelines differ in just one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from npa.comparison.names import LEVELS, spelled
from npa.comparison.pipelines import Pipeline

_NAMES = {
    "preprocess.name": "the condition",
    "model.name": "the decoder",
    "preprocess.l_freq": "the high-pass",
    "preprocess.h_freq": "the low-pass",
    "preprocess.artefacts": "the artefact cleaning",
    "preprocess.bad_channels": "the search for bad channels",
    "preprocess.reference": "the reference",
    "preprocess.baseline": "the baseline",
    "preprocess.filter": "the filter",
    "preprocess.blinks": "blink removal",
    "preprocess.line_noise": "the removal of line noise",
    "align": "alignment",
}
_PLAINEST = ("none", "null", "false", "recorded", "passband", "all", "subject")
_ABSENT = ""  # a setting that a pipeline's decoder does not have


@dataclass(frozen=True)
class Factor:
    keys: list[str]  # several, if they always change together
    values: list[str]  # of each pipeline

    @property
    def setting(self) -> str:
        return " and ".join(spelled(key.removesuffix(".name")) for key in self.keys)

    @property
    def title(self) -> str:
        return " together with ".join(_NAMES.get(key, spelled(key)) for key in self.keys)

    @property
    def levels(self) -> list[str]:
        """The plainest first."""
        return sorted(filter(None, dict.fromkeys(self.values)), key=lambda level: level not in _PLAINEST)

    def readable(self, level: str) -> str:
        if self.keys[0].endswith("_freq") and len(self.keys) == 1:
            return "none" if level == "null" else f"{float(level):g} Hz"
        return LEVELS.get(level, level) if self.keys[0] in ("preprocess.filter", "preprocess.artefacts") else level


def factors_of(pipelines: Sequence[Pipeline]) -> list[Factor]:
    """What a condition's or a decoder's name brings with it is part of that name."""
    table = pd.DataFrame([each.runs[0].essence for each in pipelines]).drop(columns=["seed", "control"]).fillna(_ABSENT)
    varied = [key for key in table if table[key].nunique() > 1]

    def follows(key: str, other: str) -> bool:
        return key != other and table.groupby(other)[key].nunique().max() == 1

    owners = {"preprocess": "preprocess.name", "model": "model.name", "trainer": "model.name"}
    varied = [key for key in varied if not follows(key, owners.get(key.split(".")[0], key))]
    varied = [key for key in varied if key != "adapt" or not any(follows(key, other) for other in varied)]
    varied = [key for key in varied if not key.endswith(".digest")]  # it goes with the weights
    alike: dict[bytes, list[str]] = {}
    for key in varied:
        alike.setdefault(pd.factorize(table[key])[0].tobytes(), []).append(key)
    return [
        Factor(keys, [", ".join(filter(None, row)) for row in table[keys].to_numpy().tolist()])
        for keys in alike.values()
    ]


def contrast(factors: Sequence[Factor], changes: Sequence[tuple[Factor, str, str]]) -> tuple[np.ndarray, int]:
    """Weights on the pipelines for one change (factor, from, to), or for the interaction of two; and how many cells.

    A cell is a choice of all other settings for which every needed pipeline ran. Each counts the same, so that a
    missing pipeline cannot pass another setting's effect off as this one's.
    """
    others = [each for each in factors if all(each is not changed for changed, _, _ in changes)]
    count = len(factors[0].values)
    corner = [tuple(factor.values[at] for factor, _, _ in changes) for at in range(count)]
    signs = {(): 1.0}
    for _, before, after in changes:
        signs = {(*key, level): sign * way for key, sign in signs.items() for level, way in ((before, -1), (after, 1))}  # type: ignore[misc]

    def agree(first: int, second: int) -> bool:
        pairs = ((each.values[first], each.values[second]) for each in others)
        return all(a == b or _ABSENT in (a, b) for a, b in pairs)

    cells: list[list[int]] = [[]]
    for wanted in signs:
        members = [at for at in range(count) if corner[at] == wanted]
        cells = [[*cell, at] for cell in cells for at in members if all(agree(at, other) for other in cell)]
    weights = np.zeros(count)
    for cell in cells:
        weights[cell] += np.array(list(signs.values())) / len(cells)
    return weights, len(cells)


def changes_of(factors: Sequence[Factor], factor: Factor) -> list[tuple[Factor, str, str]]:
    """Return each level against the plainest that it can be paired with."""
    found: dict[str, tuple[Factor, str, str]] = {}
    for before, after in combinations(factor.levels, 2):
        if after not in found and contrast(factors, [(factor, before, after)])[1]:
            found[after] = factor, before, after
    return list(found.values())
