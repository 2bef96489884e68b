"""A panel that is being learnt from, with its effects fitted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsnets.forecast.effects.effects import Effects
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import mean_known, moments
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.settings import Settings
from tsnets.networks import PriorFitted
from tsnets.networks.prior_fitted.decomposition import CONTEXT

FEW_SERIES = 32
"""Up to this many series, each can afford models of its own."""

_STATIONARY = 0.5  # the most that a series may wander and still count as returning to one range
_FEWEST_TO_JUDGE = 30  # A shorter series is taken to wander.
_VALUES_READ, _VALUES_A_SECOND, _FEWEST_ORIGINS = 1.5e7, 2e5, 300
_ORIGIN_COST, _STEP_COST = 150, 6  # in values of history


@dataclass(frozen=True, eq=False)
class Study:
    """What it says of the panel is the same on every rank."""

    panel: Panel
    effects: Effects
    network: PriorFitted
    device: str = "cpu"

    @property
    def series(self) -> int:
        return len(self.panel)

    @property
    def few_series(self) -> bool:
        return self.series <= FEW_SERIES

    @property
    def values(self) -> int:
        return int(self.panel.lengths.sum())

    @property
    def length(self) -> int:
        """That of a longish series."""
        return int(np.quantile(self.panel.lengths, 0.75, method="higher"))

    @property
    def short_period(self) -> int:
        """The shortest period that the calendar suggests, or 1."""
        return round(max(min(self.panel.calendar.periods(history), default=1) for history in self._sample))

    @cached_property
    def zeros(self) -> float:
        """The share of the values that are zero."""
        return float(np.mean([np.mean(history.y == 0) for history in self._sample]))

    @cached_property
    def stationary(self) -> float:
        """The share of the series that keep returning to one range."""
        return float(np.mean([is_stationary(history) for history in self._sample]))

    @property
    def past(self) -> int:
        """How many columns of covariates, the first, are known only up to an origin."""
        return len(self.panel.histories[0].columns.past)

    @property
    def future(self) -> int:
        return len(self.panel.histories[0].columns.future)

    def affordable_origins(self, settings: Settings, effort: float = 1.0) -> int:
        """From how many points the members may learn. Reading a history takes time, the more the longer it is."""
        cost = _ORIGIN_COST + min(self.length, CONTEXT) + _STEP_COST * settings.horizon
        values = _VALUES_READ * settings.effort * effort
        if settings.time_budget is not None:  # Reading cannot be cut short, so a tight budget reads less.
            values = min(values, max(_VALUES_A_SECOND * settings.time_budget, _FEWEST_ORIGINS * cost))
        return max(1, min(self.values, int(values // cost)))

    def with_copies(self, series: Iterable[int]) -> "Study":
        """The same study, in which every rank can read these series too. All must ask at once."""
        return replace(self, panel=self.panel.with_copies(series))

    def readings(self, origins: Origins, horizon: int, **context: int) -> Iterator[tuple[np.ndarray, Reading]]:
        """The origins a few at a time, with their places in `origins`."""
        effects, network = self.effects.to(self.device), self.network.to(self.device)
        for rows, batch in self.panel.batches(origins, horizon, **context):
            yield rows, Reading.of(batch.to(self.device), effects, network, self.panel.calendar.season != 1)

    def whole(self, series: np.ndarray) -> Reading:
        """Some series from their first values to their last, on the CPU."""
        batch = self.panel.batch(self.panel.ends(series), 0, int(self.panel.lengths[series].max()))
        return Reading.of(batch, self.effects.cpu(), self.network, search=False)

    @property
    def _sample(self) -> list[History]:
        return [self.panel.histories[number] for number in self.panel.sample]


def is_stationary(history: History) -> bool:
    """Judged by the standard deviation of the means of its fifths: near 1 for a trend, and 0 for noise."""
    values = history.y
    if len(values) < _FEWEST_TO_JUDGE:
        return False
    centre, scale = moments(values)
    return bool(mean_known((values[len(values) % 5 :].reshape(5, -1) - centre) / scale).std() < _STATIONARY)
