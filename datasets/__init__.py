"""Read, date, transform and window time series."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.datasets.catalogue import CATALOGUE as CATALOGUE
    from tsnets.datasets.catalogue import load_series as load_series
    from tsnets.datasets.datamodule import SeriesDataModule as SeriesDataModule
    from tsnets.datasets.embedding import false_neighbours as false_neighbours
    from tsnets.datasets.embedding import find_delay as find_delay
    from tsnets.datasets.embedding import find_dimension as find_dimension
    from tsnets.datasets.embedding import mutual_information as mutual_information
    from tsnets.datasets.generators import lorenz as lorenz
    from tsnets.datasets.generators import mackey_glass as mackey_glass
    from tsnets.datasets.loaders import FullBatch as FullBatch
    from tsnets.datasets.panel_datamodule import PanelDataModule as PanelDataModule
    from tsnets.datasets.predictability import eigenvalue_predictability as eigenvalue_predictability
    from tsnets.datasets.predictability import error_predictability as error_predictability
    from tsnets.datasets.reading import read_report as read_report
    from tsnets.datasets.reading import read_series as read_series
    from tsnets.datasets.seasons import find_season as find_season
    from tsnets.datasets.simulation import simulate_series as simulate_series
    from tsnets.datasets.splits import split_in_time as split_in_time
    from tsnets.datasets.transforms import Chain as Chain
    from tsnets.datasets.transforms import Difference as Difference
    from tsnets.datasets.transforms import Log as Log
    from tsnets.datasets.transforms import RangeScale as RangeScale
    from tsnets.datasets.transforms import RelativeDifference as RelativeDifference
    from tsnets.datasets.transforms import Standardize as Standardize
    from tsnets.datasets.transforms import Tanh as Tanh
    from tsnets.datasets.transforms import Transform as Transform
    from tsnets.datasets.transforms import make_transform as make_transform
    from tsnets.datasets.windows import closed_loop_windows as closed_loop_windows
    from tsnets.datasets.windows import cut_sequences as cut_sequences
    from tsnets.datasets.windows import lag_windows as lag_windows
    from tsnets.datasets.windows import stack_runs as stack_runs
    from tsnets.datasets.writing import write_frame as write_frame

_HOMES = {
    "CATALOGUE": "catalogue",
    "load_series": "catalogue",
    "read_report": "reading",
    "read_series": "reading",
    "write_frame": "writing",
    "SeriesDataModule": "datamodule",
    "PanelDataModule": "panel_datamodule",
    "FullBatch": "loaders",
    "find_season": "seasons",
    "split_in_time": "splits",
    "Chain": "transforms",
    "Difference": "transforms",
    "Log": "transforms",
    "RangeScale": "transforms",
    "RelativeDifference": "transforms",
    "Standardize": "transforms",
    "Tanh": "transforms",
    "Transform": "transforms",
    "make_transform": "transforms",
    "closed_loop_windows": "windows",
    "cut_sequences": "windows",
    "lag_windows": "windows",
    "stack_runs": "windows",
    "false_neighbours": "embedding",
    "find_delay": "embedding",
    "find_dimension": "embedding",
    "mutual_information": "embedding",
    "simulate_series": "simulation",
    "lorenz": "generators",
    "mackey_glass": "generators",
    "eigenvalue_predictability": "predictability",
    "error_predictability": "predictability",
}
__all__ = sorted(_HOMES)
__getattr__ = exports(__name__, _HOMES)
