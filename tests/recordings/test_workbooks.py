"""A table gives the same study as a workbook and as CSV."""

import re
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

import npa
from npa.recordings import workbooks
from npa.recordings.sets import files
from npa.recordings.tables import read_table
from tests import lab_files as lab
from tests.files import microvolts

pytestmark = pytest.mark.filterwarnings("ignore")


def workbook(path, rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, form in dict(formats).items():
        book.active[place].number_format = form
    book.save(path)
    return path


def both_ways(path, rows):
    """Save a table with a title and some empty rows."""
    rows = [["Pilot study, spring"], [], *rows[:3], [], *rows[3:]]
    pd.DataFrame(rows, dtype=object).to_csv(path.with_suffix(".csv"), header=False, index=False)
    return path.with_suffix(".csv"), workbook(path.with_suffix(".xlsx"), rows)


def test_a_side_table_and_a_manifest_give_the_same_study_as_their_csv(tmp_path):
    people = [[s, ("control", "patient")[s % 2], 30.5 + s, date(2024, 2 + 5 * (s % 2), 1 + s)] for s in range(12)]
    for subject, *_ in people:
        npa.write(
            lab.as_raw(lab.with_rhythm(microvolts(4, 4, seed=subject), subject % 2)), tmp_path / f"s{subject}.edf"
        )
    manifests = []
    for table in both_ways(tmp_path / "people", [["Subject", "Group", "Age", "Date"], *people]):
        manifests.append(tmp_path / f"from_{table.suffix[1:]}.csv")
        npa.inspect(tmp_path / "s{subject}.edf", table=table, label="Group", manifest=manifests[-1])
    assert manifests[0].read_text() == manifests[1].read_text()

    rows = [["path", "subject", "label", "age", "date"], *([f"s{row[0]}.edf", *row] for row in people)]
    plain, saved = map(lab.study, both_ways(tmp_path / "study", rows))
    pd.testing.assert_frame_equal(saved.predictions, plain.predictions)
    assert saved.results["confounds"] == plain.results["confounds"]
    assert "date" in saved.results["confounds"]["found"][0]["name"]


@pytest.mark.parametrize(
    ("value", "form", "shown"),
    [
        (7, "000", "007"),
        (7.0, "General", "7"),
        (0.1 + 0.2, "General", "0.3"),
        (2.345, "0.00", "2.345"),
        (10.437, "0", "10.437"),
        (10, '0.0 "s"', "10"),
        (0.25, "0%", "0.25"),
        (3, '"S"00', "S03"),
        (True, "General", "TRUE"),
        (date(2024, 2, 3), "dd/mm/yyyy", "2024-02-03"),
        (datetime(2024, 2, 3, 14, 5, 30), "dd/mm/yyyy", "2024-02-03 14:05:30"),
        (datetime(2024, 2, 3, 14, 5, 30), "m/d/yy h:mm", "2024-02-03 14:05:30"),
    ],
)
def test_a_cell_is_read_as_its_value_and_a_name_keeps_its_zeros(value, form, shown, tmp_path):
    assert read_table(workbook(tmp_path / "a.xlsx", [["a", "b"], ["x", value]], {"B2": form})).rows == [["x", shown]]


def test_a_workbook_that_cannot_be_read_whole_is_refused(tmp_path):
    with pytest.raises(npa.InputError, match="row 2: has a formula without a value"):
        read_table(workbook(tmp_path / "a.xlsx", [["a", "b"], [1, "=A2+1"]]))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b"<")
    with pytest.raises(npa.InputError, match="damaged workbook"):
        read_table(tmp_path / "b.xlsx")
    with zipfile.ZipFile(tmp_path / "b.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(workbooks.MOST_UNPACKED))
    with pytest.raises(npa.InputError, match="unpacks to over 50 MB"):
        read_table(tmp_path / "b.xlsx")


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?"])
def test_an_error_cell_is_no_class_and_in_a_side_column_it_is_missing(error, tmp_path):
    lab.as_raw(microvolts(4, 10)).save(tmp_path / "a_raw.fif")
    for table in both_ways(tmp_path / "manifest", [["path", "subject", "label"], ["a_raw.fif", 1, error]]):
        with pytest.raises(npa.InputError, match=re.escape(f"line 4: has the spreadsheet error {error}")):
            files.find(table)
    for table in both_ways(tmp_path / "events", [["onset", "label"], [1, "a"], [2, error]]):
        with pytest.raises(npa.InputError, match=re.escape(error)):
            npa.read(tmp_path / "a_raw.fif", event_file=table)
    for table in both_ways(tmp_path / "ages", [["path", "subject", "label", "age"], ["a_raw.fif", 1, "a", error]]):
        assert files.find(table)[0].columns == {"age": ""}
