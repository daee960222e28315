"""A permutation test of a whole pipeline. The signal is prepared once, and everything after it is fitted anew."""

from dataclasses import replace
from itertools import islice

import numpy as np

from npa.batching.split import Seed
from npa.design.design import Design
from npa.design.exchanges import described, permuted_targets
from npa.errors import InputError
from npa.explaining.reopened import Reopened
from npa.machine.devices import own_generators
from npa.statistics.clusters import permutation_p
from npa.study.explanations import Permutations
from npa.study.fitting import unfitted_predictor
from npa.study.held_out import held_out
from npa.study.stored import StoredRun


def check_count(count: int) -> None:
    if count < 19:
        raise InputError(f"A test at 5 % needs at least 19 permutations; got {count}. 199 or 999 are usual.")


def obstacle(stored: StoredRun) -> str | None:
    """Say why a run cannot be tested, if it cannot."""
    if stored.run.adapt == "labelled":
        return "at adapt=labelled, the labels also decide which signal calibrates"
    if not stored.conventions.current:
        return "it was made by an earlier npa"
    first = stored.folder.fold(0)
    return "it trains a network, which is too slow to repeat" if first and first["curves"] else None


@own_generators()
def permutation_test(reopened: Reopened, count: int) -> Permutations:
    """The true targets go through the same code as the permuted ones. Leaves permutations.json in the run's folder."""
    run, study = reopened.stored.run, reopened.study
    design = study.design
    arrangements = [design.targets, *islice(permuted_targets(design, run.seed), count)]

    def of_fold(index: int) -> list[tuple[np.ndarray, np.ndarray | None]]:
        fold = design.folds[index]
        split = design.split(fold)
        pipeline = reopened.stored.pipeline(index)
        signal = study.signal_with(pipeline.population) if pipeline.population else study.signal
        windows, scored = held_out(study, signal, pipeline, split.test, run.control)
        outputs = []
        for targets in arrangements:
            view = replace(study, design=_with_targets(design, targets)).view(split, signal).training
            predictor = unfitted_predictor(run, design).fit(view, Seed(run.seed, index))
            decisions = predictor.decide(windows)
            outputs.append((predictor.probabilities(windows)[scored], None if decisions is None else decisions[scored]))
        return outputs

    by_fold = reopened.by_fold("Permuting", of_fold)
    scores = [
        _score(_with_targets(design, targets), [outputs[at] for outputs in by_fold])
        for at, targets in enumerate(arrangements)
    ]
    sign = design.target.sign
    found = Permutations(
        score=scores[0],
        permuted=scores[1:],
        p=permutation_p(sign * scores[0], sign * np.array(scores[1:])),
        exchanged=described(design),
    )
    reopened.stored.folder.save_explanation("permutations", found)
    return found


def _with_targets(design: Design, targets: np.ndarray) -> Design:
    column = {"value": targets} if design.data.target else {"label": np.array(design.classes, object)[targets]}
    return replace(design, windows=design.windows.assign(**column))


def _score(design: Design, by_fold: list[tuple[np.ndarray, np.ndarray | None]]) -> float:
    """Give the headline score, as a run does."""
    rows = np.concatenate([design.test_rows(fold) for fold in design.folds])
    table = design.windows.iloc[rows].assign(target=design.targets[rows], dummy=0.0, median=0.0, fold=0)
    outputs = np.concatenate([each for each, _ in by_fold])
    own_rule = by_fold[0][1] is not None
    decisions = np.concatenate([each for _, each in by_fold]) if own_rule else None
    scores = design.target.score(design.target.with_outputs(table, outputs, decisions), own_rule)
    values = {subject: own[design.target.metric] for subject, own in scores.items()}
    known = {subject: value for subject, value in values.items() if value is not None}
    return float(design.kind.independent(known, design.sites).mean())
