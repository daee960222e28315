"""For public functions that name every argument, and pass most of them on."""

from collections.abc import Mapping
from typing import Any


def arguments_besides(arguments: Mapping[str, Any], *own: str) -> dict[str, Any]:
    """`arguments` is `locals()` on the function's first line."""
    return {name: value for name, value in arguments.items() if name not in own}
