"""Tables 1 and 2 of Forsberg and Wahde, "Macroeconomic time series prediction using prediction networks and
evolutionary algorithms": evolved DTPNs against smoothing and ARMA, one step ahead, and the predictability measures.
"""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import lightning
import numpy as np
from report import QUIET, Table, run
from torch import Tensor

from tsnets import DTPN
from tsnets.datasets import (
    Chain,
    RelativeDifference,
    SeriesDataModule,
    Tanh,
    eigenvalue_predictability,
    error_predictability,
    load_series,
)
from tsnets.forecast.baselines import ARMA, Baseline, Naive, SimpleSmoothing
from tsnets.metrics import rmse
from tsnets.population import Evaluator
from tsnets.trainers import DTPNGA, Evolution

WARMUP = 10

# The paper gives no rates. These are bolder than the defaults: the search for a low validation error gains more from
# trying varied networks than from polishing one on the training data.
RATES = {"mutations": 8, "creep": 0.3, "full_range": 0.4, "spread": 2, "retype": 0.2, "reorder": 0.2, "addition": 0.05}


class Setting(NamedTuple):
    """A row of Table 2: what the paper set, then what it found."""

    lags: int
    zero_toggle: float
    neurons: int
    layers: int
    train: float
    validation: float


SETTINGS = {
    "Fed funds": [Setting(2, 0.0, 7, 5, 0.3072, 0.1837), Setting(2, 0.25, 5, 5, 0.2968, 0.1881)],
    "GDP": [
        Setting(5, 0.0, 4, 4, 0.2095, 0.1423),
        Setting(4, 0.0, 6, 4, 0.2173, 0.1399),
        Setting(3, 0.0, 5, 4, 0.2131, 0.1360),
        Setting(3, 0.2, 11, 5, 0.2094, 0.1305),
    ],
}
PAPER = {  # Table 1
    "Fed funds": {"naive": 0.2018, "smoothing": 0.1901, "ARMA": 0.1887, "DTPN": 0.1837},
    "GDP": {"naive": 0.1771, "smoothing": 0.1490, "ARMA": 0.1473, "DTPN": 0.1305},
}


@dataclass
class Problem:
    """A transformed series and the positions of its parts. The test part is what came after the paper."""

    name: str
    values: np.ndarray
    parts: dict[str, tuple[int, int]]

    def errors(self, predictions: np.ndarray) -> np.ndarray:
        """Eq. 16 for predictions `[..., time]` of the whole series, as `[parts, ...]`."""
        spans = [slice(*span) for span in self.parts.values()]
        return np.array([rmse(predictions[..., span], self.values[span]) for span in spans])


def problems(folder: Path | None) -> list[Problem]:
    def read(name: str, constant: float) -> np.ndarray:
        return Chain([RelativeDifference(), Tanh(constant)]).transform(load_series(name, folder)["y"])  # Eqs. 1, 2

    funds = read("fedfunds", 5)
    gdp = np.concatenate([read("gdp_nominal_vintage_2009", 25)[:234], read("gdp_nominal", 25)[234:]])
    return [  # The paper's data end before positions 613 and 234.
        Problem("Fed funds", funds, {"train": (26, 476), "validation": (486, 606), "test": (613, len(funds))}),
        Problem("GDP", gdp, {"train": (16, 116), "validation": (126, 226), "test": (234, len(gdp))}),
    ]


def baseline_errors(problem: Problem, candidates: list[Baseline], part: str) -> np.ndarray:
    """Fit each candidate on `part`, and return the errors `[parts]` of the best on validation."""
    start, stop = problem.parts[part]
    fitted = (each.fit(problem.values[start - WARMUP : stop], WARMUP) for each in candidates)
    return min((problem.errors(each.one_step(problem.values)) for each in fitted), key=lambda errors: errors[1])


