import io

import pandas as pd

from tsnets.datasets import read_report


def report(content, **options):
    """Read text or bytes as a file."""
    return read_report(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def series(content, **options):
    """Return {name: [(time, value), ...]}, with dates as ISO text and None for a missing value."""
    found = {}
    for name, time, value in report(content, **options).frame[["unique_id", "ds", "y"]].itertuples(index=False):
        time = str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else time
        found.setdefault(name, []).append((time, None if pd.isna(value) else value))
    return found


def lines(text):
    """Turn "a,b / 1,2" into two lines."""
    return text.replace(" / ", "\n").replace(" // ", "\n\n") + "\n"
