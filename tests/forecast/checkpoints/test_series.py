import warnings

import numpy as np
import pandas as pd
import pytest
import torch

from tests.trainers.lightning.jobs import Buffered, evolution, fitted
from tsnets import DTPN, MLP, ClosedLoop, Elman, RecurrentMLP, WindowMLP
from tsnets.datasets import Log, SeriesDataModule
from tsnets.datasets.panel import to_panel
from tsnets.forecast import forecast_from_checkpoint
from tsnets.forecast.checkpoints.reading import is_checkpoint, read_predictor
from tsnets.forecast.inputs.origins import Origins

VALUES = 20 + np.arange(60) / 9 + np.sin(np.arange(60))


@pytest.fixture
def train(tmp_path):
    def save(net, values=VALUES, **options):
        data = SeriesDataModule(values, **({"lags": 3, "validation": 0} | options))
        fitted(evolution("de", net, runs=1), 1, datamodule=data, save=tmp_path / "saved.ckpt")
        return tmp_path / "saved.ckpt", data

    return save


@pytest.mark.parametrize(
    ("net", "options"),
    [
        (RecurrentMLP(3, seed=0), {"transform": ["log", "difference", "standardize"], "delay": 2}),
        (DTPN(3, seed=0), {"transform": "range"}),
        (Elman(3, [4], 2, seed=0), {"transform": "difference", "horizon": 2}),
        (ClosedLoop(Elman(3, [4], 2, seed=0), 2), {"transform": "range", "horizon": 2, "closed_loop": 2, "warmup": 1}),
        (Buffered(0), {"transform": "standardize"}),
        (WindowMLP(3, 2, hidden=[4], seed=0), {"transform": "log", "horizon": 2}),
    ],
    ids=["transforms and delay", "graph", "two steps at once", "closed loop", "own module", "windows"],
)
def test_the_forecast_is_what_the_data_module_makes_of_the_same_origin(train, net, options):
    path, data = train(net, test=12, **options)
    y = net(data.batch("test")[0])
    expected = data.invert((y[0] if isinstance(y, tuple) else y).detach(), "test")[-1]
    own = Buffered(0) if isinstance(net, Buffered) else None
    found = forecast_from_checkpoint(path, VALUES[: -len(expected)], len(expected), net=own)
    np.testing.assert_allclose(found["forecast"], expected, rtol=1e-5)


def test_later_steps_continue_the_earlier_ones_and_each_series_keeps_its_dates(train):
    path, _ = train(RecurrentMLP(3, seed=0), transform=["difference", "standardize"])
    days = pd.date_range("2020-01-01", periods=60)
    frame = pd.DataFrame(
        {"unique_id": ["a"] * 60 + ["b"] * 40, "ds": [*days, *days[:40]], "y": [*VALUES, *VALUES[20:]]}
    )
    found = forecast_from_checkpoint(path, frame, 4)
    assert list(found["ds"]) == [*pd.date_range("2020-03-01", periods=4), *days[40:44]]
    history = VALUES
    for _ in range(4):
        history = np.append(history, forecast_from_checkpoint(path, history, 1)["forecast"])
    np.testing.assert_allclose(found["forecast"][found["unique_id"] == "a"], history[-4:], rtol=1e-6)


def test_several_variables_are_forecast_together(train):
    net, frame = MLP(6, [], 2, seed=0), pd.DataFrame({"a": VALUES, "b": -VALUES[::-1]})
    path, _ = train(net, frame.to_numpy())
    expected = net(torch.tensor(frame.to_numpy()[-3:], dtype=torch.float32).reshape(1, 1, 6))[0].detach().flatten()
    np.testing.assert_allclose(forecast_from_checkpoint(path, frame, 1)["forecast"], expected, rtol=1e-5)
    with pytest.raises(ValueError, match="takes 2 series"):
        forecast_from_checkpoint(path, VALUES, 1)


@pytest.mark.parametrize("named", [True, False])
def test_covariates_are_those_of_the_step_that_is_forecast(train, named):
    net, price = MLP(4, [], seed=0), np.cos(np.arange(62.0))
    path, _ = train(net, covariates=pd.DataFrame({"price": price[:60]}) if named else price[:60])
    frame = pd.DataFrame({"ds": range(62), "y": [*VALUES, np.nan, np.nan], "price": price})
    expected = list(VALUES)
    for step in (60, 61):
        expected.append(net(torch.tensor([[[price[step], *expected[-3:]]]], dtype=torch.float32))[0].item())
    for found in (
        forecast_from_checkpoint(path, frame, 2),
        forecast_from_checkpoint(path, frame[:60], 2, future=frame[60:]),
    ):
        np.testing.assert_allclose(found["forecast"], expected[60:], rtol=1e-5)
    with pytest.raises(ValueError, match="no value of the future covariate 'price' for 62"):
        forecast_from_checkpoint(path, frame, 3)


@pytest.mark.filterwarnings("error")
def test_it_warns_only_of_values_far_outside_the_training_range(train):
    with warnings.catch_warnings(action="ignore"):
        path, _ = train(MLP(3), transform="standardize")
    forecast_from_checkpoint(path, VALUES + 3, 1)
    with pytest.warns(UserWarning, match="values of series 'y' lie far outside") as caught:
        forecast_from_checkpoint(path, VALUES + 30, 1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("variables", [1, 2])
def test_the_holdout_is_forecast_as_the_series_would_be_if_it_ended_there(train, variables):
    values = pd.DataFrame({"a": VALUES, "b": VALUES[::-1] ** 2}).iloc[:, :variables]
    path, _ = train(Elman(3 * variables, [3], variables, seed=0), values, transform=["difference", "standardize"])
    origins = Origins(np.array([0, 0, variables - 1]), np.array([3, 40, 55]))
    found = read_predictor(path, None, "cpu").within(to_panel(values), None, origins, 3)
    assert np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1], forecast_from_checkpoint(path, values[:40], 3)["forecast"][:3], rtol=1e-5)
    np.testing.assert_allclose(found[2], forecast_from_checkpoint(path, values[:55], 3)["forecast"][-3:], rtol=1e-5)
    with pytest.warns(UserWarning, match="no validation part"):
        bands = forecast_from_checkpoint(path, values, 3, level=80)
    assert (bands["forecast-lo-80"] < bands["forecast-hi-80"]).all()


class OwnLog(Log):
    pass


@pytest.mark.parametrize(
    ("net", "options", "history", "message"),
    [
        (MLP(3), {"transform": "difference"}, 3, "too short: the network needs 4 values"),
        (MLP(4), {"covariates": VALUES}, 60, "trained with covariates"),
        (MLP(3), {"transform": ["difference", OwnLog(9)]}, 60, "built-in transforms"),
        (Buffered(0), {}, 60, "your own net, Buffered"),
    ],
)
def test_what_cannot_be_forecast_is_refused(train, net, options, history, message):
    with pytest.raises(ValueError, match=message):
        forecast_from_checkpoint(train(net, **options)[0], VALUES[:history], 2)


def test_only_a_whole_checkpoint_is_taken_for_one(train):
    path, _ = train(MLP(3))
    assert is_checkpoint(path)
    path.write_bytes(path.read_bytes()[:500])
    assert not is_checkpoint(path)
    with pytest.raises(ValueError, match="is cut off after 500 bytes"):
        forecast_from_checkpoint(path, VALUES, 2)
