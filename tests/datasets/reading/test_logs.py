"""Logs of transactions, totalled for each period."""

import io
import random
from collections import Counter

import pandas as pd
import pytest

from tests.datasets.reading.helpers import lines, report, series, table
from tsnets.datasets import read_report, read_series
from tsnets.datasets.panel import to_panel

ORDERS = lines(
    "order,ordered_at,customer,product,amount / 1,2024-03-04 09:00,Ann,tea,10 / 2,2024-03-04 17:07,Bo,jam,11"
    " / 3,2024-03-06 10:17,Ann,tea,5 / 3,2024-03-06 10:17,Ann,jam,7 / 4,2024-03-06 17:30,Bo,tea,3"
    " / 5,2024-03-07 17:20,Ann,tea,1"
)
DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07"]
STARTS = {
    "hour": lambda t: t.replace(minute=0),
    "day": lambda t: t.normalize(),
    "week": lambda t: t.normalize() - pd.Timedelta(days=t.weekday()),
    "month": lambda t: pd.Timestamp(t.year, t.month, 1),
    "quarter": lambda t: pd.Timestamp(t.year, 3 * t.quarter - 2, 1),
    "year": lambda t: pd.Timestamp(t.year, 1, 1),
}


@pytest.mark.parametrize(
    ("how", "name", "values"),
    [
        ("sum", "amount", [21, 0, 15, 1]),
        ("count", "count", [2, 0, 3, 1]),
        ("mean", "amount", [10.5, None, 5, 1]),
        ("last", "amount", [11, None, 3, 1]),
    ],
)
def test_a_day_with_no_rows_is_zero_only_for_a_sum_or_a_count(how, name, values):
    assert series(ORDERS, every="day", aggregate=how) == {name: list(zip(DAYS, values, strict=True))}


@pytest.mark.parametrize(
    ("every", "frequency", "days"),
    [
        ("hour", "h", 3),
        ("day", "D", 50),
        ("week", "7D", 300),
        ("month", "MS", 900),
        ("quarter", "QS", 3000),
        ("year", "YS", 9000),
    ],
)
def test_totals_match_a_plain_loop(every, frequency, days):
    rng = random.Random(days)
    times = [pd.Timestamp("2001-02-03") + pd.Timedelta(minutes=rng.randrange(1440 * days)) for _ in range(60)]
    log = pd.DataFrame({"at": times, "shop": rng.choices("ab", k=60), "paid": rng.choices(range(-2, 50), k=60)})
    totals = Counter()
    for time, shop, paid in log.itertuples(index=False):
        totals[shop, STARTS[every](time)] += paid
    before = log.copy()
    for frame in (
        read_series(log, every=every, aggregate="sum"),
        report(log.to_csv(index=False), every=every, aggregate="sum").frame,
    ):
        for shop, rows in log.groupby("shop"):
            starts = pd.date_range(STARTS[every](rows["at"].min()), STARTS[every](max(times)), freq=frequency)
            found = frame[frame["unique_id"] == shop]
            assert list(zip(found["ds"], found["y"], strict=True)) == [(start, totals[shop, start]) for start in starts]
    pd.testing.assert_frame_equal(log, before)


def test_order_numbers_are_no_series_but_the_sizes_of_orders_are():
    assert list(series(lines("order,year,paid / 7,2021,1 / 8,2022,5 / 10,2023,2 / 11,2024,3"))) == ["paid"]
    assert list(series(lines("order,year,paid / 7,2021,1 / 3,2022,5 / 10,2023,2 / 1,2024,3"))) == ["order", "paid"]


def test_rows_can_be_counted_with_no_column_of_numbers():
    expected = {"count": list(zip(DAYS[:3], [2, 0, 1], strict=True))}
    for text in ("opened / {0} 09:00 / {0} 09:00 / {2} 11:00", "date,note / {0},late / {0},lost / {2},wet"):
        assert series(lines(text.format(*DAYS)), every="day", aggregate="count") == expected


def test_days_and_hours_follow_the_local_clock():
    hours = pd.date_range("2023-10-28", "2023-10-30 23:00", freq="h", tz="Europe/Oslo")
    log = pd.DataFrame({"ds": hours + pd.Timedelta(minutes=7), "y": 1})
    assert read_series(log, every="day", aggregate="sum")["y"].tolist() == [24, 25, 24]
    assert read_series(log, every="hour", aggregate="sum")["ds"].tolist() == list(hours)
    text = log.assign(ds=hours.tz_convert("UTC")).to_csv(index=False)
    assert report(text, every="day", aggregate="sum", timezone="Europe/Oslo").frame["y"].tolist() == [24, 25, 24]


