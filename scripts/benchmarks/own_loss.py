"""What evolving on a cost gains, out of sample, over training on squared error.

The series is the yearly sunspot number that statsmodels ships. A forecast that is too low costs four times as much as
one that is too high. The last 100 years are forecast one year ahead, by networks that never saw them.
"""

import argparse

import numpy as np
import statsmodels.api as sm
import torch

from tsnets import Forecaster


def cost(prediction: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    return torch.where(prediction < target, 4 * (target - prediction), prediction - target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    values = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
    for name, loss in (("squared error", "mse"), ("the cost", cost)):
        costs = []
        for seed in seeds:
            frame = Forecaster(1, model="mlp", loss=loss, seed=seed).cross_validation(values, 100, refit=False)
            costs.append(float(cost(torch.tensor(list(frame["forecast"])), torch.tensor(list(frame["y"]))).mean()))
        print(f"trained on {name}: mean cost {np.mean(costs):.1f} (from {min(costs):.1f} to {max(costs):.1f})")


if __name__ == "__main__":
    main()
