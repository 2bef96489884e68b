"""Table 1 of Junior and Ferreira, "A Hybrid Method for Tuning Neural Network for Time Series Forecasting".

GRASPES evolves a network's weights, lags and hidden units to predict a stock index one step ahead. The series is scaled
to [0, 1] and split 50/25/25 into training, validation and test. The later data follow the test part: first a stretch as
long as it, then all that there is.
"""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from lightning import Trainer
from report import QUIET, Table, run

from tsnets import MaskedMLP, metrics
from tsnets.datasets import SeriesDataModule, load_series
from tsnets.population import Evaluator
from tsnets.trainers import GRASPES, Evolution

SEEDS, RESTARTS = 10, 3
PAPER = {
    "Dow Jones": {"Theil's U": 0.9871, "MSE": 8.2345e-4, "MAPE": 9.68, "ARV": 3.33e-2, "POCID": 54.0845},
    "S&P 500": {"Theil's U": 0.9477, "MSE": 9.632e-5, "MAPE": 0.8658, "ARV": 7.3171e-3, "POCID": 84.78},
}


def evolve(net: MaskedMLP, data: SeriesDataModule, steps: int) -> tuple[torch.Tensor, int]:
    """Return each seed's best network on validation, and which seed's is the best of all."""
    algorithm = GRASPES(net, 128, restructure=1.0, clear_unused=False, min_gain=1e-3, patience=150, shrink=0.98)
    module = Evolution(net, algorithm, runs=SEEDS * RESTARTS, seed=0, select="validation", generations_per_step=20)
    Trainer(max_steps=steps, **QUIET).fit(module, datamodule=data)
    losses, restart = module.losses.view(SEEDS, RESTARTS).min(dim=1)
    return module.vectors.view(SEEDS, RESTARTS, -1)[torch.arange(SEEDS), restart], int(losses.argmin())


def score(prediction: np.ndarray, actual: np.ndarray, previous: np.ndarray) -> dict[str, np.ndarray]:
    measures = {
        "Theil's U": partial(metrics.theil_u, previous=previous),
        "MSE": metrics.mse,
        "MAPE": metrics.mape,
        "ARV": metrics.arv,
        "POCID": metrics.pocid,
    }
    return {name: measure(prediction, actual) for name, measure in measures.items()}


def study(name: str, series: np.ndarray, length: int, steps: int) -> Table:
    """The paper has the first `length` values of `series`."""
    values = (series - series[:length].min()) / np.ptp(series[:length])  # As in the paper, this sees the test part.
    quarter = length // 4
    test = length - quarter
    parts = {"train": (0, test - quarter), "validation": (test - quarter, test), "test": (test, len(values))}
    data = SeriesDataModule(values, lags=10, warmup=0, **parts)
    # The test part leaves the range of the training part, and a gentle sigmoid carries a trend further beyond it.
    net = MaskedMLP(10, hidden=10, activation="tanh", gain=0.1, seed=0)
    vectors, chosen = evolve(net, data, steps)

    evolved = data.invert(Evaluator(net).predict(vectors, data.batch("test")[0]), "test")[..., 0]
    lags, units = (int(switches.sum()) for switches in net.split(vectors[chosen])[1:])
    actual, previous = values[test:], values[test - 1 : -1]
    methods = {"Random walk": previous, "GRASPES": evolved, f"Best on validation, {lags}-{units}-1": evolved[chosen]}
    spans = slice(quarter), slice(quarter, 2 * quarter), slice(quarter, None)
    table = Table(name, ("Paper's protocol", f"Next {quarter}", f"All {len(values) - length:,} later"))
    for measure, paper in PAPER[name].items():
        for method, prediction in methods.items():
            scores = [score(prediction[..., span], actual[span], previous[span])[measure] for span in spans]
            paper_figure = paper if method == "GRASPES" else None
            table.add(method, measure, paper_figure, *scores, higher_is_better=measure == "POCID")
    return table


def reproduce(folder: Path | None, quick: bool) -> list[Table]:
    dow = load_series("djia_daily", folder).set_index("ds")["y"]["1998-01-01":]
    standard = load_series("sp500_monthly", folder).set_index("ds")["y"]["1970-01-01":]
    steps = 1 if quick else 75
    return [
        study("Dow Jones", dow.to_numpy(), len(dow[:"2003-08-26"]), steps),
        study("S&P 500", np.log(standard.to_numpy()), 369, steps),
    ]


if __name__ == "__main__":
    run(reproduce, __doc__)
