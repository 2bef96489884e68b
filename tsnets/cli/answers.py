"""What `tsnets forecast` and `tsnets predict` can be asked for besides the forecast itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tsnets.cli import files
from tsnets.forecast.ranks.base import Ranks

if TYPE_CHECKING:
    from pandas import DataFrame

    from tsnets.forecast import Forecaster

_COLUMNS = ("mean", "cumulative", "by_member")
_TABLES = ("samples", "parts", "fitted_values")
_FLAGS = {"parts": "--explain"}


@dataclass(frozen=True)
class Question:
    """The values of the `ANSWERS` options."""

    mean: bool
    cumulative: bool
    by_member: bool
    samples: int | None
    parts: bool
    fitted_values: bool

    @classmethod
    def of(cls, answers: Mapping[str, Any], plot: str | None) -> "Question":
        question = cls(**answers)
        if any(answers[name] for name in _TABLES) and len(question.flags) > 1:
            raise ValueError(f"{' and '.join(question.flags[:2])} do not go together: ask for one at a time")
        if plot and (question.samples or question.fitted_values or question.cumulative):
            raise ValueError(f"--plot draws a forecast or --explain, and not {question.flags[0]}")
        return question

    @property
    def flags(self) -> list[str]:
        return [
            _FLAGS.get(name, f"--{name.replace('_', '-')}") for name in (*_COLUMNS, *_TABLES) if getattr(self, name)
        ]

    def put_to(self, forecaster: "Forecaster", data: "DataFrame | None", **request: Any) -> "DataFrame":
        """`request` holds the other arguments of `predict`. The answer is for the series of all its ranks."""
        from tsnets.forecast.agreement import all_rows

        ranks, horizon = request["fabric"], request.get("horizon")
        if self.samples:
            seed = forecaster.settings.seed + ranks.rank  # The same draws would tie their series.
            own = forecaster.sample(self.samples, data, horizon=horizon, seed=seed)
        elif self.parts:
            own = forecaster.explain(data, horizon=horizon)
        elif self.fitted_values:
            own = forecaster.fitted_values(data)
        else:
            return forecaster.predict(
                data, mean=self.mean, cumulative=self.cumulative, members=self.by_member, **request
            )
        return all_rows(own, ranks)

    def present(self, result: "DataFrame", history: "DataFrame", output: str | None, plot: str | None) -> None:
        from tsnets.cli.tables import show_forecast

        if plot:
            from tsnets.forecast.plots import plot_explanation, plot_forecast

            files.write_picture(plot_explanation(result) if self.parts else plot_forecast(history, result), plot)
        files.write_table(result, output)
        show_forecast(result, history, output)


def first_series(history: "DataFrame", result: "DataFrame", ranks: Ranks) -> "DataFrame":
    """As much of all ranks' history as a table on the screen or a picture of the `result` could need."""
    from tsnets.cli.tables import MOST_ROWS
    from tsnets.forecast.agreement import all_rows

    return all_rows(history[history["unique_id"].isin(result["unique_id"].unique()[:MOST_ROWS])], ranks)
