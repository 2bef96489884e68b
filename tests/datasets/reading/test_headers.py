"""The table and the row of its names are found, whatever facts and units stand around them."""

import random

import pandas as pd
import pytest

from tests.datasets.reading.helpers import lines, report, series, table
from tests.datasets.reading.test_formats import workbook

DAYS = ["2024-01-13", "2024-01-14", "2024-01-15", "2024-01-16"]
FLOW, LEVEL = [1.5, 4.5, 2.5, 3.5], [31, 30, 35, 32]
BODY = table("", zip(DAYS, FLOW, LEVEL, strict=True))
EXPECTED = {"Flow": list(zip(DAYS, FLOW, strict=True)), "Level": list(zip(DAYS, LEVEL, strict=True))}
FACTS = {
    "wide": "Name,Device,Download_Date,Interval,Units,Offset / Shed,AB12,2024-02-01 08:05,3600,Celsius,0",
    "dated alike": "Start,Serial,Rate / 2023-12-31,12345,60",
    "called the time": "Date,Serial,Rate,Gain / 2023-12-31,12345,60,4",
    "worded": "Name,Site,Model / Shed,North,X1",
    "one line": "TOA5,Orchard,CR300,5501,CR300.Std.10,CPU:orchard.CR300,811,Daily",
    "channels": "Channel,Calibrated,Offset / 1,2023-01-01,0.1 / 2,2023-02-05,0.2 / 3,2023-02-09,0 / 4,2023-02-11,0",
    "longer than the data": " / ".join(f"Setting {letter},{ord(letter)}" for letter in "ABCDEFGHIJKLM"),
}


@pytest.mark.parametrize("facts", FACTS)
@pytest.mark.parametrize("header", ["date,Flow,Level", "stamp,Flow,Level", "stamp,Flow,Level / ,l/s,m"])
def test_a_table_of_facts_above_the_header(facts, header):
    text = lines(f"{FACTS[facts]} / {header}") + BODY
    for content in (text, workbook(data=[line.split(",") for line in text.splitlines()])):
        assert series(content) == EXPECTED
    assert report(text).notes[0].startswith(f"skipped {FACTS[facts].count(' / ') + 1} row")


@pytest.mark.parametrize(
    "header",
    [
        "TIMESTAMP,Flow,Level / TS,Deg C,mm / ,Avg,Tot",
        "Date,Flow,Level / Time,m3/s,m",
        "Date,Flow,Level / Date,String,Float",
        "Date,Flow,Level / Date,widgets,widgets",
        ",Flow,Level / Date,m3/s,m",
        "stamp,Flow,Level / local,Deg F,pct RH",
        "stamp,Flow,Level / Units,cases,head",
        "time,Flow,Level / UTC,degree_C,1",
        "date,Flow,Level / ,1000 t,5 kg",
        "date,Flow,Level / Unit,1000,2015=100",
        "Date,Flow,Level / Sensor,A,B / Unit,l/s,m / Interval,15 min,15 min",
        "#date,Flow,Level / #yyyy-mm-dd,m/s,degC",
        ",Flow,Level / Unit,kg,kg / Frequency,Month,Month / Collection Month,1,1 / Series Start,Jan-1980,Jan-1990"
        " / Series End,Dec-2020,Dec-2021 / No. Obs,500,400 / Series ID,A12,A13",
    ],
)
def test_rows_of_units_under_the_header(header):
    found = report(lines(header) + BODY)
    assert series(lines(header) + BODY) == EXPECTED
    assert found.notes[0].endswith("under the names in row 1")


@pytest.mark.parametrize(
    ("header", "names"),
    [("Name,Site,Model / Shed,North,X1 / Time,V,A", ["V", "A"]), ("Rates,spot,noon / date,USD,EUR", ["USD", "EUR"])],
)
def test_names_may_look_like_units(header, names):
    assert list(series(lines(header) + BODY)) == names


def test_facts_over_columns_that_the_data_leaves_empty():
    rows = (f"{row},,,,ok" for row in ["date,Flow,Level", *BODY.splitlines()])
    facts = "Date,Serial,Rate,Gain,Lat,Lon,Remark / none,12345,60,4,52,13,ok"
    assert series(lines(" / ".join([facts, *rows]))) == EXPECTED


def test_units_in_other_layouts():
    assert series(lines("Rig,Rate / a,100 / Time,Force / s,kN / 0,1.5 / 0.5,2 / 1,3")) == {
        "Force": [(0, 1.5), (0.5, 2), (1, 3)]
    }
    assert list(series(lines("Country,2019,2020 / ,USD,USD / a,1,2 / b,4,5"))) == ["a", "b"]
    pages = [lines("date,Flow,Level / ,l/s,m") + "".join(rows) for rows in zip(BODY.splitlines(keepends=True))]
    assert series("".join(pages)) == EXPECTED
    buoy = report(
        lines("#YY MM DD hh mm WSPD / #yr mo dy hr mn m/s / 2024 01 13 00 10 5.5 / 2024 01 13 00 20 6.5")
    ).frame
    assert buoy.iloc[1].tolist() == ["WSPD", pd.Timestamp("2024-01-13 00:20"), 6.5]


