"""Series with few values or none, which start from their peers."""

import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import MONTHS, frame, noise
from tsnets import Forecaster

SIZES, HORIZON = {"tea": 100, "ice": 2000}, 4


def product(name, kind, size=1.0, seed=0):
    """Five years and the coming months. Tea has a season, and ice is twice as sensitive to its price."""
    price = np.random.default_rng(seed).uniform(2, 3, 64)
    season = np.resize(MONTHS, 64) if kind == "tea" else 1
    mean = size * SIZES[kind] * season * (price / 2.5) ** {"tea": -1, "ice": -2}[kind]
    return frame(mean * np.exp(0.05 * noise(64, seed)), name, kind=kind, price=price, truth=mean)


def known(data, values=60):
    """The last so many values, and then the coming rows with none."""
    rows = data.groupby("unique_id").tail(values + HORIZON)
    return rows.assign(y=rows["y"].mask(rows["ds"] >= "2005")).drop(columns="truth")


OLD = pd.concat([product(n, ["tea", "ice"][n % 2], np.exp(0.2 * noise(1, n)[0]), n) for n in range(24)])


def forecaster():
    return Forecaster(HORIZON, model="pretrained", future_covariates="price", static_covariates="kind")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model"
    forecaster().fit(known(OLD)).save(path)
    return Forecaster.load(path)


@pytest.mark.parametrize("kind", SIZES)
def test_a_product_with_no_history_follows_those_of_its_kind(model, kind):
    new = product("new", kind, seed=99)
    alone = model.predict(known(new, 0), level=80)
    assert alone["ds"].tolist() == new["ds"][-HORIZON:].tolist()
    assert alone["forecast"].tolist() == pytest.approx(new["truth"][-HORIZON:], rel=0.15)
    assert (alone["forecast-hi-80"] / alone["forecast-lo-80"]).between(1.4, 3).all()  # Peers differ by a fifth.
    announced = model.predict(future=pd.concat([known(OLD, 0), known(new, 0)]).drop(columns="y"), level=80)
    pd.testing.assert_frame_equal(announced[-HORIZON:].reset_index(drop=True), alone, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("values", [1, 2, 5, 12, 19, 21, 30])
def test_it_moves_to_its_own_size_as_values_come(model, values):
    new = product("new", "tea", size=1.6, seed=values)
    predicted = model.predict(known(new, values), level=95)
    assert predicted["ds"].tolist() == new["ds"][-HORIZON:].tolist()
    assert predicted["forecast"].tolist() == pytest.approx(new["truth"][-HORIZON:], rel=0.2)
    assert (predicted["forecast-hi-95"] / predicted["forecast-lo-95"]).between(1.1, 4).all()


def test_such_products_may_be_in_the_fit_and_be_updated():
    young, unborn = product("young", "ice", 1.5, 98), product("unborn", "tea", seed=99)
    model = forecaster().fit(pd.concat([known(unborn, 0), known(young, 2), known(OLD)]))
    predicted = model.predict().groupby("unique_id")["forecast"]
    assert predicted.get_group("young").tolist() == pytest.approx(young["truth"][-HORIZON:], rel=0.2)
    assert predicted.get_group("unborn").tolist() == pytest.approx(unborn["truth"][-HORIZON:], rel=0.15)
    assert "with no values yet, forecast from the other series: 'unborn'" in model.summary().notes
    assert "unborn" not in set(model.fitted_values()["unique_id"])
    assert model.update(unborn[60:61]).history.iloc[-1]["y"] == unborn["y"].iloc[60]


def test_a_label_that_was_never_seen_gets_the_panels_average_and_a_warning(model):
    with pytest.warns(UserWarning, match="'new' has a label of 'kind' that the fit never saw"):
        predicted = model.predict(known(product("new", "tea"), 0).assign(kind="soup", price=2.5), level=80)
    assert predicted["forecast"].tolist() == pytest.approx([(100 * 2000) ** 0.5] * HORIZON, rel=0.25)
    assert (predicted["forecast-lo-80"] < 100).all()


def test_a_later_launch_is_forecast_from_its_first_row_and_may_be_negative():
    model = Forecaster(2, model="pretrained").fit(pd.concat([frame(-5 + noise(40, n), n) for n in range(6)]))
    rows = frame([np.nan] * 46, "new")[44:]
    predicted = model.predict(rows)
    assert predicted["ds"].tolist() == rows["ds"].tolist()
    assert predicted["forecast"].tolist() == pytest.approx([-5, -5], abs=0.7)
    with pytest.raises(ValueError, match="'new' has no values"):
        Forecaster(2).fit(rows)
