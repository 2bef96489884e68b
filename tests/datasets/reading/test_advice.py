"""Whatever a refusal or a note advises works: each piece of advice is taken from the message and followed."""

import ast
import re
import shlex
from itertools import product

import pandas as pd
import pytest

from tests.datasets.reading.helpers import assert_counts, counting, lines, report, table
from tests.datasets.reading.test_formats import workbook
from tsnets.cli.inspect import inspect
from tsnets.datasets import read_series
from tsnets.datasets.panel import to_panel

SETTING = re.compile(r"(\w+)=(\[.*?\]|'.*?'|\d+) \((--.*?)\)")
HOURS = pd.date_range("2024-03-04", periods=48, freq="h")
APRIL_ON = pd.date_range("2021-04", periods=24, freq="MS")
COUNT = list(range(100, 148))
LOG = lines("date,amount / 2024-03-04,1 / 2024-03-04,2 / 2024-03-05,3 / 2024-03-05,5 / 2024-03-06,4 / 2024-03-08,6")
STAMPED = lines("at,amount / 2024-03-04 09:00,1 / 2024-03-04 14:07,2 / 2024-03-06 10:17,3 / 2024-03-06 11:30,5")
SHOPS = lines("order,date,shop,paid / 1,2024-03-04,a,1 / 2,2024-03-04,b,2 / 3,2024-03-04,a,4") + lines(
    "4,2024-03-05,b,8 / 5,2024-03-05,b,16 / 6,2024-03-05,a,32"
)
REVISED = lines("date,status,y / 2021,a,1 / 2022,a,2 / 2023,a,3 / 2024,a,4 / 2024,b,5 / 2025,b,6")
STACKED = lines("date,a / 2021-01,1 / 2021-02,2 / 2021-03,3 // date,b,c / 2021-01,4,6 / 2021-02,5,7")
UNNAMED_HOURS = counting("date,n,y", ((time.date(), time.hour + 1) for time in HOURS))
HOURS_ACROSS = table(
    "date," + ",".join(map(str, range(1, 25))), [("2024-03-04", *COUNT[:24]), ("2024-03-05", *COUNT[24:])]
)
DAILY_SUM = {"every": "day", "aggregate": "sum"}


def message(text, options):
    try:
        return report(text, **options).summary()
    except ValueError as error:
        return str(error)


def advised(text, options, condition):
    """Return the options in the clause of the message that has `condition`, checking that its flags say the same."""
    said = message(text, options)
    clause = next((part for part in said.split("; ") if condition in part), None)
    assert clause, said
    settings = {}
    for name, value, flags in SETTING.findall(clause):
        settings[name] = ast.literal_eval(value)
        parsed = inspect.make_context("inspect", ["file", *shlex.split(flags)]).params[name]
        assert parsed in (settings[name], (settings[name],)) or list(parsed) == settings[name]
    assert settings, said
    return settings


