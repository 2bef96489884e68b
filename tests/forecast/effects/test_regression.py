"""The one regression for covariates and holidays."""

import holidays
import numpy as np
import pandas as pd
import pytest
import torch

from tests.forecast.series import WEEK, frame, noise, noisy, quick
from tsnets import Forecaster
from tsnets.forecast.effects import slopes


def ahead(data, horizon, **settings):
    names = [name for name in data if name not in ("unique_id", "ds", "y")]
    known = data.groupby("unique_id").head(-horizon)
    model = Forecaster(horizon, model="pretrained", future_covariates=names, **settings).fit(known)
    return model, data.groupby("unique_id").tail(horizon)


@pytest.mark.parametrize(("length", "freq"), [(60, "W"), (110, "W"), (40, "MS"), (200, "D")])
def test_an_effect_may_lead_lag_and_bend(length, freq):
    promo, heat = (noise(length + 1, 1) > 0.7) * 1.0, np.random.default_rng(2).uniform(-1, 1, length)
    promo[-2:] = 0
    mean = 100 * np.exp(0.6 * promo[:-1] - 0.2 * promo[1:] - 0.25 * np.append(0, promo[:-2]) - 0.4 * heat**2)
    model, future = ahead(frame(mean * (1 + 0.01 * noise(length)), freq=freq, promo=promo[:-1], heat=heat), 8)
    assert model.predict(future=future)["forecast"].tolist() == pytest.approx(mean[-8:], rel=0.06)


def test_an_effect_may_last():
    advert = (noise(300, 1) > 1.3) * 1.0
    advert[-12] = 1
    mean = 100 + 40 * np.convolve(advert, 0.7 ** np.arange(30))[:300]
    model, future = ahead(frame(mean + noise(300), freq="D", advert=advert), 14)
    assert model.predict(future=future)["forecast"].tolist() == pytest.approx(mean[-14:], abs=3)


def test_a_series_that_has_hardly_seen_an_effect_takes_the_panels():
    flags = [(noise(90, n) > 1) * 1.0 * (n > 0) for n in range(12)]
    flags[0][-2] = 1
    rows = [
        frame(50 * (n + 1) * (1 + flag) * (1 + 0.05 * noise(90, n + 50)), n, "D", promo=flag)
        for n, flag in enumerate(flags)
    ]
    model, future = ahead(pd.concat(rows), 3)
    assert model.predict(future=future)["forecast"][:3].tolist() == pytest.approx([50, 100, 50], rel=0.1)


