"""Each setting's effect, in grids whose truth is known."""

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from npa.comparison.breakdowns.effects import effects_of
from npa.comparison.pipelines import Pipeline
from npa.kinds.targets import Classes

LEVELS = {
    "preprocess.l_freq": ["0.1", "1.0"],
    "preprocess.artefacts": ["none", "iclabel", "asr"],
    "preprocess.reference": ["recorded", "average"],
}
CELLS = [dict(zip(LEVELS, values, strict=True)) for values in product(*LEVELS.values())]


@dataclass(frozen=True)
class Scored(Pipeline):
    given: np.ndarray = None
    scale = 1.0

    @property
    def scores(self):
        return self.given


def pipeline(settings, scores):
    essence = {"seed": "0", "control": "none", "preprocess.name": "highpass", "model.name": "best"} | settings
    run = SimpleNamespace(essence=essence, target=Classes(["a", "b"]))
    return Scored("highpass", "best", [run], given=np.asarray(scores, float))


def grid(rng, truth, missing=0, noise=0.03):
    level = rng.normal(0.7, 0.1, 12)
    cells = [CELLS[at] for at in sorted(rng.permutation(len(CELLS))[missing:])]
    return effects_of("grid", [pipeline(each, level + truth(each) + rng.normal(0, noise, 12)) for each in cells])


def ica_costs(cell):
    return -0.06 * (cell["preprocess.artefacts"] == "iclabel")


@pytest.mark.parametrize("missing", [0, 3])
def test_a_planted_effect_is_found_and_the_others_raise_few_alarms(missing):
    found, alarms = [], []
    for seed in range(100):
        effects = grid(np.random.default_rng(seed), ica_costs, missing)
        planted = [each for each in effects.main if "iclabel" in (each.row["level"], each.row["reference"])]
        found.append(any(each.detected for each in planted))
        alarms.append(any(each.detected for each in effects.main if all(each is not other for other in planted)))
    assert np.mean(found) > 0.85 and np.mean(alarms) <= 0.07


def test_missing_pipelines_bias_nothing_even_where_other_settings_interact():
    def truth(cell):
        return ica_costs(cell) * (1 + 2 * (cell["preprocess.l_freq"] == "1.0"))

    for seed in range(20):
        rows = grid(np.random.default_rng(seed), truth, missing=4, noise=0).rows
        assert all(abs(row["effect"]) < 1e-9 for row in rows if "reference" in row["setting"])


def test_the_sentences_name_effects_and_interactions():
    def truth(cell):
        return ica_costs(cell) * (1 + 2 * (cell["preprocess.l_freq"] == "1.0"))

    effects = grid(np.random.default_rng(0), truth, noise=0.01)
    text, (interaction,) = " ".join(effects.sentences), [each for each in effects.interactions if each.detected]
    assert "The artefact cleaning matters: against none, ICLabel costs 0.1" in text
    assert "no effect was detected for the reference" in text
    assert "The high-pass and the artefact cleaning interact" in text
    assert interaction.row["effect"] == pytest.approx(-0.12, abs=0.01)


def test_settings_that_always_change_together_are_one():
    cells = [
        {"align": a, "data.detrend": b, "model.name": m}
        for a, b in (("none", "false"), ("euclidean", "true"))
        for m in "xy"
    ]
    rows = effects_of("grid", [pipeline(each, np.arange(6)) for each in cells]).rows
    assert {row["setting"] for row in rows if row["kind"] == "main"} == {"model", "align and data.detrend"}
