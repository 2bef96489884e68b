"""`tsnets predict`."""

from typing import Any

import click

from tsnets.cli import files
from tsnets.cli.console import note, working
from tsnets.cli.options import DEVICE, READING, Command, level_option, output_option, plot_option


@click.command(cls=Command, groups={"reading": READING}, params=[DEVICE])
@click.argument("model")
@click.argument("file", required=False)
@level_option
@output_option
@plot_option
def predict(
    model: str,
    file: str | None,
    level: list[float],
    output: str | None,
    plot: str | None,
    device: str,
    reading: dict[str, Any],
) -> None:
    """Forecast with a saved model, without training.

    MODEL comes from tsnets forecast --save. FILE holds newer history; without it, the forecast continues the history
    that the model was trained on.
    """
    with working():
        files.check_targets([model, file], output=output, plot=plot)
        from tsnets.cli.tables import show_forecast
        from tsnets.forecast import Forecaster

        forecaster = Forecaster.load(model, device=device)
        if file is None:
            files.refuse_reading_options(reading)
            history = forecaster.history
            names = history["unique_id"].unique()
            note(f"Continuing {repr(names[0]) if len(names) == 1 else f'{len(names):,} series'} as saved in {model}.")
            result = forecaster.predict(level=level)
        else:
            history = files.read(file, reading, vars(forecaster.settings))
            result = forecaster.predict(history, level=level)
    if plot:
        from tsnets.forecast.plots import plot_forecast

        files.write_picture(plot_forecast(history, result), plot)
    files.write_table(result, output)
    show_forecast(result, history, output)
