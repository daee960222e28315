"""Overrides as people type them, in a form that Hydra's grammar takes. It has no place for accents or quoted keys."""

import os
import re
import unicodedata
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

_FOLDER_KEYS = ("output_dir", "hydra.sweep.dir", "hydra.run.dir", "hydra.launcher.submitit_folder")  # Hydra makes them.
_PATH_KEY = re.compile(r"data_dir|(.*\.)?(root|dir|weights|path|\w*file|\w*folder)")
_GRID_KEY = re.compile(r"model(\.members\.\w+)?\.grid(\.\w+)?")
_QUOTED_KEY = re.compile(r"""(?<=[{,])\s*(?:'([^']*)'|"([^"]*)")\s*(?=:)""")
_ESCAPE = re.compile(r"_u(0[0-9a-f]{5})_")


def flags_last(arguments: list[str]) -> list[str]:
    """Hydra's parser wants the overrides in one row, and people put -m anywhere."""
    return sorted(arguments, key=lambda each: each.startswith("-") or not ("=" in each or each.startswith("~")))


def for_hydra(override: str, sweep: bool) -> str:
    key, sign, value = override.partition("=")
    bare = key.lstrip("+~")
    if key == bare and _GRID_KEY.fullmatch(bare):  # Its keys are the user's to choose, and Hydra would want a plus.
        return for_hydra(f"++{override}", sweep)
    is_path = bare in _FOLDER_KEYS or bool(_PATH_KEY.fullmatch(bare))
    if is_path and value not in ("", "null") and value[0] not in "'\"" and "${" not in value and not _is_list(value):
        if bare in _FOLDER_KEYS:
            paths = [os.path.expanduser(value)]
        elif sweep and bare != "cache.dir" and not os.path.exists(os.path.expanduser(value)):
            paths = value.split(",")
        else:
            paths = [value]
        quoted = (path if path == "null" else QuotedString(path, Quote.single).with_quotes() for path in paths)
        return f"{key}={','.join(quoted)}"
    if not sign or is_path or bare.startswith(("hydra", "-")):
        return override
    text = unicodedata.normalize("NFC", override)
    if _is_plain_text(value):
        text = f"{key}={QuotedString(text.partition('=')[2], Quote.single).with_quotes()}"
    text = _QUOTED_KEY.sub(lambda found: _escaped(r"[^A-Za-z0-9]", found[1] or found[2] or ""), text)
    return _escaped(r"[^\x00-\x7f]", text)


def as_typed(value: Any) -> Any:
    """Return the config's values, with what `for_hydra` escaped."""
    if isinstance(value, dict):
        return {as_typed(key): as_typed(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(as_typed, value))
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value) if isinstance(value, str) else value


def _escaped(pattern: str, text: str) -> str:
    return re.sub(pattern, lambda found: f"_u{ord(found[0]):06x}_", text)


def _is_list(value: str) -> bool:
    """A user's own key may be called `weights` or `path`, and hold a list."""
    return value.startswith("[") and value.endswith("]") and not os.path.exists(value)


def _is_plain_text(value: str) -> bool:
    """Tell whether a value is text with signs that Hydra's grammar lacks, as in `pilot (2)`, and no structure."""
    if not re.search(r"[~=()\[\]&#;!]", value) or re.match(r"""[\[{'"]|[a-z_]+\(""", value) or "${" in value:
        return False
    return "," not in value
