"""The default Forecaster on single real series: the laser, two markets, the gaps of CATS, and one whole command."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tsnets import Forecaster, metrics
from tsnets.datasets import load_series

Row = tuple[str, float, float]
"""What was measured, tsnets' figure, and that of naive or of straight lines."""


def one_step(values: np.ndarray, tested: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit once to all but the last `tested` values. Return the forecasts of those, naive's, and the truth."""
    frame = Forecaster(1, seed=seed).cross_validation(values, n_windows=tested, refit=False)
    return frame["forecast"].to_numpy(), values[-tested - 1 : -1], values[-tested:]


def laser(folder: str | None, seed: int) -> list[Row]:
    forecast, naive, truth = one_step(load_series("santafe_a", folder)["y"].to_numpy()[:1100], 100, seed)
    return [("laser, points 1001-1100, NMSE", metrics.nmse(forecast, truth), metrics.nmse(naive, truth))]


def markets(folder: str | None, seed: int) -> list[Row]:
    rows = []
    for name in ("djia_daily", "usdjpy_daily"):
        forecast, naive, truth = one_step(load_series(name, folder)["y"].dropna().to_numpy()[-3000:], 500, seed)
        rows.append((f"{name}, last 500 days, RMSE", metrics.rmse(forecast, truth), metrics.rmse(naive, truth)))
    return rows


def cats(folder: str | None, seed: int) -> list[Row]:
    series, truth = load_series("cats", folder), load_series("cats_truth", folder)["y"].dropna().to_numpy()
    filled = Forecaster(1, seed=seed).fill(series)
    ours, lines = (values[filled["filled"]].to_numpy() for values in (filled["y"], series["y"].interpolate()))
    return [
        (f"CATS, {name}", metrics.mse(ours[:count], truth[:count]), metrics.mse(lines[:count], truth[:count]))
        for name, count in (("E1", 100), ("E2", 80))
    ]


def command(folder: str | None, seed: int) -> list[Row]:
    """Time the second of two runs, so that the caches are warm."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "laser.csv")
        load_series("santafe_a", folder)[:1000].to_csv(path, index=False)
        words = [sys.executable, "-m", "tsnets", "forecast", str(path), "--horizon", "12", "--seed", str(seed)]
        subprocess.run(words, check=True, capture_output=True)
        start = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True)
        return [("tsnets forecast, 1,000 points, seconds", time.perf_counter() - start, np.nan)]


CASES = {case.__name__: case for case in (laser, markets, cats, command)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of real series; by default TSNETS_DATA")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'':42}{'tsnets':>10}{'baseline':>10}{'ratio':>8}")
    for case in arguments.cases:
        for name, ours, baseline in CASES[case](arguments.data, arguments.seed):
            print(f"{name:42}{ours:10.4g}{baseline:10.4g}{ours / baseline:8.3f}".replace("nan", "  -"), flush=True)


if __name__ == "__main__":
    main()
