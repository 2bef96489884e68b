import io

import pandas as pd
import pytest

ORDERS = "order,at,amount,sky\n1,2024-03-04 09:00,10,sun\n2,2024-03-04 14:07,11,sun\n3,2024-03-06 10:17,5,rain\n"
ORDERS += "4,2024-03-06 10:31,1,rain\n5,2024-03-07 16:59,2,sun\n"


def test_a_log_is_advised_to_be_totalled_and_the_advice_works(run):
    advice = run("inspect - --output -", stdin=ORDERS).stderr.partition("total them with ")[2].strip(".\n")
    result = run(f"inspect - {advice} --covariates sky --output -", stdin=ORDERS)
    frame = pd.read_csv(io.StringIO(result.stdout))
    assert (frame["y"].tolist(), frame["sky"].tolist()) == ([21, 0, 6, 2], ["sun", "sun", "rain", "sun"])
    assert "frequency: daily." in result.stderr


def test_the_start_of_a_fiscal_year_can_be_given(run):
    text = "FY,Quarter,sales\n2022,Q1,1\n2022,Q2,2\n2022,Q3,3\n"
    result = run("inspect - --fiscal-year 'ends June' --output -", stdin=text)
    assert pd.read_csv(io.StringIO(result.stdout))["ds"].tolist() == ["2021-07-01", "2021-10-01", "2022-01-01"]


@pytest.mark.parametrize("layout", ["wide", "long", "across"])
def test_a_series_that_inspect_leaves_out_is_shown_as_advised(run, layout):
    wide = pd.DataFrame(1.5, pd.date_range("2024", periods=3, name="date"), [f"shop {n}" for n in range(21)])
    frames = {"wide": wide, "long": wide.melt(var_name="shop", ignore_index=False), "across": wide.T}
    result = run("inspect -", stdin=frames[layout].to_csv())
    assert "shop 20" not in result.stdout
    assert "--column NAME shows another" in result.stderr
    assert "shop 20" in run("inspect - --column 'shop 20'", stdin=frames[layout].to_csv()).stdout
