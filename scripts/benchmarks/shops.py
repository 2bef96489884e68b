"""Weekly sales of orange juice, driven by prices and advertising: established series, and new stores.

The peers are a log-log regression for each series and gradient boosting on all, which needs scikit-learn. The score is
the sum of the absolute errors over the sum of the sales. Each window of eight weeks gets a fit of its own.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from tasks import with_every_date

from tsnets import Forecaster

HORIZON, COVARIATES = 8, ["price", "deal", "feat"]
LOW, HIGH = "forecast-lo-80", "forecast-hi-80"
NEW_STORES = slice(None, None, 8)
WEEKS_KNOWN = 0, 1, 2, 4, 8, 13, 26, 52


def load(folder: Path, stores: int | None) -> pd.DataFrame:
    frame = with_every_date(pd.read_csv(folder / "orange_juice.csv.gz", parse_dates=["ds"]))
    frame[["store", "brand"]] = frame["unique_id"].str.split("_", expand=True)
    return frame[frame["store"].isin(frame["store"].unique()[:stores])]


def split(frame: pd.DataFrame, windows_back: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The history and the window of those series that have a value just before it and reach its end."""
    weeks = np.sort(frame["ds"].unique())
    last, end = (weeks[-1 - HORIZON * back] for back in (windows_back + 1, windows_back))
    whole = set(frame[frame["ds"] == last].dropna()["unique_id"]) & set(frame[frame["ds"] == end]["unique_id"])
    frame = frame[frame["unique_id"].isin(whole) & (frame["ds"] <= end)]
    return frame[frame["ds"] <= last], frame[frame["ds"] > last]


def log_log(history: pd.DataFrame, window: pd.DataFrame) -> pd.Series:
    def design(rows: pd.DataFrame) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), np.log(rows["price"]), rows["deal"], rows["feat"]])

    known = history.dropna().groupby("unique_id")
    slopes = {name: np.linalg.lstsq(design(rows), np.log(rows["y"]))[0] for name, rows in known}
    return pd.Series(np.exp((design(window) * np.stack(window["unique_id"].map(slopes))).sum(1)), window.index)


def boosting(history: pd.DataFrame, window: pd.DataFrame) -> pd.Series:
    """On the logarithm of sales over the series' usual, from the covariates, the relative price and the brand."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    history = history.dropna()
    usual = np.log(history.set_index("unique_id")[["y", "price"]]).groupby(level=0).mean()

    def design(rows: pd.DataFrame) -> pd.DataFrame:
        level, price = usual.loc[rows["unique_id"]].to_numpy().T
        brand = pd.Categorical(rows["brand"], history["brand"].unique())
        return rows[COVARIATES].assign(level=level, discount=np.log(rows["price"]) - price, brand=brand)

    known, coming = design(history), design(window)
    model = HistGradientBoostingRegressor(loss="absolute_error", max_iter=300, random_state=0)
    return np.exp(coming["level"] + model.fit(known, np.log(history["y"]) - known["level"]).predict(coming))


def established(history: pd.DataFrame, window: pd.DataFrame, model: str) -> pd.DataFrame:
    fitted = Forecaster(HORIZON, model=model, future_covariates=COVARIATES).fit(history)
    peers = window.assign(log_log=log_log(history, window), boosting=boosting(history, window))
    return fitted.predict(future=window.drop(columns="y"), level=[80]).merge(peers).dropna()


def new_stores(history: pd.DataFrame, window: pd.DataFrame, model: str) -> pd.DataFrame:
    """`copied` is the median of the forecasts for the same brand in the other stores."""
    new = history["store"].unique()[NEW_STORES]
    fitted = Forecaster(HORIZON, model=model, future_covariates=COVARIATES, static_covariates=["brand"])
    others = fitted.fit(history[~history["store"].isin(new)]).predict(future=window[~window["store"].isin(new)])
    copied = others.merge(window).groupby(["brand", "ds"])["forecast"].median().rename("copied").reset_index()
    history, window = (rows[rows["store"].isin(new)] for rows in (history, window))
    found = []
    for weeks in WEEKS_KNOWN:
        rows = pd.concat([history.groupby("unique_id").tail(weeks), window.assign(y=np.nan)])
        found.append(fitted.predict(rows, level=[80]).assign(weeks=weeks))
    return pd.concat(found).merge(window).merge(copied).dropna()


def score(rows: pd.DataFrame, peers: list[str]) -> pd.Series:
    errors = rows[["forecast", *peers]].sub(rows["y"], axis=0).abs().sum() / rows["y"].sum()
    inside = rows["y"].between(rows[LOW], rows[HIGH])
    return pd.concat([errors, pd.Series({"in 80%": inside.mean(), "advertised": inside[rows["feat"] > 0].mean()})])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds orange_juice.csv.gz")
    parser.add_argument("--development", action="store_true", help="score four windows before the last two instead")
    parser.add_argument("--new-stores", action="store_true")
    parser.add_argument("--stores", type=int, help="by default all 83, of 11 series each")
    parser.add_argument("--model", default="auto")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    frame, run = load(arguments.data, arguments.stores), new_stores if arguments.new_stores else established
    windows = range(2, 6) if arguments.development else range(2)
    rows = pd.concat([run(*split(frame, back), arguments.model).assign(window=back) for back in windows])
    by, peers = ("weeks", ["copied"]) if arguments.new_stores else ("window", ["log_log", "boosting"])
    table = rows.groupby(by).apply(score, peers)
    table.loc["all"] = score(rows, peers)
    print(table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
