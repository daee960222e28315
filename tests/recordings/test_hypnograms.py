"""Hypnograms and channels as sleep laboratories save them."""

import csv
import shutil
from datetime import timedelta

import numpy as np
import openpyxl
import pytest

import npa
from npa.recordings.formats import scoring_xml
from tests.files import events_of, of_kind, signal, write_table
from tests.nights import EVENING, HERTZ, RATE, STAGES, hypnogram, night, pages, scalp, staged

pytestmark = pytest.mark.filterwarnings("ignore")
MOMENTS = [(EVENING + timedelta(seconds=at), stage) for at, _, stage in pages()]
CODES = [str(list(HERTZ).index(stage)) for stage in STAGES]
TABLES = {
    "RemLogic": [
        ["RemLogic Event Export"],
        ["Patient:", "Müller, A"],
        ["Events Included:"],
        *([f"EVENT-{number}"] for number in range(60)),
        [],
        ["Sleep Stage", "Position", "Time [hh:mm:ss]", "Event", "Duration[s]", "Location"],
        *(["?", "Left", f"{moment:%H.%M.%S}", stage, 30, "C3-A2"] for moment, stage in MOMENTS),
    ],
    "HMC": [
        ["Date", "Time", "Recording onset", "Duration", "Annotation", "Linked channel"],
        *(["01.01.01", f"{MOMENTS[0][0]:%H.%M.%S}", at, 30, stage, ""] for at, _, stage in pages()),
    ],
    "times of day": [
        ["Start", "End", "Stage"],
        *([m.time(), (m + timedelta(seconds=30)).time(), s] for m, s in MOMENTS),
    ],
    "twelve hours": [["TIME", "STAGE"], *([f"{moment:%I:%M:%S %p}", stage] for moment, stage in MOMENTS)],
    "elapsed": [["time", "length", "stage"], *([timedelta(seconds=at), "0:00:30", s] for at, _, s in pages())],
    "changes": [["onset", "stage"], *([at, s] for n, (at, _, s) in enumerate(pages()) if STAGES[n - 1 : n] != [s])],
    "pages from 1": [["Epoch", "Stage"], *enumerate(STAGES, 1)],
    "pages from 0, backwards": [["Sleep stage", "page"], *([s, at] for at, s in reversed(list(enumerate(STAGES))))],
    "pages without a header": list(enumerate(STAGES, 1)),
    "a stage a line": [[stage] for stage in STAGES],
    "under a title": [["[Hypnogram]"], *([stage] for stage in STAGES)],
    "under a header": [["stage"], *([stage] for stage in STAGES)],
    "numbered by #": [["#", "onset", "duration", "stage"], *([at, *page] for at, page in enumerate(pages(), 1))],
}


@pytest.fixture
def path(tmp_path):
    return night(tmp_path / "night.edf")


