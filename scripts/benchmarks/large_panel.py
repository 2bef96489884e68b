"""The time and the peak memory of a default fit and forecast on many daily series, each in a process of its own.

`--beside FOLDER` runs the same on another checkout of tsnets, such as an earlier release.
"""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

DAYS, HORIZON = 730, 28


def shops(count: int) -> pd.DataFrame:
    """A weekly season, a wandering level, and counts."""
    random, week = np.random.default_rng(0), np.resize([0.9, 0.85, 0.9, 1, 1.2, 1.45, 0.7], DAYS)
    levels = 10 ** random.uniform(0.5, 2.5, (count, 1)) * np.exp(0.01 * random.normal(size=(count, DAYS)).cumsum(1))
    dates = np.tile(pd.date_range("2023-01-02", periods=DAYS), count)
    return pd.DataFrame(
        {"unique_id": np.arange(count).repeat(DAYS), "ds": dates, "y": random.poisson(levels * week).ravel()}
    )


def measure(checkout: str, count: int) -> None:
    sys.path.insert(0, checkout)
    import torch

    from tsnets import Forecaster

    torch.set_num_threads(1)
    frame, start = shops(count), time.process_time()
    model = Forecaster(HORIZON).fit(frame)
    fitted = time.process_time()
    model.predict(level=[80])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{checkout}: fit {fitted - start:.0f} s, predict {time.process_time() - fitted:.0f} s, {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=30_000)
    parser.add_argument("--beside", nargs="*", default=[])
    parser.add_argument("--only", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.only:
        measure(arguments.only, arguments.series)
        return
    for checkout in (str(Path(__file__).parents[2]), *arguments.beside):
        subprocess.run([sys.executable, __file__, "--series", str(arguments.series), "--only", checkout], check=True)


if __name__ == "__main__":
    main()
