"""A study of ordinary size: imagined movement in 100 people of 64 channels, from a cold cache."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.measure import Fact, Row, Setting, agreeing
from benchmarks.release import RELEASE, unpacked


class Cost(NamedTuple):
    seconds: float
    memory: float  # GB at the peak, in all processes together. A page that several of them share counts once.
    cache: float  # GB
    score: float


def hundred(setting: Setting) -> Iterator[Row | Fact]:
    if not (setting.data / "imagery").is_dir():
        print("Skipped hundred: the folder of recordings has no imagery.", file=sys.stderr)
        return
    five = _cost(setting, "experiment=best", "folds=kfold")
    released = _cost(setting, "experiment=best", "folds=kfold", source=unpacked(setting.scratch))
    agreement = agreeing(abs(five.score - released.score), 0.02, "score differs by")
    yield Row("`best` on 100 people, five folds", f"commit {RELEASE}", five.seconds, released.seconds, agreement)
    left_out = _cost(setting, "experiment=best")
    agreement = agreeing(abs(five.score - left_out.score), 0.02, "score differs by")
    yield Row("the same, leaving one out", "five folds", left_out.seconds, five.seconds, agreement)
    costs = {
        f"`best` at {RELEASE}": released,
        "`best`": five,
        "`best`, leaving one out": left_out,
        "`best_network`": _cost(setting, "experiment=best_network", "folds=kfold"),
        "`lstm` under `npa_spatial`": _cost(setting, "model=lstm", "preprocess=npa_spatial", "folds=kfold"),
    }
    for name, cost in costs.items():
        yield Fact(f"100 people, {name}: {{}} s, {{}} GB of memory, {{}} GB of cache, a score of {{}}", cost)


def _cost(setting: Setting, *words: str, source: Path | None = None) -> Cost:
    folder = setting.scratch / "hundred"
    study = ["data=eegmmidb_imagery", f"data.root={setting.data / 'imagery'}", "data.tmin=0"]
    places = [f"output_dir={folder / 'run'}", f"trainer.accelerator={setting.device.type}"]
    command = [sys.executable, "-m", "npa", "train", *words, *study, *places]
    environment = os.environ | {"NPA_CACHE": str(folder / "cache")}
    start = time.perf_counter()
    peak = 0
    with psutil.Popen(command, cwd=source, env=environment, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            peak = max(peak, _memory(job))
            time.sleep(0.5)
    seconds = time.perf_counter() - start
    summary = json.loads((folder / "run" / "results.json").read_text())["summary"]
    cache = sum(file.stat().st_size for file in (folder / "cache").rglob("*"))
    shutil.rmtree(folder)
    return Cost(seconds, peak / 1e9, cache / 1e9, summary["balanced_accuracy"]["mean"])


def _memory(job: psutil.Process) -> int:
    total = 0
    for process in (job, *job.children(recursive=True)):
        with suppress(psutil.Error):  # It has just ended.
            total += process.memory_full_info().pss
    return total
