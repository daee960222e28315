"""Writers for files as devices make them, and what the tests ask of the result."""

import numpy as np

import npa
from tests.signals import coloured

MUSE = ["TP9", "AF7", "AF8", "TP10"]


def microvolts(n_chans, seconds, sfreq=128, seed=0, exponent=1.5):
    x = coloured(exponent, n_chans, seconds, sfreq, seed, (10, 0.7, 1.5) if exponent else None)
    return 20 * x / x.std(1, keepdims=True)


def write_table(path, header, rows, above=(), separator=","):
    lines = [*above, *(separator.join(map(str, row)) for row in ([header] if header else []) + list(rows))]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def signal(label, values, sfreq=128, unit="uV", **more):
    import edfio

    more = {"physical_range": (-500, 500)} | more
    return edfio.EdfSignal(np.asarray(values, float), sfreq, label=label, physical_dimension=unit, **more)


def write_edf(path, signals, notes=None):
    """`signals` may be names, for 20 s of EEG each."""
    import edfio

    rows = microvolts(len(signals), 20)
    signals = [signal(each, row) if isinstance(each, str) else each for each, row in zip(signals, rows, strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=notes and [edfio.EdfAnnotation(*note) for note in notes]).write(path)
    return path


def of_kind(raw, kind="eeg"):
    return [name for name, own in zip(raw.ch_names, raw.get_channel_types(), strict=True) if own == kind]


def events_of(raw):
    return [(round(event.onset, 2), event.name) for event in npa.find_events(raw)]


def prepared(root, name="files", condition="raw", **settings):
    module = npa.EEGDataModule(npa.Data(name=name, root=str(root), **settings), condition)
    module.setup()
    return module
