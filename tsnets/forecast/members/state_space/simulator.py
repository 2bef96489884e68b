"""Fitted state-space networks: from a history and its inputs to a free run, in the data's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets.forecast.inputs.tensors import last, ratio, without_gaps
from tsnets.forecast.members.state_space.cell import Cell, Weights, step
from tsnets.networks import Recurrence
from tsnets.networks.exporting import through_time

TAPS = 3  # consecutive values of each input, the newest of which is as old as its dead time
_MARGIN = 0.5  # how far beyond its past range a signal is followed, in widths of that range


@dataclass(frozen=True)
class Design:
    """How the data become rows for the networks.

    Attributes:
        delays: The dead time of each input, in steps.
        states: How many of the networks' states are in use.
        polynomial: Whether the units are squares and cubes, which suit a smooth law, or hinges, which suit a limit.
        observes: Whether the networks read the measured output at all.
        warmup: The steps before an origin in which they find their state.
    """

    delays: tuple[int, ...]
    states: int
    polynomial: bool
    observes: bool
    warmup: int

    def rows(self, standard: Tensor, known: int) -> Tensor:
        """Rows `[series, warmup + time, columns]` from the standard inputs and output, `[series, time, inputs + 1]`.

        The output is measured for `known` steps. Before its first value, a system is taken to have been at rest.
        """
        length, reach = standard.shape[1] + self.warmup, max(self.delays) + TAPS
        padded = pad(standard, (0, 0, self.warmup + reach, 0), value=math.nan)
        inputs, output = without_gaps(padded[..., :-1]), padded[:, reach:, -1]
        lags = [(column, delay + tap) for column, delay in enumerate(self.delays) for tap in range(TAPS)]
        taps = [inputs[:, reach - lag :, column][:, :length] for column, lag in lags]
        time = torch.arange(length, device=standard.device)
        first = torch.where(output.isnan(), length - 1, time).amin(1, keepdim=True)
        measured = torch.where(time < first, output.gather(1, first), output)
        return torch.stack([*taps, torch.where(time < (self.warmup + known) * self.observes, measured, math.nan)], 2)


class Simulator(nn.Module):
    """An ensemble that forecasts one system.

    Args:
        weights: Those of its networks.
        design: What they read.
        moments: `[4, inputs + 1]`: the mean, deviation, least and greatest value of each input and of the output.
        errors: The usual error at each step of a forecast, in the output's deviations. The last serves later steps.
    """

    moments: Tensor
    errors: Tensor

    def __init__(self, weights: Weights, design: Design, moments: Tensor, errors: Tensor) -> None:
        super().__init__()
        self.inner, self.outer, self.gain = (nn.Parameter(part.clone()) for part in weights[:3])
        self.design = design
        for name, table in {"shape": weights.shape, "moments": moments, "errors": errors}.items():
            self.register_buffer(name, table.clone())

    @property
    def weights(self) -> Weights:
        return Weights(self.inner, self.outer, self.gain, self.get_buffer("shape"))

    @property
    def networks(self) -> list[nn.Module]:
        """Copies of the networks, each with its own weights."""
        each = map(Weights._make, zip(*self.weights, strict=True))
        return [recurrence(weights) for weights in each]

    def forward(self, history: Tensor, inputs: Tensor, horizon: int) -> Tensor:
        """The forecast and its usual error, `[series, 2, horizon]`. `inputs` run over the history and the horizon."""
        known = self.design.warmup + max(self.design.delays) + TAPS
        recent = last(torch.cat([inputs, pad(history, (0, horizon), value=math.nan)[..., None]], 2), known + horizon)
        rows = self.design.rows(standardised(recent, self.moments), known)[:, -self.design.warmup - horizon :]
        outputs = through_time(_unroll, self.weights, rows.to(self.inner), None)[0][..., -horizon:, 0]
        trimmed = (len(outputs) + 1) // 4
        middle = outputs.sort(0).values[trimmed : len(outputs) - trimmed].to(history)
        forecast, steps = middle.mean(0), torch.arange(horizon, device=history.device).clamp(max=len(self.errors) - 1)
        # Networks that agreed on the data part where the inputs take them beyond it.
        error = self.errors[steps].to(history).maximum(middle[-1] - middle[0])
        error = error.maximum(self._excess(recent[:, -horizon:, :-1]))
        mean, deviation = self.moments[:2, -1].to(history)
        return torch.stack([mean + deviation * forecast, deviation * error], 1)

    def described(self, inputs: Sequence[str]) -> str:
        """What was fitted, in words."""
        design, units = self.design, "polynomial" if self.design.polynomial else "hinged"
        delays = [f"{name} after {delay}" for name, delay in zip(inputs, design.delays, strict=True) if delay]
        return (
            f"{len(self.gain)} networks of {design.states} states and {self.inner.shape[2]} {units} units, trained on "
            f"free runs of {len(self.errors)} steps" + f", that read {' and '.join(delays)} steps" * bool(delays)
        )

    def _excess(self, inputs: Tensor) -> Tensor:
        """How far any input is beyond where it is followed, in widths of its range and up to 1. The doubt lasts."""
        low, high = self.moments[2:, :-1].to(inputs)
        beyond = ratio(torch.maximum(low - inputs, inputs - high).nan_to_num(), high - low) - _MARGIN
        return beyond.clamp(min=0).sum(2).cumsum(1).clamp(max=1)

    def state(self) -> dict[str, Any]:
        tables = self.weights._asdict() | {"moments": self.moments, "errors": self.errors}
        arrays = {name: table.detach().cpu().numpy() for name, table in tables.items()}
        return arrays | {"design": asdict(self.design) | {"delays": list(self.design.delays)}}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        weights = Weights(*(torch.tensor(state[name]) for name in Weights._fields))
        design = Design(**state["design"] | {"delays": tuple(state["design"]["delays"])})
        return cls(weights, design, torch.tensor(state["moments"]), torch.tensor(state["errors"]))


def recurrence(weights: Weights) -> Recurrence:
    """One network as an ordinary module, on the rows of its `Design`."""
    states = weights.gain.shape[1]
    return Recurrence(Cell(weights), weights.gain.new_zeros(states), inputs=len(weights.inner) - states)


def moments_of(signals: Tensor) -> Tensor:
    """The `moments` of `[series, time, columns]`. A constant gets a deviation of 1."""
    columns = [column[~column.isnan()] for column in signals.flatten(0, 1).T]
    columns = [each if len(each) else each.new_zeros(1) for each in columns]
    moments = torch.stack([torch.stack([each.mean(), each.std(correction=0), *each.aminmax()]) for each in columns], 1)
    moments[1, moments[2] == moments[3]] = 1
    return moments


def standardised(signals: Tensor, moments: Tensor) -> Tensor:
    """A value far beyond those that were fitted is read as a nearer one."""
    mean, deviation, low, high = moments.to(signals)
    held = signals.nan_to_num().maximum(low - _MARGIN * (high - low)).minimum(high + _MARGIN * (high - low))
    return torch.where(signals.isnan(), math.nan, (held - mean) / deviation)


def _unroll(weights: Weights, rows: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
    networks, _, states = weights.gain.shape
    state, outputs = rows.new_zeros(networks, rows.shape[0], states) if state is None else state, []
    for row in rows.expand(networks, -1, -1, -1).unbind(2):
        output, state = step(weights, row, state)
        outputs.append(output)
    return torch.stack(outputs, 2), state
