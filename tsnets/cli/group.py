"""The group of commands, and what becomes of their errors."""

from importlib import import_module
from typing import Any

import click

from tsnets import __version__
from tsnets.cli.console import INTERRUPTED, printable

_COMMANDS = ("forecast", "backtest", "predict", "fill", "inspect", "fit")


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Finds each command in the module of its name, and turns bad input into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"tsnets.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="tsnets")
def main() -> None:
    """Forecast time series with small neural networks, evolved or trained by gradients.

    \b
    Try it on a built-in series, then on your own:
      tsnets forecast
      tsnets forecast sales.csv --horizon 12 --plot sales.png
    """
