"""What a run records of code that exists only in the user's process."""

from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class UserCode:
    """As text it is `kind:name#digest`, or for a function `name#digest`."""

    kind: str  # function, estimator or network
    name: str
    digest: str  # of a function's output, or of a decoder's code and parameters

    def __str__(self) -> str:
        return f"{self.kind}:{self.name}#{self.digest}".removeprefix("function:")

    @classmethod
    def parse(cls, text: str | None) -> Self | None:
        """None for anything else, such as a dotted path."""
        start, found, digest = (text or "").rpartition("#")
        kind, _, name = start.rpartition(":")
        return cls(kind or "function", name, digest) if found else None


@dataclass
class UserDecoder:
    """The user's estimator or module class. Nothing of it is stored but a network's weights."""

    template: Any
    labels: list[Any] = field(default_factory=list)  # the classes as the user gave them, where that was in Python
    fitted: dict[int, Any] = field(default_factory=dict)  # an estimator per fold
    coded: bool = False  # It was fitted to the classes' indices, and the likeliest class is its decision.
