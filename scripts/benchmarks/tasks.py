"""The default Forecaster on thirteen public tasks, beside the published scores of pretrained foundation models.

The folder has `tasks.csv` and a long table for each data set. The test part of a task is the last `windows` horizons
of each series. One fit on what precedes it forecasts each window from everything before that window.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from tsnets import Forecaster

DECILES = [tenth / 10 for tenth in range(1, 10)]
UNPUBLISHED = [
    {"task": "bike_sharing", "files": "bike_sharing", "horizon": 24, "windows": 20, "season": 24},
    {"task": "orange_juice", "files": "orange_juice", "horizon": 8, "windows": 1, "season": 1},
    {"task": "pedestrians", "files": "pedestrians", "horizon": 28, "windows": 10, "season": 7},
]
"""Sets with covariates and shocks that have no published score."""


def load(folder: Path, task: Any, development: bool) -> pd.DataFrame:
    """A task's series. For `development` the test part is cut off, so that the windows before it are scored."""
    frame = pd.concat([pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["ds"]) for name in task.files.split()])
    if frame.shape[1] > 3:
        frame = with_every_date(frame)
    if development:
        steps_to_end = frame.groupby("unique_id").cumcount(ascending=False)
        frame = frame[steps_to_end >= task.horizon * task.windows]
    return frame.reset_index(drop=True)


def with_every_date(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a date that has no row a blank value, and the covariates of the date before."""
    step = frame.groupby("unique_id")["ds"].diff().min()
    complete = frame.set_index("ds").groupby("unique_id", sort=False).resample(step, origin="start").asfreq()
    complete = complete.drop(columns="unique_id", errors="ignore").reset_index()
    return complete.ffill().assign(y=complete["y"])


def forecast(frame: pd.DataFrame, task: Any, **settings: Any) -> pd.DataFrame:
    """Every window's deciles. A series that stops early is still cut where the others are."""
    covariates = [name for name in frame.columns if name not in ("unique_id", "ds", "y")]
    steps_to_end = frame.groupby("unique_id").cumcount(ascending=False)
    model = Forecaster(task.horizon, future_covariates=covariates, **settings)
    model.fit(frame[steps_to_end >= task.horizon * task.windows])
    windows = []
    for hidden in range(task.horizon * task.windows, 0, -task.horizon):
        history, coming = frame[steps_to_end >= hidden], frame[steps_to_end.between(hidden - task.horizon, hidden - 1)]
        coming = coming[coming["unique_id"].isin(coming.dropna(subset="y")["unique_id"])]
        history = history[history["unique_id"].isin(coming["unique_id"])]
        predicted = deciles(model, history, frame[["unique_id", "ds", *covariates]] if covariates else None)
        predicted["late"] = 2 * predicted.groupby("unique_id").cumcount() >= task.horizon
        scored = predicted.merge(coming[["unique_id", "ds", "y"]])
        windows.append(scored.assign(scale=scored["unique_id"].map(seasonal_change(history, task.season))))
    return pd.concat(windows).dropna(subset="y")


def deciles(model: Forecaster, history: pd.DataFrame, future: pd.DataFrame | None) -> pd.DataFrame:
    return model.predict(history, quantiles=DECILES, future=future)


def seasonal_change(history: pd.DataFrame, season: int) -> pd.Series:
    """Each series' mean absolute change over one season, by which its errors are divided."""
    return history.groupby("unique_id")["y"].diff(season).abs().groupby(history["unique_id"]).mean()


def score(scored: pd.DataFrame) -> dict[str, float]:
    inside = scored["y"].between(scored["forecast-q-10"], scored["forecast-q-90"])
    early, late = 100 * inside.groupby(scored["late"].to_numpy()).mean()
    scored = scored[scored["scale"] > 0]
    quantiles = scored[[f"forecast-q-{100 * decile:.0f}" for decile in DECILES]].to_numpy()
    errors = (scored["y"].to_numpy()[:, None] - quantiles) / scored["scale"].to_numpy()[:, None]
    pinball = np.maximum(errors * DECILES, errors * (np.array(DECILES) - 1))
    return {"MASE": np.abs(errors[:, 4]).mean(), "pinball": 2 * pinball.mean(), "early in 80%": early, "late": late}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tasks.csv")
    parser.add_argument(
        "--tasks", nargs="+", help="by default the thirteen; also bike_sharing, orange_juice, pedestrians"
    )
    parser.add_argument("--development", action="store_true", help="score the windows before the test part instead")
    parser.add_argument("--effort", type=float, default=1)
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.cores)
    published = pd.read_csv(arguments.data / "tasks.csv")
    tasks = pd.concat([published, pd.DataFrame(UNPUBLISHED)]).set_index("task")
    rows = []
    for task in tasks.loc[arguments.tasks or published["task"]].itertuples():
        frame = load(arguments.data, task, arguments.development)
        start = time.perf_counter()
        scores = score(forecast(frame, task, seed=arguments.seed, effort=arguments.effort))
        ratio = np.nan if arguments.development else scores["MASE"] / task.foundation
        rows.append({"task": task.Index, **scores, "over foundation": ratio, "seconds": time.perf_counter() - start})
        print(f"{task.Index}: MASE {scores['MASE']:.3f}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).set_index("task")
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    table.loc["geometric mean", "seconds"] = np.nan
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), f"\n{table['seconds'].sum():.0f} seconds in all")


if __name__ == "__main__":
    main()
