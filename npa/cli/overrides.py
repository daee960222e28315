"""Overrides as people type them, in a form that Hydra's grammar takes. It has no place for accents or quoted keys."""

import os
import re
import unicodedata
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

_PATH_KEYS = ("data.root", "data_dir", "output_dir", "cache.dir", "hydra.sweep.dir")
_QUOTED_KEY = re.compile(r"""(?<=[{,])\s*(?:'([^']*)'|"([^"]*)")\s*(?=:)""")
_ESCAPE = re.compile(r"_u(0[0-9a-f]{5})_")


def for_hydra(override: str, sweep: bool) -> str:
    key, sign, value = override.partition("=")
    if key in _PATH_KEYS and value not in ("", "null") and value[0] not in "'\"" and "${" not in value:
        several = sweep and key in ("data.root", "data_dir") and not os.path.exists(os.path.expanduser(value))
        paths = value.split(",") if several else [value]
        if key in ("output_dir", "hydra.sweep.dir"):  # Hydra makes the folder itself
            paths = [os.path.expanduser(value)]
        return f"{key}=" + ",".join(QuotedString(path, Quote.single).with_quotes() for path in paths)
    if not sign or key in _PATH_KEYS or key.lstrip("+~").startswith(("hydra", "-")):
        return override
    text = override if key == "model.weights" else unicodedata.normalize("NFC", override)
    text = _QUOTED_KEY.sub(lambda found: _escaped(r"[^A-Za-z0-9]", found[1] or found[2] or ""), text)
    return _escaped(r"[^\x00-\x7f]", text)


def as_typed(value: Any) -> Any:
    """The config's values, with what `for_hydra` escaped."""
    if isinstance(value, dict):
        return {as_typed(key): as_typed(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(as_typed, value))
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value) if isinstance(value, str) else value


def _escaped(pattern: str, text: str) -> str:
    return re.sub(pattern, lambda found: f"_u{ord(found[0]):06x}_", text)
