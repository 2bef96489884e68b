"""The commands' input and output files."""

import io
import sys
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsnets.cli.console import note
from tsnets.datasets.reading.options import counted, listing
from tsnets.forecast.ranks.base import ALONE, Ranks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tsnets.datasets.panel import Series
    from tsnets.datasets.reading.report import Report

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def read(
    file: str | None,
    reading: Mapping[str, Any],
    covariates: Sequence[str],
    keep_empty: bool = False,
    ranks: Ranks = ALONE,
) -> "pd.DataFrame":
    """Return the long frame of `file`, or else of the example, and say in one line what it held.

    Several `ranks` each get their share of a file's series.
    """
    if file is not None:
        return examine(file, {**reading, "keep_empty": keep_empty}, covariates, ranks)[0].frame
    refuse_reading_options({**reading, "covariates": tuple(covariates)})
    note("No FILE given: using the monthly CO2 at Mauna Loa (ppm), which comes with statsmodels.")
    return _example()


def examine(
    file: str, reading: Mapping[str, Any], covariates: Sequence[str], ranks: Ranks = ALONE
) -> tuple["Report", list["Series"]]:
    """Return the reader's report on `file` and its series, and say in one line what it held."""
    from tsnets.datasets import read_report
    from tsnets.datasets.frames import to_rows
    from tsnets.datasets.panel import on_calendars
    from tsnets.datasets.reading.report import account_of, size_of

    options = dict(reading)
    least, share = options.pop("min_values"), (ranks.rank, ranks.count) if ranks.count > 1 else None
    report = read_report(file, covariates=covariates, share=share, **options)
    if least:
        report = _without_short_series(report, least, ranks)
    frame = report.frame[["unique_id", "ds", "y"]]
    panel = [] if frame.empty else on_calendars(to_rows(frame, [], keep_empty=True), None)
    of_all = replace(report, notes=tuple(dict.fromkeys(ranks.chained(report.notes))))
    series, values = map(sum, zip(*ranks.gather(size_of(frame)), strict=True))
    note(f"{account_of(of_all, series, values)}; {_spacing(panel, frame, ranks)}.")
    return report, panel


def covariates_of(model: Mapping[str, Any]) -> list[str]:
    """Return the columns that the model options name."""
    return [name for option, names in model.items() if option.endswith("covariates") for name in names]


def _without_short_series(report: "Report", least: int, ranks: Ranks) -> "Report":
    frame = report.frame
    short = frame.groupby("unique_id", sort=False)["y"].transform("count") < least
    if all(ranks.gather(short.all())):
        raise ValueError(f"no series in {report.source} has the {least:,} values that --min-values asks for")
    names = ranks.chained(list(frame.loc[short, "unique_id"].unique()))
    remarks = [f"left out {len(names):,} series with under {least:,} values ({listing(names)})"] if names else []
    return replace(report, frame=frame[~short].reset_index(drop=True), notes=(*report.notes, *remarks))


def refuse_reading_options(reading: Mapping[str, Any]) -> None:
    """Refuse options that say how to read a file, for a command that was given none."""
    for name, value in reading.items():
        if value not in (None, ()):
            raise ValueError(f"--{name.replace('_', '-')} needs a FILE to read; write - for standard input")


def _example() -> "pd.DataFrame":
    from statsmodels.datasets import co2

    monthly = co2.load().data["co2"].resample("MS").mean()
    return monthly.rename_axis("ds").reset_index(name="y").assign(unique_id="co2")[["unique_id", "ds", "y"]]


def _spacing(panel: Sequence["Series"], frame: "pd.DataFrame", ranks: Ranks) -> str:
    names = Counter(ranks.chained([series.calendar.name for series in panel]))
    calendars = ", ".join(name for name, _ in names.most_common(3))
    gaps = sum(ranks.gather(sum(series.gaps for series in panel)))
    spacing = f"frequency: {calendars}" + (f", with {counted(gaps, 'missing step')} to fill in" if gaps else "")
    if calendars == "irregular" and frame["ds"].dtype.kind == "M":
        return f"{spacing}; if the rows are transactions, total them with --every day --aggregate sum"
    return spacing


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
        check_target(target, table=name == "output")
        taken[path] = f"the file of {flag}"


def write_table(frame: "pd.DataFrame", output: str | None) -> None:
    """Write `frame` if an output was asked for."""
    from tsnets.datasets import write_frame

    if output == "-" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # As in a file, whatever the locale.
    if output is not None:
        write_frame(frame, output)
        if output != "-":
            note(f"Wrote {output}")


def write_picture(figure: "Figure", target: str) -> None:
    """Save `figure`, replacing `target` only once the picture is complete."""
    from tsnets._files import atomic

    with atomic(target) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=130)
    note(f"Wrote {target}")
