import math

import pandas as pd
import pytest

from tsnets.cli.console import printable
from tsnets.cli.tables import format_number, format_times, show_forecast


@pytest.mark.parametrize(
    ("value", "change", "text"),
    [
        (4.12345, 0.16, "4.123"),
        (35088.29, 250, "35,088"),
        (1e9 + 0.257, 1, "1,000,000,000.26"),
        (1.23456e-9, 2e-11, "1.2346e-09"),
        (7, 0, "7.000"),
        (0, None, "0.000"),
        (0.0123456, None, "0.01235"),
        (math.nan, None, "-"),
    ],
)
def test_numbers_are_as_fine_as_the_series_moves(value, change, text):
    assert format_number(value, change) == text


def test_times_show_a_clock_only_when_they_have_one():
    assert format_times(pd.date_range("2020", periods=1, tz="Europe/Paris")) == ["2020-01-01"]
    assert format_times(pd.date_range("2020", periods=2, freq="h")) == ["2020-01-01 00:00:00", "2020-01-01 01:00:00"]
    assert format_times(pd.Index([0.1 + 0.2])) == ["0.3"]


def test_control_characters_in_a_name_are_shown_and_not_obeyed():
    assert printable("a\x1b[2Jb\n") == r"a\x1b[2Jb\n"


def test_a_long_table_is_cut_with_a_note_but_no_number_is(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    history = pd.DataFrame({"unique_id": "a", "ds": [0], "y": [1e12]})
    show_forecast(pd.DataFrame({"unique_id": "a", "ds": range(600), "forecast": 1e12}), history, None)
    shown = capsys.readouterr()
    assert shown.out.count("1,000,000,000,000") == 500
    assert "all 600 need --output" in shown.err
