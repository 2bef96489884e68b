import pandas as pd
import pytest

from tests.datasets.reading.helpers import report


def values(cells, separator=",", **options):
    text = f"t{separator}y\n" + "".join(f'{t}{separator}"{cell}"\n' for t, cell in enumerate(cells))
    return [None if pd.isna(value) else value for value in report(text, **options).frame["y"]]


def times(cells, name="date", **options):
    """Return the time read for each cell, in the cells' order."""
    text = f"{name},y\n" + "".join(f'"{cell}",{row}\n' for row, cell in enumerate(cells))
    return report(text, **options).frame.sort_values("y")["ds"].tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234\xa0567", 1234567),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("$1,234.50", 1234.5),
        ("-$5", -5),
        ("$-5", -5),
        ("($1,234.50)", -1234.5),
        ("$ (5)", -5),
        ("$ -", 0),
        ("5,5 €", 5.5),
        ("R$ 5,5", 5.5),
        ("CHF 5", 5),
        ("5 kr", 5),
        ("−5.5 %", -5.5),
        ("(5%)", -5),
        ("5.5-", -5.5),
        ("+.5", 0.5),
        ("1,5E-09", 1.5e-9),
        ("1.0D+03", 1000),
        ("1.15K", 1150),
        ("2.5B", 2.5e9),
        ("5.5 p", 5.5),
        ("5.5*", 5.5),
        ("0.30000000000000004", 0.1 + 0.2),
        ("1000000000.0000001", 1000000000.0000001),
        *[(mark, None) for mark in (".", "NA", "#N/A", "-", "", "null", "..", ":", ": c", "NaN", "—")],
    ],
)
def test_numbers(cell, value):
    assert values(["7", cell, "8"]) == [7, value, 8]


@pytest.mark.parametrize(
    "cell", ["1_000", "1,23,4", "1..2", "5-6", "--5", "(5", "12abc", "0x10", "1 2", "<<5", "5 kg", "5 bn"]
)
def test_near_numbers_are_refused(cell):
    with pytest.raises(ValueError, match="row 3, column 'y' is not a number"):
        values(["7", cell, "8"])


def test_a_unit_on_every_value():
    assert values(["1.5 kg", "NA", "2 kg"]) == [1.5, None, 2]
    with pytest.raises(ValueError, match="not a number"):
        values(["1.5 kg", "900 g"])


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1,234", "2,345"], ",", [1234, 2345]),
        (["1,234", "2,345"], ";", [1.234, 2.345]),
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["1.234", "2.345"], "\t", [1.234, 2.345]),
        (["1.234", "987"], ";", [1234, 987]),
        (["1,234", "987"], "\t", [1234, 987]),
        (["1.234", "2,5"], ",", [1234, 2.5]),
        (["1,234", "2,5"], ",", [1.234, 2.5]),
    ],
)
def test_the_decimal_mark_is_decided_for_the_column(cells, separator, expected):
    assert values(cells, separator) == expected


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1.234", "2.345"], ";"), (["1,234", "2,345"], "\t"), (["1.234", "987"], ",")]
)
def test_an_open_decimal_mark_is_asked_for(cells, separator):
    with pytest.raises(ValueError, match=r"row 2.*--decimal"):
        values(cells, separator)
    assert {values(cells, separator, decimal=mark)[0] for mark in ".,"} == {1.234, 1234}


def test_another_column_shows_the_decimal_mark():
    assert report("t;y;z\n1;1.234;0,5\n2;2.345;0,25\n").frame["y"].tolist() == [1234, 2345]


def test_two_decimal_marks_in_a_column_are_refused():
    with pytest.raises(ValueError, match=r"'2,5' in row 3.*--decimal"):
        values(["1.5", "2,5", "3.5"])


def test_codes_for_missing_are_kept_until_named():
    assert "kept -999 as a value" in report("y\n1\n-999\n2\n").summary()
    assert values(["1", "-999.0", "Closed"], missing=[-999, "closed"]) == [1, None, None]


