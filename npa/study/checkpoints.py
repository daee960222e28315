"""A fold's weights. They are apart from the rest of a run's folder, as comparing runs needs no torch."""

from pathlib import Path
from typing import Any

import torch

from npa.errors import InputError
from npa.storage.files import check_version, replacing, save_csv, write_json
from npa.study.folder import FORMAT_VERSION, RunFolder
from npa.study.records import Checkpoint, FoldRecord

_FROZEN = "frozen.pt"


def save_fold(
    folder: RunFolder, index: int, checkpoint: Checkpoint, record: FoldRecord, frozen: dict[str, Any]
) -> None:
    """The weights of `frozen` networks are the same in every fold, and are stored once."""
    if frozen and not (folder.path / _FROZEN).exists():
        with replacing(folder.path / _FROZEN) as temporary:
            weights = {name: {key: value.cpu() for key, value in own.items()} for name, own in frozen.items()}
            torch.save({"format_version": FORMAT_VERSION, "weights": weights}, temporary)
    if record["curves"]:
        save_csv(record["curves"], folder.fold_path(index) / "curves.csv")
    with replacing(folder.fold_path(index) / "checkpoint.pt") as temporary:
        torch.save({"format_version": FORMAT_VERSION, **checkpoint}, temporary)
    write_json(folder.fold_path(index) / "fold.json", {"format_version": FORMAT_VERSION, **record})


def load_checkpoint(folder: RunFolder, index: int) -> Checkpoint:
    return _load(folder.fold_path(index) / "checkpoint.pt")


def load_frozen(folder: RunFolder, member: str) -> dict[str, torch.Tensor]:
    return _load(folder.path / _FROZEN)["weights"][member]


def _load(path: Path) -> Checkpoint:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises several kinds for a damaged or unsafe file
        raise InputError(f"{path}: is missing, or is not a weights-only checkpoint. Run the training again.") from error
    check_version(path, stored, FORMAT_VERSION)
    return stored
