"""Time the two worked examples of docs/cells.md, as they stand there. Needs the `bench` extra.

TSNETS_DATA must name the folder that holds driven/tanks.csv.
"""

import contextlib
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

PAGE = Path(__file__).parents[2] / "docs" / "cells.md"
SERIES_FOR_THE_PEER, HISTORY, HORIZON = 200, 120, 12


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def main() -> None:
    from statsforecast.models import HoltWinters

    torch.set_num_threads(1)
    introduction, _, tanks, holt_winters = re.findall(r"^```py\w*\n(.*?)^```", PAGE.read_text(), re.M | re.S)
    names: dict[str, Any] = {"__name__": "example"}
    exec(introduction, names)

    with contextlib.chdir(Path(os.environ["TSNETS_DATA"], "driven")):
        first, warm = (cpu_seconds(lambda: exec(tanks, names))[0] for _ in range(2))
    losses = (float(names[engine].losses.min()) for engine in ("search", "descent"))
    print("Tanks: RMSE {:.3f} after evolution, {:.3f} after gradients".format(*losses), end=", ")
    print(f"{names['error'].item():.3f} on the test record; {warm:.1f} s, or {first:.1f} s the first time")

    first = cpu_seconds(lambda: exec(holt_winters, names))[0]
    history, future = names["panel"].split([HISTORY, HORIZON], 1)
    warm, ours = cpu_seconds(lambda: names["fit_and_forecast"](history, HORIZON))
    some, peer = history[:SERIES_FOR_THE_PEER].double().numpy(), HoltWinters(season_length=12)
    peer.forecast(some[0], HORIZON)
    seconds, theirs = cpu_seconds(lambda: np.stack([peer.forecast(series, HORIZON)["mean"] for series in some]))
    errors = [np.abs(np.asarray(each)[: len(some)] - future[: len(some)].numpy()).mean() for each in (ours, theirs)]
    print(f"Holt-Winters, {len(history):,} series: {warm:.1f} s, or {first:.1f} s at first; MAE {errors[0]:.4f}")
    print(f"statsforecast, scaled from {len(some)}: {seconds * len(history) / len(some):.0f} s; MAE {errors[1]:.4f}")


if __name__ == "__main__":
    main()
