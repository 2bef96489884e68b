"""From series with dates to batches of tensors. This is the last step that knows of calendars."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tsnets.datasets.calendars.clock import local_times
from tsnets.datasets.calendars.ticks import DAY
from tsnets.forecast.inputs.calendar_features import calendar_columns, suitable_features
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.occasions import Occasions
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.ranks.divided import Divided
from tsnets.networks.prior_fitted.decomposition import CONTEXT, RECENT

_VALUES_AT_ONCE = 2**17  # in the histories of one batch, which then stay in the processor's cache
_STEP_COST = 3  # A step of the horizon takes as much memory as this many values of history.
_FEWEST_ROWS = 8
_SAMPLED = 200  # series
_YEARS = {365: 365.25, 52: 52.18, 26: 26.09, 13: 13.04}  # A calendar counts whole steps, and the sun does not.
_TRADING_YEAR = 261.0


class Batch(NamedTuple):
    """Some series up to an origin each, and what is known of the steps after it. Short ones are padded on the left."""

    history: Tensor  # [series, time], with NaN for gaps
    series: Tensor  # [series]: the place of each among those that were fitted, or -1
    phase: Tensor  # [series]: the number of the first coming step among all steps of its calendar
    covariates: Tensor  # [series, time + horizon, columns], the past ones first; NaN where they are not known
    static: Tensor  # [series, columns]
    occasions: Tensor  # [series, time + horizon, families]
    dates: Tensor  # [series, horizon, features]
    periods: tuple[float, ...]  # the seasons that the calendar suggests

    @property
    def horizon(self) -> int:
        return self.dates.shape[1]

    def to(self, device: str | torch.device) -> "Batch":
        """The same on another device. Apple's GPUs have no float64."""
        lacks_doubles = torch.device(device).type == "mps"
        tensors: list[Any] = list(self[:-1])
        moved: list[Any] = [(x.float() if lacks_doubles and x.is_floating_point() else x).to(device) for x in tensors]
        return Batch._make([*moved, self.periods])


@dataclass(frozen=True, eq=False)
class Calendar:
    """What one fit reads from dates.

    Attributes:
        features: The names of the calendar features that networks are given.
        season: The period that the user gave in place of the calendar's, or 1 for none.
    """

    occasions: Occasions
    features: Sequence[str] = ()
    season: int | None = None

    @classmethod
    def of(cls, histories: Divided[History], region: str | None, season: int | None) -> "Calendar":
        spans = histories.each(lambda history: (history.clock, len(history.y)))
        dated = {(clock, length) for clock, length in spans if clock is not None}
        step = min((clock.step for clock, _ in dated), default=0)
        span = step * int(np.quantile([length for _, length in spans], 0.75))
        return cls(Occasions.of(dated, region), suitable_features(step, span, region) if step else (), season)

    def periods(self, history: History) -> tuple[float, ...]:
        if self.season is not None:
            return (float(self.season),) if self.season > 1 else ()
        periods = tuple(_YEARS.get(period, float(period)) for period in history.seasons)
        is_trading_days = history.clock is not None and history.clock.step == DAY and periods == (5,)
        return (*periods, _TRADING_YEAR) if is_trading_days else periods[:2]

    def dates(self, histories: Sequence[History], positions: np.ndarray, horizon: int) -> np.ndarray:
        """The features of the `horizon` steps from each position, `[series, horizon, features]`."""
        ticks = np.zeros((len(histories), horizon), np.int64)
        if not self.features:
            return np.empty((*ticks.shape, 0), np.float32)
        clocks = [history.clock for history in histories]
        for calendar in {clock.calendar for clock in clocks if clock is not None}:
            starts = {row: clock.start for row, clock in enumerate(clocks) if clock and clock.calendar == calendar}
            rows, first = np.array(list(starts)), np.array(list(starts.values()))
            ticks[rows] = local_times(calendar, first[:, None], positions[rows, None] + np.arange(horizon))
        return np.stack(calendar_columns(self.features, ticks, self.occasions.region), 2).astype(np.float32)

    def state(self) -> dict[str, Any]:
        return {"occasions": self.occasions.state(), "features": self.features, "season": self.season}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Calendar":
        return cls(Occasions(**state["occasions"]), state["features"], state["season"])


