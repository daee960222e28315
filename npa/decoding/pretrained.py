"""Pretrained weights: where they are, what they hold, and whether they fit a network. Loading them runs no code."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from npa.errors import InputError
from npa.storage.files import digest, file_digest, file_stamp

_NAMES = ("model.safetensors", "pytorch_model.bin")  # as braindecode's `save_pretrained` writes them
_MOST_LISTED = 12


@dataclass(frozen=True)
class Weights:
    state: dict[str, Tensor]
    config: dict[str, Any]  # the constructor's arguments, where they were saved too
    digest: str


def read_weights(name: str) -> Weights:
    """Read pretrained weights from a folder, a file, or a repository of the Hugging Face hub."""
    path = Path(name).expanduser()
    if not path.exists():
        if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) or path.parent.exists():
            raise InputError(f"model.weights: {name} does not exist, and is no hub name such as owner/model.")
        path = _downloaded(name)
    file = path if path.is_file() else next((path / each for each in _NAMES if (path / each).exists()), None)
    if file is None:
        raise InputError(f"model.weights: {name} holds neither {' nor '.join(_NAMES)}. Name the file itself.")
    files = [file]
    if file.name in _NAMES and file.with_name("config.json").exists():
        files.append(file.with_name("config.json"))
    return _read(tuple(files), tuple(map(file_stamp, files)))


@lru_cache(maxsize=4)
def _downloaded(name: str) -> Path:
    try:
        from huggingface_hub import snapshot_download

        return Path(snapshot_download(name, allow_patterns=["config.json", *_NAMES]))
    except ImportError as error:
        raise InputError("A hub name needs huggingface_hub. Install it with: pip install '.[pretrained]'") from error
    except Exception as error:  # the hub's client and the network raise many kinds
        raise InputError(f"model.weights: {name} is no folder or file, and the hub did not give it: {error}") from error


@lru_cache(maxsize=2)
def _read(files: tuple[Path, ...], stamps: Any) -> Weights:
    try:
        if files[0].suffix == ".safetensors":
            from safetensors.torch import load

            state: Any = load(files[0].read_bytes())
        else:
            state = torch.load(files[0], map_location="cpu", weights_only=True)
        config = dict(json.loads(files[1].read_text(encoding="utf-8"))) if files[1:] else {}
    except ImportError as error:
        raise InputError(f"{files[0]}: needs safetensors. Install it with: pip install '.[pretrained]'") from error
    except Exception as error:  # torch raises several kinds for a damaged or unsafe file
        raise InputError(
            f"{files[0]}: it or its config.json is damaged, or holds more than weights. Save the network's "
            "state_dict()."
        ) from error
    state = state.get("state_dict", state) if isinstance(state, dict) else state
    if not isinstance(state, dict) or not all(isinstance(each, Tensor) for each in state.values()):
        raise InputError(f"{files[0]}: is no state dict. Save the network's state_dict().")
    return Weights(state, config, digest(list(map(file_digest, files))))


def load_into(network: nn.Module, state: Mapping[str, Tensor], outputs: Collection[str]) -> None:
    """Load all but the `outputs`, the layers that depend on the study. Outside the head, every weight must match.

    braindecode's `from_pretrained` would skip the others in silence, and import whatever config.json names.
    """
    mapping = getattr(network, "mapping", None) or {}
    own = network.state_dict()
    given = {mapping.get(key, key): value for key, value in state.items()}
    fresh = tuple(f"{name}." for name in outputs)
    fitting = {key: value for key, value in given.items() if key in own and own[key].shape == value.shape}
    places = {own[key].data_ptr() for key in fitting}  # a shared tensor is saved under one of its names
    problems = {
        "the file lacks": [key for key in own if key not in given and own[key].data_ptr() not in places],
        "the network lacks": [key for key in given if key not in own],
        "the shapes differ of": [key for key in given if key in own and key not in fitting],
    }
    listed = []
    for words, keys in problems.items():
        if keys := [key for key in keys if not key.startswith(("final_layer.", *fresh))]:
            more = f" and {len(keys) - _MOST_LISTED} more" if len(keys) > _MOST_LISTED else ""
            listed.append(f"{words} {', '.join(keys[:_MOST_LISTED])}{more}")
    if listed:
        raise InputError(
            f"model.weights do not fit {type(network).__name__} on these windows: {'; '.join(listed)}. They need the "
            "architecture and settings that they were trained with, and often the same channels and window."
        )
    network.load_state_dict({key: value for key, value in fitting.items() if not key.startswith(fresh)}, strict=False)
