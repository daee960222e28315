"""Which pipeline did best, in sentences."""

import math
from collections.abc import Iterator, Sequence

from npa.comparison.compare import Section, paired_difference
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import counted
from npa.comparison.standings import Standing, planned_p
from npa.comparison.statements import MOST_NAMED, Sentence, caution, limit, listed
from npa.statistics.inference import ALPHA

_LONGEST_HEADLINE = 130


def ranking(section: Section, score: str) -> Iterator[Sentence]:
    """Set the best pipeline against its reference, or else against the runner-up, and say which others are as good."""
    first, *others = section.standings
    best, target = first.pipeline, section.target
    rival, n_tests = _rival(section)
    lead = paired_difference(target.sign * best.differences(rival.pipeline), float(rival.pipeline.scores.mean()), best)
    ends = target.span(lead["difference_low"], lead["difference_high"])
    size = f"{target.text(lead['difference'])} (95 % interval {ends}; corrected p = {rival.row['from_best_p']:.2g})"
    opponent = _beside(rival.pipeline, best)
    if rival.is_behind:
        yield f"{best.title} did best."
        yield f"It has {score}, and beat {opponent} by {size}."
    else:
        headline = f"{best.title} scored {target.top}, but no difference from {opponent} was detected."
        shorter = f"{best.title} scored {target.top}, but not by a detectable margin."
        yield headline if len(headline) <= _LONGEST_HEADLINE else shorter
        yield f"It has {score}, and leads {opponent} by {size}."
        yield _power(section, n_tests, lead["detectable_difference"])
    yield from _thresholds(others, first, rival)
    rest = [each for each in others if each is not rival]
    level = [_beside(each.pipeline, best) for each in rest if not each.is_behind]
    if len(level) > MOST_NAMED**2:
        yield f"It cannot be told apart from {len(level)} more of the {len(section.pipelines)} pipelines."
    elif level:
        yield f"It cannot be told apart from {listed(level, 'or')}{'' if rival.is_behind else ' either'}."
    if not rival.is_behind and (behind := [_beside(each.pipeline, best) for each in rest if each.is_behind]):
        yield f"It is detectably ahead of {listed(behind, 'and')}."


def _power(section: Section, n_tests: int, detectable: float | None) -> Sentence:
    n, units = counted(section.best[1])
    if 2.0 ** (1 - n) * n_tests >= ALPHA:
        among = f" among {n_tests} comparisons" if n_tests > 1 else ""
        return limit(f"With {n} {units}, no difference of any size could have been detected{among}.")
    if not detectable:
        return limit("The study could easily have missed a difference of any size.")
    alone = " in a single test" if n_tests > 1 else ""
    size = section.target.text(detectable, 2)
    return limit(f"The study could have detected a difference of {size}{alone}, and may have missed a smaller one.")


def _thresholds(others: Sequence[Standing], first: Standing, rival: Standing) -> Iterator[Sentence]:
    """Say where the balanced accuracies differ and the AUCs hardly do."""
    for each in [each for each in others if each.gap_is_threshold and (each.is_behind or each is rival)][:MOST_NAMED]:
        text = (
            f"most of the lead over {_beside(each.pipeline, first.pipeline)} comes from the decision threshold. The "
            f"two rank the windows about equally well, with AUCs of {first.row['auc']:.2f} and {each.row['auc']:.2f}."
        )
        yield caution(text) if each is rival and each.is_behind else f"M{text[1:]}"


def _beside(pipeline: Pipeline, best: Pipeline) -> str:
    """Name a `pipeline` without the decoder, if the `best` one has the same."""
    return pipeline.condition_title if pipeline.model == best.model else pipeline.title


def _rival(section: Section) -> tuple[Standing, int]:
    """Choose the best pipeline's rival, and count the tests that its p is corrected for."""
    first, *others = section.standings
    planned = [each for each in others if planned_p([section.best, (each.pipeline, each.row)]) is not None]
    if not planned:
        return others[0], math.comb(len(section.pipelines), 2)
    reference = [each for each in planned if each.pipeline.condition == first.row["reference"]]
    return (reference or planned)[0], sum(row["p_holm"] is not None for row in section.rows)
