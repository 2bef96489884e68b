"""Tables 4.1 and 4.2 of Hulthén, "Improving Time Series Prediction using Recurrent Neural Networks and Evolutionary
Algorithms": a feedforward net, an evolved CTRNN and a CTRNN evolved from the feedforward net, one step ahead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import torch
from report import QUIET, Table, run
from torch import Tensor

from tsnets import CTRNN, MLP
from tsnets.datasets import Difference, FullBatch, RelativeDifference, SeriesDataModule, load_series, stack_runs
from tsnets.forecast.baselines import LinearSmoothing
from tsnets.metrics import rmse
from tsnets.networks import Network
from tsnets.population import Evaluator, load_vector
from tsnets.trainers import CTRNNGA, Backprop, Evolution

SEEDS, HIDDEN = 20, 5
PARTS = ("train", "validation", "test")
METHODS = ("FFNN", "RNN", "RNN from FFNN")

# The paper's (training, validation) figures: Table 4.1 for naive and then for METHODS, and Table 4.2 for METHODS.
PAPER_ERRORS = {
    "I": [(0.0183, 0.0213), (0.0191, 0.0208), (0.0216, 0.0208), (0.0182, 0.0206)],
    "Id": [(0.0183, 0.0213), (0.0171, 0.0207), (0.0178, 0.0203), (0.0173, 0.0204)],
    "II": [(0.0275, 0.0163), (0.0233, 0.0161), (0.0234, 0.0154), (0.0228, 0.0159)],
    "IId": [(0.0275, 0.0163), (0.0229, 0.0160), (0.0251, 0.0157), (0.0243, 0.0156)],
    "IIId": [(0.0704, 0.0564), (0.0677, 0.0535), (0.0675, 0.0530), (0.0673, 0.0530)],
}
PAPER_GAINS = {
    "I": [(-3.92, 2.20), (-17.53, 1.93), (0.94, 3.12)],
    "Id": [(6.90, 2.42), (2.77, 4.39), (5.79, 4.01)],
    "II": [(15.52, 1.19), (14.95, 5.50), (17.11, 2.84)],
    "IId": [(17.02, 2.04), (8.71, 4.09), (11.62, 4.12)],
    "IIId": [(3.89, 5.08), (4.11, 6.01), (4.50, 5.89)],
}


@dataclass
class Problem:
    """One row of the tables. The test part of `data` is what came after the paper."""

    name: str
    data: SeriesDataModule  # the series as the networks see it
    unit: float  # turns their errors into the paper's, which are shares of the series' range

    @property
    def is_change(self) -> bool:
        return self.name.endswith("d")

    def errors(self, prediction: np.ndarray) -> Tensor:
        """The RMS error `[parts]` of a prediction of the whole series."""
        spans = [self.data.parts[part] for part in PARTS]
        return self.unit * torch.tensor([rmse(prediction[span], self.data.values[span]) for span in spans])

    def network_errors(self, net: Network, vectors: Tensor) -> Tensor:
        """The RMS errors `[parts, seeds]`."""
        evaluate = Evaluator(net, "rmse")
        return self.unit * torch.stack([evaluate(vectors, *self.data.batch(part)) for part in PARTS])


def problems(folder: Path | None) -> list[Problem]:
    def read(name: str) -> pd.Series:
        return load_series(name, folder).set_index("ds")["y"].dropna()

    def split(values: np.ndarray, lags: int, start: int, middle: int, stop: int) -> SeriesDataModule:
        spans = {"train": (start, middle), "validation": (middle, stop), "test": (stop, len(values))}
        return SeriesDataModule(values, lags, warmup=20, **spans)

    yen = read("usdjpy_daily").resample("W-MON").mean()["1986-07-07":].to_numpy()
    unemployment = np.concatenate([read("unrate_vintage_2003")[:"2003-09"], read("unrate")["2003-10":]])
    closes = read("djia_daily")
    closes = closes.to_numpy()[len(closes[:"2003-12-31"]) - 906 * 22 :]
    dow = closes[: len(closes) // 22 * 22].reshape(-1, 22).mean(1)
    change, relative_change = Difference().transform, RelativeDifference().transform
    return [  # Eq. 3.3, with the ranges of Section 4.2
        Problem("I", split((yen - 123) / 41, 4, 4, 543, 906), 41 / 82),
        Problem("Id", split(change(yen) / 15, 4, 4, 543, 906), 15 / 82),
        Problem("II", split((unemployment - 6.5) / 4.5, 5, 5, 447, 669), 4.5 / 9),
        Problem("IId", split(change(unemployment) / 1.5, 5, 5, 447, 669), 1.5 / 9),
        Problem("IIId", split(relative_change(dow) / 0.4, 5, 6, 606, 906), 0.4 / 0.7),
    ]


def baseline_errors(problem: Problem) -> tuple[Tensor, Tensor]:
    """The errors of the naive strategy, which predicts no change, and of linear exponential smoothing."""
    levels = np.nancumsum(problem.data.values) if problem.is_change else problem.data.values
    previous = np.roll(levels, 1) if problem.is_change else 0
    smoothed = LinearSmoothing().fit(levels[: problem.data.parts["train"].stop]).one_step(levels)
    return problem.errors(np.roll(levels, 1) - previous), problem.errors(smoothed - previous)


def backpropagate(group: list[Problem], epochs: int) -> Iterator[tuple[MLP, Tensor]]:
    """Train online (Section 3.3), all seeds of all the problems at once. Yield each problem's `[seeds, parameters]`."""
    net = MLP(group[0].data.inputs, [HIDDEN], output_activation="tanh", seed=0)
    generator = torch.Generator().manual_seed(0)
    weights = 2 * torch.rand(len(group) * SEEDS, len(net.vector()), generator=generator) - 1
    module = Backprop(
        net,
        optimizer="sgd",
        batch_size=1,
        lr=0.2 / 2,  # η0, halved because the paper descends half the squared error
        schedule=lambda epoch: 1 / (1 + epoch / 5),  # Eq. 2.16
        center=weights,
        select="validation",
    )
    batches = [stack_runs([each.data.batch(part) for each in group for _ in range(SEEDS)]) for part in PARTS[:2]]
    trainer = lightning.Trainer(max_steps=epochs, limit_val_batches=0, **QUIET)
    trainer.fit(module, *(FullBatch(*batch) for batch in batches))
    return ((net, vectors) for vectors in module.vectors.split(SEEDS))


