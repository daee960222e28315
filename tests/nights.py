"""Small scored nights in EDF+, with pauses and late starts. A stage is a rhythm of its own."""

from datetime import datetime

import edfio
import numpy as np

import npa
from tests.files import microvolts, signal

RATE = 100
HERTZ = {"W": 10, "N1": 6, "N2": 14, "N3": 2, "R": 22}
STAGES = ["W", "N1", "N1", "N2", "N3", "N3", "N2", "R", "R", "W"]
EVENTS = {stage: stage for stage in HERTZ}
EVENING = datetime(2021, 3, 4, 23, 58)
SETTINGS = {"data.blocks": True, "data.window": 30.0, "data.sfreq": RATE, "report": False}
SETTINGS["model.bands"] = [[1, 4], [4, 8], [8, 12], [12, 18], [18, 26]]


def scalp(seed=0, stages=STAGES, names=("Fpz", "Pz")):
    phases = 2 * np.pi * np.repeat([HERTZ[stage] for stage in stages], 30 * RATE).cumsum() / RATE
    rows = microvolts(len(names), 30 * len(stages), RATE, seed, exponent=0) + 30 * np.sin(phases)
    return [signal(name, row, RATE) for name, row in zip(names, rows, strict=True)]


def _write(path, signals, start, annotations=None, **more):
    day = edfio.Recording(startdate=start.date())
    edfio.Edf(signals, recording=day, starttime=start.time(), annotations=annotations, **more).write(path)
    return path


def night(path, signals=None, start=EVENING, records=None):
    """With the `records`' starts on the clock, one for each page, it is an EDF+ that may have pauses."""
    signals = signals or scalp()
    if records is None:
        return _write(path, signals, start)
    room = [edfio.EdfAnnotation(0, None, "room for the stamps")]
    content = bytearray(_write(path, signals, start, room, data_record_duration=30).read_bytes())
    header = 256 * (len(signals) + 2)
    size, samples = (len(content) - header) // len(records), 2 * 30 * RATE * len(signals)
    for at, begins in enumerate(records):
        stamp = f"+{begins:.3f}\x14\x14".encode().ljust(size - samples, b"\0")
        content[header + at * size + samples : header + (at + 1) * size] = stamp
    content[192:197] = b"EDF+C" if np.allclose(np.diff(records), 30) else b"EDF+D"
    path.write_bytes(content)
    return path


def pages(stages=STAGES):
    return [(30.0 * at, 30.0, stage) for at, stage in enumerate(stages)]


def hypnogram(path, marks=None, start=EVENING):
    return _write(path, [], start, [edfio.EdfAnnotation(*mark) for mark in marks or pages()])


def staged(raw):
    """Give what covers the middle of each page."""
    events = npa.find_events(raw)
    middles = np.arange(15, raw.times[-1], 30)
    return ["+".join(name for onset, length, name in events if onset <= at < onset + length) for at in middles]
