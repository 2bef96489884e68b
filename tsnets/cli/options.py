"""Options that several commands share, in groups that `--help` lists under their own headings."""

from collections.abc import Callable
from typing import Any

import click

from tsnets.datasets.reading.options import AGGREGATES, DATE_ORDERS, PERIODS
from tsnets.forecast.settings import LOSSES, MODELS, POOLINGS, STRATEGIES, TRAINERS, TRANSFORMS

COUNT = click.IntRange(min=1)
SECONDS = click.IntRange(min=1, max=10**8)
HORIZON = 12
TIMEOUT_HELP = "How long a process waits for the others. The default is half an hour."


class Command(click.Command):
    """A command that also takes shared groups of options, and passes each group's values on as one dictionary."""

    def __init__(self, *args: Any, groups: dict[str, list[click.Option]], **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.groups = groups
        self.params += [option for group in groups.values() for option in group]

    def invoke(self, ctx: click.Context) -> Any:
        for name, group in self.groups.items():
            ctx.params[name] = {option.name: ctx.params.pop(str(option.name)) for option in group}
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        shared = [option for group in self.groups.values() for option in group]
        own = [option for option in self.get_params(ctx) if isinstance(option, click.Option) and option not in shared]
        for name, group in {"options": own, **self.groups}.items():
            with formatter.section(name.capitalize()):
                formatter.write_dl([record for option in group if (record := option.get_help_record(ctx))])


def _option(flags: str, metavar: str, text: str, **settings: Any) -> click.Option:
    return click.Option(flags.split(), metavar=metavar, help=text, **settings)


def _choice(flag: str, choices: tuple[str, ...], text: str, default: str | None = "auto") -> click.Option:
    kind = click.Choice(choices, case_sensitive=False)
    return _option(flag, "NAME", f"{text}: {', '.join(choices)}.", type=kind, default=default)


def _numbers(kind: Callable[[str], Any], text: str) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers with commas between them") from None


def _widths(ctx: click.Context, option: click.Parameter, text: str | None) -> list[int] | None:
    return None if text is None else _numbers(int, text)


def _levels(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    levels = {level for text in texts if text != "none" for level in _numbers(float, text)}
    if not all(0 < level < 100 for level in levels):
        raise click.BadParameter("a level is a percentage above 0 and below 100")
    return [int(level) if level.is_integer() else level for level in sorted(levels)]


def _quantiles(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    quantiles = {quantile for text in texts for quantile in _numbers(float, text)}
    if not all(0 < quantile < 1 for quantile in quantiles):
        raise click.BadParameter("a quantile is a probability above 0 and below 1")
    return sorted(quantiles)


def _bounds(ctx: click.Context, option: click.Parameter, text: str | None) -> list[float | None] | None:
    return None if text is None else _numbers(lambda part: float(part) if part.strip() else None, text)


def _signs(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, int]:
    signs = {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}
    pairs = [text.rpartition("=") for text in texts]
    if not all(name and sign in signs for name, _, sign in pairs):
        raise click.BadParameter("write a column and its direction, such as price=-1")
    return {name: signs[sign] for name, _, sign in pairs}


def _costs(ctx: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    costs = None if text is None else _numbers(float, text)
    if costs is not None and not (len(costs) == 2 and all(0 < cost < float("inf") for cost in costs)):
        raise click.BadParameter("give two numbers above zero: the cost of a unit too few, and of a unit too many")
    return costs


costs_option = click.option(
    "--costs",
    callback=_costs,
    metavar="SHORT,OVER",
    help="Rank by what a unit too few and a unit too many cost, such as 4,1.",
)
horizon_option = click.option(
    "--horizon", "-H", type=int, default=HORIZON, show_default=True, metavar="N", help="How many steps to forecast."
)
level_option = click.option(
    "--level",
    multiple=True,
    default=["80,95"],
    show_default=True,
    callback=_levels,
    metavar="PERCENTS",
    help="The levels of the intervals, or none.",
)
quantiles_option = click.option(
    "--quantiles", multiple=True, callback=_quantiles, metavar="LIST", help="Quantiles to add, such as 0.1,0.5,0.9."
)
output_option = click.option(
    "--output", "-o", metavar="FILE", help="Write a .csv, .tsv, .xlsx or .parquet file; - for CSV on standard output."
)
plot_option = click.option("--plot", metavar="FILE", help="Draw the result in a .png, .svg or .pdf file.")

DEVICE = _option("--device", "NAME", "Where to compute: cpu (the default), cuda, cuda:1, ...", default="cpu")

MODEL = [
    _choice("--model", MODELS, "The network"),
    _choice("--trainer", TRAINERS, "How it is trained"),
    _option("--seed", "N", "The same seed gives the same result. The default is 0.", type=int, default=0),
    _option("--season", "N", "The period of the season; 1 for none.", type=int),
    _option("--lags", "N", "How many past values a network sees.", type=int),
    _option("--hidden", "WIDTHS", "The hidden layers, such as 8 or 64,64.", callback=_widths),
    _choice("--transform", TRANSFORMS, "Applied before training"),
    _choice("--strategy", STRATEGIES, "All steps at once, or one at a time"),
    _choice("--pooling", POOLINGS, "One ensemble for all series, or a search for each"),
    _choice("--loss", LOSSES, "What training lowers"),
    _option("--quantile", "Q", "The quantile of the pinball loss. The default is 0.5.", type=float, default=0.5),
    _option("--blend/--no-blend baselines", "", "Whether simple methods may join the networks.", default=None),
    _option("--extra-member extra_members", "MODEL", "Add a Chronos model, by name or folder.", multiple=True),
    _option("--members", "N", "The size of the ensemble.", type=int),
    _option("--steps", "N", "Generations or gradient steps.", type=int),
    _option("--covariates past_covariates", "COLUMN", "An input known up to now. Repeatable.", multiple=True),
    _option("--future-covariates", "COLUMN", "An input known ahead, in rows with no value. Repeatable.", multiple=True),
    _option("--static-covariates", "COLUMN", "An attribute of each series. Repeatable.", multiple=True),
    _option("--sign signs", "COLUMN=SIGN", "Hold an effect's direction: price=-1.", multiple=True, callback=_signs),
    _option("--multivariate", "", "Forecast each of a few series from the others' past too.", is_flag=True),
    _option("--holidays", "CODE", "The public holidays of a country, region or market: US, DE-BY, NYSE."),
    _option("--bounds", "LOW,HIGH", "Keep forecasts in a range, such as 0,100; either may be blank.", callback=_bounds),
    _option("--effort", "FACTOR", "More trains longer on more examples. The default is 1.", type=float, default=1.0),
    _option("--time-budget", "SECONDS", "Stop training after about this long.", type=float),
    DEVICE,
    _choice("--backend", ("auto", "fused", "torch"), "How a population is evaluated"),
]

ANSWERS = [
    _option("--mean", "", "Add the mean, which adds up across series.", is_flag=True),
    _option("--cumulative", "", "Forecast the running total from the first step.", is_flag=True),
    _option("--by-member", "", "Add each member's own forecast.", is_flag=True),
    _option("--samples", "N", "Give this many possible futures instead.", type=COUNT),
    _option("--explain parts", "", "Give the parts that add up to the forecast instead.", is_flag=True),
    _option("--fitted-values", "", "Give each past value's forecast from those before it instead.", is_flag=True),
]

PROCESSES = [
    _option("--devices", "N", "Processes on each node, which share the work. The default is 1.", type=COUNT, default=1),
    _option("--nodes", "N", "Machines, each started by srun or torchrun. The default is 1.", type=COUNT, default=1),
    _option("--timeout", "SECONDS", TIMEOUT_HELP, type=SECONDS),
]

READING = [
    _option("--column -c", "NAME", "The column or series to use, by name or number. Repeatable.", multiple=True),
    _option("--time-column", "NAME", "The column of dates; none to number the rows. Repeatable.", multiple=True),
    _option("--id-column", "NAME", "The column that names the series; none for one. Repeatable.", multiple=True),
    _choice("--aggregate", AGGREGATES, "Combine rows of the same date or period", None),
    _choice("--every", PERIODS, "The period to total a log by, with --aggregate", None),
    _option("--fiscal-year", "WHEN", "How years are named, such as 'starts April' or 'ends June'."),
    _choice("--date-order", DATE_ORDERS, "The order of day, month and year", None),
    _option("--date-format", "FORMAT", "The form of the dates, such as %d.%m.%Y."),
    _option("--timezone", "ZONE", "The zone of the times, such as Europe/Paris."),
    _option("--decimal", "MARK", "The decimal mark: a point or a comma."),
    _option("--separator", "MARK", "What lies between cells: a character, tab or space."),
    _option("--encoding", "NAME", "The encoding of the text, such as cp1250."),
    _option("--sheet", "NAME", "The sheet of a workbook, by name or number."),
    _option("--header", "LINE", "The line with the column names; 0 if there is none.", type=int),
    _option("--missing", "TEXT", "Another mark for a missing value, such as -999. Repeatable.", multiple=True),
    _option("--min-values", "N", "Leave out the series that have fewer values than this.", type=COUNT),
]
