"""On demand: scripts/test -m slurm"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.studies import TINY, TRAIN, train, wait_for

ROOT = Path(__file__).parents[2]
SETTINGS = [*TINY, "trainer.max_epochs=150", "folds.workers=1"]


def queue(*options):
    return subprocess.check_output(["squeue", "-h", "-r", "-o", "%i", *options], text=True).split()


def preempt(folder):
    """As SLURM does it: SIGTERM to every process of the job, and then the signal at which submitit requeues."""
    sweep = [*TRAIN, "-m", *SETTINGS[:-1], "preprocess=raw", "folds.workers=2", "hydra/launcher=slurm"]
    with subprocess.Popen([*sweep, f"hydra.sweep.dir={folder}"]) as launcher:
        try:
            wait_for(lambda: list(folder.glob("*/.locks/fold-1")))
            (job,) = queue("-t", "running")
            time.sleep(1)
            subprocess.run(["scancel", "--signal=TERM", job], check=True)
            wait_for(lambda: len(list(folder.glob("*/folds/*/fold.json"))) == 2)  # the folds that were under way
            subprocess.run(["scancel", "--signal=USR2", job], check=True)
            wait_for(lambda: queue("-t", "pending"))
            subprocess.run(["scontrol", "update", f"jobid={job}", "starttime=now"], check=True)
            assert launcher.wait(400) == 0
        finally:
            launcher.terminate()
    assert "Requeued job" in "".join(log.read_text() for log in folder.glob(".submitit/*/*.out"))


def cancel_and_resume(folder):
    sweep = [*TRAIN, "-m", *SETTINGS, "preprocess=raw,npa", "hydra/launcher=slurm", f"hydra.sweep.dir={folder}"]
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


def last_time_out(folder):
    """A job whose limit is under ten minutes counts as timed out whenever the signal comes."""
    launcher = ["hydra/launcher=slurm", "hydra.launcher.timeout_min=9", "hydra.launcher.max_num_timeout=0"]
    sweep = [*TRAIN, "-m", *SETTINGS, "preprocess=raw", *launcher, f"hydra.sweep.dir={folder}"]
    with subprocess.Popen(sweep, stderr=subprocess.PIPE, text=True) as stopped:
        try:
            wait_for(lambda: list(folder.glob("*/.locks/fold-1")))
            subprocess.run(["scancel", "--signal=USR2", *queue("-t", "running")], check=True)
            said = stopped.communicate(timeout=400)[1]
        finally:
            stopped.terminate()
    assert stopped.returncode == 1 and "give the same command" in said
    assert len(list(folder.glob("*/folds/*/fold.json"))) == 1
    subprocess.run(sweep, check=True, timeout=400)


def requeue_a_part(folder):
    """The part with two folds is requeued in its second one, and W&B still gets every fold's curves."""
    os.environ.update({f"WANDB_{name}_DIR": f"{folder}-home" for name in ("CACHE", "CONFIG", "DATA")})
    os.environ["WANDB_ERROR_REPORTING"] = "false"
    logged = ["logger=wandb", "logger.mode=offline", "folds.parts=2", "hydra/launcher=slurm"]
    sweep = [*TRAIN, "-m", *SETTINGS, "preprocess=raw", *logged, f"hydra.sweep.dir={folder}"]
    with subprocess.Popen(sweep) as launcher:
        try:
            wait_for(lambda: list(folder.glob("*/.locks/fold-2")))
            (job,) = queue("-t", "running")
            subprocess.run(["scancel", "--signal=USR2", job], check=True)
            wait_for(lambda: queue("-t", "pending"))
            subprocess.run(["scontrol", "update", f"jobid={job}", "starttime=now"], check=True)
            assert launcher.wait(400) == 0
        finally:
            launcher.terminate()
    subprocess.run([*sweep, "folds.part=1"], check=True, timeout=400)
    sent = b"".join(log.read_bytes() for log in folder.glob("*/wandb/offline-run-*/*.wandb"))
    assert all(f"fold{index}_lstm".encode() in sent for index in range(3))


@pytest.mark.slurm
@pytest.mark.parametrize("mishap", ["cancel_and_resume", "preempt", "last_time_out", "requeue_a_part"])
def test_a_sweep_survives(mishap, tmp_path):
    """The mishap runs inside scripts/slurm-local, where SLURM's commands reach that SLURM and no other."""
    inside = [sys.executable, "-m", "tests.study.test_slurm", mishap, tmp_path / "sweep"]
    subprocess.run([ROOT / "scripts/slurm-local", *inside], cwd=ROOT, check=True)
    (resumed,) = tmp_path.glob("sweep/*-raw-*/results.json")
    assert (
        json.loads(resumed.read_text())["subjects"]
        == train(tmp_path / "local", *SETTINGS, "preprocess=raw")["subjects"]
    )


@pytest.mark.parametrize(("broken", "reason"), [("hostname", "line "), ("python3", "resolves to nothing")])
def test_the_script_says_why_it_fails(broken, reason, tmp_path):
    for name in ("munged", "slurmctld", "slurmd", "sbatch", broken):
        (tmp_path / name).write_text("#!/bin/sh\nexit 2\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    done = subprocess.run([ROOT / "scripts/slurm-local", "true"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "slurm-local: " in done.stderr and reason in done.stderr


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
