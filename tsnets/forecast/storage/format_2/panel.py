"""The prepared series of one fit or one forecast."""

import copy
from collections.abc import Iterable, Sequence

import numpy as np

from tsnets._arrays import Array
from tsnets.datasets.calendars.clock import local_times
from tsnets.forecast.account.shocks import Kind, Shock
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.storage.format_2.arrays import Ragged
from tsnets.forecast.storage.format_2.cleaning import Cleaned, Preparation, clean
from tsnets.forecast.storage.format_2.pool import Pool

_LEAST_WIDTH = 4


class Panel:
    """Cleaned series, end to end. The attributes are those of `Cleaned` and `Preparation`, gathered over the series.

    Args:
        slots: Each series' place among those that were fitted, or -1.
        contrary: Whether odd endings are read in the less likely way.
    """

    def __init__(
        self,
        histories: Sequence[History],
        preparations: Sequence[Preparation],
        pool: Pool,
        *,
        slots: np.ndarray | None = None,
        contrary: bool = False,
    ) -> None:
        each = zip(histories, preparations, strict=True)
        self._gather(
            histories, (clean(one, prepared, pool.region, pool.shock_rule, contrary) for one, prepared in each)
        )
        self.preparations, self.pool, self.columns = preparations, pool, histories[0].columns
        self.slots = np.arange(len(histories)) if slots is None else slots
        self.clocks, self.seasons = [one.clock for one in histories], [one.seasons for one in histories]
        self.static = (np.stack([one.static for one in histories]) - pool.static_centre) / pool.static_scale
        self.centre, self.scale, self.change, self.step, self.logged, self.direct = (
            np.array([getattr(one, name) for one in preparations])
            for name in ("centre", "scale", "change", "step", "logged", "direct")
        )
        self.period = np.array([max(one.periods, default=1) for one in preparations])
        self._hide(pool.dropped)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def past_covariates(self) -> int:
        """How many columns of `covariates`, the first, are known only up to an origin."""
        return len(self.columns.past)

    def ends(self) -> Origins:
        return Origins(np.arange(len(self)), self.lengths)

    def times(self, origins: Origins, steps: np.ndarray) -> np.ndarray:
        """The local ticks of `[origins, ...]` steps after the origins; 0 for a series with no clock."""
        ticks, shape = np.zeros(steps.shape, np.int64), (-1, *[1] * (steps.ndim - 1))
        clocks = [self.clocks[series] for series in origins.series]
        for calendar in {clock.calendar for clock in clocks if clock is not None}:
            starts = {row: clock.start for row, clock in enumerate(clocks) if clock and clock.calendar == calendar}
            rows, first = np.array(list(starts)), np.array(list(starts.values()))
            ticks[rows] = local_times(
                calendar, first.reshape(shape), origins.position[rows].reshape(shape) + steps[rows]
            )
        return ticks

    def added(self, origins: Origins, before: int, after: int) -> Array:
        """The known effects and the shifts so far, which the standard values lack, at `[origins, before + after]`."""
        shifts = self.shifted(origins, before, after)
        return shifts if self.effects is None else shifts + self.effects.around(origins, before, after, hold=True)

    def shifted(self, origins: Origins, before: int, after: int) -> Array:
        """The sum of the shifts so far, in standard units, at `[origins, before + after]`. Later ones are unknown."""
        total = np.zeros((len(origins.series), before + after))
        steps = np.minimum(np.arange(-before, after), -1)
        for series in self.shocks.keys() & set(origins.series.tolist()):
            rows = origins.series == series
            for shock in self.shocks[series]:
                if shock.kind is Kind.SHIFT:
                    total[rows] += shock.size * (origins.position[rows, None] + steps >= shock.start)
        return total

    def _gather(self, histories: Sequence[History], cleaned: Iterable[Cleaned]) -> None:
        """Take in one series at a time, so that none is held twice.

        Most series have no effects and no closures, and zeros that are never written take no memory.
        """
        self.lengths, rows = np.array([(len(one.y), len(one.covariates)) for one in histories]).T
        self.observed, self.standard = Ragged(self.lengths), Ragged(self.lengths)
        self.covariates = Ragged(rows, histories[0].covariates.shape[1:])
        self.shocks: dict[int, list[Shock]] = {}
        self.doubt = np.zeros(len(histories))
        effects, closed = Ragged(rows), Ragged(rows, dtype=bool)
        for number, one in enumerate(cleaned):
            self.observed.of(number)[:], self.standard.of(number)[:] = one.observed, one.standard
            self.covariates.of(number)[:], self.doubt[number] = one.covariates, one.doubt
            self.shocks |= {number: one.shocks} if one.shocks else {}
            for everyone, own in ((effects, one.effects), (closed, one.closed)):
                if np.count_nonzero(own):
                    everyone.of(number)[:] = own
        self.effects, self.closed = (each if each.values.any() else None for each in (effects, closed))

    def _hide(self, covariates: Sequence[str]) -> None:
        if covariates:
            self.covariates = copy.copy(self.covariates)
            self.covariates.values = self.covariates.values * ~np.isin(
                self.columns.past + self.columns.future, covariates
            )

    def width(self, least: int = 0) -> int:
        """How long a window must be to hold all that smoothing and seasons use, and at least `least`."""
        spans = [self.pool.windowing.season_span(period) for period in np.unique(self.period[self.period > 1])]
        useful = min(max([self.pool.windowing.width, *spans]), int(self.lengths.max()))
        return max(least, _LEAST_WIDTH, useful)
