"""Splits by subject. A subject is in exactly one of training, validation and test."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from npa.config.data import Folds
from npa.errors import InputError


@dataclass(frozen=True)
class Fold:
    train_subjects: list[str]
    val_subjects: list[str]
    test_subjects: list[str]
    part: str | None = None  # where a subject is on both sides: which part of their windows is the test

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


def make_folds(classes_of: Mapping[str, set[str]], settings: Folds) -> list[Fold]:
    """`classes_of` has each subject's classes. Where each subject has one, test and validation are stratified."""
    subjects = list(classes_of)
    check_enough(subjects, settings)
    order = np.random.default_rng(settings.seed).permutation(subjects).tolist()
    stratum = dict.fromkeys(subjects, "")
    if all(len(classes) == 1 for classes in classes_of.values()):
        stratum = {subject: min(classes) for subject, classes in classes_of.items()}
    dealt = sorted(order, key=stratum.__getitem__)
    tests = (
        [[each] for each in subjects]
        if settings.name == "loso"
        else [dealt[i :: settings.n] for i in range(settings.n)]
    )

    classes, folds = set().union(*classes_of.values()), []
    for index, test in enumerate(tests):
        rest = [subject for subject in order[index:] + order[:index] if subject not in test]
        holders = Counter(name for subject in rest for name in classes_of[subject])
        if absent := classes - set(holders):
            raise InputError(
                f"With subject {', '.join(test)} held out, no training subject has the class {min(absent)!r}. "
                "Every class must occur in two subjects at least."
            )
        validation = []
        for name in sorted(set(stratum.values())):
            peers = [subject for subject in rest if stratum[subject] == name]
            wanted = max(1, round(settings.validation * len(peers))) if settings.validation else 0
            for subject in peers:
                if wanted and all(holders[each] > 1 for each in classes_of[subject]):  # training keeps every class
                    holders.subtract(classes_of[subject])
                    validation.append(subject)
                    wanted -= 1
        parts = (set(rest) - set(validation), validation, test)
        in_order = [[subject for subject in subjects if subject in part] for part in parts]
        folds.append(Fold(in_order[0], in_order[1], in_order[2]))
    return folds


def check_enough(subjects: list[str], settings: Folds) -> None:
    if settings.across_subjects and len(subjects) < 2:
        raise InputError(
            f"Testing on an unseen subject needs 2 subjects at least; found {', '.join(subjects) or 'none'}. "
            "For one subject there are folds=within and folds=session."
        )
    if settings.name == "kfold" and settings.n > len(subjects):
        raise InputError(f"folds.n={settings.n} needs as many subjects, and there are {len(subjects)}. Lower it.")


def check_scheme(settings: Folds, adapt: str) -> None:
    if adapt == "none" and not settings.across_subjects:
        raise InputError(f"folds={settings.name} trains on the subject that it tests, so adapt=none makes no sense.")
