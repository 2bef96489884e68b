import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tsnets.datasets.panel import to_panel

MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")
VALUES = np.arange(24.0) ** 2


def long_frame(name="a", ds=MONTHS, **columns):
    return pd.DataFrame({"unique_id": name, "ds": ds, "y": np.arange(float(len(ds))) ** 2} | columns)


def test_a_shuffled_frame_of_mixed_frequencies_is_sorted_and_left_unchanged():
    weeks = pd.date_range("2021-01-04", periods=30, freq="W-MON")
    frame = pd.concat([long_frame(7), long_frame(3, weeks)]).sample(frac=1, random_state=0)
    before = frame.copy(deep=True)
    panel = {series.name: series for series in to_panel(frame)}
    assert list(panel) == frame["unique_id"].unique().tolist()
    assert (panel[7].calendar.name, panel[3].calendar.name) == ("monthly", "weekly")
    assert_array_equal(panel[7].y, VALUES)
    panel[7].y[:] = 0
    pd.testing.assert_frame_equal(frame, before)


def test_a_missing_month_is_a_gap():
    (series,) = to_panel(long_frame(price=1.0).drop(index=5), covariates=["price"])
    assert list(series.ds) == list(MONTHS)
    assert np.flatnonzero(np.isnan(series.y)).tolist() == [5]
    assert np.flatnonzero(np.isnan(series.covariates)).tolist() == [5]
    assert series.gaps == 1


@pytest.mark.parametrize(
    "ds",
    [
        MONTHS.as_unit("s"),
        MONTHS.as_unit("ns"),
        MONTHS.to_period("M"),
        MONTHS.date,
        MONTHS.strftime("%Y-%m-%d"),
        MONTHS.strftime("%d/%m/%Y"),
        MONTHS.strftime("%b %Y").astype("category"),
        MONTHS.year * 100 + MONTHS.month,
    ],
)
def test_every_type_of_date(ds):
    for data in (long_frame(ds=ds), pd.Series(VALUES, index=ds)):
        assert list(to_panel(data)[0].ds) == list(MONTHS)


@pytest.mark.parametrize("dtype", ["int32", "Int64", "Float64", "float16", "object", "string", "category"])
def test_every_type_of_value(dtype):
    assert_array_equal(to_panel(pd.Series(VALUES).astype(dtype))[0].y, VALUES)


def test_arrays_lists_and_tensors():
    import torch

    for data in (VALUES, VALUES[:, None], VALUES.tolist(), torch.tensor(VALUES, requires_grad=True)):
        (series,) = to_panel(data)
        assert_array_equal(series.y, VALUES)
        assert series.calendar.after(series.ds[-1], 2).tolist() == [24, 25]
    assert [len(series.y) for series in to_panel([VALUES, VALUES[:5]])] == [24, 5]
    assert [series.name for series in to_panel(np.ones((2, 9)))] == [0, 1]
    assert [series.name for series in to_panel({"a": VALUES, "b": [1, None, 3]})] == ["a", "b"]


def test_other_frames_keep_their_names_and_steps():
    assert [series.name for series in to_panel(pd.DataFrame({7: VALUES, 3: VALUES}, index=MONTHS))] == [7, 3]
    assert to_panel(long_frame(7).rename(columns={"y": "sold"}))[0].name == 7
    assert to_panel(pd.DataFrame({"ds": range(2000, 2024), "y": VALUES, "other": 1}))[0].ds[0] == 2000


def test_empty_weekends_are_dropped_but_an_empty_weekday_is_a_gap():
    days = pd.date_range("2024-01-01", periods=28)
    y = pd.Series(1.0, days).where((days.day_of_week < 5) & (days != "2024-01-15"))
    (series,) = to_panel(y)
    assert list(series.ds) == list(pd.bdate_range("2024-01-01", periods=20))
    assert series.gaps == 1


def test_rows_of_future_covariates_are_kept():
    frame = long_frame(y=[*VALUES[:-3], *[np.nan] * 3], price=VALUES, rain=[*VALUES[:-3], *[np.nan] * 3])
    (series,) = to_panel(frame, covariates=["rain", "price"])
    assert_array_equal(series.covariates[:, 1], VALUES)
    assert (len(series.y), len(series.trimmed().y), series.gaps) == (24, 21, 0)


def test_a_short_series_takes_the_calendar_of_the_others():
    weekdays = pd.bdate_range("2024-01-01", periods=30)
    _, short = to_panel(pd.concat([long_frame("a", weekdays), long_frame("b", weekdays[2:5])]))
    assert short.calendar.after(short.ds[-1], 1)[0] == pd.Timestamp("2024-01-08")


def test_a_given_calendar_is_kept_or_refused():
    monthly = to_panel(long_frame())[0].calendar
    assert to_panel(long_frame(ds=MONTHS[[0, 3]]), calendars={"a": monthly})[0].gaps == 2
    with pytest.raises(ValueError, match=r"series 'a'.*daily.*monthly"):
        to_panel(long_frame(ds=pd.date_range("2024-01-01", periods=50)), calendars=monthly)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        (long_frame().iloc[:0], "empty"),
        (long_frame(y=np.nan), "series 'a' has no values"),
        ([1, np.inf], "row 1.*infinite"),
        ([1, "two", 3], "'two' in row 1"),
        (long_frame(ds=MONTHS[[0, 1, 1]]), "duplicate rows for 2020-02-01"),
        (long_frame(ds=[MONTHS[0], pd.NaT]), "time is missing in row 1"),
        (long_frame(["a", None], MONTHS[:2]), "unique_id is missing in row 1"),
        (np.ones((9, 2)), r"shape is \[9, 2\]"),
        (5, r"shape is \[\]"),
        ("sales.csv", "read_series"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ValueError, match=message):
        to_panel(data)


def test_bad_covariates():
    with pytest.raises(ValueError, match=r"2020-03-01.*missing value of covariate 'price'"):
        to_panel(long_frame(price=np.where(VALUES == 4, np.nan, 1)), covariates=["price"])
    with pytest.raises(ValueError, match="no covariate column 'cost'"):
        to_panel(long_frame(), covariates=["cost"])
