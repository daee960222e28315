"""Splits by subject. A subject is in exactly one of training, validation and test."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from npa.config.adaptation import UNCALIBRATED
from npa.config.data import Folds
from npa.errors import InputError
from npa.recordings.source import Source
from npa.recordings.tables import check_spelling

_MOST_FOLDS_ALONE = 20
_SHARED_FITS = 5
_LEAST_SHARED = 0.75  # of a fold's training subjects


@dataclass(frozen=True)
class Fold:
    train_subjects: list[str]
    val_subjects: list[str]
    test_subjects: list[str]
    part: str | None = None  # where a subject is on both sides: which part of their windows is the test
    shared: list[str] | None = None  # the training subjects of a fit that it shares with other folds

    @property
    def shared_subjects(self) -> list[str]:
        """The subjects that the preprocessing, a linear model's features and an ensemble's weights are fitted to."""
        return self.shared or self.train_subjects

    def without(self, absent: Collection[str]) -> "Fold":
        def present(subjects: list[str]) -> list[str]:
            return [subject for subject in subjects if subject not in absent]

        shared = None if self.shared is None else present(self.shared)
        return Fold(
            present(self.train_subjects), present(self.val_subjects), present(self.test_subjects), self.part, shared
        )

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


def make_folds(
    classes_of: Mapping[str, set[str]], settings: Folds, sites: Mapping[str, str] | None = None
) -> list[Fold]:
    """`classes_of` has each subject's classes. Where each subject has one, test and validation are stratified."""
    subjects = list(classes_of)
    check_enough(subjects, settings)
    order = np.random.default_rng(settings.seed).permutation(subjects).tolist()
    stratum = _strata(classes_of)
    dealt = sorted(order, key=stratum.__getitem__)
    tests = (
        [[each] for each in subjects]
        if settings.name == "loso"
        else [dealt[i :: settings.n] for i in range(settings.n)]
    )
    if sites:
        tests = [[each for each in subjects if sites[each] == site] for site in dict.fromkeys(sites.values())]

    classes = set().union(*classes_of.values())
    folds = []
    for index, test in enumerate(tests):
        rest = [subject for subject in order[index:] + order[:index] if subject not in test]
        holders = Counter(name for subject in rest for name in classes_of[subject])
        if absent := classes - set(holders):
            what, name = ("site", sites[test[0]]) if sites else ("subject", ", ".join(test))
            raise InputError(
                f"With {what} {name} held out, no training subject has the class {min(absent)!r}. "
                f"Every class must occur in two {what}s at least."
            )
        validation = _validation_among(rest, classes_of, stratum, settings.validation)
        training = [subject for subject in rest if subject not in validation]
        if settings.train_subjects:
            training = _fewer(training, classes_of, stratum, settings, index)
        parts = (set(training), validation, test)
        in_order = [[subject for subject in subjects if subject in part] for part in parts]
        folds.append(Fold(in_order[0], in_order[1], in_order[2]))
    return _with_shared_fits(folds, classes_of, stratum) if settings.share else folds


def validation_subjects(classes_of: Mapping[str, set[str]], settings: Folds) -> list[str]:
    """Choose the validation subjects of a fit that tests nobody."""
    order = np.random.default_rng(settings.seed).permutation(list(classes_of)).tolist()
    return _validation_among(order, classes_of, _strata(classes_of), settings.validation)


def _strata(classes_of: Mapping[str, set[str]]) -> dict[str, str]:
    """Give each subject's class if everybody has just one, and otherwise the same name for all."""
    grouped = all(len(classes) == 1 for classes in classes_of.values())
    return {subject: min(classes) if grouped else "" for subject, classes in classes_of.items()}


def _validation_among(
    subjects: Sequence[str], classes_of: Mapping[str, set[str]], stratum: Mapping[str, str], share: float
) -> list[str]:
    """Take that `share` of each stratum from the start of the `subjects`. Training keeps every class."""
    holders = Counter(name for subject in subjects for name in classes_of[subject])
    validation = []
    for name in sorted(set(stratum.values())):
        peers = [subject for subject in subjects if stratum[subject] == name]
        wanted = max(1, round(share * len(peers))) if share else 0
        for subject in peers:
            if wanted and all(holders[each] > 1 for each in classes_of[subject]):
                holders.subtract(classes_of[subject])
                validation.append(subject)
                wanted -= 1
    return validation


