"""Read time series from files as people really have them."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.datasets.reading.reader import read_report, read_series
    from tsnets.datasets.reading.report import Report

__all__ = ["Report", "read_report", "read_series"]
__getattr__ = exports(__name__, {"Report": "report", "read_report": "reader", "read_series": "reader"})
