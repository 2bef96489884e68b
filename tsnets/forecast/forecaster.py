"""From series to dated forecasts."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import filterfalse
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.datasets.panel import Series
from tsnets.datasets.reading.options import listing
from tsnets.forecast import filling
from tsnets.forecast.account.findings import findings
from tsnets.forecast.account.ranges import warn_if_far_outside
from tsnets.forecast.account.summary import Summary, summarise
from tsnets.forecast.agreement import all_rows, all_series, common_settings, on_device, own_series, shared_out
from tsnets.forecast.budget import Budget, Progress
from tsnets.forecast.combination.fitting import fit
from tsnets.forecast.evaluation.cross_validation import cross_validate
from tsnets.forecast.inputs.frames import Request, long_frame
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.inputs.newcomers import announced_in, has_values, warn_of_unseen_labels, with_origins
from tsnets.forecast.inputs.updating import calendars_of, extended, warn_if_only_new_rows
from tsnets.forecast.model.answers import Answers
from tsnets.forecast.model.description import describe_inputs
from tsnets.forecast.model.exporting import write_onnx
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.model.portable import ForecasterModule, take_weights
from tsnets.forecast.model.signature import Signature
from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.ranks.fabric import ranks_of
from tsnets.forecast.settings import Settings, describe
from tsnets.forecast.storage import schema
from tsnets.trainers.algorithms.base import Algorithm

if TYPE_CHECKING:
    from lightning import Fabric

_WORTH_SHARING = 200  # series. A forecast of fewer is over sooner than a rank could wait for the others.


class Forecaster:
    """Forecasts one series or many, with small networks and, where they help, simple methods beside them.

    Data is a long frame (`unique_id`, `ds`, `y`), a wide frame, a pandas Series, an array or a tensor.

    Args:
        horizon: Steps to forecast.
        model: `auto`, `pretrained`, `mlp`, `rmlp`, `elman`, `ctrnn`, `dtpn`, or a module, which is copied and not
            changed. It maps `[batch, time, inputs]` to `[batch, time, outputs]`, or rows to rows; or, if it has the
            attributes `context` and `horizon`, a window `[batch, context, columns]` to its horizon.
        trainer: `auto`, `backprop`, `de`, `pso`, `ea`, `pso-ea`, `es`, `graspes`, `cma-es`, `ga`, `backprop+ga`, or
            an algorithm object.
        seed: Fixes the result, unless a time budget cuts training short.
        season: The period in steps, or 1 for none. By default it is found.
        lags: Past values that a network sees. With 0, the series is simulated from its future covariates alone.
        hidden: Units in each hidden layer.
        transform: What the trained networks see the values through: a name, a list of names, or a `Transform`.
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
        extra_members: Other models, which join the combination and earn their weight on the holdout. Each is a
            function or a module that follows `tsnets.forecast.Rule`, a `tsnets.forecast.Member`, a statsforecast model,
            or the name or the folder of a Chronos model.
        signs: Holds the direction of the effects of some future covariates. With `{"price": -1}`, a higher price never
            raises the forecast.
        multivariate: Whether each series is forecast from the past of the others too. It is for a few series on the
            same dates that drive one another.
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
        extra_members: Sequence[Any] = (),
        signs: Mapping[str, int] | None = None,
        multivariate: bool = False,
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
        return _values_of([series.trimmed() for series in self._fitted().panel if has_values(series)])

    @property
    def networks(self) -> dict[str, nn.ModuleList]:
        """Copies of the fitted networks, by the name of their member. With local pooling they go series by series."""
        found = self._fitted().model.networks
        return {name: nn.ModuleList(networks) for name, networks in found.items() if networks}

    def fit(
        self, data: Any, *, progress: Progress | None = None, fabric: "Fabric | None" = None, sharded: bool = False
    ) -> Self:
        """Choose and train the members.

        Args:
            data: One series or many.
            progress: Is called with the fraction done and the present stage.
            fabric: A Lightning Fabric whose ranks share the work; it is launched if need be. Every rank must call
                `fit`, with all the series or with series of its own, and every rank ends with the whole fit.
            sharded: Each rank keeps the history of its own series only, so the panel need not fit on one machine.
                Its methods then speak of those series, unless they are given `fabric`.
        """
        ranks = ranks_of(fabric)
        budget = Budget(progress, self.settings.time_budget, ranks)
        with ranks.together():
            settings = common_settings(self.settings, ranks)
            layout, panel = own_series(data, self.settings, ranks)
            del data  # A frame that the caller has let go of takes several times the memory of its series.
            if waiting := _names(list(filterfalse(has_values, panel))):
                budget.notes.add(f"with no values yet, forecast from the other series: {listing(waiting)}")
            if settings.multivariate:
                layout, sharded = layout.among(all_series(panel, ranks)), False
            model = fit([layout.history(series.trimmed()) for series in filter(has_values, panel)], settings, budget)
            if not (sharded and all(ranks.gather(len(panel)))):
                panel = all_series(panel, ranks)
        self._fit, self._ranks = schema.Fit(layout, model, panel), ranks
        return self

    def predict(
        self,
        data: Any = None,
        *,
        level: float | Iterable[float] | None = (),
        future: pd.DataFrame | None = None,
        quantiles: float | Iterable[float] | None = (),
        fabric: "Fabric | None" = None,
        horizon: int | None = None,
        mean: bool = False,
        cumulative: bool = False,
        members: bool = False,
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
            horizon: Another number of steps than was fitted.
            mean: Adds `forecast-mean`. Unlike medians, the means of several series add up to the mean of their sum.
            cumulative: Every column is then for the running total from the first step.
            members: Adds each member's own forecast, as `forecast-by-` and its name.
        """
        ranks, request = (
            ranks_of(fabric),
            Request.of(level, quantiles, mean=mean, cumulative=cumulative, members=members),
        )
        has_share = data is None and self._fitted().is_share
        is_large = len(self._fitted().panel) >= _WORTH_SHARING and not self._fitted().is_share
        if fabric is None and is_large and self._ranks.all_present():
            ranks = self._ranks
        with ranks.together():
            (layout, model, _), panel = self._fitted(), self._series(data, future)
            settings = replace(on_device(self.settings, ranks), horizon=self.horizon if horizon is None else horizon)
            weights = np.round(list(model.weights.values()), 6)
            layout = layout.among(panel)
            sharing, panel = (
                (ranks, panel) if has_share else shared_out(panel, ranks, future, request, weights, horizon)
            )
            histories, dates = replace(layout, settings=settings).continued(panel, future)
            if isinstance(model, Fitted) or mean or cumulative or members:
                warn_if_far_outside(self._model("this forecast"), histories)
                columns = Answers(self._model("this forecast"), histories, settings).forecast(request)
            else:
                columns = model.forecast(histories, settings, request)
            return all_rows(long_frame(_names(panel), dates, **columns), sharing)

    def sample(
        self,
        count: int,
        data: Any = None,
        *,
        future: pd.DataFrame | None = None,
        horizon: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `sample` and `y`: possible futures, whose errors go together over the steps.

        Each step's values follow the quantiles of `predict`. The series are drawn independently of one another.

        Args:
            count: The paths for each series, which `sample` numbers from 0.
            data: As for `predict`.
            future: Likewise.
            horizon: Likewise.
            seed: Fixes the paths.
        """
        names, dates, answers = self._answers("sample", data, future, horizon)
        paths = answers.paths(whole("count", count), whole("seed", seed, 0))
        steps = long_frame(names, dates)
        frame = steps.take(steps.index.repeat(count)).reset_index(drop=True)
        return frame.assign(sample=np.tile(np.arange(count), len(steps)), y=paths.ravel())

    def explain(
        self, data: Any = None, *, future: pd.DataFrame | None = None, horizon: int | None = None
    ) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `forecast`, and a column for each of the parts that add up to it.

        They are `level and trend`, each season, `special days`, and each covariate that is known in advance.

        Args:
            data: As for `predict`.
            future: Likewise.
            horizon: Likewise.
        """
        names, dates, answers = self._answers("explain", data, future, horizon)
        return long_frame(names, dates, **answers.parts())

    def fitted_values(self, data: Any = None) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `y` and `forecast`: each value of the history, forecast from those before it.

        The first of a series has no forecast. The members have learnt from these same values, so their errors here are
        somewhat smaller than they will be on new ones.

        Args:
            data: As for `predict`.
        """
        layout, model = self._fitted().layout, self._model("fitted_values")
        panel = [series.trimmed() for series in self._series(data, None) if has_values(series)]
        histories = [layout.history(series) for series in panel]
        found = zip(histories, panel, Answers(model, histories, self.settings).one_step_ahead(), strict=True)
        forecasts = [points[history.steps_of_rows(len(series.y))] for history, series, points in found]
        return _values_of(panel).assign(forecast=np.concatenate(forecasts))

    def update(self, rows: Any) -> Self:
        """Add newer rows to the history, without fitting again. `predict` then goes on from there.

        Args:
            rows: As for `fit`. A row replaces an earlier one of the same series and date.
        """
        fit = self._fitted()
        panel = extended(fit.panel, rows, fit.layout)
        self._fit = fit._replace(layout=fit.layout.among(panel), panel=panel)
        return self

    def to_module(self) -> ForecasterModule:
        """A copy of the whole forecaster as one module, from `to_inputs` to deciles `[series, horizon, 9]`."""
        return ForecasterModule(self._model("to_module").combination, self._signature())

    def to_inputs(self, data: Any = None, future: pd.DataFrame | None = None) -> tuple[Tensor, ...]:
        """The tensors that `to_module` takes, the histories first. The series are in the order of `predict`.

        Args:
            data: As for `predict`.
            future: Likewise.
        """
        answers = self._answers("to_inputs", data, future)[2]
        return self._signature().tensors(answers.fitted, answers.histories)

    def to_onnx(self, path: str | os.PathLike[str]) -> dict[str, Any]:
        """Write the module as an ONNX file, and return the description of its inputs that the file holds too.

        Args:
            path: The file, which is replaced whole or not at all.
        """
        (layout, _, panel), module = self._fitted(), self.to_module()
        description = describe_inputs(module.signature, self._model("to_onnx"), layout, panel)
        write_onnx(module, description, path)
        return description

    def load_module(self, module: nn.Module) -> Self:
        """Take back the weights of a module from `to_module`, to predict and to save with.

        Args:
            module: One that this forecaster gave, perhaps fine-tuned since.
        """
        take_weights(self._model("load_module").combination, self._signature(), module)
        return self

    def cross_validation(
        self,
        data: Any,
        n_windows: int = 5,
        *,
        step_size: int | None = None,
        refit: bool | int = True,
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
            refit: Whether to fit again at every cutoff, or a number: 3 fits again at every third. With `False`, one
                fit, at the first cutoff, serves them all.
            level: As for `predict`.
            progress: As for `fit`.
            quantiles: As for `predict`.
        """
        windows, request = whole("n_windows", n_windows), Request.of(level, quantiles)
        step = self.horizon if step_size is None else whole("step_size", step_size)
        budget, layout = Budget(progress, self.settings.time_budget), Layout.of(data, self.settings)
        panel = [series.trimmed() for series in layout.series(data)]
        return cross_validate(
            panel,
            layout,
            windows,
            step,
            whole("refit", int(refit) if isinstance(refit, bool | np.bool_) else refit, 0),
            request,
            budget,
        )

    def fill(self, data: Any, *, progress: Progress | None = None) -> pd.DataFrame:
        """Return `unique_id`, `ds`, `y` with every gap filled from both sides, and `filled` to mark those rows.

        It needs no earlier `fit`, and the gaps take the place of the horizon.

        Args:
            data: As for `fit`.
            progress: As for `fit`.
        """
        budget, layout = Budget(progress, self.settings.time_budget), Layout.of(data, self.settings)
        panel = layout.series(data)
        layout = layout.among(panel)
        values = np.concatenate(filling.fill([layout.rows(series) for series in panel], self.settings, budget))
        missing = np.isnan(np.concatenate([series.y for series in panel]))
        return long_frame([series.name for series in panel], [series.ds for series in panel], y=values, filled=missing)

    def summary(self, *, fabric: "Fabric | None" = None) -> Summary:
        """What was chosen, with what weight and why, and the held-back error beside naive's.

        Args:
            fabric: After a sharded fit, its ranks, which must all make this call, each get the account of all series.
        """
        fit = layout, model, panel = self._fitted()
        ranks, fitted = ranks_of(fabric), {slot: panel[place] for place, slot in fit.slots.items()}
        with ranks.together():
            if isinstance(model, Fitted):
                histories = [layout.history(series.trimmed()) for series in fitted.values()]
                found = findings(model, histories, on_device(self.settings, ranks))
            else:
                found = model.findings()
            return summarise(model.weights, model.evidence, found, fitted, ranks if fit.is_share else ALONE)

    def save(self, path: str | os.PathLike[str], *, fabric: "Fabric | None" = None) -> None:
        """Write the fit and its history to one file.

        Args:
            path: The file, which is replaced whole or not at all.
            fabric: Its ranks must all make this call, and rank zero writes the file, with the series of them all.
        """
        ranks, fit = ranks_of(fabric), self._fitted()
        with ranks.together():
            if fit.is_share:
                fit = fit._replace(panel=all_series(fit.panel, ranks, wanted=ranks.rank == 0))
            if ranks.rank == 0:
                schema.save(path, fit)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        device: str = "cpu",
        model: nn.Module | None = None,
        extra_members: Sequence[Any] = (),
    ) -> Self:
        """Read what `save` wrote.

        Args:
            path: The file.
            device: Where the networks will run.
            model: A file holds no code, so a module of your own must be given again.
            extra_members: Likewise, in the order of the fit. A Chronos model that is already on disk need not be.
        """
        forecaster = cls.__new__(cls)
        forecaster._fit = schema.load(path, device, model, extra_members)
        forecaster.settings = forecaster._fit.layout.settings
        return forecaster

    def _fitted(self) -> schema.Fit:
        if self._fit is None:
            raise ValueError("the forecaster is not fitted: call fit first")
        return self._fit

    def _model(self, wanted: str) -> Fitted:
        if not isinstance(model := self._fitted().model, Fitted):
            raise ValueError(
                f"{wanted} needs a newer fit than this file holds: call fit again, on the data or on history"
            )
        return model

    def _series(self, data: Any, future: pd.DataFrame | None) -> list[Series]:
        """Those of `data`, read as the fit read its own, or by default those; and any new ones in `future`."""
        layout, model, fitted = self._fitted()
        panel = fitted
        if data is not None:
            panel = layout.series(data, calendars_of(fitted), keep_empty=isinstance(model, Fitted))
            warn_if_only_new_rows(panel, fitted)
        if isinstance(model, Fitted):
            panel = with_origins([*panel, *announced_in(future, [*panel, *fitted], model.names, layout)], fitted)
        warn_of_unseen_labels(panel, layout)
        return panel

    def _answers(
        self, wanted: str, data: Any, future: pd.DataFrame | None, horizon: int | None = None
    ) -> tuple[list[Any], list[pd.Index], Answers]:
        model, panel = self._model(wanted), self._series(data, future)
        settings = self.settings if horizon is None else replace(self.settings, horizon=horizon)
        histories, dates = replace(self._fitted().layout.among(panel), settings=settings).continued(panel, future)
        warn_if_far_outside(model, histories)
        return _names(panel), dates, Answers(model, histories, settings)

    def _signature(self) -> Signature:
        layout, _, panel = self._fitted()
        return Signature.of(self._model("to_module"), layout, panel[0])


def _names(panel: Sequence[Series]) -> list[Any]:
    return [series.name for series in panel]


def _values_of(panel: Sequence[Series]) -> pd.DataFrame:
    return long_frame(_names(panel), [series.ds for series in panel], y=np.concatenate([series.y for series in panel]))
