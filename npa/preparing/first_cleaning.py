"""The first pass over a subject's signal, which cleans it with one calibration, or with one for each recording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from torch import Tensor

from npa.findings.raising import collect_findings, pass_on, warn_of
from npa.preprocessing.calibration import Calibration, by_recording
from npa.preprocessing.chain import Chain, Passage, Store
from npa.preprocessing.pieces import Piece, good_stretches
from npa.preprocessing.step import Calibrated, Outline

Bads = Sequence[Sequence[str]]  # the names of each recording's bad channels


class Cleaned(NamedTuple):
    calibration: Calibration
    outline: Outline
    bads: list[list[str]]  # per recording
    learned: Sequence[Calibrated] = ()  # the calibrated steps, if all recordings had the same


def clean_together(chain: Chain, whole: Calibration, store: Store, n_recordings: int) -> Cleaned:
    """Run `chain` with one calibration, so that a file's boundaries cannot write a class into the signal."""
    passage = chain.run(Passage(whole), store)
    outline = passage.outline()
    return Cleaned(passage.calibration, outline, [outline["bad_channels"]] * n_recordings, passage.learned)


def clean_apart(
    chain: Chain, whole: Calibration, store: Store, pieces: Sequence[Piece], bads: Bads, same_channels: bool
) -> Cleaned:
    """Run `chain`, which must treat every piece alike, with a calibration of its own for each recording.

    With `same_channels`, a channel that is bad in one recording is bad in all.
    """
    with collect_findings() as findings:
        passages = _calibrate_each(chain, whole, pieces, bads)
    found = _bads_of(passages, bads)
    anywhere = whole.channels.with_bads([name for own in found for name in own]).bads
    lopsided = [name for name in anywhere if not all(name in found[index] for index in passages)]
    if same_channels and lopsided:
        warn_of("bad_in_one_class", channels=lopsided)
        everywhere = [anywhere] * len(bads)
        passages = _calibrate_each(chain, whole, pieces, everywhere)
        found = _bads_of(passages, everywhere)
    else:
        pass_on(findings)
    signal = store(_applied(passages, pieces, whole))
    channels = replace(passages[min(passages)].calibration.channels, bads=[])
    return Cleaned(replace(whole, signal=signal, channels=channels), _joint_outline(passages), found)


def _calibrate_each(chain: Chain, whole: Calibration, pieces: Sequence[Piece], bads: Bads) -> dict[int, Passage]:
    passages = {}
    for stretches in by_recording(good_stretches(pieces)):
        index = stretches[0].recording
        channels = replace(whole.channels, bads=[]).with_bads(bads[index])
        passages[index] = chain.run(Passage(Calibration(whole.signal, stretches, channels)), store=lambda lazy: lazy)
    return passages


def _bads_of(passages: Mapping[int, Passage], given: Bads) -> list[list[str]]:
    """A recording that the study keeps nothing of has only the bad channels that were known before."""
    return [passages[at].outline()["bad_channels"] if at in passages else list(own) for at, own in enumerate(given)]


def _applied(passages: Mapping[int, Passage], pieces: Sequence[Piece], whole: Calibration) -> Iterator[Tensor]:
    for piece, samples in zip(pieces, whole.signal, strict=True):
        for step in passages[piece.recording].learned:
            samples = step(samples)
        yield samples


def _joint_outline(passages: Mapping[int, Passage]) -> Outline:
    """Keep the bad channels of all recordings, and of anything else the first that was found."""
    joint: dict[str, Any] = {}
    bads = []
    for passage in passages.values():
        outline = passage.outline()
        bads += outline["bad_channels"]
        for key, value in outline.items():
            joint[key] = joint.get(key) or value
    return cast(Outline, joint | {"bad_channels": list(dict.fromkeys(bads))})
