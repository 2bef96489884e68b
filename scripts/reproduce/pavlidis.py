"""Table 1 of Pavlidis and Vrahatis, "Time Series Forecasting Using Computational Intelligence Methods".

A recurrent 5-5-1 network predicts the Santa Fe laser one step ahead. It is trained on points 1-1,000, by BPTT and by
six strategies of differential evolution, and tested on points 1,001-1,100. The later data are points 1,101-10,093.
"""

from pathlib import Path

import numpy as np
import torch
from lightning import Trainer
from report import QUIET, Table, run

from tsnets import MLP, RecurrentMLP, metrics
from tsnets.datasets import SeriesDataModule, Standardize, load_series
from tsnets.population import Evaluator
from tsnets.trainers import Backprop, DifferentialEvolution, Evolution

SEEDS = 10
TRAIN, TEST = 1000, 100
PAPER_NMSE = {  # The means of Table 1. Its scaling is not given, so only the NMSE can be compared.
    "best/1": 0.62,
    "rand/1": 0.68,
    "current-to-best/1": 0.70,
    "best/2": 0.66,
    "rand/2": 0.78,
    "trigonometric": 0.70,
}


def laser(values: np.ndarray, lags: int, delay: int) -> SeriesDataModule:
    """The test part is all that follows the training part: the paper's 100 points, then the later data."""
    return SeriesDataModule(
        values, lags, delay=delay, train=(0, TRAIN), validation=0, test=(TRAIN, len(values)), transform=Standardize()
    )


def fit(module: Evolution | Backprop, data: SeriesDataModule, steps: int) -> np.ndarray:
    """Train, and return every seed's predictions of the test part, `[seeds, time]`."""
    Trainer(max_steps=steps, **QUIET).fit(module, datamodule=data)
    prediction = Evaluator(module.net).predict(module.vectors, data.batch("test")[0])
    return data.invert(prediction, "test")[..., 0]


def reproduce(folder: Path | None, quick: bool) -> list[Table]:
    values = load_series("santafe_a", folder)["y"].to_numpy()
    data = laser(values, lags=5, delay=2)
    predictions = {"Naive": (None, values[TRAIN - 1 : -1])}

    bptt = Backprop(RecurrentMLP(5, [5], seed=0), optimizer="sgd", lr=0.1, members=SEEDS, seed=0)
    predictions["BPTT"] = 1.05, fit(bptt, data, steps=1 if quick else 1500)

    for number, (strategy, paper) in enumerate(PAPER_NMSE.items(), start=1):
        net = RecurrentMLP(5, [5], seed=0)
        algorithm = DifferentialEvolution(
            30, strategy=strategy, mutation=0.5, crossover=0.7, trigonometric=0.1, spread=0.25
        )
        center = torch.zeros_like(net.vector())  # The first weights are then uniform within `spread` of zero.
        module = Evolution(net, algorithm, runs=SEEDS, seed=0, center=center, generations_per_step=30)
        predictions[f"DE{number}, {strategy}"] = paper, fit(module, data, steps=1 if quick and number > 1 else 10)

    lbfgs = Backprop(MLP(10, [12], seed=0), optimizer="lbfgs", members=SEEDS, seed=0)
    predictions["MLP 10-12-1, L-BFGS"] = None, fit(lbfgs, laser(values, lags=10, delay=1), steps=1 if quick else 100)

    table, actual = Table("Laser, one step ahead"), values[TRAIN:]
    for measure in (metrics.nmse, metrics.mre, metrics.rmse):
        for method, (paper, prediction) in predictions.items():
            scores = [measure(prediction[..., part], actual[part]) for part in (slice(TEST), slice(TEST, None))]
            table.add(method, measure.__name__.upper(), paper if measure is metrics.nmse else None, *scores)
    return [table]


if __name__ == "__main__":
    run(reproduce, __doc__)
