"""A time that is written in several places is put together, and never scrambled or cut into series."""

import random

import pandas as pd
import pytest

from tests.datasets.reading.helpers import assert_counts, counting, lines, report, series, table
from tsnets.datasets import read_report, read_series

APRIL_ON = pd.date_range("2021-04", periods=24, freq="MS")
DAYS = pd.date_range("2024-03-04", periods=3)
HOURS = pd.date_range("2024-03-04", periods=72, freq="h")
HALF_HOURS = pd.date_range("2024-03-04", periods=144, freq="30min")


def start_year(date, month=4):
    return date.year - (date.month < month)


def span(date, month=4):
    return f"{start_year(date, month)}-{start_year(date, month) - 1999}"


def period(time):
    return 2 * time.hour + time.minute // 30 + 1


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Fiscal Year,Month", lambda d: (start_year(d) + 1, f"{d:%b}")),
        ("Year,Month", lambda d: (start_year(d) + 1, d.month)),
        ("Month,FY", lambda d: (f"{d:%B}", f"FY{start_year(d) - 1999}")),
        ("Financial Year,Month", lambda d: (span(d), f"{d:%B}")),
        ("Year,Month No", lambda d: (span(d).replace("-", "/20"), d.month)),
        ("Season,When", lambda d: (span(d)[2:].replace("-", "/"), f"{d:%b}")),
        ("Year,Month", lambda d: (span(d) if d.month == 4 else "", f"{d:%b}")),
        ("年度,月", lambda d: (start_year(d), d.month)),
        ("Period", lambda d: (f"{d:%b} FY{start_year(d) - 1999}",)),
        ("Period", lambda d: (f"{span(d)} {d:%b}",)),
        ("", lambda d: (start_year(d) + 1, d.month)),
    ],
)
def test_fiscal_years_keep_the_order_of_their_months(header, cells):
    text = counting(header and f"{header},Sales", map(cells, APRIL_ON))
    found = report(text)
    assert_counts(found, APRIL_ON)
    assert "fiscal years that start in April" in found.summary()
    if header and "\n," not in text:
        top, *rows = text.splitlines()
        assert_counts(report("\n".join([top, *reversed(rows)])), APRIL_ON)


@pytest.mark.parametrize("seed", range(12))
def test_any_start_of_the_year_in_any_part_of_a_panel(seed):
    rng = random.Random(seed)
    month, first = seed + 1, pd.Timestamp(2015, rng.randint(1, 12), 1)
    dates = pd.date_range(first, periods=rng.randint(26, 40), freq="MS")
    rows = [
        (shop, start_year(d, month) + (month > 1), f"{d:%b}", d.toordinal())
        for shop, late in (("a", rng.randint(0, 5)), ("b", 0))
        for d in dates[late:]
    ]
    frame = report(table("shop,year,month,sales", rows)).frame
    assert [date.toordinal() for date in frame["ds"]] == frame["y"].tolist()


@pytest.mark.parametrize("label", [span, lambda d: start_year(d) + 1, lambda d: f"FY{start_year(d) - 1999}"])
def test_a_grid_of_fiscal_years_either_way_round(label):
    grid = pd.DataFrame(
        [range(100, 112), range(112, 124)],
        index=pd.Index(map(label, APRIL_ON[::12]), name="Year"),
        columns=APRIL_ON[:12].strftime("%b"),
    )
    assert_counts(report(grid.assign(Total=7).to_csv()), APRIL_ON)
    assert_counts(report(grid.T.rename_axis("Month").to_csv()), APRIL_ON)


def test_fiscal_quarters_weeks_and_days():
    quarters = APRIL_ON[::3]
    assert_counts(report(counting("Year,Quarter,y", ((span(d), f"Q{d.quarter}") for d in quarters))), quarters)
    own = counting("Year,Quarter,y", ((span(d), f"Q{n % 4 + 1}") for n, d in enumerate(quarters)))
    assert_counts(report(own, fiscal_year="starts April"), quarters)
    assert "from January" in report(own).summary()
    weeks = pd.date_range("2019-09-30", periods=105, freq="7D")
    rows = [(d.isocalendar().year - (d.week < 40), d.week) for d in weeks]
    assert_counts(report(counting("Season,Week,y", ((f"{y}-{y - 1999}", week) for y, week in rows))), weeks)
    days = pd.date_range("2019-10-01", periods=400)
    assert_counts(report(counting("WY,Month,Day,y", ((start_year(d, 10) + 1, d.month, d.day) for d in days))), days)


def test_months_in_no_order_are_not_taken_for_a_fiscal_year():
    dates = pd.date_range("2021", periods=24, freq="MS")
    rows = [(d.year, f"{d:%b}", value) for value, d in enumerate(dates, 100)]
    for order in (sorted(rows), random.Random(0).sample(rows, 24), rows[12:] + rows[:12]):
        found = report(table("year,month,y", order))
        assert_counts(found, dates)
        assert "sorted" in found.summary()
    assert_counts(report(lines("year,month,y / 2021,3,102 / 2021,1,100 / 2021,2,101")), dates[:3])


