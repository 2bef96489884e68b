"""The edge between the user's dated series and the plain arrays that a fit works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsnets._arrays import Array
from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.frames import GivenSeries, to_rows
from tsnets.datasets.panel import Series, on_calendars
from tsnets.forecast.inputs.categories import Categories
from tsnets.forecast.inputs.companions import Companions
from tsnets.forecast.inputs.future import FutureDates, coming_covariates, split_future
from tsnets.forecast.inputs.history import Columns, History
from tsnets.forecast.inputs.local_time import on_clock
from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.settings import Settings


@dataclass(frozen=True)
class Layout:
    """Reads data as one fit read it.

    Attributes:
        tidy: Whether series are laid on their local clock. Those of format 1 were not.
    """

    settings: Settings
    categories: Categories = field(default_factory=Categories)
    tidy: bool = True
    companions: Companions = field(default_factory=Companions)

    @classmethod
    def of(cls, data: Any, settings: Settings, ranks: Ranks = ALONE) -> "Layout":
        categories = Categories.of(data, settings.covariates, ranks)
        if labelled := [name for name in settings.signs if name in categories.labels]:
            raise ValueError(f"the covariate {labelled[0]!r} holds labels, which have no direction for signs to hold")
        return cls(settings, categories)

    @cached_property
    def columns(self) -> Columns:
        kinds = self.settings.past_covariates, self.settings.future_covariates, self.settings.static_covariates
        past, future, static = map(self.categories.columns, kinds)
        return Columns(self.companions.columns + past, future, static, tuple(self.categories.labels))

    def among(self, panel: Sequence[Series]) -> "Layout":
        """The layout for these series, which each read the others if the fit is multivariate."""
        return replace(self, companions=self.companions.renewed(panel)) if self.settings.multivariate else self

    def series(self, data: Any, calendars: Any = None, keep_empty: bool = False) -> list[Series]:
        """The series in `data`, with numbers for the labels of their covariates."""
        return on_calendars(self.given(data, keep_empty), calendars)

    def given(self, data: Any, keep_empty: bool) -> list[GivenSeries]:
        numbered = self.categories.numbered(data, may_be_unseen=self.settings.static_covariates)
        return to_rows(numbered, list(self.settings.covariates), keep_empty)

    def rows(self, series: Series) -> History:
        """A history with one step for each row of the series, and no clock."""
        timed = len(self.settings.past_covariates) + len(self.settings.future_covariates)
        covariates = self.categories.expanded(series.covariates[:, :timed], self.settings.covariates[:timed])
        if self.companions.columns:
            covariates = np.column_stack([self.companions.beside(series), covariates])
        static = self._static(series, series.covariates[:, timed:])
        return History(series.name, series.y, covariates, series.calendar.seasons, self.columns, static)

    def history(self, past: Series, ahead: pd.Index | None = None, covariates: Array | None = None) -> History:
        """The history of a series that starts with a value. `covariates` are those at the dates `ahead`."""
        if ahead is not None:
            coming = np.full((len(ahead), past.covariates.shape[1]), np.nan) if covariates is None else covariates
            past = replace(past, covariates=np.concatenate([past.covariates, coming]))
        history = self.rows(past)
        if not self.tidy:
            return history
        if (clock := Clock.of(past.calendar, past.ds)) is not None:
            history = on_clock(history, clock, past.ds, ahead)
        elif self.settings.holidays is not None:
            raise ValueError(f"holidays need dates that follow a calendar, and series {past.name!r} has none")
        elif not isinstance(past.ds, pd.DatetimeIndex):
            history = replace(history, number=round(past.ds[0] / getattr(past.calendar, "step", 1)))
        return history

    def continued(self, panel: Sequence[Series], future: Any) -> tuple[list[History], list[pd.Index]]:
        """Return each series up to its last value, with its coming covariates, and the dates to forecast."""
        settings, following = self.settings, FutureDates(self.settings)
        if future is not None and not (settings.future_covariates or settings.static_covariates):
            raise ValueError("future was given, but the forecaster has no future_covariates")
        numbered = self.categories.numbered(future, may_be_unseen=settings.static_covariates)
        given = {} if future is None else split_future(numbered, panel, settings)
        histories, dates = [], []
        for series in panel:
            past, covariates = series.trimmed(), None
            ahead = following.after(past)
            if settings.future_covariates:
                own = pd.DataFrame(series.covariates, series.ds, settings.covariates)
                rows = coming_covariates(given.get(series.name, own), past, ahead, settings)
                ahead, covariates = rows.index, rows.to_numpy(float)
            histories.append(self.history(past, ahead, covariates))
            dates.append(ahead)
        return histories, dates

    def _static(self, series: Series, values: Array) -> Array:
        if not self.settings.static_covariates:
            return np.empty(0)
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        if (lowest < highest).any():
            name = self.settings.static_covariates[int(np.argmax(lowest < highest))]
            raise ValueError(f"the static covariate {name!r} changes within series {series.name!r}")
        return self.categories.expanded(lowest[None], self.settings.static_covariates)[0]
