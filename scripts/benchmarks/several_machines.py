"""The whole of `tsnets forecast` on one rank and on several, with one thread each: time, memory and error.

    python scripts/benchmarks/several_machines.py [--series 12000] [--ranks 1 2] [--form folder] [--data FOLDER]

The series are made up: daily, with a wandering level, a weekly and a yearly season, and noise. They are written as a
folder of Parquet files or as one CSV file. Time runs from the start of the command to its end. Memory is the peak
resident size of the largest of its processes. The floor is that of the same command on four short series, and so
what the libraries take. This needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

LENGTH, HORIZON = 730, 14
SERIES_IN_A_FILE = 1000
ENVIRONMENT = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
ENVIRONMENT |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def made_up(number: int) -> np.ndarray:
    """One series, with the horizon that follows it."""
    random, days = np.random.default_rng(number), np.arange(LENGTH + HORIZON)
    level = random.normal(4, 1) + 0.02 * random.normal(size=len(days)).cumsum()
    week = random.normal(0, random.uniform(0, 0.2), 7)[days % 7]
    year = random.uniform(0, 0.2) * np.sin(2 * np.pi * days / 365.25 + random.uniform(0, 6))
    return np.exp(level + week + year + 0.08 * random.normal(size=len(days))).round(3)


def written(folder: Path, form: str, series: int, length: int = LENGTH) -> Path:
    """The path of a panel, which is written unless it is there."""
    path = folder / (f"{series}.csv" if form == "csv" else str(series))
    if path.exists():
        return path
    for first in range(0, series, SERIES_IN_A_FILE):
        numbers = range(first, min(series, first + SERIES_IN_A_FILE))
        keys = [[f"shop {number}" for number in numbers], pd.date_range("2020-01-01", periods=length)]
        frame = pd.MultiIndex.from_product(keys, names=["unique_id", "ds"]).to_frame(index=False)
        frame["y"] = np.concatenate([made_up(number)[:length] for number in numbers])
        if form == "csv":
            frame.to_csv(path, mode="a", header=not first, index=False)
        else:
            path.mkdir(exist_ok=True)
            frame.to_parquet(path / f"part-{first}.parquet", index=False)
    return path


def measure(data: Path, ranks: int, output: Path) -> tuple[float, float]:
    """The seconds that the command takes, and the peak gigabytes of its largest process."""
    command = [sys.executable, "-m", "tsnets", "forecast", data, f"-H{HORIZON}", f"--devices={ranks}", "-o", output]
    peak, start = 0.0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen(command, env=os.environ | ENVIRONMENT, stdout=said, stderr=said)
        while process.poll() is None:
            peak = max(peak, peak_gigabytes(process.pid))
            time.sleep(0.1)
        if process.returncode:
            said.seek(0)
            sys.exit(said.read())
    return time.perf_counter() - start, peak


def peak_gigabytes(process: int) -> float:
    """The greatest so far of a process or any of its children."""
    try:
        status = Path(f"/proc/{process}/status").read_text()
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
        return max([int(status.split("VmHWM:")[1].split()[0]) / 2**20, *map(peak_gigabytes, map(int, children))])
    except (FileNotFoundError, ProcessLookupError, IndexError):  # It has just ended.
        return 0.0


def smape(output: Path, series: int) -> float:
    forecast = pd.read_parquet(output)["forecast"].to_numpy()
    truth = np.concatenate([made_up(number)[LENGTH:] for number in range(series)])
    return float(np.mean(200 * np.abs(forecast - truth) / (forecast + truth)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=12_000)
    parser.add_argument("--ranks", type=int, nargs="*", default=[1, 2])
    parser.add_argument("--form", choices=["folder", "csv"], default="folder")
    parser.add_argument("--data", type=Path, help="a folder in which to keep the panel for another run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = options.data or Path(scratch), Path(scratch) / "next.parquet"
        tiny, panel = written(folder, options.form, 4, length=30), written(folder, options.form, options.series)
        print("| Ranks | Time, s | Peak memory, GB | Above the floor, GB | sMAPE |\n|" + " --- |" * 5)
        for ranks in options.ranks:
            (_, floor), (seconds, peak) = measure(tiny, ranks, output), measure(panel, ranks, output)
            error = smape(output, options.series)
            print(f"| {ranks} | {seconds:.1f} | {peak:.2f} | {peak - floor:.2f} | {error:.3f} |", flush=True)


if __name__ == "__main__":
    main()
