"""The group of commands, and what becomes of their errors."""

from typing import Any

import click

from tsnets import __version__
from tsnets.cli.backtest import backtest
from tsnets.cli.check import check
from tsnets.cli.console import INTERRUPTED, printable
from tsnets.cli.export import export
from tsnets.cli.fill import fill
from tsnets.cli.fit import fit
from tsnets.cli.forecast import forecast
from tsnets.cli.inspect import inspect
from tsnets.cli.predict import predict
from tsnets.cli.update import update


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Lists the commands in the order given, and turns bad input into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Whoever was reading has seen enough; click leaves quietly.
        except click.UsageError as error:
            raise _Refusal(error.format_message()) from error
        except (ValueError, OSError) as error:
            raise _Refusal("\n".join(map(printable, str(error).splitlines()))) from error
        except MemoryError as error:
            raise _Refusal("there is not enough memory; try fewer series, lags or members") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(
    cls=_Commands,
    commands=[forecast, backtest, predict, update, export, fill, inspect, fit, check],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="tsnets")
def main() -> None:
    """Forecast time series with small neural networks, evolved or trained by gradients.

    \b
    Try it on a built-in series, then on your own:
      tsnets forecast
      tsnets forecast sales.csv --horizon 12 --plot sales.png
    """
