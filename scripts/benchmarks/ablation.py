"""What each part of the default forecaster earns: the change in pinball loss when it alone is taken out.

Each set is fitted once, and scored on windows before its test part. Without a member, the others are weighed and
calibrated again on the same holdout. The other parts are switched off in the fitted module.
"""

import argparse
import copy
import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import m3
import numpy as np
import pandas as pd
import tasks
import torch

from tsnets import Forecaster
from tsnets.datasets import mackey_glass
from tsnets.forecast.combination import fitting
from tsnets.forecast.model.module import Combination

DECILES = np.arange(1, 10) / 10
MEMBERS = "pretrained", "quantile networks", "window networks", "evolved networks", "autoregression"
Change = Callable[[Combination], Any]


def sets(folder: Path) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """The name, the series and the horizon of each. The last horizon is scored."""
    yield "M3 monthly", m3.load("monthly", False, 5).frame, 18
    yield "M3 yearly", m3.load("yearly", False, 2).frame, 6
    published = pd.read_csv(folder / "tasks.csv").set_index("task")
    for name, every in (("hospital", 4), ("m4_hourly", 10), ("nn5_daily", 4)):
        frame = tasks.load(folder, published.loc[name], development=True)
        yield name, frame[frame["unique_id"].isin(frame["unique_id"].unique()[::every])], published.loc[name, "horizon"]
    random, days = np.random.default_rng(0), pd.date_range("2022-01-01", periods=430)
    paydays = 100 * (1 + 0.3 * (days.day_of_week == 5)) * (1 + 0.6 * days.is_month_end)
    year = np.resize(1 + 0.5 * np.sin(np.arange(12) * np.pi / 6), 60) * np.exp(0.05 * random.normal(size=(30, 60)))
    year[::2, :40] = np.nan
    made = {
        "month ends": (paydays * np.exp(0.05 * random.normal(size=(6, 430))), days, 35),
        "new products": (100 * year, pd.date_range("2020", periods=60, freq="MS"), 12),
        "odd period": ([np.arange(400) % 37 + random.normal(size=400)], range(400), 40),
        "exact repeats": ([np.resize(random.uniform(1, 9, 12), 84) for _ in range(4)], range(84), 12),
        "chaos": ([mackey_glass(640)], range(640), 40),
    }
    for name, (rows, dates, horizon) in made.items():
        frames = [pd.DataFrame({"unique_id": number, "ds": dates, "y": y}) for number, y in enumerate(rows)]
        yield name, pd.concat(frames, ignore_index=True).dropna(), horizon


def without_members(names: list[str], judged: tuple[Any, ...]) -> Change:
    def change(combination: Combination) -> None:
        holdout, prior, *others = judged
        kept = torch.tensor([name not in names for name in combination.names])
        holdout = dataclasses.replace(holdout, quantiles=holdout.quantiles[:, kept], trust=holdout.trust[:, kept])
        verdict, _ = fitting._judge(holdout, prior[kept] / prior[kept].sum(), *others)
        combination.weights.zero_()[:, kept] = verdict.weights
        combination.series_stretch, combination.step_stretch = verdict.series_stretch, verdict.step_stretch

    return change


def changes(judged: tuple[Any, ...]) -> dict[str, Change]:
    return {name: without_members([name], judged) for name in MEMBERS} | {
        "naive, seasonal naive": without_members(["naive", "seasonal naive"], judged),
        "learnt weights": lambda own: own.weights.copy_(judged[1]),
        "calibration": lambda own: (own.series_stretch.fill_(1), own.step_stretch.fill_(1)),
        "special days": lambda own: own.effects.special.zero_(),
        "lending by peers": lambda own: (
            own.effects.ranges.peers.youth.zero_(),
            own.effects.seasons.__delitem__(slice(None)),
        ),
        "search for a period": lambda own: setattr(own, "search", False),
    }


def loss(model: Forecaster, coming: pd.DataFrame, scales: pd.Series) -> float:
    found = model.predict(quantiles=DECILES).merge(coming).dropna()
    errors = found.filter(like="-q-").rsub(found["y"], axis=0).div(found["unique_id"].map(scales), axis=0).to_numpy()
    return float(np.mean(errors * (DECILES - (errors < 0))))


def measure(frame: pd.DataFrame, horizon: int) -> dict[str, float]:
    history, coming = frame.groupby("unique_id").head(-horizon), frame.groupby("unique_id").tail(horizon)
    with (
        mock.patch.object(fitting, "_judge", wraps=fitting._judge) as judge,
        mock.patch.object(fitting, "_NEGLIGIBLE", 0),
    ):
        model = Forecaster(horizon).fit(history)
    scales = tasks.seasonal_change(history, 1)
    whole, found = loss(model, coming, scales), {}
    for name, change in changes(judge.call_args.args).items():
        other = copy.deepcopy(model)
        change(other._model("the ablation").combination)
        found[name] = loss(other, coming, scales) / whole
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tasks.csv")
    torch.set_num_threads(1)
    table = pd.DataFrame({name: measure(*each) for name, *each in sets(parser.parse_args().data)})
    print("Loss without each part, over that with it\n", table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