DAY_PATTERNS = [
    *["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"],
    *["%y-%m-%d", "%d %b %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %dth, %Y", "%d. %B %Y", "%Y年%m月%d日"],
    *["%Y-%b-%d", "%G-W%V-%u", "%Y-%m-%dT%H:%M:%S.000", "%m/%d/%Y %I:%M:%S %p", "%a %b %d %H:%M:%S %Y"],
]
MONTH_PATTERNS = ["%Y-%m", "%YM%m", "%Ym%m", "%Y%m", "%b %Y", "%B-%Y", "%b-%y", "%y-%b", "%Y %b", "%m/%Y", "%m.%Y"]
MONTH_PATTERNS += ["%Y.%m", "%Y年%m月", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d/%m/%y", "%d-%b-%y"]
HOUR_PATTERNS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"]
HOUR_PATTERNS += ["%d %b %Y, %I%p", "%Y-%m-%d %H", "%H:%M %d/%m/%Y", "%Y%m%d %H:%M", "%d/%m/%Y %H.%M.%S"]


@pytest.mark.parametrize(
    ("pattern", "frequency"),
    [(p, f) for f, patterns in (("D", DAY_PATTERNS), ("MS", MONTH_PATTERNS), ("5h", HOUR_PATTERNS)) for p in patterns],
)
def test_dates(pattern, frequency):
    dates = pd.date_range("1999-12-20", periods=45, freq=frequency)
    assert times(dates.strftime(pattern)) == list(dates)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2019Q4", "2020-Q1", "Q2 2020", "3Q20", "2020 q4"], pd.date_range("2019-10", periods=5, freq="QS")),
        (["2019.4", "2020.1", "2020.2", "2020.3"], pd.date_range("2019-10", periods=4, freq="QS")),
        (["2019.75", "2020", "2020.25"], pd.date_range("2019-10", periods=3, freq="QS")),
        (["2020", "2020.083", "2020.167"], pd.date_range("2020", periods=3, freq="MS")),
        (["2020.09", "2020.1", "2020.11"], pd.date_range("2020-09", periods=3, freq="MS")),
        (["2019-3", "2019-4", "2020-1"], pd.date_range("2019-07", periods=3, freq="QS")),
        (["20193", "20194", "20201"], pd.date_range("2019-07", periods=3, freq="QS")),
        (["202052", "202053", "202101"], pd.date_range("2020-12-21", periods=3, freq="7D")),
        (["2020-01-05 - 2020-01-11", "2020-01-12 - 2020-01-18"], ["2020-01-05", "2020-01-12"]),
        (
            [f"0{day}/02/2020 {hour}:00" for day in (1, 2) for hour in range(24)],
            pd.date_range("2020-02", periods=48, freq="h"),
        ),
        (["2019H2", "2020H1"], ["2019-07-01", "2020-01-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        (["2010/11", "2011/12", "2012/13"], ["2010", "2011", "2012"]),
        (["FY2019", "FY2020"], ["2019", "2020"]),
        (["2019", "2020*"], ["2019", "2020"]),
        (["Dec-49", "Jan-50", "Feb-50"], ["1949-12", "1950-01", "1950-02"]),
        (["févr. 2020", "März 2020", "abril de 2020"], ["2020-02", "2020-03", "2020-04"]),
        (["2020.9", "2020.10", "2020.11", "2020.12", "2021.1"], pd.date_range("2020-09", periods=5, freq="MS")),
        (["S64.1.7", "H1.1.9", "H31.4.30", "R1.5.1"], ["1989-01-07", "1989-01-09", "2019-04-30", "2019-05-01"]),
        (["平成31年4月30日", "令和元年5月1日", "R02/01/06"], ["2019-04-30", "2019-05-01", "2020-01-06"]),
        (["平成３１年４月", "令和元年５月"], ["2019-04", "2019-05"]),
        (["平成30年度", "令和元年度"], ["2018", "2019"]),
        (["民國113年1月5日", "2024/01/06(土)"], ["2024-01-05", "2024-01-06"]),
        (["43831", "43862"], ["2020-01-01", "2020-02-01"]),
        (["43831.04167", "43831.08333"], ["2020-01-01 01:00", "2020-01-01 02:00"]),
        (["1577836800", "1577923200"], ["2020-01-01", "2020-01-02"]),
        (["1577836800000", "1577836800250"], ["2020-01-01", "2020-01-01 00:00:00.25"]),
        (["2020-01-01 23:00", "2020-01-01 24:00"], ["2020-01-01 23:00", "2020-01-02"]),
        (["1500-01-01", "2500-01-01"], ["1500-01-01", "2500-01-01"]),
        (["01.02.2020", "02.02.2020"], ["2020-02-01", "2020-02-02"]),
        (["2020-01-13", "1/14/2020"], ["2020-01-13", "2020-01-14"]),
        (["2020-01-01T00:00:00Z", "2020-01-01 01:00 UTC"], ["2020-01-01 00:00Z", "2020-01-01 01:00Z"]),
        (["2020-01-01T05:30+05:30", "2020-01-01T06:30+0530"], ["2020-01-01 00:00Z", "2020-01-01 01:00Z"]),
        (["2020-10-25 02:00+02:00", "2020-10-25 02:00+01:00"], ["2020-10-25 00:00Z", "2020-10-25 01:00Z"]),
        (["2020-11-01 01:00 EDT", "2020-11-01 01:00 EST"], ["2020-11-01 05:00Z", "2020-11-01 06:00Z"]),
        (["2020-03-06 00:00:00-05:00", "2020-03-09 00:00:00-04:00"], ["2020-03-06", "2020-03-09"]),
    ],
)
def test_other_times(cells, expected):
    assert times(cells) == list(map(pd.Timestamp, expected))


def test_short_dates_of_an_era_need_a_column_that_is_called_so():
    assert times(["H29", "H30", "R1"], "年度") == list(pd.date_range("2017", periods=3, freq="YS"))
    assert times(["R1.11", "R1.12", "R2.1"], "年月") == list(pd.date_range("2019-11", periods=3, freq="MS"))
    assert times(["H29", "H30", "H31"], "period") == [1, 2, 3]
    assert report("t,R1.1,R1.2\n1,2,3\n2,5,6\n").columns == ("R1.1", "R1.2")


def test_an_open_order_is_asked_for():
    cells = ["01/01/2020", "01/02/2020", "01/03/2020"]
    with pytest.raises(ValueError, match=r"'01/02/2020' in row 3.*2020-02-01 or 2020-01-02.*--date-order"):
        times(cells)
    assert times(cells, date_order="dmy") == list(pd.date_range("2020", periods=3, freq="MS"))
    assert times(cells, date_order="mdy") == list(pd.date_range("2020", periods=3))


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2020", "01/14/2020"], {}, "no one order.*row 3.*row 2"),
        (["13/01/2020", "14/01/2020"], {"date_order": "mdy"}, "row 2.*month first"),
        (["01/02/2020", "03/02/2020", "05/06/2020"], {}, "--date-order"),
        (["2021-02-28", "2021-02-29"], {}, "'2021-02-29' in row 3"),
        (["2020Q4", "2020Q5"], {}, "'2020Q5' in row 3"),
        (["202011", "202012", "202013"], {}, "'202013' in row 4"),
        (["1-Jan", "2-Jan", "3-Jan"], {}, "has no year"),
        (["2020-01-01 10:00Z", "2020-01-01 11:00"], {}, "has a time zone but"),
        (["2020-10-01", "2020-11-01", "2020-12-01", "13/01/2020", "14/01/2020", "15/01/2020"], {}, "swapped"),
        (["day 1 of 2020", "day 2 of 2020"], {}, "--date-format"),
        (["2020-03-29 01:00", "2020-03-29 02:00"], {"timezone": "Europe/Oslo"}, "skipped 2020-03-29 02:00"),
    ],
)
def test_bad_dates(cells, options, message):
    with pytest.raises(ValueError, match=message):
        times(cells, **options)


def test_a_pattern_reads_any_other_form():
    assert times(["day 32 of 2020", "day 33 of 2020"], date_format="day %j of %Y") == list(
        pd.date_range("2020-02-01", periods=2)
    )


@pytest.mark.parametrize("step", [1, -1])
def test_a_repeated_hour_needs_the_zone(step):
    hours = pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Oslo")[::step]
    with pytest.raises(ValueError, match=r"2020-10-25 02:00.*--timezone"):
        times(hours.strftime("%Y-%m-%d %H:%M"))
    assert times(hours.strftime("%Y-%m-%d %H:%M"), timezone="Europe/Oslo") == list(hours)
