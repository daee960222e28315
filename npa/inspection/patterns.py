"""Files found by a pattern such as adhd/{label}/{subject}.mat, with what their names say."""

import os
import re
from pathlib import Path

from npa.errors import InputError
from npa.recordings.listing import is_recording

_TOKEN = re.compile(r"\{([^{}/]*)\}|\*\*/|[*?]")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}


def is_pattern(path: Path) -> bool:
    return not path.exists() and bool(_TOKEN.search(path.as_posix()))


def match_pattern(pattern: Path) -> tuple[dict[Path, dict[str, str]], list[Path]]:
    """The files that match, with their fields; and the recordings beside them that do not. Brackets are plain text."""
    root = next(parent for parent in pattern.parents if parent.is_dir())
    text = pattern.relative_to(root).as_posix()
    expression, names = _compiled(text)
    any_kind = bool(_TOKEN.search(text.rpartition(".")[2]))
    matched = {}
    missed = []
    for folder, folders, files in os.walk(root, followlinks=True):
        depth = len(Path(folder).relative_to(root).parts)
        whole = [name for name in folders if name.lower().endswith((".mff", ".ds"))]
        deeper = "**/" in text or depth <= text.count("/")
        folders[:] = [name for name in folders if deeper and not name.startswith(".") and name not in whole]
        for path in (Path(folder, name) for name in (*files, *whole) if not name.startswith(".")):
            found = expression.fullmatch(path.relative_to(root).as_posix())
            known = path.is_dir() or is_recording(path)
            if found and (known or not (any_kind or "eve." in path.name)):
                matched[path] = dict(zip(names, found.groups(), strict=True))
            elif known:
                missed.append(path)
    if not matched:
        there = f" There are files such as {min(missed)}." if missed else ""
        raise InputError(f"{pattern}: matches no file.{there}")
    return dict(sorted(matched.items())), sorted(missed)


def filled(template: str, fields: dict[str, str], what: str) -> str:
    def value(found: re.Match[str]) -> str:
        if found[1] not in fields:
            raise InputError(f"{what} has {found[0]}, and the columns are {', '.join(fields) or 'none'}.")
        return fields[found[1]]

    return re.sub(r"\{([^{}]*)\}", value, template)


def _compiled(text: str) -> tuple[re.Pattern[str], list[str]]:
    parts = []
    names = list[str]()
    done = 0
    for token in _TOKEN.finditer(text):
        parts.append(re.escape(text[done : token.start()]))
        done = token.end()
        name = (token[1] or "").strip()
        if not name:
            parts.append(_WILDCARDS.get(token[0], _WILDCARDS["*"]))
        elif name in names:
            parts.append(f"(?:\\{names.index(name) + 1})")
        else:
            names.append(name)
            # With nothing between two fields, the digits begin the second.
            parts.append(r"([^/\d]+)" if text[done : done + 1] == "{" else "([^/]+?)")
    return re.compile("".join(parts) + re.escape(text[done:]), re.IGNORECASE), names
