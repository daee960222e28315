"""Memory and time at the size of the paper's study, and start-up. Each case runs in a process of its own."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import psutil
import yaml

from benchmarks.measure import Fact, Setting, timed
from npa.storage.files import shipped

_BUDGET_GB = 0.05


def start_up(setting: Setting) -> Iterator[Fact]:
    for label, arguments in {
        "import npa": ["-c", "import npa"],
        "npa --help": ["-m", "npa", "--help"],
        "refusing `npa train modle=lstm`": ["-m", "npa", "train", "modle=lstm"],
    }.items():
        seconds, _ = timed(partial(subprocess.run, [sys.executable, *arguments], capture_output=True))
        yield Fact(label + ": {} s", [seconds])


def scale(setting: Setting) -> Iterator[Fact]:
    folder = setting.scratch.parent / "hour"  # serves every repeat
    if not folder.exists():
        folder.mkdir()
        _write_session(folder / "ft10_p1s1.bdf", 3600)
    faces = yaml.safe_load((shipped("configs") / "data" / "faces.yaml").read_text())
    hour = _in_process(setting, "prepare", faces | {"root": str(folder)})
    text = "One hour of 128 channels at 512 Hz, from BDF to windows: {} s, peak resident memory {} GB above start-up"
    yield Fact(text, [hour["seconds"], hour["resident"]])
    hour = _in_process(setting, "npa_spatial", faces | {"root": str(folder)})
    yield Fact("The same under `npa_spatial`: {} s, {} GB", [hour["seconds"], hour["resident"]])

    def simulated(count: int) -> dict[str, object]:
        options = {"n_subjects": count, "n_trials": 400, "seed": count}
        return {"name": "simulated", "sfreq": 256, "tmin": -0.2, "window": 0.8, "options": options}

    few, many = (_in_process(setting, "prepare", simulated(count)) for count in (2, 20))
    yield Fact(
        "2 and 20 simulated subjects, in one process: {} s and {} s, peak private memory {} and {} GB above start-up",
        [few["seconds"], many["seconds"], few["private"], many["private"]],
    )
    trained = _in_process(setting, "train", simulated(20))
    yield Fact(
        f"Those 20 ({trained['size']:.2f} GB of signal) under a budget of {_BUDGET_GB} GB: an epoch of `lstm` "
        "trains from the memory map in {} s, with {} GB of private memory",
        [trained["seconds"], trained["private"]],
    )


def _write_session(path: Path, seconds: int) -> None:
    rng = np.random.default_rng(0)
    n_times = seconds * 512
    tilt = np.maximum(np.fft.rfftfreq(n_times, 1 / 512), 0.5) ** -0.75
    hum = 10 * np.sin(2 * np.pi * 50 * np.arange(n_times) / 512)
    names = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)] + [f"EXG{n}" for n in range(1, 9)]
    waves = (100 * np.fft.irfft(np.fft.rfft(rng.standard_normal(n_times)) * tilt) + hum for _ in names)
    signals = [
        edfio.BdfSignal(wave, 512, label=name, physical_dimension="uV") for name, wave in zip(names, waves, strict=True)
    ]
    status = np.zeros(n_times)
    status[512::1536] = rng.choice([11, 12], len(status[512::1536]))
    edfio.Bdf([*signals, edfio.BdfSignal(status, 512, label="Status", physical_range=(-(2**23), 2**23 - 1))]).write(
        path
    )


def _in_process(setting: Setting, task: str, data: dict[str, object]) -> dict[str, float]:
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-m",
        __name__,
        task,
        json.dumps(data),
        str(setting.scratch / "scale"),
        setting.device.type,
    ]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def _case(task: str, settings: str, cache: str, device: str) -> None:
    import specparam  # noqa: F401 - imports that come late belong to start-up

    import npa
    import npa.decoding.trainer
    from npa.batching.split import Seed
    from npa.config.model import Model, Training
    from npa.decoding.building import Task
    from npa.decoding.predictors.choosing import network_for
    from npa.machine.cache import Cache

    def memory() -> np.ndarray:
        info = psutil.Process().memory_info()
        return np.array([info.rss, info.rss - info.shared]) / 1e9

    def watch() -> None:
        while True:
            np.maximum(peak, memory(), out=peak)
            time.sleep(0.005)

    base = memory()
    peak = memory()
    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    training = Training.parse({"memory_gb": _BUDGET_GB, "max_epochs": 1, "accelerator": device})
    data = npa.EEGDataModule(
        npa.Data.parse(json.loads(settings)), task if task == "npa_spatial" else "npa", training, cache=Cache(cache)
    )
    data.setup()
    if task == "train":
        model = Model(name="lstm", target="npa.decoding.models.lstm.LSTMDecoder")
        network_for(model, Task(data.layout, data.n_times, data.classes)).fit(data.view().training, Seed(0))
    size = sum(piece.nbytes for each in data.prepared.values() for piece in each.pieces) / 1e9
    resident, private = peak - base
    print(json.dumps({"seconds": time.perf_counter() - start, "resident": resident, "private": private, "size": size}))


if __name__ == "__main__":
    _case(*sys.argv[1:])
