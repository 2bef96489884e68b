"""From series to dated forecasts."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.forecast import filling
from tsnets.forecast.agreement import checksum, common_series, common_settings, on_device
from tsnets.forecast.budget import Budget, Progress
from tsnets.forecast.combination.fitting import fit
from tsnets.forecast.evaluation.cross_validation import cross_validate
from tsnets.forecast.inputs.frames import Request, long_frame
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.ranks.fabric import ranks_of
from tsnets.forecast.settings import Settings, describe
from tsnets.forecast.storage import schema
from tsnets.forecast.summary import Summary, summarise
from tsnets.trainers.algorithms.base import Algorithm

if TYPE_CHECKING:
    from lightning import Fabric

_WORTH_SHARING = 200  # series. A forecast of fewer is over sooner than a rank could wait for the others.


class Forecaster:
    """Forecasts one series or many, with small networks and, where they help, simple methods beside them.

    Data is a long frame (`unique_id`, `ds`, `y`), a wide frame, a pandas Series, an array or a tensor.

    Args:
        horizon: Steps to forecast.
        model: `auto`, `mlp`, `rmlp`, `elman`, `ctrnn`, `dtpn`, or a module, which is copied and not changed. It
            maps `[batch, time, inputs]` to `[batch, time, outputs]`, or rows to rows; or, if it has the attributes
            `context` and `horizon`, a window `[batch, context, columns]` to its horizon.
        trainer: `auto`, `backprop`, `de`, `pso`, `ea`, `pso-ea`, `es`, `graspes`, `cma-es`, `ga`, `backprop+ga`, or
            an algorithm object.
        seed: Fixes the result, unless a time budget cuts training short.
        season: The period in steps, or 1 for none. By default it is found.
        lags: Past values that a network sees.
        hidden: Units in each hidden layer.
        transform: `auto` for a logarithm where it suits; or a transform's name, a list of names, or a `Transform`.
        strategy: `direct` predicts the whole horizon at once; `recursive` feeds one step back at a time.
        pooling: `global` trains one ensemble on all series; `local` trains one for each.
        loss: `mae`, `mse`, `rmse`, `smape`, `pinball`, `direction`, or a function of a prediction and a target, both
            `[batch, time, steps]` in the data's units, that returns a cost or elementwise costs.
        quantile: That of the pinball loss.
        baselines: Whether simple methods join the networks. By default they do if `model` is `auto` and the loss
            asks for a mean or a median.
        members: Networks in an ensemble.
        steps: Gradient updates or generations.
        past_covariates: Columns that are known only up to the present.
        future_covariates: Columns that are also known over the horizon.
        time_budget: Seconds within which a call tries to finish, by training less.
        device: Where the networks run.
        backend: `fused`, `torch` or `auto`: whether the networks are trained in the compiled kernel.
        static_covariates: Columns that have one value for each series, such as its region.
        holidays: Whose public holidays to use: a country (`US`), a region (`DE-BY`) or a market (`NYSE`).
        bounds: The least and the greatest value that may be forecast; `None` for either leaves that side open.
        effort: A factor on the examples and the training of the default networks. More buys accuracy with time.
    """

    _ranks: Ranks = ALONE  # those of the last fit

    def __init__(
        self,
        horizon: int,
        *,
        model: str | nn.Module = "auto",
        trainer: str | Algorithm = "auto",
        seed: int = 0,
        season: int | None = None,
        lags: int | None = None,
        hidden: Sequence[int] | None = None,
        transform: Any = "auto",
        strategy: str = "auto",
        pooling: str = "auto",
        loss: str | Callable[[Tensor, Tensor], Any] = "auto",
        quantile: float = 0.5,
        baselines: bool | None = None,
        members: int | None = None,
        steps: int | None = None,
        past_covariates: Sequence[str] = (),
        future_covariates: Sequence[str] = (),
        time_budget: float | None = None,
        device: str = "cpu",
        backend: str = "auto",
        static_covariates: Sequence[str] = (),
        holidays: str | None = None,
        bounds: Sequence[float | None] | None = None,
        effort: float = 1.0,
    ) -> None:
        arguments = locals()  # Read it by name only: a debugger adds to it, even during a loop over it.
        self.settings = Settings(**{field.name: arguments[field.name] for field in fields(Settings)})
        self._fit: schema.Fit | None = None

    def __repr__(self) -> str:
        model, trainer = describe(self.settings.model), describe(self.settings.trainer)
        return f"Forecaster(horizon={self.horizon}, model={model!r}, trainer={trainer!r})"

    @property
    def horizon(self) -> int:
        """The steps that are forecast."""
        return self.settings.horizon

    @property
    def history(self) -> pd.DataFrame:
        """The series as they were fitted: `unique_id`, `ds` and `y`."""
        panel = [series.trimmed() for series in self._fitted().panel]
        names, dates = [series.name for series in panel], [series.ds for series in panel]
        return long_frame(names, dates, y=np.concatenate([series.y for series in panel]))

    @property
    def networks(self) -> dict[str, nn.ModuleList]:
        """Copies of the fitted networks, by the name of their member. With local pooling they go series by series."""
        found = {name: member.networks for name, member in self._fitted().combination.members.present.items()}
        return {name: nn.ModuleList(networks) for name, networks in found.items() if networks}

    def fit(self, data: Any, *, progress: Progress | None = None, fabric: "Fabric | None" = None) -> Self:
        """Choose and train the members.

        Args:
            data: One series or many.
            progress: Is called with the fraction done and the present stage.
            fabric: A Lightning Fabric whose ranks share the work; it is launched if need be. Every rank must call
                `fit`, with all the series or with series of its own, and every rank ends with the whole fit.
        """
        ranks = ranks_of(fabric)
        budget = Budget(progress, self.settings.time_budget, ranks)
        with ranks.together():
            settings = common_settings(self.settings, ranks)
            layout, panel = common_series(data, self.settings, ranks)
            combination = fit([layout.history(series.trimmed()) for series in panel], settings, budget)
        self._fit, self._ranks = schema.Fit(layout, combination, panel), ranks
        return self

    def predict(
        self,
        data: Any = None,
        *,
        level: float | Iterable[float] | None = (),
        future: pd.DataFrame | None = None,
        quantiles: float | Iterable[float] | None = (),
        fabric: "Fabric | None" = None,
    ) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `forecast`, and the columns of any intervals and quantiles.

        Args:
            data: The whole history to forecast from, with the same weights; by default what was fitted.
            level: Percentages that intervals should cover. 80 adds `forecast-lo-80` and `forecast-hi-80`.
            future: `unique_id`, `ds` and the future covariates over the horizon. Without it they are taken from the
                rows of the data that follow the last `y`.
            quantiles: Probabilities. 0.1 adds `forecast-q-10`, which a tenth of the values should fall below.
            fabric: Its ranks, which must all make this call, share out the series, and each gets the whole result.
                Without it, the ranks of `fit` do so if they all call at once; otherwise this process works alone.
        """
        ranks = ranks_of(fabric)
        if fabric is None and len(self._fitted().panel) >= _WORTH_SHARING and self._ranks.all_present():
            ranks = self._ranks
        with ranks.together():
            (layout, combination, panel), request = self._fitted(), Request.of(level, quantiles)
            settings = on_device(self.settings, ranks)
            if data is not None:
                calendars = panel[0].calendar if len(panel) == 1 else {series.name: series.calendar for series in panel}
                panel = layout.series(data, calendars)
            alike = ranks.count > 1 and ranks.agree(checksum(panel, future, request, combination.weights[-1].round(6)))
            sharing = ranks if alike and len(panel) >= 2 * ranks.count else ALONE  # A lone series is read by any name.
            panel = panel[sharing.portion(len(panel))]
            histories, dates = layout.continued(panel, future)
            prediction = combination.forecast(histories, settings, request.probabilities)
            frame = long_frame([series.name for series in panel], dates, **request.columns(*prediction))
            return pd.concat(sharing.gather(frame), ignore_index=True)

    def cross_validation(
        self,
        data: Any,
        n_windows: int = 5,
        *,
        step_size: int | None = None,
        refit: bool = True,
        level: float | Iterable[float] | None = (),
        progress: Progress | None = None,
        quantiles: float | Iterable[float] | None = (),
    ) -> pd.DataFrame:
        """Forecast from past cutoffs, using nothing after each. This forecaster stays as it is.

        The result has the columns of `predict`, and `cutoff` and `y`. Steps with no `y` are left out.

        Args:
            data: As for `fit`.
            n_windows: The number of cutoffs. The last is one horizon before the end of each series.
            step_size: The steps between two cutoffs; by default a horizon.
            refit: Whether to fit again at every cutoff. Otherwise one fit, at the first, serves them all.
            level: As for `predict`.
            progress: As for `fit`.
            quantiles: As for `predict`.
        """
        windows, request = whole("n_windows", n_windows), Request.of(level, quantiles)
        step = self.horizon if step_size is None else whole("step_size", step_size)
        budget, layout = Budget(progress, self.settings.time_budget), Layout.of(data, self.settings)
        panel = [series.trimmed() for series in layout.series(data)]
        return cross_validate(panel, layout, windows, step, refit, request, budget)

    def fill(self, data: Any, *, progress: Progress | None = None) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `y` with every gap filled from both sides, and `filled` to mark those rows.

        It needs no earlier `fit`, and the gaps take the place of the horizon.

        Args:
            data: As for `fit`.
            progress: As for `fit`.
        """
        budget, layout = Budget(progress, self.settings.time_budget), Layout.of(data, self.settings)
        panel = layout.series(data)
        values = np.concatenate(filling.fill([layout.rows(series) for series in panel], self.settings, budget))
        missing = np.isnan(np.concatenate([series.y for series in panel]))
        return long_frame([series.name for series in panel], [series.ds for series in panel], y=values, filled=missing)

    def summary(self) -> Summary:
        """What was chosen, with what weight and why, and the held-back error beside naive's."""
        return summarise(self._fitted().combination, self._fitted().panel)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its history to one file.

        Args:
            path: The file, which is replaced whole or not at all.
        """
        schema.save(path, self._fitted())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str = "cpu", model: nn.Module | None = None) -> Self:
        """Read what `save` wrote.

        Args:
            path: The file.
            device: Where the networks will run.
            model: A file holds no code, so a module of your own must be given again.
        """
        forecaster = cls.__new__(cls)
        forecaster._fit = schema.load(path, device, model)
        forecaster.settings = forecaster._fit.layout.settings
        return forecaster

    def _fitted(self) -> schema.Fit:
        if self._fit is None:
            raise ValueError("the forecaster is not fitted: call fit first")
        return self._fit
