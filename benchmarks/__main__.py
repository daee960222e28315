"""Times each piece of work beside its peer, checks that their outputs agree, and prints a Markdown table."""

import argparse
import multiprocessing
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import psutil
import torch

from benchmarks import commands, hundred, scale, signal, streaming, studies_at_size, training
from benchmarks.measure import Setting, one_pass, summed_up
from benchmarks.release import RELEASE, beside, released_lines
from npa.storage.files import write_text

Benchmark = Callable[[Setting], Iterator[object]]
NEED_RECORDINGS: list[Benchmark] = [
    *(signal.fitting, signal.reading, training.caching, training.fold, training.study, training.workers),
    *(commands.mission, commands.predicting, commands.graz),
    *(hundred.hundred, studies_at_size.groups, studies_at_size.multiverse),
]
ALL: list[Benchmark] = [
    *(signal.filters, signal.spatial, signal.spectra, signal.line_noise, signal.coupling, signal.streaming),
    *(
        streaming.live,
        commands.classes,
        training.step,
        *NEED_RECORDINGS,
        studies_at_size.subjects,
        scale.start_up,
        scale.scale,
    ),
]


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
    parser.add_argument("--processes", type=int, default=3, help="fresh ones, each of which measures everything")
    parser.add_argument("--alone", action="store_true", help="leave out the figures of the last release")
    parser.add_argument("--out", type=Path, default="runs/benchmark.md")
    options = parser.parse_args()
    if unknown := set(options.only) - set(names):
        parser.error(f"there is no benchmark {min(unknown)}")
    if options.device == "cuda" and not torch.cuda.is_available():
        print("Skipped: torch sees no CUDA device.")
        return
    chosen = [each for each in ALL if each.__name__ in (options.only or names)]
    if not options.data.is_dir():
        print(f"Some are skipped: there are no recordings at {options.data}; give --data.", file=sys.stderr)
        chosen = [each for each in chosen if each not in NEED_RECORDINGS]
    device = torch.device(options.device)
    passes = []
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(1, options.processes + 1):
            print(f"Process {number} of {options.processes}", file=sys.stderr)
            setting = Setting(device, options.data.resolve(), Path(scratch, str(number)))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                passes.append(fresh.submit(one_pass, chosen, setting).result())
        same = ["--device", options.device, "--data", str(options.data.resolve()), f"--processes={options.processes}"]
        released = [] if options.alone else released_lines([each.__name__ for each in chosen], same, Path(scratch))
    header = f"| Work | Peer | npa | Peer | Ratio | Agreement | npa at {RELEASE} |"
    lines = [hardware(device), "", header, "|---|---|---|---|---|---|---|"]
    for line in (beside(summed_up(measured), released) for measured in zip(*passes, strict=True)):
        if line[0] != lines[-1][0]:  # A table ends, or a list does.
            lines.append("")
        lines.append(line)
    print("\n".join(lines))
    write_text(options.out, "\n".join(lines) + "\n")


main()
