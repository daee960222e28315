"""What a methods section says of a pipeline's model and its training."""

from collections import Counter
from collections.abc import Iterator, Sequence

from npa.comparison.model_words import FEATURES, NETWORKS, OTHERS, setting_in_words, value_in_words
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.comparison.statements import joined
from npa.config.model import BRAINDECODE, Model
from npa.errors import plural

_CENTRINGS = {
    "person": "each person's means",
    "session": "each session's means",
    "training": "the training subjects' means, with each person's own spectrum restored after the filter",
}
_PRECISIONS = {"bf16-mixed": "bfloat16", "16-mixed": "float16"}


def describe_model(pipeline: Pipeline) -> Iterator[str]:
    finished = pipeline.runs[0]
    model = finished.run.model
    members = finished.kind.decoders(model, len(finished.results["layout"]["channels"]))
    if len(members) == 1:
        (only,) = members.values()
        yield f"This model was {_member(only, finished)}."
    else:
        yield from _ensemble(list(members.values()), finished)
    if networks := [each for each in members.values() if _is_network(each)]:
        yield from _training(networks, finished)
    if not finished.run.data.target and not model.is_estimator:
        yield "Classes were weighted inversely to their size."
    yield from _choices(finished, list(members))
    yield finished.seconds_behind.replace(" rests ", " rested ")
    if any(finished.results.get("context", ())):
        outputs = "predictions" if finished.run.data.target else "log probabilities"
        yield (
            f"The {outputs} of neighbouring windows were added to a window's own, with weights from the "
            "training subjects. Neighbours lay whole window lengths away in the same continuous signal, whatever "
            "their labels."
        )


def _ensemble(members: Sequence[Model], finished: FinishedRun) -> Iterator[str]:
    if finished.run.model.combine == "stacked":
        yield f"It stacked {len(members)} members, with weights from a cross-validation over the training subjects."
    else:
        weights = joined([f"{each.weight:g}" for each in members])
        yield f"This model was the mean of {len(members)} members, with the weights {weights}."
    for number, member in enumerate(members, 1):
        yield f"Member {number} was {_member(member, finished)}."


def _member(model: Model, finished: FinishedRun) -> str:
    if model.is_estimator:
        return f"the user's estimator {model.options['estimator']}, fitted anew in each fold"
    name = _class_name(model)
    regression = "a ridge regression" if finished.run.data.target else "a logistic regression"
    if model.code:
        what = f"the user's network {model.code.name}"
    elif _is_shipped(model) and name in FEATURES:
        what = f"{regression} on {FEATURES[name]}"
        what = (
            what.replace("Barachant et al. 2012", "Engemann et al. 2022") if finished.kind.unit == "recording" else what
        )
    else:
        what = (OTHERS | NETWORKS).get(name, name) + (" from braindecode" if model.target == BRAINDECODE else "")
    if _is_frozen(model):
        what = f"{regression} on the frozen features of {what}"
    phrases = [setting_in_words(key, value) for key, value in model.options.items() if key not in model.grid]
    for key, values in model.grid.items():
        phrases.append(f"{key} chosen among {'; '.join(value_in_words(key, value) for value in values)}")
    if _is_network(model):
        phrases += [
            setting_in_words(key, getattr(model, key)) for key in ("lr", "weight_decay") if key not in model.grid
        ]
    phrases = list(filter(None, phrases))
    return f"{what}, with {joined(phrases)}" if phrases else what


def _class_name(model: Model) -> str:
    path = model.options.get("architecture") if model.target == BRAINDECODE else model.target
    return str(path).rpartition(".")[2]


def _is_shipped(model: Model) -> bool:
    return str(model.target).startswith("npa.")


def _is_frozen(model: Model) -> bool:
    return model.target == BRAINDECODE and bool(model.options.get("freeze"))


def _is_network(model: Model) -> bool:
    """Tell whether it is trained by gradient descent."""
    linear = _is_shipped(model) and _class_name(model) in FEATURES | OTHERS
    return not (linear or model.is_estimator or _is_frozen(model))


def _training(networks: Sequence[Model], finished: FinishedRun) -> Iterator[str]:
    trainer = finished.run.trainer
    if any(each.latent_alignment for each in networks):
        yield f"The features that entered the last layer were standardised over {_whose_statistics(finished)}."
    if any(each.pool_windows for each in networks):
        yield "Logits were averaged over each subject's windows."
    loss = "the squared error" if finished.run.data.target else "the cross-entropy"
    optimizers = _tally(["SGD" if each.optimizer == "sgd" else "AdamW" for each in networks], "for", "network")
    yield (
        f"Training minimised {loss} by {optimizers}, for {plural(trainer.max_epochs, 'epoch')} with a "
        f"{trainer.schedule} learning rate schedule and batches of up to {trainer.batch_size} windows."
    )
    if trainer.batches_per_epoch:
        yield f"An epoch had {plural(trainer.batches_per_epoch, 'batch', 'batches')}."
    else:
        drawn = f"√({trainer.usual_windows} n) of the n training windows, or n/4 if that was more"
        drawn = drawn if trainer.usual_windows else "all training windows"
        yield f"An epoch drew {drawn}, in at least {plural(trainer.min_batches, 'batch', 'batches')}."
    if trainer.precision in _PRECISIONS:
        yield f"It ran in mixed precision, with {_PRECISIONS[trainer.precision]}."
    if trainer.augment:
        yield "Windows were augmented by random channel gains and channel dropout."
    if trainer.patience:
        yield f"Training stopped after {plural(trainer.patience, 'epoch')} without a lower validation loss."
    kept = "the epoch with the lowest validation loss" if trainer.keep == "best" else "the last epoch"
    yield f"The weights of {kept} were kept."


def _whose_statistics(finished: FinishedRun) -> str:
    if finished.adapt == "running":
        return "each recording's earlier windows, with exponential forgetting"
    if finished.kind.own_scale and finished.adapt != "none":
        return "each subject's calibration, without labels (Bakas et al. 2025)"
    return "the training subjects"


def _choices(finished: FinishedRun, members: Sequence[str]) -> Iterator[str]:
    folds = finished.results.get("choices", [])
    model = finished.run.model
    if finished.adaptation.statistics == "personal" and finished.kind.own_scale and model.centring != "person":
        centrings = [_CENTRINGS[fold.get("model.centring", model.centring)] for fold in folds or [{}]]
        yield f"Features were taken relative to {_tally(centrings, 'in', 'fold')}."
    keys = [key for key in dict.fromkeys(key for fold in folds for key in fold) if key != "model.centring"]
    if keys:
        loss = "squared error" if finished.run.data.target else "cross-entropy"
        yield f"Each fold tuned its settings by the {loss} in a cross-validation over its own training subjects."
    for key in keys:
        path = key.removeprefix("model.").split(".")
        in_member = path[0] == "members" and path[1] in members
        setting = ".".join(path[2:] if path[0] == "members" else path)
        owner = f" of member {members.index(path[1]) + 1}" if in_member and len(members) > 1 else ""
        chosen = [value_in_words(setting, fold[key]) for fold in folds if key in fold]
        yield f"For {setting}{owner}, the choice was {_tally(chosen, 'in', 'fold')}."


def _tally(values: Sequence[str], preposition: str, unit: str) -> str:
    """Say how often each of the `values` occurs, the commonest first."""
    counts = Counter(values).most_common()
    if len(counts) == 1:
        return counts[0][0]
    return joined([f"{value} {preposition} {plural(count, unit)}" for value, count in counts])
