"""Evolves recurrent networks on measurements of a chaotic laser, and sets their forecasts beside what happened next."""

from pathlib import Path

import pandas as pd
from reservoirpy.datasets import santafe_laser  # Only its copy of the measurements is used.

from tsnets import Forecaster, metrics
from tsnets.forecast.plots import plot_backtest

FITTED, HORIZON = 1000, 100  # as in the Santa Fe competition
WINDOWS, DRAWN = 20, 4
EVOLVED, FEEDFORWARD, DEFAULT = (
    "Evolved recurrent networks",
    "Feedforward and classical methods",
    "The default: all kinds",
)
SETTINGS = {EVOLVED: {"model": "elman", "trainer": "hybrid"}, FEEDFORWARD: {"trainer": "backprop"}, DEFAULT: {}}
FOLDER = Path("demo-output")


def main() -> None:
    values = santafe_laser()[: FITTED + WINDOWS * HORIZON, 0].astype(float)
    print(f"Fitting {FITTED:,} measurements of a laser, then making {WINDOWS} forecasts of {HORIZON} steps each.")
    print("An NMSE of 0 is exact, and 1 is as good as the mean.\n", flush=True)
    histories, frames = [], []
    for name, settings in SETTINGS.items():
        histories.append(history := pd.DataFrame({"unique_id": name, "ds": range(len(values)), "y": values}))
        model = Forecaster(HORIZON, **settings).fit(history[:FITTED])
        frames.append(frame := forecasts(model, history))
        print(f"{name:36}NMSE {metrics.nmse(frame['forecast'].to_numpy(), values[FITTED:]):.3f}", flush=True)
        if name == EVOLVED:
            print(f"  {model.summary().members['why'].iloc[0]}", flush=True)

    FOLDER.mkdir(exist_ok=True)
    history, frame = pd.concat(histories), pd.concat(frames)
    frame.to_csv(FOLDER / "laser.csv", index=False)
    drawn = (table[table["ds"] < FITTED + DRAWN * HORIZON] for table in (history, frame))
    plot_backtest(*drawn, context=HORIZON // 2).savefig(FOLDER / "laser.png")
    print(f"\nWrote {FOLDER / 'laser.csv'} and {FOLDER / 'laser.png'}")


def forecasts(model: Forecaster, history: pd.DataFrame) -> pd.DataFrame:
    """One forecast after another, with no further training, each beside its truth `y`."""
    starts = range(FITTED, len(history), HORIZON)
    return pd.concat(model.predict(history[:start]).assign(cutoff=start - 1) for start in starts).merge(history)


if __name__ == "__main__":
    main()
