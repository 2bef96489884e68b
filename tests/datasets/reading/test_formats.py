import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from tests.datasets.reading.helpers import report, series
from tsnets.datasets import limits, read_report, read_series
from tsnets.datasets.panel import to_panel

TEXT = "date,Umsätze €\n2020-01-01,1.5\n2020-02-01,2\n"
EXPECTED = {"Umsätze €": [("2020-01-01", 1.5), ("2020-02-01", 2)]}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, end):
    assert series(TEXT.replace("\n", end).encode(encoding)) == EXPECTED


def test_other_code_pages():
    assert report("Tromsø Århus Malmö".encode() + b" caf\xe9\n1\n").columns == ("Tromsø Århus Malmö café",)
    russian = report("дата,Продажи товаров\n2020-01-01,1\n".encode("cp1251"))
    assert russian.columns == ("Продажи товаров",)
    assert "assumed the encoding cp1251" in russian.summary()
    japanese = "日付,売上高\n2020-01-01,1\n".encode("cp932")
    with pytest.raises(ValueError, match=r"--encoding.*cp932"):
        report(japanese)
    assert report(japanese, encoding="cp932").columns == ("売上高",)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a.csv": data})])
def test_compressed_files(pack):
    assert series(pack(TEXT.encode())) == EXPECTED
    with pytest.raises(ValueError, match="damaged"):
        report(pack(TEXT.encode())[:-12])


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "misnamed.xlsx"
    path.write_text(TEXT, "utf-8")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    for source in (path, str(path), io.StringIO(TEXT), "-"):
        assert read_series(source)["y"].tolist() == [1.5, 2]
    for source, message in ((tmp_path / "absent.csv", "No such file"), (tmp_path, "directory"), (5, "must be a path")):
        with pytest.raises(ValueError, match=message):
            read_series(source)


def test_a_workbook_is_read_from_its_first_sheet_of_data():
    data = [[], [None, "Report"], [None, "date", "Umsätze €"], [None, datetime(2020, 1, 1), 1.5]]
    data += [[None, "2020-02-01", "2"], [None, "Total", "=SUM(C4:C5)"]]
    content = workbook(Notes=[["Exported by us"]], Data=data, Other=[["y"], [1.234], [987]])
    assert series(content) == EXPECTED
    assert "read sheet 'Data', not 'Notes', 'Other'" in report(content).summary()
    assert series(content, sheet="other") == series(content, sheet=3) == {"y": [(1, 1.234), (2, 987)]}
    with pytest.raises(ValueError, match=r"--sheet.*'Notes', 'Data', 'Other'"):
        report(content, sheet="Sales")


def test_a_workbook_with_years_across_or_times_of_day():
    assert series(workbook(a=[["name", 2019, 2020], ["x", 1, 2]])) == {"x": [("2019-01-01", 1), ("2020-01-01", 2)]}
    rows = [["date", "time", "y"], *([datetime(2020, 1, 1), time(hour), hour] for hour in (1, 2))]
    assert series(workbook(a=rows)) == {"y": [("2020-01-01 01:00:00", 1), ("2020-01-01 02:00:00", 2)]}


def test_parquet_keeps_its_index_and_zone():
    hours = pd.date_range("2020-10-25", periods=5, freq="h", tz="Europe/Oslo")
    frame = report(pd.DataFrame({"load": [1, 2, 3, 4, 5]}, index=hours).to_parquet()).frame
    assert frame["ds"].tolist() == list(hours)
    assert (str(frame["ds"].dt.tz), frame["y"].tolist()) == ("Europe/Oslo", [1, 2, 3, 4, 5])


def test_a_missing_library_names_its_extra(monkeypatch):
    content = workbook(a=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        report(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old-style"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
        (b"PAR1\x15 cut off", "not a readable Parquet"),
        (zipped({"[Content_Types].xml": "<"}), "not a readable xlsx"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "archive of 2 files"),
    ],
    ids=range(5),
)
def test_other_files_are_named_for_what_they_are(content, message):
    with pytest.raises(ValueError, match=message):
        report(content)


def test_a_small_workbook_that_unpacks_to_a_huge_one_is_refused():
    content = zipped({"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": bytes(20_000_000)})
    with pytest.raises(ValueError, match="unpack to 20,000,000; the limit"):
        report(content)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="1,024 MiB"):
        read_series(tmp_path / "huge.csv")


def test_the_other_limits(monkeypatch):
    with pytest.raises(ValueError, match="100,001 columns; the limit is 100,000"):
        report("1," * 100_000 + "1\n2\n")
    assert limits.check_horizon(100_000) == 100_000
    with pytest.raises(ValueError, match="the limit is 100,000 steps"):
        limits.check_horizon(100_001)
    monkeypatch.setattr(limits, "MAX_CELLS", 500)
    for content in (
        "1\n" * 999,
        "1;2\n" * 400,
        '"1";2\n' * 400,
        workbook(a=[[1]] * 999),
        pd.DataFrame({"y": range(999)}).to_parquet(),
    ):
        with pytest.raises(ValueError, match="cells; the limit is 500"):
            report(content)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 500)
    for content in (gzip.compress(b"1\n" * 999), zipped({"a.csv": "1\n" * 999})):
        with pytest.raises(ValueError, match="the limit for one file"):
            report(content)


@pytest.mark.parametrize(
    ("file", "name", "count", "first", "last", "following"),
    [
        ("bundesbank_eurusd", None, 5964, ("1999-01-04", 1.1789), ("2022-04-14", 1.0878), "2022-04-18"),
        ("fred_dexjpus_dot_missing", None, 251, ("2017-05-01", 111.78), ("2018-04-30", 109.28), "2018-05-02"),
        ("fred_dexjpus_empty_missing", None, 2498, ("2015-07-13", 123.35), ("2025-07-11", 147.29), "2025-07-15"),
        ("investing_sp500", None, 1259, ("2014-10-17", 1886.76), ("2019-10-17", 2997.95), "2019-10-21"),
        ("nasdaq_aapl", None, 20, ("2020-12-31", 132.69), ("2021-01-29", 131.96), "2021-02-02"),
        ("worldbank_gdp", "USA", 55, ("1960-01-01", 5.433e11), ("2014-01-01", 1.7419e13), "2016-01-01"),
        ("yahoo_dji", None, 252, ("2017-05-01", 20913.460938), ("2018-04-30", 24163.150391), "2018-05-02"),
        ("yfinance_dji", None, 125, ("2025-09-08", 45514.94921875), ("2026-03-06", 47501.55078125), "2026-03-10"),
    ],
)
def test_files_as_published(data_dir, file, name, count, first, last, following):
    (found,) = to_panel(read_series(data_dir / "as-published" / f"{file}.csv", column=name))
    found = found.trimmed()
    assert len(found.y) - found.gaps == count
    assert [(str(found.ds[row].date()), found.y[row]) for row in (0, -1)] == [first, last]
    assert found.calendar.after(found.ds[-1], 2)[1] == pd.Timestamp(following)


def test_every_country_of_the_world_bank_file(data_dir):
    path = data_dir / "as-published" / "worldbank_gdp.csv"
    table = pd.read_csv(path, skiprows=4, index_col=0, dtype=str).loc[:, "1960":"2015"]
    expected = {(name, int(year)): float(value) for (name, year), value in table.stack().dropna().items()}
    frame = read_report(path).frame.dropna()
    assert {(name, ds.year): value for name, ds, value in frame.itertuples(index=False)} == expected
