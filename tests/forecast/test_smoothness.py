"""One more value, or one changed a little, moves the forecast a little."""

import numpy as np
import pandas as pd
import pytest
import torch

from tests.forecast.series import MONTHS, frame, noise, quick
from tsnets import Forecaster, PriorFitted
from tsnets.datasets import simulate_series

QUANTILES = [0.1, 0.5, 0.9]


def forecasts(model, rows):
    data = {n: row[np.isnan(row).argmin() :] for n, row in enumerate(rows)}
    return model.predict(data, quantiles=QUANTILES).filter(like="-q-").to_numpy().reshape(len(rows), -1, 3)


@pytest.fixture(scope="module")
def untidy():
    rows = simulate_series(150, 60, periods=(12,), seed=1).double()
    rows = rows[(rows[:, -20:].isfinite().all(1)) & (rows.nan_to_num() != rows.nan_to_num().round()).any(1)].numpy()
    return quick(6, season=12).fit(dict(enumerate(rows))), rows


@pytest.mark.parametrize("age", [0, 3, 11])
def test_a_small_change_to_a_value_makes_a_small_change(untidy, age):
    model, rows = untidy
    before, nudged = forecasts(model, rows), rows.copy()
    widths = np.ptp(before, axis=2).mean(1) + 1e-3 * np.nanmean(np.abs(rows), 1)
    nudged[:, -1 - age] += 0.01 * widths * (rows[:, -1 - age] != 0)
    moves = np.abs(forecasts(model, nudged) - before).mean((1, 2)) / widths
    assert np.median(moves) < 0.01
    assert np.quantile(moves, 0.97) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_no_length_of_history_is_a_cliff(seed):
    mean = 100 * np.resize(np.roll(MONTHS, 4 * seed) ** 2, 72)
    values = mean * (1 + 0.04 * noise(72, seed))
    model = Forecaster(12, model="pretrained", season=12).fit(values[:60])
    found = forecasts(model, [values[60 - length : 60] for length in range(15, 60)])[..., 1]
    assert np.abs(np.diff(found, axis=0)).mean(1).max() < 8
    assert np.abs(found - mean[60:]).mean(1)[2:].max() < 12


def test_fitting_again_on_one_more_value_changes_little():
    values = 100 * np.resize(MONTHS, 40) * (1 + 0.04 * noise(40))
    found = [quick(6).fit(frame(values)[first:]).predict()["forecast"] for first in range(10, 19)]
    assert np.abs(np.diff(found, axis=0)).mean(1).max() < 4


def test_a_deeper_dip_at_the_end_never_makes_the_forecast_jump():
    rows = np.tile(200 * (1 + 0.08 * noise(120)), (41, 1))
    rows[:, -2:] *= np.linspace(1, 0.05, 41)[:, None]
    model = Forecaster(7, model="pretrained").fit(pd.Series(rows[0]))
    assert np.abs(np.diff(forecasts(model, rows)[..., 1].mean(1))).max() < 40


def test_the_units_of_a_series_do_not_matter(untidy):
    model, _ = untidy
    module = model.to_module()
    history, series = model.to_inputs()[:2]
    others = model.to_inputs()[2:]
    with torch.no_grad():
        unknown = torch.full_like(series, -1)
        small, large = (module(factor * history, unknown, *others) / factor for factor in (1e-6 * np.pi, 1e9 / np.pi))
    settled = (~history.isnan()).sum(1) > 26  # A younger one leans on the size of its peers.
    errors = (small - large).abs().amax((1, 2)) / small.abs().amax((1, 2)).clamp(min=1e-9)
    assert errors[settled].quantile(0.9) < 1e-3


def test_a_longer_series_beside_it_does_not_change_a_forecast():
    history, network = simulate_series(100, 140, periods=(12,)).double()[:, -66:], PriorFitted.pretrained(6, (12,))
    with torch.no_grad():
        alone, padded = network(history), network(torch.nn.functional.pad(history, (30, 0), value=torch.nan))
    widths = (alone[..., -1] - alone[..., 0]).mean(1) + 1e-6
    assert ((alone - padded).abs().amax((1, 2)) / widths).nanquantile(0.97) < 0.01
