"""A new subject's signal on its way through a decoder's chain. It stays in memory, and never reaches the cache."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.batching.features import content_of
from npa.batching.windows import Origins, Spectrum, Windows
from npa.config.model import Training
from npa.errors import NoSignalError
from npa.preparing.chains import Chains
from npa.preparing.selection import Kept
from npa.preparing.subject import Subject
from npa.preparing.windows import PLACES, Located, locate_windows
from npa.preprocessing.chain import Chain, Passage, Population, Store, calibrated
from npa.preprocessing.step import Calibrated, Stage, Step
from npa.preprocessing.steps.picking import Pick
from npa.windowing.context import NO_CONTEXT, Reach


class Prepared(NamedTuple):
    """Windows in one bank, with the rows that calibrate them."""

    windows: Windows  # Its rows are the usable ones of the `planned`, in their order.
    planned: pd.DataFrame
    places: pd.DataFrame  # with the `piece` and the `start` of every row of the bank

    @property
    def usable(self) -> pd.DataFrame:
        return self.planned[self.planned.dropped == ""]

    def rows_of(self, windows: pd.DataFrame) -> np.ndarray:
        """Find some `windows` among the usable ones, by their `recording` and `onset`."""
        found, wanted = (pd.MultiIndex.from_frame(each[["recording", "onset"]]) for each in (self.usable, windows))
        return found.get_indexer(wanted)


@dataclass(frozen=True)
class _InMemory:
    """The chain's store. It rounds as a study's files do, so that both give the same samples."""

    device: torch.device

    def __call__(self, pieces: Iterable[Tensor]) -> list[Tensor]:
        return [piece.to(self.device, torch.float32).contiguous() for piece in pieces]


@dataclass(frozen=True)
class SubjectSignal:
    """A subject's pieces after some steps of the `chains`."""

    subject: Subject
    chains: Chains
    store: _InMemory
    kept: Kept
    cleaned: Passage  # ahead of the filter
    passage: Passage
    for_rejection: Passage | None  # the same pieces after the cleaning that decides `data.reject_uv`
    set_aside: list[str]  # the channels that were taken for bad before the recordings were read
    bads: list[str]  # those that are bad in any recording
    recorded: Spectrum | None = None  # of the calibration, ahead of every step

    @classmethod
    def calibrating(cls, subject: Subject, chains: Chains, device: torch.device) -> Self:
        """Calibrate and apply the steps that take nothing from training subjects. Every fold has the same ones."""
        store = _InMemory(device)
        chain = chains.main
        chain.check(subject.channels)
        reading = subject.read(store, chain.cleaning)
        freqs, power = reading.calibration.spectra()
        recorded = Spectrum(freqs, power[[subject.layout.eeg.index(name) for name in subject.layout.channels]])
        cleaned = subject.clean(reading, chain.cleaning, store)
        start = Passage(cleaned.calibration, cleaned.learned)
        passage = chain.until(chain.fixed).run(start, store, chain.shared)
        for_rejection = None
        if chains.rejection:
            rejection = subject.clean(subject.read(store, chains.rejection.cleaning), chains.rejection.cleaning, store)
            for_rejection = Passage(rejection.calibration, rejection.learned)
        set_aside = [*subject.channels.bads, *reading.reader.also_bad]
        bads = cleaned.outline["bad_channels"]
        return cls(subject, chains, store, reading.kept, start, passage, for_rejection, set_aside, bads, recorded)

    @classmethod
    def after_steps(
        cls,
        subject: Subject,
        chains: Chains,
        device: torch.device,
        steps: tuple[Sequence[Calibrated], Sequence[Calibrated]],
        set_aside: Sequence[str],
    ) -> Self:
        """Apply the `steps` of both chains as they were calibrated before. Nothing is learned from this signal."""
        store = _InMemory(device)
        reading = subject.read(store, chains.main, set_aside)
        n_cleaning = chains.main.end_of(Stage.CLEAN)
        cleaned = _through(Passage(reading.calibration), steps[0][:n_cleaning], store)
        passage = _through(cleaned, steps[0][n_cleaning:], store)
        for_rejection = None
        if chains.rejection:
            for_rejection = _through(
                Passage(subject.read(store, chains.rejection, set_aside).calibration), steps[1], store
            )
        bads = reading.calibration.channels.bads
        return cls(subject, chains, store, reading.kept, cleaned, passage, for_rejection, list(set_aside), bads)

    def finished(self, population: Population | None, trained_channels: Sequence[str]) -> Self:
        """Apply the remaining steps, with what they took from the training subjects, who had those channels."""
        chain = self.chains.main
        cleaned, passage = self.cleaned, self.passage
        all_channels = self.subject.layout.eeg == list(trained_channels)
        for step, passage in remaining_steps(chain, self.passage, population, all_channels, self.store):
            cleaned = passage if step.stage == Stage.CLEAN else cleaned
        return replace(self, cleaned=cleaned, passage=passage)

    def located(self, reach: Reach = NO_CONTEXT) -> Located:
        return locate_windows(
            self.subject, self.kept, self.for_rejection.calibration.signal if self.for_rejection else None, reach
        )


