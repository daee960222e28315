"""From a folder as it was published to a manifest, and on to a study."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import npa
from npa.design.sources import find_sources
from tests.cues import SITES, cued, quick, steady
from tests.studies import refused, run, score, train, train_by_command

pytestmark = pytest.mark.filterwarnings("ignore")
ARRAYS = ["--sfreq", 128, "--channels", ",".join(SITES)]


def write(folder, name, seed, kind, seconds=8):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    savemat(folder / name, {f"v{seed}": steady(seed, kind, seconds).get_data().T * 1e6})


def manifest(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_the_printed_command_trains_and_the_run_predicts_a_new_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for at in range(12):
        write(
            tmp_path, f"set [1]/{'HS' if at % 2 else 'MDD'}{at // 2}_rest.mat", at, at % 2, 8 + 8 * (at % 2) + at // 2
        )
    write(tmp_path, "set [1]/pilot.mat", 20, 0)
    write(tmp_path, "set [1]/MDD9_rest.mat", 0, 0)
    pattern = "set [1]/{label}{subject}_{task}.mat"
    assert "--subject '{label}-{subject}'" in repr(npa.inspect(pattern, sfreq=128, channels=SITES))
    assert run("inspect", pattern, *ARRAYS, "--subject", "{label}-{subject}", "--manifest", "m.csv") == 0
    text = capsys.readouterr().out
    for words in (
        "12 subjects",
        "Each subject has one class",
        "misses 1 file: set [1]/pilot.mat",
        "differ in the length",
    ):
        assert words in " ".join(text.split())
    assert "MDD0_rest.mat = set [1]/MDD9_rest.mat" in " ".join(text.split()) and text.count("bad channels") == 1
    assert manifest("m.csv").iloc[0].to_dict() == {
        "path": "set [1]/HS0_rest.mat", "subject": "HS-0", "label": "HS", "events": "", "task": "rest",
        "sfreq": "128", "channels": "F3,F4,P3,P4",
    }  # fmt: skip
    assert score(train(tmp_path / "run", *shlex.split(text.splitlines()[-1])[2:], "folds=kfold", "folds.n=2")) > 0.9
    assert set(npa.predict(tmp_path / "run", ["set [1]/pilot.mat"]).decision) == {"MDD"}


@pytest.fixture
def numbered(tmp_path):
    for number in (1, 2, 3):
        write(tmp_path, f"signal-{number:02d}.mat", number, 0)

    def joined(text, **options):
        (tmp_path / "people.csv").write_text(text)
        (tmp_path / "m.csv").unlink(missing_ok=True)
        given = {"table": tmp_path / "people.csv", "manifest": tmp_path / "m.csv", "label": "group"} | options
        return npa.inspect(tmp_path / "signal-{subject}.mat", sfreq=128, channels=SITES, **given), manifest(
            tmp_path / "m.csv"
        )

    return joined


def test_a_table_is_joined_on_its_subjects_and_not_on_its_row_numbers(numbered, tmp_path):
    found, rows = numbered(",Subject ID,Group,file,age\n1,3.0,-1,x,30\n2,sub-1,+1,y,40\n3,7,-1,z,50")
    assert rows[["subject", "table_file", "age"]].to_numpy().tolist() == [["01", "y", "40"], ["03", "x", "30"]]
    assert "no row for 1 subject: 02" in repr(found) and "matches 1 row of people.csv: 7" in repr(found)
    assert [each.label for each in find_sources(npa.Data(name="files", root=str(tmp_path / "m.csv")))] == ["+1", "-1"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,code,group\n1,2,a\n2,3,b\n3,1,a", "id and code could name the subjects"),
        ("id,group\n1,a\n01,b", "line 3: lists 01 again"),
        ("id,group\nx,a", "no column has the subjects' names"),
        ("id,kind\n1,a", "no column 'group'"),
        ("id,group,group\n1,a,b", "two columns named 'group'"),
    ],
)
def test_a_join_that_is_not_clear_is_refused(numbered, text, words):
    with pytest.raises(npa.InputError, match=words):
        numbered(text)


def test_a_copy_under_two_labels_is_left_out_altogether(tmp_path):
    for name, seed in (("a/1.mat", 1), ("a/2.mat", 2), ("b/3.mat", 1), ("b/4.mat", 4)):
        write(tmp_path, name, seed, 0)
    found = npa.inspect(tmp_path / "{label}/{subject}.mat", sfreq=128, channels=SITES, manifest=tmp_path / "m.csv")
    assert manifest(tmp_path / "m.csv").subject.tolist() == ["2", "4"] and "none is kept" in repr(found)


def test_tables_of_events_go_into_the_manifest_and_an_edit_is_seen(tmp_path):
    for subject in range(3):
        raw = cued(subject, {"rück": 0, "go (left)": 1})
        np.save(tmp_path / f"p{subject}.npy", raw.get_data() * 1e6)
        table = pd.DataFrame({"onset": raw.annotations.onset, "label": list(raw.annotations.description)})
        table.to_csv(tmp_path / f"p{subject}.csv", index=False)
    assert (
        run(
            "inspect",
            tmp_path / "p{subject}.*",
            *ARRAYS,
            "--event-file",
            "p{subject}.csv",
            "--manifest",
            tmp_path / "m.csv",
        )
        == 0
    )
    words = ["data=files", f"data.root={tmp_path}/m.csv", "model=bandpower", "preprocess=raw"]
    results = train_by_command(tmp_path / "run", *words, "data.events={rück:fermés,'go (left)':ouverts}")
    assert results["classes"] == ["fermés", "ouverts"] and score(results) > 0.9
    table[:-2].to_csv(tmp_path / "p2.csv", index=False)
    assert (
        train_by_command(tmp_path / "again", *words, "data.events={'rück':a,\"go (left)\":b}")["subjects"]["2"][
            "n_windows"
        ]
        == 10
    )


def test_an_override_that_cannot_be_read_says_what_to_quote(capsys):
    assert "Put quotes around" in refused(capsys, "train", "data.events={go (left):a}")


def test_odd_paths_and_padded_names_on_the_command_line(tmp_path):
    folder = tmp_path / "Ünal's 研究, v=2 (old) #1"
    folder.mkdir()
    for at, name in enumerate(("01", "02", "08", "010")):
        cued(at, {"x": 0, "y": 1}).save(folder / f"{name}_raw.fif")
    assert run("inspect", folder / "{subject}_raw.fif", "--manifest", folder / "manifest.csv") == 0
    words = [f"data.root={folder}", f"output_dir={folder}/out", "data.events={x:X,y:Y}", "data.subjects=[01,08,010]"]
    assert run("train", "-m", "data=files", "model=bandpower", "preprocess=raw,highpass", *words) == 0
    table = npa.compare(folder / "out").table
    assert table.balanced_accuracy.min() > 0.9 and set(table.n_subjects) == {3}


def bids(root, participants, recordings):
    for name, raw in recordings.items():
        folder = root.joinpath(*(part for part in name.split("_") if part[:3] in ("sub", "ses")), "eeg")
        folder.mkdir(parents=True, exist_ok=True)
        raw.save(folder / f"{name}_eeg.fif")
    (root / "participants.tsv").write_text(participants)
    return {"data.root": str(root)}


@pytest.mark.parametrize("row", ["sub-{0}\t{1}", "sub-{0:02d}\tX{0}\t{1}"])
def test_participants_are_matched_and_who_is_left_out_is_stored(row, tmp_path):
    header = "participant_id\t" * row.count("\t") + "group\n"
    people = header + "".join(row.format(number, "AB"[number % 2]) + "\n" for number in range(7, 13))
    settings = bids(
        tmp_path, people, {f"sub-{number:02d}_task-a": steady(number, number % 2) for number in range(7, 14)}
    )
    result = quick("bids", settings | {"data.label": "group"})
    assert len(result.table) == 6 and result.score > 0.9
    assert "sub-13_task-a_eeg.fif has no group, and is left out" in result.report(tmp_path / "r.html").read_text()


def test_every_run_and_session_of_a_bids_set_counts(tmp_path):
    names = [
        f"sub-0{s}_ses-{day}_task-a_run-{n}" for s in (1, 2, 3) for day in (1, 2) for n in (1, 2) if (s, day) != (2, 2)
    ]
    settings = bids(
        tmp_path, "participant_id\n", {name: cued(at, {"x": 0, "y": 1}, 6) for at, name in enumerate(names)}
    )
    settings["data.events"] = {"x": "x", "y": "y"}
    assert quick("bids", settings).table.n_windows.tolist() == [24, 12, 24]
    with pytest.raises(npa.InputError, match="02"):
        quick("bids", settings, folds="session")


def test_a_warning_about_everyone_is_said_once():
    data = [npa.Recording(steady(subject, kind), subject, label=kind) for subject in range(5) for kind in range(2)]
    with pytest.warns(npa.NpaWarning) as caught:
        stored = quick(data, preprocess="bandpass").results["warnings"]
    for messages in (stored, [str(each.message) for each in caught]):
        assert [each.partition(":")[0] for each in messages if "blink" in each] == ["Subjects 0, 1, 2, 3, 4"]


def test_the_published_sets(data):
    adhd = npa.inspect(data / "adhd/{label}/v1{subject}p.mat", sfreq=128)
    assert len(adhd[0].channels) == 19 and not any(each.error for each in adhd)
    ssvep = npa.inspect(data / "ssvep/subject01/*_raw.fif")
    assert [each.events for each in ssvep] == [dict.fromkeys("1234", 8)] * 2
