"""The tensors that the module of one fit takes: how they are made, checked and described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.datasets.panel import Series
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.inputs.local_time import most_steps
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.members.networks.quantile import Corrections
from tsnets.forecast.model.fitted import Fitted, wanted_steps
from tsnets.networks.prior_fitted.decomposition import CONTEXT, readable_length, resized


class Input(NamedTuple):
    """An axis is a number or a name: `series`, `time`, or `time + steps`, which goes on over the coming steps."""

    axes: tuple[int | str, ...]
    dtype: torch.dtype
    meaning: str

    @property
    def shape(self) -> str:
        return f"[{', '.join(map(str, self.axes))}]"

    def sized(self, sizes: Mapping[str, int]) -> list[int]:
        return [sizes[axis] if isinstance(axis, str) else axis for axis in self.axes]


@dataclass(frozen=True)
class Signature:
    """A module takes only the inputs that its fit uses.

    Attributes:
        steps: How many coming steps it forecasts. That is the horizon, unless the dates may skip some.
        names: Those of the fitted series, in the order of its tables.
    """

    inputs: Mapping[str, Input]
    periods: tuple[float, ...]
    horizon: int
    steps: int
    names: Sequence[Any]

    @classmethod
    def of(cls, fitted: Fitted, layout: Layout, first: Series) -> "Signature":
        """`first` is the first series of the fit, whose frequency the module serves."""
        example, horizon, effects = layout.history(first.trimmed()), layout.settings.horizon, fitted.combination.effects
        may_skip = example.clock is not None and example.clock.may_skip(first.ds)
        steps = most_steps(example.clock, horizon) if example.clock and may_skip else horizon
        panel = fitted.panel([example])
        sample, span = panel.batch(panel.ends(), 1, 1), f"time + {steps}"
        reads_dates = any(isinstance(member, Corrections) for member in fitted.combination.members)
        possible = {
            "history": Input(
                ("series", "time"),
                torch.float64,
                "the values, oldest first and up to the last one known, with NaN in gaps and before a series began",
            ),
            "series": Input(
                ("series",), torch.int64, "the place of each series among those that were fitted, or -1 for any other"
            ),
            "phase": Input(("series",), torch.int64, "the number of the first coming step in the calendar"),
            "covariates": Input(
                ("series", span, sample.covariates.shape[2]),
                torch.float64,
                "the past covariates and then the future ones, with NaN where they are not known",
            ),
            "static": Input(("series", sample.static.shape[1]), torch.float64, "the static covariates"),
            "occasions": Input(
                ("series", span, sample.occasions.shape[2]),
                torch.int64,
                "the numbers of the special days on each step, and 0 before a series began",
            ),
            "dates": Input(
                ("series", steps, sample.dates.shape[2]), torch.float32, "the calendar features of each coming step"
            ),
            "wanted": Input(
                ("series", horizon), torch.int64, "which of the coming steps, counted from 0, have a date to forecast"
            ),
        }
        unused = {
            "phase": not len(effects.seasons),
            "occasions": not effects.tables.keys.shape[1],
            "dates": not reads_dates,
            "wanted": not may_skip,
        }
        inputs = {name: each for name, each in possible.items() if 0 not in each.axes and not unused.get(name)}
        return cls(inputs, fitted.calendar.periods(example), horizon, steps, fitted.names)

    def tensors(self, fitted: Fitted, histories: Sequence[History]) -> tuple[Tensor, ...]:
        """The inputs for these histories, in order."""
        panel, wanted = fitted.panel(histories), wanted_steps(histories, self.horizon)
        for history, last in zip(histories, wanted.max(1), strict=True):
            if fitted.calendar.periods(history) != self.periods:
                raise ValueError(f"a module serves series of one frequency, and that of {history.name!r} is another")
            if last >= self.steps:
                raise ValueError(f"the coming dates of {history.name!r} skip more steps than the module forecasts")
        batch = panel.batch(panel.ends(), self.steps, min(int(panel.lengths.max()), CONTEXT))
        tensors = batch._asdict() | {"wanted": torch.from_numpy(wanted)}
        return tuple(tensors[name].to(each.dtype) for name, each in self.inputs.items())

    def named(self, tensors: Sequence[Any]) -> dict[str, Tensor]:
        """The inputs by name, if they are what `tensors` gives."""
        if len(tensors) != len(self.inputs):
            raise ValueError(
                f"the module takes {len(self.inputs)} tensors ({', '.join(self.inputs)}), not {len(tensors)}: "
                "call it as module(*forecaster.to_inputs(data))"
            )
        given = dict(zip(self.inputs, tensors, strict=True))
        for name, tensor in given.items():
            self._check(name, tensor, given["history"])
        return given

    def batch(self, given: Mapping[str, Tensor], precision: torch.dtype) -> Batch:
        """The inputs as `predict` would have cut them, with the data in this `precision`."""
        count, length = given["history"].shape[0], readable_length(given["history"].shape[1])
        history = resized(given["history"].to(precision), length)
        history = torch.where(history.isinf(), torch.nan, history)
        series = given["series"].long()

        def over_time(name: str, dtype: torch.dtype, blank: float) -> Tensor:
            if name not in given:
                return history.new_zeros(count, length + self.steps, 0, dtype=dtype)
            return resized(given[name].to(dtype), length + self.steps, blank)

        return Batch(
            history=history,
            series=torch.where((series < 0) | (series >= len(self.names)), -1, series),
            phase=given.get("phase", series).long(),
            covariates=over_time("covariates", precision, torch.nan),
            static=given.get("static", history[:, :0]).to(precision),
            occasions=over_time("occasions", torch.int64, 0),
            dates=given.get("dates", history.new_zeros(count, self.steps, 0)).float(),
            periods=self.periods,
        )

    def sizes(self, series: int, time: int) -> dict[str, int]:
        """Those of the axes that have names."""
        return {"series": series, "time": time, f"time + {self.steps}": time + self.steps}

    def _check(self, name: str, tensor: Any, history: Tensor) -> None:
        due = self.inputs[name]
        if not isinstance(tensor, Tensor):
            raise ValueError(f"{name} must be a tensor, not a {type(tensor).__name__}")
        if tensor.is_floating_point() and not due.dtype.is_floating_point:
            raise ValueError(f"{name} must hold whole numbers, not {tensor.dtype}")
        if tensor.dim() != len(due.axes) or history.shape[1] == 0:
            raise ValueError(f"{name} must be {due.shape}, with at least one step, not {list(tensor.shape)}")
        if list(tensor.shape) != due.sized(self.sizes(*history.shape)):
            raise ValueError(
                f"{name} must be {due.shape} to go with the history {list(history.shape)}, not {list(tensor.shape)}"
            )