@pytest.mark.parametrize("saved", [(",", "utf-8"), (";", "latin-1"), ("\t", "utf-16"), (",", "utf-8-sig"), "xlsx"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_the_same_stages_however_it_is_saved(name, saved, path):
    file = path.with_name("stages.xlsx" if saved == "xlsx" else "STAGES.TXT")
    if saved == "xlsx":
        book = openpyxl.Workbook()
        for row in TABLES[name]:
            book.active.append(row)
        book.save(file)
    else:
        with file.open("w", encoding=saved[1], newline="") as text:
            csv.writer(text, delimiter=saved[0]).writerows(TABLES[name])
    assert staged(npa.read(path, event_file=file, page_seconds=30)) == STAGES


def test_the_user_states_a_pages_length_and_a_refusal_shows_how(path):
    file = write_table(path.with_name("codes.txt"), None, [[code] for code in np.repeat(CODES, 6)])
    with pytest.raises(npa.InputError, match=r"each of 60 pages.*page_seconds.*Pages of 5 s.*what 0, 1, 2, 3, 4 mean"):
        npa.read(path, event_file=file)
    with pytest.raises(npa.InputError, match=r"60 pages of 4 s last 240 s. Pages of 5 s"):
        npa.read(path, event_file=file, page_seconds=4)
    raw = npa.read(path, event_file=file, page_seconds=5)
    assert staged(raw) == CODES and len(raw.annotations) == 7
    file.write_text("\n".join([*CODES[:4], "", *CODES[5:]]))
    with pytest.raises(npa.InputError, match="line 5: is empty"):
        npa.read(path, event_file=file, page_seconds=30)


@pytest.mark.parametrize("shown", [True, False])
def test_pages_may_show_a_pause_or_skip_it(shown, tmp_path):
    path = night(tmp_path / "night.edf", records=[30 * at + 90 * (at > 3) for at in range(10)])
    write_table(tmp_path / "stages.txt", None, [[stage] for stage in STAGES[:4] + ["?"] * 3 * shown + STAGES[4:]])
    assert staged(npa.read(path, event_file="stages.txt", page_seconds=30)) == STAGES


@pytest.mark.parametrize(
    ("start", "times", "cause"),
    [
        (EVENING, ["23:58", "23:58", "23:59"], "dropped its hours or its seconds"),
        (EVENING.replace(hour=0, minute=1), ["0:02:00", "0:02:30", "0:03:00"], "`time of day` or `elapsed time`"),
    ],
)
def test_times_that_are_not_clear_are_refused(start, times, cause, tmp_path):
    write_table(tmp_path / "stages.csv", ["time", "stage"], zip(times, STAGES, strict=False))
    with pytest.raises(npa.InputError, match=cause):
        npa.read(night(tmp_path / "night.edf", start=start), event_file="stages.csv")


def nsrr():
    form = "<ScoredEvent><EventConcept>{2}</EventConcept><Start>{0}</Start><Duration>{1}</Duration></ScoredEvent>"
    marks = [(0, 300, "Recording Start Time"), *((at, 30, f"{stage}|9") for at, _, stage in pages()), (1, 2, "Éveil")]
    return (
        f"<PSGAnnotation><ScoredEvents>{''.join(form.format(*each) for each in marks)}</ScoredEvents></PSGAnnotation>"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "iso-8859-1", "utf-16"])
def test_nsrrs_and_profusions_xml_are_read(encoding, path):
    listed = "".join(f"<SleepStage>{code}</SleepStage>" for code in CODES)
    profusion = f"<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>{listed}</SleepStages></CMPStudyConfig>"
    for text, wanted in ((profusion, CODES), (nsrr(), STAGES)):
        path.with_name("night.edf.XML").write_text(f'<?xml version="1.0" encoding="{encoding}"?>\n{text}', encoding)
        raw = npa.read(path, event_file="night.edf.XML")
        assert staged(raw) == wanted
    assert (1, "Éveil") in events_of(raw)


def test_xml_with_entities_or_too_large_or_cut_short_is_refused(path, monkeypatch):
    file = path.with_name("scoring.xml")
    for text, cause in [
        ('<!DOCTYPE a [<!ENTITY w "W">]>' + nsrr().replace("W|9", "&w;"), "declares entities"),
        (nsrr()[:-30], "well-formed"),
        ("<Study/>", "XML without a ScoredEvent"),
        (nsrr().replace("<Start>30.0", "<Start>soon"), "Start 'soon'"),
    ]:
        file.write_text(text)
        with pytest.raises(npa.InputError, match=cause):
            npa.read(path, event_file=file)
    monkeypatch.setattr(scoring_xml, "MOST_BYTES", 100)
    with pytest.raises(npa.InputError, match="MB of XML"):
        npa.read(path, event_file=file)


def test_letter_case_latin_1_and_the_older_extension_make_no_difference(path):
    file = hypnogram(path.with_name("NIGHT-HYPNOGRAM.EDF"), [(1, 0, "XXveil"), *pages()])
    file.write_bytes(file.read_bytes().replace(b"XXveil", "Réveil".encode("latin-1")))
    raw = npa.read(shutil.copy(path, path.with_suffix(".REC")))
    assert staged(raw) == STAGES and (1, "Réveil") in events_of(raw)
    np.testing.assert_array_equal(raw.get_data(), npa.read(path).get_data())
    assert len(npa.inspect(path.parent)) == 2


def test_slow_sensors_eyes_in_one_word_and_an_analogue_marker_are_no_eeg(tmp_path):
    rng = np.random.default_rng(0)
    level = rng.normal(400, 10, 300).round()
    level[70:73] = 50
    eyes = ["LOCA2", "ROCM1", "LeftEye", "EyeR", "E1M2"]
    slow = [signal("EEG1_Off", rng.normal(size=300), 1), signal("AIR", rng.normal(size=3000), 10)]
    signals = [*scalp(names=["EEG1", "EEG2", *eyes]), *slow, signal("Event marker", level, 1, "")]
    with pytest.warns(npa.NpaWarning, match=r"AIR \(it holds nothing above 5 Hz"):
        raw = npa.read(night(tmp_path / "night.edf", signals))
    assert (of_kind(raw), of_kind(raw, "eog"), raw.info["lowpass"]) == (["EEG1", "EEG2"], eyes, RATE / 2)
    (press,) = npa.find_events(raw)
    assert press.onset == 70
