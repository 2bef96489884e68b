"""How series and their covariates become the inputs of the networks, for fitting and for forecasting alike."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tsnets.forecast.members.recurrent.views import View


@dataclass(frozen=True)
class Reading:
    """The *variables* are the series and its past covariates, which are forecast along with it.

    Attributes:
        past: How many of the first covariates are known only in the past.
        input_lags: How many of the latest values of each other covariate a network reads.
        stretch: What each standard variable is multiplied by.
    """

    view: View
    past: int
    input_lags: int
    stretch: tuple[float, ...]

    def variables(self, history: Tensor, covariates: Tensor) -> Tensor:
        """`[series, time, variables]`, with NaN in the gaps."""
        past = covariates[:, : history.shape[1], : self.past].to(history)
        return torch.cat([self.view.read(history).unsqueeze(2), past], 2) * history.new_tensor(self.stretch)

    def inputs(self, covariates: Tensor) -> Tensor:
        """`[series, time, inputs]`: the covariates that are known in advance, and their earlier values."""
        known, time = covariates[..., self.past :], torch.arange(covariates.shape[1], device=covariates.device)
        return torch.cat([known[:, (time - lag).clamp(min=0)] for lag in range(self.input_lags)], 2)
