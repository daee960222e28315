"""What else than the signal tells the classes apart. Each nuisance is decoded by itself, on the run's own folds.

Where classes lie within people, the held-out subjects' scores are tested as a pipeline's are. Where each person has
one class, the labels are permuted between them. Holm's correction allows for the number of nuisances.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.tree import DecisionTreeClassifier

from npa.design.design import Design
from npa.design.nuisances import Nuisance, levels_of, of_headers, of_order, of_recordings, total_length
from npa.design.number_confounds import predicting_the_number
from npa.design.side_table import readings_of, repeats_label_or_subject
from npa.findings.raising import warn_of
from npa.findings.wording import CONFOUND, NUMBER_CONFOUND, TIME_OF_NIGHT
from npa.statistics.inference import ALPHA, above_p, holm
from npa.statistics.scores import balanced_accuracy

_PERMUTATIONS = 2000
_LEAST_EDGE = 0.04  # over chance. A pipeline cannot gain more from a nuisance than that scores by itself.
_NEARLY_PERFECT = 0.95


class Confound(TypedDict):
    name: str
    score: float  # its balanced accuracy alone, on the study's folds
    p: float  # corrected
    origin: NotRequired[str]  # such as time, length, overlap, channels or spans
    control: NotRequired[str | None]  # the one that measures its harm


class Confounds(TypedDict):
    tested: list[str]
    found: list[Confound]
    repeats: list[str]  # columns that only repeat the label or the subject
    suspected: NotRequired[list[Confound]]  # those that rest on a guess about the order of the recordings
    untested: NotRequired[list[str]]  # what could not be read
    dummy_mae: NotRequired[float]  # for a number, whose scores are mean absolute errors


class _Table(NamedTuple):
    """The rows that are decoded, which are windows or people, and each fold's training and test rows."""

    subjects: np.ndarray
    targets: np.ndarray
    splits: list[tuple[np.ndarray, np.ndarray]]
    n_classes: int


def find_confounds(design: Design, measured: Iterable[Nuisance] = ()) -> Confounds:
    """Test the headers and the side table of a `design` that has its folds, and whatever else was `measured`."""
    result = Confounds(tested=[], found=[], repeats=[], suspected=[], untested=[])
    stated = [*of_headers(design), *_of_columns(design, result)]
    if design.data.target:
        order = of_order(design)[0] if design.kind.unit == "window" else []
        nuisances = _varying([*measured, *order, total_length(design), *stated])
        result["dummy_mae"], outcomes = predicting_the_number(design, nuisances)
    elif design.kind.unit == "person":
        known = [total_length(design), *stated, *measured]
        nuisances = _varying(each._replace(values=_per_person(design, each.values)) for each in known)
        outcomes = _between_people(design, nuisances)
    else:
        order, complete = of_order(design)
        if not complete:
            result["untested"].append("the order of the files, which have neither dates nor numbers")
        nuisances = _varying([*measured, *order, *stated])
        outcomes = _within_people(design, nuisances)
    result["tested"] = list(dict.fromkeys(each.name for each in nuisances))

    origins = set()
    sign = design.target.sign
    chance = result.get("dummy_mae", 1 / len(design.classes))
    unit = result.get("dummy_mae", 1)
    for nuisance, score, p in sorted(outcomes, key=lambda each: -round(sign * each[1] / unit, 2)):
        origin = nuisance.origin, nuisance.certain
        if origin not in origins and sign * (score - chance) > _LEAST_EDGE * unit:
            origins.add(origin)
            confound = Confound(name=nuisance.name, score=score, p=p, origin=nuisance.origin, control=nuisance.control)
            result["found" if nuisance.certain else "suspected"].append(confound)
    return result


def warn_of_confounds(confounds: Confounds, design: Design) -> None:
    """That stages follow the time is no flaw of a study, and only says what a pipeline has to beat."""
    if "dummy_mae" in confounds:
        for confound in (*confounds["found"], *confounds["suspected"]):
            warn_of(NUMBER_CONFOUND, chance=confounds["dummy_mae"], **confound | {"control": None})
        return
    n_classes = len(design.classes)
    has_stages = design.has_stages
    for confound in confounds["found"]:
        natural = has_stages and confound["origin"] == "time"
        warn_of(TIME_OF_NIGHT if natural else CONFOUND, chance=1 / n_classes, **confound)
    for confound in confounds["suspected"]:
        warn_of("listed_order", chance=1 / n_classes, **confound)


def _of_columns(design: Design, result: Confounds) -> list[Nuisance]:
    """Read the side table, and note in `result` which columns are not tested."""
    table = pd.DataFrame([{"session": source.session, **source.columns} for source in design.sources]).fillna("")
    rows = design.windows[["subject", "label", "source"]].drop_duplicates()
    if design.data.target:  # A column repeats a number only by being the same for everyone who has that number.
        rows = rows.assign(label=rows.source.map(design.windows.groupby("source").value.first()))
    nuisances = []
    for name, cells in table.loc[:, table.nunique() > 1].items():
        if repeats_label_or_subject(name, cells.iloc[rows.source].set_axis(rows.index), rows):
            result["repeats"].append(name)
        elif readings := readings_of(name, cells):
            nuisances += [of_recordings(design, f"column {name}", reading) for reading in readings]
        else:
            result["untested"].append(f"the column {name}, which holds neither numbers, dates nor categories")
    return nuisances


def _varying(nuisances: Iterable[Nuisance]) -> list[Nuisance]:
    return [each for each in nuisances if np.ptp(each.values, axis=0).any()]


