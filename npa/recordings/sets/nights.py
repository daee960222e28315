"""Simulated nights in Sleep-EDF's layout, in which each stage has a rhythm of its own."""

from datetime import date, time
from itertools import groupby
from pathlib import Path

import edfio
import numpy as np

from npa.errors import InputError

_RATE = 100
_PAGE = 30  # seconds
_RHYTHMS = {"W": 10.0, "1": 6.0, "2": 13.5, "3": 2.0, "4": 1.5, "R": 22.0}  # Hz
_CYCLE_PAGES = 180
_SLOW_SIGNALS = {"Resp oro-nasal": "", "EMG submental": "uV", "Temp rectal": "DegC", "Event marker": ""}


def write_nights(folder: Path, count: int = 10, hours: float = 8.0, effect: float = 1.0) -> list[Path]:
    """Write `count` nights, two of each subject. At an `effect` of 0 the signal owes nothing to the stages."""
    names = [f"SC4{night // 2:02d}{night % 2 + 1}E" for night in range(count)]
    pairs = [(folder / f"{name}0-PSG.edf", folder / f"{name}C-Hypnogram.edf") for name in names]
    if taken := [path for pair in pairs for path in pair if path.exists()]:
        raise InputError(f"{taken[0]}: exists already. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for night, (recording, hypnogram) in enumerate(pairs):
        rng = np.random.default_rng(night)
        stages = _hypnogram(rng, round(hours * 3600 / _PAGE))
        day = edfio.Recording(startdate=date(2020, 1, 1 + night % 28))
        edfio.Edf(_signals(rng, stages, effect), recording=day, starttime=time(22), data_record_duration=_PAGE).write(
            recording
        )
        edfio.Edf([], recording=day, starttime=time(22), annotations=_annotations(stages)).write(hypnogram)
    return [recording for recording, _ in pairs]


def _hypnogram(rng: np.random.Generator, n_pages: int) -> list[str]:
    """Deep sleep comes early and REM late, between long wake at both ends. M is a page of movement."""
    awake = n_pages // 9
    asleep = n_pages - 2 * awake
    n_cycles = max(2, round(asleep / _CYCLE_PAGES))
    stages: list[str] = []
    for late in np.linspace(0, 1, n_cycles):
        shares = np.array([0.06, 0.3, 0.12 * (1.2 - late), 0.15 * (1 - late), 0.15, 0.08 + 0.25 * late, 0.03])
        shares *= rng.lognormal(0, 0.3, len(shares))
        for stage, share in zip("12342RW", shares / shares.sum(), strict=True):
            stages += [stage] * round(share * asleep / n_cycles)
        stages.append("M")
    return (["W"] * awake + stages + ["W"] * n_pages)[:n_pages]


def _signals(rng: np.random.Generator, stages: list[str], effect: float) -> list[edfio.EdfSignal]:
    n_times = len(stages) * _PAGE * _RATE
    freqs = np.fft.rfftfreq(n_times, 1 / _RATE)
    tilt = freqs.clip(0.3) ** (-rng.uniform(1.2, 1.8) / 2)
    centres = np.repeat([_RHYTHMS.get(stage, 0.0) for stage in stages], _PAGE * _RATE) * rng.uniform(0.95, 1.05)
    sizes = np.repeat(rng.lognormal(0, 0.3, len(stages)), _PAGE * _RATE) * centres.clip(1) ** -0.6
    rhythm = effect * sizes * np.sin(2 * np.pi * np.cumsum(centres) / _RATE)
    signals = []
    for label, gain in (("EEG Fpz-Cz", 1.5), ("EEG Pz-Oz", 1.2), ("EOG horizontal", 0.0)):
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(n_times)) * tilt, n_times)
        samples = 20 * (noise / noise.std() + gain * rhythm)
        signals.append(edfio.EdfSignal(samples, _RATE, label=label, physical_dimension="uV"))
    for label, unit in _SLOW_SIGNALS.items():
        samples = 30 + rng.standard_normal(len(stages) * _PAGE)
        signals.append(edfio.EdfSignal(samples, 1, label=label, physical_dimension=unit))
    return signals


def _annotations(stages: list[str]) -> list[edfio.EdfAnnotation]:
    """As in the published set, an unscored stretch follows the end of the recording."""
    annotations = []
    onset = 0
    for stage, run in groupby([*stages, "?"]):
        seconds = _PAGE * len(list(run))
        text = "Movement time" if stage == "M" else f"Sleep stage {stage}"
        annotations.append(edfio.EdfAnnotation(onset, seconds, text))
        onset += seconds
    return annotations
