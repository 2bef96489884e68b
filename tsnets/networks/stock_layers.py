"""torch's recurrent layers and cells in plain operators, which `vmap` can batch and the compiler can lower."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import dropout, linear

KINDS = ("lstm", "gru", "rnn_tanh", "rnn_relu")

State = tuple[Tensor, ...]
"""The hidden state and, for an LSTM, the cell state."""


class Weights(NamedTuple):
    """One direction of one layer, in torch's order."""

    input: Tensor
    hidden: Tensor
    input_bias: Tensor | None = None
    hidden_bias: Tensor | None = None
    projection: Tensor | None = None


Sweep = Callable[[str, Tensor, State, Weights], tuple[Tensor, State]]
StandIns = dict[Callable[..., Any], Callable[..., Any]]


def step(kind: str, drive: Tensor, state: State, weights: Weights) -> State:
    """The state after one time step. `drive` is the inputs' share of the gates."""
    feedback = linear(state[0], weights.hidden, weights.hidden_bias)
    if kind == "lstm":
        admit, keep, candidate, show = (drive + feedback).chunk(4, -1)
        cell = keep.sigmoid() * state[1] + admit.sigmoid() * candidate.tanh()
        hidden = show.sigmoid() * cell.tanh()
        return hidden if weights.projection is None else linear(hidden, weights.projection), cell
    if kind == "gru":
        gated = 2 * state[0].shape[-1]
        reset, keep = (drive[..., :gated] + feedback[..., :gated]).sigmoid().chunk(2, -1)
        candidate = (drive[..., gated:] + reset * feedback[..., gated:]).tanh()
        return (candidate + keep * (state[0] - candidate),)
    return ((drive + feedback).tanh() if kind == "rnn_tanh" else (drive + feedback).relu(),)


def sweep(kind: str, x: Tensor, state: State, weights: Weights) -> tuple[Tensor, State]:
    """Run one direction of one layer through `[batch, time, inputs]`."""
    history = []
    for drive in linear(x, weights.input, weights.input_bias).unbind(1):
        state = step(kind, drive, state, weights)
        history.append(state[0])
    return torch.stack(history, 1), state


def _layers(
    kind: str, sweep: Sweep, x: Tensor, first: Any, flat: Sequence[Tensor], *options: Any
) -> tuple[Tensor, ...]:
    """Stands in for `torch.lstm` and its like, with their arguments."""
    if isinstance(flat, Tensor):
        raise RuntimeError("a PackedSequence has no batched form")
    has_biases, layers, rate, training, bidirectional, batch_first = options
    first, directions = first if kind == "lstm" else [first], 1 + bidirectional
    each = len(flat) // (layers * directions)
    x, last = x if batch_first else x.transpose(0, 1), []
    for layer in range(layers):
        x, outputs = dropout(x, rate, training and layer > 0), []
        for backwards in range(directions):
            index = layer * directions + backwards
            own = flat[index * each : (index + 1) * each]
            weights = Weights(*own) if has_biases else Weights(own[0], own[1], None, None, *own[2:])
            y, state = sweep(kind, x.flip(1) if backwards else x, tuple(part[index] for part in first), weights)
            outputs.append(y.flip(1) if backwards else y)
            last.append(state)
        x = torch.cat(outputs, -1) if bidirectional else outputs[0]
    return x if batch_first else x.transpose(0, 1), *map(torch.stack, zip(*last, strict=True))


def _cell(kind: str, x: Tensor, state: Any, *flat: Tensor) -> Any:
    """Stands in for `torch.lstm_cell` and its like."""
    weights = Weights(*flat)
    drive = linear(x, weights.input, weights.input_bias)
    return step(kind, drive, state, weights) if kind == "lstm" else step(kind, drive, (state,), weights)[0]


def stand_ins(sweep: Sweep) -> StandIns:
    """For each of torch's recurrent operators, a function to call in its place. `sweep` runs the layers' time loops."""
    layers = {getattr(torch, kind): partial(_layers, kind, sweep) for kind in KINDS}
    return layers | {getattr(torch, f"{kind}_cell"): partial(_cell, kind) for kind in KINDS}


STAND_INS = stand_ins(sweep)
