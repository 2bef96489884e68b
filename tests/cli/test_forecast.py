import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from tests.cli.quick import QUICK, csv_of
from tsnets import Forecaster

NEXT_THREE = [100, 105, 108.66]


def test_the_table_holds_dated_forecasts_and_their_evidence(run, sales):
    result = run(f"forecast sales.csv --horizon 3 {QUICK}")
    rows = re.findall(r"^(\d{4}-\d\d-\d\d) +([\d.]+)", result.stdout, re.MULTILINE)
    assert [date for date, _ in rows] == ["2021-01-01", "2021-02-01", "2021-03-01"]
    assert [float(value) for _, value in rows] == pytest.approx(NEXT_THREE, abs=1.5)
    ours, naive = re.search(r"held-back values: ([\d.]+), against ([\d.]+) for the naive", result.stdout).groups()
    assert float(ours) < float(naive) / 2
    (line,) = result.stderr.splitlines()
    assert "'sales'" in line and "monthly" in line


def test_standard_input_gives_csv_alone_with_the_numbers_of_the_library(run, sales):
    result = run(f"forecast - --horizon 3 --level 50 --seed 3 --output - {QUICK}", stdin=sales.to_csv(index=False))
    model = Forecaster(3, model="mlp", hidden=[8], members=1, steps=40, seed=3).fit(sales.set_index("month")["sales"])
    pd.testing.assert_frame_equal(csv_of(result).iloc[:, 2:], model.predict(level=[50]).iloc[:, 2:])
    assert "naive" in result.stderr


def test_evolution_says_which_back_end_ran(run, data_dir):
    result = run(f"forecast {data_dir / 'unrate.csv'} --horizon 12 --model rmlp --trainer de --steps 5")
    months = pd.date_range("2025-07-01", periods=12, freq="MS").astype(str)
    assert re.findall(r"^\d{4}-\d\d-\d\d", result.stdout, re.MULTILINE) == list(months)
    assert "fused back end" in result.stdout


def test_without_a_file_it_forecasts_a_real_series(run):
    forecast = csv_of(run(f"forecast --level none --output - {QUICK}"))
    assert list(forecast) == ["unique_id", "ds", "forecast"]
    assert (forecast["ds"][0], len(forecast)) == ("2002-01-01", 12)
    assert forecast["forecast"].between(367, 378).all()


def test_only_the_files_asked_for_are_written(run, sales):
    run(f"forecast sales.csv -H 3 -o out.csv --plot a.png --plot-training b.svg --save m.tsnets {QUICK}")
    assert {path.name for path in Path().iterdir()} == {"sales.csv", "out.csv", "a.png", "b.svg", "m.tsnets"}
    assert pd.read_csv("out.csv")["forecast"].tolist() == pytest.approx(NEXT_THREE, abs=1.5)
    assert imread("a.png").std() > 0
    assert "training loss" in Path("b.svg").read_text()


def test_names_stay_text(run, sales):
    names = ["=1+1", "[/bold]:smile:"]
    pd.concat([sales.assign(unique_id=name) for name in names]).to_csv("two.csv", index=False)
    result = run(f"forecast two.csv --horizon 1 --output out.csv {QUICK}")
    assert all(name in result.stdout for name in names)
    assert "\n=" not in Path("out.csv").read_text()


def test_a_known_future_covariate_steers_the_forecast(run):
    offer = np.r_[np.random.default_rng(0).integers(2, size=200), 1, 0]
    pd.DataFrame({"ds": range(202), "y": [*10 + 5 * offer[:200], None, None], "offer": offer}).to_csv(
        "o.csv", index=False
    )
    forecast = csv_of(run("forecast o.csv -H 2 --future-covariates offer --model mlp --members 1 --steps 200 -o -"))
    assert forecast["forecast"].tolist() == pytest.approx([15, 10], abs=1.5)


def test_a_saved_model_repeats_its_forecast_and_follows_newer_history(run, sales):
    sales[:-2].to_csv("older.csv", index=False)
    first = run(f"forecast older.csv --horizon 3 --save m.tsnets --output - {QUICK}")
    assert run("predict m.tsnets --output -").stdout == first.stdout
    newer = csv_of(run("predict m.tsnets sales.csv --output - --plot p.png"))
    assert newer["ds"][0] == "2021-01-01"
    assert newer["forecast"].tolist() == pytest.approx(NEXT_THREE, abs=1.5)


def test_a_saved_model_keeps_to_its_column_and_takes_another_horizon(run, sales):
    sales.assign(costs=sales["sales"] / 2).to_csv("two.csv", index=False)
    run(f"forecast two.csv --column costs --horizon 1 --save m.tsnets {QUICK}")
    assert csv_of(run("predict m.tsnets two.csv --output -"))["unique_id"].tolist() == ["costs"]
    assert csv_of(run("predict m.tsnets sales.csv --output -"))["unique_id"].tolist() == ["sales"]
    assert len(csv_of(run("predict m.tsnets --horizon 2 --output -"))) == 2


def test_quantiles_bounds_holidays_static_covariates_and_effort_reach_the_forecaster(run):
    days = pd.date_range("2021-01-01", periods=40)
    rows = [(shop, size, day, 10 + number) for shop, size in ("as", "bl") for number, day in enumerate(days)]
    pd.DataFrame(rows, columns=["shop", "size", "day", "sold"]).to_csv("shops.csv", index=False)
    flags = "--quantiles 0.1,0.9 --bounds ,50.5 --holidays US --static-covariates size --effort 2"
    run(f"forecast shops.csv -H 4 {QUICK} --trainer backprop {flags} --level none --save model -o out.csv")
    found, settings = pd.read_csv("out.csv"), Forecaster.load("model").settings
    assert list(found.columns[2:]) == ["forecast", "forecast-q-10", "forecast-q-90"]
    assert found["forecast"].tolist() == pytest.approx([50, 50.5, 50.5, 50.5] * 2, abs=0.3)
    assert found["forecast-q-90"].max() == 50.5
    assert (settings.holidays, settings.static_covariates, settings.effort) == ("US", ("size",), 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("- --devices 2", "cannot be standard input"),
        ("--devices 2 --device cuda:1", "its own device"),
        ("--nodes 2", "started on every node"),
    ],
)
def test_ranks_that_could_never_meet_are_refused(run, flags, cause):
    assert cause in run(f"forecast {flags}", status=2).stderr
