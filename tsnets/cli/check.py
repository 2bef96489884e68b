"""`tsnets check`."""

import math
import platform
from importlib import metadata
from typing import Any

import click

from tsnets import __version__
from tsnets.cli.console import note, say, show_table, working


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--interpret", is_flag=True, help="Run the GPU's kernels in Triton's interpreter, which needs no GPU.")
def check(networks: tuple[str, ...], interpret: bool) -> None:
    """Test every kernel against torch, on each device.

    Shows the errors and the speeds, and exits with status 1 if a kernel fails. Run it first on a new cluster, and paste
    what it shows into a bug report. Name some NETWORKS, such as GRU, to test only those.
    """
    if interpret and _version("triton") is None:
        raise ValueError("--interpret needs Triton: pip install triton")
    import torch

    from tsnets._checks import one_of
    from tsnets.population import checking

    if interpret:
        checking.use_interpreter()
    names = [one_of("each network", name, checking.NETWORKS) for name in networks or checking.NETWORKS]
    numbers = range(0 if interpret else torch.cuda.device_count())
    gpus = {f"{torch.cuda.get_device_name(n)} (cuda:{n})": torch.device("cuda", n) for n in numbers}
    devices = {"Triton's interpreter": None} if interpret else {"The CPU": torch.device("cpu"), **gpus}
    libraries = ", ".join(f"{name} {_version(name) or 'missing'}" for name in ("torch", "llvmlite", "triton"))
    say(f"tsnets {__version__}, {libraries}, Python {platform.python_version()}, {platform.platform()}")

    tables: list[list[Any]] = []
    for title, device in devices.items():
        found: list[Any] = []
        with working() as progress:
            for done, name in enumerate(names):
                progress(done / len(names), f"{title}: {name}")
                found += checking.outcomes(name, device)
        tables.append(found)
        say(f"\n{title}\n")
        _show(found, None if device is None or device.type == "cpu" else tables[0])
    if not interpret:
        individuals, _, steps = checking.TIMED
        note(f"\nTimes are for {individuals:,} individuals and {steps} steps.{'' if gpus else ' No GPU was found.'}")
    failures = sum(not outcome.passes for table in tables for outcome in table)
    say(f"\n{failures} of the kernels FAILED." if failures else "\nEvery kernel agrees with torch.")
    click.get_current_context().exit(int(failures > 0))


def _show(outcomes: list[Any], on_the_cpu: list[Any] | None) -> None:
    columns = {
        "network": [each.network for each in outcomes],
        "sweep": [each.sweep for each in outcomes],
        "error": [_number(each.error, ".1e") for each in outcomes],
        "kernel, ms": [_number(1e3 * each.seconds, ".2f") for each in outcomes],
        "torch, ms": [_number(1e3 * each.seconds_in_torch, ".2f") for each in outcomes],
        "CPU kernel, ms": [_number(1e3 * each.seconds, ".2f") for each in on_the_cpu or ()],
        "result": ["ok" if each.passes else f"FAILED: {each.failure or 'it differs from torch'}" for each in outcomes],
    }
    show_table({name: cells for name, cells in columns.items() if any(cells)}, left=["network", "sweep", "result"])


def _number(value: float, style: str) -> str:
    return "" if math.isnan(value) else format(value, style)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
