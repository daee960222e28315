"""CSV exports and manifests, as people save them."""

import re

import numpy as np
import pytest

import npa
from npa.recordings.sets import files

VALUES = np.random.default_rng(0).normal(0, 600, (300, 2)).round(3)
EXPORT = "timestamps,TP9,AF7,Marker0\n" + "".join(
    f"{1000 + row / 256:.3f},{a:.3f},{b:.3f},{2 * (row == 40)}\n" for row, (a, b) in enumerate(VALUES)
)
SAVED_AS = {
    "plain": str.encode,
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "european": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode(),
    "declared separator": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "title and empty rows": lambda text: ("My study,,,\n\n" + text + ",,,\n\n").encode(),
    "spaces and empty columns": lambda text: text.replace(",", " , ").replace("\n", ",,\n").encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_export_reads_the_same_however_it_was_saved(form, tmp_path):
    (tmp_path / "a.CSV").write_bytes(SAVED_AS[form](EXPORT))
    raw = npa.read(tmp_path / "a.CSV")
    assert (raw.ch_names, raw.info["sfreq"], npa.find_events(raw)) == (["TP9", "AF7"], 256, [(40 / 256, 0, "2")])
    np.testing.assert_allclose(raw.get_data(), VALUES.T * 1e-6)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_manifest_reads_the_same_however_it_was_saved(form, tmp_path):
    for name in ("é.edf", "b.edf"):
        (tmp_path / name).touch()
    (tmp_path / "m.csv").write_bytes(SAVED_AS[form]("Path,Subject,Label,Session\né.edf,01,NA,1\nb.edf,02,fermé,1\n"))
    found = [(each.path.name, each.subject, each.label) for each in files.find(tmp_path / "m.csv")]
    assert found == [("é.edf", "01", "NA"), ("b.edf", "02", "fermé")]


def test_a_column_of_remarks_is_left_out(tmp_path):
    (tmp_path / "a.csv").write_text(EXPORT.replace("\n", ",checked\n"))
    with pytest.warns(npa.NpaWarning, match="'checked' holds no numbers"):
        assert npa.read(tmp_path / "a.csv").ch_names == ["TP9", "AF7"]


def test_lost_samples_become_a_join_and_units_come_from_the_header(tmp_path):
    lines = EXPORT.replace("TP9", "TP9 (mV)").splitlines()
    (tmp_path / "a.csv").write_text("\n".join(lines[:101] + lines[201:]))
    raw = npa.read(tmp_path / "a.csv")
    assert (100 / 256, 0, "boundary") in npa.find_events(raw)
    np.testing.assert_allclose(raw.get_data()[:, 0], VALUES[0] * [1e-3, 1e-6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("TP9,AF7\n1,2\n3,4\n", "no time column"),
        ("time,TP9\n0,1\n0.01,x\n", "line 3: 'x' in column 'TP9'"),
        ("time,TP9\n" + "1.5E+09,1\n" * 9, "rounded"),
        ('time,TP9\n0,"1,234"\n0.01,12\n', "decimals or thousands"),
        ("time,TP9\n0,1\n,2\n0.02,3\n", "line 3: has no valid time"),
        ("1,2\n3,4\n", "no header"),
        ("time,TP9\n", "no rows"),
    ],
)
def test_an_ambiguous_export_is_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(npa.InputError, match=message):
        npa.read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,label\na.edf,x\n", "no column 'subject'"),
        ("path,subject,label\na.edf,1,x\nb.edf,2,x\n", "line 3: 'b.edf' does not exist"),
        ("path,subject,label\na.edf,1,x\na.edf,01,x\n", "both '1' and '01'"),
        ("path,subject,label\na.edf,1,Rest\na.edf,2,rest\n", "both 'Rest' and 'rest'"),
        ("path,subject,label\na.edf,1,x\na.edf,,x\n", "line 3: the subject is empty"),
        ("path,subject,events\na.edf,1,face\n", "1=house"),
    ],
)
def test_a_faulty_manifest_is_refused(text, message, tmp_path):
    (tmp_path / "a.edf").touch()
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(npa.InputError, match=message):
        files.find(tmp_path / "m.csv")


def test_a_stray_byte_garbles_nothing_and_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "é.edf").touch()
    (tmp_path / "m.csv").write_bytes("path,subject,label\né.edf,1,".encode() + "fermé".encode("cp1252"))
    with pytest.warns(npa.NpaWarning, match="1 byte"):
        assert files.find(tmp_path / "m.csv")[0].label == "fermé"
    (tmp_path / "m.csv").write_bytes("path,subject,label\na.edf,1,покой".encode("cp1251"))
    with pytest.raises(npa.InputError, match="code page"):
        files.find(tmp_path / "m.csv")


def test_wide_brackets_hold_a_unit_and_an_empty_channel_is_reported(tmp_path):
    lines = EXPORT.replace("TP9", "TP9 （mV）").splitlines()
    (tmp_path / "a.csv").write_text("\n".join(["Cz," + lines[0], *("," + line for line in lines[1:])]), "utf-8")
    with pytest.warns(npa.NpaWarning, match="Cz have no values"):
        np.testing.assert_allclose(npa.read(tmp_path / "a.csv").get_data("TP9")[0], VALUES[:, 0] * 1e-3)
