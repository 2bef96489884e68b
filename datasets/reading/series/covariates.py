"""Read the columns that are kept beside the values, as numbers or as categories."""

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind, kind_of
from tsnets.datasets.reading.columns import TRUTHS, Column, Table, spread


def covariate_cells(table: Table, column: Column) -> np.ndarray:
    """Return a column of categories as the text that it is, and any other as floats."""
    return column.cells if _holds_categories(table, column) else table.numbers(column, truths=True, advise=False)


def _holds_categories(table: Table, column: Column) -> bool:
    """Tell categories, such as 0, a and b, from numbers with a slip among them, which should be reported."""
    if not column.is_text:
        return False
    absent = set(map(str.lower, table.options.missing))
    texts = [text.lower() for text in spread(pd.unique(column.cells), 200) if text.lower() not in absent]
    kinds = [Kind.NUMBER if text in TRUTHS else kind_of(text) for text in texts]
    words, numbers = kinds.count(Kind.TEXT), kinds.count(Kind.NUMBER)
    return words >= max(numbers, 1) or (words > 0 and all(text in TRUTHS or not text[:1].isdigit() for text in texts))
