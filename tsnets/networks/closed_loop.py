"""Running a network on its own outputs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks import own_code, stepwise
from tsnets.networks.network import Network, check_sequences

Run = Callable[[Tensor, Any], tuple[Tensor, Any]]
"""Maps some steps of x, and the state before them, to their outputs and the state after them."""

_STEPS_TRIED = 32  # besides the free ones, to see whether a plain module looks along time


class ClosedLoop(Network):
    """A network that runs free for the last `steps` time steps of each sequence.

    In those steps the lag window does not come from `x`: the previous window moves on, and the previous outputs
    become its newest values. The lags are the last `lags` columns, oldest first; any columns before them are
    covariates and always come from `x`. The wrapper shares `net`'s parameters and vector, so training it, by
    evolution or by BPTT, trains `net` on its multi-step error.

    Args:
        net: The network to wrap. It may also be a plain module that is made of `nn.RNN`, `nn.GRU` or `nn.LSTM` and
            of layers that act on each step alone.
        steps: How many steps at the end of each sequence run on the network's own outputs.
        lags: How many of the inputs are lags; by default all.
    """

    def __init__(self, net: nn.Module, steps: int, lags: int | None = None) -> None:
        if not isinstance(net, nn.Module) or isinstance(net, ClosedLoop):
            raise ValueError(f"ClosedLoop wraps one open-loop network or module, not a {type(net).__name__}")
        steps = whole("steps", steps, 0)
        super().__init__(*((net.inputs, net.outputs) if isinstance(net, Network) else _sizes_of(net, steps)))
        self.net: Any = net
        self.steps = steps
        self.lags = self.inputs if lags is None else whole("lags", lags)
        self._all_are_lags = lags is None
        if self.lags > self.inputs and not self.wraps_own_code:
            raise ValueError(f"lags is {self.lags}, but the network has only {net.inputs} inputs")

    @property
    def wraps_own_code(self) -> bool:
        return not isinstance(self.net, Network) or self.net.wraps_own_code

    @property
    def units(self) -> int:
        return self.net.units if isinstance(self.net, Network) else self.outputs

    def settings(self) -> dict[str, Any]:
        net = self.net.config() if isinstance(self.net, Network) else {"kind": type(self.net).__name__}
        return {"net": net, "steps": self.steps, "lags": self.lags}

    def lags_among(self, columns: int) -> int:
        """How many of the columns of some data are lags. A user's module may run on more than one number of them.

        Args:
            columns: The length of the last axis of `x`.
        """
        return columns if self.wraps_own_code and self._all_are_lags else self.lags

    def check_input(self, x: Tensor) -> None:
        if isinstance(self.net, Network):
            self.net.check_input(x)
        else:
            check_sequences(x)
        if x.shape[-2] <= self.steps:
            raise ValueError(f"{self.steps} closed-loop steps need at least {self.steps + 1} time steps in x")
        if self.lags_among(x.shape[-1]) > x.shape[-1]:
            raise ValueError(f"lags is {self.lags}, but x has only {x.shape[-1]} columns")

    def structure(self) -> Tensor:
        return self.net.structure() if isinstance(self.net, Network) else super().structure()

    def size(self, vectors: Tensor) -> Tensor:
        return self.net.size(vectors) if isinstance(self.net, Network) else super().size(vectors)

    def takes(self, length: int) -> bool:
        return self.net.takes(length) if isinstance(self.net, Network) else super().takes(length)

    def make_room(self, length: int) -> None:
        if isinstance(self.net, Network):
            self.net.make_room(length)

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        if isinstance(self.net, Network):
            return self.net.sample(count, generator)
        return own_code.sample(self.net, count, generator)

    def decode(self, vectors: Tensor) -> Any:
        return vectors if self.wraps_own_code else self.net.decode(vectors)

    def unroll(self, weights: Any, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        if self.wraps_own_code:
            return own_code.run(self, weights, x, state)
        return self._feed_back(partial(self.net._advance, weights), partial(self.net.unroll, weights), x, state)

    def _in_torch(self, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        if not self.wraps_own_code:
            return super()._in_torch(x, state)
        self.check_input(x)
        run = self.net if isinstance(self.net, Network) else partial(stepwise.advance, self.net)
        return self._feed_back(run, run, x, state)

    def _flat(self, state: Any) -> Tensor:
        return self.net._flat(state) if isinstance(self.net, Network) else state

    def _shaped(self, state: Tensor) -> Any:
        return self.net._shaped(state) if isinstance(self.net, Network) else state

    def _advance(self, weights: Any, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """Only the given steps can be of any number, and `unroll` leaves those to the wrapped network."""
        return self.unroll(weights, x, state)

    def _feed_back(self, run: Run, run_one_step: Run, x: Tensor, state: Any) -> tuple[Tensor, Any]:
        lags = self.lags_among(x.shape[-1])
        covariates = x.shape[-1] - lags
        y, state = run(x[..., : x.shape[-2] - self.steps, :], state)
        history = [y]
        x = x.expand(*y.shape[:-2], -1, -1)
        window = x.narrow(-2, -self.steps - 1, 1)[..., covariates:]
        for step in range(-self.steps, 0):
            window = torch.cat([window, y[..., -1:, :]], -1)[..., -lags:]
            row = torch.cat([x.narrow(-2, step, 1)[..., :covariates], window], -1) if covariates else window
            y, state = run_one_step(row, state)
            history.append(y)
        return torch.cat(history, -2), state


def _sizes_of(module: nn.Module, steps: int) -> tuple[int, int]:
    """The inputs and outputs of a plain module, if it can be run a step at a time."""
    refusal = f"ClosedLoop cannot run the {type(module).__name__} a step at a time"
    try:
        inputs, result = own_code.tried(module, lambda twin, x: stepwise.advance(twin, x[:, None], None))
    except ValueError as error:
        raise ValueError(f"{refusal}: {error}") from error
    if stepwise.step_shape(module, result[0], inputs, steps + _STEPS_TRIED) is None:
        raise ValueError(
            f"{refusal}: it must map [batch, time, inputs] to [batch, time, outputs] with nn.RNN, nn.GRU or nn.LSTM "
            "and layers that act on each step alone. Write any other memory as the cell of a Recurrence"
        )
    return inputs, result[0].shape[-1]
