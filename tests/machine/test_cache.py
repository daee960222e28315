import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

import npa
from npa.config.model import Training
from npa.machine.cache import Cache
from npa.machine.signal_file import SignalFile
from tests.studies import TRAIN, run, write_study


@pytest.fixture
def prepare(tmp_path):
    """Prepares a study; returns its windows and the number of filtered entries in the cache."""
    write_study(tmp_path, 2)

    def prepare(preprocess=None, training=None, align="none", max_gb=None, **data):
        settings = npa.Data(name="files", root=str(tmp_path), **data), npa.Preprocess.named("npa", **preprocess or {})
        module = npa.EEGDataModule(*settings, training, align=align, cache=Cache(tmp_path / "cache", max_gb))
        module.setup()
        return module.bank[torch.arange(len(module.windows))], len(list((tmp_path / "cache").glob("filtered-*")))

    return prepare


def test_a_warm_cache_opens_no_recording(prepare, monkeypatch):
    cold, count = prepare()[0], prepare(balance="all")[1]
    monkeypatch.delattr("npa.recordings.source.Source.open")
    assert torch.equal(prepare()[0], cold)
    assert prepare(window=1.0, balance="all")[1] == count  # equal amounts are whole windows


def test_one_byte_or_any_signal_setting_misses(prepare, tmp_path):
    count = prepare()[1]
    changes = [
        {"sfreq": 100},
        {"reference": "average"},
        {"fit_range": (2, 30)},
        {"channels": ["O1"]},
        {"detrend": True},
    ]
    changes += [{"preprocess": each} for each in ({"blinks": False}, {"psd": "welch"}, {"fit": {"mode": "fixed"}})]
    for change in [*changes, {"align": "euclidean"}]:
        count += 2
        assert prepare(**change)[1] == count, change
    content = bytearray((tmp_path / "s0_0.fif").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "s0_0.fif").write_bytes(content)
    assert prepare()[1] == count + 1


@pytest.mark.parametrize("pattern", ["*/signal.f32", "*/entry.json"])
def test_a_damaged_entry_is_rebuilt(prepare, pattern, tmp_path):
    expected, _ = prepare()
    for file in (tmp_path / "cache").glob(pattern):
        file.write_bytes(file.read_bytes().replace(b"1", b"2"))
    assert torch.equal(prepare()[0], expected)


def test_windows_read_from_disk_equal_resident_ones(prepare):
    assert torch.equal(prepare(training=Training(memory_gb=1e-6))[0], prepare()[0])


def test_a_job_that_cannot_fit_is_refused_with_the_amount(prepare, monkeypatch):
    with pytest.raises(npa.InputError, match=r"needs 0\.00\d+ GB of cache"):
        prepare(max_gb=1e-5)
    monkeypatch.setattr("npa.machine.memory.free_memory", lambda device: 1000)
    with pytest.raises(npa.InputError, match=r"needs about 0\.000\d+ GB of \w+ memory"):
        prepare()


def test_jobs_at_once_build_an_entry_once(tmp_path):
    builds = []

    def build(folder):
        builds.append(folder)
        time.sleep(0.1)
        return {"value": 7}

    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda _: Cache(tmp_path).fetch("test", "key", build)[1]["value"], range(4)))
    assert (values, len(builds)) == ([7] * 4, 1)


def test_shrinking_drops_the_oldest_and_clearing_spares_other_files(tmp_path):
    entries = []
    for key in ("old", "new"):
        entries.append(Cache(tmp_path).fetch("test", key, filled)[0])
        time.sleep(0.02)
    (tmp_path / "my-data").mkdir()
    Cache(tmp_path).shrink(5000)
    assert [entry.exists() for entry in entries] == [False, True]
    assert run("cache", "--dir", tmp_path, "--clear") == 0
    assert (entries[1].exists(), (tmp_path / "my-data").exists()) == (False, True)


def filled(folder):
    np.zeros(1000, np.float32).tofile(folder / "signal.f32")
    return {}


def test_a_refused_job_evicts_nothing(tmp_path):
    entry = Cache(tmp_path).fetch("test", "key", filled)[0]
    with pytest.raises(npa.InputError, match="max_gb"):
        Cache(tmp_path, 1e-5).reserve(20_000)
    assert entry.exists()


def test_an_entry_stays_until_the_job_that_uses_it_is_killed(tmp_path):
    entry = Cache(tmp_path).fetch("test", "key", filled)[0]
    code = "import sys; from npa.loading.cache import Cache; c = Cache(sys.argv[1]); "
    code += "c.fetch('test', 'key', None); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        Cache(tmp_path).shrink(0)
        assert entry.exists()
        job.kill()
    Cache(tmp_path).shrink(0)
    assert not entry.exists() and not list(tmp_path.glob("leases/*.*"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_disk_that_fills_in_the_last_block_is_an_error():
    with pytest.raises(OSError, match="No space"):
        SignalFile(Path("/dev/full")).append(torch.zeros(2, 10))


def test_a_warm_start_hashes_neither_signals_nor_large_recordings(prepare, monkeypatch, tmp_path):
    monkeypatch.setattr("npa.design.headers._QUICK_TO_HASH", 0)
    monkeypatch.setattr("npa.design.headers._COARSEST_CLOCK", 0)
    cold, count = prepare()
    with monkeypatch.context() as patch:
        patch.delattr("npa.machine.cache.file_digest")
        patch.delattr("npa.recordings.source.file_digest")
        assert torch.equal(prepare()[0], cold)
    for path in (tmp_path / "s0_0.fif", *tmp_path.glob("cache/*/signal.f32")):  # edits that keep size and date
        before, content = path.stat(), bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    again, more = prepare()
    assert more == count + 1 and torch.equal(again[len(cold) // 2 :], cold[len(cold) // 2 :])


def test_two_sweeps_that_share_a_tight_cache_both_finish(tmp_path):
    study = [*write_study(tmp_path), "model=bandpower", f"cache.dir={tmp_path}/cache", "folds.workers=2"]
    assert run("train", *study, f"output_dir={tmp_path}/alone") == 0
    limit = f"cache.max_gb={1.2 * Cache(tmp_path / 'cache').size() / 1e9}"
    sweeps = [
        subprocess.Popen([*TRAIN, "-m", *study, limit, f"preprocess={names}", f"output_dir={tmp_path}/{at}"])
        for at, names in enumerate(["raw,npa,bandpass,whiten", "highpass,npa_spatial,raw,npa"])
    ]
    assert [sweep.wait() for sweep in sweeps] == [0, 0]
    assert len(list(tmp_path.glob("[01]/*/results.json"))) == 8
    assert len(list(tmp_path.glob("cache/filtered-*"))) < 6 * 3
