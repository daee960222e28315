"""Which of two groups is the positive one, by what their names mean."""

import re
from collections import Counter
from collections.abc import Sequence

_NEGATION = r"(?:non|not|no|without|wo|un|ab|a) ?"
_HEALTHY = re.compile(
    r"\b(controls?|healthy|(neuro)?typical(ly)?|normals?|negative|neg|unaffected|absent|hcs?|ctr?ls?|cn|nc|tdc?|hs|hv)\b"
)
_ILL = re.compile(r"\b(patients?|cases?|positive|pos|affected|present|ill|sick|diseased?|patholog\w+|impaired)\b")
_TARGET = re.compile(r"targets?|deviants?|oddballs?|rare|faces?|errors?")
_PLAIN = re.compile(r"standards?|frequent|rest(ing)?|base ?line|idle|(eyes )?open|eo")
_PAIRS = (("1", "0"), ("yes", "no"), ("y", "n"), ("true", "false"), ("p", "c"), ("p", "h"))  # the positive one first


def positive_class(classes: Sequence[str]) -> str | None:
    """Give None unless there are two classes whose names tell it."""
    if len(classes) != 2:
        return None
    first, second = map(_words, classes)
    leaning = _illness(first, second) - _illness(second, first)
    return None if not leaning else classes[0] if leaning > 0 else classes[1]


def target_class(labels: Sequence[str], chosen: str | None = None) -> str:
    """Say which class of the windows' `labels` a difference is taken toward.

    That is the `chosen` one, or the one that its name marks, or one that is clearly the rarest, or else the last.
    """
    counts = Counter(labels)
    classes = sorted(counts)
    named = [name for name in classes if _TARGET.fullmatch(_words(name))]
    plain = [name for name in classes if _PLAIN.fullmatch(_words(name))]
    marked = named[0] if len(named) == 1 else positive_class(classes)
    others = [name for name in classes if name not in plain] or classes
    rare = [name for name in others if 1.5 * counts[name] < max(counts.values())]
    return chosen or marked or min(rare, key=counts.__getitem__, default=others[-1])


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\+$", " positive", re.sub(r"-$", " negative", name)))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _illness(name: str, other: str) -> int:
    """Give 1 for a name that says that its group has the condition, -1 for one that denies it, and otherwise 0."""
    if (name, other) in _PAIRS:
        return 1
    negated = re.fullmatch(f"{_NEGATION}(.+)", name)
    if negated and _HEALTHY.fullmatch(negated[1]):
        return 1
    if _HEALTHY.search(name) or re.fullmatch(f"{_NEGATION}{re.escape(other)}|{re.escape(other)} ?free", name):
        return -1
    if re.match(r"(non|not|no|without)\b", name):
        return -1
    return int(bool(_ILL.search(name)))
