"""The methods of the dynamics benchmark. Each is fitted to a task with a seed, and returns its `Forecasts`."""

import math
import time
from typing import Any

import numpy as np
import torch
from dynamics_tasks import Forecasts, Task
from torch import Tensor

from tsnets import Elman, Forecaster
from tsnets.datasets.windows import cut_sequences, lag_windows
from tsnets.trainers import Descent, HybridSearch
from tsnets.trainers.hybrid.forecasting import run_free, widened

RESERVOIR_UNITS, RESERVOIR_TRIALS, RESERVOIRS_KEPT, RESERVOIR_WARMUP = 300, 20, 3, 100
LAGS, UNITS, WARMUP, MARGIN, GENERATIONS, MEMBERS = 40, 96, 30, 0.05, 15, 4
"""For the comparison of searches."""

_SECONDS: dict[str, float] = {}  # the time that the hybrid trainer last took on each task


def forecaster(task: Task, seed: int, **settings: Any) -> Forecasts:
    fitted = Forecaster(task.horizon, seed=seed, **settings).fit(task.values[: task.fitted])

    def forecasts(origins: np.ndarray) -> np.ndarray:
        return fitted.predict([task.values[:end] for end in origins])["forecast"].to_numpy().reshape(len(origins), -1)

    return forecasts


def echo_state_network(task: Task, seed: int) -> Forecasts:
    """reservoirpy, tuned by random search on closed-loop error in the last 30%. The best three give their median.

    What is fed back is held near the range of the data, as it is for the evolved networks.
    """
    from reservoirpy.nodes import Reservoir, Ridge

    centre, scale = task.values[: task.fitted].mean(), task.values[: task.fitted].std()
    series, random = (task.values[:, None] - centre) / scale, np.random.default_rng(seed)
    warmup, known = min(RESERVOIR_WARMUP, task.fitted // 10), series[: task.fitted]
    limits = known.min() - MARGIN * np.ptp(known), known.max() + MARGIN * np.ptp(known)

    def forecast(reservoir: Any, states: np.ndarray, ridge: float, fitted: int, origins: np.ndarray) -> np.ndarray:
        """The loop is `Reservoir.step`'s, for all origins at once."""
        readout = Ridge(ridge).fit(states[: fitted - 1], series[1:fitted], warmup=warmup)
        state, steps = states[origins - 1], []
        for _ in range(task.horizon):
            steps.append(np.clip(state @ readout.Wout + readout.bias, *limits))
            total = (reservoir.W @ state.T + reservoir.Win @ steps[-1].T).T + reservoir.bias
            state = state + reservoir.lr * (np.tanh(total) - state)
        return np.hstack(steps)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    cut, trials = int(0.7 * task.fitted), []
    held_back = np.linspace(cut, task.fitted - task.horizon, 24).astype(int)
    truth = series[held_back[:, None] + np.arange(task.horizon), 0]
    for _ in range(RESERVOIR_TRIALS):
        reservoir = Reservoir(
            RESERVOIR_UNITS,
            lr=log_uniform(0.2, 1),
            sr=log_uniform(0.3, 1.5),
            input_scaling=log_uniform(0.1, 2),
            input_connectivity=1.0,
            bias=random.uniform(-1, 1, RESERVOIR_UNITS) * log_uniform(0.1, 1.5),
            seed=int(random.integers(2**31)),
        )
        states, ridge = reservoir.run(known), log_uniform(1e-9, 1e-1)
        trials.append((np.mean((forecast(reservoir, states, ridge, cut, held_back) - truth) ** 2), reservoir, ridge))
    best = sorted(trials, key=lambda trial: trial[0])[:RESERVOIRS_KEPT]

    def forecasts(origins: np.ndarray) -> np.ndarray:
        each = []
        for _, reservoir, ridge in best:
            reservoir.reset()
            each.append(forecast(reservoir, reservoir.run(series), ridge, task.fitted, origins))
        return centre + scale * np.median(each, 0)

    return forecasts


def hybrid(task: Task, seed: int, gradients: bool = True, seconds: float = math.inf) -> Forecasts:
    """Elman networks from a search of a fixed number of generations or, if `seconds` are given, of that long."""
    start, series = time.process_time(), _Standard(task, min(LAGS, task.fitted // 8))
    net = Elman(series.lags, UNITS, seed=seed)
    search = HybridSearch(net, task.horizon, seed=seed, origins=40, warmup=WARMUP, margin=MARGIN, gradients=gradients)
    while time.process_time() - start < seconds and (search.steps < GENERATIONS or seconds < math.inf):
        search.step(series.rows)
    vectors = search.ensemble(series.rows, MEMBERS)[0]
    if gradients:
        _SECONDS[task.name] = time.process_time() - start
    return series.forecasts(net, vectors)


def least_squares(task: Task, seed: int) -> Forecasts:
    return hybrid(task, seed, gradients=False, seconds=_time_of_hybrid(task))


def gradients(task: Task, seed: int) -> Forecasts:
    """Elman networks of 16 lags and 16 units, with all their weights fitted one step ahead by L-BFGS."""
    end, series = _time_of_hybrid(task) + time.process_time(), _Standard(task, 16)
    net, pieces = Elman(series.lags, 16, seed=seed), cut_sequences(*series.rows, 24, warmup=6)
    descent = Descent(net, optimizer="lbfgs", members=MEMBERS, seed=seed, weight_decay=1e-7, iterations=50)
    while time.process_time() < end:
        descent.step(pieces)
    return series.forecasts(net, descent.vectors)


def _time_of_hybrid(task: Task) -> float:
    if task.name not in _SECONDS:
        hybrid(task, 0)
    return _SECONDS[task.name]


class _Standard:
    """A task's values, standardised by its fitted part."""

    def __init__(self, task: Task, lags: int) -> None:
        known = task.values[: task.fitted]
        self.task, self.lags, self.centre, self.scale = task, lags, known.mean(), known.std()
        self.values = torch.tensor((task.values - self.centre) / self.scale, dtype=torch.float32)
        self.rows = lag_windows(self.values[: task.fitted], lags)

    def forecasts(self, net: Elman, vectors: Tensor) -> Forecasts:
        """The mean of the networks' forecasts without the highest and the lowest."""
        horizon, limits = self.task.horizon, widened(*self.values[: self.task.fitted].aminmax(), MARGIN)

        def forecasts(origins: np.ndarray) -> np.ndarray:
            recent = self.values[origins[:, None] + np.arange(-self.lags - WARMUP, 0)]
            values = torch.nn.functional.pad(recent, (0, horizon), value=torch.nan).unsqueeze(2)
            each = run_free(net, vectors, values, values[..., :0], limits)[:, :, -horizon:, 0]
            return self.centre + self.scale * each.sort(0).values[1:-1].mean(0).numpy()

        return forecasts