def _with_shared_fits(folds: list[Fold], classes_of: Mapping[str, set[str]], stratum: Mapping[str, str]) -> list[Fold]:
    """Deal many folds into a few sets, each with its share of every group.

    A set shares one fit to the subjects that all of its folds train on. So none of those is a test or a validation
    subject of any of them.
    """
    if len(folds) <= _MOST_FOLDS_ALONE:
        return folds
    dealt = sorted(range(len(folds)), key=lambda index: stratum[folds[index].test_subjects[0]])
    classes = set().union(*classes_of.values())
    sharing = list(folds)
    for indices in (dealt[first::_SHARED_FITS] for first in range(_SHARED_FITS)):
        first_training = folds[indices[0]].train_subjects
        common = set(first_training).intersection(*(folds[index].train_subjects for index in indices))
        holders = Counter(name for subject in common for name in classes_of[subject])
        if len(common) < _LEAST_SHARED * len(first_training) or any(holders[name] < 2 for name in classes):
            return folds
        shared = [subject for subject in first_training if subject in common]
        for index in indices:
            sharing[index] = replace(folds[index], shared=shared)
    return sharing


def _fewer(
    subjects: list[str], classes_of: Mapping[str, set[str]], stratum: Mapping[str, str], settings: Folds, fold: int
) -> list[str]:
    """Return the first `train_subjects` of an order that does not depend on their number, with each
    group at its share.
    """
    count = settings.train_subjects or 0
    order = np.random.default_rng([settings.seed, fold]).permutation(subjects).tolist()
    if count > len(order):
        raise InputError(f"folds.train_subjects={count}, and a fold has only {len(order)} to train on. Lower it.")
    sizes = Counter(map(stratum.get, order))
    seen = Counter[str]()
    turn = {}
    for subject in order:
        turn[subject] = seen[stratum[subject]] / sizes[stratum[subject]], -len(classes_of[subject])
        seen[stratum[subject]] += 1
    chosen = sorted(order, key=turn.__getitem__)[:count]
    if absent := set().union(*classes_of.values()).difference(*map(classes_of.__getitem__, chosen)):
        raise InputError(
            f"With folds.train_subjects={count}, a fold has nobody of the class {min(absent)!r}. Raise it."
        )
    return chosen


def sites_of(sources: Sequence[Source], column: str) -> dict[str, str]:
    """Return each subject's value of the `column`, whose name may be in any letter case."""
    sites: dict[str, str] = {}
    for source in sources:
        cells = {name.casefold(): value for name, value in ({"session": source.session} | dict(source.columns)).items()}
        if (site := cells.get(column.casefold(), "")) in ("", "n/a"):
            known = f"its columns are {', '.join(source.columns)}" if source.columns else "add it to the manifest"
            raise InputError(f"{source.path}: has no {column!r}, which folds=site needs; {known}. Or set folds.by.")
        if sites.setdefault(source.subject, site) != site:
            raise InputError(
                f"Subject {source.subject} has the {column} {sites[source.subject]} and {site}, and would be both "
                "trained and tested on. If those are two people, give them two names."
            )
    check_spelling("The recordings", column, list(sites.values()))
    if len(set(sites.values())) < 2:
        raise InputError(f"folds=site needs two values of {column!r}, and every subject has {site!r}.")
    return sites


def check_enough(subjects: list[str], settings: Folds) -> None:
    if settings.across_subjects and len(subjects) < 2:
        raise InputError(
            f"Testing on an unseen subject needs 2 subjects at least; found {', '.join(subjects) or 'none'}. "
            "For one subject there are folds=within and folds=session."
        )
    if settings.name == "kfold" and settings.n > len(subjects):
        raise InputError(f"folds.n={settings.n} needs as many subjects, and there are {len(subjects)}. Lower it.")


def check_scheme(settings: Folds, adapt: str) -> None:
    if adapt in (*UNCALIBRATED, "labelled") and not settings.across_subjects:
        raise InputError(f"folds={settings.name} trains on the subject that it tests, so adapt={adapt} makes no sense.")
