"""The contract for a network that is trained by gradient descent."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from npa.batching.split import Seed, TrainingView
from npa.batching.windows import Person, Windows
from npa.config.adaptation import Statistics
from npa.config.model import Model, Training
from npa.decoding.alignment import adapts_to_people, align, as_person, calibrate, head_input, pool_people
from npa.decoding.building import build_module, module_class
from npa.decoding.objectives import TARGET_SCALE, in_target_units
from npa.decoding.predictors import updating
from npa.decoding.predictors.predictor import (
    Cost,
    OnEpoch,
    Parameters,
    Predictor,
    State,
    ignore_epoch,
    on_cpu,
    outputs_of,
)
from npa.decoding.predictors.updating import share_of, shares_in_turn
from npa.filters.learnable import LearnableAmplifier
from npa.findings.raising import warn_of
from npa.spectra.fit import SpectralFit
from npa.storage.files import plain


@dataclass(frozen=True, eq=False)
class NetworkPredictor(Predictor):
    """A person's state is the statistics of each layer that adapts, taken without weights."""

    fitted: nn.Module | None = None
    statistics: Statistics = "personal"
    initial_filter: SpectralFit | None = None  # of the learnable amplifier in front, if there is one

    @cached_property
    def module(self) -> nn.Module:
        return self.built(self.model, None) if self.fitted is None else self.fitted

    def untrained(self, view: TrainingView, seed: int) -> nn.Module:
        """Seed torch, and build the network that is to be trained on `view`."""
        torch.manual_seed(seed)
        network = self.built(self.model, view.initial_filter)
        if self.task.is_number:
            network.get_buffer(TARGET_SCALE).copy_(torch.tensor(view.target_scale))
        if view.statistics == "pooled":
            pool_people(network)
        return network

    def built(self, model: Model, initial_filter: SpectralFit | None) -> nn.Module:
        """Build the network of a `model`, behind a learnable amplifier if there is an `initial_filter`."""
        layout = self.task.layout
        network = build_module(model, self.task, self._try)
        if model.latent_alignment:
            generator = torch.Generator().manual_seed(0)
            align(network, torch.randn(2, len(layout.channels), self.task.n_times, generator=generator))
        if initial_filter is not None:
            network = nn.Sequential(LearnableAmplifier(initial_filter, layout.sfreq), network)
        if self.task.is_number:
            network.register_buffer(TARGET_SCALE, torch.tensor([0.0, 1.0]))
        return network.train()

    @torch.no_grad()
    def _try(self, network: nn.Module, n_times: int) -> None:
        shape = tuple(network.eval()(torch.zeros(2, len(self.task.layout.channels), n_times)).shape)
        if shape != (2, len(self.task.classes)):
            raise ValueError(f"its output for 2 windows has shape {shape}, not one score per class, or one number")

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        from npa.decoding.trainer import fit_network  # imports Lightning, which predicting does without

        network = self.untrained(view, seed.value)
        fit_network(network, self.model, view, seed.value, partial(on_epoch, self.name))
        return replace(self, fitted=network, statistics=view.statistics, initial_filter=view.initial_filter)

    @property
    def adapts(self) -> bool:
        return adapts_to_people(self.module)

    @property
    def pools_windows(self) -> bool:
        return self.model.pool_windows

    def adapt(self, person: Person) -> State:
        if not self.adapts or self.statistics == "running":
            return {}
        network = self.module.to(person.windows.bank.device).eval()
        share = share_of(person, updating.PRIORS.get(self.statistics, 0))
        return {str(layer): values for layer, values in enumerate(calibrate(network, person.windows.samples, share))}

    def follow(self, state: State, turn: Windows, n_before: int) -> State:
        if not self.adapts or self.statistics != "running":
            return state
        share = updating.share_after(n_before, updating.PRIOR_WINDOWS)
        statistics = calibrate(self.module.eval(), turn.samples, share, list(state.values()))
        return {str(layer): values for layer, values in enumerate(statistics)}

    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        logits = self._through(self.module, windows, states)
        logits = in_target_units(self.module, logits) if self.task.is_number else logits
        return outputs_of(_means_by_case(logits, self.cases(windows)) if self.pools_windows else logits)

    def head_inputs(self, windows: Windows, states: Mapping[str, State]) -> Tensor:
        return self._through(partial(head_input, self.module), windows, states)

    @torch.no_grad()
    def _through(self, forward: Callable[[Tensor], Tensor], windows: Windows, states: Mapping[str, State]) -> Tensor:
        network = self.module.to(windows.bank.device).eval()
        outputs = []
        for part, statistics in self._with_statistics(windows, states):
            with as_person(network, statistics):
                outputs += [forward(x) for x in part.samples()]
        return torch.cat(outputs)

    def _with_statistics(self, windows: Windows, states: Mapping[str, State]) -> Iterator[tuple[Windows, list[Tensor]]]:
        """Split the `windows` into parts, each with the statistics that the layers have for it."""
        if not self.adapts:
            yield windows, []
        elif self.statistics == "running" and not any(states.values()):
            for turns in windows.in_turns(updating.TURN):
                statistics: list[Tensor] = []
                for part, share in zip(turns, shares_in_turn(turns, updating.PRIOR_WINDOWS), strict=True):
                    yield part, statistics
                    statistics = calibrate(self.module, part.samples, share, statistics)
        else:
            for unit, part in windows.by_unit().items():
                yield part, [states[unit][str(layer)].to(windows.bank.device) for layer in range(len(states[unit]))]

    def parameters(self) -> Parameters:
        stored = Parameters({self.name: on_cpu(self.module.state_dict())}, statistics=self.statistics)
        behind_the_filter = self.module.get_submodule("1") if self.initial_filter else self.module
        if blueprint := getattr(behind_the_filter, "blueprint", None):
            stored.blueprints[self.name] = blueprint
        if self.initial_filter:
            stored.initial_filter = plain(self.initial_filter.to_dict())
        return stored

    def restore(self, parameters: Parameters) -> Self:
        initial_filter = SpectralFit(**parameters.initial_filter) if parameters.initial_filter else None
        network = self.built(self._with_blueprint(parameters), initial_filter)
        network.load_state_dict(parameters.weights[self.name])
        return replace(self, fitted=network, statistics=parameters.statistics, initial_filter=initial_filter)

    def learned_filters(self) -> list[dict[str, Any]]:
        layers = self.module.children() if self.initial_filter else []
        return [layer.fit.to_dict() for layer in layers if isinstance(layer, LearnableAmplifier)]

    def check(self, learnable: bool) -> None:
        _ = self.module

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        if settings.precision != "32-true" and device.type == "cpu":
            warn_of("bfloat16_on_cpu", precision=settings.precision)
        drawn = settings.batch_size * settings.batches_in(n_windows) * settings.max_epochs
        return Cost(self._n_samples(n_windows + drawn), 0)

    def preload(self, device: torch.device) -> None:
        import_module("npa.decoding.trainer")
        if preload := getattr(module_class(self.model), "preload", None):
            preload(device)


def _means_by_case(logits: Tensor, cases: np.ndarray) -> Tensor:
    """Give each window the mean of its case's `logits`."""
    table = pd.DataFrame(logits.double().cpu().numpy())
    return torch.tensor(table.groupby(cases).transform("mean").to_numpy())
