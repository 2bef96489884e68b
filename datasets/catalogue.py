"""The real series that the reproductions use, from a local folder or, where FRED publishes them, from FRED."""

import http.client
import io
import os
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import pandas as pd

from tsnets._checks import one_of
from tsnets._files import atomic, user_cache_folder
from tsnets.datasets.reading import read_report, read_series

_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_TIMEOUT_SECONDS = 30
_MOST_BYTES = 2**25


@dataclass(frozen=True)
class Entry:
    """What a series is and where to get it. A download from `fred` is whole only if it reaches the year `through`."""

    description: str
    source: str
    fred: str | None = None
    through: int = 0


def _from_fred(description: str, code: str, through: int) -> Entry:
    return Entry(description, f"https://fred.stlouisfed.org/series/{code}", code, through)


CATALOGUE: Mapping[str, Entry] = MappingProxyType(
    {
        "santafe_a": Entry(
            "Santa Fe competition set A: a laser's intensity, 10,093 steps",
            "the Python package reservoirpy, as reservoirpy.datasets.santafe_laser()",
        ),
        "cats": Entry("The CATS benchmark: 5,000 steps with five gaps of 20", "the R package TSPred, as CATS"),
        "cats_truth": Entry("The 100 values withheld from CATS", "the R package TSPred, as CATS.cont"),
        "unrate": _from_fred("US unemployment rate, monthly from 1948", "UNRATE", 2025),
        "unrate_vintage_2003": Entry(
            "US unemployment rate as it stood in late 2003",
            "the Philadelphia Fed's Real-Time Data Set for Macroeconomists, rucQvMd.xlsx, column RUC03Q4",
        ),
        "fedfunds": _from_fred("Effective federal funds rate, monthly from 1954", "FEDFUNDS", 2024),
        "gdp_nominal": _from_fred("US GDP in current dollars, quarterly from 1947", "GDP", 2025),
        "gdp_nominal_vintage_2009": Entry(
            "US GDP in current dollars as it stood in early 2009",
            "the data of Tsay's An Introduction to Analysis of Financial Data with R, q-gdp4708.txt",
        ),
        "gdp_real": _from_fred("US real GDP, quarterly from 1947", "GDPC1", 2024),
        "usdjpy_daily": _from_fred("Yen per US dollar, weekdays from 1971", "DEXJPUS", 2023),
        "djia_daily": Entry("Dow Jones Industrial Average, daily closes from 1885", "the R package stevedata, as DJIA"),
        "sp500_monthly": Entry(
            "S&P 500, monthly means from 1871", "https://github.com/datasets/s-and-p-500, data/data.csv, column SP500"
        ),
    }
)
"""The series that `load_series` knows, by name."""


def load_series(name: str, folder: str | os.PathLike[str] | None = None, *, download: bool = True) -> pd.DataFrame:
    """Return a series of the `CATALOGUE` as a long frame.

    It is read from `name`.csv in `folder` (by default $TSNETS_DATA), or else from the cache ($TSNETS_CACHE, or tsnets
    in the user's cache folder). Failing both, a series that FRED publishes is downloaded into the cache, if `download`
    allows; it is today's revision, and may run later than a copy used for published figures.

    Args:
        name: A key of `CATALOGUE`, such as "unrate".
        folder: Where to look first.
        download: Whether a series that is not at hand may be fetched.
    """
    entry = CATALOGUE[one_of("name", name, CATALOGUE)]
    folder = folder or os.environ.get("TSNETS_DATA")
    if folder and (local := Path(folder, f"{name}.csv").expanduser()).exists():
        return read_series(local).assign(unique_id=name)
    cached = _cache_folder() / f"{name}.csv"
    if entry.fred and cached.exists():
        return _checked(cached.read_bytes(), entry, f"{cached} is damaged; delete it").assign(unique_id=name)
    place = f"{Path(folder, name)}.csv" if folder else f"{name}.csv in a folder named by TSNETS_DATA"
    advice = f"get it from {entry.source}, and save its times and values as {place}"
    if not (entry.fred and download):
        raise ValueError(f"{name} ({entry.description}) is not here: {advice}")
    failure = f"{name} could not be downloaded; try again, or {advice}"
    content = _fetch(f"{os.environ.get('TSNETS_FRED_URL', _FRED)}?id={entry.fred}", failure)
    frame = _checked(content, entry, failure)
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the cache {cached.parent} ({error.strerror}); set TSNETS_CACHE") from error
    with atomic(cached) as temporary:
        temporary.write_bytes(content)
    return frame.assign(unique_id=name)


def _cache_folder() -> Path:
    if chosen := os.environ.get("TSNETS_CACHE"):
        return Path(chosen).expanduser()
    return user_cache_folder()


def _fetch(url: str, failure: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as reply:
            content = reply.read(_MOST_BYTES)
            declared = int(reply.headers.get("Content-Length", len(content)))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise ValueError(f"{failure} ({error!r})") from error
    if len(content) != declared or len(content) == _MOST_BYTES:
        raise ValueError(f"{failure} (the transfer was cut off after {len(content):,} bytes)")
    return content


def _checked(content: bytes, entry: Entry, failure: str) -> pd.DataFrame:
    """Return the series in FRED's reply, if it is the right one and is all there."""
    try:
        report = read_report(io.BytesIO(content))
    except ValueError as error:
        raise ValueError(f"{failure} ({error})") from error
    frame = report.frame
    if report.columns != (entry.fred,) or frame["ds"].dtype.kind != "M":
        raise ValueError(f"{failure} (the file is not the series {entry.fred})")
    if not content.endswith(b"\n") or frame["ds"].iloc[-1].year < entry.through:
        raise ValueError(f"{failure} (the file is cut off at {frame['ds'].iloc[-1].date()})")
    return frame[frame["y"].notna().cummax()].reset_index(drop=True)  # FRED pads the start of some series.
