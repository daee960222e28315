"""The sentences of an answer, and the phrases that several of them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from npa.comparison.rows import ComparisonRow, score_in
from npa.kinds.targets import Target

MOST_NAMED = 3


@dataclass(frozen=True)
class Statement:
    """A sentence of the answer. Its role says how a page shows it, and whether it reports a null result."""

    text: str
    role: Literal["plain", "nothing found", "caution", "spelling"] = "plain"


Sentence = Statement | str  # A string is a plain statement.


def as_statement(sentence: Sentence) -> Statement:
    return sentence if isinstance(sentence, Statement) else Statement(sentence)


def caution(text: str) -> Statement:
    return Statement(f"Caution: {text}", "caution")


def listed(names: Sequence[str], word: str) -> str:
    shown = list(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        shown.append(f"{len(names) - MOST_NAMED} more")
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def with_interval(row: ComparisonRow, target: Target, digits: int = 3) -> str:
    mean, low, high = score_in(row)
    return f"{target.text(mean, digits)} (95 % interval {target.span(low, high, digits)})"


def against_chance(row: ComparisonRow, target: Target) -> str:
    return f"where {target.baseline_has} {target.text(row['chance'], 2)}"