def _per_person(design: Design, values: np.ndarray) -> np.ndarray:
    """Reduce a value per window to the commonest code or the mean number of each subject."""
    people = design.windows.groupby("subject", sort=False).indices.values()
    if values.dtype.kind == "i":
        return np.array([np.bincount(values[rows]).argmax() for rows in people])
    # The first is taken out, so that equal numbers have exactly that mean.
    return np.array([values[rows[0]] + (values[rows] - values[rows[0]]).mean(0) for rows in people])


def _within_people(design: Design, nuisances: Sequence[Nuisance]) -> list[tuple[Nuisance, float, float]]:
    """Give those that decode, each with its score and its corrected p."""
    subjects = pd.factorize(design.windows.subject)[0]
    splits = [(design.training_rows(fold), design.test_rows(fold)) for fold in design.folds]
    table = _Table(subjects, design.targets, splits, len(design.classes))
    same_person = subjects[1:] == subjects[:-1]
    changing = [each for each in nuisances if np.diff(each.values, axis=0)[same_person].any()]
    scores = []
    for nuisance in changing:
        # A class may lie on both sides of the others, as in rest, task, rest.
        confusions = _confusions(nuisance.values, table, 2 * table.n_classes - 1)
        scores.append(np.array([score for score in map(balanced_accuracy, confusions) if score is not None]))
    # A pipeline is tested once. To be as sensitive, each cause that noise can score by is corrected by itself.
    causes = {each.origin for each in changing if each.control}
    families = [each.origin if each.origin in causes else "" for each in changing]
    p_values = pd.Series([above_p(own, 1 / table.n_classes) for own in scores], dtype=float)
    corrected = p_values.groupby(families).transform(lambda own: holm(own.tolist())).tolist() if changing else []
    outcomes = zip(changing, scores, corrected, strict=True)
    return [(nuisance, float(own.mean()), p) for nuisance, own, p in outcomes if p < ALPHA]


def _between_people(design: Design, nuisances: Sequence[Nuisance]) -> list[tuple[Nuisance, float, float]]:
    """Give those that go with the class, each with its score and its corrected p."""
    firsts = design.windows.drop_duplicates("subject")
    splits = [
        (
            np.flatnonzero(firsts.subject.isin(fold.train_subjects)),
            np.flatnonzero(firsts.subject.isin(fold.test_subjects)),
        )
        for fold in design.folds
    ]
    table = _Table(np.arange(len(firsts)), design.targets[firsts.index], splits, len(design.classes))
    count = max(_PERMUTATIONS, 100 * len(nuisances))
    permuted = np.random.default_rng(0).permuted(np.tile(table.targets, (count, 1)), axis=1)
    draws = np.vstack([table.targets, permuted])
    p_values = [_permutation_p(each.values, draws) for each in nuisances]
    outcomes = []
    for nuisance, alone, corrected in zip(nuisances, p_values, holm(p_values), strict=True):
        if alone < ALPHA:
            confusion = _confusions(nuisance.values, table, table.n_classes).sum(0)
            score = float(np.mean(confusion.diagonal() / confusion.sum(1)))
            # Few people cannot give a small p, and a pipeline would still learn what separates them.
            if corrected < ALPHA or score >= _NEARLY_PERFECT:
                outcomes.append((nuisance, score, corrected))
    return outcomes


def _permutation_p(values: np.ndarray, draws: np.ndarray) -> float:
    """Test Pearson's chi-squared for codes, and Kruskal and Wallis's statistic for numbers. The first draw is true."""
    if values.dtype.kind == "i":
        x = pd.get_dummies(values).to_numpy(float)
        x = x / np.sqrt(x.sum(0))
    else:
        ranks = stats.rankdata(values.reshape(len(values), -1), axis=0)
        x = ranks - ranks.mean(0)
    statistic = sum(((draws == each) @ x) ** 2 / np.sum(draws[0] == each) for each in np.unique(draws[0])).sum(1)
    return float(np.mean(statistic >= statistic[0] * (1 - 1e-9)))


def _confusions(values: np.ndarray, table: _Table, n_ranges: int) -> np.ndarray:
    """Decode the held-out rows, and count them as (subjects, true class, predicted class). A tie is shared.

    A code votes for the class that has it most often. A number is split into `n_ranges` by a decision tree.
    """
    levels, level_of = levels_of(values)
    confusions = np.zeros((table.subjects.max() + 1, table.n_classes, table.n_classes))
    for train, test in table.splits:
        shares = np.zeros((len(levels), table.n_classes))
        np.add.at(shares, (level_of[train], table.targets[train]), 1)
        shares /= np.maximum(shares.sum(0), 1)
        votes = shares if values.dtype.kind == "i" else _tree_votes(levels, shares, n_ranges)
        winners = np.isclose(votes, votes.max(1, keepdims=True))
        decisions = winners / winners.sum(1, keepdims=True)
        np.add.at(confusions, (table.subjects[test], table.targets[test]), decisions[level_of[test]])
    return confusions


def _tree_votes(levels: np.ndarray, shares: np.ndarray, n_ranges: int) -> np.ndarray:
    """Fit a tree to the `shares` (levels, classes) that each level has of each class, and let it vote on all levels."""
    scaled = (levels - np.median(levels, axis=0)) / levels.std(0)  # The tree works in single precision.
    level, target = np.nonzero(shares)
    n_leaves = n_ranges * min(levels.shape[1], 4)
    tree = DecisionTreeClassifier(max_leaf_nodes=n_leaves, min_weight_fraction_leaf=0.02, random_state=0)
    tree.fit(scaled[level], target, shares[level, target])
    votes = np.zeros_like(shares)
    votes[:, tree.classes_] = tree.predict_proba(scaled)
    return votes