@dataclass(frozen=True, eq=False)
class Panel:
    """Series to fit or to forecast. The ranks of a job each hold their own and the `sample`, and can read only those.

    Attributes:
        slots: The place of each among those that were fitted, or -1.
    """

    histories: Divided[History]
    calendar: Calendar
    slots: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(
        cls, own: Sequence[History], region: str | None = None, season: int | None = None, ranks: Ranks = ALONE
    ) -> "Panel":
        """The panel to fit, of the `own` series of all ranks."""
        histories = Divided.of(own, ranks)
        lengths = np.array(histories.each(lambda history: len(history.y)))
        panel = cls(histories, Calendar.of(histories, region, season), np.arange(len(histories)), lengths)
        return panel.with_copies(panel.sample)

    def __len__(self) -> int:
        return len(self.histories)

    @property
    def ranks(self) -> Ranks:
        return self.histories.ranks

    @property
    def sample(self) -> np.ndarray:
        """The numbers of some series that stand for all, from the first on. Those of a small panel are all."""
        return np.array(evenly(range(len(self)), _SAMPLED))

    def with_copies(self, series: Iterable[int]) -> "Panel":
        """The same panel, of which every rank can read these series too. All must ask at once."""
        return replace(self, histories=self.histories.with_copies(series))

    def until(self, lengths: np.ndarray) -> "Panel":
        """The first `lengths` steps of each series."""
        return replace(self, histories=self.histories.mapped(lambda n, each: each.until(lengths[n])), lengths=lengths)

    def ends(self, series: slice | np.ndarray = slice(None)) -> Origins:
        return Origins(np.arange(len(self))[series], self.lengths[series])

    def around(self, origins: Origins, before: int, after: int) -> Tensor:
        """The values `[origins, before + after]` on both sides of each origin, with NaN beyond a series' ends."""
        return torch.from_numpy(self._cut([self.histories[n].y for n in origins.series], origins, before, after))

    def batches(
        self, origins: Origins, horizon: int, context: int = CONTEXT, most: int | None = None
    ) -> Iterator[tuple[np.ndarray, Batch]]:
        """The origins a few at a time, with their places in `origins`. Those of a batch share their periods."""
        kinds = {n: self.calendar.periods(self.histories[n]) for n in set(origins.series.tolist())}
        widths = origins.position.clip(RECENT, context)
        for periods in sorted(set(kinds.values())):
            alike = np.flatnonzero([kinds[n] == periods for n in origins.series.tolist()])
            waiting = alike[np.argsort(-widths[alike], kind="stable")]
            while len(waiting):
                size = max(_FEWEST_ROWS, _VALUES_AT_ONCE // (widths[waiting[0]] + _STEP_COST * horizon))
                rows, waiting = np.split(waiting, [min(size, most or size)])
                yield rows, self.batch(origins.take(rows), horizon, int(widths[rows[0]]))

    def batch(self, origins: Origins, horizon: int, width: int) -> Batch:
        """One batch of the `width` values before each origin, with nothing that was not yet known there."""
        histories, occasions = [self.histories[n] for n in origins.series], self.calendar.occasions
        covariates = self._cut([each.covariates for each in histories], origins, width, horizon)
        covariates[:, width:, : len(histories[0].columns.past)] = np.nan
        keys = [occasions.keys(each.clock, len(each.y) + horizon) for each in histories]
        arrays = (
            self._cut([each.y for each in histories], origins, width, 0),
            self.slots[origins.series],
            np.array([each.number for each in histories]) + origins.position,
            covariates,
            np.stack([each.static for each in histories]),
            self._cut(keys, origins, width, horizon, 0),
            self.calendar.dates(histories, origins.position, horizon),
        )
        return Batch._make([*map(torch.from_numpy, arrays), self.calendar.periods(histories[0])])

    @staticmethod
    def _cut(arrays: list[np.ndarray], origins: Origins, before: int, after: int, blank: float = np.nan) -> np.ndarray:
        cut = np.full((len(arrays), before + after, *arrays[0].shape[1:]), blank)
        if cut.size:
            for row, array, position in zip(cut, arrays, origins.position.tolist(), strict=True):
                first = max(0, position - before)
                part = array[first : position + after]
                row[first - position + before :][: len(part)] = part
        return cut
