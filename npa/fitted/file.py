"""A decoder's file: a ZIP archive of one JSON document and its tensors. Opening it runs no code."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from npa.batching.features import content_of
from npa.config.adaptation import Adaptation
from npa.config.model import Model
from npa.config.user_code import UserDecoder
from npa.decoding.predictors.choosing import restored_predictor
from npa.decoding.predictors.predictor import Choices, Parameters
from npa.errors import InputError, naming
from npa.fitted.decoder import Decoder
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline, PersonalCalibration, Score
from npa.fitted.provenance import Provenance
from npa.fitted.trust import refuse_foreign_code, steps_in
from npa.machine.devices import own_generators
from npa.preparing.chains import Chains
from npa.preparing.user_function import Function
from npa.preprocessing.chain import Population
from npa.storage.files import PathLike, check_version, plain, replacing
from npa.storage.records import dumped, restored

FORMAT_VERSION = 1
_DOCUMENT = "decoder.json"


@dataclass
class _Tensors:
    """A tensor's member of the archive is named by its content, so one that several levels have is there once."""

    members: dict[str, bytes] = field(default_factory=dict)

    def add(self, tensors: Mapping[str, Tensor]) -> dict[str, str]:
        """Give the member that each of the `tensors` now is."""
        names = {key: f"tensors/{content_of({'': values})}.npy" for key, values in tensors.items()}
        for key, values in tensors.items():
            np.save(buffer := io.BytesIO(), values.detach().cpu().numpy(), allow_pickle=False)
            self.members[names[key]] = buffer.getvalue()
        return names

    def get(self, names: Mapping[str, str]) -> dict[str, Tensor]:
        arrays = {key: np.load(io.BytesIO(self.members[name]), allow_pickle=False) for key, name in names.items()}
        return {key: torch.from_numpy(array) for key, array in arrays.items()}


def is_decoder_file(path: Path) -> bool:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return _DOCUMENT in archive.namelist()
    except zipfile.BadZipFile:
        return False


