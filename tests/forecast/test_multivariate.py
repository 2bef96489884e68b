import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tests.forecast.series import noise, quick
from tsnets import Forecaster
from tsnets.cli import main

LENGTH = 90


def pair(length=LENGTH):
    """The follower repeats the leader three steps later. The leader's own steps are noise."""
    walk = noise(LENGTH + 23).cumsum()
    columns = {"follower": 2 * walk[:-3] + 0.05 * noise(LENGTH + 20, 1), "leader": walk[3:]}
    wide = pd.DataFrame(columns).assign(ds=pd.date_range("2020-01-01", periods=LENGTH + 20))[:length]
    return wide.melt("ds", var_name="unique_id", value_name="y")


def error(found):
    rows = found.merge(pair(None)).query("unique_id == 'follower'")
    return (rows["forecast"] - rows["y"]).abs().mean()


@pytest.fixture(scope="module")
def model():
    return quick(3, multivariate=True).fit(pair())


def test_a_series_is_forecast_from_the_one_that_leads_it(model):
    later = pd.concat(model.predict(pair(length)) for length in range(LENGTH, LENGTH + 18, 3))
    assert error(later) < 0.4  # Alone, its least possible error is 2.2.


def test_the_series_are_known_by_name_in_a_file_and_after_an_update(model, tmp_path):
    model.save(tmp_path / "pair.tsnets")
    loaded, newer = Forecaster.load(tmp_path / "pair.tsnets"), pair(LENGTH + 5)
    expected = model.predict(newer)
    swapped = loaded.predict(newer.sort_values("unique_id", ascending=False, kind="stable"))
    assert swapped["forecast"].to_numpy() == pytest.approx(np.roll(expected["forecast"], 3))
    assert loaded.update(newer.groupby("unique_id").tail(5)).predict().equals(expected)


def test_no_forecast_sees_the_others_after_its_cutoff():
    data = pair()
    changed = data.assign(y=data["y"] + 50 * (data["ds"] > data["ds"].iloc[-4]))
    first, second = (quick(3, multivariate=True).cross_validation(each, 1) for each in (data, changed))
    assert first["forecast"].equals(second["forecast"])


def test_series_that_cannot_be_joined_are_refused(model):
    with pytest.raises(ValueError, match="'leader' is missing"):
        model.predict(pair()[:LENGTH])
    with pytest.raises(ValueError, match="same dates"):
        quick(multivariate=True).fit(pair().iloc[[*range(40), *range(-40, 0)]])
    with pytest.raises(ValueError, match="up to 16 series"):
        quick(multivariate=True).fit(list(noise(170).reshape(17, 10)))


def test_the_command_line_asks_for_it(tmp_path):
    pair().to_csv(tmp_path / "pair.csv", index=False)
    flags = f"-H 3 --multivariate --steps 10 --members 1 -o {tmp_path / 'out.csv'}"
    assert CliRunner().invoke(main, ["forecast", str(tmp_path / "pair.csv"), *flags.split()]).exit_code == 0
    assert error(pd.read_csv(tmp_path / "out.csv", parse_dates=["ds"])) < 0.4
