"""The control that decodes from what the cleaning took away.

That is added to noise with the cleaned signal's spectra. By itself it would be scaled up to the size of EEG, and with
it the trace of brain signal that every removed component holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from npa.errors import InputError
from npa.kinds.kind import Kind
from npa.loading.controls.noise import drawing, joined
from npa.loading.prepared import SIGNAL, Prepared, Record
from npa.loading.study_preparer import StudyPreparer
from npa.loading.subject_preparer import SubjectPreparer
from npa.machine.signal_file import DiskStore
from npa.preprocessing.chain import Chain


@dataclass(frozen=True)
class _RemovedPreparer(SubjectPreparer):
    donor: SubjectPreparer  # of the noise
    seed: int

    def input_key(self, chain: Chain) -> Any:
        return self.seed, super().input_key(chain), self.donor.input_key(chain)

    def unfiltered(self, chain: Chain) -> Prepared:
        cleaning = chain.until(chain.shared)
        return self.fetch("cleaned", self.input_key(replace(cleaning, pooled_from=None)), cleaning, self._build)

    def _build(self, store: DiskStore, cleaning: Chain) -> Record:
        store.finish(self._pieces(cleaning), SIGNAL)
        return self.cleaned(cleaning).record

    def _pieces(self, chain: Chain) -> Iterator[Tensor]:
        sfreq = self.layout.sfreq
        excerpts = self.donor.passage(self.donor.cleaned(chain)).calibration.excerpts()
        template = joined((part.cpu().numpy() for part in excerpts), sfreq)
        template = template[:, : fft.prev_fast_len(template.shape[1], real=True)]
        uncleaned = replace(chain, steps=[chain.steps[0].model_copy(update={"blinks": False})])
        pairs = zip(self.cleaned(uncleaned).signal(), self.cleaned(chain).signal(), strict=True)
        for index, (before, after) in enumerate(pairs):
            seed = [self.seed, int(self.sources[0].digest, 16), index]
            draw = drawing(template.shape[1], sfreq, after.shape[1], sfreq, seed)
            yield before - after + torch.from_numpy(np.array([draw(row) for row in template], np.float32))


def with_what_was_removed(preparer: StudyPreparer, kind: Kind, seed: int) -> StudyPreparer:
    """Where the label belongs to the subject, their own spectra would tell it, so they get a random person's.

    One spectrum for all would lack the differences between people, and the least trace would stand out from it.
    """
    if preparer.chains.main.by_recording:
        raise InputError("control=removed needs each person's own cleaning. Add adapt=subject.")
    own = preparer.subjects
    donors = own if kind.own_stand_ins else [own[at] for at in np.random.default_rng(seed).permutation(len(own))]
    subjects = [
        _RemovedPreparer(**_fields_of(each) | {"frugal": False}, donor=donor, seed=seed)  # It needs both cleanings.
        for each, donor in zip(own, donors, strict=True)
    ]
    return replace(preparer, subjects=subjects)


def _fields_of(subject: SubjectPreparer) -> dict[str, Any]:
    return {name: getattr(subject, name) for name in subject.__dataclass_fields__}
