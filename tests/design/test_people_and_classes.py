"""Each recording counts once, for the right person, and under the class that its names mean."""

import numpy as np
import pytest

import npa
from npa.statistics.positive import positive_class
from tests import lab_files as lab
from tests.files import microvolts
from tests.lab_files import study

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    "pair",
    [
        *("abnormal normal", "ADHD nonADHD", "ADHD no_ADHD", "atypical typical", "unhealthy healthy", "AD HC", "1 0"),
        *("seizure nonseizure", "seizure seizure-free", "case other", "MDD HealthyControl", "yes no", "PD+ PD-"),
    ],
)
def test_the_positive_class_is_chosen_by_meaning(pair):
    positive, negative = pair.split()
    assert positive_class([positive, negative]) == positive_class([negative, positive]) == positive


@pytest.mark.parametrize("names", ["young old", "1 2", "B C", "AD FTD", "patient control other"])
def test_names_that_do_not_tell_give_no_positive_class(names):
    assert positive_class(names.split()) is None


def people(labels, rhythms=None):
    rows = rhythms or [0] * len(labels)
    signals = [lab.with_rhythm(microvolts(4, 6, seed=at), row) for at, row in enumerate(rows)]
    return [npa.Recording(lab.as_raw(signals[at]), at, label=label) for at, label in enumerate(labels)]


def test_sensitivity_is_the_recall_of_the_class_that_was_set_and_otherwise_both_recalls_are_given():
    data = people(["old"] * 5 + ["young"] * 5, [0] * 4 + [1] * 6)
    unset = study(data)
    assert unset.results["people"]["sensitivity"] is None
    assert "the recall of old 0.80" in npa.compare(unset.folder).answer
    chosen = study(data, {"data.positive": "old"})
    assert [chosen.results["people"][name]["mean"] for name in ("sensitivity", "specificity")] == [0.8, 1]
    assert "sensitivity for old 0.80" in npa.compare(chosen.folder).answer
    with pytest.raises(npa.InputError, match=r"data\.positive .* old, young"):
        study(data, {"data.positive": "ill"})


@pytest.mark.parametrize("labels", [[20 + at // 2 for at in range(16)], [f"{at / 3:.1f} y" for at in range(8)]])
def test_a_measurement_is_refused_as_a_label(labels):
    with pytest.raises(npa.InputError, match=r"set data\.target"):
        study(people(labels))


@pytest.mark.parametrize(
    ("pattern", "subjects"),
    [
        ("S{subject}*.edf", {"S10.edf": "10", "S11.edf": "11", "S11b.edf": "11", "S11R02.edf": "11"}),
        ("{subject}*.edf", {"P10_rest.edf": "P10", "P11.edf": "P11", "sub-12_a.edf": "sub-12", "anna_2.edf": "anna"}),
        ("*{subject}.edf", {"rest10.edf": "10", "task10.edf": "10", "rest20.edf": "20"}),
    ],
)
def test_a_subject_beside_a_star_is_a_whole_name(pattern, subjects, tmp_path):
    for seed, name in enumerate(subjects):
        npa.write(lab.as_raw(microvolts(4, 2, seed=seed)), tmp_path / name)
    rows = npa.inspect(tmp_path / pattern).rows
    assert {name: rows[str(tmp_path / name)]["subject"] for name in subjects} == subjects
    with pytest.raises(npa.InputError, match="ambiguous"):
        npa.inspect(tmp_path / "*{subject}*.edf")


@pytest.mark.parametrize("length", [20.0, 21.0, 30.0])
def test_a_copy_that_is_padded_or_cut_is_the_same_recording(length, tmp_path):
    x = microvolts(4, 21)[:, : round(20.5 * lab.RATE)]
    npa.write(lab.as_raw(x), tmp_path / "s1.fif")
    npa.write(lab.as_raw(np.pad(x, [(0, 0), (0, 2000)])[:, : round(length * lab.RATE)]), tmp_path / "s2.edf")
    with pytest.raises(npa.InputError, match="the same recording, under subjects 1 and 2"):
        study([npa.Recording(path, at, label=at) for at, path in enumerate(sorted(tmp_path.iterdir()), 1)])
    assert len(npa.inspect(tmp_path).copies) == 1


@pytest.mark.parametrize(("naming", "name"), [("neuromag", "s1_raw.fif"), ("bids", "s1_eeg.fif")])
def test_a_split_fif_counts_once(naming, name, tmp_path):
    lab.as_raw(microvolts(4, 600)).save(tmp_path / name, split_size="2MB", split_naming=naming)
    parts = sorted(tmp_path.iterdir())
    assert len(parts) > 1
    assert [each.seconds for each in npa.inspect(tmp_path / "s{subject}_*.fif")] == [600]
    (tmp_path / "m.csv").write_text("path,subject,label\n" + "".join(f"{part.name},1,a\n" for part in parts))
    with pytest.warns(npa.NpaWarning, match="continues"):
        assert len(npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path / "m.csv"))).design.windows) == 300


def test_a_file_that_is_only_named_like_a_later_part_is_a_recording(tmp_path):
    for seed, name in enumerate(["rest.fif", "rest-1.fif"]):
        npa.write(lab.as_raw(microvolts(4, 2, seed=seed)), tmp_path / name)
    assert len(npa.inspect(tmp_path)) == 2


def with_cues(codes, events=None, seconds=0.0):
    events = events or {code: code for code in codes}
    return [npa.Recording(lab.annotated(*lab.cued(s, codes), seconds=seconds), s, events=events) for s in range(3)]


def test_a_mapped_event_that_no_file_has_is_named():
    result = study(with_cues(("up", "down", "feet"), {"up": "up", "down": "down", "foot": "foot"}))
    assert "No recording has the event foot, so there is no class foot" in str(result.results["warnings"])


@pytest.mark.parametrize("name", ["badminton", "bad", "edge"])
def test_an_event_with_a_class_marks_no_span_and_no_join(name):
    result = study(with_cues(("other", name), seconds=2.0), {"data.tmin": -0.25})
    assert result.table.n_windows.tolist() == [12] * 3 and result.score > 0.8


@pytest.mark.parametrize(
    ("codes", "doubted"), [(("11", "12"), True), (("S 11", "S 12"), True), (("9Hz", "12Hz"), False)]
)
def test_cca_says_when_its_rates_may_be_trigger_codes(codes, doubted):
    assert ("model.frequencies" in str(study(with_cues(codes), model="cca").results["warnings"])) == doubted