def test_a_fickle_or_seldom_seen_effect_widens_the_interval():
    promo = (np.arange(400) % 9 == 2) * 1.0
    model, future = ahead(
        frame(100 * np.exp(promo * (1 + 0.3 * noise(400, 1)) + 0.03 * noise(400)), freq="D", promo=promo), 9
    )
    predicted = model.predict(future=future, level=80)
    widths = np.log(predicted["forecast-hi-80"] / predicted["forecast-lo-80"]).groupby(promo[-9:]).mean()
    assert widths[1] > 2 * widths[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_sign_holds_whatever_the_data_say(seed):
    """The price was raised when demand was high, or its effect turns round."""
    price = np.random.default_rng(seed).uniform(1, 2, 150)
    effect = [price, (price - 1.6) ** 2, -price + 0.5 * np.roll(price, 1)][seed]
    data = frame(100 * np.exp(effect + 0.05 * noise(150)), freq="D", price=price)
    model = quick(future_covariates="price", signs={"price": -1}).fit(data[:-4])
    for steps in ([1, 1, 1, 1], [0, 1, 0, 0]):
        prices = [np.where(steps, each, 1.5) for each in np.linspace(0.6, 2.4, 7)]
        forecasts = np.array([model.predict(future=data[-4:].assign(price=each))["forecast"] for each in prices])
        assert (np.diff(forecasts, axis=0) <= 1e-6).all()
        assert (np.ptp(forecasts[:, 1]) > 5) or seed < 2


@pytest.mark.parametrize(
    ("signs", "message"), [({"cost": 1}, "not among"), ({"price": 2}, "1 or -1"), ("price", "must map")]
)
def test_a_bad_sign_is_named(signs, message):
    with pytest.raises(ValueError, match=message):
        Forecaster(3, future_covariates="price", signs=signs)


def test_a_price_far_outside_its_range_gets_a_bounded_forecast_a_wide_interval_and_a_warning():
    price = np.random.default_rng(0).uniform(1.5, 3, 200)
    data = frame(800 * price**-2 * np.exp(0.05 * noise(200)), freq="D", price=price)
    model = quick(future_covariates="price").fit(data[:-4])
    usual = model.predict(future=data[-4:].assign(price=3.0), level=80)
    for far in (6, 300):
        with pytest.warns(UserWarning, match=f"'price' reaches {far} in series 'a', far outside the 1.5"):
            found = model.predict(future=data[-4:].assign(price=far), level=80)
        assert (found["forecast"] < usual["forecast"]).all()
        assert (found["forecast-hi-80"] / found["forecast"] > 1.5 * usual["forecast-hi-80"] / usual["forecast"]).all()


@pytest.mark.parametrize("sales", [[], [1], [1, 2]])
def test_a_sale_or_two_does_not_reopen_a_closed_shop(sales):
    is_open = noise(300, 3) > -1.5
    is_open[-3] = False
    y = 1000 * np.resize(WEEK, 300) * is_open * (1 + 0.04 * noise(300))
    y[np.flatnonzero(~is_open)[: len(sales)]] = sales
    model, future = ahead(frame(y, freq="D", open=is_open), 7)
    assert model.predict(future=future)["forecast"].tolist() == pytest.approx(y[-7:], rel=0.12)


@pytest.mark.parametrize(
    ("freq", "period", "end"), [("W", "W", "2024-05"), ("MS", "M", "2024-06"), ("QE", "Q", "2024-12-31")]
)
def test_easter_moves_between_weeks_months_and_quarters(freq, period, end):
    index = pd.date_range("2014" if freq == "W" else "2000", end, freq=freq)
    table = holidays.country_holidays("DE", years=range(2000, 2025), language="en_US")
    fridays = pd.DatetimeIndex(table.get_named("Good Friday"))
    starts = index + pd.Timedelta(days=6 * (freq == "W"))  # A week is dated by its first day.
    has_easter = starts.to_period("W-SAT" if freq == "W" else period).isin(
        fridays.to_period("W-SAT" if freq == "W" else period)
    )
    mean, horizon = 100 + 50 * has_easter, 4 if freq == "QE" else 8
    model = Forecaster(horizon, model="pretrained", holidays="DE").fit(noisy(mean, index, 0.02)[:-horizon])
    assert has_easter[-horizon:].any()
    assert model.predict()["forecast"].tolist() == pytest.approx(mean[-horizon:].tolist(), rel=0.08)


def test_strong_evidence_gives_least_squares_and_weak_evidence_gives_the_prior():
    design, true = torch.from_numpy(noise((400, 5))), torch.tensor([1.0, 0, -0.5, 0, 0]).double()
    y = design @ true + 0.1 * torch.from_numpy(noise(400, 1))
    gram, pull = (design.T @ design / 0.01)[None], (design.T @ y / 0.01)[None]
    found, variances = slopes.shrunk(gram, pull, slopes.Prior.of_nothing(5))
    torch.testing.assert_close(found[0], torch.linalg.lstsq(design, y).solution, atol=0.01, rtol=0)
    assert variances[0, 0] == pytest.approx(0.01 / 400, rel=0.2)
    prior = slopes.Prior(torch.full((5,), 0.3).double(), torch.zeros(5).double(), torch.ones(5).double())
    torch.testing.assert_close(slopes.shrunk(1e-6 * gram, 1e-6 * pull, prior)[0][0], prior.centre, atol=1e-3, rtol=0)
