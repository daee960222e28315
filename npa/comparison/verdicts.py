"""A comparison's numbers as sentences."""

from collections.abc import Sequence

from npa.comparison.rows import CombinedRow, ComparisonRow, counted
from npa.statistics.inference import ALPHA, Interval


def difference_sentence(row: ComparisonRow, n_tests: int) -> str:
    start = f"With {row['model']}, {row['condition']}"
    if row["reference"] is None:
        return f"{start} has no run of the reference condition to be compared with."
    if row["p_holm"] is None or row["difference"] is None:
        return ""
    n, units = counted(row)
    size = f"{row['difference']:+.3f} (95 % interval {row['difference_low']:+.3f} to {row['difference_high']:+.3f})"
    evidence = f"{size}, Holm-corrected p = {row['p_holm']:.2g}."
    base = row["reference"]
    if row["p_holm"] < ALPHA:
        return f"{start} is {'better' if row['difference'] > 0 else 'worse'} than {base}: {evidence}"
    smallest = 2.0 ** (1 - n)
    if smallest * n_tests >= ALPHA:
        corrected = "" if smallest >= ALPHA else f" after correcting for {n_tests} comparisons"
        return f"{start} differs from {base} by {size}, but with {n} {units} no test can reach {ALPHA}{corrected}."
    sentence = f"{start} shows no detectable difference from {base}: {evidence}"
    if row["detectable_difference"] is None:
        return sentence
    alone = ", as its only comparison," if n_tests > 1 else ""
    return f"{sentence} The study could{alone} have detected {row['detectable_difference']:.2g}."


def chance_sentence(rows: Sequence[ComparisonRow]) -> str:
    chance = f"chance ({rows[0]['chance']:.2f})"
    unclear = [row for row in rows if not row["above_chance"]]
    if not unclear:
        return f"Every balanced accuracy is above {chance}."
    reaches = [row["detectable_above_chance"] or 0 for row in unclear]
    reach = max(reaches) if all(reaches) else 0
    limit = f" The study could have detected {reach:.2g} above it." if reach else ""
    if len(unclear) == len(rows):
        return f"No balanced accuracy is detectably above {chance}.{limit}"
    names = "; ".join(f"{row['model']} with {row['condition']}" for row in unclear)
    return f"Not detectably above {chance}: {names}.{limit}"


def winner_sentence(rows: Sequence[ComparisonRow], expected: Interval) -> str:
    best = max(rows, key=lambda row: row["balanced_accuracy"])
    return (
        f"The best of {len(rows)} pipelines is {best['model']} with {best['condition']}, at "
        f"{best['balanced_accuracy']:.3f}. Being the best makes that optimistic: chosen without each subject and "
        f"scored on them, the winner gets {expected.mean:.3f} ({expected.low:.3f} to {expected.high:.3f})."
    )


def validated_sentence(score: Interval) -> str:
    return (
        "If each fold takes the pipeline that is best on its own validation subjects, the test subjects score "
        f"{score.mean:.3f} ({score.low:.3f} to {score.high:.3f})."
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
