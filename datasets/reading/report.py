"""What the reader understood."""

from dataclasses import dataclass

import pandas as pd

from tsnets.datasets.reading.options import counted, listing


@dataclass(frozen=True, eq=False)
class Report:
    """A file's series, and how they were found.

    Attributes:
        frame: The series, with the columns `unique_id`, `ds`, `y` and any covariates.
        source: The name of the file.
        form: Its format, such as "UTF-8, commas".
        layout: "single", "long" (series named in `id_columns`), "wide" (one in each of `columns`) or "dates across".
        columns: The columns of values.
        time_column: The column of times, or several joined by " + "; `None` if the rows were numbered.
        id_columns: The columns that name the series.
        ignored: The columns that were not used.
        notes: Whatever was skipped, reordered or assumed.
    """

    frame: pd.DataFrame
    source: str
    form: str
    layout: str
    columns: tuple[str, ...]
    time_column: str | None
    id_columns: tuple[str, ...]
    ignored: tuple[str, ...]
    notes: tuple[str, ...]

    def summary(self) -> str:
        """Say in one line what was read and what was left."""
        return account_of(self, *size_of(self.frame))


def size_of(frame: pd.DataFrame) -> tuple[int, int]:
    """Count the series of a long frame, and their values."""
    return frame["unique_id"].nunique(), int(frame["y"].count())


def account_of(report: Report, series: int, values: int) -> str:
    """Return the summary of a source with so many series and values, of which the report may hold only a share."""
    by = f" by {report.time_column!r}" if report.time_column else ""
    each = f" for each {listing(report.id_columns)}" if report.id_columns else ""
    size = f"{series:,} series, {counted(values, 'value')}"
    ignored = [f"ignored {listing(report.ignored, 6)}"] if report.ignored else []
    return "; ".join(
        [f"Read {listing(report.columns, 6)}{by}{each} from {report.source}: {size}", *ignored, *report.notes]
    )
