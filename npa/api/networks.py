"""A network for your own Lightning code: `npa.decoder_module` and `npa.predict_fold`."""

from dataclasses import replace
from functools import partial

import numpy as np

from npa.config.composing import compose
from npa.config.model import Model
from npa.config.parsing import parse_config
from npa.decoding.building import Task
from npa.decoding.module import DecoderModule
from npa.decoding.predictors.choosing import network_for
from npa.loading.datamodule import EEGDataModule


def decoder_module(data: EEGDataModule, model: str | Model = "lstm") -> DecoderModule:
    """Build a network for the selected fold, in the LightningModule that a run trains it in.

    It seeds torch as a run does, so a Trainer with the same number of epochs ends with that run's weights.

    Args:
        data: It gives the sizes, the classes' weights, the seed and the settings of the training.
        model: A network's name or settings.

    Returns:
        The module, whose `decoder` is the network.

    Example:
        >>> lightning.Trainer(max_epochs=12).fit(npa.decoder_module(data, "shallow"), datamodule=data)
    """
    settings = parse_config(compose({"model": model}, None, {})).model if isinstance(model, str) else model
    view = data.training_view
    predictor = network_for(settings, Task(data.layout, data.n_times, data.classes, bool(data.data.target)))
    rebuild = partial(predictor.built, settings, view.initial_filter)
    network = predictor.untrained(view, data.seed)
    return DecoderModule(network, settings, view.settings, view.class_weights, rebuild=rebuild)


def predict_fold(module: DecoderModule, data: EEGDataModule) -> np.ndarray:
    """Predict the selected fold's test windows as a run does, with the network calibrated for each person.

    Called by itself, a network with latent alignment uses the training subjects' statistics, and scores lower.

    Args:
        module: A trained one from `decoder_module`.
        data: It gives the windows, in the order of its `test_dataloader`.

    Returns:
        The probabilities (windows, classes).

    Example:
        >>> decisions = npa.predict_fold(module, data).argmax(1)
    """
    view = data.view()
    predictor = network_for(module.recipe, Task(data.layout, data.n_times, data.classes, bool(data.data.target)))
    return replace(predictor, fitted=module.decoder, statistics=view.training.statistics).probabilities(view.test)
