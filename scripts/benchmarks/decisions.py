"""What comes after the forecast: stock for a lead time, a cost of one's own, and totals that add up.

It needs the `bench` extra for M3, and the folder of benchmark tasks for the car parts and Australian tourism.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from m3 import load

from tsnets import Forecaster

LEAD_TIME, TARGET = 6, 0.95
QUANTILE = "forecast-q-95"


def split(frame: pd.DataFrame, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    by_series = frame.groupby("unique_id", sort=False)
    return by_series.head(-steps), by_series.tail(steps)


def stock(history: pd.DataFrame, truth: np.ndarray) -> pd.DataFrame:
    """Four ways to find the stock that covers the lead time. `truth` is each series' total over it."""
    start = time.process_time()
    model = Forecaster(LEAD_TIME).fit(history)
    seconds = {"fit": time.process_time() - start}
    for name, answer in (("fitted values", model.fitted_values), ("200 paths", lambda: model.sample(200))):
        start = time.process_time()
        answer()
        seconds[name] = time.process_time() - start
    print("Seconds:", {name: round(spent, 1) for name, spent in seconds.items()})

    steps = model.predict(quantiles=TARGET)
    point, high = (steps[name].to_numpy().reshape(-1, LEAD_TIME) for name in ("forecast", QUANTILE))
    rolling = history.assign(y=history.groupby("unique_id")["y"].transform(lambda y: y.rolling(LEAD_TIME).sum()))
    last = slice(LEAD_TIME - 1, None, LEAD_TIME)
    stocks = {
        "cumulative=True": model.predict(cumulative=True, quantiles=TARGET)[QUANTILE].to_numpy()[last],
        "a model of the rolling sums": Forecaster(LEAD_TIME)
        .fit(rolling)
        .predict(quantiles=TARGET)[QUANTILE]
        .to_numpy()[last],
        "the sum of the quantiles": high.sum(1),
        "the root sum of squares": point.sum(1) + np.linalg.norm(high - point, axis=1),
    }
    errors = pd.DataFrame(stocks).rsub(truth, axis=0)
    safety = pd.DataFrame(stocks).sub(point.sum(1), axis=0).sum() / truth.sum()
    pinball = (errors * (TARGET - (errors < 0))).sum() / truth.sum()
    return pd.DataFrame(
        {"covered %": 100 * (errors <= 0).mean(), "safety stock %": 100 * safety, "pinball %": 100 * pinball}
    )


def cost(prediction: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    return torch.where(prediction < target, 4 * (target - prediction), prediction - target)


def own_loss(history: pd.DataFrame, truth: np.ndarray) -> pd.Series:
    forecasts = {
        "loss=cost": Forecaster(LEAD_TIME, loss=cost).fit(history).predict()["forecast"],
        "the default's 80% quantile": Forecaster(LEAD_TIME).fit(history).predict(quantiles=0.8)["forecast-q-80"],
        "model='mlp', loss=cost": Forecaster(LEAD_TIME, model="mlp", loss=cost).fit(history).predict()["forecast"],
    }
    return pd.Series(
        {name: float(cost(torch.tensor(list(each)), torch.tensor(truth)).mean()) for name, each in forecasts.items()}
    )


def totals(bottom: pd.DataFrame) -> pd.Series:
    """The sum of the bottom series' forecasts over the forecast of their total, which is fitted beside them."""
    total = bottom.groupby("ds", as_index=False)["y"].sum().assign(unique_id="total")
    found = Forecaster(8).fit(pd.concat([bottom, total])).predict(mean=True)
    sums = found.groupby(found["unique_id"] == "total")[["forecast", "forecast-mean"]].sum()
    return sums.loc[False] / sums.loc[True]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tasks.csv")
    parser.add_argument("--development", action="store_true", help="score the ends of the training parts instead")
    parts = ["m3", "car_parts", "own_loss", "tourism"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    m3 = load("monthly", arguments.development)
    names, truth = m3.frame["unique_id"].unique(), m3.truth[:, :LEAD_TIME]

    def read(name: str, test_steps: int) -> pd.DataFrame:
        frame = pd.read_csv(arguments.data / f"{name}.csv.gz", parse_dates=["ds"])[["unique_id", "ds", "y"]]
        return split(frame, test_steps)[0] if arguments.development else frame

    if "m3" in arguments.parts:
        print(stock(m3.frame[m3.frame["unique_id"].isin(names[:1000])], truth[:1000].sum(1)).round(2))
    if "car_parts" in arguments.parts:
        frame = read("car_parts", 12)
        frame = frame[frame["y"].notna().groupby(frame["unique_id"]).transform("all")]
        history, coming = split(frame[frame["unique_id"].isin(frame["unique_id"].unique()[::2][:1000])], LEAD_TIME)
        print(stock(history, coming["y"].to_numpy().reshape(-1, LEAD_TIME).sum(1)).round(2))
    if "own_loss" in arguments.parts:
        print(own_loss(m3.frame[m3.frame["unique_id"].isin(names[::48])], truth[::48].ravel()).round(1))
    if "tourism" in arguments.parts:
        print(totals(read("tourism", 8)).round(3))


if __name__ == "__main__":
    main()
