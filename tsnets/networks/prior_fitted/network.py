"""The public module: checks, scaling and the shipped weights around the layers."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks.prior_fitted.decomposition import decompose
from tsnets.networks.prior_fitted.features import describe
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS, Layers

WEIGHTS = Path(__file__).with_name("weights.safetensors")

# For fine-tuning. Five times this rate did harm on the ends of the training parts of M3's yearly series.
_FIRST_RATE, _STEPS_TO_HALF_RATE = 2e-5, 100


class PriorFitted(nn.Module):
    """Maps histories `[series, time]`, with NaN for gaps, to deciles `[series, horizon, 9]` in the data's units.

    `PriorFitted.pretrained()` has learnt to forecast from simulated series alone, so it needs no fitting. It takes
    any frequency, length and horizon, and reads the last 2,048 values. Pad shorter series with NaN on the left. A
    series that has never been negative gets no negative quantile, and one with no value at all gets NaN. An infinity
    counts as a gap. It also takes windows `[series, time, 1]`, so `Backprop` fine-tunes it on a `PanelDataModule`.

    Args:
        horizon: The steps to forecast, unless a call names another number. By default it is that of the
            `PanelDataModule` on which it is trained, and until then one.
        periods: The seasons that the calendar suggests, in steps: `(12,)` for months, `(7, 365.25)`
            for days. The network weighs the evidence for each in every series, and looks for others as well.
        width: The units in each layer that reads the history.
        depth: How many such layers.
        seed: Fixes the initial weights. With `None` they come from torch's global generator.
    """

    levels = LEVELS
    """The probabilities of `quantiles`."""

    _reads_gaps = True  # It tells a `PanelDataModule` to leave them in.

    def __init__(
        self,
        horizon: int | None = None,
        periods: Sequence[float] = (),
        *,
        width: int = 256,
        depth: int = 4,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.horizon, self.periods = None if horizon is None else whole("horizon", horizon), _checked(periods)
        self.width, self.depth = whole("width", width, 4), whole("depth", depth)
        with torch.random.fork_rng(devices=(), enabled=seed is not None):
            if seed is not None:
                torch.default_generator.manual_seed(whole("seed", seed, 0))
            self.layers = Layers(self.width, self.depth)

    @classmethod
    def pretrained(cls, horizon: int | None = None, periods: Sequence[float] = ()) -> "PriorFitted":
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
        weight, history = self.layers.step_out.weight, _as_histories(history)
        horizon = (self.horizon or 1) if horizon is None else whole("horizon", horizon)
        steps, count = torch.arange(1, horizon + 1).to(weight), history.shape[0]
        given = weight.new_tensor(self.periods if periods is None else _checked(periods))
        parts = decompose(history, given.expand(count, -1), steps.expand(count, -1))
        quantiles = parts.scale.invert(self.layers(describe(parts))[0])
        is_signed, is_empty = (parts.history < 0).any(1)[:, None, None], parts.history.isnan().all(1)[:, None, None]
        return torch.where(is_empty, torch.nan, torch.where(is_signed, quantiles, quantiles.clamp(min=0)))

    def config(self) -> dict[str, Any]:
        """Describe this network in primitives, for `tsnets.networks.build`."""
        return {"kind": "PriorFitted"} | {
            name: getattr(self, name) for name in ("horizon", "periods", "width", "depth")
        }

    def extra_repr(self) -> str:
        return f"horizon={self.horizon}, periods={self.periods}"

    def _adam_rate(self, step: int) -> float:
        """The learning rate with which `Backprop` trains this network, unless it is given one."""
        return _FIRST_RATE / (1 + step / _STEPS_TO_HALF_RATE)

    @staticmethod
    def _loss(deciles: Tensor, target: Tensor) -> Tensor:
        """The pinball loss of each decile, with which `Backprop` trains this network unless it is given a function."""
        errors = target - deciles
        return errors * (errors.new_tensor(LEVELS[DECILES]) - (errors < 0).to(errors.dtype))


def _as_histories(history: Any) -> Tensor:
    if not isinstance(history, Tensor):
        raise ValueError(f"history must be a tensor [series, time], not a {type(history).__name__}")
    if history.dim() == 3 and history.shape[2] == 1:
        history = history[..., 0]
    if history.dim() != 2 or history.shape[0] == 0 or history.shape[1] == 0:
        raise ValueError(f"history must be [series, time], not empty and with no covariates, not {list(history.shape)}")
    history = history.to(torch.promote_types(history.dtype, torch.float32))
    return torch.where(history.isinf(), torch.nan, history)


def _checked(periods: Any) -> tuple[float, ...]:
    """Shortest first. A period of 1 is no season."""
    given = list(periods) if isinstance(periods, Iterable) else [periods]
    if not all(isinstance(each, Real) and (each == 1 or 2 <= float(each) < math.inf) for each in given):
        raise ValueError(f"periods must be numbers of steps, each at least 2, not {periods!r}")
    return tuple(sorted({float(each) for each in given if each != 1}))
