"""`tsnets backtest`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from tsnets.cli import files
from tsnets.cli.console import say, show_table, working
from tsnets.cli.options import (
    COUNT,
    MODEL,
    READING,
    Command,
    costs_option,
    horizon_option,
    level_option,
    output_option,
    plot_option,
    quantiles_option,
)
from tsnets.datasets.reading.options import counted
from tsnets.forecast.settings import MODELS

if TYPE_CHECKING:
    from tsnets.forecast.evaluation.backtesting import Backtest

_HEADINGS = {"mae": "MAE", "rmse": "RMSE", "smape": "sMAPE %", "mase": "MASE", "relative": "vs naive"}
_HEADINGS |= {"pinball": "pinball", "metric": "cost"}


@click.command(cls=Command, groups={"model": MODEL, "reading": READING})
@click.argument("file", required=False)
@horizon_option
@click.option("--windows", "--n-windows", type=COUNT, default=5, metavar="N", help="How many cutoffs; 5 by default.")
@click.option("--step-size", type=COUNT, metavar="N", help="Steps between cutoffs; by default the horizon.")
@click.option("--refit/--no-refit", default=True, help="Train at every cutoff (the default), or only at the first.")
@click.option("--refit-every", type=COUNT, metavar="N", help="Train at every Nth cutoff.")
@click.option(
    "--compare",
    multiple=True,
    type=click.Choice(MODELS, case_sensitive=False),
    metavar="NAME",
    help="Another choice of --model, to rank beside it. Repeatable.",
)
@click.option(
    "--against",
    multiple=True,
    metavar="NAME",
    help="Compare with naive and only this: seasonal_naive, smoothing, linear_smoothing, arma. Repeatable.",
)
@costs_option
@level_option
@quantiles_option
@output_option
@plot_option
def backtest(
    file: str | None,
    horizon: int,
    windows: int,
    step_size: int | None,
    refit: bool,
    refit_every: int | None,
    compare: tuple[str, ...],
    against: tuple[str, ...],
    costs: list[float] | None,
    level: list[float],
    quantiles: list[float],
    output: str | None,
    plot: str | None,
    model: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Find out whether the forecast would have beaten simple methods.

    Forecasts from several past cutoffs, using nothing after each, beside naive, seasonal naive, exponential smoothing
    and ARMA. FILE is as for tsnets forecast. --output holds every forecast made.
    """
    if refit_every and not refit:
        raise ValueError("--refit-every and --no-refit do not go together")
    with working() as progress:
        files.check_targets([file], output=output, plot=plot)
        frame = files.read(file, reading, files.covariates_of(model))
        from tsnets.forecast import Forecaster
        from tsnets.forecast.baselines import BASELINES
        from tsnets.forecast.evaluation import backtesting

        choices = model.pop("model"), *compare
        result = backtesting.backtest(
            {name: Forecaster(horizon, model=name, **model) for name in choices},
            frame,
            windows,
            step_size=step_size,
            refit=refit_every or refit,
            level=level,
            baselines=against or BASELINES,
            progress=progress,
            quantiles=quantiles if costs is None else [*quantiles, round(costs[0] / sum(costs), 4)],
            metric=None if costs is None else partial(_cost, *costs),
        )
    if plot:
        from tsnets.forecast.plots import plot_backtest

        files.write_picture(plot_backtest(frame, result.frame), plot)
    files.write_table(result.frame, output)
    _show(result, err=output == "-")


def _cost(short: float, over: float, forecast: Any, actual: Any) -> Any:
    return short * (actual - forecast).clip(0) + over * (forecast - actual).clip(0)


def _show(result: "Backtest", *, err: bool) -> None:
    from tsnets.cli.tables import format_number, format_times

    frame, scores = result.frame, result.scores
    first, last = format_times(frame["ds"].agg(["min", "max"]))
    say(f"{counted(frame['y'].count(), 'forecast')} scored, from {first} to {last}:", err=err)
    table = {"method": list(scores["method"])}
    table |= {
        heading: list(map(format_number, scores[column])) for column, heading in _HEADINGS.items() if column in scores
    }
    table["p-value"] = ["<0.001" if p_value < 0.001 else format_number(p_value, 0.1) for p_value in scores["p_value"]]
    show_table(table, left=["method"], err=err)
    held = [f"The {level:g}% intervals held {share:.0f}% of the values." for level, share in result.coverage.items()]
    say("\n".join(["", *held, result.verdict]), err=err)