def evolve(problem: Problem, setting: Setting, seeds: int, generations: int) -> tuple[DTPN, Tensor, np.ndarray]:
    """Return each seed's best network on validation, and their predictions `[seeds, time]` within the parts."""
    data = SeriesDataModule(problem.values, setting.lags, warmup=WARMUP, **problem.parts)
    net = DTPN(setting.lags, 6, seed=0)
    algorithm = DTPNGA(net, population=100, zero_toggle=setting.zero_toggle, **RATES)
    module = Evolution(net, algorithm, runs=seeds, select="validation-all", generations_per_step=10)
    lightning.Trainer(max_steps=generations // 10, limit_val_batches=0, **QUIET).fit(module, datamodule=data)

    predictions = np.full((seeds, len(problem.values)), np.nan)
    for part, span in data.parts.items():
        predictions[:, span] = data.invert(Evaluator(net).predict(module.vectors, data.batch(part)[0]), part)[..., 0]
    return net, module.vectors, predictions


def add_baselines(table: Table, problem: Problem, highest_order: int) -> None:
    paper, orders = PAPER[problem.name], list(product(range(highest_order + 1), repeat=2))[1:]
    table.add(f"{problem.name} naive", "RMS", paper["naive"], *baseline_errors(problem, [Naive()], "train")[1:])
    for name, candidates in (("smoothing", [SimpleSmoothing()]), ("ARMA", [ARMA(p, q) for p, q in orders])):
        for part in ("train", "validation"):
            errors = baseline_errors(problem, candidates, part)
            table.add(f"{problem.name} {name}, fitted on {part}", "RMS", paper[name], *errors[1:])


def add_setting(table: Table, problem: Problem, setting: Setting, seeds: int, generations: int) -> np.ndarray:
    """Evolve networks for one row of Table 2, and return their predictions."""
    net, vectors, predictions = evolve(problem, setting, seeds, generations)
    method = f"{problem.name}, {setting.lags} inputs, P_zero {setting.zero_toggle:g}"
    train, validation, later = problem.errors(predictions)
    best = net.decode(vectors[validation.argmin()])
    table.add(method, "neurons of the best", setting.neurons, (best.level >= 0).sum(), None)
    table.add(method, "layers of the best", setting.layers, best.level.max() + 1, None)
    table.add(method, "training RMS", setting.train, train, None)
    table.add(method, "validation RMS", setting.validation, validation, later)
    return predictions


def add_predictability(table: Table, problem: Problem, prediction: np.ndarray) -> None:
    spans = [slice(*problem.parts[part]) for part in ("validation", "test")]
    for name, measure in (("recent errors", error_predictability), ("eigenvalues", eigenvalue_predictability)):
        correlations = [measure(prediction[span], problem.values[span]).correlation for span in spans]
        table.add(f"{problem.name}, best DTPN", name, None, *correlations)


def reproduce(data: Path | None, quick: bool) -> list[Table]:
    seeds, generations, highest_order = (3, 10, 1) if quick else (40, 300, 3)
    summary = Table("Forsberg and Wahde, Table 1: RMS error on validation")
    details = Table("Forsberg and Wahde, Table 2: the evolved networks")
    predictability = Table("Forsberg and Wahde, Section 6: correlation of predictability with the size of the error")
    for problem in problems(data):
        add_baselines(summary, problem, highest_order)
        rows = SETTINGS[problem.name]
        predictions = np.concatenate([add_setting(details, problem, row, seeds, generations) for row in rows])
        _, validation, later = problem.errors(predictions)
        best, paper = int(validation.argmin()), PAPER[problem.name]["DTPN"]
        summary.add(f"{problem.name} DTPN, all {len(predictions)} runs", "RMS", None, validation, later)
        summary.add(f"{problem.name} DTPN, best on validation", "RMS", paper, validation[best], later[best])
        add_predictability(predictability, problem, predictions[best])
    return [summary, details, predictability]


if __name__ == "__main__":
    run(reproduce, __doc__)
