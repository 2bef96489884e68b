"""`tsnets update`."""

from typing import Any

import click

from tsnets.cli import files
from tsnets.cli.console import note, working
from tsnets.cli.options import READING, Command
from tsnets.cli.predict import load_forecaster, own_module, read_as_trained
from tsnets.datasets.reading.options import counted


@click.command(cls=Command, groups={"reading": READING})
@click.argument("model")
@click.argument("file")
@click.option("--save", metavar="FILE", help="Write the result here, and leave MODEL as it is.")
@click.option("--config", metavar="FILE", help="The job file that names your own module, which is then imported.")
def update(model: str, file: str, save: str | None, config: str | None, reading: dict[str, Any]) -> None:
    """Add newer rows to a saved model, without training.

    MODEL comes from tsnets forecast --save. A row of FILE replaces an earlier one of the same series and date. tsnets
    predict then goes on from the last row.
    """
    with working():
        files.check_targets([file, config], save=save or model)
        forecaster = load_forecaster(model, "cpu", own_module(config))
        names = forecaster.history["unique_id"].drop_duplicates().tolist()
        rows = read_as_trained(file, reading, forecaster.settings.covariates, names)
        forecaster.update(rows)
    forecaster.save(save or model)
    note(f"Wrote {save or model}, with {counted(len(rows), 'row')} added or replaced.")