@pytest.mark.parametrize(
    ("first", "last", "frequency", "every", "incomplete"),
    [
        ("2024-01-01", "2024-03-31", "D", "month", False),
        ("2024-01-01", "2024-03-30", "D", "month", True),
        ("2024-01-01", "2024-03-29", "B", "month", False),
        ("2024-01-01", "2024-03-29", "B", "week", False),
        ("2024-01-01", "2024-03-28", "B", "week", True),
        ("2022-01-01", "2023-12-01", "MS", "year", False),
        ("2022-01-01", "2023-11-01", "MS", "quarter", True),
        ("2024-01-01", "2024-01-05 23:00", "h", "day", False),
        ("2024-01-01", "2024-01-05 22:00", "h", "day", True),
        ("2024-01-01", "2024-01-05", "D", "day", False),
    ],
)
def test_an_incomplete_last_period_is_noted(first, last, frequency, every, incomplete):
    log = pd.DataFrame({"ds": pd.date_range(first, last, freq=frequency), "y": 1})
    summary = read_report(log, every=every, aggregate="sum").summary()
    assert ("incomplete" in summary, "the first" in summary) == (incomplete, False)


def test_a_shops_day_is_complete_when_it_closes():
    assert "incomplete" not in report(ORDERS, every="day", aggregate="sum").summary()
    early = report(ORDERS.replace("07 17:20", "07 09:20"), every="day", aggregate="sum")
    assert "the last day, from 2024-03-07, is incomplete" in early.summary()
    assert "the first month only from 2024-03-04" in report(ORDERS, every="month", aggregate="sum").summary()


def test_the_series_of_a_panel_stay_apart():
    rows = [(store, item, day, store * item) for store in (1, 2) for item in (3, 4) for day in DAYS]
    found = series(table("store,item,date,sold", rows), every="month", aggregate="sum")
    assert found == {name: [("2024-03-01", y)] for name, y in {"1/3": 12, "1/4": 16, "2/3": 24, "2/4": 32}.items()}


def test_covariates_cover_the_days_with_no_rows():
    text = lines(
        "date,sold,price,sky / 2024-03-04,1,2,sun / 2024-03-04,1,4,rain / 2024-03-06,5,6,rain / 2024-03-07,,7,sun"
    )
    frame = report(text, every="day", aggregate="sum", covariates=["price", "sky"]).frame
    assert frame["y"].fillna(-1).tolist() == [2, 0, 5, -1]
    assert (frame["price"].tolist(), frame["sky"].tolist()) == ([3, 3, 6, 7], ["sun", "sun", "rain", "sun"])
    assert to_panel(frame, covariates=["price"])[0].gaps == 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,y / 1,5 / 2,6", {"every": "day"}, "--every.*needs dates"),
        ("date,y / 2024-03-04,5 / 2024-03-05,6", {"every": "hour"}, "no time of day"),
        ("date,y / 2024-03-04,5", {"every": "fortnight"}, "--every.*one of hour"),
        ("date,y / 0001-03-04 10:00,5 / 9024-03-05 11:00,6", {"every": "hour"}, "limit"),
    ],
)
def test_what_cannot_be_totalled(text, options, message):
    with pytest.raises(ValueError, match=message):
        report(lines(text), aggregate="sum", **options)


LEDGER = [(13, "", 900), (14, 6.5, ""), (14, 3, ""), (17, 55, ""), (18, "", 20), (19, 4, "")]


@pytest.mark.parametrize("names", [("Debit", "Credit"), ("Spent", "Received")])
@pytest.mark.parametrize("blank", ["", "-"])
def test_the_blanks_of_a_ledger_are_zeros_when_summed(names, blank):
    rows = [(f"2024-05-{day}", out or blank, paid or blank, 5.5) for day, out, paid in LEDGER]
    text = table(",".join(["Date", *names, "Balance"]), rows)
    daily = [[0, 9.5, 0, 0, 55, 0, 4], [900, 0, 0, 0, 0, 20, 0]]
    for source in (text, pd.read_csv(io.StringIO(text), na_values="-").to_parquet()):
        for name, values in zip(names, daily, strict=True):
            assert report(source, every="day", aggregate="sum", column=name).frame["y"].tolist() == values
    assert [y for _, y in series(text, aggregate="sum")[names[1]]] == [900, 0, 0, 20, 0]
    assert report(text, every="month", aggregate="mean", column=names[1]).frame["y"].tolist() == [460]


def test_an_occasional_amount_in_a_log_is_otherwise_zero():
    text = lines("date,paid,tip / 2024-03-04,5, / 2024-03-04,6,1 / 2024-03-05,7, / 2024-03-06,8,")
    assert report(text, every="day", aggregate="sum", column="tip").frame["y"].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("own", "other"), [("1,,3,4", "5,6,7,8"), ("1,,,4", "5,6,7,8"), ("1,2,,", ",,7,8"), ("1,NA,3,NA", ",6,,8")]
)
def test_the_gaps_of_a_meter_stay_gaps(own, other):
    text = table("date,a,b", zip(DAYS, own.split(","), other.split(","), strict=True))
    found = report(text, every="day", aggregate="sum", column="a").frame["y"]
    assert found.isna().tolist() == [not cell.isdigit() for cell in own.split(",")]
