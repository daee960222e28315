"""What a cluster does to a job: it stops it, limits its memory, and keeps its files on NFS."""

import errno
import gc
import os
import re
import signal
import subprocess
import sys
import uuid
import weakref
from pathlib import Path

import pytest
import torch
from submitit.core.utils import UncompletedJobError

import npa
from npa.loading import study_preparer
from npa.machine import control_groups
from npa.machine.cache import Cache
from npa.machine.memory import free_host_memory
from tests.studies import TINY, refused, run, train

STUDY = [*TINY, "preprocess=raw", "folds.workers=1"]


def finished(folder):
    return sorted(int(path.parent.name) for path in folder.rglob("fold.json"))


@pytest.fixture
def in_each_fold(monkeypatch):
    """Gives a function that has its argument called in the first step of each fold, with the count of folds so far."""
    from npa.decoding.module import DecoderModule

    def arrange(action):
        step = DecoderModule.training_step
        begun = []

        def training_step(module, *arguments):
            if module.global_step == 0:
                begun.append(1)
                action(len(begun))
            return step(module, *arguments)

        monkeypatch.setattr(DecoderModule, "training_step", training_step)

    return arrange


@pytest.fixture
def handling():
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGUSR2)}
    yield signal.signal
    for number, handler in before.items():
        signal.signal(number, handler)


def test_ctrl_c_in_training_says_what_is_kept(in_each_fold, handling, tmp_path, capsys):
    handling(signal.SIGINT, signal.default_int_handler)
    in_each_fold(lambda fold: fold in (2, 4) and signal.raise_signal(signal.SIGINT))
    assert run("train", *STUDY, f"output_dir={tmp_path}") == 130
    assert f"kept in {tmp_path}. Give the same command" in capsys.readouterr().err
    assert finished(tmp_path) == [0]
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, *STUDY)
    assert finished(tmp_path) == [0, 1]
    assert len(train(tmp_path, *STUDY)["subjects"]) == 3


@pytest.mark.parametrize("when", ["training", "building"])
def test_the_last_time_out_stops_the_job_at_once(when, in_each_fold, handling, monkeypatch, tmp_path, capsys):
    def as_submitit(*_):
        raise UncompletedJobError("Job not requeued because: timed-out too many times.")

    handling(signal.SIGUSR2, as_submitit)
    in_each_fold(lambda fold: fold == 2 and signal.raise_signal(signal.SIGUSR2))
    if when == "building":  # There, any error would pass for a network that does not suit the windows.
        monkeypatch.setattr("npa.decoding.building._built", lambda *_: signal.raise_signal(signal.SIGUSR2))
    message = refused(capsys, "train", *STUDY, f"output_dir={tmp_path}")
    assert "timed-out" in message and "same command" in message and "cannot be built" not in message
    assert finished(tmp_path) == ([0] if when == "training" else [])
    assert signal.getsignal(signal.SIGUSR2) is as_submitit


def test_a_fold_that_runs_out_of_memory_frees_its_tensors(in_each_fold, tmp_path):
    held = []

    def fill_the_card(fold):
        activations = torch.zeros(10)
        if fold == 1:
            held.append(weakref.ref(activations))
        if held[0]() is not None:
            raise torch.OutOfMemoryError("CUDA out of memory.")

    in_each_fold(fill_the_card)
    with pytest.raises(npa.InputError, match=r"Fold 1 of 3 .* out of memory. Lower trainer.batch_size"):
        train(tmp_path, *STUDY)
    assert finished(tmp_path) == [1, 2]


def test_a_requeued_part_still_sends_all_its_curves(in_each_fold, monkeypatch, tmp_path):
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "home"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    in_each_fold(lambda fold: fold == 2 and sys.exit(-1))
    job = [tmp_path / "run", *STUDY, "folds.parts=2", "logger=wandb", "logger.mode=offline"]
    with pytest.raises(SystemExit):
        train(*job)
    with pytest.raises(FileNotFoundError):  # The other part will write the results.
        train(*job)
    train(*job, "folds.part=1")
    logs = [path.read_bytes() for path in sorted(tmp_path.glob("run/wandb/offline-run-*/*.wandb"))]
    assert sorted(fold for log in logs for fold in set(re.findall(rb"fold(\d)_lstm/", log))) == [b"0", b"1", b"2"]


@pytest.fixture
def nfs(monkeypatch):
    """A file that is mapped gets a hidden name when it is removed, and cannot be removed under that."""
    unlink = os.unlink

    def keeping(path, *, dir_fd=None):
        path = Path(path if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}").resolve() / path)
        if f"{path}\n" not in Path("/proc/self/maps").read_text():
            return unlink(path)
        if path.name.startswith(".nfs"):
            raise OSError(errno.EBUSY, "Device or resource busy")
        return path.rename(path.with_name(f".nfs{uuid.uuid4().hex}"))

    monkeypatch.setattr(os, "unlink", keeping)


