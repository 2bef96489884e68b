import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import zipfile
from datetime import datetime, time
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.datasets.reading.helpers import report, series
from tsnets.datasets import limits, read_report, read_series
from tsnets.datasets.panel import to_panel

TEXT = "date,Umsätze €\n2020-01-01,1.5\n2020-02-01,2\n"
EXPECTED = {"Umsätze €": [("2020-01-01", 1.5), ("2020-02-01", 2)]}
NEM12 = f"100,NEM12,202403100900,A,B\n200,METER00001,E1,E1,E1,N1,S1,kWh,30,\n300,20240304{',0.2' * 48},A,,,,\n900\n"


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def workbook(formats=None, **sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for place, form in (formats or {}).items():
            for cell in sheet[place]:
                cell.number_format = form
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, end):
    assert series(TEXT.replace("\n", end).encode(encoding)) == EXPECTED


def test_nulls_that_pad_a_cell_or_a_line():
    assert series(TEXT.replace("date", "date\0\0\0").replace("\n2020-02", "\n\0\0\0\0002020-02")) == EXPECTED


def test_other_code_pages():
    assert report("Tromsø Århus Malmö".encode() + b" caf\xe9\n1\n").columns == ("Tromsø Århus Malmö café",)
    russian = report("дата,Продажи товаров\n2020-01-01,1\n".encode("cp1251"))
    assert russian.columns == ("Продажи товаров",)
    assert "assumed the encoding cp1251" in russian.summary()
    japanese = "日付,売上高\n2020-01-01,1\n".encode("cp932")
    with pytest.raises(ValueError, match=r"--encoding.*cp932"):
        report(japanese)
    assert report(japanese, encoding="cp932").columns == ("売上高",)


@pytest.mark.parametrize(
    "pack",
    [
        *(partial(compress, compresslevel=level) for compress in (gzip.compress, bz2.compress) for level in (1, 5, 9)),
        lzma.compress,
        partial(lzma.compress, format=lzma.FORMAT_ALONE),
        lambda data: zipped({"a.csv": data}),
    ],
)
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
    for source, message in (
        (tmp_path / "absent.csv", "No such file"),
        (tmp_path, "is a folder"),
        (5, "must be a path"),
    ):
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


@pytest.mark.parametrize("form", ["[h]:mm", "[hh]:mm:ss", "hh:mm", "h:mm AM/PM"])
def test_a_workbook_with_an_hour_24(form):
    days, hours = [datetime(2024, 1, 1), datetime(2024, 1, 2)], [hour / 24 for hour in range(1, 25)]
    down = [["date", "hour", "y"], *([day, hour, 1] for day in days for hour in hours)]
    across = [["date", *hours], *([day, *[1] * 24] for day in days)]
    for content in (workbook({"B": form}, a=down), workbook({1: form}, a=across)):
        assert report(content).frame["ds"].tolist() == list(pd.date_range("2024-01-01 01:00", periods=48, freq="h"))


@pytest.mark.parametrize(("per_day", "days"), [(24, 100), (96, 25)])
def test_times_filled_down_by_a_formula_stay_in_their_days(per_day, days):
    serials = np.cumsum([45292.0] + [1 / per_day] * (per_day * days - 1))
    exact = pd.date_range("2024", periods=len(serials), freq=pd.Timedelta(days=1) / per_day)
    drifting = pd.to_datetime(serials - 25569, unit="D").round("ms")
    assert (drifting != exact).any()
    sheet = workbook({"A": "yyyy-mm-dd hh:mm"}, a=[["time", "y"], *([serial, 1] for serial in serials.tolist())])
    assert report(sheet).frame["ds"].tolist() == list(exact)
    frame = pd.DataFrame({"time": drifting, "y": 1})
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        assert read_series(source, every="day", aggregate="sum")["y"].tolist() == [per_day] * days


@pytest.mark.parametrize(
    "milliseconds", [[999, 60_999, 120_999, 180_999], [0, 1, 2, 3], [0, 60_310, 120_020, 180_770]], ids=str
)
def test_fractions_of_a_second_that_are_meant_are_kept(milliseconds):
    times = pd.Timestamp("2024") + pd.to_timedelta(milliseconds, "ms")
    assert read_series(pd.DataFrame({"time": times, "y": 1}))["ds"].tolist() == list(times)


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
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        (gzip.compress(tarfile.TarInfo("a.csv").tobuf()), "tar archive"),
        (b"\x28\xb5\x2f\xfd\0\0", "Zstandard"),
        (pickle.dumps([1.5]), "pickle"),
        (written(pd.DataFrame({"y": [1]}).to_feather), "Feather"),
        (written(pd.DataFrame({"y": [1]}).to_stata), "Stata"),
        (written(partial(np.save, arr=[1.5])), "NumPy"),
        (NEM12, "NEM12"),
        (NEM12.partition("\n")[2].replace(",", ";"), "NEM12"),
        (workbook(a=[line.split(",") for line in NEM12.splitlines()]), "NEM12"),
        ("OFXHEADER:100\nDATA:OFXSGML\n", "OFX"),
        ("!Type:Bank\nD03/04/2024\nT-5.00\n^\n", "QIF"),
        (":20:STATEMENT\n:25:123456\n:28C:1\n", "MT940"),
        ("[[1709510400, 1.5], [1709596800, 2]]", "JSON"),
        ("10,METER,kWh\n30,2024-03-04,1,2,3\n30,2024-03-05,4,5,6\n90\n", "records of several kinds"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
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
