"""The forecaster as a module for other projects: plain tensors in, deciles out."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.members.networks.quantile import Corrections
from tsnets.forecast.model.fitted import Fitted, wanted_steps
from tsnets.networks.prior_fitted.decomposition import CONTEXT, RECENT
from tsnets.networks.prior_fitted.layers import DECILES

INPUTS = {
    "history": "[series, time]: the values, oldest first, with NaN in gaps and before a series began",
    "series": "[series]: the place of each series among those that were fitted, or -1 for any other",
    "phase": "[series]: the number of the first coming step among all the steps of its calendar",
    "covariates": "[series, time + steps, columns]: the past covariates, then the future ones, with NaN where unknown",
    "static": "[series, columns]: the static covariates",
    "occasions": "[series, time + steps, families]: the numbers of the special days on each step, or 0",
    "dates": "[series, steps, features]: the time of day, the weekday and so on of each coming step",
    "wanted": "[series, horizon]: which of the coming steps are forecast, since dates may skip some",
}
"""Every input that a module may take, in order. One takes only those that its fit uses."""

_SPARE_STEPS = 2, 8  # Dates that skip steps are given this factor on the horizon, and this many steps more.


class Signature:
    """The inputs of one fit's module, and how they are made from histories."""

    def __init__(self, fitted: Fitted, example: History, horizon: int, may_skip: bool) -> None:
        combination, self.horizon = fitted.combination, horizon
        self.periods, self.steps = fitted.calendar.periods(example), horizon
        if may_skip:
            self.steps = _SPARE_STEPS[0] * horizon + _SPARE_STEPS[1]
        reads_dates = any(isinstance(member, Corrections) for member in combination.members)
        unused = {
            "phase": not len(combination.effects.seasons),
            "covariates": not example.covariates.shape[1],
            "static": not len(example.static),
            "occasions": not combination.effects.tables.keys.shape[1],
            "dates": not (fitted.calendar.features and reads_dates),
            "wanted": not may_skip,
        }
        self.names = [name for name in INPUTS if not unused.get(name)]

    def inputs(self, fitted: Fitted, histories: Sequence[History]) -> tuple[Tensor, ...]:
        panel, wanted = fitted.panel(histories), wanted_steps(histories, self.horizon)
        if other := next((each for each in histories if fitted.calendar.periods(each) != self.periods), None):
            raise ValueError(f"a module serves series of one frequency, and that of {other.name!r} is another")
        batch = panel.batch(panel.ends(), self.steps, int(panel.lengths.max().clip(RECENT, CONTEXT)))
        tensors = batch._asdict() | {"wanted": torch.from_numpy(wanted.clip(max=self.steps - 1))}
        return tuple(tensors[name] for name in self.names)


class ForecasterModule(nn.Module):
    """Maps what `Forecaster.to_inputs` gives to deciles `[series, horizon, 9]`, in the data's units.

    Attributes:
        inputs: The name of each input, in order, and what it holds.
    """

    def __init__(self, fitted: Fitted, signature: Signature) -> None:
        super().__init__()
        self.combination, self._signature = copy.deepcopy(fitted.combination).cpu(), signature
        self.inputs = {name: INPUTS[name] for name in signature.names}
        self.eval()

    def forward(self, *inputs: Tensor) -> Tensor:
        """Forecast.

        Args:
            *inputs: As `Forecaster.to_inputs` makes them, the histories first.
        """
        if len(inputs) != len(self.inputs):
            raise ValueError(
                f"the module takes {', '.join(self.inputs)}, as to_inputs gives them: not {len(inputs)} inputs"
            )
        given, steps = dict(zip(self.inputs, inputs, strict=True)), self._signature.steps
        history = given["history"]
        count, length = history.shape
        batch = Batch(
            history=history,
            series=given["series"],
            phase=given.get("phase", given["series"]),
            covariates=given.get("covariates", history.new_zeros(count, length + steps, 0)),
            static=given.get("static", history.new_zeros(count, 0)),
            occasions=given.get("occasions", history.new_zeros(count, length + steps, 0)),
            dates=given.get("dates", history.new_zeros(count, steps, 0)),
            periods=self._signature.periods,
        )
        forecast = self.combination(batch)
        deciles = forecast.support.counted(forecast.quantiles[..., DECILES])
        if "wanted" in given:
            deciles = deciles.gather(1, given["wanted"][..., None].expand(-1, -1, deciles.shape[2]))
        return deciles
