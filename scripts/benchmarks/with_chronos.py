"""The default Forecaster, Chronos-2, and the default with Chronos-2 added, on the thirteen tasks and on chaotic series.

Needs the `chronos` extra. Chronos-2 takes a third of a second for each long history on one core, so --thin scores only
some series and windows of the larger tasks. Alone it is given the covariates and the last 2,048 values, as a member is.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from chronos import BaseChronosPipeline
from tasks import DECILES, forecast, load, score

from tsnets import Forecaster
from tsnets.datasets import lorenz, mackey_glass

CHRONOS, CONTEXT = "amazon/chronos-2", 2048
COLUMNS = [f"forecast-q-{100 * decile:.0f}" for decile in DECILES]
FEWER_SERIES = {
    "m4_hourly": 30,
    "m4_weekly": 30,
    "nn5_daily": 30,
    "hospital": 100,
    "car_parts": 100,
    "covid_deaths": 100,
}
FEWER_WINDOWS = {"ett": 3, "epf_be": 10, "epf_fr": 10, "epf_np": 10}


def by_chronos(pipeline: Any, histories: list[pd.DataFrame], futures: list[pd.DataFrame]) -> np.ndarray:
    """The deciles of each step, `[series * horizon, 9]`."""
    covariates = [name for name in histories[0] if name not in ("unique_id", "ds", "y")]
    inputs = [
        {
            "target": past["y"].to_numpy(float)[-CONTEXT:].copy(),
            "past_covariates": {name: past[name].to_numpy(float)[-CONTEXT:].copy() for name in covariates},
            "future_covariates": {name: future[name].to_numpy(float).copy() for name in covariates},
        }
        for past, future in zip(histories, futures, strict=True)
    ]
    found = pipeline.predict_quantiles(inputs, len(futures[0]), quantile_levels=DECILES, batch_size=32)[0]
    return torch.cat(found).flatten(0, 1).numpy()


def chronos_alone(pipeline: Any, frame: pd.DataFrame, task: Any) -> pd.DataFrame:
    starts = [
        (rows, len(rows) - task.horizon * n)
        for _, rows in frame.groupby("unique_id")
        for n in range(1, task.windows + 1)
    ]
    histories, futures = (
        [rows[:start] for rows, start in starts],
        [rows[start:][: task.horizon] for rows, start in starts],
    )
    steps = pd.concat(futures, ignore_index=True)[["unique_id", "ds"]]
    return steps.join(pd.DataFrame(by_chronos(pipeline, histories, futures), columns=COLUMNS))


def on_task(pipeline: Any, folder: Path, task: Any, thin: bool) -> dict[str, float]:
    frame = load(folder, task, development=False)
    if thin:
        names = frame["unique_id"].unique()
        kept = names[np.linspace(0, len(names) - 1, FEWER_SERIES.get(task.task, len(names))).round().astype(int)]
        frame, task = (
            frame[frame["unique_id"].isin(kept)],
            task._replace(windows=FEWER_WINDOWS.get(task.task, task.windows)),
        )
    default = forecast(frame, task)
    alone = default.drop(columns=COLUMNS).merge(chronos_alone(pipeline, frame, task))
    scored = {"default": default, "Chronos-2": alone, "both": forecast(frame, task, extra_members=[CHRONOS])}
    return {name: score(each)["pinball"] for name, each in scored.items()}


def on_rule(pipeline: Any, values: np.ndarray, horizon: int) -> dict[str, float]:
    """Four windows after one fit. The loss is in standard deviations of the series."""
    series, starts = pd.DataFrame({"y": values}), range(len(values) - 4 * horizon, len(values), horizon)
    found = {"Chronos-2": by_chronos(pipeline, [series[:n] for n in starts], [series[n:][:horizon] for n in starts])}
    for name, members in {"default": [], "both": [CHRONOS]}.items():
        model = Forecaster(horizon, extra_members=members).fit(values[: starts[0]])
        found[name] = np.vstack([model.predict(values[:n], quantiles=DECILES)[COLUMNS] for n in starts])
    errors = {name: (values[starts[0] :, None] - deciles) / values.std() for name, deciles in found.items()}
    return {name: 2 * np.mean(each * (DECILES - 1.0 * (each < 0))) for name, each in errors.items()}


def logistic_map(length: int) -> np.ndarray:
    values = [0.3]
    while len(values) < length:
        values.append(3.8 * values[-1] * (1 - values[-1]))
    return np.array(values)


RULES = {
    "mackey_glass": (mackey_glass(1200), 50),
    "lorenz": (lorenz(1200, dt=0.05)[:, 0], 30),
    "logistic_map": (logistic_map(600), 6),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tasks.csv")
    parser.add_argument("--tasks", nargs="+", help=f"by default the thirteen; also {', '.join(RULES)}")
    parser.add_argument("--thin", action="store_true")
    arguments, rows = parser.parse_args(), {}
    tasks = {task.task: task for task in pd.read_csv(arguments.data / "tasks.csv").itertuples()}
    pipeline = BaseChronosPipeline.from_pretrained(CHRONOS)
    for name in arguments.tasks or tasks:
        start = time.process_time()
        losses = (
            on_rule(pipeline, *RULES[name])
            if name in RULES
            else on_task(pipeline, arguments.data, tasks[name], arguments.thin)
        )
        rows[name] = losses | {"both over the better": losses["both"] / min(losses["default"], losses["Chronos-2"])}
        print(
            name,
            *(f"{key} {value:.4f}," for key, value in rows[name].items()),
            f"{time.process_time() - start:.0f} s",
            flush=True,
        )
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
