import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from numpy.testing import assert_array_equal

from tsnets.forecast import plot_backtest, plot_filled, plot_forecast, plot_training

MONTHS = pd.date_range("2000-01-01", periods=103, freq="MS")


def frames(name="a", times=MONTHS):
    history = pd.DataFrame({"unique_id": name, "ds": times[:100], "y": np.arange(100.0)})
    forecast = pd.DataFrame({"unique_id": name, "ds": times[100:], "forecast": [100.0, 101, 102]})
    return history, forecast.assign(**{"forecast-lo-80": [99, 98, 97], "forecast-hi-80": [101, 104, 107]})


def drawn(axes, label):
    return [line.get_ydata().tolist() for line in axes.lines if line.get_label() == label]


@pytest.mark.parametrize("times", [MONTHS, MONTHS.tz_localize("Europe/Paris"), np.arange(103), np.arange(103) / 4])
def test_a_forecast_follows_its_history_inside_its_interval(times):
    figure = plot_forecast(*frames(times=times), context=2)
    (axes,) = figure.axes
    assert drawn(axes, "history") == [[98, 99]]
    assert drawn(axes, "forecast") == [[100, 101, 102]]
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {97, 98, 99, 101, 104, 107}
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["history", "forecast", "80% interval"]


@pytest.mark.parametrize("name", ["$a_b$", r"$\nonsense{$"])
def test_a_name_is_drawn_as_it_is_written(name):
    picture = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        plot_forecast(*frames(name)).savefig(picture, format="svg")
    assert f">{name}</text>" in picture.getvalue()


def test_a_panel_shows_six_series_or_those_named():
    history, forecast = map(pd.concat, zip(*(frames(name) for name in "abcdefgh"), strict=True))
    figure = plot_forecast(history, forecast)
    assert (len(figure.axes), figure.get_suptitle()) == (6, "6 of 8 series")
    assert [axes.get_title("left") for axes in plot_forecast(history, forecast, series=["h"]).axes] == ["h"]
    with pytest.raises(ValueError, match="no series named 'z'"):
        plot_forecast(history, forecast, series="z")


@pytest.mark.parametrize(
    ("cutoffs", "lines"), [([95, 95, 97, 97], [[1, 2], [3, 4]]), ([95, 96, 97, 98], [[1, 2, 3, 4]])]
)
def test_each_backtest_window_is_a_line_unless_it_is_one_step(cutoffs, lines):
    columns = {"ds": MONTHS[96:100], "cutoff": MONTHS[cutoffs], "forecast": [1, 2, 3, 4], "naive": [1, 2, 3, 4]}
    (axes,) = plot_backtest(frames()[0], pd.DataFrame({"unique_id": "a", **columns}), context=1).axes
    assert drawn(axes, "forecast") == drawn(axes, "naive") == lines
    assert drawn(axes, "actual") == [[95, 96, 97, 98, 99]]


def test_a_value_between_two_gaps_gets_a_dot():
    history, forecast = frames()
    history.loc[[90, 92], "y"] = np.nan
    assert plot_forecast(history, forecast, context=100).axes[0].lines[0].get_markevery() == [91]


def test_a_history_that_is_no_long_frame_is_refused():
    history, forecast = frames()
    with pytest.raises(ValueError, match="long frame"):
        plot_forecast(history["y"], forecast)


def test_filled_values_stand_apart():
    frame = pd.DataFrame({"unique_id": "a", "ds": range(3), "y": [1.0, 2, 3], "filled": [False, True, False]})
    (axes,) = plot_filled(frame).axes
    assert_array_equal(drawn(axes, "known") + drawn(axes, "filled"), [[1, np.nan, 3], [np.nan, 2, np.nan]])


@pytest.mark.parametrize(("last", "scale"), [(0.5, "linear"), (0.01, "log"), (-1, "linear")])
def test_a_training_curve_is_logarithmic_when_it_falls_far(last, scale):
    (axes,) = plot_training(pd.DataFrame({"network": "mlp", "step": [0, 1], "loss": [1, last]})).axes
    assert (drawn(axes, "mlp"), axes.get_yscale()) == ([[1, last]], scale)


def test_pyplot_is_never_imported():
    code = """
import io, sys, pandas
from tsnets.forecast import plot_training
plot_training(pandas.DataFrame(columns=["network", "step", "loss"])).savefig(io.BytesIO())
sys.exit("matplotlib.pyplot" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
