"""`tsnets fill`."""

from typing import Any

import click

from tsnets.cli import files
from tsnets.cli.console import note, working
from tsnets.cli.options import MODEL, READING, Command, output_option, plot_option


@click.command(cls=Command, groups={"model": MODEL, "reading": READING})
@click.argument("file")
@output_option
@plot_option
def fill(file: str, output: str | None, plot: str | None, model: dict[str, Any], reading: dict[str, Any]) -> None:
    """Fill the gaps in a series, using the values on both sides.

    Shows the new values. --output holds the whole series, with a column that marks them.
    """
    with working() as progress:
        files.check_targets([file], output=output, plot=plot)
        frame = files.read(file, reading, files.covariates_of(model))
        from tsnets.cli.tables import show_values
        from tsnets.forecast import Forecaster

        result = Forecaster(1, **model).fill(frame, progress=progress)
    if plot:
        from tsnets.forecast.plots import plot_filled

        files.write_picture(plot_filled(result), plot)
    files.write_table(result, output)
    filled = result[result["filled"]]
    if len(filled):
        show_values(filled, {"y": "filled"}, frame, output)
    note(f"Filled {len(filled):,} of {len(result):,} values." if len(filled) else "There are no gaps to fill.")
