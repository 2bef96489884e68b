"""`tsnets fit`."""

import click


@click.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def fit(arguments: tuple[str, ...]) -> None:
    """Run a Lightning job from a configuration file."""
    from lightning.pytorch.utilities.exceptions import MisconfigurationException
    from torch.distributed import DistError

    from tsnets.cli.job import Job
    from tsnets.forecast.ranks.gloo import unreachable

    try:
        Job(arguments).fit()
    except MisconfigurationException as error:
        raise ValueError(str(error)) from error
    except DistError as error:
        raise unreachable(error) from error
