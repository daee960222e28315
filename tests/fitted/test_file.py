"""A decoder is one file, which predicts anywhere as it did, names nobody, and runs no code."""

import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.machine.workers import limited_threads
from tests.nulls import by_power
from tests.people import as_files, eyes, probabilities, state, study, trials
from tests.studies import refused, run

PIPELINES = {
    "best": {"experiment": "best"},
    "best_network": {"experiment": "best_network"},
    "lstm": {"preprocess": "npa", "model": "lstm"},
    "eegnet": {"model": "eegnet"},
    "frozen": {"model": "braindecode", "settings": {"model.freeze": True}},
    "learnable": {"preprocess": "npa_learnable", "model": "shallow", "settings": {"trainer.keep": "best"}},
    "monge": {"preprocess": "monge", "settings": {"data.reject_uv": 150, "data.channels": ["O2", "O1"]}},
    "first": {"experiment": "best", "adapt": "first", "settings": {"preprocess.calibration": 12}},
    "none": {"preprocess": "npa", "model": "tangent", "adapt": "none"},
    "trials": {"experiment": "best", "settings": {"data.window": 1.0}},
    "groups": {"experiment": "best"},
}
IN_A_FRESH_PROCESS = """
import json, sys, npa
for name, files in json.loads(sys.argv[1]).items():
    npa.load(name + ".npa").predict(files).to_csv(name + ".csv")
assert not {"npa.design", "npa.loading", "npa.study", "npa.machine.cache", "hydra"} & set(sys.modules)
"""


def groups(people):
    return [
        npa.Recording(state(at, label, 14 + 2 * at), f"person{at}", label=label)
        for at, label in zip(people, ["open", "closed"] * 4, strict=False)
    ]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """Each pipeline's result, the recordings that it had, and a new person's."""
    designs = {"eyes": (eyes, 4), "trials": (trials, 4), "groups": (groups, 8)}
    written = {
        name: [as_files(make(people), tmp_path_factory.mktemp(name)) for people in (range(count), [9])]
        for name, (make, count) in designs.items()
    }
    found = {}
    for name, given in PIPELINES.items():
        (manifest, recordings), (_, new) = written.get(name, written["eyes"])
        found[name] = study(manifest, **given), recordings, new
    return found


@pytest.fixture(scope="module")
def decoders(studies):
    """Each pipeline on everybody, calibrated for the new person at its run's level."""
    fitted = {}
    for name, (result, _, new) in studies.items():
        decoder = npa.fit(result, progress=False)
        fitted[name] = decoder.calibrate(new, adapt=result.run.adapt)
    return fitted


def test_a_saved_decoder_predicts_in_a_fresh_process_as_it_did_and_writes_no_cache(studies, decoders, tmp_path):
    files = {name: [str(each.data) for each in new] for name, (*_, new) in studies.items()}
    for name, decoder in decoders.items():
        decoder.save(tmp_path / f"{name}.npa")
    places = {"NPA_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path), "OMP_NUM_THREADS": "1"}
    subprocess.run(
        [sys.executable, "-c", IN_A_FRESH_PROCESS, json.dumps(files)], cwd=tmp_path, env=os.environ | places, check=True
    )
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".npa", ".csv"}
    assert not (tmp_path / "cache").exists()
    for name, decoder in decoders.items():
        with limited_threads(1):  # Threads change how sums are rounded, and UMAP in another test leaves two.
            before = probabilities(decoder.predict(files[name]))
        assert np.ptp(before) > 0.001, name
        np.testing.assert_allclose(
            probabilities(pd.read_csv(tmp_path / f"{name}.csv")), before, atol=1e-6, err_msg=name
        )


@pytest.mark.parametrize("name", PIPELINES)
def test_a_folds_decoder_repeats_its_stored_probabilities_from_the_raw_files(name, studies, tmp_path):
    result, recordings, _ = studies[name]
    decoder = npa.load(npa.fit(result.folder, fold=1).save(tmp_path / "fold.npa"))
    for subject, stored in result.predictions.query("fold == 1").groupby("subject"):
        own = [each for each in recordings if each.subject == subject]
        if name in ("groups", "none"):
            again = decoder.predict(own, as_in_study=True)
        else:
            again = decoder.calibrate(own).predict([each.data for each in own]).merge(stored[["recording", "onset"]])
        np.testing.assert_allclose(probabilities(again), probabilities(stored), atol=1e-5)


@pytest.mark.parametrize("name", PIPELINES)
def test_the_file_holds_no_subject_and_no_path(name, studies, decoders, tmp_path):
    with zipfile.ZipFile(decoders[name].save(tmp_path / "decoder.npa")) as archive:
        document = archive.read("decoder.json").decode()
        assert {member.rpartition(".")[2] for member in archive.namelist()} == {"json", "npy"}
    assert not [text for text in ("person0", "person9", ".fif", str(tmp_path.parent)) if text in document]


