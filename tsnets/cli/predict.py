"""`tsnets predict`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tsnets.cli import files
from tsnets.cli.answers import Question
from tsnets.cli.console import note, working
from tsnets.cli.options import (
    ANSWERS,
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
from tsnets.cli.ranks import launched
from tsnets.datasets.reading.options import listing

if TYPE_CHECKING:
    from pandas import DataFrame
    from torch import nn

    from tsnets.forecast import Forecaster


@click.command(cls=Command, groups={"answers": ANSWERS, "processes": PROCESSES, "reading": READING})
@click.argument("model")
@click.argument("file", required=False)
@click.option(
    "--horizon",
    "-H",
    type=int,
    metavar="N",
    help=f"How many steps. The default is the model's own horizon or, if it has none, {HORIZON}.",
)
@level_option
@quantiles_option
@output_option
@plot_option
@click.option("--config", metavar="FILE", help="The job file that names your own module, which is then imported.")
@click.option("--device", default="cpu", metavar="NAME", help=DEVICE.help)
@click.option(
    "--extra-member",
    "extra_members",
    multiple=True,
    metavar="MODEL",
    help="The model's Chronos member again, if it has moved or must be downloaded.",
)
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
    extra_members: tuple[str, ...],
    answers: dict[str, Any],
    processes: dict[str, int],
    reading: dict[str, Any],
) -> None:
    """Forecast with a saved model, without training.

    MODEL comes from tsnets forecast --save, or is a checkpoint from tsnets fit. FILE holds newer history; without it,
    a saved model continues the history that it was trained on. A checkpoint gives intervals only if --level is given.
    """
    question = Question.of(answers, plot)
    with launched(processes, device, file) as ranks, working(ranks):
        if ranks.rank == 0:
            files.check_targets([model, file, config], output=output, plot=plot)
        from tsnets.forecast.checkpoints.reading import is_checkpoint

        request: dict[str, Any] = {"level": level, "quantiles": quantiles}
        if not is_checkpoint(model):
            forecaster = load_forecaster(model, device, own_module(config), extra_members)
            newer = _newer_history(forecaster, model, file, reading)
            history = forecaster.history if newer is None else newer
            result = question.put_to(forecaster, newer, horizon=horizon, fabric=ranks, **request)
        elif ranks.count > 1:
            raise ValueError("--devices and --nodes do not apply to a checkpoint, which forecasts in one process")
        elif extra_members:
            raise ValueError("--extra-member does not apply to a checkpoint, which holds one network")
        elif question.flags:
            raise ValueError(
                f"{question.flags[0]} needs a model from tsnets forecast --save, and {model} is a checkpoint"
            )
        else:
            history, result = _from_checkpoint(model, file, reading, horizon, own_module(config), device, request)
    question.present(result, history, output, plot)


def load_forecaster(
    model: str, device: str, net: "nn.Module | None", extra_members: Sequence[str] = ()
) -> "Forecaster":
    from tsnets.forecast import Forecaster
    from tsnets.trainers.lightning.saved import refuse_cut_off

    refuse_cut_off(model)
    return Forecaster.load(model, device=device, model=net, extra_members=extra_members)


def own_module(config: str | None) -> "nn.Module | None":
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
    history = read_as_trained(
        file, reading, predictor.settings(None, 1).covariates, [predictor.column], keep_empty=False
    )
    return history, forecast_with(predictor, history, horizon, **request)


def _newer_history(
    forecaster: "Forecaster", model: str, file: str | None, reading: dict[str, Any]
) -> "DataFrame | None":
    names = forecaster.history["unique_id"].drop_duplicates().tolist()
    if file is not None:
        return read_as_trained(file, reading, forecaster.settings.covariates, names)
    files.refuse_reading_options(reading)
    note(f"Continuing {listing(names)} as saved in {model}.")
    return None


def read_as_trained(
    file: str, reading: dict[str, Any], covariates: Sequence[str], names: list[Any], keep_empty: bool = True
) -> "DataFrame":
    """Read the one column that the model was trained on, if the file has it and no other was asked for."""
    if len(names) == 1 and isinstance(names[0], str) and not reading["column"] and Path(file).is_file():
        with suppress(ValueError):
            return files.read(file, reading | {"column": names}, covariates)
    return files.read(file, reading, covariates, keep_empty)
