"""The commands' input and output files."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsnets.cli.console import note

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tsnets.datasets.panel import Series

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def read(file: str | None, reading: Mapping[str, Any], settings: Mapping[str, Any]) -> "pd.DataFrame":
    """Read `file`, or else the example, with the covariates that `settings` name, and say what it held."""
    from tsnets.datasets import read_report
    from tsnets.datasets.panel import to_panel

    covariates = [*settings["past_covariates"], *settings["future_covariates"]]
    if file is None:
        refuse_reading_options({**reading, "covariates": tuple(covariates)})
        note("No FILE given: using the monthly CO2 at Mauna Loa (ppm), which comes with statsmodels.")
        return _example()
    report = read_report(file, covariates=covariates, **reading)
    note(f"{report.summary().rstrip('.')}; {_spacing(to_panel(report.frame, covariates=covariates))}.")
    return report.frame


def refuse_reading_options(reading: Mapping[str, Any]) -> None:
    """Refuse options that say how to read a file, for a command that was given none."""
    for name, value in reading.items():
        if value not in (None, ()):
            raise ValueError(f"--{name.replace('_', '-')} needs a FILE to read; write - for standard input")


def _example() -> "pd.DataFrame":
    from statsmodels.datasets import co2

    monthly = co2.load().data["co2"].resample("MS").mean()
    return monthly.rename_axis("ds").reset_index(name="y").assign(unique_id="co2")[["unique_id", "ds", "y"]]


def _spacing(panel: Sequence["Series"]) -> str:
    calendars = ", ".join(name for name, _ in Counter(series.calendar.name for series in panel).most_common(3))
    gaps = sum(series.gaps for series in panel)
    return f"{calendars}, with {gaps:,} missing {'step' if gaps == 1 else 'steps'} to fill in" if gaps else calendars


def check_targets(sources: Sequence[str | None], **targets: str | None) -> None:
    """Refuse, before any work, an output that could not be written or that would replace an input or another output."""
    from tsnets.datasets.writing import check_target

    taken = {Path(source).resolve(): "an input" for source in sources if source and source != "-"}
    for name, target in targets.items():
        flag = f"--{name.replace('_', '-')}"
        if target is None or (name, target) == ("output", "-"):
            continue
        if target in ("", "-"):
            raise ValueError(f"{flag} needs the name of a file")
        if name.startswith("plot") and Path(target).suffix.lower() not in _PICTURES:
            raise ValueError(f"{flag} must end in one of {', '.join(_PICTURES)}, not be {target!r}")
        if (path := Path(target).resolve()) in taken:
            raise ValueError(f"{flag} {target} would overwrite {taken[path]}; choose another name")
        check_target(target)
        taken[path] = f"the file of {flag}"


def write_table(frame: "pd.DataFrame", output: str | None) -> None:
    """Write `frame` if an output was asked for."""
    from tsnets.datasets import write_frame

    if output is not None:
        write_frame(frame, output)
        if output != "-":
            note(f"Wrote {output}")


def write_picture(figure: "Figure", target: str) -> None:
    """Save `figure`, replacing `target` only once the picture is complete."""
    from tsnets.datasets.writing import atomic

    with atomic(target) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=130)
    note(f"Wrote {target}")
