"""A stored run, with its folds' decoders and the recordings that it was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from npa.config.model import Training
from npa.config.run import Run
from npa.design.design import plan_design
from npa.design.sources import find_sources
from npa.errors import InputError, check_choice
from npa.fitted.decoder import Decoder
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline
from npa.fitted.trust import refuse_foreign_code, steps_in
from npa.kinds.deciding import stored_kind
from npa.kinds.kind import Kind
from npa.kinds.targets import Target, stored_target
from npa.loading.study import Study, prepare_study
from npa.loading.study_preparer import StudyPreparer
from npa.machine.cache import Cache
from npa.machine.devices import pick_device
from npa.preparing.user_function import Function
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.study.folder import RunFolder
from npa.study.loader import inputs_of, load_pipeline, provenance_of, score_of
from npa.study.records import Plan
from npa.study.versions import Conventions, conventions_of, stored_chains


@dataclass(frozen=True)
class StoredRun:
    """`run` is the stored one, with the user's own model where it has one. `function` is the user's preprocessing."""

    folder: RunFolder
    plan: Plan
    run: Run
    function: Function | None = None

    @property
    def kind(self) -> Kind:
        return stored_kind(self.plan)

    @property
    def target(self) -> Target:
        return stored_target(self.plan)

    @property
    def conventions(self) -> Conventions:
        return conventions_of(self.plan)

    @cached_property
    def inputs(self) -> Inputs:
        return inputs_of(self.plan, self.run)

    def refuse_foreign_code(self) -> None:
        steps = [*steps_in(stored_chains(self.plan)), *self.run.preprocess.steps]
        refuse_foreign_code(self.folder.path, self.run.model, steps)

    def pipeline(self, fold: int) -> FittedPipeline:
        if fold not in range(len(self.plan["folds"])):
            raise InputError(f"{self.folder.path}: has folds 0 to {len(self.plan['folds']) - 1}; got {fold}.")
        return load_pipeline(self.folder, self.plan, self.run, self.inputs, fold)

    def decoder(self, fold: int) -> Decoder:
        """Give one fold's decoder, with the score of the whole run."""
        level = self.run.adapt
        pipeline = replace(self.pipeline(fold), score=score_of(self.folder.results()))
        provenance = provenance_of(self.plan, self.run, self.plan["folds"][fold]["train_subjects"])
        return Decoder(
            self.inputs,
            {level: pipeline},
            provenance,
            None if pipeline.adaptation.calibrates else level,
            None,
            self.function,
        )

    def recordings(self, root: PathLike | None, trust: bool) -> list[Source]:
        """Where the run found them, or under `root`."""
        data, path = self.run.data, self.folder.path
        if data.finder and not data.finder.startswith("npa.recordings.sets.") and not trust:
            raise InputError(f"{path}: its data.finder is {data.finder}. If you trust that code, add --trust.")
        if "." in str(data.options.get("dataset") or "") and not trust:
            raise InputError(
                f"{path}: its data.dataset is {data.options['dataset']}. If you trust that code, add --trust."
            )
        if root is None and data.root and not Path(data.root).expanduser().exists():
            raise InputError(
                f"{path}: its recordings are no longer at {data.root}. Say where they are with --data-root."
            )
        return find_sources(data if root is None else data.model_copy(update={"root": str(root)}))

    def check_recordings(self, sources: Sequence[Source]) -> None:
        known = self.plan["recordings"]
        missing = {each["digest"] for each in known} - {
            each.digest if self.conventions.reads_event_files else each.former_digest for each in sources
        }
        if missing or {source.subject for source in sources} != {each["subject"] for each in known}:
            raise InputError(f"{self.folder.path}: was trained on other recordings than those that are there now.")

    def study(self, sources: Sequence[Source], device: str, cache: Cache) -> Study:
        """Prepare the run's own recordings again, as its first fold did."""
        check_choice("device", device, ("auto", "cpu", "cuda"))
        run = self.run
        inputs = self.inputs
        first = self.pipeline(0)
        formats = inputs.formats
        sources = [
            replace(source, former_names=formats.former_names, signal_channels=formats.signal_channels)
            for source in sources
        ]
        design = plan_design(run.data, sources, cache, inputs.layout, from_event=formats.from_event)
        limits = inputs.limits_of(design.sources)
        design = replace(design, limits=None if limits is None else dict(enumerate(limits)))
        design = replace(design, reach=first.predictor.reach)
        preparer = StudyPreparer.of(design, first.chains, first.adaptation, cache, pick_device(device))
        return prepare_study(design, preparer, Training(), first.population or [])
