"""The side table is read as people type it."""

from datetime import date

import pandas as pd
import pytest

import npa
from npa.design.side_table import readings_of


def read(cells, ending="the column c"):
    return [each.values.tolist() for each in readings_of("c", pd.Series(cells)) if ending in each.name]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[
            (text, 89)
            for text in ("89+", ">89", "≥ 89", "89 years", "89y", " 89.0 ", "８９", "~89", "over 89", "8.9e1")
        ],
        ("12,5", 12.5),
        ("7y 6m", 7.5),
        ("20-29", 24.5),
        ("−3", -3),
        ("1,200", 1200),
        ("1.200,5", 1200.5),
        ("1 200", 1200),
        ("45 %", 45),
        *[(text, 31) for text in ("", "n/a", "N.A.", "#N/A", "?", "--", "Unknown")],
    ],
)
def test_a_number_is_read_however_it_is_typed(cell, value, recwarn):
    assert read(["30", "31", "32", cell]) == [[30, 31, 32, value]] and not recwarn


@pytest.mark.parametrize(
    "cell",
    [
        *("10 Feb 2024", "Feb 10, 2024", "10-Feb-24", "February 10th, 2024", "Sat, 10 Feb 2024 14:30", "10FEB2024"),
        *("10. Februar 2024", "samedi 10 février 2024", "2024-02-10T14:30:00+01:00", "2024/2/10", "10.02.2024"),
        "10/02/24 2:30 PM",
    ],
)
def test_a_date_is_read_however_it_is_typed(cell):
    expected = [date(2024, month, day).toordinal() for month, day in ((3, 25), (7, 1), (2, 10))]
    assert read(["25.03.2024", "1 July 2024", cell], "recording date") == [expected]


def test_where_the_day_or_the_month_may_come_first_both_are_tested():
    first, second = read(["01/02/2024", "01/03/2024", "01/04/2024"], "recording date")
    assert (first[1] - first[0], second[1] - second[0]) == (29, 1)


def test_a_time_of_day_needs_no_date():
    assert read(["9:30", "2:15 pm", "12:00 AM"], "time of day") == [[9.5, 14.25, 0]]


def test_a_cell_that_cannot_be_read_is_named_and_the_others_are_tested():
    with pytest.warns(npa.NpaWarning, match="column c is tested as numbers, without 1 unreadable cell.*'adult'"):
        assert read(["30", "31", "32", "adult"]) == [[30, 31, 32, 31]]


def test_categories_are_the_same_in_any_case_and_names_are_none():
    assert read(["Oslo", "OSLO ", "Zürich", "zurich"]) == [["oslo", "oslo", "zurich", "zurich"]]
    assert read(["set 1", "set 2", "Marburg 1"] * 2) == [["set 1", "set 2", "marburg 1"] * 2]
    assert read(["P01", "P02", "P03", "P04"]) == read(["ab", "cd", "ef", "gh"]) == []
