"""The one loader that turns a stored run of any format into fitted decoders."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from statistics import median

from npa.config.data import Data
from npa.config.run import Run
from npa.config.user_code import UserDecoder
from npa.decoding.predictors.choosing import restored_predictor
from npa.fitted.formats import Formats
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline, Score
from npa.fitted.provenance import Provenance
from npa.kinds.deciding import stored_kind
from npa.kinds.targets import stored_target
from npa.preparing.chains import Chains
from npa.recordings.channels.names import standard_name
from npa.study.checkpoints import load_fold
from npa.study.folder import RunFolder
from npa.study.records import Plan, Results, is_interleaved, level_cautions
from npa.study.versions import conventions_of, stored_adaptation, stored_chains
from npa.windowing.layout import Layout

_OF_THE_TRAINING_SET = {"name", "root", "finder", "options", "subjects", "exclude", "subsets", "channels", "covariates"}


def load_pipeline(folder: RunFolder, plan: Plan, run: Run, inputs: Inputs, index: int) -> FittedPipeline:
    """Build the pipeline of the fold with that `index`. `run` has the user's own model, if it was trained with one."""
    parameters, population = load_fold(folder, index)
    model = run.model
    if model.own and model.own.fitted:
        model = model.with_own(UserDecoder(model.own.fitted[index], coded=not conventions_of(plan).estimators_decide))
    predictor = restored_predictor(model, inputs.task, parameters)
    return FittedPipeline(stored_adaptation(plan), Chains.from_dict(stored_chains(plan)), population, predictor)


def inputs_of(plan: Plan, run: Run) -> Inputs:
    """Say what the run's decoders expect, and how its release read recordings."""
    conventions = conventions_of(plan)
    layout = Layout(**plan["layout"])
    chain = Chains.from_dict(stored_chains(plan)).main
    formats = replace(
        Formats.of(plan["recordings"]),
        triggers=not (run.data.module.endswith(".moabb") and conventions.reads_event_files),
        former_names={standard_name(name): name for name in layout.eeg if name.upper().startswith("EEG:")},
        signal_channels=[] if conventions.trusts_channel_types else layout.eeg,
        from_event=conventions.reads_event_files,
    )
    needed = {*layout.channels, *(name for step in chain.steps for name in step.draws_on(layout.eeg))}
    rate = min(layout.sfreq, layout.lowest_sfreq or layout.sfreq)
    kind = stored_kind(plan)
    return Inputs(
        layout=layout,
        data=Data(name="files", **run.data.model_dump(exclude=_OF_THE_TRAINING_SET)),
        classes=plan["classes"],
        events=plan["events"],
        event_locked=bool(plan["events"]) and not (run.data.blocks or run.data.offsets),
        interleaved=is_interleaved(plan),
        by_person=kind.unit == "person" and conventions.pools_groups,
        by_recording=kind.unit == "recording",
        needed=[name for name in layout.eeg if name in needed] if needed > set(layout.channels) else layout.channels,
        highest_frequency=min([rate / 2, *(step.highest_frequency for step in chain.steps)]),
        formats=formats,
        limits={each["digest"]: limit for each in plan["recordings"] if (limit := each.get("limit")) is not None},
    )


def provenance_of(plan: Plan, run: Run, subjects: Collection[str]) -> Provenance:
    """Describe a fit to those training `subjects` of the run."""
    n_windows = [sum(count["kept"] for count in plan["windows"][subject].values()) for subject in subjects]
    outlines = plan["preparation"].values()
    bad = Counter(name for outline in outlines for name in outline.get("bad_channels") or [])
    confounds = plan.get("confounds")
    return Provenance(
        study=plan.get("study_name") or run.data.study_name(resolve=False),
        condition=run.preprocess.name,
        model=run.model.name,
        n_subjects=len(subjects),
        n_windows=sum(n_windows),
        scheme=f"cross-validated {run.folds.scheme} in {len(plan['folds'])} folds",
        versions=plan["versions"],
        confounds=[each["name"] for each in confounds["found"]] if confounds else [],
        usually_bad=[name for name, count in bad.items() if 2 * count >= len(outlines)],
        recordings=[each["digest"] for each in plan["recordings"] if each["subject"] in subjects],
        seconds=median(n_windows) * len(plan["windows"]) / len(outlines) * (run.data.stride or run.data.window),
    )


def score_of(results: Results, common: float | None = None) -> Score:
    """Give a run's score. `common` is its score on the windows that the runs at other levels have too."""
    estimate = results["summary"][stored_target(results).metric]
    dummy = results["summary"]["dummy_mae"]["mean"] if "dummy_mae" in results["summary"] else None
    cautions = level_cautions(results)
    low, high = (math.nan if end is None else end for end in estimate["ci95"])
    return Score(estimate["mean"], low, high, estimate["mean"] if common is None else common, " ".join(cautions), dummy)
