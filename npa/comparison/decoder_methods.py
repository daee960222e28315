"""What a methods paragraph says of a run's decoder and its training."""

import re
from collections import Counter
from collections.abc import Sequence

from npa.comparison.citations import OF_DECODERS
from npa.comparison.pipelines import FinishedRun
from npa.config.model import BRAINDECODE, Model, Training

_LINEAR = re.compile(r"npa\.decoding\.models\.(linear|xdawn|flicker|subjects)\.")


_CENTRINGS = {
    "person": "each person's means",
    "session": "each session's means",
    "training": "the training subjects' means, with each person's own spectrum restored after the filter",
}


def describe_decoder(finished: FinishedRun) -> str:
    """Give a clause on the model, and sentences on what its folds chose and on its context."""
    sentences = [f"{_composition(finished)}.", *_choices(finished), finished.seconds_behind]
    if any(finished.results.get("context", ())):
        outputs = "predictions" if finished.run.data.target else "log probabilities"
        sentences.append(
            f"The {outputs} of neighbouring windows were added to a window's own, with weights from the "
            "training subjects. Neighbours lay whole window lengths away in the same continuous signal, whatever "
            "their labels."
        )
    return " ".join(sentences)


def _choices(finished: FinishedRun) -> list[str]:
    folds = finished.results.get("choices", [])
    model = finished.run.model
    sentences = []
    if finished.adaptation.statistics == "personal" and finished.kind.own_scale and model.centring != "person":
        centrings = [_CENTRINGS[fold.get("model.centring", model.centring)] for fold in folds or [{}]]
        sentences.append(f"Features were taken relative to {_tally(centrings)}.")
    keys = [key for key in dict.fromkeys(key for fold in folds for key in fold) if key != "model.centring"]
    if keys:
        loss = "squared error" if finished.run.data.target else "cross-entropy"
        chosen = (
            f"{' of '.join(reversed(key.removeprefix('model.').removeprefix('members.').split('.', 1)))} was "
            + _tally([str(fold[key]) for fold in folds if key in fold])
            for key in keys
        )
        sentences.append(
            f"Each fold chose settings by the {loss} in a cross-validation over its own training subjects: "
            f"{'; '.join(chosen)}."
        )
    return sentences


def _tally(values: Sequence[str]) -> str:
    """Say in how many folds each of the `values` was chosen, the commonest first."""
    counts = Counter(values).most_common()
    if len(counts) == 1:
        return counts[0][0]
    parts = [f"{value} in {count} {'folds' if count > 1 else 'fold'}" for value, count in counts]
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def _composition(finished: FinishedRun) -> str:
    model = finished.run.model
    members = list(finished.kind.decoders(model, len(finished.results["layout"]["channels"])).values())
    stacked = model.combine == "stacked"
    parts = [_member(member, finished, weighed=len(members) > 1 and not stacked) for member in members]
    if len(parts) == 1:
        return parts[0]
    listed = "; and ".join(parts)
    if stacked:
        return f"stacked, with weights from a cross-validation over the training subjects: {listed}"
    return f"the weighted mean probability of {listed}"


def _member(model: Model, finished: FinishedRun, weighed: bool) -> str:
    if model.is_estimator:
        return f"the user's estimator {model.options['estimator']}, fitted anew in each fold"
    name = _name(model)
    source = f"after {OF_DECODERS[name]}; " if name in OF_DECODERS else ""
    if name == "SubjectTangentSpace" and finished.run.data.target:
        source = "after Engemann et al. 2022; "
    settings = model.options | {key: f"one of {values}" for key, values in model.grid.items()}
    options = ", ".join(f"{key} {value}" for key, value in settings.items() if value is not None)
    title = "ShallowFBCSPNet, its lengths scaled to the sampling rate" if name == "Shallow" else name
    text = f"{title} ({source}{options or 'default settings'})"
    if weighed:
        text += f" at weight {model.weight:g}"
    frozen = model.target == BRAINDECODE and model.options.get("freeze")
    if model.target == BRAINDECODE:
        text += " from braindecode, frozen" if frozen else " from braindecode"
    is_number = bool(finished.run.data.target)
    if name in ("CCA", "BoostedTrees"):
        return text
    if frozen or _LINEAR.match(str(model.target)):
        return f"{text}, a {'ridge' if is_number else 'class-weighted logistic'} regression"
    return ", ".join([text, *_use_of_people(model, finished), *_training(model, finished.run.trainer, is_number)])


def _name(model: Model) -> str:
    if model.code:
        return f"the user's network {model.code.name}"
    path = model.options.get("architecture") if model.target == BRAINDECODE else model.target
    return str(path).rpartition(".")[2]


def _use_of_people(model: Model, finished: FinishedRun) -> list[str]:
    clauses = []
    if model.latent_alignment and finished.adapt == "running":
        clauses.append("its features standardised over each recording's earlier windows, with exponential forgetting")
    elif model.latent_alignment and finished.kind.own_scale and finished.adapt != "none":
        clauses.append("its features standardised over each subject's calibration without labels (Bakas et al. 2025)")
    elif model.latent_alignment:
        clauses.append("its features standardised over the training subjects")
    if model.pool_windows:
        clauses.append("its logits averaged over each subject's windows")
    return clauses


def _training(model: Model, trainer: Training, is_number: bool) -> list[str]:
    loss = "the squared error" if is_number else "class-weighted cross-entropy"
    optimizer = "SGD" if model.optimizer == "sgd" else "AdamW"
    batches = trainer.batches_per_epoch or f"at least {trainer.min_batches}"
    clauses = [
        f"trained with {loss} by {optimizer} ({trainer.schedule} learning rate from "
        f"{model.lr:g}, weight decay {model.weight_decay:g}, precision {trainer.precision}) for {trainer.max_epochs} "
        f"epochs of {batches} batches of up to {trainer.batch_size}"
    ]
    if trainer.usual_windows and not trainer.batches_per_epoch:
        clauses.append(f"each epoch drawing √({trainer.usual_windows} n) of the n training windows or n/4 if more")
    if trainer.augment:
        clauses.append("with random channel gains and channel dropout")
    if trainer.patience:
        clauses.append(f"stopping after {trainer.patience} epochs without a lower validation loss")
    kept = "the epoch of lowest validation loss" if trainer.keep == "best" else "the last epoch"
    return [*clauses, f"keeping {kept}"]
