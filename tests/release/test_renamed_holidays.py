"""A saved model keeps the effect of a holiday that the `holidays` package has since renamed.

`format-2/holidays.tsnets` was written by commit 23d3d47, from `sales()` under `earlier_names()`.
"""

import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import holidays
import numpy as np
import pandas as pd
import pytest

from tsnets import Forecaster

EARLIER = {"Pentecost Monday": "Whit Monday", "Ascension Day": "Feast of the Ascension"}
ASCENSION, PENTECOST = pd.Timestamp("2025-05-29"), pd.Timestamp("2025-06-09")


def sales():
    """A shop that is shut on Ascension Day, and sells 20 in place of 100 on Pentecost Monday."""
    days, table = pd.date_range("2021-01-01", "2025-05-27"), holidays.country_holidays("DE", language="en_US")
    names = np.array([table.get(day, "") for day in days])
    values = 100 + np.random.default_rng(0).normal(0, 2, len(days)) - 80 * (names == "Pentecost Monday")
    return pd.Series(values * (names != "Ascension Day"), days)


@contextmanager
def earlier_names():
    def forget():
        for module in [each for name, each in sys.modules.items() if name.endswith((".holidays", ".occasions"))]:
            for value in list(vars(module).values()):
                getattr(value, "cache_clear", lambda: None)()

    get_list = holidays.HolidayBase.get_list
    forget()
    with mock.patch.object(
        holidays.HolidayBase, "get_list", lambda *given: [EARLIER.get(n, n) for n in get_list(*given)]
    ):
        yield
    forget()


@pytest.mark.parametrize("version", [2, 3])
def test_the_effects_survive(version, tmp_path):
    path, history = Path(__file__).with_name("format-2") / "holidays.tsnets", sales()
    if version == 3:
        with earlier_names():
            Forecaster(14, model="pretrained", holidays="DE").fit(history).save(path := tmp_path / "model")
    assert b"Whit Monday" in path.read_bytes()
    forecast = Forecaster.load(path).predict().set_index("ds")["forecast"]
    assert forecast[[ASCENSION, PENTECOST]].tolist() == pytest.approx([0, 20], abs=4)
    assert forecast.drop([ASCENSION, PENTECOST]).tolist() == pytest.approx([100] * 12, abs=4)


def test_a_date_that_is_only_estimated_is_the_same_holiday():
    table = holidays.country_holidays("PK", years=range(2020, 2036), language="en_US")
    coming = pd.Timestamp(min(day for day in table if "Fitr (estimated)" in table[day]))
    days = pd.date_range(end=coming - pd.Timedelta(days=1), periods=4 * 365)
    history = pd.Series([100 + 200 * ("Fitr" in table.get(day, "")) for day in days], days)
    noisy = history + np.random.default_rng(0).normal(0, 2, len(days))
    assert Forecaster(1, model="pretrained", holidays="PK").fit(noisy).predict()["forecast"].item() > 280
