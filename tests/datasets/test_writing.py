import csv
import io
import os

import openpyxl
import pandas as pd
import pytest

from tsnets._files import atomic
from tsnets.datasets import read_series, write_frame
from tsnets.datasets.writing import check_target

FORMATS = ["csv", "tsv", "xlsx", "parquet"]
NAMES = [
    "=1+1",
    "+1",
    "-x",
    "@SUM(A1)",
    "'=1+1",
    "''=2",
    "'plain",
    "NA",
    "007",
    "#N/A",
    "# note",
    "Total",
    "a;=1",
    'é,"ü"',
]
NAMES += ['="007"', "two\nlines", "2020-01-01", "unique_id"]
TIMES = {
    "months": pd.date_range("2020-01-31", periods=3, freq="ME"),
    "old": pd.date_range("1871-01-01", periods=3, freq="YS"),
    "hours": pd.date_range("2020-10-25 01:00", periods=3, freq="h", tz="Europe/Oslo"),
    "steps": pd.Index([2001, 2002, 2003]),
}


def forecasts(names=NAMES, times=TIMES["months"]):
    rows = [(name, time, value) for name in names for time, value in zip(times, (-1.5, 1e-9 / 3, 1.234), strict=True)]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "forecast"]).assign(**{"forecast-lo-80": -9.0})


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("suffix", FORMATS)
def test_output_reads_back_unchanged(tmp_path, suffix, times):
    frame = forecasts(times=TIMES[times])
    write_frame(frame, tmp_path / f"out.{suffix}")
    back = read_series(tmp_path / f"out.{suffix}")
    assert back[["unique_id", "ds"]].to_numpy().tolist() == frame[["unique_id", "ds"]].to_numpy().tolist()
    assert back["y"].tolist() == pytest.approx(frame["forecast"].tolist(), rel=1e-15 * (suffix == "xlsx"), abs=0)
    assert [path.name for path in tmp_path.iterdir()] == [f"out.{suffix}"]


@pytest.mark.parametrize("name", NAMES)
def test_a_lone_series_keeps_its_name(name):
    text = io.StringIO()
    write_frame(forecasts([name]), text)
    assert read_series(io.StringIO(text.getvalue()))["unique_id"].tolist() == [name] * 3


def test_overlapping_backtests_read_back_as_a_series_for_each_cutoff():
    text = io.StringIO()
    columns = {"unique_id": "a", "ds": [2, 3, 3, 4], "cutoff": [1, 1, 2, 2], "y": [5, 6, 6, 7], "forecast": 5.5}
    write_frame(pd.DataFrame(columns), text)
    assert read_series(io.StringIO(text.getvalue()))["unique_id"].tolist() == ["a/1", "a/1", "a/2", "a/2"]


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
def test_no_cell_is_a_formula(tmp_path, capsys, dtype):
    frame = forecasts().astype({"unique_id": dtype}).rename(columns={"forecast-lo-80": "=cmd"})
    before = frame.copy(deep=True)
    write_frame(frame, "-")
    rows = list(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert rows[0][-1] == "'=cmd"
    assert rows[1] == ["'=1+1", "2020-01-31", "-1.5", "-9.0"]
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    write_frame(frame, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], *sheet[1])} == {"s"}
    assert sheet["A2"].value == "=1+1"
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(("suffix", "name"), [("csv", "a;=1+1"), ("csv", "a\t=1+1"), ("tsv", "a,=1+1")])
def test_another_separator_is_quoted_in_headings_as_in_cells(tmp_path, suffix, name):
    for frame in (pd.DataFrame({name: [1.5]}), pd.DataFrame({"unique_id": [name]})):
        write_frame(frame, tmp_path / f"out.{suffix}")
        assert f'"{name}"' in (tmp_path / f"out.{suffix}").read_text()


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("first", "dtype"), [(10**15, "int64"), (2**60, "Int64"), (-(2**60), "category"), (2**63, "uint64"), (2**60, "O")]
)
def test_long_integer_ids_stay_apart(tmp_path, suffix, first, dtype):
    ids = [first + 1, first + 2]
    write_frame(forecasts(ids).astype({"unique_id": dtype}), tmp_path / f"out.{suffix}")
    assert read_series(tmp_path / f"out.{suffix}")["unique_id"].unique().tolist() == list(map(str, ids))


def test_a_sheet_gets_long_integers_as_text_and_short_ones_as_numbers(tmp_path):
    write_frame(pd.DataFrame({2**60 + 1: [10**15 - 1], 7: [10**15 + 1]}), tmp_path / "out.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert rows == [(str(2**60 + 1), "7"), (10**15 - 1, str(10**15 + 1))]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError(28, "No space left on device")])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises((KeyboardInterrupt, ValueError)), atomic(path) as temporary:
        temporary.write_text("half")
        raise failure
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.skipif(os.name != "posix", reason="links, modes and devices")
def test_links_permissions_and_devices_are_respected(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_frame(forecasts(["a"]), link)
    assert link.is_symlink()
    assert (real.stat().st_mode & 0o777, real.read_text()[:9]) == (0o640, "unique_id")
    os.mkfifo(pipe := tmp_path / "pipe")
    with atomic(pipe) as path:
        assert path == pipe


def test_what_cannot_be_written_is_refused(tmp_path):
    for path, message in (
        (tmp_path, "is a folder"),
        (tmp_path / "no" / "a.csv", "no folder"),
        (tmp_path / "a.xls", "the formats are"),
    ):
        with pytest.raises(ValueError, match=message):
            write_frame(forecasts(), path)
    with pytest.raises(ValueError, match="no folder"):
        check_target(tmp_path / "no" / "model.tsnets")
    with pytest.raises(ValueError, match="control character"):
        write_frame(forecasts(["bell\a"]), tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())

    for suffix, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):  # As that message advises.
        write_frame(forecasts(["bell\a"]), tmp_path / f"a.{suffix}")
        assert read(tmp_path / f"a.{suffix}")["unique_id"][0] == "bell\a"
