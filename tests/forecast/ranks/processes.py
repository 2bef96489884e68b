"""What each of two real processes does with a forecaster. They are those of the Lightning modules' tests."""

import contextlib
import copy
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from click.testing import CliRunner
from lightning import Fabric

from tests.cli.quick import QUICK
from tests.forecast.series import noise, quick
from tsnets.cli import main
from tsnets.forecast import forecaster
from tsnets.forecast.model.answers import Answers
from tsnets.forecast.ranks import gloo
from tsnets.forecast.ranks.fabric import ranks_of

SERIES = {number: (1 + noise(40, number)).cumsum() for number in range(4)}


def model():
    return quick(model="mlp", trainer="backprop")


def command(options=""):
    """The exit status, and all that the command prints."""
    table = pd.DataFrame({f"shop {name}": values for name, values in SERIES.items()}).to_csv(index=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("shops.csv").write_text(table)
        done = CliRunner().invoke(main, f"forecast shops.csv -H 2 {QUICK} --trainer backprop {options}")
    return done.exit_code, done.output


def forecasts(rank):
    fabric, found = Fabric(accelerator="cpu", devices=2), {}

    def fail(done, stage):
        if rank == 1 and stage == "validating":
            raise KeyError("my mistake")

    try:
        model().fit(SERIES, fabric=fabric, progress=fail)
    except KeyError as error:
        found["error"] = error.args[0]
    fitted = model().fit(SERIES, fabric=fabric)

    def predicted(by):
        with mock.patch.object(Answers, "forecast", autospec=True, side_effect=Answers.forecast) as spy:
            return by.predict()["forecast"].tolist(), len(spy.call_args.args[0].histories)

    with mock.patch.object(forecaster, "_WORTH_SHARING", 1):
        with mock.patch.object(gloo, "_ROLL_CALL", 120):
            found["both"], found["copy"] = predicted(fitted), predicted(copy.deepcopy(fitted))
        with mock.patch.object(gloo, "_ROLL_CALL", 0.05):
            found["alone"] = predicted(fitted) if rank == 0 else None
    found["command"], found["refusal"] = command("--devices 2"), command("--devices 2 --output absent/out.csv")
    large = ranks_of(fabric).gather({"ramp": np.arange(20_000.0 + rank).reshape(-1, 1)})
    return found | {"large": [float(each["ramp"].sum()) for each in large]}