def check_writable(path: Path, overwrite: bool) -> None:
    """An earlier decoder is replaced, and any other file only if that is asked for."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name the decoder's file, such as {path / 'decoder.npa'}.")
    if path.exists() and not (overwrite or is_decoder_file(path)):
        raise InputError(f"{path}: exists already, and is no decoder. Choose another name, or add --overwrite.")


def save_decoder(decoder: Decoder, path: Path, overwrite: bool) -> Path:
    check_writable(path, overwrite)
    tensors = _Tensors()
    calibration = decoder.calibration
    document = {
        "format_version": FORMAT_VERSION,
        "inputs": dumped(replace(decoder.inputs, formats=decoder.inputs.formats.portable())),
        "provenance": dumped(decoder.provenance),
        "pipelines": {level: _dumped_pipeline(pipeline, tensors) for level, pipeline in decoder.pipelines.items()},
        "adapt": decoder.adapt,
        "calibration": calibration and _dumped_calibration(calibration, tensors),
    }
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, json.dumps(plain(document), indent=1))
        for name, content in tensors.members.items():
            archive.writestr(name, content)
    return path


def _dumped_pipeline(pipeline: FittedPipeline, tensors: _Tensors) -> dict[str, Any]:
    predictor = pipeline.predictor
    if predictor.estimator is not None:
        raise InputError(
            f"The estimator {predictor.name} could only be stored as a pickle, which runs code when it is opened. Use "
            "this decoder in the process that fitted it, or train one of npa's models."
        )
    parameters = predictor.parameters()
    return {
        "adaptation": dumped(pipeline.adaptation),
        "score": pipeline.score,
        "chains": pipeline.chains.to_dict(),
        "population": pipeline.population and dumped(pipeline.population),
        "model": _without_files(predictor.model).model_dump(mode="json"),
        "weights": {member: tensors.add(weights) for member, weights in parameters.weights.items()},
        "frozen": {member: tensors.add(weights) for member, weights in parameters.frozen.items()},
        "blueprints": parameters.blueprints,
        "stacking": parameters.stacking,
        "statistics": parameters.statistics,
        "initial_filter": parameters.initial_filter,
        "choices": dumped(parameters.choices),
    }


def _without_files(model: Model) -> Model:
    """Leave out where pretrained weights came from. The blueprints build those networks without them."""
    options = {key: value for key, value in model.options.items() if not (model.pretrained and key == "weights")}
    members = {name: _without_files(member) for name, member in model.members.items()}
    return model.model_copy(update={"options": options, "members": members})


def _dumped_calibration(calibration: PersonalCalibration, tensors: _Tensors) -> dict[str, Any]:
    return {key: value for key, value in vars(calibration).items() if key != "rejection_steps"} | {
        "steps": list(map(dumped, calibration.steps)),
        "judge_steps": list(map(dumped, calibration.rejection_steps)),  # their name in format version 1
        "state": tensors.add(calibration.state),
    }


@own_generators()
def load(
    path: PathLike, *, trust: bool = False, preprocess: Function | None = None, model: type[nn.Module] | None = None
) -> Decoder:
    """Open a decoder's file. It holds none of your own code, so give that again.

    Args:
        path: What `Decoder.save`, `npa fit` or `npa calibrate` wrote.
        trust: Import a model or a step from outside npa and braindecode, if the file names one.
        preprocess: Your function, if the decoder was trained with one.
        model: Your network's class, if it was trained with one.

    Example:
        >>> npa.load("workload.npa").predict("new.edf")
    """
    path = Path(path).expanduser()
    if not path.is_file():
        advice = "`npa fit` makes a decoder from a run's folder." if path.is_dir() else "Check the path."
        raise InputError(f"{path}: is no file. {advice}")
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            check_version(path, document, FORMAT_VERSION)
            tensors = _Tensors({name: archive.read(name) for name in archive.namelist()})
        with naming(path):
            return _restored_decoder(path, document, tensors, trust, preprocess, model)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # A damaged archive, document or tensor can raise any kind.
        raise InputError(
            f"{path}: is damaged, or is no decoder. Copy it again, or make it anew with `npa fit`."
        ) from error


def _restored_decoder(
    path: Path,
    document: Mapping[str, Any],
    tensors: _Tensors,
    trust: bool,
    function: Function | None,
    network: type[nn.Module] | None,
) -> Decoder:
    inputs = restored(Inputs, document["inputs"])
    pipelines = {}
    for level, stored in document["pipelines"].items():
        model = _without_files(Model.parse(stored["model"]))
        if not trust:
            refuse_foreign_code(path, model, steps_in(stored["chains"]))
        chains = Chains.from_dict(stored["chains"])
        _check_given("function", chains.main.function, "preprocess", function)
        _check_given("network", model.code.name if model.code else None, "model", network)
        parameters = Parameters(
            weights={member: tensors.get(names) for member, names in stored["weights"].items()},
            frozen={member: tensors.get(names) for member, names in stored["frozen"].items()},
            blueprints={member: options | {"weights": None} for member, options in stored["blueprints"].items()},
            stacking=stored["stacking"],
            statistics=stored["statistics"],
            initial_filter=stored["initial_filter"],
            choices=restored(Choices, stored["choices"]),
        )
        pipelines[level] = FittedPipeline(
            restored(Adaptation, stored["adaptation"]),
            chains,
            stored["population"] and restored(Population, stored["population"]),
            restored_predictor(model.with_own(UserDecoder(network)) if network else model, inputs.task, parameters),
            stored["score"] and Score(*stored["score"]),
        )
    adapt, calibration = document["adapt"], document["calibration"]
    chains = pipelines[adapt].chains if adapt else chains
    calibration = calibration and _restored_calibration(calibration, chains, tensors)
    return Decoder(inputs, pipelines, restored(Provenance, document["provenance"]), adapt, calibration, function)


def _check_given(role: str, name: str | None, argument: str, given: object) -> None:
    if name and given is None:
        raise InputError(f"was trained with your {role} {name}. Give that to npa.load as {argument}=.")
    if given is not None and not name:
        raise InputError(f"has no {role} of yours, so there is no use for {argument}=.")


def _restored_calibration(stored: Mapping[str, Any], chains: Chains, tensors: _Tensors) -> PersonalCalibration:
    steps = chains.main.steps if stored["steps"] else []
    rejection_steps = chains.rejection.steps if chains.rejection and stored["steps"] else []
    return PersonalCalibration(
        channels=stored["channels"],
        set_aside=stored["set_aside"],
        bads=stored["bads"],
        steps=[step.restore(learned) for step, learned in zip(steps, stored["steps"], strict=True)],
        rejection_steps=[
            step.restore(learned) for step, learned in zip(rejection_steps, stored["judge_steps"], strict=True)
        ],
        seconds=stored["seconds"],
        state=tensors.get(stored["state"]),
        cuts={digest: list(map(tuple, cuts)) for digest, cuts in stored["cuts"].items()},
        sessions=stored["sessions"],
    )
