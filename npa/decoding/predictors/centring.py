"""Whose means a model's features are relative to: the person's, each session's, or the training subjects'.

Centring a person removes what is peculiar to their head and cap, and centring a session what changed between days. But
where people have the classes in different shares, as in sleep, a person's mean also holds their commonest class.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import torch

from npa.batching.split import TrainingView
from npa.batching.windows import Person, Windows
from npa.decoding.predictors.predictor import Choices, State, under_prefix, with_prefix
from npa.decoding.predictors.unfiltering import chain_gain, with_usual_gain
from npa.errors import InputError

W = TypeVar("W", bound=Windows)
Adapt = Callable[[Person], State]
States = Mapping[str, State]

_FEWEST_IN_A_SESSION = 16  # windows. With fewer, the person's mean is the better one.
_UNLIKE_SHARES = 0.05  # of a person's windows, which would have to change class to match the training subjects' shares


class ByPerson:
    def training(self, view: TrainingView) -> TrainingView:
        """Give the training windows as the model must see them."""
        return view

    def adapt(self, person: Person, adapt: Adapt) -> State:
        """Learn a person's state, with the model's own way to `adapt`."""
        return adapt(person)

    def applied(self, windows: Windows, states: States) -> tuple[Windows, States]:
        """Give the `windows` and the `states` of their units as the model must see them."""
        return windows, states


class BySession(ByPerson):
    """A session that did not calibrate, or too briefly, gets the state of the whole person."""

    def training(self, view: TrainingView) -> TrainingView:
        return replace(view, train=_by_session(view.train), validation=_by_session(view.validation))

    def adapt(self, person: Person, adapt: Adapt) -> State:
        state = with_prefix(_prefix(None), adapt(person))
        sessions = person.windows.sessions
        for session in dict.fromkeys(sessions):
            own = sessions == session
            if _FEWEST_IN_A_SESSION <= own.sum() < len(own):
                part = Person(_by_session(person.windows.at(person.windows.rows[own])), person.weights[own])
                state |= with_prefix(_prefix(session), adapt(part))
        return state

    def applied(self, windows: Windows, states: States) -> tuple[Windows, States]:
        regrouped = _by_session(windows)
        chosen = {}
        for name, unit, session in set(zip(regrouped.units, windows.units, windows.sessions, strict=True)):
            chosen[name] = under_prefix(_prefix(session), states[unit]) or under_prefix(_prefix(None), states[unit])
        return regrouped, chosen


@dataclass(frozen=True, eq=False)
class ByTraining(ByPerson):
    """The chain has filtered and scaled each person by their own spectrum. Their state serves to undo that."""

    usual_gain: np.ndarray
    sfreq: float

    def training(self, view: TrainingView) -> TrainingView:
        gains = _gains(view.train, self.sfreq) | _gains(view.validation, self.sfreq)
        train, validation = (with_usual_gain(each, gains, self.usual_gain) for each in (view.train, view.validation))
        return replace(view, train=train, validation=validation, statistics="pooled")

    def adapt(self, person: Person, adapt: Adapt) -> State:
        return {"gain": torch.tensor(chain_gain(person, self.sfreq))}

    def applied(self, windows: Windows, states: States) -> tuple[Windows, States]:
        gains = {unit: states[unit]["gain"].cpu().numpy() for unit in set(windows.units)}
        return with_usual_gain(windows, gains, self.usual_gain), {unit: {} for unit in gains}


def centrings_for(wanted: str, view: TrainingView, sfreq: float) -> list[Choices]:
    """List what `model.centring` may come to, the likeliest first. Only `adapt=subject` leaves a choice.

    The halves of a number's range count as its classes.
    """
    if view.statistics != "personal" or wanted == "person":
        return [Choices()]
    if wanted == "training":
        return [_by_training(view, sfreq)]
    train = view.train
    classes = train.targets if view.kind.predicts == "classes" else train.targets > np.median(train.targets)
    of_units = pd.crosstab(train.units, classes)
    of_sessions = pd.crosstab([train.units, train.sessions], classes)
    lacking = (of_sessions == 0) & (of_units.reindex(of_sessions.index, level=0) > 0)
    if wanted == "session" and lacking.any(axis=None):
        raise InputError(
            f"Session {'/'.join(lacking.any(axis=1).idxmax())} lacks a class, so centring it could write the label "
            "into the signal. Use model.centring=person."
        )
    calibrate = np.isfinite(train.origins.weights[train.rows]).all()
    if wanted == "session":
        return [Choices(centring="session" if calibrate else "person")]
    offered = [Choices()]
    ample = of_sessions.sum(axis=1).min() >= _FEWEST_IN_A_SESSION
    if len(of_sessions) > len(of_units) and calibrate and ample and not lacking.any(axis=None):
        offered.insert(0, Choices(centring="session"))
    shares = of_units.div(of_units.sum(axis=1), axis=0)
    if (shares - shares.mean()).abs().sum(axis=1).mean() / 2 > _UNLIKE_SHARES:
        offered.insert(0, _by_training(view, sfreq))
    return offered


def centring_of(choices: Choices, sfreq: float) -> ByPerson:
    if choices.usual_gain is not None:
        return ByTraining(choices.usual_gain, sfreq)
    return BySession() if choices.centring == "session" else ByPerson()


def _by_training(view: TrainingView, sfreq: float) -> Choices:
    return Choices(centring="training", usual_gain=np.median(list(_gains(view.train, sfreq).values()), 0))


def _prefix(session: str | None) -> str:
    return f"{session!r}/"


def _by_session(windows: W) -> W:
    return replace(windows, origins=windows.origins.by_session)


def _gains(windows: Windows, sfreq: float) -> dict[str, np.ndarray]:
    return {unit: chain_gain(windows.person(unit), sfreq) for unit in dict.fromkeys(windows.units)}
