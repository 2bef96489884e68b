"""The public module: checks, scaling and the shipped weights around the layers."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks.prior_fitted.decomposition import CONTEXT, decompose
from tsnets.networks.prior_fitted.features import describe
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS, Layers

WEIGHTS = Path(__file__).with_name("weights.safetensors")


class PriorFitted(nn.Module):
    """Maps histories `[series, time]`, with NaN for gaps, to deciles `[series, horizon, 9]` in the data's units.

    `PriorFitted.pretrained()` has learnt to forecast from simulated series alone, so it needs no fitting. It takes
    any frequency, length and horizon, and reads the last 2,048 values. Pad shorter series with NaN on the left. A
    series that has never been negative gets no negative quantile, and one with no value at all gets NaN.

    Args:
        horizon: The steps to forecast, unless a call names another number.
        periods: The seasons that the calendar suggests, in steps, shortest first: `(12,)` for months, `(7, 365.25)`
            for days. The network weighs the evidence for each in every series, and looks for others as well.
        width: The units in each layer that reads the history.
        depth: How many such layers.
        seed: Fixes the initial weights. With `None` they come from torch's global generator.
    """

    levels = LEVELS
    """The probabilities of `quantiles`."""

    def __init__(
        self,
        horizon: int = 1,
        periods: Sequence[float] = (),
        *,
        width: int = 256,
        depth: int = 4,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.horizon, self.periods = whole("horizon", horizon), _checked(periods)
        self.width, self.depth = whole("width", width, 4), whole("depth", depth)
        with torch.random.fork_rng(devices=(), enabled=seed is not None):
            if seed is not None:
                torch.default_generator.manual_seed(seed)
            self.layers = Layers(self.width, self.depth)

    @classmethod
    def pretrained(cls, horizon: int = 1, periods: Sequence[float] = ()) -> "PriorFitted":
        """A new copy of the network whose weights ship with tsnets.

        Args:
            horizon: As for the constructor.
            periods: Likewise.
        """
        from safetensors.torch import load_file

        network = cls(horizon, periods, seed=0)
        network.load_state_dict(load_file(WEIGHTS))
        return network

    def forward(self, history: Tensor, horizon: int | None = None, periods: Sequence[float] | None = None) -> Tensor:
        """The nine deciles of each coming step, in order.

        Args:
            history: `[series, time]`, with NaN for gaps.
            horizon: In place of the constructor's.
            periods: Likewise.
        """
        return self.quantiles(history, horizon, periods)[..., DECILES]

    def quantiles(self, history: Tensor, horizon: int | None = None, periods: Sequence[float] | None = None) -> Tensor:
        """As `forward`, with two more quantiles in each tail: `[series, horizon, 13]`, at the probabilities `levels`.

        Args:
            history: `[series, time]`, with NaN for gaps.
            horizon: In place of the constructor's.
            periods: Likewise.
        """
        weight = self.layers.step_out.weight
        steps = torch.arange(1, whole("horizon", self.horizon if horizon is None else horizon) + 1).to(weight)
        given = weight.new_tensor(self.periods if periods is None else _checked(periods))
        count = history.shape[0]
        parts = decompose(history, given.expand(count, -1), steps.expand(count, -1))
        quantiles = parts.scale.invert(self.layers(describe(parts))[0])
        is_signed = (parts.history < 0).any(1)[:, None, None]
        return torch.where(is_signed, quantiles, quantiles.clamp(min=0))


def _checked(periods: Sequence[float]) -> tuple[float, ...]:
    return tuple(periods)
