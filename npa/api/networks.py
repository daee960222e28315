"""A network for your own Lightning code: `npa.decoder_module` and `npa.predict_fold`."""

import numpy as np

from npa.config.composing import compose
from npa.config.model import Model
from npa.config.parsing import parse_config
from npa.decoding.decoders import probabilities
from npa.decoding.features import Linear
from npa.decoding.module import DecoderModule
from npa.decoding.training import starting_filter, untrained_decoder
from npa.errors import InputError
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
    start = starting_filter(view) if data.preprocess.learnable else None
    decoder = None if settings.members else untrained_decoder(settings, view, data.seed, start)
    if decoder is None or isinstance(decoder, Linear):
        raise InputError(f"The model {settings.name} is no network that Lightning trains. Give it to npa.train.")
    return DecoderModule(decoder, settings, view.settings, view.class_weights)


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
    return probabilities(module.decoder, data.view().test)
