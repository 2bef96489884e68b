"""Untidy series, each fitted on its own, beside Chronos-2. It needs the extra `chronos`, and downloads the model.

A loss is the pinball loss of the nine deciles, over the mean size of the history. A *failure* has over twice the loss
of the better of seasonal naive and the median of the last 14 values, each with the deciles of its own past errors.
"""

import argparse
import time

import numpy as np
import pandas as pd
import torch
from untidy_series import Case, cases

from tsnets import Forecaster
from tsnets.forecast.members.chronos import Chronos

DECILES = np.arange(1, 10) / 10
RECENT = 14
NEGLIGIBLE = 1e-4  # Added to every loss, so that a ratio of two perfect forecasts is one.


def loss(deciles: np.ndarray, case: Case) -> float:
    errors = case.truth[:, None] - deciles
    return float(np.mean(errors * (DECILES - (errors < 0))) / (case.history.abs().mean() + 1e-9) + NEGLIGIBLE)


def simple_loss(case: Case) -> float:
    history, horizon = case.history.ffill().bfill(), len(case.truth)
    period = min(round(case.periods[0]), len(history) - 1)
    medians = history.rolling(RECENT, min_periods=1).median()
    forecasts = [
        (np.resize(history.to_numpy()[-period:], horizon), history.diff(period)),
        (np.full(horizon, medians.iloc[-1]), history - medians.shift(horizon // 2)),
    ]
    return min(
        loss((point[:, None] + errors.quantile(DECILES).to_numpy()).clip(0), case) for point, errors in forecasts
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=210)
    parser.add_argument("--seed", type=int, default=2, help="1 was used in development")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    chronos, rows, seconds = Chronos("amazon/chronos-2"), [], dict.fromkeys(["auto", "pretrained", "Chronos-2"], 0.0)
    for case in cases(arguments.series, arguments.seed):
        row = {"trouble": case.trouble, "simple": simple_loss(case)}
        for method in seconds:
            start, horizon = time.process_time(), len(case.truth)
            if method == "Chronos-2":
                deciles = chronos.deciles([torch.tensor(case.history.to_numpy()).float()], horizon)[0].numpy()
            else:
                model = Forecaster(horizon, model=method).fit(case.history)
                late = len(case.history) - 1 - case.history.index.get_loc(case.history.last_valid_index())
                deciles = model.predict(quantiles=DECILES, horizon=late + horizon).filter(like="-q-").to_numpy()[late:]
            row[method], seconds[method] = loss(deciles, case), seconds[method] + time.process_time() - start
        rows.append(row)
    losses = pd.DataFrame(rows).set_index("trouble")
    ratios = np.log(losses[["auto", "pretrained"]].div(losses["Chronos-2"], axis=0))
    table = np.exp(ratios.groupby("trouble").mean())
    table.loc["geometric mean"], table.loc["ratio of means"] = (
        np.exp(ratios.mean()),
        losses.mean() / losses["Chronos-2"].mean(),
    )
    print("Loss over Chronos-2's\n", table.to_string(float_format="{:.3f}".format))
    print("Failures:", losses[list(seconds)].gt(2 * losses["simple"], axis=0).sum().to_dict())
    print("Seconds:", {method: round(spent) for method, spent in seconds.items()})


if __name__ == "__main__":
    main()
