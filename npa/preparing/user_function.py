"""The user's own function from a Raw to a Raw, as a condition.

It runs on every call, and the cache goes by what it returned. No hash of its code could see every helper, constant or
file that it depends on.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import xxhash

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.recordings.channels.sensors import rows_of, signal_names
from npa.recordings.source import Source
from npa.storage.files import digest

Function = Callable[[mne.io.BaseRaw], mne.io.BaseRaw]


def name_of(function: object) -> str:
    function = getattr(function, "func", function)  # a partial
    return getattr(function, "__name__", type(function).__name__)


def run_function(function: Function, source: Source, folder: Path) -> Source:
    """`source`, with the function's output for it kept in `folder`."""
    names, samples = _output_of(function, source)
    path = folder / f"{digest(names, xxhash.xxh3_128_hexdigest(samples.tobytes()))}.npz"
    np.savez(path, names=np.array(names, str), samples=samples)
    return replace(source, processed=path)


def _output_of(function: Function, source: Source) -> tuple[list[str], np.ndarray]:
    """Give the names of the channels that the function leaves, and their samples."""
    with collect_findings():  # the header has them
        raw = source.open().load_data(verbose="error")
    names = signal_names(raw.info)
    shape = (raw.n_times, raw.info["sfreq"])
    who = f"The function {name_of(function)}"
    if source.noise:
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        replaced = [*names, *(name for name, kind in kinds.items() if kind == "eog")]
        raw[rows_of(raw, replaced)] = source.noise.samples(raw, replaced)
    try:
        with mne.use_log_level("warning"):
            output = function(raw)
    except Exception as error:
        error.add_note(f"{who} raised this on {source.path}.")
        raise
    if not isinstance(output, mne.io.BaseRaw):
        raise InputError(f"{who} must return an MNE Raw; for {source.path} it returned {type(output).__name__}.")
    if (output.n_times, output.info["sfreq"]) != shape:
        raise InputError(
            f"{who} changed {source.path} from {shape[0]} samples at {shape[1]:g} Hz to {output.n_times} at "
            f"{output.info['sfreq']:g} Hz. Conditions share their windows, so keep the length; data.sfreq resamples."
        )
    names = [name for name in names if name in output.ch_names]
    samples = output.get_data(rows_of(output, names)).astype(np.float32) if names else np.zeros(0)
    return names, samples


def processed_samples(source: Source, names: Sequence[str], function: Function | None = None) -> np.ndarray:
    """Give the function's output for the channels `names`, as (channels, time): that which was kept, or a new one."""
    if source.processed is not None:
        with np.load(source.processed) as stored:
            present = stored["names"].tolist()
            samples = stored["samples"]
    elif function is not None:
        present, samples = _output_of(function, source)
    else:
        raise InputError("This condition is a function of yours. Give it to npa.train, npa.sweep or npa.predict.")
    if missing := [name for name in names if name not in present]:
        raise InputError(f"The function dropped or renamed {', '.join(missing)} of {source.path}. Keep all channels.")
    return samples[[present.index(name) for name in names]]