@pytest.mark.parametrize(
    ("header", "times", "cells"),
    [
        ("Year,#day", pd.date_range("2017", periods=800), lambda t: (t.year, t.day_of_year)),
        ("year,Julian Day", pd.date_range("2017", periods=40), lambda t: (t.year, t.day_of_year)),
        ("Year,DayNum", pd.date_range("2017", periods=99, freq="11D"), lambda t: (t.year, t.day_of_year)),
        ("Year,Half", pd.date_range("2017", periods=12, freq="6MS"), lambda t: (t.year, f"H{t.month // 6 + 1}")),
        ("Year,Period", pd.date_range("2017", periods=12, freq="QS"), lambda t: (t.year, t.quarter)),
        (
            "Year,Period",
            pd.date_range("2017-01-02", periods=39, freq="28D"),
            lambda t: (t.isocalendar().year, t.week // 4 + 1),
        ),
        (
            "SEAS,YR",
            pd.date_range("2017", periods=36, freq="MS"),
            lambda t: ("DJFMAMJJASONDJ"[t.month - 1 :][:3], t.year),
        ),
        ("Month,Day", pd.date_range("2024", periods=99), lambda t: (f"{t:%Y-%m}", t.day)),
        ("Week,Day", pd.date_range("2024", periods=28), lambda t: (f"{t.to_period('W').start_time:%F}", f"{t:%a}")),
        (
            "Week ending,Day",
            pd.date_range("2024", periods=28),
            lambda t: (f"{t.to_period('W').end_time:%F}", f"{t:%A}"),
        ),
        ("Year,Week,Weekday", pd.date_range("2024", periods=28), lambda t: t.isocalendar()),
        ("SETTLEMENT_DATE,SETTLEMENT_PERIOD", HALF_HOURS, lambda t: (t.date(), period(t))),
        ("Trading Date,TP", HALF_HOURS[5:], lambda t: (f"{t:%d-%b-%Y}", f"TP{period(t)}")),
        ("date,interval_id", HALF_HOURS, lambda t: (t.date(), period(t) - 1)),
        ("Year,Quarter", APRIL_ON[::3], lambda t: (span(t), f"{t:%b}-{t + pd.DateOffset(months=2):%b}")),
        ("Date,Hours", HOURS, lambda t: (t.date(), f"{t:%H} - {t + pd.Timedelta('1h'):%H}")),
        ("Year,Month", APRIL_ON, lambda t: (float(t.year), float(t.month))),
        ("Date,HE", HOURS, lambda t: (t.date(), t.hour + 1)),
        ("Date,Label", HOURS, lambda t: (t.date(), f"Hour {t.hour + 1}")),
        ("year,month,day,period", HALF_HOURS, lambda t: (t.year, t.month, t.day, period(t))),
        ("Date,Delivery Hour,Delivery Interval", HALF_HOURS, lambda t: (t.date(), t.hour + 1, t.minute // 30 + 1)),
        ("Year,Day,Hour", HOURS, lambda t: (t.year, t.day_of_year, t.hour)),
        ("date,time", HOURS[1:], lambda t: ((t - pd.Timedelta("1h")).date(), f"{t:%H:%M}")),
        ("date,hour", HOURS[6:], lambda t: ((t - pd.Timedelta("6h")).date(), t.hour)),
    ],
)
def test_a_column_that_divides_the_time(header, times, cells):
    assert_counts(report(counting(f"{header},Level", map(cells, times))), times)


def test_one_faulty_period_makes_no_series():
    text = counting("date,period,y", ((time.date(), period(time)) for time in HALF_HOURS)).replace("04,7,", "04,n/a,")
    with pytest.raises(ValueError, match="'n/a' in row 8, column 'period' is no period"):
        report(text)


@pytest.mark.parametrize("faulty", ["Janvary", "Jan-uary"])
def test_one_misspelt_month_makes_no_series(faulty):
    months = [faulty, *pd.date_range("2021-02", periods=11, freq="MS").month_name()]
    with pytest.raises(ValueError, match=f"'{faulty}' in row 2, column 'Month' is no month"):
        report(counting("Year,Month,y", ((year, month) for year in (2021, 2022) for month in months)))


def test_a_panel_and_a_frame_with_periods_of_the_day():
    rows = [(t.date(), period(t), zone, n) for n, t in enumerate(HALF_HOURS) for zone in ("north", "south")]
    frame = pd.DataFrame(rows, columns=["date", "period", "region", "load"])
    for found in (read_series(frame), report(frame.to_csv(index=False)).frame):
        assert found["unique_id"].unique().tolist() == ["north", "south"]
        assert found["ds"].tolist() == list(HALF_HOURS) * 2
    assert read_series(frame, id_column=["region", "period"])["unique_id"].nunique() == 96


def test_times_with_no_dates_keep_the_order_of_the_rows():
    hours = counting("day,hour,y", ((day, hour) for day in (1, 2, 3) for hour in range(24)))
    assert_counts(report(hours), range(1, 73))
    for months in (APRIL_ON.month, APRIL_ON.month[:12]):
        assert_counts(report(counting("month,y", zip(months))), range(1, len(months) + 1))


@pytest.mark.parametrize(
    ("label", "times", "first", "heading"),
    [
        ("Date", HALF_HOURS, lambda t: t.date(), lambda t: f"{t:%H:%M}"),
        ("Date", HOURS, lambda t: t.date(), lambda t: f"{t:%H:%M}-{t + pd.Timedelta('1h'):%H:%M}"),
        ("Date", HOURS[1:49], lambda t: (t - pd.Timedelta("1h")).date(), lambda t: f"{t.hour}:00"),
        ("Date", HOURS, lambda t: t.date(), lambda t: f"h{t.hour + 1}"),
        ("Date", HOURS, lambda t: t.date(), lambda t: f"HE{t.hour + 1:02}"),
        ("Date", HOURS, lambda t: t.date(), lambda t: f"Hour {t.hour}"),
        ("Date", HALF_HOURS, lambda t: t.date(), lambda t: f"{t:%H%M}"),
        ("Date", HALF_HOURS, lambda t: t.date(), lambda t: f"Period {period(t)}"),
        ("Year,Month,Day", HOURS, lambda t: f"{t:%Y,%m,%d}", lambda t: f"h{t.hour + 1}"),
        ("Year,Month", pd.date_range("2023", periods=120), lambda t: f"{t:%Y,%m}", lambda t: f"d{t.day}"),
        ("Week", pd.date_range("2024", periods=28), lambda t: t.to_period("W").start_time.date(), lambda t: f"{t:%a}"),
        (
            "Year",
            pd.date_range("2017-01-02", periods=156, freq="7D"),
            lambda t: t.isocalendar()[0],
            lambda t: f"W{t.week}",
        ),
    ],
)
def test_divisions_across_the_columns(label, times, first, heading):
    rows = {}
    for value, time in enumerate(times, 100):
        rows.setdefault(first(time), {})[heading(time)] = value
    headings = list(max(rows.values(), key=len))
    cells = [(start, *(row.get(name, "") for name in headings), 7) for start, row in rows.items()]
    assert_counts(report(table(",".join([label, *headings, "Total"]), cells)), times)


def test_hours_down_and_dates_across():
    for name, hours in (("Hour", range(1, 25)), ("Time", [f"{hour:02}:00" for hour in range(24)])):
        rows = [(hour, 100 + n, 124 + n, 148 + n) for n, hour in enumerate(hours)]
        assert_counts(report(table(",".join([name, *DAYS.astype(str)]), rows)), HOURS)


def test_a_row_for_each_meter_and_day():
    rows = [(meter, day.date(), *range(24 * n, 24 * n + 24)) for meter in "ab" for n, day in enumerate(DAYS)]
    found = series(table("meter,date," + ",".join(f"{hour}:00" for hour in range(24)), rows))
    assert {name: [value for _, value in values] for name, values in found.items()} == {
        "a": [*range(72)],
        "b": [*range(72)],
    }


@pytest.mark.parametrize("name", ["store", "zone", "bus", "lead hour", "sensor_id"])
def test_24_of_something_else_stay_series(name):
    found = report(counting(f"date,{name},y", ((time.date(), time.hour + 1) for time in HOURS)))
    assert found.frame["unique_id"].nunique() == 24


def test_columns_of_something_else_stay_series():
    rows = [(day.date(), *range(24)) for day in DAYS]
    assert len(series(table("date," + ",".join(f"store {n}" for n in range(1, 25)), rows))) == 24
    assert len(series(table("date,P1,P2,P3,P4,P5", (row[:6] for row in rows)))) == 5
    found = read_report(pd.DataFrame(1.5, index=DAYS, columns=range(24)))
    assert (found.frame["unique_id"].nunique(), "took the columns '0' to '23' for series" in found.summary()) == (
        24,
        True,
    )


@pytest.mark.parametrize(
    ("first", "long_year", "note"),
    [("2020-11-02", 2020, ""), ("2014-11-02", 2014, "epidemiological"), ("2017-11-06", 2017, "counted the weeks on")],
)
def test_week_53(first, long_year, note):
    weeks = [(long_year, week) for week in range(45, 54)] + [(long_year + 1, week) for week in range(1, 10)]
    for text in (counting("YEAR,WEEK,CASES", weeks), counting("epiweek,CASES", ([100 * y + w] for y, w in weeks))):
        found = report(text)
        assert_counts(found, pd.date_range(first, periods=18, freq="7D"))
        assert note in found.summary()
        assert bool(note) == bool(found.notes)
