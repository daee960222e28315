"""The one place that asks which family a model belongs to."""

from collections.abc import Mapping

from npa.config.model import Model
from npa.decoding.building import Task, module_class
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.models.subjects import SubjectRegression
from npa.decoding.predictors.ensemble import Ensemble
from npa.decoding.predictors.linear import LinearPredictor
from npa.decoding.predictors.network import NetworkPredictor
from npa.decoding.predictors.predictor import Parameters, Predictor
from npa.decoding.predictors.subject import SubjectPredictor
from npa.errors import InputError


def predictor_for(model: Model, task: Task, members: Mapping[str, Model] | None = None) -> Ensemble:
    """Make the unfitted predictor of a `model`, from those of its `members` that take part. By default all do."""
    chosen = members or model.decoders
    return Ensemble(model.name, model, task, {name: _single(name, member, task) for name, member in chosen.items()})


def restored_predictor(model: Model, task: Task, parameters: Parameters) -> Ensemble:
    """Make the fitted predictor that those `parameters` came from."""
    return predictor_for(model, task, {name: model.decoders[name] for name in parameters.weights}).restore(parameters)


def network_for(model: Model, task: Task) -> NetworkPredictor:
    """Make the unfitted predictor of a `model` that must be a single network."""
    predictor = None if model.members else _single(model.name, model, task)
    if not isinstance(predictor, NetworkPredictor):
        raise InputError(f"The model {model.name} is no network that Lightning trains. Give it to npa.train.")
    return predictor


def _single(name: str, model: Model, task: Task) -> Predictor:
    if model.code and model.own is None:
        raise InputError(f"The decoder {model.name} is your own. Give it to npa.train, npa.sweep or npa.predict.")
    if model.is_estimator:
        from npa.decoding.predictors.estimator import EstimatorPredictor  # imports scikit-learn

        return EstimatorPredictor(name, model, task)
    module = module_class(model)
    if issubclass(module, FeatureRegression):
        return LinearPredictor(name, model, task)
    if issubclass(module, SubjectRegression):
        return SubjectPredictor(name, model, task)
    return NetworkPredictor(name, model, task)
