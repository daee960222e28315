"""On demand: scripts/test -m slurm"""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.studies import TINY, TRAIN, train

ROOT = Path(__file__).parents[2]
SETTINGS = [*TINY, "trainer.max_epochs=400"]


def cancel_and_resume(folder):
    """Runs inside scripts/slurm-local, where SLURM's commands reach that SLURM and no other."""
    sweep = [*TRAIN, "-m", *SETTINGS, "preprocess=raw,npa", "hydra/launcher=slurm", f"hydra.sweep.dir={folder}"]

    def queue(*options):
        return subprocess.check_output(["squeue", "-h", "-r", "-o", "%i", *options], text=True).split()

    def wait_for(condition):
        deadline = time.monotonic() + 400
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        return value

    with subprocess.Popen(sweep) as launcher:
        try:
            done = wait_for(lambda: list(folder.glob("*-raw-*/folds/00/fold.json")))
            subprocess.run(["scancel", min(queue("-t", "running"))], check=True)
            wait_for(lambda: not queue())
        finally:
            launcher.terminate()  # without accounting, submitit cannot tell that a job was cancelled
    assert [path.parent.name.split("-")[1] for path in folder.glob("*/results.json")] == ["npa"]
    written = done[0].stat().st_mtime_ns
    subprocess.run(sweep, check=True, timeout=400)
    assert done[0].stat().st_mtime_ns == written


@pytest.mark.slurm
def test_a_sweep_survives_a_cancelled_job(tmp_path):
    inside = [sys.executable, "-m", "tests.study.test_slurm", tmp_path / "sweep"]
    subprocess.run([ROOT / "scripts/slurm-local", *inside], cwd=ROOT, check=True)
    (resumed,) = tmp_path.glob("sweep/*-raw-*/results.json")
    assert (
        json.loads(resumed.read_text())["subjects"]
        == train(tmp_path / "local", *SETTINGS, "preprocess=raw")["subjects"]
    )


if __name__ == "__main__":
    cancel_and_resume(Path(sys.argv[1]))
