"""A fold's weights. They are apart from the rest of a run's folder, as comparing runs needs no torch."""

import torch

from npa.errors import InputError
from npa.storage.files import check_version, replacing, save_csv, write_json
from npa.study.folder import FORMAT_VERSION, RunFolder
from npa.study.records import Checkpoint, FoldRecord


def save_fold(folder: RunFolder, index: int, checkpoint: Checkpoint, record: FoldRecord) -> None:
    if record["curves"]:
        save_csv(record["curves"], folder.fold_path(index) / "curves.csv")
    with replacing(folder.fold_path(index) / "checkpoint.pt") as temporary:
        torch.save({"format_version": FORMAT_VERSION, **checkpoint}, temporary)
    write_json(folder.fold_path(index) / "fold.json", {"format_version": FORMAT_VERSION, **record})


def load_checkpoint(folder: RunFolder, index: int) -> Checkpoint:
    path = folder.fold_path(index) / "checkpoint.pt"
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises several kinds for a damaged or unsafe file
        raise InputError(f"{path}: is missing, or is not a weights-only checkpoint. Run the training again.") from error
    check_version(path, stored, FORMAT_VERSION)
    return stored
