"""Small series and quick forecasters for the tests."""

import numpy as np
import pandas as pd

from tsnets import Forecaster

MONTHS = np.array([0.8, 0.78, 0.9, 1, 1.08, 1.2, 1.35, 1.3, 1.05, 0.92, 0.8, 0.95])
WEEK = np.array([0.9, 0.85, 0.9, 1, 1.2, 1.45, 0.7])


def quick(horizon=4, **settings):
    """A forecaster that hardly trains, for tests of everything but accuracy."""
    return Forecaster(horizon, **{"steps": 10, "members": 1} | settings)


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def seasonal(length=72, spread=0.3, seed=0):
    """A rising monthly series with a season of amplitude 5."""
    time = np.arange(length)
    return 30 + 0.2 * time + 5 * np.sin(2 * np.pi * time / 12) + spread * noise(length, seed)


def frame(values, name="a", freq="MS", **columns):
    dates = pd.date_range("2000-01-01", periods=len(values), freq=freq)
    return pd.DataFrame({"unique_id": name, "ds": dates, "y": values, **columns})


def mae(predicted, truth):
    return np.abs(predicted["forecast"].to_numpy() - truth).mean()


def brief(horizon, **settings):
    """A forecaster whose networks train just long enough to do no harm."""
    return Forecaster(horizon, **{"steps": 40, "members": 1} | settings)


def noisy(mean, index, share, seed=0):
    return pd.Series(mean * (1 + share * noise(len(index), seed)), index)


def continued(series, horizon, **settings):
    """A fit to all but the last `horizon` values, and its forecast of those, by date."""
    model = brief(horizon, **settings).fit(series.iloc[:-horizon])
    return model, model.predict(level=95).set_index(series.index[-horizon:])
