"""What comes after the forecast, from the command line."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.quick import csv_of
from tsnets import Forecaster

READ = "--id-column product --column sold"
FIT = f"forecast shop.csv {READ} -H 3 --model pretrained --future-covariates price --static-covariates kind"


@pytest.fixture
def shop(run):
    """Four products, and a fifth that starts next month."""
    random, months, rows = np.random.default_rng(0), pd.date_range("2020-01-01", periods=40, freq="MS"), []
    for number, kind in enumerate(["tea", "ice", "tea", "ice", "tea"]):
        price = random.uniform(2, 3, 40).round(2)
        sold = random.poisson({"tea": 250, "ice": 2500}[kind] / price).astype(float)
        sold[36:] = np.nan
        product = pd.DataFrame({"month": months, "product": f"p{number}", "kind": kind, "price": price, "sold": sold})
        rows.append(product[36 * (number == 4) :])
    pd.concat(rows).to_csv("shop.csv", index=False)
    run(f"{FIT} --sign price=-1 --save m.tsnets")
    return Forecaster.load("m.tsnets")


def test_every_answer_is_the_one_that_python_gives(run, shop):
    expected = {
        "--level none --mean --by-member": shop.predict(mean=True, members=True),
        "--level none --cumulative --quantiles 0.95 -H 4": shop.predict(cumulative=True, quantiles=0.95, horizon=4),
        "--samples 5": shop.sample(5),
        "--explain --plot parts.png": shop.explain(),
        "--fitted-values": shop.fitted_values(),
    }
    for flags, table in expected.items():
        found = csv_of(run(f"predict m.tsnets {flags} --output -"))
        assert list(found) == list(table)
        np.testing.assert_allclose(found.iloc[:, 2:], table.iloc[:, 2:], rtol=1e-6, atol=1e-6)
        assert "p0" in run(f"predict m.tsnets {flags}").stdout
    assert shop.settings.signs == {"price": -1}
    assert shop.predict().query("unique_id == 'p4'")["forecast"].between(60, 160).tolist() == [True] * 3


def test_update_moves_the_origin_and_flags_that_clash_are_refused(run, shop):
    pd.read_csv("shop.csv").query("month == '2023-01-01'").assign(sold=100).to_csv("new.csv", index=False)
    assert "5 rows added or replaced" in run(f"update m.tsnets new.csv {READ}").stderr
    assert csv_of(run("predict m.tsnets --output -"))["ds"].min() == "2023-02-01"
    assert "do not go together" in run("predict m.tsnets --samples 3 --mean", status=2).stderr
    assert "price=-1" in run(f"{FIT} --sign price", status=2).stderr


def test_a_backtest_ranks_models_by_their_costs(run, sales):
    flags = "-H 2 --windows 4 --refit-every 4 --model pretrained --compare mlp --steps 2 --against naive --costs 4,1"
    result = run(f"backtest sales.csv {flags} --output rows.csv")
    rows = pd.read_csv("rows.csv")
    errors = rows[["pretrained", "pretrained-q-80", "mlp", "mlp-q-80", "naive"]].rsub(rows["y"], axis=0)
    assert f"{np.maximum(4 * errors, -errors).mean().idxmin()} has the least cost" in result.stdout
