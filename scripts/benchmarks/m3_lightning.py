"""A tuned Lightning script: one `WindowMLP`, trained on the monthly series of the M3 competition.

Needs the `bench` extra. The settings were chosen on the ends of the training parts, but the mirroring is not blind.
"""

import argparse
import time

import lightning
import numpy as np
from m3 import Task, load

from tsnets import WindowMLP, metrics
from tsnets.datasets import PanelDataModule
from tsnets.trainers import Backprop

CONTEXT, HORIZON, STEPS = 60, 18, 1500
RECENT_WINDOWS = 36  # of each series, so that the long ones do not outweigh the short


def forecast(task: Task, seed: int) -> np.ndarray:
    series = [np.log(values) for values in task.histories]
    mirrored = [-values for values in series[::2]]  # As in Forecaster, a third of the examples are upside down.
    data = PanelDataModule(
        series + mirrored, CONTEXT, HORIZON, validation=0, scaling="none", max_windows=RECENT_WINDOWS, seed=seed
    )
    net = WindowMLP(CONTEXT, HORIZON, hidden=[256, 256], seed=seed)
    module = Backprop(net, loss="mae", lr=0.003, weight_decay=0.3, schedule=lambda step: 1 - step / STEPS)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(max_steps=STEPS, accelerator="cpu", **quiet)
    trainer.fit(module, datamodule=data)
    logarithms = data.to_frame(trainer.predict(module, datamodule=data))["forecast"]
    return np.exp(logarithms.to_numpy().reshape(-1, HORIZON)[: len(series)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true", help="score the ends of the training parts instead")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    task, lines = load("monthly", arguments.development), []
    for seed in arguments.seeds:
        start, processor = time.perf_counter(), time.process_time()
        error = np.mean(metrics.smape(forecast(task, seed), task.truth))
        seconds = f"{time.perf_counter() - start:.0f} s ({time.process_time() - processor:.0f} s of processor time)"
        lines.append(f"seed {seed}: sMAPE {error:.2f} in {seconds}")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
