"""Times each piece of work beside its peer, checks that their outputs agree, and prints a Markdown table."""

import argparse
import os
import platform
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import mne
import psutil
import torch

from benchmarks import scale, signal, training
from benchmarks.measure import Setting
from npa.storage import write_text

Benchmark = Callable[[Setting], Iterator[object]]
ALL: list[Benchmark] = [
    *(
        signal.filters,
        signal.spatial,
        signal.spectra,
        signal.line_noise,
        signal.coupling,
        signal.fitting,
        signal.streaming,
    ),
    *(signal.reading, training.step, training.caching, training.fold, training.study, scale.start_up, scale.scale),
]
NEED_RECORDINGS = (signal.fitting, signal.reading, training.caching, training.fold, training.study)


def hardware(device: torch.device) -> str:
    name = platform.processor()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    gpu = torch.cuda.get_device_name(device) if device.type == "cuda" else "no GPU"
    libraries = ", ".join(f"{each} {version(each)}" for each in ("torch", "mne", "scipy", "braindecode"))
    memory = psutil.virtual_memory().total / 2**30
    return f"{name}, {torch.get_num_threads()} threads, {memory:.0f} GiB, {gpu}; {libraries}."


def main() -> None:
    names = [each.__name__ for each in ALL]
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="NAME", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument(
        "--device", choices=["cpu", "cuda"], default="cpu", help="cuda needs the extra cuda12 or cuda13"
    )
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("NPA_TEST_DATA", "../shared/data"), help="the real recordings"
    )
    parser.add_argument("--out", type=Path, default="runs/benchmark.md")
    options = parser.parse_args()
    if unknown := set(options.only) - set(names):
        parser.error(f"there is no benchmark {min(unknown)}")
    if options.device == "cuda" and not torch.cuda.is_available():
        print("Skipped: torch sees no CUDA device.")
        return
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    device = torch.device(options.device)
    lines = [hardware(device), "", "| Work | Peer | npa | Peer | Ratio | Agreement |", "|---|---|---|---|---|---|"]
    print("\n".join(lines))
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (each for each in ALL if each.__name__ in (options.only or names)):
            if benchmark in NEED_RECORDINGS and not options.data.is_dir():
                print(f"Skipped {benchmark.__name__}: no recordings at {options.data}; give --data.", file=sys.stderr)
                continue
            for line in map(str, benchmark(Setting(device, options.data.resolve(), Path(scratch)))):
                lines += [""] * (line[0] != lines[-1][0]) + [line]
                print(line, flush=True)
    write_text(options.out, "\n".join(lines) + "\n")


main()
