"""Small fits of every kind, for the tests of the module and of its export."""

from functools import cache

import numpy as np
import pandas as pd
import torch
from scipy.signal import lfilter
from torch import nn

from tests.forecast.series import frame, seasonal
from tsnets import Forecaster, WindowMLP
from tsnets.datasets import mackey_glass
from tsnets.datasets.transforms import Difference, Log

DECILES = [tenth / 10 for tenth in range(1, 10)]
INPUTS = {"past_covariates": ["visits"], "future_covariates": ["price", "promo"], "static_covariates": ["region"]}


def shops(lengths=(400, 60, 9), ahead=7, freq="D", tz=None, last="2023-12-20"):
    """Series of unlike sizes, with gaps, covariates and labels. They close on Christmas Day."""
    rng, frames = np.random.default_rng(0), []
    for number, length in enumerate(lengths):
        first = pd.date_range(end=last, periods=length, freq=freq, tz=tz)[0]
        ds = pd.date_range(first, periods=length + ahead, freq=freq)
        price, promo = rng.normal(1, 0.1, len(ds)), rng.choice(["no", "tv", "web"], len(ds), p=[0.8, 0.1, 0.1])
        usual = 20 + 3 * np.sin(2 * np.pi * np.arange(len(ds)) / 7) + rng.normal(size=len(ds))
        y = 10**number * usual * price**-1.5 * np.where(promo == "tv", 1.4, 1) * (ds.strftime("%m-%d") != "12-25")
        y[3 : length - 1][rng.random(length - 4) < 0.05], y[length:] = np.nan, np.nan
        columns = {"price": price, "promo": promo, "visits": rng.normal(size=len(ds)), "region": "ab"[number % 2]}
        frames.append(pd.DataFrame({"unique_id": f"shop {number}", "ds": ds, "y": y, **columns}))
    return pd.concat(frames, ignore_index=True)


def months():
    gappy = np.where(np.arange(90) % 17 == 5, np.nan, 100 * seasonal(90, seed=1))
    return pd.concat([frame(seasonal(60), "b"), frame(gappy, "a")], ignore_index=True)


def plant():
    u = np.random.default_rng(0).normal(size=307)
    y = lfilter([0, 0, 0, 1], [1, -0.8], u)
    return pd.DataFrame({"ds": range(307), "u": u, "y": np.where(np.arange(307) < 300, y, np.nan)})


def own_module():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(nn.Linear(6, 5), nn.BatchNorm1d(5), nn.Tanh(), nn.Dropout(0.2), nn.Linear(5, 1))


def plain(data):
    return data.dropna(subset="y")[["unique_id", "ds", "y"]]


CASES = {
    "shops": (shops, INPUTS | {"holidays": "US"}),
    "pretrained": (months, {"model": "pretrained", "bounds": (0, 4999.9)}),
    "auto": (months, {}),
    "mlp": (shops, INPUTS | {"model": "mlp"}),
    "rmlp": (months, {"model": "rmlp"}),
    "elman": (months, {"model": "elman", "trainer": "backprop"}),
    "ctrnn": (months, {"model": "ctrnn", "steps": 2}),
    "dtpn": (months, {"model": "dtpn", "steps": 2}),
    "window": (months, {"model": WindowMLP(12, 3, hidden=[8], seed=0)}),
    "own-local": (months, {"model": own_module(), "lags": 6, "pooling": "local"}),
    "local": (months, {"model": "mlp", "pooling": "local"}),
    "hybrid": (lambda: mackey_glass(400), {"model": "elman", "trainer": "hybrid", "steps": 1}),
    "driven": (plant, {"future_covariates": ["u"], "steps": 2}),
    "multivariate": (months, {"multivariate": True}),
    "transform": (months, {"model": "mlp", "transform": [Log(1), Difference(2), "standardize", "tanh"]}),
    "time-zone": (lambda: plain(shops((200, 80), freq="h", tz="Europe/Paris", last="2023-03-25 22:00")), {}),
    "autumn": (lambda: plain(shops((200,), freq="30min", tz="Europe/Paris", last="2023-10-29 01:00")), {}),
    "trading": (lambda: plain(shops((300, 80), freq="B")).query("y > 0"), {"holidays": "NYSE"}),
    "counts": (lambda: np.random.default_rng(0).poisson(0.4, 2100), {"model": "pretrained"}),
}


@cache
def fitted(name):
    data, settings = CASES[name]
    return Forecaster(7, **{"steps": 10, "members": 1, "effort": 0.1} | settings).fit(data())


def predicted(model, data=None):
    """The deciles of `predict`, `[series, horizon, 9]`."""
    columns = model.predict(data, quantiles=DECILES).filter(like="forecast-q-")
    return torch.tensor(columns.to_numpy()).reshape(-1, model.horizon, 9)


def assert_agree(found, expected, history, within=1e-3):
    """To a share of each series' mean absolute deviation or, if it never moves, of its size."""
    scale = (history - history.nanmean(1, keepdim=True)).abs().nanmean(1) + 1e-3 * history.abs().nanmean(1) + 1e-12
    errors = (torch.as_tensor(found) - expected).abs().amax((1, 2)) / scale.nan_to_num(1)
    assert (errors < within).all(), errors


def awkward(history):
    """The history as it is; then constant, all zeros, one value, and none."""
    lone = torch.where(torch.arange(history.shape[1]) == history.shape[1] - 1, history, torch.nan)
    return history, 0 * history + 7, 0 * history, lone, torch.full_like(history, torch.nan)
