"""The contract for a logistic regression on one summary of each person."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor

from npa.batching.split import Seed, TrainingView
from npa.batching.windows import LabelledWindows, Windows
from npa.config.model import Training
from npa.decoding.building import build_module
from npa.decoding.models.penalty import Problem
from npa.decoding.models.subjects import SubjectRegression
from npa.decoding.predictors.inner_folds import InnerFolds
from npa.decoding.predictors.path import along_the_path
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
from npa.storage.files import digest


@dataclass(frozen=True, eq=False)
class SubjectPredictor(Predictor):
    """It never adapts, as normalising each person would remove the difference between the groups."""

    fitted: SubjectRegression | None = None

    @cached_property
    def module(self) -> SubjectRegression:
        return self.fitted or self._built()

    def _built(self) -> SubjectRegression:
        return cast(SubjectRegression, build_module(self.model, self.task))

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        train = view.train
        module = self._built().to(train.bank.device)
        module.fit(self.summaries(train), self._targets(train))
        return replace(self, fitted=module)

    @property
    def tunes_itself(self) -> bool:
        return self.module.C == "auto"

    def trials(self, folds: InnerFolds, seed: Seed) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        if not self.tunes_itself:
            return super().trials(folds, seed)
        problems = []
        for view, held_out in folds:
            module = self._built().to(held_out.bank.device)
            summaries = self.summaries(view.train)
            targets = self._targets(view.train)
            module.centre(summaries, targets)
            tested = module.features(self.summaries(held_out)).cpu()[self.cases(held_out)]
            problems.append((Problem(module.features(summaries), targets), tested))
        return along_the_path(problems, folds)

    @property
    def pools_windows(self) -> bool:
        return True

    @torch.no_grad()
    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        summaries = self.summaries(windows)
        return outputs_of(self.module(summaries))[self.cases(windows)]

    def _targets(self, windows: LabelledWindows) -> np.ndarray:
        return windows.targets[np.unique(self.cases(windows), return_index=True)[1]]

    def summaries(self, windows: Windows) -> Tensor:
        """Give a summary for each case among the `windows`."""
        module = self.module.to(windows.bank.device)
        code = None if str(self.model.target).startswith("npa.") else id(type(module))  # A user's may be redefined.
        options = {key: value for key, value in self.model.options.items() if key != "C"}
        settings = digest(self.model.target, options, self.task.layout.sfreq, code)
        cache = windows.bank.features
        return torch.stack(
            [
                cache.get(("summary", settings, part.key), partial(module.summary, part.samples), lasting=True)
                for part in windows.grouped(self.cases(windows)).values()
            ]
        )

    def parameters(self) -> Parameters:
        return Parameters({self.name: on_cpu(self.module.state_dict())})

    def restore(self, parameters: Parameters) -> Self:
        module = self._built()
        module.load_state_dict(parameters.weights[self.name])
        return replace(self, fitted=module)

    def check(self, learnable: bool) -> None:
        _ = self.module
        self._refuse_learnable(learnable)

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        return Cost(self._n_samples(n_windows), 0)

    def preload(self, device: torch.device) -> None:
        import_module("sklearn.linear_model")
