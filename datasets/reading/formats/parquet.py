"""Parquet files, and folders of them, through the optional pyarrow."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets import limits
from tsnets.datasets.extras import require
from tsnets.datasets.reading.columns import spread
from tsnets.datasets.reading.formats.source import damage_as_value_error
from tsnets.datasets.reading.options import listing

SUFFIXES = (".parquet", ".pq")

_ROWS_FOR_A_SAMPLE = 10**6  # A group of rows is read whole, however few of them are wanted.


def read_parquet(content: bytes) -> pd.DataFrame:
    """Return the table in a Parquet file."""
    parquet = require("pyarrow.parquet", "parquet")
    with damage_as_value_error("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_file_size(sum(group.total_byte_size for group in groups))
        return file.read().to_pandas()


def is_folder(source: Any) -> bool:
    """Say whether `source` is the path of a folder."""
    return isinstance(source, str | os.PathLike) and source not in ("", "-") and _path(source).is_dir()


class ParquetFiles:
    """A file, or all those under a folder, as one table that can be read a group of rows at a time.

    A folder that is named like `store=3` gives its files a column, as Spark and Hive mean it to.
    """

    first_row = 0
    """What messages call the table's first row."""

    def __init__(self, source: Any) -> None:
        self._arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
        path = _path(source)
        files = [file.as_posix() for file in (_files_under(path) if path.is_dir() else [path])]
        schemas = [_schema_of(file) for file in files]
        for file, schema in zip(files, schemas, strict=True):
            if odd := set(schema.names) ^ set(schemas[0].names):
                raise ValueError(
                    f"its files need the same columns, and only one of {files[0]} and {file} has {listing(sorted(odd))}"
                )
        try:
            found = datasets.dataset(files, partitioning="hive", partition_base_dir=path.as_posix())
            self._schema = self._arrow.unify_schemas([found.schema, *schemas], promote_options="permissive")
        except self._arrow.ArrowException as error:
            raise ValueError(f"its files do not make one table ({error})") from error
        self._groups = [group for file in found.get_fragments() for group in file.split_by_row_group()]
        self._sizes = np.array([group.row_groups[0].num_rows for group in self._groups], int)

    def whole(self) -> pd.DataFrame:
        """Return all the rows."""
        limits.check_shape(int(self._sizes.sum()), len(self._schema))
        return self.rows(np.ones(self._sizes.sum(), bool))

    def sample(self, blocks: int, cells: int) -> pd.DataFrame:
        """Return up to about so many `blocks` of so many `cells` each, from all along the table."""
        rows, affordable = 1 + cells // len(self._schema), _ROWS_FOR_A_SAMPLE // self._sizes.max(initial=1)
        with damage_as_value_error("Parquet"):
            tables = map(self._read, spread(self._groups, int(np.clip(affordable, 2, blocks))))
            return self._frame([table.take(np.arange(min(rows, len(table)))) for table in tables])

    def labels(self, names: Sequence[str], separator: str | None) -> Iterator[pd.DataFrame]:
        """Yield some columns of all rows, a part at a time. Only text has a `separator`."""
        with damage_as_value_error("Parquet"):
            for group in self._groups:
                yield self._read(group, columns=list(names)).to_pandas(ignore_metadata=True)

    def rows(self, kept: np.ndarray) -> pd.DataFrame:
        """Return the rows that are marked. A group that has none of them is not read."""
        marked = zip(self._groups, np.split(kept, self._sizes.cumsum()), strict=False)
        wanted = [(group, marks) for group, marks in marked if marks.any()]
        with damage_as_value_error("Parquet"):
            for group, _ in wanted:
                limits.check_file_size(group.row_groups[0].total_byte_size)
            return self._frame([self._read(group).filter(marks) for group, marks in wanted])

    def _read(self, group: Any, **options: Any) -> Any:
        return group.to_table(schema=self._schema, use_threads=False, **options)

    def _frame(self, tables: list[Any]) -> pd.DataFrame:
        """The row numbers that each file was saved with mean nothing in the whole."""
        frame = self._arrow.concat_tables([self._schema.empty_table(), *tables]).to_pandas()
        is_numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        return frame.reset_index(drop=True) if is_numbered else frame


def _path(source: Any) -> Path:
    return Path(os.path.expanduser(source))  # noqa: PTH111 - Path.expanduser raises on a name like "~draft.csv"


def _files_under(folder: Path) -> list[Path]:
    """In the order of their names, with part 2 before part 10. Writers mark their own files with `_` or `.`."""

    def is_data(file: Path) -> bool:
        is_hidden = any(part[0] in "_." for part in file.relative_to(folder).parts)
        return file.suffix.lower() in SUFFIXES and file.is_file() and not is_hidden

    if not (files := list(filter(is_data, folder.rglob("*")))):
        raise ValueError("it is a folder with no .parquet files; name one file, or a folder of Parquet files")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.as_posix()))


def _schema_of(file: str) -> Any:
    try:
        with damage_as_value_error("Parquet"):
            return require("pyarrow.parquet", "parquet").read_schema(file)
    except ValueError as error:
        raise ValueError(f"{Path(file).name}: {error}") from error
