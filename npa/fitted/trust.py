"""Stored settings name classes to import. Only npa's and braindecode's own are imported without being trusted."""

from collections.abc import Iterable, Mapping
from typing import Any

from npa.config.model import Model
from npa.errors import InputError
from npa.preprocessing.step import OWN_STEPS

_OWN_MODELS = ("npa.decoding.models.", "braindecode.models.")


def refuse_foreign_code(owner: object, model: Model, steps: Iterable[Mapping[str, Any]]) -> None:
    """Refuse the stored `model` and `steps` of a run or a decoder, if either comes from anywhere else."""
    named: list[tuple[str, str, tuple[str, ...]]]
    named = [("model", str(member.target), _OWN_MODELS) for member in model.decoders.values() if not member.code]
    named += [("step", str(step.get("_target_")), (OWN_STEPS,)) for step in steps]
    for role, target, allowed in named:
        if not target.startswith(allowed):
            raise InputError(f"{owner}: its {role} is {target}. If you trust that code, add --trust.")


def steps_in(chains: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """List the steps of what `Chains.to_dict` gave."""
    return [step for chain in chains.values() if chain for step in chain["steps"]]
