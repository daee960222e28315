"""Latent alignment, after the idea of Bakas et al. (2025): a network's features are standardised per person.

In training, a person's statistics come from their windows in the batch. For a prediction they come from all the windows
that calibrate the person, so that no batch has a say in it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from npa.decoding.models.linear import WindowStream
from npa.decoding.models.personal import Grouping, PersonalLayer, Standardise
from npa.errors import InputError

_WEIGHTED = (nn.Linear, nn.Conv1d, nn.Conv2d)
_DROPOUT = (nn.Dropout, nn.Dropout1d, nn.Dropout2d)


def personal_layers(network: nn.Module) -> list[PersonalLayer]:
    """List them in the order in which they were added, which must be that in which they run."""
    return [layer for layer in network.modules() if isinstance(layer, PersonalLayer)]


def align(network: nn.Module, windows: Tensor) -> None:
    """Standardise what enters the head of `network`, which is found by running it on some random `windows`.

    The new layer is a child of the one that it precedes, so the network keeps its class and the names of its weights.
    A network that has such layers already stays as it is.
    """
    if not personal_layers(network):
        entrance, shape = _entrance_of_head(network, windows)
        entrance.add_module("alignment", Standardise(shape))
        entrance.register_forward_pre_hook(_standardise_input)
    personal_layers(network)[0].register_buffer("per_person", torch.tensor(True))


def pool_people(network: nn.Module) -> None:
    """Have everyone share the training people's statistics. A checkpoint remembers that."""
    for layer in personal_layers(network):
        if hasattr(layer, "per_person"):
            layer.get_buffer("per_person").fill_(False)


def adapts_to_people(network: nn.Module) -> bool:
    """Tell whether a network takes its statistics from each person's own windows."""
    return any(bool(getattr(layer, "per_person", False)) for layer in personal_layers(network))


@contextmanager
def grouped(layers: Sequence[PersonalLayer], grouping: Grouping) -> Iterator[None]:
    """Tell the `layers` how the batches that pass meanwhile are laid out."""
    for layer in layers:
        layer.grouping = grouping
    try:
        yield
    finally:
        for layer in layers:
            layer.grouping = None


@contextmanager
def as_person(network: nn.Module, statistics: Sequence[Tensor]) -> Iterator[None]:
    """Give the first personal layers of `network` the `statistics` of one person meanwhile."""
    layers = personal_layers(network)
    for layer, own in zip(layers, statistics, strict=False):
        layer.person = own
    try:
        yield
    finally:
        for layer in layers:
            layer.person = None


@torch.no_grad()
def calibrate(
    network: nn.Module, windows: WindowStream, share: float = 1.0, start: Sequence[Tensor] = ()
) -> list[Tensor]:
    """Take each personal layer's statistics from one person's `windows`, all of which weigh the same.

    They get that `share` of the weight beside the statistics to `start` from, by default the training subjects'.
    """
    layers = personal_layers(network)
    statistics: list[Tensor] = []
    for layer, before in zip(layers, start or [layer.pooled for layer in layers], strict=True):
        total = torch.zeros_like(layer.pooled, dtype=torch.float64)
        count = 0
        with as_person(network, statistics):  # What a layer gets depends on the statistics of those before it.
            for x in windows():
                total += len(x) * layer.statistics(_input_of(layer, network, x)[None])[0]
                count += len(x)
        mean = (total / count).to(layer.pooled)
        statistics.append(mean if share == 1 else before.lerp(mean, share))
    return statistics


@torch.no_grad()
def head_input(network: nn.Module, x: Tensor) -> Tensor:
    """Give what enters the last layer with weights, as (windows, features)."""
    heads = [given for layer, given in _calls(network, x) if isinstance(layer, _WEIGHTED) and len(given) == len(x)]
    if not heads:
        raise InputError(f"adapt=labelled finds no head in {type(network).__name__} to refit.")
    return heads[-1].flatten(1).float()


def _input_of(layer: PersonalLayer, network: nn.Module, x: Tensor) -> Tensor:
    inputs: list[Tensor] = []
    with layer.register_forward_pre_hook(lambda _, given: inputs.extend(given)):
        network(x)
    return inputs[0].to(layer.pooled.dtype)


def _standardise_input(layer: nn.Module, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    return layer.get_submodule("alignment")(inputs[0]), *inputs[1:]


@torch.no_grad()
def _entrance_of_head(network: nn.Module, windows: Tensor) -> tuple[nn.Module, Sequence[int]]:
    """Find the last layer with weights, or the dropout just before it, and the shape of a window's features there.

    Dropout must come after the standardising. Before it, it would turn each feature's mean into noise.
    """
    calls = _calls(network, windows)
    times_called = [layer for layer, _ in calls].count
    usable = [(layer, given) for layer, given in calls if times_called(layer) == 1 and len(given) == len(windows)]
    heads = [at for at, (layer, _) in enumerate(usable) if isinstance(layer, _WEIGHTED)]
    if not heads:
        raise InputError(
            f"model.latent_alignment finds no head in {type(network).__name__}: no linear or convolutional layer gets "
            "each window once. Set model.latent_alignment=false."
        )
    head, features = usable[heads[-1]]
    before, its_input = usable[max(0, heads[-1] - 1)]
    if isinstance(before, _DROPOUT) and torch.equal(its_input.flatten().msort(), features.flatten().msort()):
        return before, its_input.shape[1:]  # Nothing but a change of shape lies between the two.
    return head, features.shape[1:]


def _calls(network: nn.Module, windows: Tensor) -> list[tuple[nn.Module, Tensor]]:
    """Run the network, and list its weighted layers and dropouts as they are called, each with its input."""
    calls: list[tuple[nn.Module, Tensor]] = []

    def note(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        calls.extend((layer, each.clone()) for each in inputs[:1])

    watched = [layer for layer in network.modules() if isinstance(layer, _WEIGHTED + _DROPOUT)]
    hooks = [layer.register_forward_pre_hook(note) for layer in watched]
    try:
        network.eval()(windows)
    finally:
        for hook in hooks:
            hook.remove()
    return calls
