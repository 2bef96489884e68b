"""Read, date, transform and window time series."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.datasets.catalogue import CATALOGUE as CATALOGUE
    from tsnets.datasets.catalogue import load_series as load_series
    from tsnets.datasets.reading import read_report as read_report
    from tsnets.datasets.reading import read_series as read_series
    from tsnets.datasets.writing import write_frame as write_frame

_HOMES = {
    "CATALOGUE": "catalogue",
    "load_series": "catalogue",
    "read_report": "reading",
    "read_series": "reading",
    "write_frame": "writing",
}
__all__ = sorted(_HOMES)
__getattr__ = exports(__name__, _HOMES)
