"""A fold's weights. They are apart from the rest of a run's folder, as comparing runs needs no torch."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from npa.decoding.predictors.predictor import Choices, Parameters
from npa.errors import InputError
from npa.fitted.pipeline import FittedPipeline
from npa.preprocessing.chain import Population
from npa.storage.files import check_version, replacing, save_csv, write_json
from npa.storage.records import dumped, restored
from npa.study.folder import FORMAT_VERSION, RunFolder
from npa.study.records import Checkpoint, FoldRecord

_FROZEN = "frozen.pt"


def save_fold(folder: RunFolder, index: int, pipeline: FittedPipeline, record: FoldRecord) -> None:
    """The weights of frozen networks are the same in every fold, and are stored once."""
    parameters = pipeline.predictor.parameters()
    checkpoint = Checkpoint(
        weights=parameters.weights,
        initial_filter=parameters.initial_filter,
        statistics=parameters.statistics,
        choices=dumped(parameters.choices),
        population=dumped(pipeline.population) if pipeline.population else None,
    )
    if parameters.blueprints:
        checkpoint["blueprints"] = parameters.blueprints
    if parameters.stacking:
        checkpoint["stacking"] = parameters.stacking
    if parameters.frozen and not (folder.path / _FROZEN).exists():
        _save({"weights": parameters.frozen}, folder.path / _FROZEN)
    if record["curves"]:
        save_csv(record["curves"], folder.fold_path(index) / "curves.csv")
    _save(checkpoint, folder.fold_path(index) / "checkpoint.pt")
    write_json(folder.fold_path(index) / "fold.json", {"format_version": FORMAT_VERSION, **record})


def load_fold(folder: RunFolder, index: int) -> tuple[Parameters, Population | None]:
    """Read what a fold's model learned, and what its chain took from the training subjects."""
    checkpoint = load_checkpoint(folder, index)
    blueprints = checkpoint.get("blueprints", {})
    frozen = _load(folder.path / _FROZEN)["weights"] if any(each.get("freeze") for each in blueprints.values()) else {}
    parameters = Parameters(
        weights=checkpoint["weights"],
        frozen=frozen,
        blueprints=blueprints,
        stacking=checkpoint.get("stacking", {}),
        statistics=checkpoint.get("statistics", "personal"),
        initial_filter=checkpoint["initial_filter"],
        choices=restored(Choices, checkpoint.get("choices", {})),
    )
    population = checkpoint.get("population")
    return parameters, restored(Population, population) if population else None


def load_checkpoint(folder: RunFolder, index: int) -> Checkpoint:
    return _load(folder.fold_path(index) / "checkpoint.pt")


def _save(content: Mapping[str, Any], path: Path) -> None:
    """Python writes the bytes, as torch would turn a full disk into an error that names no cause."""
    torch.save({"format_version": FORMAT_VERSION, **content}, buffer := io.BytesIO())
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def _load(path: Path) -> Checkpoint:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises several kinds for a damaged or unsafe file
        raise InputError(f"{path}: is missing, or is not a weights-only checkpoint. Run the training again.") from error
    check_version(path, stored, FORMAT_VERSION)
    return stored
