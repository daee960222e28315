"""Files found by a pattern such as adhd/{label}/{subject}.mat, with what their names say."""

import os
import re
from pathlib import Path

from npa.errors import InputError
from npa.recordings.listing import is_recording, only_accompanies

_TOKEN = re.compile(r"\{([^{}/]*)\}|\*\*/|[*?]")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
_LETTERS = r"[^\W\d_]"


def is_pattern(path: Path) -> bool:
    return not path.exists() and bool(_TOKEN.search(path.as_posix()))


def match_pattern(pattern: Path) -> tuple[dict[Path, dict[str, str]], list[Path]]:
    """Return the files that match, with their fields; and the recordings beside them that do not.

    Brackets are plain text.
    """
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
            if found and (known or not (any_kind or only_accompanies(path))):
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
            parts.append(_field(name, text[: token.start()], text[done:]))
    return re.compile("".join(parts) + re.escape(text[done:]), re.IGNORECASE), names


def _field(name: str, before: str, after: str) -> str:
    """Give a field's expression. Where no text ends it, it is a whole number or a whole word."""
    star_before = before.endswith(("*", "{}"))
    star_after = after.startswith(("*", "{}"))
    if star_before and star_after:
        raise InputError(f"{{{name}}} between two * is ambiguous. Put some of the names' own text beside it.")
    if star_before:
        return rf"((?<!\d)\d++|(?<!{_LETTERS}){_LETTERS}++)"
    if star_after:  # A person's name may be a word with a number, as in P12 or sub-12.
        word = rf"(?:sub(?:j|ject)?[-_ ])?{_LETTERS}*+" if name == "subject" else ""
        return rf"({word}\d++|{_LETTERS}++)"
    return r"([^/\d]+)" if after.startswith("{") else "([^/]+?)"  # The digits begin the second of two fields.