def evolve(problem: Problem, net: CTRNN, initial: str, generations: int) -> Tensor:
    """Return each seed's best network on validation out of every one tried (Section 3.4)."""
    algorithm = CTRNNGA(net, population=100, initial=initial, tournament_probability=0.6)
    module = Evolution(net, algorithm, runs=SEEDS, select="validation-all", generations_per_step=10)
    trainer = lightning.Trainer(max_steps=generations // 10, limit_val_batches=0, **QUIET)
    trainer.fit(module, datamodule=problem.data)
    return module.vectors


def method_errors(problem: Problem, mlp: MLP, trained: Tensor, generations: int) -> list[Tensor]:
    """The errors `[parts, seeds]` of each of METHODS, given the trained feedforward nets."""
    feedforward = problem.network_errors(mlp, trained)
    load_vector(mlp, trained[feedforward[1].argmin()])
    capacity, connections = (8, 6) if problem.is_change else (4, 4)  # Levels need fine tuning, so few idle genes.
    starts = {
        "random": CTRNN(mlp.inputs, 2, capacity=capacity, connections=connections, max_substeps=2, seed=0),
        "center": CTRNN.from_mlp(mlp, capacity=HIDDEN + 3, max_substeps=3),
    }
    evolved = [problem.network_errors(net, evolve(problem, net, start, generations)) for start, net in starts.items()]
    return [feedforward, *evolved]


def add_rows(table: Table, method: str, measure: str, paper: tuple, values: Tensor, **options: bool) -> None:
    table.add(method, f"training {measure}", paper[0], values[0], None, **options)
    table.add(method, f"validation {measure}", paper[1], values[1], values[2], **options)


def reproduce(data: Path | None, quick: bool) -> list[Table]:
    epochs, generations = (1, 10) if quick else (30, 1200)
    errors = Table("Hulthén, Table 4.1: RMS error as a share of the series' range")
    gains = Table("Hulthén, Table 4.2: gain over the naive strategy, in percent")
    for _, same_lags in groupby(problems(data), key=lambda problem: problem.data.lags):
        group = list(same_lags)
        for problem, (mlp, trained) in zip(group, backpropagate(group, epochs), strict=True):
            name, (naive, smoothing) = problem.name, baseline_errors(problem)
            add_rows(errors, f"{name} naive", "RMS", PAPER_ERRORS[name][0], naive)
            add_rows(errors, f"{name} linear smoothing", "RMS", (None, None), smoothing)
            for index, error in enumerate(method_errors(problem, mlp, trained, generations)):
                method, paper = f"{name} {METHODS[index]}", PAPER_GAINS[name][index]
                gain = 100 * (1 - error / naive[:, None])
                add_rows(errors, method, "RMS", PAPER_ERRORS[name][index + 1], error)
                add_rows(gains, method, "gain", paper, gain, higher_is_better=True)
                gains.add(method, "gain of the best run on validation", paper[1], *gain[1:, gain[1].argmax()])
    return [errors, gains]


if __name__ == "__main__":
    run(reproduce, __doc__)
