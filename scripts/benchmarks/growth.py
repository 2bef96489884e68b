"""How the time and memory of reading and of fitting grow with the rows of one series, and with the number of series.

    python scripts/benchmarks/growth.py [--quick] [--only reading] [--json FILE]

Every measurement runs in a new process, after a warm-up on a small file. Memory is the rise of the process's peak
resident size, so this needs Linux or macOS. Growth is the last size's cost over the first's: 10 is linear.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets import read_series, write_frame

MONTHS = 100
HORIZON = 12


def one_series(rows: int) -> pd.DataFrame:
    """A daily cycle and noise, every quarter of an hour."""
    noise = np.random.default_rng(0).normal(size=rows)
    values = 100 + 10 * np.sin(2 * np.pi * np.arange(rows) / 96) + noise
    return pd.DataFrame({"time": pd.date_range("1990", periods=rows, freq="15min"), "load": values.round(3)})


def many_series(count: int) -> pd.DataFrame:
    """Seasonal random walks of 100 months each, which start at different dates."""
    rng = np.random.default_rng(0)
    months = rng.integers(0, 240, (count, 1)) + np.arange(MONTHS)
    values = 100 + 10 * np.sin(2 * np.pi * months / 12) + rng.normal(size=months.shape).cumsum(axis=1)
    names = np.repeat([f"shop {number}" for number in range(count)], MONTHS)
    dates = (np.datetime64("1990-01") + months.ravel()).astype("datetime64[s]")
    return pd.DataFrame({"shop": names, "month": dates, "sold": values.ravel().round(3)})


def reading(path: Path) -> Callable[[], Any]:
    return lambda: read_series(path)


def fitting(path: Path) -> Callable[[], Any]:
    from tsnets import Forecaster

    frame = pd.read_pickle(path.with_suffix(".pickle"))  # Reading the CSV would leave a peak that hides the fit's.
    return lambda: Forecaster(horizon=HORIZON).fit(frame).predict()


def peak_megabytes() -> float:
    if sys.platform == "linux":  # There, getrusage starts from the peak of the parent process.
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(job: Callable[[Path], Callable[[], Any]], path: Path, warm_up: Path) -> dict[str, float]:
    job(warm_up)()
    work = job(path)
    before, start = peak_megabytes(), time.perf_counter()
    work()
    return {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes() - before}


def in_new_process(*arguments: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def saved(frame: pd.DataFrame, path: Path) -> Path:
    write_frame(frame, path)
    read_series(path).to_pickle(path.with_suffix(".pickle"))
    return path


def print_row(label: str, results: dict[int, dict[str, float]]) -> None:
    first, *_, last = results.values()
    sizes = "; ".join(f"{n:,}: {cost['seconds']:.1f} s, {cost['megabytes']:.0f} MB" for n, cost in results.items())
    growth = {key: f"{last[key] / first[key]:.1f}" if first[key] else "-" for key in first}
    print(f"| {label} | {sizes} | {growth['seconds']} | {growth['megabytes']} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a hundredth of each size, to check the script")
    parser.add_argument("--only", choices=["reading", "fitting"])
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    options = parser.parse_args()
    jobs = [job for job in (reading, fitting) if options.only in (None, job.__name__)]
    figures = {}
    print("| Job | Time and added memory | Growth in time | Growth in memory |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        warm_up = saved(many_series(1), Path(folder, "warm-up.csv"))
        for axis, make, smallest in (("rows", one_series, 100_000), ("series", many_series, 1_000)):
            sizes = [smallest * factor // (100 if options.quick else 1) for factor in (1, 10)]
            paths = {size: saved(make(size), Path(folder, f"{axis}-{size}.csv")) for size in sizes}
            for job in jobs:
                label = f"{job.__name__}, {axis}"
                figures[label] = {size: in_new_process(job, path, warm_up) for size, path in paths.items()}
                print_row(label, figures[label])
    if options.json:
        options.json.write_text(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
