"""What a decoder scores as a stream, how long a decision takes, and its memory over a night."""

import time
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import psutil

import npa
from benchmarks.measure import Fact, Setting
from benchmarks.sets import study_of
from npa.api.results import Result
from npa.design.sources import find_sources
from npa.machine.workers import limited_threads

_PIPELINES: dict[str, dict[str, Any]] = {
    "`best`": {"experiment": "best"},
    "LSTM under `npa`": {"model": "lstm", "preprocess": "npa"},
    "LSTM under `npa_causal`": {"model": "lstm", "preprocess": "npa_causal"},
}
_LOOK_AHEADS = {"No look-ahead": 0.0, "0.5 s": 0.5, "All that the filters use": inf}
_RATE = 512


def scores(data: Path, folder: Path) -> Iterator[str]:
    """Give the lines of a table of held-out people, who are calibrated on 10 s of each class and then replayed."""
    yield f"| Pipeline | Set | `predict` | {' | '.join(_LOOK_AHEADS)} | Decided at 0.5 s |"
    yield "|---" * (4 + len(_LOOK_AHEADS)) + "|"
    for title, pipeline in _PIPELINES.items():
        for name in ("eegmat", "headset"):
            study = study_of(name, data, folder)
            study["settings"] |= {"preprocess.calibration": 20}
            result = npa.sweep(**study, **pipeline, adapt="first", output_dir=folder / "runs", progress=False).runs[0]
            by_look_ahead = pd.DataFrame(_replayed(result)).groupby("look_ahead")
            means, delays = by_look_ahead.mean(), by_look_ahead.delay.median()
            cells = (f"{means.score[each]:.3f}, after {delays[each]:.1f} s" for each in _LOOK_AHEADS.values())
            yield f"| {title} | {name} | {result.score:.3f} | {' | '.join(cells)} | {means.decided[0.5]:.1%} |"


def _replayed(result: Result) -> Iterator[dict[str, float]]:
    """Score each window of the study by the stream's nearest one. One without a decision is wrong."""
    sources = find_sources(result.run.data)
    for index, tested in result.predictions.groupby("fold"):
        decoder = npa.fit(result, fold=index)
        for subject, scored in tested.groupby("subject"):
            own = [each for each in sources if each.subject == subject]
            recordings = [
                npa.Recording(each.path, subject, label=each.label, events=each.events or None) for each in own
            ]
            calibrated = decoder.calibrate(recordings, adapt="first")
            for look_ahead in _LOOK_AHEADS.values():
                replay = npa.replay(calibrated, recordings, look_ahead=look_ahead, progress=False)
                truth = scored[["recording", "onset", "label"]].sort_values("onset")
                rows = replay.predictions.sort_values("onset")
                matched = pd.merge_asof(truth, rows, on="onset", by="recording", direction="nearest")
                yield {
                    "look_ahead": look_ahead,
                    "score": (matched.predicted == matched.label).groupby(matched.label).mean().mean(),
                    "decided": (matched.problem == "").mean(),
                    "delay": replay.scores["delay"],
                }


def _signal(rng: np.random.Generator, seconds: int, alpha: float, n_chans: int = 64) -> np.ndarray:
    """Make drifting noise with a rhythm and the mains."""
    times = np.arange(seconds * _RATE) / _RATE
    white = rng.standard_normal((n_chans, len(times)))
    lines = np.linspace(0, alpha, n_chans)[:, None] * np.sin(20 * np.pi * times) + np.sin(100 * np.pi * times)
    return 1e-5 * (white + 0.05 * white.cumsum(1) + lines)


def _calibrated_best(rng: np.random.Generator, names: list[str]) -> npa.Decoder:
    info = mne.create_info(names, _RATE, "eeg")
    recordings = [
        npa.Recording(mne.io.RawArray(_signal(rng, 40, alpha, len(names)), info), person, label=label)
        for person in range(7)
        for label, alpha in (("rest", 0.3), ("task", 0.0))
    ]
    result = npa.train(recordings[2:], experiment="best", folds={"name": "kfold", "n": 2}, progress=False)
    return npa.fit(result, levels=["subject"], progress=False).calibrate(recordings[:2])


def live(setting: Setting) -> Iterator[Fact]:
    rng = np.random.default_rng(0)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    stream = _calibrated_best(rng, names).stream(_RATE, step=0.25)
    seconds = [0.0]
    with limited_threads(1):
        for chunk in np.split(_signal(rng, 300, 0.3), 300 * 32, axis=1):
            start = time.perf_counter()
            rows = stream(chunk)
            seconds[-1] += time.perf_counter() - start
            if len(rows):
                assert (rows.problem == "").all()
                seconds.append(0.0)
    text = (
        "`best` on a stream of 64 channels at 512 Hz, four decisions a second, one core: {} ms a decision in the median"
    )
    yield Fact(text + ", and {} ms at the 99th percentile", (1000 * np.quantile(seconds[:-1], [0.5, 0.99])).tolist())

    stream = _calibrated_best(rng, names[:8]).stream(_RATE)
    resident = []
    for minute in range(8 * 60):
        stream(_signal(rng, 60, 0.3, 8))
        resident += [psutil.Process().memory_info().rss / 1e6] if minute % 60 == 59 else []
    yield Fact("Its resident memory after one and after eight hours of 8 channels: {} and {} MB", resident[::7])
