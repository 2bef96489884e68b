"""The series of the dynamics benchmark, and how a forecaster is scored on them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from dynamics_systems import System
from scipy.integrate import odeint
from statsmodels.datasets import sunspots

from tsnets.datasets import load_series

ORIGINS = 20
LENGTH = 3200

Forecasts = Callable[[np.ndarray], np.ndarray]
"""A fitted method. It maps origins, each the number of values known, to forecasts `[origins, horizon]`."""


class Task(NamedTuple):
    """A method sees `values`, is fitted on the first `fitted` of them, and is scored against `truth`."""

    name: str
    values: np.ndarray
    truth: np.ndarray
    fitted: int
    horizon: int

    def score(self, forecasts: Forecasts) -> float:
        """The mean squared error from evenly spaced origins after the fitted values, over the truth's variance."""
        origins = np.unique(np.linspace(self.fitted, len(self.values) - self.horizon, ORIGINS).astype(int))
        truth = self.truth[origins[:, None] + np.arange(self.horizon)]
        variance = self.truth.var() if len(origins) > 1 else truth.var()  # The competition's is of its 100 values.
        return float(np.mean((forecasts(origins) - truth) ** 2) / variance)


def laser(folder: Path) -> Task:
    values = load_series("santafe_a", folder)["y"].to_numpy(float)[:LENGTH]
    return Task("laser", values, values, 1000, 50)


def competition(folder: Path) -> Task:
    """The Santa Fe competition: one forecast of the 100 values after the first 1,000 of the laser."""
    values = laser(folder).values[:1100]
    return Task("competition", values, values, 1000, 100)


def standard_tasks(folder: Path) -> list[Task]:
    """Three chaotic systems, each with and without noise, from `dynamics/` in the folder; and the laser."""
    tasks = []
    for system, horizon in {"lorenz": 30, "rossler": 80, "mackey_glass": 80}.items():
        for name in (system, f"{system}_noisy"):
            table = pd.read_csv(folder / "dynamics" / f"{name}.csv")[:LENGTH]
            tasks.append(Task(name, table["value"].to_numpy(), table["clean"].to_numpy(), 2000, horizon))
    return [*tasks, laser(folder)]


def further_tasks() -> list[Task]:
    """Other kinds of rule, which need no files."""
    random, time = np.random.default_rng(1), np.arange(LENGTH)

    def noisy(name: str, truth: np.ndarray, noise: float, fitted: int, horizon: int) -> Task:
        return Task(name, truth + noise * truth.std() * random.normal(size=LENGTH), truth, fitted, horizon)

    def ueda(state: np.ndarray, time: float) -> list[float]:
        return [state[1], 7.5 * np.cos(time) - 0.05 * state[1] - state[0] ** 3]

    def fitzhugh_nagumo(state: np.ndarray, time: float) -> list[float]:
        return [state[0] - state[0] ** 3 / 3 - state[1] + 0.5, 0.02 * (state[0] + 0.7 - 0.8 * state[1])]

    tones = (1 + 0.5 * np.sin(0.083 * time)) * np.exp(np.sin(0.083 * np.sqrt(23) * time))
    spots = sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
    return [
        noisy("forced", _first_variable(ueda, 0.3), 0.01, 2000, 40),
        noisy("quasi_periodic", tones, 0.1, 1000, 100),
        noisy("stiff", _first_variable(fitzhugh_nagumo, 1.3), 0.03, 1000, 100),
        noisy("noisy_map", _ikeda(), 0.05, 1000, 4),
        Task("sunspots", spots, spots, 250, 11),
    ]


def system_tasks(systems: Mapping[str, System]) -> list[Task]:
    tasks = []
    for name, system in systems.items():
        truth = system.trajectory(LENGTH)
        values = truth + system.noise * truth.std() * np.random.default_rng(1).normal(size=LENGTH)
        tasks.append(Task(name, values, truth, system.fitted, system.horizon))
    return tasks


def _first_variable(velocity: Callable[[np.ndarray, float], list[float]], step: float) -> np.ndarray:
    times = step * np.arange(LENGTH + 300)
    return odeint(velocity, [1.0, 0.0], times, rtol=1e-10, atol=1e-10, mxstep=10_000)[-LENGTH:, 0]


def _ikeda() -> np.ndarray:
    points = [0j]
    for _ in range(LENGTH + 300):
        points.append(1 + 0.9 * points[-1] * np.exp(1j * (0.4 - 6 / (1 + abs(points[-1]) ** 2))))
    return np.real(points[-LENGTH:])
