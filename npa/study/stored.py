"""A finished run's chain and decoders, built again from its folder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from npa.config.model import Training
from npa.config.run import Run
from npa.decoding.decoders import build_decoder, restore_state
from npa.decoding.ensemble import Ensemble
from npa.decoding.models.braindecode import Frozen
from npa.decoding.models.estimator import EstimatorDecoder
from npa.design.design import Design, plan_design
from npa.design.kinds.deciding import stored_kind
from npa.design.kinds.kind import Kind
from npa.design.layout import Layout
from npa.design.sources import find_sources
from npa.errors import InputError, check_choice
from npa.loading.chains import Chains
from npa.loading.study import Study, prepare_study
from npa.loading.study_preparer import StudyPreparer
from npa.machine.arithmetic import repeatable
from npa.machine.cache import Cache
from npa.machine.devices import pick_device
from npa.preprocessing.chain import Population
from npa.preprocessing.step import OWN_STEPS
from npa.recordings.channels.names import standard_name
from npa.recordings.source import Source
from npa.spectra.fit import SpectralFit
from npa.storage.files import PathLike
from npa.storage.records import restored
from npa.study.checkpoints import load_checkpoint, load_frozen
from npa.study.folder import RunFolder
from npa.study.records import Checkpoint, Plan
from npa.study.versions import stored_chains

_OWN_MODELS: tuple[str, ...] = ("npa.decoding.models.", "braindecode.models.")


@dataclass(frozen=True)
class StoredRun:
    """`run` is the stored one, with the user's own decoder where it has one."""

    folder: RunFolder
    plan: Plan
    run: Run
    every_window: bool = False  # Equal amounts decide only what the calibration sees, and not what is predicted.

    @property
    def kind(self) -> Kind:
        return stored_kind(self.plan)

    def refuse_foreign_code(self) -> None:
        named = [("model", str(each.target), _OWN_MODELS) for each in self.run.model.decoders.values() if not each.code]
        for chain in filter(None, stored_chains(self.plan).values()):
            named += [("step", str(step.get("_target_")), (OWN_STEPS,)) for step in chain["steps"]]
        named += [("step", str(step.get("_target_")), (OWN_STEPS,)) for step in self.run.preprocess.steps]
        for kind, target, own in named:
            if not target.startswith(own):
                raise InputError(f"{self.folder.path}: its {kind} is {target}. If you trust that code, add --trust.")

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
            each.digest if self.plan["format_version"] > 2 else each.former_digest for each in sources
        }
        if missing or {source.subject for source in sources} != {each["subject"] for each in known}:
            raise InputError(f"{self.folder.path}: was trained on other recordings than those that are there now.")

    def folds(
        self, indices: Sequence[int], sources: Sequence[Source], device: str, cache: Cache | None = None
    ) -> Iterator[tuple[Study, Ensemble]]:
        """Give, for each of those folds, the `sources` as it would prepare them, and its decoders."""
        check_choice("device", device, ("auto", "cpu", "cuda"))
        run = self.run
        plan = self.plan
        cache = cache or Cache()
        study = None
        checkpoints = [load_checkpoint(self.folder, index) for index in indices]
        prefixed = {standard_name(name): name for name in plan["layout"]["eeg"] if name.upper().startswith("EEG:")}
        sources = [replace(each, former_names=prefixed) for each in sources] if prefixed else sources
        if plan["format_version"] < 4:  # Those releases took some channels for EEG that a file calls otherwise.
            sources = [replace(each, signal_channels=plan["layout"]["eeg"]) for each in sources]
        design = plan_design(run.data, sources, cache, Layout(**plan["layout"]), from_event=plan["format_version"] > 2)
        design = replace(design, every_window=self.every_window, limits=self._limits(design.sources))
        chains = Chains.from_dict(stored_chains(plan))
        preparer = StudyPreparer.of(design, chains, run.preprocess, run.adapt, cache, pick_device(device))
        previous = None
        for index, checkpoint in zip(indices, checkpoints, strict=True):
            population = restored(Population, checkpoint.get("population")) if chains.per_fold else None
            if study is None:
                study = prepare_study(design, preparer, Training(), population or [])
            elif population and checkpoint.get("population") != previous:
                study = replace(study, signal=study.signal_with(population))
            previous = checkpoint.get("population")
            with repeatable(preparer.device):
                yield study, self._decoders(index, checkpoint, design)

    def _limits(self, sources: Sequence[Source]) -> dict[int, int] | None:
        """Where the run made groups alike in length, a new recording is cut to the longest that there was."""
        limits = {each["digest"]: each.get("limit") or 0 for each in self.plan["recordings"]}
        longest = max(limits.values())
        if not longest or not self.run.data.equal_amounts:
            return None
        return {at: limits.get(source.digest, longest) for at, source in enumerate(sources)}

    def _decoders(self, index: int, checkpoint: Checkpoint, design: Design) -> Ensemble:
        start = SpectralFit(**checkpoint["initial_filter"]) if checkpoint["initial_filter"] else None
        decoders = []
        models = [self.run.model.decoders[name] for name in checkpoint["weights"]]
        for model, (name, state) in zip(models, checkpoint["weights"].items(), strict=True):
            model = model.model_copy(update={"options": checkpoint.get("blueprints", {}).get(name, model.options)})
            decoders.append(build_decoder(model, design.layout, design.n_times, self.plan["classes"], start))
            restore_state(decoders[-1], state)
            if isinstance(last := decoders[-1], EstimatorDecoder) and model.own:
                last.estimator = model.own.fitted[index]
                last.coded = self.plan["format_version"] < 3
            elif isinstance(last, Frozen):
                last.network.load_state_dict(load_frozen(self.folder, name))
        stacking = checkpoint.get("stacking")
        return Ensemble(
            decoders, list(stacking.values()) if stacking else [each.weight for each in models], bool(stacking)
        )
