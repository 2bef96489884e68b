"""Free runs of systems that an input drives: the default forecaster beside a linear ARX model.

Each is fitted to one experiment. It is then given the first 50 outputs of another, and all its inputs.
"""

import argparse
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from driven_systems import SEEN, UNSEEN, System
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, lfiltic
from scipy.stats import gmean

from tsnets import Forecaster

GIVEN, HORIZON, SIMULATED = 50, 100, 1000
ORDERS = 1, 2, 3, 5, 10, 20, 30


class Task(NamedTuple):
    """Two experiments, each with the columns `u` and `y`."""

    train: pd.DataFrame
    test: pd.DataFrame

    @classmethod
    def simulated(cls, system: System) -> "Task":
        parts = system.experiment(system.fitted, 0), system.experiment(GIVEN + SIMULATED, 1)
        return cls(*(pd.DataFrame({"ds": range(len(u)), "u": u, "y": y}) for u, y in parts))

    @classmethod
    def measured(cls, file: Path) -> "Task":
        table = pd.read_csv(file)
        parts = (table.loc[table["part"] == part, ["u", "y"]] for part in ("train", "test"))
        return cls(*(part.reset_index(drop=True).reset_index(names="ds") for part in parts))

    def error(self, forecast: np.ndarray) -> float:
        return float(np.sqrt(np.mean((forecast - self.test["y"].to_numpy()[GIVEN:]) ** 2)))


def free_run(task: Task, seed: int) -> pd.DataFrame:
    model = Forecaster(HORIZON, future_covariates=["u"], seed=seed).fit(task.train)
    start, inputs = task.test[:GIVEN], task.test[GIVEN:].drop(columns="y")
    return model.predict(start, future=inputs, horizon=len(inputs), level=80)


def arx(task: Task) -> np.ndarray:
    """Least squares on lags of the output and the input. Their number is chosen by a free run of the last 30%."""
    cut = int(0.7 * len(task.train))
    trial = Task(task.train[:cut], task.train[cut - GIVEN :])
    return _arx(task, min(ORDERS, key=lambda order: np.nan_to_num(trial.error(_arx(trial, order)), nan=np.inf)))


def _arx(task: Task, order: int) -> np.ndarray:
    u, y = (sliding_window_view(task.train[name], order + 1)[:, ::-1] for name in "uy")
    weights = np.linalg.lstsq(np.column_stack([y[:, 1:], u, np.ones(len(u))]), y[:, 0], rcond=None)[0]
    poles, drive = np.r_[1, -weights[:order]], lfilter(weights[order:-1], 1, task.test["u"]) + weights[-1]
    return lfilter([1], poles, drive[GIVEN:], zi=lfiltic([1], poles, task.test["y"].to_numpy()[:GIVEN][::-1]))[0]


def draw(task: Task, run: pd.DataFrame, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    above.plot(task.test["ds"], task.test["y"], color="black", linewidth=1, label="measured")
    above.plot(run["ds"], arx(task), color="tab:orange", linewidth=1, label="linear ARX")
    above.plot(run["ds"], run["forecast"], color="tab:blue", label="tsnets, with its 80% interval")
    above.fill_between(run["ds"], run["forecast-lo-80"], run["forecast-hi-80"], color="tab:blue", alpha=0.2, lw=0)
    above.axvspan(0, GIVEN, color="0.9", label="given")
    above.set_ylabel("output")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    below.plot(task.test["ds"], task.test["u"], color="0.4", linewidth=1)
    below.set(xlabel="step", ylabel="input", xlim=(0, len(task.test)))
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+", choices=["tanks", "silverbox", "seen", "unseen", *SEEN, *UNSEEN])
    parser.add_argument("--data", default=os.environ.get("TSNETS_DATA"), help="the folder that holds driven/")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--plot", type=Path, help="a folder for a picture of each task's first seed")
    arguments = parser.parse_args()
    files, ratios = {"tanks": "tanks.csv", "silverbox": "silverbox.csv.gz"}, []
    names = [name for each in arguments.tasks for name in {"seen": SEEN, "unseen": UNSEEN}.get(each, [each])]
    if arguments.data is None and files.keys() & names:
        parser.error("name the folder of series with --data or TSNETS_DATA")
    print(f"{'':18}{'median RMSE (range)':>32}{'ARX':>10}{'ratio':>7}{'in 80%':>8}{'seconds':>9}")
    for name in names:
        is_measured, start = name in files, time.process_time()
        file = Path(arguments.data or "") / "driven" / files.get(name, "")
        task = Task.measured(file) if is_measured else Task.simulated((SEEN | UNSEEN)[name])
        runs, truth = [free_run(task, seed) for seed in range(arguments.seeds)], task.test["y"].to_numpy()[GIVEN:]
        errors, linear = [task.error(run["forecast"].to_numpy()) for run in runs], task.error(arx(task))
        held = np.mean([(run["forecast-lo-80"] <= truth) & (truth <= run["forecast-hi-80"]) for run in runs])
        ratios.append(np.median(errors) / linear)
        ours, seconds = f"{np.median(errors):.3g} ({min(errors):.3g} to {max(errors):.3g})", time.process_time() - start
        print(f"{name:18}{ours:>32}{linear:10.3g}{ratios[-1]:7.2f}{held:8.0%}{seconds / len(runs):9.1f}", flush=True)
        if arguments.plot:
            draw(task, runs[0], arguments.plot / f"{name}.png")
    print(f"{'geometric mean':60}{gmean(ratios):7.2f}")


if __name__ == "__main__":
    main()