def test_the_file_does_not_grow_with_the_signal(tmp_path):
    sizes = []
    for seconds in (20, 200):
        decoder = npa.fit(study(eyes(seconds=(seconds, seconds))), levels=["subject"], progress=False)
        path = decoder.calibrate(eyes([9], (seconds, seconds)), adapt="subject").save(tmp_path / "decoder.npa")
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.05 * sizes[0]


def test_it_is_trained_on_everybody_and_says_so(studies, decoders):
    result, recordings, _ = studies["best"]
    text = repr(decoders["best"])
    assert "80 windows from 4 subjects" in text and "O1, O2" in text and "windows of 2 s" in text
    assert "at adapt=subject" in text and decoders["best"].expected == pytest.approx(result.score, abs=0.05)
    with pytest.warns(npa.NpaWarning, match="trained on this recording"):
        decoders["best"].predict(recordings[0])


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file's code ran",)


def pickled(name, content):
    np.save(buffer := io.BytesIO(), np.array([Trap()]), allow_pickle=True)
    return buffer.getvalue() if name.endswith(".npy") else content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda name, content: content.replace(b'"format_version": 1,\n "inp', b'"format_version": 2,\n "inp'),
            "Upgrade npa",
        ),
        (lambda name, content: content.replace(b"npa.decoding.models.linear", b"elsewhere"), "--trust"),
        (lambda name, content: content.replace(b"npa.preprocessing.steps.scaling", b"elsewhere"), "--trust"),
        (lambda name, content: content.replace(b'"pipelines"', b'"lost"'), "damaged"),
        (lambda name, content: content[:-8] if name.endswith(".npy") else content, "damaged"),
        (pickled, "damaged"),
    ],
)
def test_an_edited_file_is_refused(change, message, decoders, tmp_path):
    rewritten(decoders["none"].save(tmp_path / "decoder.npa"), change)
    with pytest.raises(npa.InputError, match=rf"decoder\.npa.*{message}"):
        npa.load(tmp_path / "decoder.npa")


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_file_is_refused_or_is_the_same_decoder(seed, decoders, tmp_path):
    path = decoders["none"].save(tmp_path / "decoder.npa")
    content, rng = bytearray(path.read_bytes()), np.random.default_rng(seed)
    place = rng.integers(len(content))
    content[place] ^= 0xFF
    path.write_bytes(content[:place] if seed % 2 else content)
    try:
        opened = npa.load(path)
    except npa.InputError as error:
        assert "damaged" in str(error)
    else:  # The byte was in a date, or in another field that nothing reads.
        raw = state(9, "open")
        assert opened.predict(raw).equals(decoders["none"].predict(raw))


def test_the_commands_refuse_what_is_no_decoder_and_no_study(studies, decoders, tmp_path, capsys):
    result, recordings, new = studies["none"]
    control = study(recordings[0].data.with_name("manifest.csv"), control="shuffle_labels")
    assert "is a control" in refused(capsys, "fit", control.folder, "--out", tmp_path / "a.npa")
    assert "no run.json" in refused(capsys, "fit", tmp_path, "--out", tmp_path / "a.npa")
    assert "is no file" in refused(capsys, "predict", tmp_path / "a.npa", new[0].data, "--out", tmp_path / "p.csv")
    (tmp_path / "notes.txt").write_text("mine")
    assert "is no decoder" in refused(capsys, "fit", result.folder, "--out", tmp_path / "notes.txt")
    assert "is no decoder" in refused(
        capsys, "predict", tmp_path / "notes.txt", new[0].data, "--out", tmp_path / "p.csv"
    )
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert run("fit", result.folder, "--fold", 0, "--out", tmp_path / "a.npa") == 0
    assert "for a run's folder" in refused(capsys, "predict", tmp_path / "a.npa", new[0].data, "--fold", 0)
    assert run("predict", tmp_path / "a.npa", new[1].data, "--out", tmp_path / "p.csv") == 0
    assert (pd.read_csv(tmp_path / "p.csv").predicted == "closed").all()


class Tiny(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.dense = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.dense(x.var(2).log())


def alpha_band(raw):
    return raw.filter(7, 14)


def test_the_users_own_code_is_given_again_and_an_estimator_is_not_stored(tmp_path):
    raw = state(9, "closed")
    decoder = npa.fit(study(eyes(), preprocess=alpha_band, model=Tiny, adapt="none"), progress=False)
    decoder.save(tmp_path / "own.npa")
    with pytest.raises(npa.InputError, match="function alpha_band"):
        npa.load(tmp_path / "own.npa")
    with pytest.raises(npa.InputError, match="network Tiny"):
        npa.load(tmp_path / "own.npa", preprocess=alpha_band)
    assert npa.load(tmp_path / "own.npa", preprocess=alpha_band, model=Tiny).predict(raw).equals(decoder.predict(raw))

    decoder = npa.fit(study(eyes(), preprocess=alpha_band, model=by_power(), adapt="none"), progress=False)
    assert (decoder.predict(raw).predicted == "closed").all()
    with pytest.raises(npa.InputError, match="pickle"):
        decoder.save(tmp_path / "estimator.npa")
