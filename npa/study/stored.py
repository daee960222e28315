"""A finished run's chain and decoders, built again from its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from torch import nn

from npa.decoding.decoders import build_decoder, restore_state
from npa.decoding.models.estimator import EstimatorDecoder
from npa.errors import InputError, check_choice
from npa.loading.cache import Cache
from npa.loading.chains import Chains
from npa.loading.cohort import Progress, silent
from npa.loading.layout import Layout
from npa.loading.settings import Training
from npa.loading.study_data import StudyData
from npa.preprocessing.chain import Population
from npa.preprocessing.step import OWN_STEPS
from npa.recordings.source import Source
from npa.records import restored
from npa.spectra.fit import SpectralFit
from npa.study.folder import RunFolder
from npa.study.records import Checkpoint, Plan
from npa.study.settings import Run
from npa.study.versions import stored_chains

_OWN_MODELS: tuple[str, ...] = ("npa.decoding.models.", "braindecode.models.")


class Member(NamedTuple):
    decoder: nn.Module
    weight: float


@dataclass(frozen=True)
class StoredRun:
    """`run` is the stored one, with the user's own decoder where it has one."""

    folder: RunFolder
    plan: Plan
    run: Run

    def refuse_foreign_code(self) -> None:
        named = [
            ("model", str(each.target), _OWN_MODELS) for each in self.run.model.decoders.values() if not each.is_own
        ]
        for chain in filter(None, stored_chains(self.plan).values()):
            named += [("step", str(step.get("_target_")), (OWN_STEPS,)) for step in chain["steps"]]
        named += [("step", str(step.get("_target_")), (OWN_STEPS,)) for step in self.run.preprocess.steps]
        for kind, target, own in named:
            if not target.startswith(own):
                raise InputError(f"{self.folder.path}: its {kind} is {target}. If you trust that code, add --trust.")

    def data(
        self, sources: Sequence[Source], device: str, cache: Cache | None = None, progress: Progress = silent
    ) -> StudyData:
        """`sources` under the run's chain. `decoders` sets it up."""
        check_choice("device", device, ("auto", "cpu", "cuda"))
        return StudyData(
            self.run.data,
            self.run.preprocess,
            Training.parse({"accelerator": device}),
            align=self.run.align,
            adapt=self.run.adapt,
            cache=cache,
            sources=sources,
            layout=Layout(**self.plan["layout"]),
            chains=Chains.from_dict(stored_chains(self.plan)),
            progress=progress,
        )

    def decoders(self, index: int, checkpoint: Checkpoint, data: StudyData) -> list[Member]:
        """Those of a fold. `data` is prepared as it was for that fold."""
        data.adopt(restored(Population, checkpoint.get("population")) if data.chains.per_fold else None)
        data.setup()
        start, members = checkpoint["initial_filter"] and SpectralFit(**checkpoint["initial_filter"]), []
        for name, model in self.run.model.decoders_for(self.plan.get("event_locked", True)).items():
            decoder = build_decoder(model, data.layout, data.n_times, len(self.plan["classes"]), start)
            restore_state(decoder, checkpoint["weights"][name])
            if isinstance(decoder, EstimatorDecoder) and model.own:
                decoder.estimator = model.own.fitted[index]
            members.append(Member(decoder, model.weight))
        return members