@pytest.mark.parametrize(
    ("text", "options", "condition", "count", "values"),
    [
        (LOG, {}, "transactions", 1, [3, 8, 4, 0, 6]),
        (LOG, {}, "readings", 1, [1.5, 4, 4, 6]),
        (LOG, {"aggregate": "sum"}, "counts them as 0", 1, [3, 8, 4, 0, 6]),
        (STAMPED, {"aggregate": "sum"}, "for each day", 1, [3, 0, 8]),
        (STAMPED, {"every": "day"}, "for amounts", 1, [3, 0, 8]),
        (LOG, {"every": "hour", "aggregate": "sum"}, "use", 1, [3, 8, 4, 0, 6]),
        (SHOPS, DAILY_SUM, "into one", 1, [7, 56]),
        (SHOPS.replace("shop", "product"), DAILY_SUM, "a series for each", 2, [5, 32, 2, 24]),
        (lines("date / 2024-03-04 / 2024-03-04 / 2024-03-06"), {}, "count", 1, [2, 0, 1]),
        (lines("date,fault / 2024-03-04,wet / 2024-03-05,lost / 2024-03-07,late"), {}, "count", 1, [1, 1, 0, 1]),
        (lines("date,y / 2021,1 / 2022,2 / 2022,2 / 2023,3"), {}, "copies", 1, [1, 2, 3]),
        (lines("date,y / 2021,1 / 2022,2 / 2022,4 / 2023,3"), {}, "transactions", 1, [1, 6, 3]),
        (REVISED, {}, "different series", 2, [1, 2, 3, 4, 5, 6]),
        (REVISED, {"aggregate": "sum"}, "different series", 2, [1, 2, 3, 4, 5, 6]),
        (counting("date,load", ([time.date()] for time in HOURS)), {}, "follow each other", 1, COUNT),
        (counting("year,load", ([2000 + n // 12] for n in range(48))), {}, "follow each other", 1, COUNT),
        (UNNAMED_HOURS, {}, "if it is time", 1, COUNT),
        (UNNAMED_HOURS, {}, "if not", 24, [COUNT[n // 2 + n % 2 * 24] for n in range(48)]),
        (HOURS_ACROSS, {}, "divide the time", 1, COUNT),
        (HOURS_ACROSS, {}, "if not", 24, [COUNT[n // 2 + n % 2 * 24] for n in range(48)]),
        (re.sub(r",(\d\d?)\b", r",v\1", HOURS_ACROSS), {}, "divide the time", 1, COUNT),
        (counting("year,season,y", product(range(2000, 2024), ("wet", "dry"))), {}, "part of the time", 1, COUNT),
        (STACKED, {}, "reads it", 2, [4, 5, 6, 7]),
        (STACKED.replace("date,b,c", "More\ndate,b,c\n,kg,kg"), {}, "reads it", 2, [4, 5, 6, 7]),
        (lines("date,y / 2021,1 / 2022,shut / 2023,3 / 2024,x / 2025,5"), {}, "no value", 1, [1, -1, 3, -1, 5]),
        (lines("date,y / 2021-01,1 kg / 2021-02,shut / 2021-03,3 kg"), {}, "no value", 1, [1, -1, 3]),
        (lines("date,y / 2021,1 / 2022,-999 / 2023,x / 2024,4"), {"missing": "x"}, "means missing", 1, [1, -1, -1, 4]),
        (lines("t;y / 1;1,5 / 2;2,5"), {"decimal": "."}, "set decimal", 1, [1.5, 2.5]),
        (lines("7,5 / 2,1 / 4,9"), {}, "for one number", 1, [7.5, 2.1, 4.9]),
        (lines("7,5 / 2,1 / 4,9"), {}, "for columns", 2, [7, 2, 4, 5, 1, 9]),
        (lines("date,y / 1-Jan,5 / 2-Jan,6 / 3-Jan,4"), {}, "number the rows", 1, [5, 6, 4]),
        (lines("date,y / spring 2020,5 / autumn 2020,6 / spring 2021,4"), {}, "number the rows", 1, [5, 6, 4]),
        (lines("year,week,y / 2021,52,5 / 2022,0,6 / 2022,1,4"), {}, "number the rows", 1, [5, 6, 4]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_advice_with_a_value(text, options, condition, count, values):
    frame = report(text, **options | advised(text, options, condition)).frame
    assert (frame["unique_id"].nunique(), frame["y"].fillna(-1).tolist()) == (count, values)


@pytest.mark.parametrize(
    ("text", "answer", "times"),
    [
        (lines("date,y / 01/02/2020,100 / 01/03/2020,101"), {"date_order": "dmy"}, ["2020-02-01", "2020-03-01"]),
        (
            lines("date,y / day 32 of 2020,100 / day 33 of 2020,101"),
            {"date_format": "day %j of %Y"},
            ["2020-02-01", "2020-02-02"],
        ),
        (lines("date,y / 2020-31-01,100 / 2020-29-02,101"), {"date_format": "%Y-%d-%m"}, ["2020-01-31", "2020-02-29"]),
        (lines("date;y / 2020;100.000 / 2021;101.000"), {"decimal": "."}, ["2020", "2021"]),
        ("年,売上高合計\n2020,100\n2021,101".encode("cp932"), {"encoding": "cp932"}, ["2020", "2021"]),
        (
            lines("shop,year,a,b / x,2020,100,2 / z,2020,,4 / x,2021,101,6 / z,2021,,8"),
            {"column": "a"},
            ["2020", "2021"],
        ),
        (
            table(
                "Year,Month,y",
                sorted(
                    (f"{d.year - (d.month < 4)}-{d.year - (d.month < 4) - 1999}", f"{d:%b}", n)
                    for n, d in enumerate(APRIL_ON, 100)
                ),
            ),
            {"fiscal_year": "ends March"},
            APRIL_ON,
        ),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_advice_that_asks_for_a_value(text, answer, times):
    with pytest.raises(ValueError, match=f"--{next(iter(answer)).replace('_', '-')}"):
        report(text)
    frame = report(text, **answer).frame
    assert list(zip(frame["ds"], frame["y"], strict=True)) == list(zip(pd.to_datetime(times), COUNT, strict=False))


def test_divisions_that_are_not_named_as_such():
    hours = pd.date_range("2023-12-30", periods=72, freq="h")
    zones = counting("date,zone,y", ((time.date(), time.hour + 1) for time in hours))
    assert_counts(report(zones, **advised(zones, {}, "part of the time")), hours)
    hours = pd.date_range("2022", "2023-12-31", freq="73D").repeat(24) + pd.to_timedelta([*range(24)] * 10, "h")
    hours += pd.Timedelta(days=30)
    bare = counting("", ((time.year, time.day_of_year, time.hour) for time in hours), " ")
    assert_counts(report(bare, **advised(bare, {}, "if it is time")), hours)


def test_the_other_end_of_a_fiscal_year():
    text = counting("year,month,y", ((date.year - (date.month < 4), date.month) for date in APRIL_ON))
    assert report(text, **advised(text, {}, "their start")).frame["ds"].tolist() == list(APRIL_ON)


@pytest.mark.parametrize("form", ["clock", "period", "hour", "across"])
def test_the_zone_settles_both_changes_of_the_clocks(form):
    step = "30min" if form == "period" else "h"
    spring, autumn = (
        pd.date_range(f"{day}", f"{day} 23:59", freq=step, tz="Europe/Berlin") for day in ("2023-03-26", "2023-10-29")
    )
    counted = [(time.date(), number) for day in (spring, autumn) for number, time in enumerate(day, 1)]
    text = counting(f"date,{form},y", counted)
    if form == "clock":
        text = counting("time,y", ([f"{time:%F %R}"] for time in spring.append(autumn))) + "2023-03-26 02:00,\n"
    elif form == "across":
        rows = [("2023-03-26", *COUNT[:23], "", ""), ("2023-10-29", *COUNT[23:])]
        text = table("date," + ",".join(f"H{hour}" for hour in range(1, 26)), rows)
    with pytest.raises(ValueError, match="--timezone"):
        report(text)
    frame = report(text, timezone="Europe/Berlin").frame
    assert frame["ds"].tolist() == [*spring, *autumn]
    assert frame["y"].tolist() == list(range(100, 100 + len(frame)))


@pytest.mark.parametrize(
    ("text", "options", "cue", "answer", "shown"),
    [
        ("t,y / 1,5 / 2,6", {"column": "z"}, "the columns are 't', 'y'", {"column": "y"}, "y,2,6"),
        ("t,y / 1,5 / 2,6", {"time_column": "z"}, "choose from 't', 'y'", {"time_column": "t"}, "y,2,6"),
        ("a,y / 7,5 / 3,6 / 4,1", {}, "see time_column", {"time_column": "a"}, "y,3,6"),
        ("t,y / 1,1.5 / 2,2.5", {"decimal": ";"}, "must be '.' or ','", {"decimal": "."}, "y,2,2.5"),
        ("t,y / 1,5 / 2,6", {"header": 9}, "--header", {"header": 1}, "y,2,6"),
        ("date,y / 13/01/2020,5", {"date_order": "mdy"}, "--date-order", {"date_order": "dmy"}, "y,2020-01-13,5"),
        ("date,y / 13x2020,5 / 14x2020,6", {"date_format": "%Y"}, "not match", {"date_format": "%jx%Y"}, "01-14,6"),
        (
            "a,b,y / 2020,1 of 2,5 / 2020,3 of 4,6",
            {"time_column": ["a", "b"]},
            "joined by spaces",
            {"date_format": "%Y %d of %m"},
            "y,2020-04-03,6",
        ),
        (
            "time,y / 2020-10-25 02:00+02:00,5 / 2020-10-25 02:00+01:00,6 / 2020-10-25 03:00+01:00,7",
            {},
            "gives local ones",
            {"timezone": "Europe/Oslo"},
            "03:00:00+01:00,7",
        ),
        (
            "time,y / 2020-03-29 01:00,5 / 2020-03-29 02:00,6",
            {"timezone": "Europe/Oslo"},
            "check timezone",
            {"timezone": "UTC"},
            "02:00:00+00:00,6",
        ),
        (
            "FY,Quarter,y / 2022,Q1,5 / 2022,Q2,6",
            {},
            "if they start later",
            {"fiscal_year": "ends June"},
            "2021-10-01,6",
        ),
        ("t,Łódź\n1,5\n2,6".encode("cp1250"), {}, "if names look wrong", {"encoding": "cp1250"}, "Łódź,2,6"),
        ("t,Łódź\n1,5\n2,6".encode("cp1250"), {"encoding": "utf-8"}, "check", {"encoding": "cp1250"}, "Łódź,2,6"),
        (workbook(a=[["y"], [1], [2]]), {"sheet": "b"}, "not among 'a'", {"sheet": "a"}, "y,2,2"),
        (workbook(a=[["y"], [1], [2]], b=[["z"], [5], [6]]), {}, "not 'b'; see sheet", {"sheet": "b"}, "z,2,6"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_advice_that_names_an_option(text, options, cue, answer, shown):
    content = lines(text) if isinstance(text, str) else text
    assert cue in message(content, options)
    assert shown in report(content, **options | answer).frame.to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "options", "cause", "edit", "values"),
    [
        (
            "date,y / 2021-01-01,1 / 2021-O1-O2,2 / 2021-01-03,3",
            {},
            "as the others are; correct",
            ("O", "0"),
            [1, 2, 3],
        ),
        ("date,y / 2021-02-28,1 / 2021-02-29,3", {}, "no such time; correct", ("02-29", "03-01"), [1, 3]),
        ("year,y / 2020,1 / n/k,2 / 2022,3 / 2023,4", {}, "correct it", ("n/k", "2021"), [1, 2, 3, 4]),
        ("year,month,y / 2020,Jan,1 / 2020,Fbe,2 / 2020,Mar,3", {}, "is no month; correct", ("Fbe", "Feb"), [1, 2, 3]),
        ("t,y,price / 1,5,1 / 2,6,x / 3,7,2", {"covariates": "price"}, "remove its row", ("2,6,x", ""), [5, 7]),
        ("date,y / 1-Jan,5 / 2-Jan,6 / 3-Jan,4", DAILY_SUM, "add it", ("Jan", "Jan-2024"), [5, 6, 4]),
        ("t a b / 1 5 6 / 2 7 / 3 8 9", {}, "write NA", ("2 7", "2 NA 7"), [5, -1, 8, 6, 7, 9]),
        ("y / 1 // 3 / 4", {}, "write NA", ("\n\n", "\nNA\n"), [1, -1, 3, 4]),
        ("date,y / 2021,1.5 kg / 2022,900 g", {}, "the same one", ("900 g", "0.9 kg"), [1.5, 0.9]),
        ("date,y / 2020-01,987 / 2020-02,1,012", {}, "quotation marks", ("1,012", '"1,012"'), [987, 1012]),
        ("date y / 2020-01 987 / 2020-02 1 012", {}, "quotation marks", ("1 012", '"1 012"'), [987, 1012]),
        ("date,y / 2020-01,1,5 / 2020-02,2,6", {}, "lacks a name", (",y", ",a,b"), [1, 2, 5, 6]),
        ("t,y / 1,5 / 2,6 / 3,7 / 4,8 / a,b,c / 5,9", {}, "remove that table", ("a,b,c\n5,9", ""), [5, 6, 7, 8]),
        ("t,state / 1,wet / 2,dry / 3,wet", {"column": "state"}, "rest of its column$", ("wet|dry", "1"), [1, 1, 1]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_advice_to_change_the_file_where_no_option_would_help(text, options, cause, edit, values):
    said = message(lines(text), options)
    assert re.search(cause, said)
    assert "(--" not in said.replace("see time_column= (--time-column)", "")
    assert report(re.sub(*edit, lines(text)), **options).frame["y"].fillna(-1).tolist() == values


def test_two_decimal_marks_are_made_to_agree():
    text = lines("t;y / 1;1.5 / 2;2,5 / 3;3.5")
    assert "make them agree" in message(text, {})
    assert report(text.replace(",", ".")).frame["y"].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("name", ["fiscal_year", "date_format", "separator", "encoding", "timezone", "decimal"])
def test_the_examples_for_a_faulty_option_are_accepted(name):
    examples = re.findall("'(.*?)'", message("", {name: "??"}).partition(", not")[0])
    assert examples
    for example in examples:
        assert message("", {name: example}) == "the file: it is empty"


def test_no_encoding_is_advised_against_a_byte_order_mark():
    assert message(b"\xef\xbb\xbfy\xff\n1\n", {}).endswith("it is damaged")


@pytest.mark.parametrize(
    ("frame", "advice", "options", "values"),
    [
        ({"ds": [1, 1, 2], "y": [1, 3, 5]}, "read_series(frame, aggregate='mean')", {"aggregate": "mean"}, [2, 5]),
        ({"ds": ["2020-01", "2020-02", "2020Q1"], "y": [1, 2, 3]}, "read_series(frame)", {}, [1, 2]),
    ],
)
def test_advice_to_pass_a_frame_through_the_reader(frame, advice, options, values):
    with pytest.raises(ValueError, match=re.escape(advice)):
        to_panel(pd.DataFrame(frame))
    assert to_panel(read_series(pd.DataFrame(frame), **options))[0].y.tolist() == values