def remaining_steps(
    chain: Chain, passage: Passage, population: Population | None, all_channels: bool, store: Store | None
) -> Iterator[tuple[Step, Passage]]:
    """Go through the steps that depend on the training subjects, and give each with the passage after it.

    The signal may lack some of `all_channels` that those subjects had, as long as the model does not use them.
    """
    population = population or Population()
    for place, step in list(enumerate(chain.steps))[chain.fixed :]:
        fewer_channels = place <= _place_of_pick(chain) and not all_channels
        if chain.is_pooled(place) and not fewer_channels:
            learned = step.restore(population.learned[place])
        elif chain.is_pooled(place) and step.learns:  # The training subjects' blink needs all their channels.
            continue
        else:
            learned = calibrated(step, passage.calibration, population.parts.get(place))
        passage = passage.through(learned, None if step.lazy else store)
        yield step, passage


def gathered(
    parts: Sequence[tuple[SubjectSignal, Located]], as_targets: Callable[[pd.Series], np.ndarray] | None = None
) -> Prepared:
    """Put the windows of several signals into one bank. With `as_targets`, calibrating windows keep their labels."""
    first = parts[0][0]
    pieces: list[Tensor] = []
    planned, further = [], []
    spectra: dict[str, Spectrum] = {}
    for signal, located in parts:
        own, *others = (each.assign(piece=each.piece + len(pieces)) for each in located)
        planned.append(own)
        further += [each for each in others if len(each)]
        pieces.extend(signal.passage.calibration.signal)
        if signal.recorded:
            spectra.setdefault(signal.subject.name, signal.recorded)
    table = pd.concat(planned, ignore_index=True)
    usable = table[table.dropped == ""]
    places = pd.concat([usable[PLACES], *further], ignore_index=True)
    if places.empty:
        files = ", ".join(str(source.path) for signal, _ in parts for source in signal.subject.sources)
        raise NoSignalError(f"{files}: there is no usable window of {first.subject.data.window:g} s.")
    bank = WindowBank(
        pieces,
        places.piece.to_numpy(int),
        places.start.to_numpy(int),
        n_times=first.subject.n_times,
        device=first.store.device,
        resident=True,
        detrend=first.subject.data.detrend,
        baseline=first.chains.baseline,
        clip=first.chains.clip,
        contents=[content_of({"piece": piece}) for piece in pieces],
    )
    targets = None if as_targets is None else as_targets(places.label)
    windows = Windows(
        bank, Origins.of(places, spectra, targets), np.arange(len(usable)), Training().inference_batch_size
    )
    return Prepared(windows, table, places)


def _through(passage: Passage, steps: Sequence[Calibrated], store: _InMemory) -> Passage:
    for step in steps:
        passage = passage.through(step, store)
    return passage


def _place_of_pick(chain: Chain) -> int:
    """Find where the signal narrows to the model's channels."""
    return next((place for place, step in enumerate(chain.steps) if isinstance(step, Pick)), -1)