@pytest.mark.parametrize(
    "text",
    [
        "shop,item,sold / a,x,1 / b,y,oops / c,z,3 / d,z,4",
        "name,2019,2020,2021 / a,1,2,3 / b,oops,oops,oops / c,4,5,6 / d,4,5,6",
        "t,a,b / 0,oops,oops / 1,2,3 / 2,4,5",
        "date,y / 2024-01-13,1 / oops,oops / 2024-01-15,3 / 2024-01-16,4",
    ],
)
def test_a_faulty_row_is_no_header(text):
    with pytest.raises(ValueError, match="'oops' in row"):
        report(lines(text))


def test_a_series_with_no_values_is_no_header():
    text = lines("name,code,2019,2020,2021 / a,A,1,2,3 / b,B,,, / c,C,,, / d,D,4,5,6 / e,E,7,8,9")
    assert list(series(text)) == ["a", "d", "e"]


@pytest.mark.parametrize(
    ("headings", "start", "step"),
    [
        ("1948.01;1948.02;1948.03", "1948-01", "MS"),
        ("1948,11;1948,12;1949,01", "1948-11", "MS"),
        ("1948.09;1948.1;1948.11", "1948-09", "MS"),
        ("1948.9;1948.10;1948.11", "1948-09", "MS"),
        ("X1948.01;X1948.02", "1948-01", "MS"),
        ("1948.01;1948.02;1948.03 p)", "1948-01", "MS"),
        ("11.1948;12.1948;01.1949", "1948-11", "MS"),
        ("1948.3;1948.4;1949.1;1949.2", "1948-07", "QS"),
        ("1948.75;1949;1949.25", "1948-10", "QS"),
        ("44197;44228;44256", "2021-01", "MS"),
        ("44197;44204;44211", "2021-01-01", "7D"),
        ("H31.3;H31.4;R1.5", "2019-03", "MS"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_dates_across_that_look_like_numbers(headings, start, step, order):
    names = headings.split(";")
    values = list(range(len(names)))
    rows = [("Prices",), ("Region", "Number", *names[::order]), ("North", 0, *values[::order])]
    dates = pd.date_range(start, periods=len(names), freq=step).strftime("%Y-%m-%d")
    assert series(table("", rows, ";")) == {"North": list(zip(dates, values, strict=True))}


def test_numbers_across_in_a_frame_beside_totals_or_with_no_calendar():
    frame = pd.DataFrame([[1, 2, 9, 3]], ["a"], [1948.11, 1948.12, 1948, 1949.01])
    assert series(frame.to_parquet()) == {"a": [("1948-11-01", 1), ("1948-12-01", 2), ("1949-01-01", 3)]}
    assert series(lines("name,1948.1,1948.2,1948.3 / a,1,2,3")) == {"a": [(1948.1, 1), (1948.2, 2), (1948.3, 3)]}


@pytest.mark.parametrize(
    ("name", "numbers", "is_series"),
    [
        ("RECORD", [811, 812, 813, 814, 815, 0, 1, 2], False),
        ("#", range(48, 40, -1), False),
        ("Lfd. Nr.", range(7, 15), False),
        ("Scan Number", range(3, 11), False),
        ("Seq", [3, 4, 8, 9, 15, 16, 23, 42], False),
        ("Reference", random.Random(0).sample(range(10**5, 10**6), 8), False),
        ("Cheque No", [1041, "", "", 1042, "", 1045, "", ""], False),
        ("Sort code", [12345678] * 8, False),
        ("latitude", [52.5] * 8, False),
        ("RECORD", range(0, 192, 24), False),
        ("Ref No.", [55, 12, 99, 34, 78, 23, 41, 67], False),
        ("Number of sales", range(8), True),
        ("Phone", [3000] * 8, True),
        ("Sunspot number", [5, 11, 16, 23, 36, 58, 29, 20], True),
        ("Subscriber number", [10100, 10220, 10390, 10400, 10800, 11000, 11900, 12000], True),
        ("Record high", [31, 32, 30, 35, 35, 36, 29, 30], True),
        ("Reference", [20, 20, 25, 25, 20, 20, 25, 25], True),
        ("visits", range(8), True),
    ],
)
def test_counters_and_reference_numbers_are_no_series(name, numbers, is_series):
    rows = zip(pd.date_range("2024", periods=8).date, numbers, FLOW * 2, strict=True)
    text = table(f"date,{name},Flow", rows)
    assert list(series(text)) == [name] * is_series + ["Flow"]
    assert list(series(text, column=name)) == [name]


def test_a_counter_before_the_times_needs_no_known_name():
    rows = zip(range(40, 48), pd.date_range("2024", periods=8).date, FLOW * 2, strict=True)
    assert report(table("Messung,date,Flow", rows)).ignored == ("Messung",)
