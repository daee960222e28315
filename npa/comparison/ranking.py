"""Which pipeline did best, in sentences."""

from collections.abc import Iterator, Sequence

from npa.comparison.compare import Section, paired_difference
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import ComparisonRow, counted, gain_in
from npa.comparison.statements import MOST_NAMED, listed
from npa.statistics.inference import ALPHA, corrected_p, holm

_LONGEST_HEADLINE = 130


def ranking(section: Section, score: str) -> Iterator[str]:
    """The best against its reference, or else against the runner-up; and which others are as good."""
    best, row = section.best
    pairs = list(zip(section.pipelines, section.rows, strict=True))
    others = [
        pipeline for pipeline, _ in sorted(pairs, key=lambda pair: -gain_in(pair[1]).mean) if pipeline is not best
    ]
    rival, p, n_tests = _rival(section, best, row, others)
    target = section.target
    lead = paired_difference(target.sign * best.differences(rival), float(rival.scores.mean()), best)
    ends = target.span(lead["difference_low"], lead["difference_high"])
    size = f"{target.text(lead['difference'])} (95 % interval {ends}; corrected p = {p:.2g})"
    adjusted = holm([corrected_p(best.differences(pipeline) / best.scale) for pipeline in others])
    level = [
        pipeline for pipeline, each in zip(others, adjusted, strict=True) if each >= ALPHA and pipeline is not rival
    ]
    if p < ALPHA:
        yield f"{best.title} did best."
        yield f"It has {score}, and beat {_beside(rival, best)} by {size}."
    else:
        headline = (
            f"No difference was detected between the {target.top} scorer, {best.title}, and {_beside(rival, best)}."
        )
        if len(headline) <= _LONGEST_HEADLINE:
            yield headline
            yield f"The first has {score}, and leads by {size}."
        else:
            yield f"No difference was detected between the {target.top} scorer and its rival."
            yield f"The first is {best.title}. It has {score}, and leads {_beside(rival, best)} by {size}."
        n, units = counted(row)
        if 2.0 ** (1 - n) * n_tests >= ALPHA:
            among = f" among {n_tests} comparisons" if n_tests > 1 else ""
            yield f"With {n} {units}, no difference of any size could have been detected{among}."
        elif lead["detectable_difference"]:
            alone = ", as its only comparison" if n_tests > 1 else ""
            yield f"The study could have detected {target.text(lead['detectable_difference'], 2)}{alone}."
        else:
            yield "The study could easily have missed a gain of any size."
    if len(level) > MOST_NAMED**2:
        yield f"It cannot be told apart from {len(level)} more of the {len(pairs)} pipelines."
    elif level:
        equals = listed([_beside(each, best) for each in level], "or")
        either = " either" if p >= ALPHA else ""
        yield f"It cannot be told apart from {equals}{either}."
    behind = [
        _beside(pipeline, best)
        for pipeline in others
        if pipeline is not rival and all(pipeline is not each for each in level)
    ]
    if behind and p >= ALPHA:
        yield f"It is detectably ahead of {listed(behind, 'and')}."


def _beside(pipeline: Pipeline, best: Pipeline) -> str:
    """Their common decoder goes unsaid."""
    return pipeline.condition_title if pipeline.model == best.model else pipeline.title


def _rival(
    section: Section, best: Pipeline, row: ComparisonRow, others: Sequence[Pipeline]
) -> tuple[Pipeline, float, int]:
    """Choose the best pipeline's rival.

    Give it with the corrected p, which is the table's where that has the pair, and the number of tests behind it.
    """
    tested = {
        pipeline.name: each
        for pipeline, each in zip(section.pipelines, section.rows, strict=True)
        if each["p_holm"] is not None
    }
    for pipeline in (pipeline for pipeline in others if pipeline.model == best.model):
        if row["p_holm"] is not None and row["reference"] == pipeline.condition:
            return pipeline, row["p_holm"], len(tested)
    for pipeline in (each for each in others if each.model == best.model and each.name in tested):
        if tested[pipeline.name]["reference"] == best.condition:
            return pipeline, float(tested[pipeline.name]["p_holm"] or 0), len(tested)
    n_pairs = len(others) * (len(others) + 1) // 2  # any of which could have come first and second
    return others[0], min(1.0, n_pairs * corrected_p(best.differences(others[0]) / best.scale)), n_pairs
