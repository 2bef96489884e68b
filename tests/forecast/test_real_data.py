"""Floors on accuracy and coverage, on real series. The scored values lie before the benchmarks' test parts."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import co2, elec_equip, elnino, macrodata

from tsnets import Forecaster

FOLDER = Path(os.environ.get("TSNETS_DATA", "")) / "benchmarks"
needs_data = pytest.mark.skipif(not (FOLDER / "tasks.csv").exists(), reason="TSNETS_DATA has no benchmark tasks")


def read(name, every, without_last):
    frame = pd.read_csv(FOLDER / f"{name}.csv.gz", parse_dates=["ds"])
    frame = frame[frame["unique_id"].isin(frame["unique_id"].unique()[::every])]
    return frame.groupby("unique_id").head(-without_last)


def scores(model, frame, windows, season):
    """The mean absolute error over seasonal naive's, with each series counting alike, and the 80% interval's share."""
    found = model.cross_validation(frame, windows, refit=False, level=80)
    cycles = -(-(found.groupby(["unique_id", "cutoff"]).cumcount() + 1) // season)
    earlier = {count: frame.groupby("unique_id")["y"].shift(count * season) for count in cycles.unique()}
    naive = found[["unique_id", "ds"]].merge(frame[["unique_id", "ds"]].join(pd.DataFrame(earlier)))
    naive = np.array([row[count] for row, count in zip(naive.to_dict("records"), cycles, strict=True)])
    errors = pd.DataFrame({"ours": found["forecast"], "naive": naive}).sub(found["y"], axis=0).abs().dropna()
    means = errors.groupby(found["unique_id"]).mean()
    inside = found["y"].between(found["forecast-lo-80"], found["forecast-hi-80"])
    return np.exp(np.log(means["ours"] / means["naive"]).mean()), inside.mean()


def test_the_series_that_come_with_statsmodels():
    monthly = [
        co2.load_pandas().data["co2"].resample("MS").mean().interpolate(),
        elec_equip.load_pandas().data.iloc[:, 0],
        elnino.load_pandas().data.drop(columns="YEAR").stack(),
    ]
    frame = pd.concat(
        [pd.DataFrame({"unique_id": n, "ds": range(240), "y": y.to_numpy()[-240:]}) for n, y in enumerate(monthly)]
    )
    error, inside = scores(Forecaster(12, season=12), frame.reset_index(drop=True), 5, 12)
    assert error < 0.75
    assert 0.7 < inside < 0.92
    quarterly = macrodata.load_pandas().data.iloc[:, 2:12].reset_index(names="ds").melt("ds", None, "unique_id", "y")
    error, inside = scores(Forecaster(4, model="pretrained"), quarterly, 12, 1)
    assert error < 0.75
    assert 0.7 < inside < 0.9


@needs_data
@pytest.mark.parametrize(
    ("name", "every", "horizon", "season", "settings", "most"),
    [("hospital", 8, 12, 12, {}, 0.86), ("m4_hourly", 12, 48, 24, {"model": "pretrained"}, 0.9)],
)
def test_benchmark_panels(name, every, horizon, season, settings, most):
    frame = read(name, every, horizon).reset_index(drop=True)
    error, inside = scores(Forecaster(horizon, **settings), frame, 1, season)
    assert error < most
    assert 0.72 < inside < 0.88


@needs_data
def test_hierarchicalforecast_reconciles_the_means_with_shrinkage():
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate

    trips = read("tourism", 4, 8).drop(columns="unique_id").assign(country="Australia")
    levels = ["country", "state", "region", "purpose"]
    series, summing, tags = aggregate(trips, [levels[:depth] for depth in (1, 2, 4)])
    model = Forecaster(4, model="pretrained").fit(series)
    means = model.predict(mean=True).drop(columns="forecast").rename(columns={"forecast-mean": "forecast"})
    found = HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=means, Y_df=model.fitted_values(), S_df=summing, tags=tags
    )
    total, bottom = (
        found[found["unique_id"].isin(names)].groupby("ds").sum(numeric_only=True) for names in [*tags.values()][::2]
    )
    np.testing.assert_allclose(bottom.iloc[:, 1], total.iloc[:, 1])
    np.testing.assert_allclose(bottom["forecast"].sum(), total["forecast"].sum(), rtol=0.05)
    np.testing.assert_allclose(total.iloc[:, 1], total["forecast"], rtol=0.05)
