"""`tsnets predict`."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tsnets.cli import files
from tsnets.cli.console import note, working
from tsnets.cli.options import (
    DEVICE,
    HORIZON,
    PROCESSES,
    READING,
    Command,
    level_option,
    output_option,
    plot_option,
    quantiles_option,
)
from tsnets.cli.ranks import launched, leads
from tsnets.datasets.reading.options import listing

if TYPE_CHECKING:
    from pandas import DataFrame
    from torch import nn


@click.command(cls=Command, groups={"processes": PROCESSES, "reading": READING})
@click.argument("model")
@click.argument("file", required=False)
@click.option(
    "--horizon",
    "-H",
    type=int,
    metavar="N",
    help=f"For a checkpoint: how many steps. The default is a panel's own horizon, and otherwise {HORIZON}.",
)
@level_option
@quantiles_option
@output_option
@plot_option
@click.option("--config", metavar="FILE", help="The job file that names your own module, which is then imported.")
@click.option("--device", default="cpu", metavar="NAME", help=DEVICE.help)
def predict(
    model: str,
    file: str | None,
    horizon: int | None,
    level: list[float],
    quantiles: list[float],
    output: str | None,
    plot: str | None,
    config: str | None,
    device: str,
    processes: dict[str, int],
    reading: dict[str, Any],
) -> None:
    """Forecast with a saved model, without training.

    MODEL comes from tsnets forecast --save, or is a checkpoint from tsnets fit. FILE holds newer history; without it,
    a saved model continues the history that it was trained on. A checkpoint gives intervals only if --level is given.
    """
    with launched(processes, device, file) as fabric, working():
        if leads(fabric):
            files.check_targets([model, file, config], output=output, plot=plot)
        from tsnets.cli.tables import show_forecast
        from tsnets.forecast.checkpoints.reading import is_checkpoint
        from tsnets.trainers.lightning.saved import refuse_cut_off

        request: dict[str, Any] = {"level": level, "quantiles": quantiles}
        if not is_checkpoint(model):
            refuse_cut_off(model)
            request |= {"fabric": fabric}
            history, result = _from_forecaster(model, file, reading, horizon, _own_module(config), device, request)
        elif fabric is None:
            history, result = _from_checkpoint(model, file, reading, horizon, _own_module(config), device, request)
        else:
            raise ValueError("--devices and --nodes do not apply to a checkpoint, which forecasts in one process")
    if plot:
        from tsnets.forecast.plots import plot_forecast

        files.write_picture(plot_forecast(history, result), plot)
    files.write_table(result, output)
    show_forecast(result, history, output)


def _own_module(config: str | None) -> "nn.Module | None":
    if config is None:
        return None
    from tsnets.cli.job import own_network

    return own_network(Path(config))


def _from_checkpoint(
    model: str,
    file: str | None,
    reading: dict[str, Any],
    horizon: int | None,
    net: "nn.Module | None",
    device: str,
    request: dict[str, Any],
) -> tuple["DataFrame", "DataFrame"]:
    from tsnets.forecast.checkpoints.forecasting import forecast_with
    from tsnets.forecast.checkpoints.panel import PanelPredictor
    from tsnets.forecast.checkpoints.reading import read_predictor

    if file is None:
        raise ValueError(f"{model} is a checkpoint, which holds no history: give a FILE to forecast from")
    if click.get_current_context().get_parameter_source("level") is click.core.ParameterSource.DEFAULT:
        request = request | {"level": ()}
    predictor = read_predictor(model, net, device)
    if horizon is None and not isinstance(predictor, PanelPredictor):
        horizon = HORIZON
    history = _read_as_trained(file, reading, predictor.settings(None, 1).covariates, [predictor.column])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = forecast_with(predictor, history, horizon, **request)
    for warning in caught:
        note(f"Warning: {warning.message}.")
    return history, result


def _from_forecaster(
    model: str,
    file: str | None,
    reading: dict[str, Any],
    horizon: int | None,
    net: "nn.Module | None",
    device: str,
    request: dict[str, Any],
) -> tuple["DataFrame", "DataFrame"]:
    from tsnets.forecast import Forecaster

    forecaster = Forecaster.load(model, device=device, model=net)
    if horizon not in (None, forecaster.horizon):
        raise ValueError(f"{model} was trained for a horizon of {forecaster.horizon}; train again for {horizon}")
    history, covariates = forecaster.history, forecaster.settings.covariates
    names = history["unique_id"].drop_duplicates().tolist()
    if file is None:
        files.refuse_reading_options(reading)
        note(f"Continuing {listing(names)} as saved in {model}.")
        return history, forecaster.predict(**request)
    history = _read_as_trained(file, reading, covariates, names)
    return history, forecaster.predict(history, **request)


def _read_as_trained(file: str, reading: dict[str, Any], covariates: Sequence[str], names: list[Any]) -> "DataFrame":
    """Read the one column that the model was trained on, if the file has it and no other was asked for."""
    if len(names) == 1 and isinstance(names[0], str) and not reading["column"] and Path(file).is_file():
        with suppress(ValueError):
            return files.read(file, reading | {"column": names}, covariates)
    return files.read(file, reading, covariates)
