"""No command deletes or replaces what npa did not write, and a sweep leaves a trace of every job."""

import signal

import pytest

import npa
from npa.config.model import Model, Training
from tests.signals import make_raw
from tests.studies import fit_network, refused, run, train, write_study

LINEAR = ["model=bandpower", "preprocess=npa"]


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("analyze a.fif --csv out/table.csv", ["table.csv"]),
        ("spectral a.fif --out out", ["report.html", "spectral_resting.json"]),
        ("envelopes a.fif --out out", ["envelopes_alpha_orthogonal.csv", "envelopes_alpha_orthogonal.png"]),
        ("amplify a.fif out/b.fif --overwrite", ["b.json"]),
    ],
)
def test_a_strangers_file_is_refused_and_npas_own_is_replaced(command, names, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    npa.write(make_raw(), "a.fif")
    (tmp_path / "out").mkdir()
    for path in (tmp_path / "out" / name for name in names):
        path.write_text("mine")
        assert path.name in refused(capsys, *command.split())
        assert path.read_text() == "mine" and list(path.parent.iterdir()) == [path]
        path.unlink()
    assert run(*command.split()) == run(*command.split()) == 0


def test_overwrite_deletes_only_what_a_run_wrote(tmp_path, capsys):
    study, out = write_study(tmp_path), tmp_path / "run"
    train(out, *study, *LINEAR)
    mine = [out / "filters/notes.txt", out / "folds/02/notes.txt"]
    for path in mine:
        path.write_text("mine")
    train(out, *study, *LINEAR, "data.subjects=[0,1]", "overwrite=true")
    assert all(path.exists() for path in mine)
    assert not (out / "filters/2.json").exists() and not (out / "folds/02/fold.json").exists()

    (out / "report.html").write_text("mine")
    assert "report.html" in refused(capsys, "compare", out)
    (out / "run.json").write_text('{"program": "another"}')
    assert "did not write it" in refused(capsys, "train", *study, *LINEAR, f"output_dir={out}", "overwrite=true")
    assert (out / "filters/0.json").exists()


def test_a_sweep_takes_several_paths_and_records_an_invalid_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in "ab":
        write_study(tmp_path / name, 2)
    varied = ["data.root=a/manifest.csv,b/manifest.csv", "data.window=2,-1"]
    assert run("train", "-m", "data=files", *varied, *LINEAR, "hydra.sweep.dir=~/x") == 1
    assert not (tmp_path / "~").exists() and len(list(tmp_path.glob("home/x/*/results.json"))) == 2
    assert ["window" in path.read_text() for path in tmp_path.glob("home/x/*/failed.txt")] == [True, True]


def test_training_leaves_sigterm_to_a_handler_that_is_there(tmp_path):
    write_study(tmp_path, 2)
    data = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), "raw", Training(max_epochs=3))
    data.setup()
    signals, before = [], signal.getsignal(signal.SIGTERM)
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    try:
        model = Model(name="lstm", target="npa.decoding.models.lstm.LSTMDecoder")
        fit_network(model, data, lambda name, scores: signal.raise_signal(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(signals) == 3


def test_a_failed_import_is_called_one(tmp_path, capsys):
    message = refused(
        capsys, "train", *write_study(tmp_path), "model._target_=absent.Network", f"output_dir={tmp_path}/r"
    )
    assert "cannot be imported" in message and "window" not in message
