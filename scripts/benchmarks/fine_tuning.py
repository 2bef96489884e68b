"""The shortest Lightning script, fine-tuning `PriorFitted` on each group of the M3 competition.

Needs the `bench` extra. `m3.py` gives AutoETS's figures for the same series.
"""

import argparse

import lightning
import numpy as np
from m3 import FREQUENCIES, Task, load

from tsnets import PriorFitted, metrics
from tsnets.datasets import PanelDataModule
from tsnets.trainers import Backprop

CONTEXT, STEPS = 128, 100


def errors(task: Task, rate: float | None, steps: int) -> dict[str, str]:
    """The sMAPE and the MASE before the fit and after it."""
    data = PanelDataModule(task.histories, CONTEXT, task.truth.shape[1])
    module = Backprop(PriorFitted.pretrained(periods=[task.season]), lr=rate)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(max_steps=steps, accelerator="cpu", enable_model_summary=False, **quiet)

    def scores() -> str:
        points = (
            data.to_frame(trainer.predict(module, datamodule=data))["forecast"].to_numpy().reshape(task.truth.shape)
        )
        scaled = [
            metrics.mase(*row, season=task.season) for row in zip(points, task.truth, task.histories, strict=True)
        ]
        return f"sMAPE {np.mean(metrics.smape(points, task.truth)):.2f}, MASE {np.mean(scaled):.3f}"

    before = scores()
    trainer.fit(module, datamodule=data)
    return {"as shipped": before, "fine-tuned": scores()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=FREQUENCIES, default=list(FREQUENCIES))
    parser.add_argument("--development", action="store_true", help="score the ends of the training parts instead")
    parser.add_argument("--rate", type=float, help="a constant learning rate, in place of the default")
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    for group in arguments.groups:
        found = errors(load(group, arguments.development), arguments.rate, arguments.steps)
        print(f"{group}: " + "; ".join(f"{name} {scores}" for name, scores in found.items()), flush=True)


if __name__ == "__main__":
    main()
