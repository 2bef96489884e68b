"""`tsnets inspect`."""

from typing import TYPE_CHECKING, Any

import click

from tsnets.cli import files
from tsnets.cli.console import note, say, show_table, working
from tsnets.cli.options import READING, Command, output_option
from tsnets.datasets.reading.options import listing

if TYPE_CHECKING:
    from tsnets.datasets.panel import Series
    from tsnets.datasets.reading.report import Report

_MOST_SERIES = 20
_MOST_NAMES = 12
_EMBEDDED_VALUES = 20_000  # The latest values searched for a delay and a dimension, shared among the series shown.
_FEWEST_EMBEDDED = 100


@click.command(cls=Command, groups={"reading": READING})
@click.argument("file")
@output_option
@click.option("--covariates", multiple=True, metavar="COLUMN", help="Also read this column. Repeatable.")
def inspect(file: str, output: str | None, covariates: tuple[str, ...], reading: dict[str, Any]) -> None:
    """Show how a file is understood.

    Lists the columns chosen and, for each series, its span, frequency, gaps, season, and a suggested delay and
    dimension for lag windows. --output holds the long table as it was read.
    """
    with working():
        files.check_targets([file], output=output)
        report, panel = files.examine(file, reading, covariates)
        shown = [] if output == "-" else panel[:_MOST_SERIES]
        rows = [_describe(series.trimmed(), _EMBEDDED_VALUES // len(shown)) for series in shown]
    files.write_table(report.frame, output)
    if rows:
        say(_choices(report) + "\n")
        show_table({key: [row[key] for row in rows] for key in rows[0]}, left=("series", "from", "to", "frequency"))
    if 0 < len(shown) < len(panel):
        note(f"These are the first {len(shown)} of {len(panel):,} series; --column NAME shows another.")


def _choices(report: "Report") -> str:
    facts = {
        "Form": report.form,
        "Layout": report.layout,
        "Values": listing(report.columns, _MOST_NAMES),
        "Time": repr(report.time_column) if report.time_column else "the row number",
        "Names": listing(report.id_columns, _MOST_NAMES),
        "Ignored": listing(report.ignored, _MOST_NAMES),
    }
    return "\n".join(f"{label + ':':9}{text}" for label, text in facts.items() if text)


def _describe(series: "Series", embedded: int) -> dict[str, str]:
    import numpy as np

    from tsnets.cli.tables import format_times
    from tsnets.datasets import find_delay, find_dimension, find_season

    first, last = format_times(series.ds[[0, -1]])
    season, recent = find_season(series.y, series.calendar.seasons), series.y[-embedded:]
    present = int(np.isfinite(recent).sum())
    delay = find_delay(recent, min(50, present // 5)) if present >= _FEWEST_EMBEDDED else None
    dimension = find_dimension(recent, delay) if delay else None
    return {
        "series": str(series.name),
        "values": f"{np.isfinite(series.y).sum():,}",
        "from": first,
        "to": last,
        "frequency": str(series.calendar),
        "gaps": f"{series.gaps:,}",
        "season": str(season) if season > 1 else "none",
        "delay": str(delay or "-"),
        "dimension": str(dimension or "-"),
    }