def test_a_large_study_without_adaptation_runs_on_nfs(nfs, monkeypatch, tmp_path):
    settings = [*STUDY, "model=bandpower", "adapt=none", f"cache.dir={tmp_path}/cache"]
    in_memory = train(tmp_path / "a", *settings)
    monkeypatch.setattr(study_preparer, "_LARGE_BYTES", 0)
    assert train(tmp_path / "b", *settings)["subjects"] == in_memory["subjects"]
    gc.collect()
    Cache(tmp_path / "cache").reserve(0)
    assert not list(tmp_path.glob("cache/scratch-*"))


def test_an_entry_that_is_still_mapped_can_be_built_anew_on_nfs(nfs, tmp_path):
    def build(folder):
        (folder / "signal.f32").write_bytes(bytes(400))
        return {}

    entry = Cache(tmp_path).fetch("cleaned", 1, build)[0]
    mapped = torch.from_file(str(entry / "signal.f32"), size=100)
    (entry / "entry.json").write_text("damaged")
    assert Cache(tmp_path).fetch("cleaned", 1, build)[0] == entry
    assert not mapped.any()


@pytest.mark.parametrize("tidy", [lambda cache: cache.shrink(0), lambda cache: cache.reserve(0)])
def test_a_killed_jobs_signals_are_counted_and_removed_and_a_living_ones_stay(tidy, tmp_path):
    killed = (
        "import os, sys; from npa.machine.cache import Cache\n"
        "with Cache(sys.argv[1]).scratch() as folder:\n"
        "    (folder / 'a.npz').write_bytes(bytes(1000)); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", killed, tmp_path]).returncode == -9
    with Cache(tmp_path).scratch() as living:
        (living / "b.npz").write_bytes(bytes(10))
        assert Cache(tmp_path).size() == 1010
        tidy(Cache(tmp_path))
        assert [path.name for path in tmp_path.rglob("*.npz")] == ["b.npz"]


def test_what_an_earlier_release_left_is_cleared_after_a_day(tmp_path):
    for name in (".ownab12_xyz", ".fold12345678", ".notes"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "signal").write_bytes(bytes(10))
    for name in (".ownab12_xyz", ".notes"):
        os.utime(tmp_path / name, (0, 0))
    Cache(tmp_path).shrink(0)
    assert sorted(path.name for path in tmp_path.glob(".*")) == [".fold12345678", ".notes"]


V1 = {"memory.limit_in_bytes": 9000, "memory.usage_in_bytes": 5000, "memory.stat": "total_inactive_file 1000"}
V2 = {"memory.max": 9000, "memory.current": 5000, "memory.stat": "inactive_file 600\nactive_file 400"}


@pytest.mark.parametrize(
    ("groups", "folder", "files"),
    [
        ("0::/slurm/job/step", "slurm/job", V2),
        ("4:memory:/slurm/job/step\n2:cpuset:/slurm\n0::/", "memory/slurm/job", V1),
        ("9:hugetlb,memory:/docker/abc", "memory", V1),
    ],
)
def test_a_job_has_the_memory_that_its_control_group_has_left(groups, folder, files, monkeypatch, tmp_path):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(control_groups, "SYSTEM", tmp_path)
    assert free_host_memory() == 5000


@pytest.mark.parametrize("name", ["~/w.pt", "epoch=3-step=40.ckpt", "run[1]/a,b (new).pt"])
def test_a_path_is_taken_as_it_is_typed(name, monkeypatch, tmp_path):
    runs = []
    monkeypatch.setattr("npa.study.run.run_study", lambda job, *_, **__: runs.append(job))
    words = [f"model.weights={name}", f"+model.table_file={name}", f"cache.dir={name}", "logger.project=pilot (2) a=b"]
    assert run("train", "model=braindecode", "logger=wandb", *words, f"output_dir={tmp_path}") == 0
    (job,) = runs
    assert (job.model.options["weights"], job.model.options["table_file"], job.cache.dir) == (name,) * 3
    assert job.logger.project == "pilot (2) a=b"


def test_the_sweep_flag_may_stand_between_overrides(tmp_path):
    assert run("train", *STUDY, "model=bandpower", "-m", "seed=0,1", f"output_dir={tmp_path}") == 0
    assert len(list(tmp_path.glob("*/results.json"))) == 2


def test_the_doctor_names_a_cache_that_cannot_be_used(tmp_path):
    from npa.doctor.examination import _cache

    (tmp_path / "file").touch()
    assert _cache(Cache(tmp_path)).passed
    assert str(_cache(Cache(tmp_path / "file/cache"))).startswith("FAIL")
