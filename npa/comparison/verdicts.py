"""A comparison's numbers as sentences."""

from collections.abc import Sequence

from npa.comparison.rows import CombinedRow, ComparisonRow, counted, score_in
from npa.kinds.targets import Target
from npa.statistics.inference import ALPHA, Interval


def difference_sentence(row: ComparisonRow, n_tests: int, target: Target) -> str:
    start = f"With {row['model']}, {row['condition']}"
    if row["reference"] is None:
        return f"{start} has no run of the reference condition to be compared with."
    if row["p_holm"] is None or row["difference"] is None:
        return ""
    n, units = counted(row)
    ends = target.span(row["difference_low"] or 0, row["difference_high"] or 0, signed=True)
    size = f"{target.text(row['difference'], signed=True)} (95 % interval {ends})"
    evidence = f"{size}, Holm-corrected p = {row['p_holm']:.2g}."
    base = row["reference"]
    if row["p_holm"] < ALPHA:
        return f"{start} is {'better' if target.sign * row['difference'] > 0 else 'worse'} than {base}: {evidence}"
    smallest = 2.0 ** (1 - n)
    if smallest * n_tests >= ALPHA:
        corrected = "" if smallest >= ALPHA else f" after correcting for {n_tests} comparisons"
        return f"{start} differs from {base} by {size}, but with {n} {units} no test can reach {ALPHA}{corrected}."
    sentence = f"{start} shows no detectable difference from {base}: {evidence}"
    if row["detectable_difference"] is None:
        return sentence
    alone = ", as its only comparison," if n_tests > 1 else ""
    return f"{sentence} The study could{alone} have detected {row['detectable_difference']:.2g}."


def chance_sentence(rows: Sequence[ComparisonRow], target: Target) -> str:
    chance = f"{target.beats} {target.baseline} ({target.text(rows[0]['chance'], 2)})"
    unclear = [row for row in rows if not row["above_chance"]]
    if not unclear:
        return f"Every {target.title} is {chance}."
    reaches = [row["detectable_above_chance"] or 0 for row in unclear]
    reach = max(reaches) if all(reaches) else 0
    limit = f" The study could have detected {reach:.2g} {target.beats} it." if reach else ""
    if len(unclear) == len(rows):
        return f"No {target.title} is detectably {chance}.{limit}"
    names = "; ".join(f"{row['model']} with {row['condition']}" for row in unclear)
    return f"Not detectably {chance}: {names}.{limit}"


def winner_sentence(best: ComparisonRow, count: int, expected: Interval, target: Target) -> str:
    return (
        f"The best of {count} pipelines is {best['model']} with {best['condition']}, at "
        f"{target.text(score_in(best).mean)}. Being the best makes that optimistic: chosen without each subject and "
        f"scored on them, the winner gets {target.text(expected.mean)} ({target.span(*expected[1:])})."
    )


def validated_sentence(score: Interval, target: Target) -> str:
    return (
        "If each fold takes the pipeline that is best on its own validation subjects, the test subjects score "
        f"{target.text(score.mean)} ({target.span(*score[1:])})."
    )


def combined_sentence(row: CombinedRow) -> str:
    """The direction is the test's. It weighs a set by how consistent its effect is, and the mean by how large."""
    relation = "shows no detectable difference from"
    found = row["p_holm"] < ALPHA
    if found:
        relation = "is better than" if row["z"] > 0 else "is worse than"
    effect = "" if row["effect_size"] is None else f", effect size {row['effect_size']:+.2f}"
    sentence = (
        f"Over {', '.join(row['data'])} (adapt={row['adapt']}), {row['condition']} with {row['model']} {relation} "
        f"{row['reference']}: {row['difference']:+.3f}{effect}, Holm-corrected p = {row['p_holm']:.2g}."
    )
    if found and row["z"] * row["difference"] <= 0:
        sentence += " The mean difference has the other sign, as the sets disagree: read each one's own."
    return sentence
