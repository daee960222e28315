"""The sentences of an answer, and the phrases that several of them share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from npa.comparison.rows import ComparisonRow, score_in
from npa.kinds.targets import Target

MOST_NAMED = 3


@dataclass(frozen=True)
class Statement:
    """A sentence of the answer. Its role says how a page shows it, and whether it reports a null result.

    A `caution` puts the result in doubt, and a `limit` only says what it leaves open. `use` is about a new person.
    """

    text: str
    role: Literal["plain", "nothing found", "caution", "limit", "use", "spelling"] = "plain"


Sentence = Statement | str  # A string is a plain statement.


def as_statement(sentence: Sentence) -> Statement:
    return sentence if isinstance(sentence, Statement) else Statement(sentence)


def found_nothing(outcome: Sequence[Sentence]) -> bool:
    return as_statement(outcome[0]).role == "nothing found"


def caution(text: str) -> Statement:
    return Statement(f"Caution: {text}", "caution")


def limit(text: str) -> Statement:
    return Statement(text, "limit")


def listed(names: Sequence[str], word: str) -> str:
    shown = list(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        shown.append(f"{len(names) - MOST_NAMED} more")
    return joined(shown, word)


def joined(items: Sequence[str], word: str = "and") -> str:
    """Write all the `items` as "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def enumerated(clauses: Sequence[str], word: str = "and", numbered: bool = True) -> str:
    """Write clauses that may have commas of their own as "(1) a; (2) b; and (3) c"."""
    if len(clauses) == 1:
        return clauses[0]
    *earlier, last = (f"({number}) {clause}" if numbered else clause for number, clause in enumerate(clauses, 1))
    return "; ".join([*earlier, f"{word} {last}"])


def with_interval(row: ComparisonRow, target: Target, digits: int = 3) -> str:
    mean, low, high = score_in(row)
    return f"{target.text(mean, digits)} (95 % interval {target.span(low, high, digits)})"


def against_chance(row: ComparisonRow, target: Target) -> str:
    return f"where {target.baseline_has} {target.text(row['chance'], 2)}"
