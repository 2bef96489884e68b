"""`tsnets forecast`."""

import math
from typing import TYPE_CHECKING, Any

import click

from tsnets.cli import files
from tsnets.cli.answers import Question, first_series
from tsnets.cli.console import note, say, working
from tsnets.cli.options import (
    ANSWERS,
    MODEL,
    PROCESSES,
    READING,
    Command,
    horizon_option,
    level_option,
    output_option,
    plot_option,
    quantiles_option,
)
from tsnets.cli.ranks import launched
from tsnets.datasets.reading.options import counted

if TYPE_CHECKING:
    from tsnets.forecast.account.summary import Summary

_WORTH_NAMING = 0.005  # A smaller weight would be shown as 0%.


@click.command(cls=Command, groups={"answers": ANSWERS, "model": MODEL, "processes": PROCESSES, "reading": READING})
@click.argument("file", required=False)
@horizon_option
@level_option
@quantiles_option
@output_option
@plot_option
@click.option("--plot-training", metavar="FILE", help="Draw the training curve.")
@click.option("--save", metavar="FILE", help="Save the model, for tsnets predict.")
@click.option("--summary", "in_full", is_flag=True, help="Say what was chosen, with what weight, and why.")
def forecast(
    file: str | None,
    horizon: int,
    level: list[float],
    quantiles: list[float],
    output: str | None,
    plot: str | None,
    plot_training: str | None,
    save: str | None,
    in_full: bool,
    answers: dict[str, Any],
    model: dict[str, Any],
    processes: dict[str, int],
    reading: dict[str, Any],
) -> None:
    """Train on a file and forecast what comes next.

    FILE is CSV, TSV, plain numbers, xlsx, Parquet or a folder of Parquet files, or - for standard input. Without it, a
    real series that comes with statsmodels is used. Whatever is not set is found from the data.
    """
    question = Question.of(answers, plot)
    with launched(processes, model["device"], file) as ranks:
        with working(ranks) as progress:
            if ranks.rank == 0:
                files.check_targets([file], output=output, plot=plot, plot_training=plot_training, save=save)
            frames = [files.read(file, reading, files.covariates_of(model), keep_empty=True, ranks=ranks)]
            from tsnets.forecast import Forecaster

            # The fit is handed the only reference to the frame, so that it can free it.
            forecaster = Forecaster(horizon, **model).fit(frames.pop(), progress=progress, fabric=ranks, sharded=True)
            result = question.put_to(forecaster, None, level=level, quantiles=quantiles, fabric=ranks)
            summary, history = forecaster.summary(fabric=ranks), first_series(forecaster.history, result, ranks)
        if save:
            forecaster.save(save, fabric=ranks)
            note(f"Wrote {save}")
    if plot_training:
        from tsnets.forecast import plots

        files.write_picture(plots.plot_training(summary.curve), plot_training)
    question.present(result, history, output, plot)
    lines = ["", str(summary)] if in_full else [f"Note: {text}." for text in summary.notes]
    say("\n".join(["", _evidence(summary), _training(summary), *lines]), err=output == "-")


def _evidence(summary: "Summary") -> str:
    from tsnets.cli.tables import format_number

    if summary.series["mae"].isna().all():
        return "Too few values to hold any back, so the error is unknown."
    if not math.isfinite(summary.error):
        return "The naive forecast made no error on the held-back values."
    change = f"{abs(summary.error - 1):.0%} {'lower' if summary.error < 1 else 'higher'}"
    if change.startswith("0%"):
        change = "about the same"
    scope = counted(summary.held_back, "held-back value")
    if len(summary.series) > 1:
        scope = f"about {scope} of each of {len(summary.series):,} series"
        return f"Mean absolute error on {scope}: {summary.error:.3f} times the naive forecast's ({change})."
    ours, naive = map(format_number, summary.series.iloc[0][["mae", "naive_mae"]])
    return f"Mean absolute error on {scope}: {ours}, against {naive} for the naive forecast ({change})."


def _training(summary: "Summary") -> str:
    members = summary.members[summary.members["weight"] >= _WORTH_NAMING]
    parts = ", ".join(f"{row.member} {row.weight:.0%}" for row in members.itertuples())
    how = {"none": "", "autograd": " Networks trained by gradients."}
    return f"Made of: {parts}." + how.get(summary.backend, f" Networks evolved on the {summary.backend} back end.")
